"""RAMSES's `ic_part`: a line for each particle, with x y z from the centre of the box, vx vy vz and the mass."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyramses.config.errors import InputError
from pyramses.config.text import open_text

_COLUMNS = 7
_LINES_AT_ONCE = 1 << 16
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([ed][-+]?\d+)?", re.ASCII | re.IGNORECASE)


def _numbers(line: str, place: str, ndim: int, boxlen: float) -> list[float]:
    words = line.replace(",", " ").split()[:_COLUMNS]
    if bad := [word for word in words if not _NUMBER.fullmatch(word)]:
        raise InputError(place, f"{bad[0][:40]!r} is not a number")
    if len(words) < _COLUMNS:
        raise InputError(place, f"the line has {len(words)} numbers", "A particle takes 7: x y z vx vy vz mass.")
    numbers = [float(word.lower().replace("d", "e")) for word in words]
    if not all(map(math.isfinite, numbers)):
        raise InputError(place, "a number is too large")
    if numbers[-1] < 0:
        raise InputError(place, f"the mass {words[-1]} is negative")
    for name, value in zip("xyz"[:ndim], numbers, strict=False):
        if abs(value) > 0.5 * boxlen:
            advice = f"Positions count from the centre of the box, so they lie within ±{0.5 * boxlen:g}."
            raise InputError(place, f"the particle is outside the box: {name}={value:g}", advice)
    return numbers


def read_particle_list(path: Path, ndim: int, boxlen: float) -> Iterator[np.ndarray]:
    """Pieces `[particle, 7]`. Blank lines and those that start with # or ! are passed over."""
    piece: list[list[float]] = []
    try:
        with open_text(path) as file:
            for number, line in enumerate(file, 1):
                if line.strip()[:1] not in ("", "#", "!"):
                    piece.append(_numbers(line, f"{path}:{number}", ndim, boxlen))
                if len(piece) == _LINES_AT_ONCE:
                    yield np.array(piece)
                    piece = []
    except OSError as error:
        raise InputError(str(path), f"cannot read the particles: {error.strerror}") from None
    if piece:
        yield np.array(piece)
