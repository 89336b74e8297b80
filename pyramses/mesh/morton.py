"""Morton keys: the bits of an oct's integer coordinates, interleaved with x lowest.

The last `ndim` bits of a key are the oct's cell in its parent, and the rest is the parent's key.
"""

from typing import Any

import numpy as np

# Coordinates are 32-bit and keys 63-bit. An oct of level L has coordinates below 2^(L - 1).
DEEPEST_LEVEL = {1: 30, 2: 30, 3: 22}


def _steps(ndim: int) -> list[tuple[int, int]]:
    """(run length, mask) from long to short: runs of bits that stand `ndim` run lengths apart."""
    bits = DEEPEST_LEVEL[ndim] - 1
    return [
        (run, sum(1 << (bit // run * run * ndim + bit % run) for bit in range(bits))) for run in (32, 16, 8, 4, 2, 1)
    ]


def spread(coordinate: Any, ndim: int) -> Any:
    """The same bits, `ndim` places apart. Works on arrays and in passes."""
    for run, mask in _steps(ndim)[1:]:
        coordinate = (coordinate | coordinate << run * (ndim - 1)) & mask
    return coordinate


def encode(coords: np.ndarray) -> np.ndarray:
    """The keys of `coords[n, axis]`."""
    ndim = coords.shape[1]
    return np.bitwise_or.reduce(spread(coords.astype(np.int64), ndim) << np.arange(ndim), axis=1)


def decode(keys: np.ndarray, ndim: int) -> np.ndarray:
    steps = _steps(ndim)
    packed = keys[:, None] >> np.arange(ndim) & steps[-1][1]
    for run, mask in steps[-2::-1]:
        packed = (packed | packed >> run // 2 * (ndim - 1)) & mask
    return packed.astype(np.int32)


def cell_centres(coords: np.ndarray, dx: float) -> list[np.ndarray]:
    """For each axis, the positions `[oct, cell]` of the cells of the octs at `coords`."""
    cells = np.arange(1 << coords.shape[1])
    return [(2.0 * along[:, None] + ((cells >> axis & 1) + 0.5)) * dx for axis, along in enumerate(coords.T)]
