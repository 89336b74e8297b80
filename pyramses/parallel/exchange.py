"""Moving rows of arrays between ranks: again and again by a plan, or once by their destinations."""

from dataclasses import dataclass, field

import numpy as np

from pyramses.parallel.communicator import Communicator


@dataclass(frozen=True, eq=False)
class ExchangePlan:
    """Which rows each partner copies from this rank, and where this rank keeps its copies of theirs."""

    comm: Communicator
    sends: list[tuple[int, np.ndarray]] = field(default_factory=list)
    receives: list[tuple[int, slice]] = field(default_factory=list)

    def forward(self, array: np.ndarray) -> None:
        """Bring this rank's copies up to date with their owners."""
        if self.sends or self.receives:
            packed = [(rank, array.take(rows, axis=0)) for rank, rows in self.sends]
            self.comm.transfer(packed, [(rank, array[rows]) for rank, rows in self.receives])


def runs(counts: np.ndarray, start: int = 0) -> list[tuple[int, slice]]:
    """(rank, rows) for the ranks with any rows, when `counts[rank]` rows lie in rank order from `start`."""
    ends = start + np.cumsum(counts)
    return [(rank, slice(int(ends[rank] - counts[rank]), int(ends[rank]))) for rank in np.flatnonzero(counts).tolist()]


class Delivery:
    """Sends each row of some arrays to the rank named for it."""

    def __init__(self, comm: Communicator, destinations: np.ndarray) -> None:
        in_order = bool((destinations[1:] >= destinations[:-1]).all())
        self._comm, self._order = comm, None if in_order else np.argsort(destinations, kind="stable")
        counts = np.bincount(destinations, minlength=comm.size).astype(np.int64)
        arriving = comm.swap_counts(counts)
        self._sends, self._receives, self._arrivals = runs(counts), runs(arriving), int(arriving.sum())

    def __call__(self, array: np.ndarray) -> np.ndarray:
        """The rows that come to this rank, in the order of their senders."""
        if self._comm.size == 1:
            return array
        leaving = np.ascontiguousarray(array) if self._order is None else array.take(self._order, axis=0)
        arrived = np.empty((self._arrivals, *array.shape[1:]), array.dtype)
        sends = [(rank, leaving[rows]) for rank, rows in self._sends]
        self._comm.transfer(sends, [(rank, arrived[rows]) for rank, rows in self._receives])
        return arrived
