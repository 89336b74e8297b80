"""Which octs a rank owns and which it keeps copies of, level by level.

An oct belongs to the rank whose box holds its lower corner. A rank's halo reaches one oct past
the octs that its box touches, so it depends on the box alone: two ranks can work out what they send
each other without asking. That halo holds all that an owned oct needs: its neighbours, its children,
and the coarse cells from which any missing neighbour is interpolated.
"""

from dataclasses import dataclass

import numpy as np

from pyramses.mesh.boundaries import Boundaries
from pyramses.parallel.backends import Exchanger
from pyramses.parallel.ksection import KSection

_DEEPEST_REACH = 3  # no halo reaches further into another rank's octs


@dataclass(frozen=True, eq=False)
class Extents:
    """Ranges `[axis, (first, end)]` of oct coordinates on one level. On a periodic axis they wrap."""

    periods: np.ndarray  # per axis: the octs across the box, or 0 if the axis has walls
    own: np.ndarray
    halo: np.ndarray
    private: np.ndarray  # the part of `own` that is in no other rank's halo
    partners: list[tuple[int, np.ndarray]]  # the ranks that copy octs of this one, with their halos


class Domain:
    """One decomposition of the box. Its walls are in units of the finest level's octs."""

    def __init__(self, exchanger: Exchanger, tree: KSection, boundaries: Boundaries, levels: range) -> None:
        self.exchanger, self.comm, self.tree, self.boundaries = exchanger, exchanger.comm, tree, boundaries
        self._levelmin, self._levelmax = levels[0], levels[-1]
        self._extents: dict[int, Extents] = {}

    def positions(self, level: int, coords: np.ndarray) -> np.ndarray:
        return coords.astype(np.int64) << self._levelmax - level

    def owners(self, level: int, coords: np.ndarray) -> np.ndarray:
        return self.tree.owners(self.positions(level, coords))

    def extents(self, level: int) -> Extents:
        if level not in self._extents:
            self._extents[level] = self._measure(level)
        return self._extents[level]

    def _measure(self, level: int) -> Extents:
        boxes, shift, across = self.tree.boxes, self._levelmax - level, 1 << level - 1
        own = -(-boxes >> shift)
        # Flux correction reads the fine octs beside every owned coarse cell.
        end = 2 * -(-boxes[..., 1] >> shift + 1) if level > self._levelmin else own[..., 1]
        halos = np.stack([(boxes[..., 0] >> shift) - 1, np.minimum(end, across) + 1], axis=-1)
        halos[(np.diff(boxes) == 0).any(axis=(1, 2))] = 0
        periods, mine = np.where(self.boundaries.periodic, across, 0), own[self.comm.rank]

        touching = np.zeros(halos.shape[:2], bool)
        for turns in (-1, 0, 1):
            moved = halos + turns * periods[:, None]
            touching |= np.maximum(moved[..., 0], mine[:, 0]) < np.minimum(moved[..., 1], mine[:, 1])
        partners = [
            (rank, halos[rank]) for rank in np.flatnonzero(touching.all(axis=1)).tolist() if rank != self.comm.rank
        ]
        margin = np.where(np.diff(boxes[self.comm.rank]) == across << shift, 0, _DEEPEST_REACH)
        return Extents(periods, mine, halos[self.comm.rank], mine + margin * np.array([1, -1]), partners)
