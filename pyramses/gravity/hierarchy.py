"""The grids of a level's multigrid: its octs, their parents, and so on up to the root.

All grids share one numbering of slots, coarsest first. Slot 0 stands for every missing neighbour
and holds zeros. A large grid is divided like the mesh; a small one is whole on every rank, where
repeating the work costs less than messages would. Both ways give the same bits.
"""

from dataclasses import dataclass

import numpy as np

from pyramses.mesh.build import link
from pyramses.mesh.hashtable import HashTable
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.parallel.exchange import ExchangePlan

WHOLE_OCTS = 1024


@dataclass(frozen=True)
class Grid:
    own: range
    real: range  # the own slots, then copies of other ranks'
    plan: ExchangePlan | None  # None if the grid is whole

    def of(self, array: np.ndarray) -> np.ndarray:
        return array[self.real.start : self.real.stop]


@dataclass(frozen=True, eq=False)
class Hierarchy:
    grids: list[Grid]  # coarsest first
    near: np.ndarray  # int32[slot, face]
    fathers: np.ndarray  # int64[slot], as in `Level`
    places: np.ndarray  # int32[real slot of the level]: its slot here


_Octs = tuple[np.ndarray, int, ExchangePlan | None]  # a grid's keys, how many are own, and its plan


def _grids_from_fine_to_coarse(mesh: Octree, level: Level) -> list[_Octs]:
    comm, count = mesh.comm, mesh.oct_counts[level.number]
    grids: list[_Octs] = []
    used = np.ones(level.n_real, bool)
    while comm.size > 1 and count > WHOLE_OCTS:
        own = used[: level.n_own]
        grids.append((level.keys[used], int(own.sum()), level.plan.among(used, ("multigrid", level.number))))
        parents, level = level.fathers[: level.n_own][own] >> level.ndim, mesh.above(level)
        marks = np.zeros(level.n_real, np.uint8)
        marks[parents] = 1
        level.plan.reverse(marks)
        level.plan.forward(marks)
        used = marks > 0
        count = comm.total(int(used[: level.n_own].sum()))

    keys = level.keys[: level.n_own][used[: level.n_own]]
    if comm.size > 1:
        keys = np.sort(np.concatenate(comm.allgather(keys)))
    for _ in range(level.number):
        grids.append((keys, len(keys), None))
        parents = keys >> level.ndim
        keys = parents[np.concatenate([[True], parents[1:] != parents[:-1]])]
    return grids


def build_hierarchy(mesh: Octree, level: Level) -> Hierarchy:
    """Collective."""
    ndim, octs = level.ndim, _grids_from_fine_to_coarse(mesh, level)[::-1]
    fathers = np.zeros(1 + sum(len(keys) for keys, _, _ in octs), np.int64)
    grids: list[Grid] = []
    for index, (keys, n_own, plan) in enumerate(octs):
        first = grids[-1].real.stop if grids else 1
        if grids:
            parents = grids[-1].real.start + HashTable(octs[index - 1][0]).find(keys >> ndim).astype(np.int64)
            fathers[first : first + len(keys)] = parents << ndim | keys & (1 << ndim) - 1
        grids.append(Grid(range(first, first + n_own), range(first, first + len(keys)), plan))

    finest = grids[-1]
    near = np.zeros((len(fathers), 2 * ndim), np.int32)
    near[1] = np.repeat(mesh.boundaries.periodic, 2)  # the root, in slot 1, is its own neighbour or has none
    link(fathers, near, np.zeros((finest.real.start, 1 << ndim), np.int32), near, 2)
    is_copy = finest.plan is None and mesh.comm.size > 1
    places = np.searchsorted(octs[-1][0], level.keys) if is_copy else np.arange(level.n_real)
    return Hierarchy(grids, near, fathers, (finest.real.start + places).astype(np.int32))
