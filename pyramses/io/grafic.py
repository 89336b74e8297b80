"""grafic files (Bertschinger 2001): a header, then a Fortran record of 4-byte values for each plane of constant z."""

import contextlib
import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from pyramses.config.errors import InputError

_HEADER = "3i8f"
_HEADER_SIZES = range(struct.calcsize("<" + _HEADER), 65, 4)  # some writers add Omega_b and more


class GraficHeader(NamedTuple):
    """Lengths are comoving Mpc, without h."""

    nx: int
    ny: int
    nz: int
    dx: float
    x_offset: float
    y_offset: float
    z_offset: float
    astart: float
    omega_m: float
    omega_l: float
    h0: float

    @property
    def shape(self) -> np.ndarray:
        return np.array(self[:3])

    @property
    def corner(self) -> np.ndarray:
        """Where the grid starts, in cells; whole numbers in a sound file."""
        return np.array(self[4:7]) / self.dx


class GraficFile:
    """Opening one checks its header and its length."""

    def __init__(self, path: Path, integers: bool = False) -> None:
        self.path = path
        with self._opened() as file:
            start, size = file.read(_HEADER_SIZES[-1] + 12), os.fstat(file.fileno()).st_size
        if len(start) < _HEADER_SIZES[0] + 8:
            raise self.error(f"the file is cut short: its {size} bytes do not even hold a header")
        order = next((order for order in "<>" if struct.unpack_from(order + "i", start)[0] in _HEADER_SIZES), "")
        length = struct.unpack_from(order + "i", start)[0]
        if not order or start[4 + length : 8 + length] != start[:4]:
            raise self.error("this is not a grafic file: it does not start with a header record of 44 bytes")
        self.header = header = GraficHeader(*struct.unpack_from(order + _HEADER, start, 4))
        if min(header[:3]) < 1 or not header.dx > 0 or not all(map(math.isfinite, header)):
            raise self.error(
                f"its header makes no sense: {header.nx} × {header.ny} × {header.nz} cells of {header.dx:g}"
            )

        self._first, cells = length + 8, header.nx * header.ny
        is_wide = start[self._first : self._first + 4] == struct.pack(order + "I", 8 * cells % 2**32)
        self._kind = np.dtype(f"{order}{'i' if integers else 'f'}{8 if is_wide else 4}")
        self._plane_bytes = cells * self._kind.itemsize
        self._marker = struct.pack(order + "I", self._plane_bytes % 2**32)
        if size != (expected := self._first + header.nz * (self._plane_bytes + 8)):
            state = "is cut short" if size < expected else "is too long"
            raise self.error(f"the file {state}: it has {size} bytes, and its header calls for {expected}")

    def error(self, problem: str, advice: str = "") -> InputError:
        return InputError(str(self.path), problem, advice)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            with self.path.open("rb") as file:
                yield file
        except FileNotFoundError:
            raise self.error("there is no such file") from None
        except OSError as error:
            raise self.error(f"cannot read the file: {error.strerror}") from None

    def block(self, first: np.ndarray, end: np.ndarray) -> np.ndarray:
        """`[z, y, x]` for the cells from `first` to `end`, each given as (x, y, z). Only their rows are read."""
        block = np.empty((end - first)[::-1], self._kind.newbyteorder("="))
        rows = np.empty((block.shape[1], self.header.nx), self._kind)
        with self._opened() as file:
            for plane, z in zip(block, range(first[2], end[2]), strict=True):
                start = self._first + z * (self._plane_bytes + 8)
                if os.pread(file.fileno(), 4, start) != self._marker:
                    raise self.error(f"the file is damaged: the record of plane {z + 1} has the wrong length")
                file.seek(start + 4 + int(first[1]) * rows[0].nbytes)
                if file.readinto(rows.data) != rows.nbytes:  # type: ignore[attr-defined]
                    raise self.error(f"the file is cut short in plane {z + 1}")
                plane[...] = rows[:, first[0] : end[0]]
        if not np.isfinite(block).all():
            z, y, x = np.argwhere(~np.isfinite(block))[0]
            place = tuple((first + (x, y, z) + 1).tolist())
            raise self.error(f"cell {place} holds {block[z, y, x]}")
        return block


def write_grafic(path: Path, header: GraficHeader, values: np.ndarray) -> None:
    """`values[z, y, x]`"""
    with path.open("wb") as file:
        for record in (struct.pack("<" + _HEADER, *header), *(plane.astype("<f4").tobytes() for plane in values)):
            marker = struct.pack("<I", len(record))
            file.write(marker + record + marker)
