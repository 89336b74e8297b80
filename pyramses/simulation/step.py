"""The recursive level step, in RAMSES's order."""

import math

from pyramses.config.errors import PyramsesError
from pyramses.hydro.solver import HydroSolver
from pyramses.mesh.flagging import flag
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.plugin.host import ModuleHost
from pyramses.simulation.schedule import Clock
from pyramses.simulation.timers import Timers


class Stepper:
    def __init__(self, mesh: Octree, hydro: HydroSolver, modules: ModuleHost, clock: Clock, timers: Timers) -> None:
        self._mesh, self._hydro, self._modules, self._clock, self._timers = mesh, hydro, modules, clock, timers
        self.cell_updates = 0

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
        dt = min(longest, self._hydro.time_step(level), self._modules.time_step(level))
        if not self._clock.time < self._clock.time + dt < math.inf:
            raise PyramsesError(
                f"the time step of level {level.number} collapsed to {dt:g} at step {self._clock.step}, "
                f"time {self._clock.time:g}: the gas has a NaN or an extreme speed."
                "\n  Try riemann='llf', slope_type=1 or a smaller courant_factor."
            )
        return dt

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
