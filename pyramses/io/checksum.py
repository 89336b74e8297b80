"""A checksum that adds up: ranks sum their shares of a dataset, however it was divided."""

import numpy as np

from pyramses.compute.cache import compiled, inlined
from pyramses.io.layout import CHECKSUM_STRIDE, as_words, scrambled

_scrambled = inlined(scrambled)


@compiled
def _sum(words: np.ndarray, first: int) -> np.int64:
    total, salt = np.uint64(0), np.uint64(first) * CHECKSUM_STRIDE
    for index in range(len(words)):
        salt += CHECKSUM_STRIDE
        total += _scrambled(words[index] + salt)
    return np.int64(total)


def checksum(elements: np.ndarray, first: int = 0) -> int:
    """The share of the elements that start at flat index `first`. Shares add as wrapping 64-bit integers."""
    return int(_sum(as_words(elements), first))
