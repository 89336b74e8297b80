"""Tell which format an output has."""

from collections.abc import Sequence
from pathlib import Path

from pyramses.config.errors import InputError
from pyramses.io.hdf5 import Hdf5Source
from pyramses.io.layout import outputs_in
from pyramses.io.ramses.source import RamsesSource, info_files
from pyramses.io.source import Source


def outputs_named(paths: Sequence[Path]) -> list[Path]:
    """A run's folder stands for all its outputs, and no path for the working directory."""
    return [output for path in paths or [Path()] for output in outputs_in(path).values() or [path]]


def open_output(path: Path) -> Source:
    """From its folder, its HDF5 file or its info file. Of a folder with both formats, the HDF5 one."""
    if path.is_dir():
        found = sorted(path.glob("data_*.h5")) or info_files(path)
        if len(found) != 1:
            raise InputError(str(path), "this is not an output: it must hold one data_NNNNN.h5 or info_NNNNN.txt")
        path = found[0]
    return RamsesSource(path) if path.match("info_*.txt") else Hdf5Source(path)
