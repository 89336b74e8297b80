"""`history.csv`: a header, then a row for each coarse step. Numbers are written to the last bit."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO

from pyramses.config.errors import PyramsesError
from pyramses.io.layout import move_aside

_SET_ASIDE = "history_earlier{}.csv"


class History:
    """The first row appended takes the place of any stored rows from its step on, as a restart needs."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None
        self._size = 0
        self.set_aside: Path | None = None  # a stored table that could not be continued

    def append(self, row: Mapping[str, float]) -> None:
        with self._explained():
            if self._file is None:
                self._file = self._open_before(int(row["step"]), (",".join(row) + "\n").encode())
            elif os.fstat(self._file.fileno()).st_size != self._size:
                raise PyramsesError(f"{self._path} has changed under this run: is another one writing into its folder?")
            line = (",".join(map(repr, row.values())) + "\n").encode()
            while line:
                line = line[self._file.write(line) :]
            self._size = self._file.tell()

    def set_aside_if_begun(self) -> Path | None:
        """Keep a stored table that goes past step 0, under another name."""
        with self._explained(), contextlib.suppress(FileNotFoundError):
            if self._path.read_bytes().count(b"\n") > 2:
                return move_aside(self._path, _SET_ASIDE)
        return None

    def sync(self) -> None:
        if self._file is not None:
            with self._explained():
                os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _open_before(self, step: int, header: bytes) -> BinaryIO:
        kept = 0
        if step and self._path.exists():
            with self._path.open("rb") as stored:
                if stored.readline() == header:
                    earlier = itertools.takewhile(lambda line: _is_whole_row_before(line, step), stored)
                    kept = len(header) + sum(map(len, earlier))
            if not kept:  # other columns: the old table stays, under another name
                self.set_aside = move_aside(self._path, _SET_ASIDE)
        file = self._path.open("ab", buffering=0)
        file.truncate(kept)
        if not kept:
            file.write(header)
        return file

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise PyramsesError(f"cannot write {self._path}: {error.strerror}") from None


def _is_whole_row_before(line: bytes, step: int) -> bool:
    first = line.partition(b",")[0]
    return line.endswith(b"\n") and first.isdigit() and int(first) < step
