"""An open-addressing hash table from Morton keys to the slots of a level."""

import numpy as np

from pyramses.compute.cache import compiled, inlined

ABSENT = -1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing scatters the runs that Morton keys come in


@inlined
def _probe(buckets: np.ndarray, keys: np.ndarray, shift: int, key: int) -> int:
    """The bucket that holds `key`, or the empty one where it would go."""
    bucket = np.int64((np.uint64(key) * _GOLDEN) >> np.uint64(shift))
    while buckets[bucket] != ABSENT and keys[buckets[bucket]] != key:
        bucket = (bucket + 1) & (len(buckets) - 1)
    return int(bucket)


@compiled
def _insert(buckets: np.ndarray, keys: np.ndarray, shift: int) -> None:
    for slot in range(len(keys)):
        buckets[_probe(buckets, keys, shift, keys[slot])] = slot


@compiled
def _find(buckets: np.ndarray, keys: np.ndarray, shift: int, wanted: np.ndarray, slots: np.ndarray) -> None:
    for index in range(len(wanted)):
        slots[index] = buckets[_probe(buckets, keys, shift, wanted[index])]


class HashTable:
    """Maps each of `keys` to its index. At most half full, so that probes are short."""

    def __init__(self, keys: np.ndarray) -> None:
        bits = len(keys).bit_length() + 1
        self._table = (np.full(1 << bits, ABSENT, np.int32), keys, 64 - bits)
        _insert(*self._table)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The index of each key, or `ABSENT`."""
        slots = np.empty(len(keys), np.int32)
        _find(*self._table, keys, slots)
        return slots
