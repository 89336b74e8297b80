"""Read an output. This needs neither MPI nor the compiler."""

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
from pyramses.io.layout import FORMAT, FORMAT_VERSION
from pyramses.mesh.morton import cell_centres, decode

_PER_MASS = {"momentum_": "velocity_", "scalar_density_": "scalar_"}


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
                raise InputError(str(path), "this HDF5 file is not a pyramses output")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                problem = f"its format is version {version}, and this pyramses reads up to {FORMAT_VERSION}"
                raise InputError(str(path), problem, "Upgrade pyramses.")
            yield file
    except FileNotFoundError:
        raise InputError(str(path), "there is no such output") from None
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(str(path), f"the file is damaged or cannot be read ({error})") from None


class Cells(Mapping[str, np.ndarray]):
    """One-dimensional arrays over the leaf cells: coarse levels first, each in Morton order. Read on each access."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path, self._ndim = path, int(file.attrs["ndim"])
        self._boxlen, self._gamma, self._smallr = (float(file.attrs[name]) for name in ("boxlen", "gamma", "smallr"))
        self._axes = "xyz"[: self._ndim]
        base = next(iter(file["levels"].values()))
        self._stored = {
            name: f"{field}/{name}" for field, group in base.items() if isinstance(group, h5py.Group) for name in group
        }
        self._per_mass = {}
        for name in list(base["hydro"]):
            for stored, offered in _PER_MASS.items():
                if name.startswith(stored):
                    self._per_mass[name.replace(stored, offered)] = self._stored.pop(name)
        del self._stored["total_energy"]
        self._names = list(
            dict.fromkeys([*self._axes, "dx", "level", "density", *self._per_mass, "pressure", *self._stored])
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        return f"<cells: {' '.join(self._names)}>"

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            near = closest(str(name), self._names)
            raise KeyError(f"no field {name!r}; " + (f"did you mean {near!r}?" if near else f"there are {self._names}"))
        parts = []
        with opened(self._path) as file:
            for number, level in file["levels"].items():
                leaf = level["refined"][:][:, None] >> np.arange(1 << self._ndim, dtype=np.uint8) & 1 == 0
                parts.append(np.broadcast_to(self._on_level(name, int(number), level), leaf.shape)[leaf])
        return np.concatenate(parts)

    def _on_level(self, name: str, number: int, level: h5py.Group) -> Any:
        dx = self._boxlen * 0.5**number
        if name in ("dx", "level"):
            return dx if name == "dx" else number
        if name in self._stored:
            return level[self._stored[name]][:]
        if name in tuple(self._axes):
            return cell_centres(decode(level["key"][:], self._ndim), dx)[self._axes.index(name)]
        density = np.maximum(level["hydro/density"][:], self._smallr)
        if name in self._per_mass:
            return level[self._per_mass[name]][:] / density
        kinetic = sum(0.5 * level[f"hydro/momentum_{axis}"][:] ** 2 / density for axis in self._axes)
        return (self._gamma - 1.0) * (level["hydro/total_energy"][:] - kinetic)


class Snapshot:
    """One output, in code units. `units` gives those in cgs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with opened(path) as file:
            self.time, self.aexp, self.boxlen = (float(file.attrs[name]) for name in ("time", "aexp", "boxlen"))
            self.ndim, self.nstep_coarse = int(file.attrs["ndim"]), int(file.attrs["nstep_coarse"])
            self.units = {name: float(file.attrs[f"units_{name}"]) for name in ("density", "length", "time")}
            self.parameters: dict[str, dict[str, Any]] = json.loads(file["parameters"][()])
            self.cells: Mapping[str, np.ndarray] = Cells(path, file)
        self.particles: Mapping[str, Mapping[str, np.ndarray]] = {}

    def __repr__(self) -> str:
        return f"<snapshot {self.path}: {self.ndim}-D, step {self.nstep_coarse}, time {self.time:g}>"


def load(path: str | os.PathLike[str]) -> Snapshot:
    """Open an output, given its folder or its HDF5 file."""
    return Snapshot(data_file(Path(path)).absolute())
