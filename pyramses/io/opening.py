"""Tell which format an output has."""

from collections.abc import Sequence
from pathlib import Path

from pyramses.config.errors import InputError
from pyramses.io.hdf5 import Hdf5Source
from pyramses.io.layout import outputs_in
from pyramses.io.ramses.source import RamsesSource, info_files
from pyramses.io.ramses.texts import has_own_files
from pyramses.io.source import Source


def outputs_named(paths: Sequence[Path]) -> list[Path]:
    """A run's folder stands for all its outputs, and no path for the working directory."""
    return [output for path in paths or [Path()] for output in outputs_in(path).values() or [path]]


def last_output(path: Path) -> Path:
    """Of a run's folder; anything else stands for itself."""
    return [path, *outputs_in(path).values()][-1]


def main_files(folder: Path) -> list[Path]:
    """The HDF5 file, unless RAMSES wrote the folder: then that is a conversion, and may be of an earlier run."""
    hdf5, infos = sorted(folder.glob("data_*.h5")), info_files(folder)
    return hdf5 if hdf5 and (not infos or has_own_files(folder)) else infos


def open_output(path: Path) -> Source:
    """From its folder, its HDF5 file or its info file."""
    if path.match("*_[0-9]*.out[0-9]*") and path.exists():
        path = path.parent
    if path.is_dir():
        if len(found := main_files(path)) != 1:
            raise InputError(str(path), "this is not an output: it must hold one data_NNNNN.h5 or info_NNNNN.txt")
        path = found[0]
    return RamsesSource(path) if path.match("info_*.txt") else Hdf5Source(path)
