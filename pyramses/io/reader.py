"""Rebuild the mesh and the particles from an output, on any number of ranks.

Each rank reads an equal run of every dataset, in pieces, and passes the rows to their new owners.
Nothing is used before its checksum has been found right.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyramses.io.checksum import checksum
from pyramses.io.layout import level_group, particle_group
from pyramses.io.snapshot import DamagedOutputError, members, opened, particle_groups, read_verified
from pyramses.io.writer import PIECE_OCTS, columns_of
from pyramses.mesh.hashtable import ABSENT
from pyramses.mesh.level import Level
from pyramses.mesh.morton import decode
from pyramses.mesh.octree import Octree
from pyramses.parallel.exchange import Delivery
from pyramses.particles.migration import spread_out
from pyramses.particles.store import ParticleStore

_PIECE_PARTICLES = 8 * PIECE_OCTS


@dataclass(frozen=True)
class Header:
    """All of an output but its octs and particles."""

    path: Path
    attributes: dict[str, Any]
    parameters: dict[str, dict[str, Any]]
    run_state: dict[str, Any]
    oct_counts: dict[int, int]
    particle_counts: dict[str, int]
    variables: list[str]  # as field/name, or particles/group/name
    checksums: dict[str, int]


def read_header(path: Path) -> Header:
    with opened(path) as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
        read_verified(file["namelist"])
        return Header(
            path,
            {name: np.asarray(file.attrs[name]).tolist() for name in file.attrs},
            json.loads(read_verified(file["parameters"]).tobytes()),
            json.loads(read_verified(file["run_state"]).tobytes()),
            {int(number): len(level["key"]) for number, level in members(file["levels"]).items()},
            {name: len(group["identity"]) for name, group in particle_groups(file).items()},
            sorted(
                {name.split("/", 2)[2] for name in names if name.count("/") == 3}
                | {name for name in names if name.startswith(particle_group(""))}
            ),
            {name: int(file[name].attrs["checksum"]) for name in names},
        )


class _Share:
    """This rank's run of rows of some datasets that have `count` rows. A failed read is held back until `verify`."""

    def __init__(self, mesh: Octree, header: Header, count: int, names: list[str]) -> None:
        self._comm, self._header, self._names = mesh.comm, header, names
        ranks = mesh.comm.size
        self.rows = range(count * mesh.comm.rank // ranks, count * (mesh.comm.rank + 1) // ranks)
        self.longest = -(-count // ranks)
        self._sums = np.zeros(len(names), np.int64)
        self._failure = ""

    def read(self, rows: range, targets: list[np.ndarray]) -> None:
        try:
            with opened(self._header.path) as file, np.errstate(over="ignore"):
                for place, (name, target) in enumerate(zip(self._names, targets, strict=True) if rows else ()):
                    file[name].read_direct(target, np.s_[rows.start : rows.stop])
                    self._sums[place] += checksum(target, rows.start * target[0].size)
        except DamagedOutputError as error:
            self._failure = error.problem

    def verify(self) -> None:
        sums = self._comm.allreduce(self._sums, "sum").tolist()
        if self._comm.total(bool(self._failure)):
            raise DamagedOutputError(str(self._header.path), max(self._comm.allgather(self._failure)))
        for name, found in zip(self._names, sums, strict=True):
            if found != self._header.checksums[name]:
                raise DamagedOutputError.by_checksum(self._header.path, name)


def restore(mesh: Octree, header: Header, weigh: Callable[[int, np.ndarray], np.ndarray]) -> None:
    """`weigh(level number, refined)` gives the weights of octs, by which they are shared out."""
    skeleton: dict[int, list[np.ndarray]] = {}  # this rank's run of each level's keys and refined cells
    for number, count in header.oct_counts.items():
        share = _Share(mesh, header, count, [f"{level_group(number)}/{name}" for name in ("key", "refined")])
        skeleton[number] = [np.empty(len(share.rows), np.int64), np.empty(len(share.rows), np.uint8)]
        share.read(share.rows, skeleton[number])
        share.verify()
    if mesh.comm.size > 1:
        positions = [mesh.domain.positions(number, decode(keys, mesh.ndim)) for number, (keys, _) in skeleton.items()]
        weights = [weigh(number, refined) for number, (_, refined) in skeleton.items()]
        mesh.domain = mesh.domain.balanced(np.concatenate(positions), np.concatenate(weights))
        del positions, weights
    mesh.assemble(lambda level: _fill(mesh, header, level, skeleton.pop(level.number, [])))


def restore_particles(mesh: Octree, header: Header, store: ParticleStore) -> None:
    store.remove(store.rows())  # from an output that turned out to be damaged
    names = [f"{particle_group(store.name)}/{name}" for name in store.fields]
    share = _Share(mesh, header, header.particle_counts[store.name], names)
    for first in range(0, share.longest, _PIECE_PARTICLES):
        rows = share.rows[first : first + _PIECE_PARTICLES]
        values: dict[str, np.ndarray] = {name: np.zeros(len(rows), kind) for name, kind in store.fields.items()}
        share.read(rows, list(values.values()))
        with np.errstate(invalid="ignore"):  # any position has an owner, and is not used before it is verified
            spread_out(store, mesh.domain, store.packed(values))
    share.verify()
    store.compact()


def _fill(mesh: Octree, header: Header, level: Level, skeleton: list[np.ndarray]) -> None:
    inconsistent = DamagedOutputError(str(header.path), f"its level {level.number} does not fit the coarser one")
    if mesh.oct_counts[level.number] != header.oct_counts.get(level.number):
        raise inconsistent
    columns = dict(list(columns_of(mesh, level).items())[len(skeleton) :])
    share, strays = _Share(mesh, header, header.oct_counts[level.number], list(columns)), 0
    for first in range(0, share.longest, PIECE_OCTS):
        piece = slice(first, first + PIECE_OCTS)
        keys, refined = (column[piece] for column in skeleton)
        values = [np.zeros((len(keys), 1 << mesh.ndim)) for _ in columns]
        share.read(share.rows[piece], values)
        deliver = Delivery(mesh.comm, mesh.domain.owners(level.number, decode(keys, mesh.ndim)))
        slots = level.table.find(deliver(keys))
        known = slots != ABSENT
        strays += not known.all()
        for target, rows in zip([level.refined, *columns.values()], [refined, *values], strict=True):
            target[slots[known]] = deliver(rows)[known]
    share.verify()
    if mesh.comm.total(strays):
        raise inconsistent
