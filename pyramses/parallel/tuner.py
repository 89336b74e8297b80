"""Choose the fastest way to do one kind of exchange, by timing the exchanges that a run does anyway."""

from collections.abc import Callable

import numpy as np

TRIAL_ROUNDS = 3
PROBE_COST = 0.01  # probes are spaced so that they add at most about this fraction to the time in exchanges
ROUND_OVERHEAD = 10  # its barriers and its sum over ranks cost a round as much as this many small exchanges
AVERAGE_WEIGHT = 0.05
GAIN_TO_SWITCH = 0.2


class Tuner:
    """A round gives each way one exchange. The first rounds are the trial; later ones are probes.

    `slowest` gives every rank the same times, so all ranks probe and switch together.
    """

    def __init__(self, ways: int, slowest: Callable[[np.ndarray], np.ndarray]) -> None:
        self.chosen = 0
        self._slowest, self._averages = slowest, np.full(ways, np.inf)
        self._round: list[float] = []
        self._rounds_done = self._until_probe = 0

    def next(self) -> tuple[int, bool]:
        """The way for the next exchange, and whether to time it and call `record`."""
        if self._until_probe:
            self._until_probe -= 1
            return self.chosen, False
        return len(self._round), True

    def record(self, seconds: float) -> None:
        self._round.append(seconds)
        if len(self._round) < len(self._averages):
            return
        times, self._round = np.maximum(self._slowest(np.array(self._round)), 1e-9), []
        self._rounds_done += 1
        in_trial = self._rounds_done <= TRIAL_ROUNDS
        if in_trial:  # the least time, since a first use also pays for connections and buffers
            self._averages = np.minimum(self._averages, times)
        else:  # capped, so that one stall of the machine does not count as a hundred slow exchanges
            self._averages += AVERAGE_WEIGHT * (np.minimum(times, 4 * self._averages) - self._averages)
        best = int(np.argmin(self._averages))
        if in_trial or self._averages[best] < (1 - GAIN_TO_SWITCH) * self._averages[self.chosen]:
            self.chosen = best
        if self._rounds_done >= TRIAL_ROUNDS:
            excess = float(np.sum(self._averages / self._averages[self.chosen] - 1))
            self._until_probe = round((max(excess, 0.0) + ROUND_OVERHEAD) / PROBE_COST)
