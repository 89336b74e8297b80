"""When a run writes outputs and when it ends, by RAMSES's rules."""

import bisect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyramses.config.settings import Settings
from pyramses.simulation.parameters import OutputParameters, RunParameters


@dataclass
class Clock:
    time: float = 0.0
    step: int = 0  # coarse steps taken
    dt: float = 0.0  # of the last of them


class Schedule:
    def __init__(self, settings: Settings) -> None:
        given, self.last_step = settings.read(OutputParameters), settings.read(RunParameters).nstepmax
        self._every_steps, self._interval = given.foutput, given.delta_tout
        self._times, self.end_time = _output_times(settings, given)
        self._times_done, self._next_interval = 0, given.delta_tout
        self.outputs_written = 0

        if math.isinf(self.end_time) and not settings.given("nstepmax"):
            if given.noutput > len(self._times):
                problem = f"noutput={given.noutput}, but tout has {len(self._times)} times, so the run would never end"
                raise settings.error("noutput", problem, "List that many times in tout, or remove noutput.")
            raise settings.error(
                "tout", "the run has no end", "Set tout or tend in &OUTPUT_PARAMS, or nstepmax in &RUN_PARAMS."
            )
        if not given.foutput:
            settings.notice("foutput", "foutput=0 turns off all outputs, as in RAMSES")
        elif settings.given("nstepmax") and self.last_step % given.foutput:
            settings.notice(
                "nstepmax",
                f"as in RAMSES, nstepmax ends a run without an output; for one, set foutput={self.last_step}",
            )

    def saved(self) -> dict[str, Any]:
        return {"plan": self._plan(), "times_done": self._times_done, "next_interval": _finite(self._next_interval)}

    def restore(self, saved: Mapping[str, Any], clock: Clock, outputs_written: int) -> None:
        """Go on as an unbroken run would; if the output times have changed, with those that lie ahead."""
        self.outputs_written = outputs_written
        if saved["plan"] == self._plan():
            self._times_done = saved["times_done"]
            self._next_interval = math.inf if saved["next_interval"] is None else saved["next_interval"]
            return
        self._times_done = bisect.bisect_right(self._times, clock.time)
        if 0 < self._interval < math.inf:
            self._next_interval = (clock.time // self._interval + 1) * self._interval

    def _plan(self) -> list[float | None]:
        return [_finite(self._interval), *self._times]

    def output_is_due(self, clock: Clock) -> bool:
        return bool(self._every_steps) and (
            clock.step % self._every_steps == 0 or self._listed_time_is_due(clock) or clock.time >= self._next_interval
        )

    def count_output(self, clock: Clock) -> None:
        """One output serves one listed time, even if the step passed several."""
        self.outputs_written += 1
        self._times_done += self._listed_time_is_due(clock)
        if clock.time >= self._next_interval:
            self._next_interval += self._interval

    def _listed_time_is_due(self, clock: Clock) -> bool:
        return self._times_done < len(self._times) and clock.time >= self._times[self._times_done]

    def is_over(self, clock: Clock) -> bool:
        return clock.time >= self.end_time or clock.step >= self.last_step

    def fraction_done(self, clock: Clock) -> float:
        return 1.0 if self.is_over(clock) else max(clock.time / self.end_time, clock.step / self.last_step)

    def steps_left(self, clock: Clock) -> float:
        """If the time step stayed as it is."""
        by_time = max(self.end_time - clock.time, 0.0) / clock.dt if clock.dt else math.inf
        return min(by_time, max(self.last_step - clock.step, 0))


def _finite(time: float) -> float | None:
    """JSON has no infinity."""
    return time if math.isfinite(time) else None


def _output_times(settings: Settings, given: OutputParameters) -> tuple[list[float], float]:
    """The times to write at, and the time to end at."""
    listed = list(itertools.takewhile(math.isfinite, given.tout))
    if len(listed) < len(settings.given("tout")):
        raise settings.error("tout", f"tout({len(listed) + 1}) is missing, but later ones are set")
    times = listed[: given.noutput or None]
    settings.notice_beyond(["tout"], len(times), f"noutput={given.noutput}")
    if any(later < earlier for earlier, later in itertools.pairwise(times)):
        raise settings.error("tout", "the times in tout must not decrease")
    if given.tend > 0:
        if times and times[-1] > given.tend:
            settings.notice("tout", f"the run ends at tend={given.tend}, before the last of tout")
        return [*(time for time in times if time <= given.tend), given.tend], given.tend
    return times, times[-1] if times and given.noutput <= len(times) else math.inf
