"""A group of particles that a module has declared, and how it grows."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyramses.config.errors import PyramsesError
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.particles.flow import Flow
from pyramses.particles.identities import places_in_order
from pyramses.particles.migration import places, spread_out
from pyramses.particles.roster import Roster
from pyramses.particles.store import ParticleStore
from pyramses.plugin.particle import Shape


class Group:
    """What the core keeps of a group."""

    def __init__(self, mesh: Octree, store: ParticleStore, flow: Flow) -> None:
        self._mesh, self.store, self.roster = mesh, store, Roster(mesh, store)
        self.shape = Shape(
            tuple((name, kind is np.int64) for name, kind in store.fields.items()),
            tuple(store.arrays.items()),
            tuple(mesh.boundaries.kinds.tolist()),
            flow.layout.nvelocity,
            flow.layout.is_magnetic,
        )
        self.numbered = 0  # the last identity given out
        self.is_open = self.is_called = False  # to new particles; whether the roster is up to date

    def call(self, start: Level) -> None:
        """Share the particles out among a level and the finer ones. Collective."""
        self.roster.call(start)
        for level in self._mesh.under(start):
            self.roster.hand_down(level)
        self.is_called = True

    def members(self, level: Level) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the slots of those that step with a level."""
        if not self.is_called:  # which on the base level needs no other rank
            self.call(self._mesh[self._mesh.levelmin])
        kept = self.roster.kept(level)
        return self.roster.rows[kept.start : kept.stop], self.roster.slots[kept.start : kept.stop]

    def add(self, values: Mapping[str, Any], is_shared: bool) -> None:
        store, domain, comm = self.store, self._mesh.domain, self._mesh.comm
        fields = self._numbered(values, is_shared)
        count, self.is_called = len(fields["identity"]), False
        self._check_memory(count)
        for first in range(0, int(comm.largest(count)), store.piece):
            piece = {name: column[first : first + store.piece] for name, column in fields.items()}
            spread_out(store, domain, store.packed(piece))

    def _numbered(self, values: Mapping[str, Any], is_shared: bool) -> dict[str, np.ndarray]:
        """The fields of the new particles that this rank sees to."""
        store, domain, comm, first = self.store, self._mesh.domain, self._mesh.comm, self.numbered + 1
        positions = self._checked_positions(values)
        fields = {name: self._broadcast(name, given, len(positions)) for name, given in values.items()}
        if not is_shared:
            self.numbered += comm.total(len(positions))
            return fields | {"identity": first + places_in_order(comm, positions / store.boxlen)}
        self.numbered += len(positions)
        mine = np.flatnonzero(domain.tree.owners(places(store, domain, positions)) == comm.rank)
        for name, column in fields.items():  # one value for all stays one value
            fields[name] = column[mine] if column.strides[0] else column[: len(mine)]
        return fields | {"identity": first + mine}

    def _checked_positions(self, values: Mapping[str, Any]) -> np.ndarray:
        store, (*axes, _) = self.store, list(self.store.fields)[: self.store.ndim + 1]
        if not self.is_open:
            raise PyramsesError(f"particles of {store.name} can be added only in between_steps")
        if missing := [name for name in axes if name not in values]:
            raise PyramsesError(f"new particles of {store.name} need a {missing[0]}")
        positions = np.stack(np.broadcast_arrays(*(np.ravel(values[name]) for name in axes)), axis=1).astype(float)
        if not ((positions >= 0.0) & (positions < store.boxlen)).all():
            raise PyramsesError(f"a new particle of {store.name} is outside the box, from 0 to {store.boxlen:g}")
        return positions

    def _broadcast(self, name: str, values: Any, count: int) -> np.ndarray:
        store = self.store
        if name == "identity" or name not in store.fields | store.arrays:
            raise PyramsesError(f"new particles of {store.name} cannot be given a {name!r}")
        shape = (count, len(store.arrays[name])) if name in store.arrays else (count,)
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            raise PyramsesError(f"new particles of {store.name} need a {name} of shape {shape}") from None

    def _check_memory(self, more: int) -> None:
        """The system would grant the memory, and kill the run once it is used."""
        needed = 8 * self.store.width * (len(self.store) + more)
        if needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            problem = (
                f"{len(self.store) + more:,} particles of {self.store.name} need {needed / 2**30:.3g} GiB on a rank"
            )
            raise PyramsesError(f"{problem}, which is more than its node has\n  Use fewer, or more nodes.")


class ParticleGroup:
    """What `declare_particles` returns."""

    def __init__(self, group: Group) -> None:
        self._group = group

    def add(self, values: Mapping[str, Any], is_shared: bool = False) -> None:
        """In `between_steps`, on every rank: new particles, from their positions and any other fields.

        Each rank gives its own, and they are numbered by position. With `is_shared`, all give the same list, and
        they are numbered in its order.
        """
        self._group.add(values, is_shared)
