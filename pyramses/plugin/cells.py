"""A level as a module sees it."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyramses.config.errors import PyramsesError
from pyramses.config.units import Units
from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres
from pyramses.mesh.octree import Octree
from pyramses.plugin.members import LevelParticles


class Moment(NamedTuple):
    time: float
    aexp: float
    units: Units


class LevelCells:
    """This rank's cells of one level, as arrays `[oct, cell]`, valid during one phase.

    `cells[name]` is a conserved variable or a module's field. Changing it changes the run. Gravity can only be read.
    """

    def __init__(
        self,
        mesh: Octree,
        level: Level,
        now: Moment,
        particles: Mapping[str, LevelParticles] | None = None,
        is_writable: bool = True,
    ) -> None:
        self._level, self._particles, self._arrays = level, particles, {}
        for field in mesh.fields:
            for var, name in enumerate(field.variables):
                self._arrays[name] = field[level][: level.n_own, var]
                self._arrays[name].flags.writeable = field.is_conserved and is_writable
        self._arrays.pop("potential_guess", None)
        self.level, self.ndim, self.dx, self.time, self.aexp = (
            level.number,
            level.ndim,
            mesh.dx(level),
            now.time,
            now.aexp,
        )
        self.units = {
            "density": now.units.units_density,
            "length": now.units.units_length,
            "time": now.units.units_time,
        }
        self.shape = (level.n_own, 1 << level.ndim)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            raise KeyError(f"no variable {name!r}; there are {', '.join(self._arrays)}")
        return self._arrays[name]

    def __setitem__(self, name: str, values: np.ndarray | float) -> None:
        self[name][...] = values

    @cached_property
    def position(self) -> list[np.ndarray]:
        """The cells' centres along each axis."""
        return cell_centres(self._level.coords[: self._level.n_own], self.dx)

    @cached_property
    def key(self) -> np.ndarray:
        """An integer for each cell, which is the same on any rank and differs within a level."""
        return self._level.keys[: self._level.n_own, None] << self.ndim | np.arange(1 << self.ndim)

    @property
    def particles(self) -> Mapping[str, LevelParticles]:
        """By group, those that step with this level."""
        if not self._particles:
            raise PyramsesError(
                "cells.particles is there only in move_particles and between_steps, once a group is declared"
            )
        return self._particles

    @cached_property
    def is_leaf(self) -> np.ndarray:
        """A refined cell is set from its children at the end of each step, whatever a module does to it."""
        return self._level.is_leaf()
