"""Read an output. This needs neither MPI nor the compiler."""

import abc
import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pyramses.config.declare import closest
from pyramses.config.errors import InputError
from pyramses.io.layout import CHECKSUM_STRIDE, COSMOLOGY, FORMAT, FORMAT_VERSION, as_words, scrambled
from pyramses.mesh.morton import cell_centres, decode

_PER_MASS = {"momentum_": "velocity_", "scalar_density_": "scalar_"}
_NOT_OFFERED = ("hydro/total_energy", "gravity/potential_guess")
_WORDS_AT_ONCE = 1 << 15


class DamagedOutputError(InputError):
    """An output is missing its file, or the file is cut or corrupted."""

    @classmethod
    def by_checksum(cls, path: Path, dataset: str) -> "DamagedOutputError":
        return cls(str(path), f"the file is damaged: the checksum of {dataset} is wrong")


def read_verified(dataset: h5py.Dataset) -> np.ndarray:
    data = np.asarray(dataset[()])
    words, total = as_words(data.reshape(-1).view(np.uint8) if data.dtype.kind == "S" else data), 0
    for first in range(0, len(words), _WORDS_AT_ONCE):
        piece = words[first : first + _WORDS_AT_ONCE]
        total += int(
            scrambled(piece + np.arange(first + 1, first + 1 + len(piece), dtype=np.uint64) * CHECKSUM_STRIDE).sum()
        )
    if (total - int(dataset.attrs["checksum"])) % 2**64:
        raise DamagedOutputError.by_checksum(Path(dataset.file.filename), dataset.name[1:])
    return data


def members(group: h5py.Group) -> dict[str, Any]:
    """`Group.items` would give None for a damaged member; this raises."""
    return {name: group[name] for name in group}


def data_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = sorted(path.glob("data_*.h5"))
    if len(found) != 1:
        raise InputError(str(path), "this is not a pyramses output: it must hold one data_NNNNN.h5")
    return found[0]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """An output's file, once its format is known to be readable."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            if not np.array_equal(file.attrs.get("format"), FORMAT.encode()):
                raise DamagedOutputError(str(path), "this HDF5 file is not a pyramses output")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                problem = f"its format is version {version}, and this pyramses reads up to {FORMAT_VERSION}"
                raise InputError(str(path), problem, "Upgrade pyramses.")
            yield file
    except FileNotFoundError:
        raise DamagedOutputError(str(path), "there is no such output") from None
    except PermissionError as error:
        raise InputError(str(path), f"cannot read the output: {os.strerror(error.errno or 0)}") from None
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise DamagedOutputError(str(path), f"the file is damaged or cut short ({error})") from None


def particle_groups(file: h5py.File) -> dict[str, h5py.Group]:
    return members(file["particles"]) if "particles" in file else {}


def _fingerprint(file: h5py.File) -> list[int]:
    base = next(iter(members(file["levels"]).values()))
    fields = [group for group in members(base).values() if isinstance(group, h5py.Group)]
    datasets = [item for group in (*fields, *particle_groups(file).values()) for item in members(group).values()]
    return [int(dataset.attrs["checksum"]) for dataset in (file["parameters"], *datasets)]


class _Arrays(Mapping[str, np.ndarray]):
    """One-dimensional arrays by name, read on each access."""

    def __init__(self, path: Path, file: h5py.File, what: str, names: list[str]) -> None:
        self._path, self._fingerprint, self._what, self._names = path, _fingerprint(file), what, names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        return f"<{self._what}: {' '.join(self._names)}>"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            near = closest(str(name), self._names)
            raise KeyError(f"no field {name!r}; " + (f"did you mean {near!r}?" if near else f"there are {self._names}"))
        with opened(self._path) as file:
            if _fingerprint(file) != self._fingerprint:
                raise InputError(str(self._path), "another run has replaced this output", "Load it again.")
            return self._read(file, name)

    @abc.abstractmethod
    def _read(self, file: h5py.File, name: str) -> np.ndarray: ...


class Particles(_Arrays):
    """Over one group of particles, in order of identity."""

    def __init__(self, path: Path, file: h5py.File, group: h5py.Group) -> None:
        super().__init__(path, file, "particles", list(group))
        self._group = group.name

    def _read(self, file: h5py.File, name: str) -> np.ndarray:
        return read_verified(file[self._group][name])


class Cells(_Arrays):
    """Over the leaf cells: coarse levels first, each in Morton order."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._ndim, self._boxlen = int(file.attrs["ndim"]), float(file.attrs["boxlen"])
        self._axes = "xyz"[: self._ndim]
        base = next(iter(members(file["levels"]).values()))
        self._stored = {
            name: f"{field}/{name}"
            for field, group in members(base).items()
            if isinstance(group, h5py.Group)
            for name in group
            if f"{field}/{name}" not in _NOT_OFFERED
        }
        self._per_mass = {}
        for name in list(base["hydro"]) if "hydro" in base else ():
            for stored, offered in _PER_MASS.items():
                if name.startswith(stored):
                    self._per_mass[name.replace(stored, offered)] = self._stored.pop(name)
        gas = ["density", *self._per_mass, "pressure"] if self._per_mass else []
        super().__init__(path, file, "cells", list(dict.fromkeys([*self._axes, "dx", "level", *gas, *self._stored])))

    def _read(self, file: h5py.File, name: str) -> np.ndarray:
        parts = []
        for number, level in members(file["levels"]).items():
            leaf = read_verified(level["refined"])[:, None] >> np.arange(1 << self._ndim, dtype=np.uint8) & 1 == 0
            parts.append(np.broadcast_to(self._on_level(name, int(number), level), leaf.shape)[leaf])
        return np.concatenate(parts)

    def _on_level(self, name: str, number: int, level: h5py.Group) -> Any:
        dx = self._boxlen * 0.5**number
        if name in ("dx", "level"):
            return dx if name == "dx" else number
        if name in self._stored:
            return read_verified(level[self._stored[name]])
        if name in tuple(self._axes):
            return cell_centres(decode(read_verified(level["key"]), self._ndim), dx)[self._axes.index(name)]
        density = np.maximum(read_verified(level["hydro/density"]), level.file.attrs["smallr"])
        if name in self._per_mass:
            return read_verified(level[self._per_mass[name]]) / density
        kinetic = sum(0.5 * read_verified(level[f"hydro/momentum_{axis}"]) ** 2 / density for axis in self._axes)
        return (level.file.attrs["gamma"] - 1.0) * (read_verified(level["hydro/total_energy"]) - kinetic)


class Snapshot:
    """One output, in code units. `units` gives those in cgs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with opened(path) as file:
            self.time, self.aexp, self.boxlen = (float(file.attrs[name]) for name in ("time", "aexp", "boxlen"))
            self.ndim, self.nstep_coarse = int(file.attrs["ndim"]), int(file.attrs["nstep_coarse"])
            self.units = {name: float(file.attrs[f"units_{name}"]) for name in ("density", "length", "time")}
            self.parameters: dict[str, dict[str, Any]] = json.loads(read_verified(file["parameters"]).tobytes())
            self.cells: Mapping[str, np.ndarray] = Cells(path, file)
            self.particles: Mapping[str, Mapping[str, np.ndarray]] = {
                name: Particles(path, file, group) for name, group in particle_groups(file).items()
            }
            self.cosmology = {name: float(file.attrs[name]) for name in COSMOLOGY if name in file.attrs}

    def __repr__(self) -> str:
        return f"<snapshot {self.path}: {self.ndim}-D, step {self.nstep_coarse}, time {self.time:g}>"


def load(path: str | os.PathLike[str]) -> Snapshot:
    """Open an output, given its folder or its HDF5 file."""
    return Snapshot(data_file(Path(path)).absolute())
