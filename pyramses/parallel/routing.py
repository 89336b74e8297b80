"""Messages that travel along the k-section tree.

A rank's number has one digit for each depth of the tree. At each depth, ranks that differ only in
that digit swap whatever is bound for the other's side. A rank so talks to the sum of (k - 1)
partners, however many ranks it has messages for, and need not know who has one for it.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyramses.parallel.communicator import Communicator, Message, as_bytes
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


def _bundled(parcels: Sequence[_Parcel]) -> np.ndarray:
    labels = [number for parcel in parcels for number in (parcel.source, parcel.destination, len(parcel.data))]
    return np.concatenate([as_bytes(np.array(labels, np.int64)), *(parcel.data for parcel in parcels)])


def _unbundled(bundle: np.ndarray, count: int) -> list[_Parcel]:
    start, parcels = 24 * count, []
    for source, destination, size in bundle[:start].view(np.int64).reshape(count, 3).tolist():
        parcels.append(_Parcel(source, destination, bundle[start : start + size]))
        start += size
    return parcels


def route(comm: Communicator, sends: Sequence[Message]) -> dict[int, np.ndarray]:
    """Deliver messages to any ranks. Returns the bytes that came for this one, by sender. Collective."""
    held = [_Parcel(comm.rank, destination, as_bytes(array)) for destination, array in sends]
    for depth in depths(comm.size):
        partners = depth.partners(comm.rank)
        by_hop: dict[int, list[_Parcel]] = {rank: [] for rank in (comm.rank, *partners)}
        for parcel in held:
            by_hop[depth.next_hop(comm.rank, parcel.destination)].append(parcel)
        leaving = [(rank, _bundled(by_hop[rank])) for rank in partners]
        notices = [(rank, np.array([len(by_hop[rank]), len(bundle)])) for rank, bundle in leaving]
        expected = [(rank, np.empty(2, np.int64)) for rank in partners]
        comm.transfer(notices, expected)
        arriving = [(rank, np.empty(size, np.uint8)) for rank, (_, size) in expected]
        comm.transfer(leaving, arriving)
        held = by_hop[comm.rank]
        for (_, bundle), (_, (count, _)) in zip(arriving, expected, strict=True):
            held += _unbundled(bundle, int(count))
    return {parcel.source: parcel.data for parcel in held}
