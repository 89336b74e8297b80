"""A checksum that adds up: ranks sum their shares of a dataset, however it was divided."""

import numpy as np

from pyramses.compute.cache import compiled

_STRIDE, _SCRAMBLE = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_HALF = np.uint64(32)


@compiled
def _sum(words: np.ndarray, first: int) -> np.int64:
    total, salt = np.uint64(0), np.uint64(first) * _STRIDE
    for index in range(len(words)):
        salt += _STRIDE
        mixed = words[index] + salt
        mixed = (mixed ^ mixed >> _HALF) * _SCRAMBLE
        total += mixed ^ mixed >> _HALF
    return np.int64(total)


def checksum(elements: np.ndarray, first: int = 0) -> int:
    """The share of the elements that start at flat index `first`. Shares add as wrapping 64-bit integers."""
    flat = elements.reshape(-1)
    return int(_sum(flat.view(np.uint64) if flat.itemsize == 8 else flat.astype(np.uint64), first))
