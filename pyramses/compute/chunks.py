"""Tables of 8-byte words that grow by chunks, so that growing copies nothing.

A word is a float or an integer, as its column says.
"""

from typing import Any, NamedTuple

import numpy as np

from pyramses.compute.values import FLOAT, INTEGER, Index, Real, Value, lowered

_WORDS_IN_A_POOL_CHUNK = 1 << 20
_SKEW = 8  # words; columns a power of two apart would all fall into one set of the cache


class Row:
    """One row of a chunked table, in a pass."""

    def __init__(self, address: Value, stride: Index) -> None:
        self._address, self._stride, self._builder = address, stride, address.builder

    def _pointer(self, column: Index, kind: Any) -> Any:
        return self._builder.inttoptr((self._address + (self._stride * column << 3)).node, kind.as_pointer())

    def __getitem__(self, column: Index) -> Value:
        return Value(self._builder, self._builder.load(self._pointer(column, FLOAT)))

    def __setitem__(self, column: Index, value: Real) -> None:
        self._builder.store(lowered(self._builder, value, FLOAT, 1), self._pointer(column, FLOAT))

    def word(self, column: Index) -> Value:
        return Value(self._builder, self._builder.load(self._pointer(column, INTEGER)))

    def set_word(self, column: Index, value: Value) -> None:
        self._builder.store(value.node, self._pointer(column, INTEGER))


class Chunks(NamedTuple):
    """What a kernel is given of a `ChunkedTable`."""

    addresses: Any
    bits: Any

    def row(self, number: Value) -> Row:
        size = 1 << self.bits
        return Row(self.addresses[number >> self.bits] + ((number & size - 1) << 3), size + _SKEW)


class ChunkedTable:
    """A chunk has 2^bits rows, and within it each column is contiguous."""

    def __init__(self, columns: int, bits: int) -> None:
        self._shape, self._bits = (columns, (1 << bits) + _SKEW), bits
        self._chunks: list[np.ndarray] = []
        self.view = Chunks(np.zeros(0, np.int64), bits)

    def hold(self, rows: int) -> None:
        """Have room for `rows` rows, and at most a chunk to spare."""
        needed = -(-rows >> self._bits)
        if not needed <= len(self._chunks) <= needed + 1:
            del self._chunks[needed:]
            self._chunks += [np.empty(self._shape, np.int64) for _ in range(needed - len(self._chunks))]
            self.view = Chunks(np.array([chunk.ctypes.data for chunk in self._chunks], np.int64), self._bits)


class BlockPool:
    """Runs of `length` words that never move, known by their addresses."""

    def __init__(self, length: int) -> None:
        self._shape = (max(_WORDS_IN_A_POOL_CHUNK // length, 1), length)
        self._chunks: list[np.ndarray] = []
        self._free = np.zeros(0, np.int64)

    def claim(self, count: int) -> np.ndarray:
        """Blocks with arbitrary contents."""
        blocks, length = self._shape
        chunks = [np.empty(self._shape, np.int64) for _ in range(-((len(self._free) - count) // blocks))]
        if chunks:
            self._chunks += chunks
            self._free = np.concatenate(
                [self._free, *(one.ctypes.data + 8 * length * np.arange(blocks) for one in chunks)]
            )
        claimed, self._free = self._free[:count], self._free[count:]
        return claimed

    def release(self, addresses: np.ndarray) -> None:
        if len(addresses):
            self._free = np.concatenate([addresses, self._free])
