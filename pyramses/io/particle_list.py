"""RAMSES's `ic_part`: a line for each particle, with x y z from the centre of the box, vx vy vz and the mass."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pyramses.config.errors import InputError
from pyramses.config.table import LINES_AT_ONCE, read_rows

_COLUMNS = 7


def _checked(place: str, numbers: list[float], ndim: int, boxlen: float) -> list[float]:
    if len(numbers) < _COLUMNS:
        raise InputError(place, f"the line has {len(numbers)} numbers", "A particle takes 7: x y z vx vy vz mass.")
    if numbers[-1] < 0:
        raise InputError(place, f"the mass {numbers[-1]:g} is negative")
    for name, value in zip("xyz"[:ndim], numbers, strict=False):
        if abs(value) > 0.5 * boxlen:
            advice = f"Positions count from the centre of the box, so they lie within ±{0.5 * boxlen:g}."
            raise InputError(place, f"the particle is outside the box: {name}={value:g}", advice)
    return numbers


def read_particle_list(path: Path, ndim: int, boxlen: float) -> Iterator[np.ndarray]:
    """Pieces `[particle, 7]`."""
    rows = (_checked(place, numbers, ndim, boxlen) for place, numbers in read_rows(path, _COLUMNS, "the particles"))
    while piece := list(itertools.islice(rows, LINES_AT_ONCE)):
        yield np.array(piece)
