"""What a run tells its user."""

import datetime
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyramses.config.errors import PyramsesError
from pyramses.io.layout import MASS_COLUMNS
from pyramses.parallel.startup import prints_to_terminal
from pyramses.simulation.clock import Clock
from pyramses.simulation.schedule import Schedule
from pyramses.simulation.timers import Timers

_HEADER = "   step {:>12}         dt  mass err energy err  Mcell/s      left  load  leaf cells by level"
_SMOOTHING = 0.2  # the newest step's weight in the time per step


def _duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds))) if seconds < 1e9 else "?"


class Progress(NamedTuple):
    totals: Mapping[str, float]
    first_totals: Mapping[str, float]
    leaf_cells: Mapping[int, int]
    updates: int  # of leaf cells, in this job
    load: float

    def drift(self, name: str, *others: str) -> str:
        """Of the sum of some totals; nothing if the run lacks the first."""
        if name not in self.totals:
            return "-"
        now, first = (
            sum(totals.get(one, 0.0) for one in (name, *others)) for totals in (self.totals, self.first_totals)
        )
        return f"{now / (first or math.nan) - 1.0:.1e}"

    @property
    def energy_error(self) -> str:
        """Without an energy check, the change in the gas's energy."""
        return f"{self.totals['energy_error']:.1e}" if "energy_error" in self.totals else self.drift("total_energy")


class Log:
    """Lines on standard output, over a progress bar if that is a terminal. Silent unless `speaks`."""

    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._bar: Any = None
        self._begun = self._last_step = self._seconds_per_step = 0.0
        self._last_line = (0.0, 0)
        self._steps_timed = 0

    def say(self, line: str) -> None:
        try:
            if self._bar is not None:
                self._bar.write(line, file=sys.stdout)
            elif self._speaks:
                print(line, flush=True)
        except OSError as error:
            raise PyramsesError(f"cannot write the log: {error.strerror}") from None

    def _begin(self, now: float, is_cosmic: bool) -> None:
        self._begun, self._last_line = now, (now, 0)
        self.say(_HEADER.format("aexp" if is_cosmic else "time"))
        if self._speaks and prints_to_terminal():
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar}| {desc}"
            self._bar = tqdm(total=1.0, file=sys.stdout, leave=False, ncols=79, nrows=24, bar_format=layout)

    def step(self, clock: Clock, schedule: Schedule, progress: Progress, in_full: bool) -> None:
        now, left, is_cosmic = Timers.working_clock(), math.inf, bool(clock.background.cosmology)
        if self._begun:
            self._steps_timed += 1
            weight = max(_SMOOTHING, 1 / self._steps_timed)
            self._seconds_per_step += weight * (now - self._last_step - self._seconds_per_step)
            left = schedule.steps_left(clock) * self._seconds_per_step
        else:
            self._begin(now, is_cosmic)
        self._last_step = now
        if self._bar is not None:
            self._bar.set_description_str(f"step {clock.step}, {_duration(left)} left", refresh=False)
            self._bar.update(schedule.fraction_done(clock) - self._bar.n)
        if in_full:
            (then, earlier), self._last_line = self._last_line, (now, progress.updates)
            rate = (progress.updates - earlier) / max(now - then, 1e-9) / 1e6
            levels = " ".join(f"{number}:{count}" for number, count in progress.leaf_cells.items())
            self.say(
                f"{clock.step:7d} {clock.aexp if is_cosmic else clock.time:12.5e} {clock.dt:10.3e} "
                f"{progress.drift(*MASS_COLUMNS):>9} {progress.energy_error:>10} {rate:8.2f} "
                f"{_duration(left):>9} {progress.load:5.3f}  {levels}"
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def timer_table(self, by_rank: Sequence[Mapping[str, float]]) -> None:
        activities = {activity for seconds in by_rank for activity in seconds}
        times = {activity: [seconds.get(activity, 0.0) for seconds in by_rank] for activity in activities}
        whole = sum(map(sum, times.values())) / len(by_rank)
        self.say(f"\n{'activity':<20} {'seconds':>9} {'share':>6} {'least':>9} {'most':>9}  (over ranks)")
        for activity, values in sorted(times.items(), key=lambda item: -sum(item[1])):
            mean = sum(values) / len(values)
            if mean >= 0.0005:
                self.say(f"{activity:<20} {mean:9.3f} {mean / whole:6.1%} {min(values):9.3f} {max(values):9.3f}")
        self.say(f"{'total':<20} {whole:9.3f}\n")

    def farewell(self, status: str, updates: int) -> None:
        rate = updates / max(self._last_step - self._begun, 1e-9) / 1e6
        self.say(f"Run {status}: {updates:,} leaf cell updates, {rate:.2f} million a second.")
        if status != "completed":
            self.say("Continue it with --restart latest.")
