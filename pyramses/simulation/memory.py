"""How much memory a run takes."""

import contextlib
import math
import os
from collections.abc import Sequence
from typing import NamedTuple

from pyramses.config.settings import Settings
from pyramses.mesh.octree import Octree
from pyramses.particles.store import ParticleStore

# Bytes beyond the fields', from the peaks of runs at 128³
_PER_RANK = 170 << 20
_MESH_PER_CELL, _SOLVER_PER_CELL, _WORK_PER_PARTICLE = 16, 84, 40
_REFINED_OVER_BASE = 1.6  # for ghosts, and the second copy of a level while it changes
_HALO_CELLS = 4  # across a rank's box


def _floats_per_cell(mesh: Octree) -> int:
    return sum((1 + field.is_conserved) * len(field.variables) for field in mesh.fields)


class Footprint(NamedTuple):
    """Bytes for each."""

    ndim: int
    cell: int
    particle: int
    stored_cell: int
    stored_particle: int

    @classmethod
    def of(cls, mesh: Octree, stores: Sequence[ParticleStore], solves_gravity: bool) -> "Footprint":
        cell = 8 * _floats_per_cell(mesh) + _MESH_PER_CELL * 8 // 2**mesh.ndim + _SOLVER_PER_CELL * solves_gravity
        particle = 8 * max((len(store.fields) for store in stores), default=0)
        stored_cell = 8 * sum(len(field.variables) for field in mesh.fields) + 1
        return cls(mesh.ndim, cell, particle + _WORK_PER_PARTICLE, stored_cell, particle)

    @property
    def refined_cell(self) -> float:
        return _REFINED_OVER_BASE * self.cell

    def of_a_rank(self, cells: int, particles: int, ranks: int) -> float:
        side = (cells / ranks) ** (1 / self.ndim) + _HALO_CELLS * (ranks > 1)
        return _PER_RANK + side**self.ndim * self.cell + particles / ranks * self.particle


def footprint_of_particle(store: ParticleStore) -> tuple[int, int]:
    """The bytes that one of a module's takes in memory, and in an output."""
    derived = sum(math.prod(store.values(name, store.rows()[:0]).shape[1:]) for name in store.derived)
    return 8 * store.width + _WORK_PER_PARTICLE, 8 * (store.width + derived)


def check_memory(settings: Settings, mesh: Octree, ranks: int) -> None:
    """Refuse a base level whose fields would not fit even if each rank had a node like this one to itself."""
    memory = 1 << 50
    with contextlib.suppress(ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if (needed := (8 * _floats_per_cell(mesh) << mesh.ndim * mesh.levelmin) / ranks) > memory:
        problem = (
            f"levelmin={mesh.levelmin} needs {needed / 2**30:.3g} GiB on each rank; there are {memory / 2**30:.3g}"
        )
        raise settings.error("levelmin", problem, "Lower levelmin, or run on more nodes.")
