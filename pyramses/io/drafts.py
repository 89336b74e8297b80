"""Files get their names only when they are complete and on disk."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pyramses.config.errors import InputError, PyramsesError
from pyramses.io.layout import DRAFT_SUFFIX
from pyramses.io.ramses.texts import SIDECAR, is_written_by_pyramses
from pyramses.parallel.communicator import Communicator

Item = TypeVar("Item")


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Draft:
    """A folder to write into. What it holds then becomes `folder`, or joins the files that are there."""

    def __init__(self, comm: Communicator, folder: Path, joins: bool = False) -> None:
        self.comm, self._folder, self._joins = comm, folder, joins
        self.path = folder / f"converting{DRAFT_SUFFIX}" if joins else folder.with_name(folder.name + DRAFT_SUFFIX)
        self.on_root(self._begin)

    def _begin(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        self.path.mkdir(parents=True)

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # h5py raises either
            shutil.rmtree(self.path, ignore_errors=True)
            cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
            raise PyramsesError(f"cannot write {self._folder}: {cause}. Earlier outputs are intact.") from None
        except PyramsesError:
            shutil.rmtree(self.path, ignore_errors=True)
            raise

    def on_root(self, action: Callable[[], Item]) -> Item:
        return self.comm.on_root(self.explained()(action))

    def publish(self) -> None:
        self.on_root(self._join if self._joins else self._rename)

    def _rename(self) -> None:
        self.path.rename(self._folder)
        with contextlib.suppress(OSError):  # not every file system can sync a folder
            sync(self._folder.parent)

    def _join(self) -> None:
        """The info file goes last, since it makes the others an output."""
        paths = sorted(self.path.iterdir(), key=lambda path: (path.match("info_*"), path.name != SIDECAR))
        for target in (self._folder / path.name for path in paths):
            if os.path.lexists(target) and not is_written_by_pyramses(target):
                raise InputError(str(target), "this is in the way", "Move it, or name another folder with --into.")
        for path in paths:
            path.replace(self._folder / path.name)
        self.path.rmdir()
