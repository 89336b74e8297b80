"""Storage for fields: aligned to cache lines, and reused as the mesh changes."""

import math

import numpy as np

from pyramses.compute.threads import PerThread, per_thread

_LINE = 8  # floats in a cache line


def aligned(*shape: int) -> np.ndarray:
    """Zeros on a 64-byte boundary, so that one variable of a 3-D oct is one cache line."""
    size = math.prod(shape)
    raw = np.zeros(size + _LINE)
    skip = -raw.ctypes.data // 8 % _LINE
    return raw[skip : skip + size].reshape(shape)


class Buffer:
    """Rows of floats whose number changes. It grows with headroom, so that few changes allocate."""

    def __init__(self, *row_shape: int) -> None:
        self._storage = aligned(0, *row_shape)

    def rows(self, count: int) -> np.ndarray:
        """`count` rows, with arbitrary contents."""
        held = len(self._storage)
        if count > held or count < held // 4:
            self._storage = aligned(count + count // 4 if held else count, *self._storage.shape[1:])
        return self._storage[:count]

    def at_least(self, count: int) -> np.ndarray:
        """`count` rows or more, for scratch that serves levels of every size in turn."""
        if count > len(self._storage):
            self.rows(count)
        return self._storage


class Scratch:
    """Rows of floats for each thread, which only grow."""

    def __init__(self, *row_shape: int) -> None:
        self._arrays = per_thread(lambda: aligned(0, *row_shape))

    def at_least(self, count: int) -> PerThread:
        if count > len(self._arrays[0]):
            self._arrays = per_thread(lambda: aligned(count + count // 4, *self._arrays[0].shape[1:]))
        return self._arrays
