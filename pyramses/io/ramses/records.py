"""Fortran's sequential unformatted files: each record stands between two copies of its length."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pyramses.config.errors import InputError
from pyramses.io.source import DamagedOutputError

MARKERS = 8  # bytes round each record
_WIDTHS = {"i": (1, 4, 8), "f": (4, 8)}


class Records:
    """No record is read that the file is too short to hold."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file, self.size = path, file, os.fstat(file.fileno()).st_size

    def damaged(self, problem: str) -> DamagedOutputError:
        return DamagedOutputError(str(self.path), f"the file is damaged or cut short: {problem}")

    @property
    def is_at_end(self) -> bool:
        return self.file.tell() == self.size

    def skip(self, count: int = 1) -> int:
        """Returns the length of the last."""
        for _ in range(count):
            start, marker = self.file.tell(), self.file.read(4)
            length = int.from_bytes(marker, "little")
            self.file.seek(min(start + 4 + length, self.size))
            if len(marker) < 4 or self.file.read(4) != marker:
                raise self.damaged(f"there is no whole record at byte {start}")
        return length

    def raw(self) -> bytes:
        start, length = self.file.tell(), self.skip()
        return os.pread(self.file.fileno(), length, start + 4)

    def numbers(self, kind: str, count: int) -> np.ndarray:
        """Integers ("i") or floats ("f"), of whichever width the record's length implies."""
        start, data = self.file.tell(), self.raw()
        width = len(data) // count if count else 8
        if width not in _WIDTHS[kind] or width * count != len(data):
            raise self.damaged(f"the record at byte {start} has {len(data)} bytes for {count} numbers")
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, f"<{kind}{width}").astype(f"{kind}8")

    def integer(self, what: str, least: int, most: int) -> int:
        if not least <= (value := int(self.numbers("i", 1)[0])) <= most:
            raise self.damaged(f"it gives {what} as {value}")
        return value


@contextlib.contextmanager
def records(path: Path) -> Iterator[Records]:
    try:
        with path.open("rb") as file:
            yield Records(path, file)
    except FileNotFoundError:
        raise DamagedOutputError(str(path), "this file of the output is missing") from None
    except OSError as error:
        raise InputError(str(path), f"cannot read the output: {error.strerror}") from None


def write_records(file: BinaryIO, *contents: Any) -> None:
    """A record for each: bytes and arrays as they are, Python's integers in 4 bytes and its floats in 8."""
    for content in contents:
        if not isinstance(content, bytes | np.ndarray):
            content = np.array(content)
            content = content.astype("<i4" if content.dtype.kind == "i" else "<f8")
        data = content if isinstance(content, bytes) else content.tobytes()
        marker = len(data).to_bytes(4, "little", signed=True)
        file.writelines((marker, data, marker))
