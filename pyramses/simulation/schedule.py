"""When a run writes outputs and when it ends, by RAMSES's rules."""

import bisect
import itertools
import math
from collections.abc import Mapping
from typing import Any

from pyramses.config.settings import Settings
from pyramses.simulation.clock import Clock
from pyramses.simulation.parameters import OutputParameters, RunParameters


class _Marks:
    """The values of the time, or of the expansion factor, at which to write and to end. `letter` is t or a."""

    def __init__(self, settings: Settings, letter: str) -> None:
        given, name, end_name = settings.read(OutputParameters), f"{letter}out", f"{letter}end"
        listed = list(itertools.takewhile(math.isfinite, getattr(given, name)))
        if len(listed) < len(settings.given(name)):
            raise settings.error(name, f"{name}({len(listed) + 1}) is missing, but later ones are set")
        self.values = listed[: given.noutput or None]
        settings.notice_beyond([name], len(self.values), f"noutput={given.noutput}")
        if any(later < earlier for earlier, later in itertools.pairwise(self.values)):
            raise settings.error(name, f"the {'times' if letter == 't' else 'values'} in {name} must not decrease")
        self.end = self.values[-1] if self.values and given.noutput <= len(self.values) else math.inf
        if (end := getattr(given, end_name)) > 0:
            if self.values and self.values[-1] > end:
                settings.notice(name, f"the run ends at {end_name}={end}, before the last of {name}")
            self.values, self.end = [*(value for value in self.values if value <= end), end], end
        self._interval = self._next_interval = getattr(given, f"delta_{name}")
        self._done = 0

    def saved(self) -> dict[str, Any]:
        return {"plan": self._plan(), "times_done": self._done, "next_interval": _finite(self._next_interval)}

    def restore(self, saved: Mapping[str, Any], now: float) -> None:
        if saved.get("plan") == self._plan():
            self._done = saved["times_done"]
            self._next_interval = math.inf if saved["next_interval"] is None else saved["next_interval"]
            return
        self._done = bisect.bisect_right(self.values, now)
        if 0 < self._interval < math.inf:
            self._next_interval = (now // self._interval + 1) * self._interval

    def _plan(self) -> list[float | None]:
        return [_finite(self._interval), *self.values]

    def _listed_is_due(self, now: float) -> bool:
        return self._done < len(self.values) and now >= self.values[self._done]

    def is_due(self, now: float) -> bool:
        return self._listed_is_due(now) or now >= self._next_interval

    def count_output(self, now: float) -> None:
        """One output serves one listed value, even if the step passed several."""
        self._done += self._listed_is_due(now)
        if now >= self._next_interval:
            self._next_interval += self._interval


class Schedule:
    def __init__(self, settings: Settings) -> None:
        given, run = settings.read(OutputParameters), settings.read(RunParameters)
        self._settings, self._every_steps, self.last_step = settings, given.foutput, run.nstepmax
        if not run.cosmo and (stray := [name for name in ("aout", "aend", "delta_aout") if settings.given(name)]):
            advice = "Set cosmo=.true., or give times with tout."
            raise settings.error(stray[0], f"{stray[0]} goes by the expansion factor, but cosmo is off", advice)
        self._times, self._factors = _Marks(settings, "t"), _Marks(settings, "a")
        self.outputs_written = 0

        if math.isinf(min(self._times.end, self._factors.end)) and not settings.given("nstepmax"):
            letter, marks, what = ("a", self._factors, "values") if run.cosmo else ("t", self._times, "times")
            if given.noutput > len(marks.values):
                problem = f"noutput={given.noutput}, but {letter}out has {len(marks.values)} {what}"
                advice = f"List that many {what} in {letter}out, or remove noutput."
                raise settings.error("noutput", f"{problem}, so the run would never end", advice)
            advice = f"Set {letter}out or {letter}end in &OUTPUT_PARAMS, or nstepmax in &RUN_PARAMS."
            raise settings.error(f"{letter}out", "the run has no end", advice)
        if not given.foutput:
            settings.notice("foutput", "foutput=0 turns off all outputs, as in RAMSES")
        elif settings.given("nstepmax") and self.last_step % given.foutput:
            settings.notice(
                "nstepmax",
                f"as in RAMSES, nstepmax ends a run without an output; for one, set foutput={self.last_step}",
            )

    def __str__(self) -> str:
        ends = [
            f"{name}={marks.end:g}"
            for name, marks in (("t", self._times), ("aexp", self._factors))
            if marks.end < math.inf
        ]
        ends += [f"step {self.last_step}"] * bool(self._settings.given("nstepmax"))
        listed = len(self._times.values) + len(self._factors.values)
        writes = ["step 0", *[f"{listed} listed time{'s' * (listed > 1)}"] * bool(listed)]
        given = self._settings.read(OutputParameters)
        intervals = [name for name in ("foutput", "delta_tout", "delta_aout") if self._settings.given(name)]
        writes += [f"every {name}={getattr(given, name):g}" for name in intervals]
        outputs = f"outputs at {' and '.join(writes)}" if self._every_steps else "no outputs"
        return f"Ends at {' or '.join(ends)}; {outputs}"

    def check_reach(self, clock: Clock) -> None:
        expansion = clock.background.expansion
        if expansion and expansion.last_aexp < self._factors.end < math.inf:
            name = "aend" if self._settings.given("aend") else "aout"
            problem = f"the run is to end at aexp={self._factors.end:g}, but its universe can be followed only to "
            raise self._settings.error(name, f"{problem}{expansion.last_aexp:.4g}")
        is_endless = expansion and math.isinf(self._factors.end) and self._times.end > expansion.last_time
        if is_endless and not self._settings.given("nstepmax"):
            problem = f"with cosmo, time is supercomoving and never reaches {self._times.end:g}"
            raise self._settings.error("tout", problem, "End the run with aout or aend.")
        for name, end, now in (("tout", self._times.end, clock.time), ("aout", self._factors.end, clock.aexp)):
            if end <= now:
                self._settings.notice(
                    name, f"the run is to end at {end:g} and is already at {now:g}, so it takes no step"
                )

    def saved(self) -> dict[str, Any]:
        return self._times.saved() | {"aexp": self._factors.saved()}

    def restore(self, saved: Mapping[str, Any], clock: Clock, outputs_written: int) -> None:
        """Go on as an unbroken run would; if the output times have changed, with those that lie ahead."""
        self.outputs_written = outputs_written
        self._times.restore(saved, clock.time)
        self._factors.restore(saved.get("aexp", {}), clock.aexp)

    def output_is_due(self, clock: Clock) -> bool:
        return bool(self._every_steps) and (
            clock.step % self._every_steps == 0 or self._times.is_due(clock.time) or self._factors.is_due(clock.aexp)
        )

    def count_output(self, clock: Clock) -> None:
        self.outputs_written += 1
        self._times.count_output(clock.time)
        self._factors.count_output(clock.aexp)

    def is_over(self, clock: Clock) -> bool:
        return clock.time >= self._times.end or clock.aexp >= self._factors.end or clock.step >= self.last_step

    def fraction_done(self, clock: Clock) -> float:
        if self.is_over(clock):
            return 1.0
        by_time = clock.elapsed / (self._times.end - clock.background.first_time)
        return max(by_time, clock.aexp / self._factors.end, clock.step / self.last_step)

    def steps_left(self, clock: Clock) -> float:
        """If each step went as far as the last."""
        rises = (
            (self._times.end - clock.time, 1.0),
            (self._factors.end - clock.aexp, clock.aexp * clock.background.hexp),
        )
        steps = [max(left, 0.0) / (rate * clock.dt) for left, rate in rises if rate * clock.dt]
        return min([*steps, max(self.last_step - clock.step, 0)])


def _finite(time: float) -> float | None:
    """JSON has no infinity."""
    return time if math.isfinite(time) else None
