"""What the ranks of a job do together. This base class is the job of one rank, which needs no MPI."""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from pyramses.config.errors import PyramsesError

Item = TypeVar("Item")
Operation = Literal["sum", "min", "max"]
Message = tuple[int, np.ndarray]  # the other rank, and a contiguous array
WriteAt = Callable[[int, np.ndarray], None]


def as_bytes(array: np.ndarray) -> np.ndarray:
    return array.reshape(-1).view(np.uint8)


class Communicator:
    """Every method is collective, but for `transfer`, which only the ranks named in it must match."""

    rank = 0
    size = 1

    def allreduce(self, values: np.ndarray, operation: Operation) -> np.ndarray:
        """Element by element over ranks. Sum only integers, or the bits will depend on the ranks."""
        return values

    def allgather(self, item: Item) -> list[Item]:
        return [item]

    def broadcast(self, item: Item) -> Item:
        """Rank 0's item."""
        return item

    def transfer(self, sends: Sequence[Message], receives: Sequence[Message]) -> None:
        """Send and receive, with at most one message each way between two ranks."""
        for (_, source), (_, target) in zip(sends, receives, strict=True):
            target[...] = source

    def swap_counts(self, counts: np.ndarray) -> np.ndarray:
        """From how much this rank has for each rank, how much each has for this one."""
        return counts

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[WriteAt]:
        """Open an existing file for every rank to write its own bytes; they are on disk afterwards."""
        with path.open("r+b") as file:

            def write_at(offset: int, array: np.ndarray) -> None:
                file.seek(offset)
                file.write(as_bytes(array).data)

            yield write_at
            file.flush()
            os.fsync(file.fileno())

    @contextlib.contextmanager
    def failing_together(self) -> Iterator[None]:
        """With several ranks, an error on any is printed once and ends them all. Alone, it is simply raised."""
        yield

    def total(self, count: int) -> int:
        return count if self.size == 1 else int(self.allreduce(np.array([count], np.int64), "sum")[0])

    def largest(self, value: float) -> float:
        return value if self.size == 1 else float(self.allreduce(np.array([value], np.float64), "max")[0])

    def on_root(self, action: Callable[[], Item]) -> Item:
        """Do something on rank 0 alone. Every rank gets its result, or its error."""
        outcome: Item | PyramsesError | None = None
        if self.rank == 0:
            try:
                outcome = action()
            except PyramsesError as error:
                outcome = error
        outcome = self.broadcast(outcome)
        if isinstance(outcome, PyramsesError):
            raise outcome
        return outcome  # type: ignore[return-value]
