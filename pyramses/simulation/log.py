"""What a run tells its user."""

import datetime
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from pyramses.parallel.startup import prints_to_terminal
from pyramses.simulation.schedule import Clock, Schedule
from pyramses.simulation.timers import Timers

_HEADER = "   step         time         dt  mass err energy err  Mcell/s      left  leaf cells by level"
_SMOOTHING = 0.2  # the newest step's weight in the time per step


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds))) if seconds < 1e9 else "?"


class Log:
    """Lines on standard output, over a progress bar if that is a terminal. Silent unless `speaks`."""

    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._bar: Any = None
        self._first_totals: Mapping[str, float] = {}
        self._begun = self._last_step = self._seconds_per_step = 0.0
        self._last_line = (0.0, 0)

    def say(self, line: str) -> None:
        if self._bar is not None:
            self._bar.write(line, file=sys.stdout)
        elif self._speaks:
            print(line, flush=True)

    def begin(self, totals: Mapping[str, float]) -> None:
        self._first_totals = totals
        self._begun = self._last_step = Timers.working_clock()
        self._last_line = (self._begun, 0)
        self.say(_HEADER)
        if self._speaks and prints_to_terminal():
            from tqdm import tqdm

            self._bar = tqdm(
                total=1.0,
                file=sys.stdout,
                leave=False,
                ncols=79,
                nrows=24,
                bar_format="{percentage:3.0f}% |{bar}| {desc}",
            )

    def step(
        self,
        clock: Clock,
        schedule: Schedule,
        totals: Mapping[str, float],
        cells: Mapping[int, int],
        updates: int,
        in_full: bool,
    ) -> None:
        now = Timers.working_clock()
        took, self._last_step = now - self._last_step, now
        self._seconds_per_step += (_SMOOTHING if clock.step > 1 else 1.0) * (took - self._seconds_per_step)
        left = schedule.steps_left(clock) * self._seconds_per_step if clock.dt else math.inf
        if self._bar is not None:
            self._bar.set_description_str(f"step {clock.step}, {_duration(left)} left", refresh=False)
            done = max(clock.time / schedule.end_time, clock.step / schedule.last_step) if clock.step else 0.0
            self._bar.update(min(done, 1.0) - self._bar.n)
        if in_full:
            (then, earlier), self._last_line = self._last_line, (now, updates)
            rate = (updates - earlier) / max(now - then, 1e-9) / 1e6
            mass, energy = (
                totals[name] / (self._first_totals[name] or math.nan) - 1.0 for name in ("mass", "total_energy")
            )
            levels = " ".join(f"{number}:{count}" for number, count in cells.items())
            self.say(
                f"{clock.step:7d} {clock.time:12.5e} {clock.dt:10.3e} {mass:9.1e} {energy:10.1e} "
                f"{rate:8.2f} {_duration(left):>9}  {levels}"
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def timer_table(self, by_rank: Sequence[Mapping[str, float]], updates: int) -> None:
        activities = {activity for seconds in by_rank for activity in seconds}
        times = {activity: [seconds.get(activity, 0.0) for seconds in by_rank] for activity in activities}
        whole = sum(map(sum, times.values())) / len(by_rank)
        self.say(f"\n{'activity':<20} {'seconds':>9} {'share':>6} {'least':>9} {'most':>9}  (over ranks)")
        for activity, values in sorted(times.items(), key=lambda item: -sum(item[1])):
            mean = sum(values) / len(values)
            if mean >= 0.0005:
                self.say(f"{activity:<20} {mean:9.3f} {mean / whole:6.1%} {min(values):9.3f} {max(values):9.3f}")
        self.say(f"{'total':<20} {whole:9.3f}")
        rate = updates / max(self._last_step - self._begun, 1e-9) / 1e6
        self.say(f"\nRun completed: {updates:,} leaf cell updates, {rate:.2f} million a second.")
