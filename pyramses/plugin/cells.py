"""A level as a module sees it."""

from functools import cached_property

import numpy as np

from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres
from pyramses.mesh.octree import Octree


class LevelCells:
    """This rank's cells of one level, as arrays `[oct, cell]`, valid during one phase.

    `cells[name]` is a conserved variable or a module's field. Changing it changes the run.
    """

    def __init__(self, mesh: Octree, level: Level, time: float) -> None:
        self._level = level
        self._arrays = {
            name: field[level][: level.n_own, var] for field in mesh.fields for var, name in enumerate(field.variables)
        }
        self.level, self.ndim, self.dx, self.time = level.number, level.ndim, mesh.dx(level), time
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
    def is_leaf(self) -> np.ndarray:
        """A refined cell is set from its children at the end of each step, whatever a module does to it."""
        return self._level.is_leaf()
