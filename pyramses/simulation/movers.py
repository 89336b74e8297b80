"""All the groups of particles that have a mass, through a level's step."""

import math

import numpy as np

from pyramses.gravity.leapfrog import Leapfrog
from pyramses.mesh.field import MeshField
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.particles.roster import Roster


class Movers:
    """Without a `field` they fly freely. All methods are collective."""

    def __init__(self, mesh: Octree, field: MeshField | None, courant_factor: float) -> None:
        self._mesh, self._field, self._courant_factor = mesh, field, courant_factor
        self.rosters: list[Roster] = []
        self._leapfrogs: list[Leapfrog] = []

    def add(self, roster: Roster) -> None:
        self.rosters.append(roster)
        self._leapfrogs.append(Leapfrog(self._mesh, roster, self._field))

    def finish_step(self, level: Level) -> float:
        """Give the last half kick, and return the longest next step."""
        if not self.rosters:
            return math.inf
        maxima = np.max([leapfrog.finish_step(level) for leapfrog in self._leapfrogs], axis=0)
        (speed, pull), dx = self._mesh.comm.allreduce(maxima, "max").tolist(), self._mesh.dx(level)
        # The second limit keeps a particle that starts from rest within the halo.
        return min(
            self._courant_factor * dx / speed if speed else math.inf, math.sqrt(2 * dx / pull) if pull else math.inf
        )

    def move(self, level: Level, dt: float) -> None:
        for roster, leapfrog in zip(self.rosters, self._leapfrogs, strict=True):
            leapfrog.begin_step(level, dt)
            if level.number == self._mesh.levelmin:
                roster.settle()

    def kinetic_energy(self) -> float:
        return sum(leapfrog.kinetic_energy() for leapfrog in self._leapfrogs)
