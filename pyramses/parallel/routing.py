"""Messages that travel along the k-section tree.

A rank's number has one digit for each depth of the tree. At each depth, ranks that differ only in
that digit swap whatever is bound for the other's side. A rank so talks to the sum of (k - 1)
partners, however many ranks it has messages for, and need not know who has one for it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyramses.parallel.communicator import Communicator, Message, as_bytes, joined
from pyramses.parallel.ksection import prime_factors


class Depth(NamedTuple):
    parts: int
    stride: int  # the ranks under each part

    def partners(self, rank: int) -> list[int]:
        digit = rank // self.stride % self.parts
        return [rank + (other - digit) * self.stride for other in range(self.parts) if other != digit]

    def next_hop(self, rank: int, destination: int) -> int:
        return rank + (destination // self.stride % self.parts - rank // self.stride % self.parts) * self.stride


class _Parcel(NamedTuple):
    source: int
    destination: int
    data: np.ndarray


@functools.cache
def depths(ranks: int) -> list[Depth]:
    found = []
    for parts in prime_factors(ranks):
        ranks //= parts
        found.append(Depth(parts, ranks))
    return found


def _swap(comm: Communicator, leaving: dict[int, list[_Parcel]]) -> list[_Parcel]:
    """Trade parcels with some partners: first how many and how large, then their labels and their bytes."""
    notices, bundles = [], []
    for rank, parcels in leaving.items():
        labels = np.array([(parcel.source, parcel.destination, len(parcel.data)) for parcel in parcels], np.int64)
        data = joined([parcel.data for parcel in parcels])
        notices.append((rank, np.array([len(labels), len(data)], np.int64)))
        bundles += [(rank, labels), (rank, data)]
    expected = [(rank, np.empty(2, np.int64)) for rank in leaving]
    comm.transfer(notices, expected)
    arriving = {rank: (np.empty((count, 3), np.int64), np.empty(size, np.uint8)) for rank, (count, size) in expected}
    comm.transfer(bundles, [(rank, array) for rank, arrays in arriving.items() for array in arrays])

    parcels = []
    for labels, data in arriving.values():
        for source, destination, size in labels.tolist():
            parcels.append(_Parcel(source, destination, data[:size]))
            data = data[size:]
    return parcels


def route(comm: Communicator, sends: Sequence[Message]) -> dict[int, np.ndarray]:
    """Deliver messages to any ranks. Returns the bytes that came for this one, by sender. Collective."""
    held = [_Parcel(comm.rank, destination, as_bytes(array)) for destination, array in sends]
    for depth in depths(comm.size):
        by_hop: dict[int, list[_Parcel]] = {rank: [] for rank in (comm.rank, *depth.partners(comm.rank))}
        for parcel in held:
            by_hop[depth.next_hop(comm.rank, parcel.destination)].append(parcel)
        held = by_hop.pop(comm.rank) + _swap(comm, by_hop)
    return {parcel.source: parcel.data for parcel in held}
