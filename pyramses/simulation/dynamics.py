"""Gravity's share of the level step: deposit, solve, and the kicks of gas and particles."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pyramses.config.settings import Settings
from pyramses.gravity.density import Density
from pyramses.gravity.leapfrog import massive_store
from pyramses.gravity.parameters import ZoomParameters
from pyramses.gravity.solver import GravitySolver, free_fall_time
from pyramses.hydro.parameters import HydroParameters
from pyramses.hydro.solver import HydroSolver
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.particles.migration import sample_of
from pyramses.particles.roster import Roster
from pyramses.particles.store import ParticleStore
from pyramses.simulation.clock import Clock
from pyramses.simulation.energy import EnergyCheck
from pyramses.simulation.movers import Movers
from pyramses.simulation.parameters import RunParameters
from pyramses.simulation.timers import Timers

COLUMNS = ("particles", "particle_kinetic_energy", "potential_energy", "energy_error")


class Dynamics:
    def __init__(
        self,
        settings: Settings,
        mesh: Octree,
        gravity: GravitySolver,
        hydro: HydroSolver | None,
        clock: Clock,
        timers: Timers,
    ) -> None:
        self._mesh, self.gravity, self._hydro, self._clock, self._timed = mesh, gravity, hydro, clock, timers.switch
        self._given = hydro.parameters if hydro else HydroParameters()  # RAMSES reads that group only with gas
        self.roster = Roster(mesh, massive_store("dm", mesh)) if settings.read(RunParameters).pic else None
        self._movers = Movers(mesh, gravity.field, self._given.courant_factor)
        if self.roster:
            self._movers.add(self.roster)
        self._density = None
        if gravity.poisson or max(mesh.parameters.m_refine[: mesh.levelmax - mesh.levelmin], default=-1) > -1:
            zoom, gas = settings.read(ZoomParameters), hydro.state if hydro else None
            if hydro and zoom.ivar_refine > 0:
                zoom = dataclasses.replace(zoom, ivar_refine=hydro.layout.numbered(zoom.ivar_refine) + 1)
            self._density = Density(mesh, zoom, gravity.parameters.cic_levelmax, self.roster, gas, self._given.smallr)
        self._energy, self._last_steps = EnergyCheck(), [0.0] * (mesh.levelmax + 2)  # by level
        self.longest_steps: dict[int, float] = {}  # by level; zero if the field or a particle is not finite

    def carry(self, roster: Roster) -> None:
        """A module's particles that have a mass."""
        self._movers.add(roster)
        if self._density:
            self._density.baryons.append(roster)

    def densities(self, start: Level) -> Iterator[tuple[Level, np.ndarray | None]]:
        """Share the particles out among a level and the finer ones, and deposit on each."""
        for roster in self._movers.rosters:
            self._timed("particles")
            roster.call(start)
        if self._density:
            self._timed("deposit")
            self._density.weigh_gas(start)
        for level in self._mesh.under(start):
            self._timed("deposit")
            density = self._density.on(level, self._clock.background.mass_sph) if self._density else None
            for roster in self._movers.rosters:
                self._timed("particles")
                roster.hand_down(level)
            yield level, density

    def synchronise(self, start: Level) -> None:
        """Find the field on a level and the finer ones, which are all at one time, and end their last steps with it.

        The gas has had a whole kick from the old field; half of that is exchanged for half of the new one.
        """
        mesh, hydro, gravity, four_pi_g = self._mesh, self._hydro, self.gravity, self._clock.background.four_pi_g
        is_coarse_step = start.number == mesh.levelmin
        for level, density in self.densities(start):
            last, coarser_last = self._last_steps[level.number], self._last_steps[level.number - 1]
            fraction = last / coarser_last if level is start and coarser_last else 0.0
            if hydro:
                self._timed("gas kicks")
                hydro.kick(level, -0.5 * last)
            self._timed("poisson")
            gravity.update(level, density, four_pi_g, self._clock.time, fraction)
            if is_coarse_step and gravity.poisson and density is not None:
                gravity.poisson.add_energy(level, density, four_pi_g)
            if hydro:
                self._timed("gas kicks")
                hydro.kick(level, 0.5 * last)
                hydro.state.share(level)
            self._timed("particles")
            self.longest_steps[level.number] = self._longest_step(level)

    def _longest_step(self, level: Level) -> float:
        longest = self._movers.finish_step(level)
        if self._density and self.gravity.poisson:
            densest = self._density.densest[level.number] + self._given.smallr
            return min(longest, self._given.courant_factor * free_fall_time(self._clock.background.four_pi_g, densest))
        return longest

    def move(self, level: Level, dt: float) -> None:
        """At the end of a level's step."""
        self._last_steps[level.number] = dt
        if not self._mesh.finer(level):  # what a level that appears next takes its last step to have been
            self._last_steps[level.number + 1] = dt / self._mesh.subcycles(level.number)
        self._timed("particles")
        self._movers.move(level, dt)

    def flag(self, level: Level, wanted: np.ndarray) -> None:
        """By the mass that the cells held at the start of their step, as RAMSES does."""
        if self._density:
            wanted |= self._density.wanted[level.number]

    def totals(self, gas_energy: float) -> dict[str, float]:
        """Once in a coarse step, after `synchronise`."""
        totals: dict[str, float] = {}
        if self.roster:
            totals["particles"] = self._mesh.comm.total(len(self.roster.store))
        if self._movers.rosters:
            totals["particle_kinetic_energy"] = self._movers.kinetic_energy()
        if self.gravity.poisson:
            totals["potential_energy"] = potential = self.gravity.poisson.take_energy()
            if not self.gravity.external:
                kinetic = gas_energy + totals.get("particle_kinetic_energy", 0.0)
                totals["energy_error"] = self._energy.error(kinetic, potential, self._clock.aexp)
        return totals

    @property
    def store(self) -> ParticleStore:
        """Of the dark matter."""
        assert self.roster
        return self.roster.store

    def sample(self) -> tuple[np.ndarray, np.ndarray, int]:
        rows, positions, each = sample_of(self.store, self._mesh.domain)
        last = self.store.values("last_step", rows)
        steps = np.divide(self._clock.dt, last, out=np.ones(len(last)), where=last > 0)
        return positions, np.maximum(np.rint(steps), 1).astype(np.int64), each

    def settle(self) -> None:
        if self.roster:
            self.roster.settle()

    def saved(self) -> dict[str, Any]:
        return {"last_steps": self._last_steps, "energy": dataclasses.asdict(self._energy)}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._last_steps[: len(saved["last_steps"])] = saved["last_steps"]
        self._energy = EnergyCheck(**saved["energy"])
