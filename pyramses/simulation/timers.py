"""Wall time by activity."""

import time
from collections import defaultdict

from pyramses.compute.cache import monitor


class Timers:
    """One activity runs at a time; naming the next ends it. Compiling is counted apart."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = defaultdict(float)
        self._activity, self._compiled_before = "start-up", monitor.seconds
        self._since = self.working_clock()

    @staticmethod
    def working_clock() -> float:
        """Seconds, on a clock that stands still while this process compiles."""
        return time.perf_counter() - monitor.seconds

    def switch(self, activity: str) -> None:
        now = self.working_clock()
        self._seconds[self._activity] += now - self._since
        self._activity, self._since = activity, now

    def seconds(self) -> dict[str, float]:
        self.switch(self._activity)
        return {**self._seconds, "compiling": monitor.seconds - self._compiled_before}
