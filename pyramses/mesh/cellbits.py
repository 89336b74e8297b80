"""Sets of cells as one byte per oct, with bit `cell` for each cell."""

from typing import TypeVar

import numpy as np

from pyramses.compute.cache import compiled, inlined
from pyramses.compute.values import Value

Bits = TypeVar("Bits", int, Value)


@inlined
def all_cells(ndim: int) -> int:
    return (1 << (1 << ndim)) - 1


@inlined
def lower_cells(axis: int) -> int:
    """The cells on the lower side of an axis: 0x55, 0x33 or 0x0F."""
    return 0x0F3355 >> 8 * axis & 0xFF


@inlined
def from_below(below: Bits, own: Bits, axis: int) -> Bits:
    """The cells of an oct whose lower neighbour is in the set."""
    return (own & lower_cells(axis)) << (1 << axis) | below >> (1 << axis) & lower_cells(axis)


@inlined
def from_above(own: Bits, above: Bits, axis: int) -> Bits:
    return own >> (1 << axis) & lower_cells(axis) | (above & lower_cells(axis)) << (1 << axis)


@compiled
def _widen(bits: np.ndarray, near: np.ndarray, axis: int, wider: np.ndarray) -> None:
    for slot in range(len(bits)):
        lower, upper = near[slot, 2 * axis], near[slot, 2 * axis + 1]
        below, above = bits[lower] if lower >= 0 else 0, bits[upper] if upper >= 0 else 0
        wider[slot] = bits[slot] | from_below(below, bits[slot], axis) | from_above(bits[slot], above, axis)


def dilated(bits: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The set and every cell that touches it, also at an edge or a corner."""
    for axis in range(near.shape[1] // 2):
        wider = np.empty_like(bits)
        _widen(bits, near, axis, wider)
        bits = wider
    return bits
