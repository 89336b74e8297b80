"""Exact sums over all threads and ranks."""

import numpy as np

from pyramses.compute.exact import accumulators, carried, rounded
from pyramses.compute.threads import per_thread
from pyramses.parallel.communicator import Communicator


class Sums:
    """Give `rows` to passes that call `add_exactly`."""

    def __init__(self, comm: Communicator, count: int) -> None:
        self._comm, self.rows = comm, per_thread(lambda: accumulators(count))

    def take(self, is_whole: bool = False) -> list[float]:
        """The sums since the last call. Collective, unless each rank has added up the whole."""
        mine = carried(self.rows[0] if len(self.rows) == 1 else np.sum(self.rows, axis=0))
        for rows in self.rows:
            rows[:] = 0
        return rounded(mine if is_whole else self._comm.allreduce(mine, "sum"))
