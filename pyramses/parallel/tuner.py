"""Choose the fastest way to do one kind of exchange, by timing the exchanges that a run does anyway."""

from collections.abc import Callable

import numpy as np

TRIAL_ROUNDS = 4
PROBE_INTERVAL = 200  # exchanges
AVERAGE_WEIGHT = 0.05
GAIN_TO_SWITCH = 0.2


class Tuner:
    """A round gives each way one exchange. The first rounds are the trial; later ones are probes.

    Rounds fall on fixed counts, and `slowest` gives every rank the same times, so all ranks switch together.
    """

    def __init__(self, ways: int, slowest: Callable[[np.ndarray], np.ndarray]) -> None:
        self.chosen = 0
        self._slowest, self._exchanges = slowest, 0
        self._round, self._averages = np.zeros(ways), np.full(ways, np.inf)

    def next(self) -> tuple[int, bool]:
        """The way for the next exchange, and whether to time it and call `record`."""
        count, ways = self._exchanges, len(self._round)
        self._exchanges += 1
        if self._in_trial:
            return count % ways, True
        return (count % PROBE_INTERVAL, True) if count % PROBE_INTERVAL < ways else (self.chosen, False)

    @property
    def _in_trial(self) -> bool:
        return self._exchanges <= TRIAL_ROUNDS * len(self._round)

    def record(self, way: int, seconds: float) -> None:
        self._round[way] = seconds
        if way < len(self._round) - 1:
            return
        times = self._slowest(self._round)
        if self._in_trial:  # the least time, since a first use also pays for connections and buffers
            self._averages = np.minimum(self._averages, times)
        else:
            # One stall of the machine must not count as a hundred slow exchanges.
            self._averages += AVERAGE_WEIGHT * (np.minimum(times, 4 * self._averages) - self._averages)
        best = int(np.argmin(self._averages))
        if self._in_trial or self._averages[best] < (1 - GAIN_TO_SWITCH) * self._averages[self.chosen]:
            self.chosen = best
