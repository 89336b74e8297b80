"""The recursive level step, in RAMSES's order."""

import math

from pyramses.config.errors import PyramsesError
from pyramses.hydro.diagnosis import worst_cell
from pyramses.hydro.solver import HydroSolver
from pyramses.mesh.flagging import flag
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.plugin.host import ModuleHost
from pyramses.simulation.schedule import Clock
from pyramses.simulation.timers import Timers

_COLLAPSED = 1e-10  # a coarse step below this fraction of the time so far


class BreakdownError(PyramsesError):
    """The run cannot go on. Raised on every rank."""


class Stepper:
    def __init__(self, mesh: Octree, hydro: HydroSolver, modules: ModuleHost, clock: Clock, timers: Timers) -> None:
        self._mesh, self._hydro, self._modules, self._clock, self._timers = mesh, hydro, modules, clock, timers
        self.cell_updates = 0

    def totals(self) -> dict[str, float]:
        """The history's integrals. Taking them also stops a broken state before it can become an output."""
        totals = self._hydro.totals()
        if not all(map(math.isfinite, totals.values())):
            raise self._breakdown("the gas is not finite", list(self._mesh))
        for level in self._mesh:
            self._check(level, self._hydro.known_time_steps[level.number])
        return totals | self._modules.totals()

    def coarse_step(self) -> None:
        """Advance every level. The mesh must already follow the flags."""
        mesh, clock = self._mesh, self._clock
        clock.dt = self._advance(mesh[mesh.levelmin], mesh.parameters.boxlen / self._hydro.gas.smallc, 0, 1)
        clock.step += 1

    def _advance(self, level: Level, longest: float, substep: int, substeps: int) -> float:
        """One step of a level from t to t + dt, and of all finer ones. Returns dt."""
        mesh, hydro, modules, timed = self._mesh, self._hydro, self._modules, self._timers.switch
        if substep > 0:  # before the first substep, a coarser level has seen to it
            timed("regrid")
            mesh.regrid(level.number)
        timed("time step")
        dt = self._time_step(level, longest)
        self._module_phase("before_finer_levels", level)

        if finer := mesh.finer(level):
            timed("ghosts")
            self._inject_fringe(level)
            count = mesh.subcycles(level.number)
            dt = sum([self._advance(finer, dt / count, index, count) for index in range(count)])
        else:
            self._clock.time += dt
        self._module_phase("after_finer_levels", level, dt)

        # Finer levels are now at t + dt; this one and the coarser ones are still at the start of their steps.
        if coarser := mesh.coarser(level):
            timed("ghosts")
            hydro.state.interpolate_fringe(level, coarser)
        timed("hydro sweep")
        hydro.sweep(level, dt, first_substep=substep == 0)
        timed("flux correction")
        hydro.finish(level, dt)
        timed("modules")
        modules.run("after_hydro", level, dt)
        self.settle(level)
        self.flag(level, between_subcycles=substep + 1 < substeps)
        self.cell_updates += mesh.leaf_cells()[level.number]
        return dt

    def settle(self, level: Level) -> None:
        """After the leaf cells changed: set the refined ones from the finer level, and tell the other ranks."""
        if finer := self._mesh.finer(level):
            self._timers.switch("restriction")
            for field in self._mesh.fields:
                field.restrict(level, finer)
        self._share(level)

    def flag(self, level: Level, between_subcycles: bool = False) -> None:
        if level.number < self._mesh.levelmax:
            self._timers.switch("flagging")
            self._inject_fringe(level)
            flag(self._mesh, level, (self._hydro.flag, self._modules.flag), between_subcycles)

    def _time_step(self, level: Level, longest: float) -> float:
        of_gas, of_modules = self._hydro.time_step(level), self._modules.time_step(level)
        self._check(level, of_gas)
        if self._has_collapsed(level, of_modules):
            raise self._breakdown(f"a module's time step on level {level.number} collapsed to {of_modules:g}", [])
        return min(longest, of_gas, of_modules)

    def _has_collapsed(self, level: Level, dt: float) -> bool:
        return dt * self._mesh.steps_per_coarse_step(level.number) <= _COLLAPSED * self._clock.time

    def _check(self, level: Level, dt: float) -> None:
        if self._has_collapsed(level, dt):
            raise self._breakdown(f"the time step collapsed to {dt:g}" if dt else "the gas is not finite", [level])

    def _breakdown(self, problem: str, suspects: list[Level]) -> BreakdownError:
        cell = f": see the cell at {worst_cell(self._hydro, suspects)}" if suspects else ""
        return BreakdownError(f"{problem} at step {self._clock.step}, time {self._clock.time:g}{cell}")

    def _module_phase(self, phase: str, level: Level, *arguments: float) -> None:
        self._timers.switch("modules")
        if self._modules.run(phase, level, *arguments):
            self._share(level)

    def _share(self, level: Level) -> None:
        self._timers.switch("exchange and walls")
        for field in self._mesh.fields:
            field.share(level)

    def _inject_fringe(self, level: Level) -> None:
        if coarser := self._mesh.coarser(level):
            for field in self._mesh.fields:
                field.inject_fringe(level, coarser)
