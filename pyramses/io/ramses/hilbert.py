"""RAMSES's Hilbert curve, along which it cuts the box into domains."""

import functools

import numpy as np

# By dimension, the cells in the order visited. Within each, the curve is the whole one again, with axis `a`
# taken from axis `axes[a]` and mirrored if bit `a` of `mirrored` is set: (cell, axes, mirrored).
_CURVES: dict[int, list[tuple[int, tuple[int, ...], int]]] = {
    1: [(0, (0,), 0), (1, (0,), 0)],
    2: [(0, (1, 0), 0), (2, (0, 1), 0), (3, (0, 1), 0), (1, (1, 0), 3)],
    3: [
        (0, (1, 2, 0), 0),
        (4, (2, 0, 1), 0),
        (6, (2, 0, 1), 0),
        (2, (0, 1, 2), 6),
        (3, (0, 1, 2), 6),
        (7, (2, 0, 1), 3),
        (5, (2, 0, 1), 3),
        (1, (1, 2, 0), 5),
    ],
}
_LEVELS_AT_ONCE = 3


@functools.cache
def _tables(ndim: int, levels: int) -> tuple[np.ndarray, np.ndarray]:
    """By the curve's orientation and some levels' Morton digits: their Hilbert digits, and the orientation there."""
    if levels > 1:
        (upper, turned), (digits, states) = _tables(ndim, levels - 1), _tables(ndim, 1)
        return (upper[..., None] << ndim | digits[turned]).reshape(len(upper), -1), states[turned].reshape(
            len(upper), -1
        )
    cells = range(1 << ndim)
    orientations, rows = [tuple(cells)], []  # each maps the cells of the plain curve to its own
    for orientation in orientations:  # which grows as new ones turn up
        row = {}
        for digit, (cell, axes, mirrored) in enumerate(_CURVES[ndim]):
            turn = [sum((one >> source & 1) << axis for axis, source in enumerate(axes)) ^ mirrored for one in cells]
            if (within := tuple(orientation[one] for one in turn)) not in orientations:
                orientations.append(within)
            row[orientation[cell]] = digit, orientations.index(within)
        rows.append([row[cell] for cell in cells])
    table = np.array(rows, np.int64)
    return table[..., 0], table[..., 1]


def hilbert_keys(morton: np.ndarray, bits: int, ndim: int) -> np.ndarray:
    """For cubes of side 2^-bits: their places along the curve, from their Morton keys."""
    keys, states = np.zeros((2, *morton.shape), np.int64)
    while bits:
        levels = min(bits, _LEVELS_AT_ONCE)
        bits, width, (digits, turned) = bits - levels, ndim * levels, _tables(ndim, levels)
        index = states << width | morton >> ndim * bits & (1 << width) - 1
        keys, states = keys << width | digits.take(index), turned.take(index)
    return keys
