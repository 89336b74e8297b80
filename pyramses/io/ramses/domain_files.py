"""The binary files of one of RAMSES's domains: amr, hydro, grav and part.

The first three hold blocks of octs, by level and then by the domain or boundary that owns them. Only a
file's own block counts; the others are its ghosts.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.io.ramses.records import MARKERS, Records, records
from pyramses.mesh.morton import DEEPEST_LEVEL, encode

_MOST = 2**31 - 1
HEADER_RECORDS = {"hydro": 6, "grav": 4}


@dataclass(frozen=True, eq=False)
class AmrHeader:
    ncpu: int
    ndim: int
    periodic: list[bool]
    numbers: dict[str, float]  # by RAMSES's names
    last_steps: np.ndarray  # by level, from 1
    counts: np.ndarray  # [level - 1, domain or boundary]
    bounds: np.ndarray | None  # the domains' Hilbert keys, if there is one range for each
    offsets: np.ndarray  # of the blocks, like `counts`


def _named(file: Records, kind: str, names: str) -> dict[str, Any]:
    return dict(zip(names.split(), file.numbers(kind, len(names.split())).tolist(), strict=True))


def read_amr_header(path: Path) -> AmrHeader:
    with records(path) as file:
        ncpu, ndim = file.integer("ncpu", 1, _MOST), file.integer("ndim", 1, 3)
        coarse, levels = file.numbers("i", 3), file.integer("levelmax", 1, 100)
        file.skip()
        boundaries = file.integer("nboundary", 0, 100)
        file.skip()
        start, numbers = file.file.tell(), _named(file, "f", "boxlen")
        float_bytes = file.file.tell() - start - MARKERS
        file.skip(3)
        numbers |= _named(file, "f", "time")
        file.skip()
        last_steps = file.numbers("f", levels)
        numbers |= _named(file, "i", "nstep nstep_coarse") | _named(file, "f", "einit mass_tot_0 rho_tot")
        numbers |= _named(file, "f", "omega_m omega_l omega_k omega_b h0 aexp_ini boxlen_ini")
        numbers |= _named(file, "f", "aexp hexp aexp_old epot_tot_int epot_tot_old") | _named(file, "f", "mass_sph")
        if not np.isfinite([*numbers.values(), *last_steps]).all() or min(numbers["boxlen"], numbers["aexp"]) <= 0:
            raise file.damaged("its header has impossible numbers")
        if coarse.max() > 3:
            raise file.damaged(f"its box is {' × '.join(map(str, coarse))} cubes, and pyramses reads a single one")
        file.skip(2)
        counts = file.numbers("i", ncpu * levels).reshape(levels, ncpu)
        file.skip()
        walls, bounds = _boundaries_and_bounds(file, boundaries * levels, ncpu)
        counts = np.hstack([counts, walls.reshape(levels, boundaries)])
        file.skip(3)

        per_oct, per_block = (
            (4 + 2 * ndim + (3 << ndim)) * 4 + ndim * float_bytes,
            (4 + 3 * ndim + (3 << ndim)) * MARKERS,
        )
        offsets = _offsets(file, np.where(counts, counts * per_oct + per_block, 0), counts)
    return AmrHeader(ncpu, ndim, (coarse[:ndim] == 1).tolist(), numbers, last_steps, counts, bounds, offsets)


def _boundaries_and_bounds(file: Records, entries: int, ncpu: int) -> tuple[np.ndarray, np.ndarray | None]:
    walls, start = np.zeros(0, np.int64), file.file.tell()
    if entries or not file.skip():  # an empty &BOUNDARY_PARAMS leaves three empty records
        file.file.seek(start)
        file.skip(2)
        walls = file.numbers("i", entries)
        file.skip()
    ordering = file.raw().strip()
    if ordering == b"bisection":
        file.skip(5)
    elif len(keys := file.raw()) == 8 * (ncpu + 1) and ordering == b"hilbert":
        return walls, np.frombuffer(keys, "<f8")
    return walls, None


def _offsets(file: Records, sizes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of blocks that start here and must end with the file."""
    ends = file.file.tell() + np.cumsum(sizes).reshape(sizes.shape)
    if not 0 <= counts.min() <= counts.max() <= file.size or ends[-1, -1] != file.size:
        raise file.damaged(f"it has {file.size} bytes, and its counts of octs call for {ends[-1, -1]}")
    return ends - sizes


def variable_count(path: Path, kind: str, ndim: int) -> int:
    with records(path) as file:
        file.skip()
        count = file.integer("the number of variables", 1, 10_000)
    return count + (kind == "grav" and count == ndim)  # older versions left the potential out of the count


def read_gamma(path: Path) -> float:
    with records(path) as file:
        file.skip(HEADER_RECORDS["hydro"] - 1)
        if not 0 < (gamma := float(file.numbers("f", 1)[0])) < np.inf:
            raise file.damaged(f"it gives gamma as {gamma}")
    return gamma


class DomainFiles:
    """`index` counts from 0."""

    def __init__(self, amr: Path, index: int, first: AmrHeader) -> None:
        self._amr, self._index, self.header = amr, index, read_amr_header(amr)
        mine, theirs = ((one.ncpu, one.ndim, one.counts.shape, one.numbers["time"]) for one in (self.header, first))
        if mine != theirs:
            with records(amr) as file:
                raise file.damaged("it is from another output than the first domain's")
        self._skeletons: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def path(self, kind: str) -> Path:
        return self._amr.with_name(kind + self._amr.name.removeprefix("amr"))

    def count(self, level: int) -> int:
        return int(self.header.counts[level - 1, self._index])

    def skeleton(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """The own octs' Morton keys and refined cells, in the file's order."""
        if level not in self._skeletons:
            self._skeletons[level] = self._read_skeleton(level, self.count(level), self.header.ndim)
        return self._skeletons[level]

    def _read_skeleton(self, level: int, count: int, ndim: int) -> tuple[np.ndarray, np.ndarray]:
        if not count:
            return np.zeros(0, np.int64), np.zeros(0, np.uint8)
        with records(self._amr) as file:
            file.file.seek(self.header.offsets[level - 1, self._index])
            file.skip(3)
            centres = np.stack([file.numbers("f", count) for _ in range(ndim)], axis=1)
            if level > DEEPEST_LEVEL[ndim]:
                raise file.damaged(f"it has octs on level {level}, and pyramses reads down to {DEEPEST_LEVEL[ndim]}")
            if not ((centres > 0) & (centres < 3)).all():
                raise file.damaged(f"an oct of level {level} is outside the box")
            file.skip(1 + 2 * ndim)
            refined = sum((file.numbers("i", count) > 0) << cell for cell in range(1 << ndim))
        # Walls add cubes round the box, so its corner is at 0 or 1.
        return encode((centres % 1.0 * 2 ** (level - 1)).astype(np.int64)), np.asarray(refined, np.uint8)

    def values(self, kind: str, variables: int, level: int, wanted: Sequence[int]) -> list[np.ndarray]:
        """Some variables of the own octs, each `[oct, cell]`."""
        counts, count, cells = self.header.counts, self.count(level), 1 << self.header.ndim
        found = [np.empty((count, cells)) for _ in wanted]
        with records(self.path(kind)) as file:
            file.skip(HEADER_RECORDS[kind])
            labels = 2 * (4 + MARKERS)
            framing = labels + (counts > 0) * (cells * variables * MARKERS)
            is_single = file.file.tell() + (framing + 4 * cells * variables * counts).sum() == file.size
            record = (4 if is_single else 8) * counts
            start = _offsets(file, framing + cells * variables * record, counts)[level - 1, self._index] + labels
            for array, variable in zip(found, wanted, strict=True):
                for cell in range(cells if count else 0):
                    file.file.seek(start + (cell * variables + variable) * (record[level - 1, self._index] + MARKERS))
                    array[:, cell] = file.numbers("f", count)
        return found

    def particles(self, types: Mapping[str, str], wanted: Sequence[str]) -> dict[str, np.ndarray]:
        found = {}
        with records(self.path("part")) as file:
            count = _particle_count(file)
            for name, letter in types.items():
                if name in wanted:
                    found[name] = file.numbers("f" if letter in ("d", "f") else "i", count)
                else:
                    file.skip()
        return found

    def old_particle_types(self) -> dict[str, str]:
        """Before descriptors, the order was fixed, and the last two came with stars and metals."""
        axes = "xyz"[: self.header.ndim]
        types = {f"{vector}_{axis}": "d" for vector in ("position", "velocity") for axis in axes}
        types |= {"mass": "d", "identity": "i", "levelp": "i"}
        with records(self.path("part")) as file:
            _particle_count(file)
            file.skip(len(types))
            for name in ("birth_time", "metallicity"):
                if not file.is_at_end:
                    file.skip()
                    types[name] = "d"
        return types


def _particle_count(file: Records) -> int:
    file.skip(2)
    count = file.integer("the number of particles", 0, file.size)
    file.skip(5)
    return count
