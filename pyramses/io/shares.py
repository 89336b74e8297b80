"""The part of an output that one rank reads. Every call is collective, and all ranks meet any damage together."""

import abc
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from pyramses.io.checksum import checksum
from pyramses.io.hdf5 import Hdf5Source, opened
from pyramses.io.layout import level_group, particle_group
from pyramses.io.ramses.source import RamsesSource
from pyramses.io.source import DamagedOutputError, Octs, Source, position_names
from pyramses.io.variables import conserved
from pyramses.io.writer import PIECE_OCTS
from pyramses.parallel.communicator import Communicator

Item = TypeVar("Item")
_PIECE_PARTICLES = 8 * PIECE_OCTS


def together(comm: Communicator, read: Callable[[], Item]) -> Item:
    """Read on every rank. If any finds damage, all raise it."""
    failure = None
    try:
        found = read()
    except DamagedOutputError as error:
        failure = error
    if comm.total(failure is not None):
        raise next(error for error in comm.allgather(failure) if error)
    return found


class Share(abc.ABC):
    """Each iterator yields as often on every rank, and may find damage only at its end."""

    @abc.abstractmethod
    def skeleton(self, level: int) -> Octs:
        """With no values."""

    @abc.abstractmethod
    def octs(self, level: int, skeleton: Octs, variables: Sequence[str]) -> Iterator[Octs]:
        """Pieces, with stored variables by `field/name`."""

    @abc.abstractmethod
    def particles(self, group: str, kinds: Mapping[str, type]) -> Iterator[dict[str, np.ndarray]]: ...


class _Rows:
    """This rank's run of rows of a group's datasets. A failed read is held back until `verify`."""

    def __init__(self, comm: Communicator, source: Hdf5Source, group: str, count: int) -> None:
        self._comm, self._source, self._group = comm, source, group
        self.rows = range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        self._longest = -(-count // comm.size)
        self._sums: dict[str, int] = {}
        self._failure: DamagedOutputError | None = None

    def pieces(self, size: int) -> list[slice]:
        return [slice(first, first + size) for first in range(0, self._longest, size)]

    def read(
        self, piece: slice, kinds: Mapping[str, type], shapes: Mapping[str, Sequence[int]]
    ) -> dict[str, np.ndarray]:
        rows = self.rows[piece]
        found: dict[str, np.ndarray] = {
            name: np.zeros((len(rows), *shapes.get(name, ())), kind) for name, kind in kinds.items()
        }
        self._sums = self._sums or dict.fromkeys(kinds, 0)
        try:
            with opened(self._source.path) as file:
                for name, target in found.items() if rows else ():
                    file[self._group][name].read_direct(target, np.s_[rows.start : rows.stop])
                    self._sums[name] += int(checksum(target, rows.start * target[0].size))
        except DamagedOutputError as error:
            self._failure = error
        return found

    def _raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def verify(self) -> None:
        together(self._comm, self._raise_failure)
        mine = np.array([total % 2**64 for total in self._sums.values()], np.uint64).view(np.int64)
        for name, found in zip(self._sums, self._comm.allreduce(mine, "sum").tolist(), strict=True):
            if found != self._source.checksums[f"{self._group}/{name}"]:
                raise DamagedOutputError.by_checksum(self._source.path, f"{self._group}/{name}")


class Hdf5Share(Share):
    """An equal run of every dataset."""

    def __init__(self, comm: Communicator, source: Hdf5Source) -> None:
        self._comm, self._source = comm, source

    def _level(self, level: int) -> _Rows:
        return _Rows(self._comm, self._source, level_group(level), self._source.oct_counts[level])

    def skeleton(self, level: int) -> Octs:
        rows = self._level(level)
        found = rows.read(slice(None), {"key": np.int64, "refined": np.uint8}, {})
        rows.verify()
        return Octs(found["key"], found["refined"], {})

    def octs(self, level: int, skeleton: Octs, variables: Sequence[str]) -> Iterator[Octs]:
        rows = self._level(level)
        for piece in rows.pieces(PIECE_OCTS):
            values = rows.read(
                piece, dict.fromkeys(variables, np.float64), dict.fromkeys(variables, (1 << self._source.ndim,))
            )
            yield Octs(skeleton.keys[piece], skeleton.refined[piece], values)
        rows.verify()

    def particles(self, group: str, kinds: Mapping[str, type]) -> Iterator[dict[str, np.ndarray]]:
        rows = _Rows(self._comm, self._source, particle_group(group), self._source.particle_counts[group])
        shapes = {name: (length,) for name, length in self._source.particle_arrays[group].items()}
        for piece in rows.pieces(self._source.rows_at_once(group, list(kinds), _PIECE_PARTICLES)):
            yield rows.read(piece, kinds, shapes)
        rows.verify()


class RamsesShare(Share):
    """An equal run of the domains, one at a time. The format has no checksums, so only nonsense shows as damage."""

    def __init__(self, comm: Communicator, source: RamsesSource) -> None:
        self._comm, self._source = comm, source
        self._domains = range(source.ncpu * comm.rank // comm.size, source.ncpu * (comm.rank + 1) // comm.size)
        self._rounds = [*self._domains, *[None] * (-(-source.ncpu // comm.size) - len(self._domains))]

    def skeleton(self, level: int) -> Octs:
        found = together(self._comm, lambda: [self._source.domain(index).skeleton(level) for index in self._domains])
        keys, refined = zip((np.zeros(0, np.int64), np.zeros(0, np.uint8)), *found, strict=True)
        return Octs(np.concatenate(keys), np.concatenate(refined), {})

    def octs(self, level: int, skeleton: Octs, variables: Sequence[str]) -> Iterator[Octs]:
        for index in self._rounds:
            yield together(self._comm, partial(self._octs_of, index, level, variables))

    def _octs_of(self, index: int | None, level: int, variables: Sequence[str]) -> Octs:
        source = self._source
        if index is None or not source.domain(index).count(level):
            none = np.zeros((0, 1 << source.ndim))
            return Octs(np.zeros(0, np.int64), np.zeros(0, np.uint8), dict.fromkeys(variables, none))
        octs = source.octs_of(index, level, source.fields)
        with np.errstate(all="ignore"):
            stored = conserved(octs.values, source.attributes)
        self._require_finite(index, {name: stored[name] for name in variables})
        return Octs(octs.keys, octs.refined, {name: stored[name] for name in variables})

    def particles(self, group: str, kinds: Mapping[str, type]) -> Iterator[dict[str, np.ndarray]]:
        count = 0
        for index in self._rounds:
            found = together(self._comm, partial(self._particles_of, index, group, kinds))
            count += len(found["identity"])
            yield found
        if (count := self._comm.total(count)) != (stated := self._source.particle_counts[group]):
            problem = f"the output is damaged: it has {count} particles of {group}, and its header says {stated}"
            raise DamagedOutputError(str(self._source.path), problem)

    def _particles_of(self, index: int | None, group: str, kinds: Mapping[str, type]) -> dict[str, np.ndarray]:
        if index is None:
            return {name: np.zeros(0, kind) for name, kind in kinds.items()}
        found = self._source.particles_of(index, group, list(kinds))
        self._require_finite(index, found)
        for name in position_names(self._source.ndim):  # RAMSES keeps those that have passed a wall
            found[name] = found[name].clip(0.0, np.nextafter(self._source.attributes["boxlen"], 0.0))
        return {name: found[name].astype(kind, copy=False) for name, kind in kinds.items()}

    def _require_finite(self, index: int, values: Mapping[str, np.ndarray]) -> None:
        if broken := [name for name, array in values.items() if not np.isfinite(array).all()]:
            problem = f"the output is damaged: {broken[0]} is not finite everywhere in domain {index + 1}"
            raise DamagedOutputError(str(self._source.path), problem)


def share_of(comm: Communicator, source: Source) -> Share:
    if isinstance(source, Hdf5Source):
        return Hdf5Share(comm, source)
    assert isinstance(source, RamsesSource)
    return RamsesShare(comm, source)
