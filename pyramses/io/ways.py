"""Ways for the ranks to put their rows into a file that is already laid out. All give the same contents."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from pyramses.config.declare import key
from pyramses.config.settings import Settings
from pyramses.io.layout import HDF5_VERSIONS
from pyramses.parallel.communicator import Communicator

# Takes a dataset's name, a first row and the rows. Every rank calls it in step, some with no rows.
WriteRows = Callable[[str, int, np.ndarray], None]


@dataclass(frozen=True)
class Way:
    open: Callable[[Communicator, Path, Mapping[str, int]], AbstractContextManager[WriteRows]]
    one_writer: bool = False


@contextlib.contextmanager
def _at_offsets(
    comm: Communicator, path: Path, offsets: Mapping[str, int], collective: bool = False
) -> Iterator[WriteRows]:
    with comm.writing(path, collective) as write_at:
        yield lambda name, first_row, rows: write_at(offsets[name] + first_row * rows[:1].nbytes, rows)


def _on_rank_zero(comm: Communicator, path: Path, offsets: Mapping[str, int]) -> AbstractContextManager[WriteRows]:
    return _at_offsets(Communicator(), path, offsets) if comm.rank == 0 else contextlib.nullcontext(lambda *_: None)


@contextlib.contextmanager
def _through_h5py(comm: Communicator, path: Path, offsets: Mapping[str, int]) -> Iterator[WriteRows]:
    # Closing is collective, so a rank that fails must not try it.
    file = h5py.File(path, "r+", libver=HDF5_VERSIONS, locking=False, **comm.hdf5_driver)
    datasets = {name: file[name] for name in offsets}

    def write_rows(name: str, first_row: int, rows: np.ndarray) -> None:
        if len(rows):
            datasets[name][first_row : first_row + len(rows)] = rows

    yield write_rows
    file.flush()
    file.close()


WAYS = {
    "independent": Way(_at_offsets),
    "collective": Way(functools.partial(_at_offsets, collective=True)),
    "mpio": Way(_through_h5py),
    "gather": Way(_on_rank_zero, one_writer=True),
}


@dataclass(frozen=True)
class WriterParameters:
    output_writer: str = key(
        "output_params",
        "independent",
        "How ranks write: independent or collective MPI-IO, h5py's mpio driver, or rank 0 alone.",
        choices=tuple(WAYS),
    )


def read_way(settings: Settings) -> Way:
    name = settings.read(WriterParameters).output_writer
    if name == "mpio" and not h5py.get_config().mpi:
        problem = "output_writer='mpio' needs an h5py built with MPI, and this one is not"
        raise settings.error("output_writer", problem, "Use 'independent' or 'collective': they need no such build.")
    return WAYS[name]
