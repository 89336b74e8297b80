"""One group of particles on one rank: a structure of arrays with declared fields.

No result depends on the order of the rows. They are sorted now and then, for the cache's sake.
"""

from collections.abc import Mapping

import numpy as np

from pyramses.compute.chunks import ChunkedTable, Chunks, Row
from pyramses.compute.launcher import kernel
from pyramses.compute.values import Value, each_below, total, truncated, vmin
from pyramses.compute.views import Place, Table
from pyramses.mesh.morton import DEEPEST_LEVEL, spread

CHUNK_BITS = 14
ROW = np.int32  # so a rank holds up to 2^31 particles of a group
BELOW_ONE = 1.0 - 2.0**-53


def unit_position(at: Place, row: Row, per_length: Value) -> list[Value]:
    """In [0, 1). Scaled by a power of two it is exact, so all levels and ranks agree on where a particle is."""
    return [vmin(row[axis] * per_length, BELOW_ONE) for axis in range(at.ndim)]


def _take_pass(at: Place, chunks: Chunks, rows: Table, words: Table, first: Value, count: Value) -> None:
    row = chunks.row(rows[at.item])
    with each_below(count) as column:
        words[at.item, column] = row.word(first + column)


def _put_pass(at: Place, chunks: Chunks, rows: Table, words: Table, first: Value, count: Value) -> None:
    row = chunks.row(rows[at.item])
    with each_below(count) as column:
        row.set_word(first + column, words[at.item, column])


def _key_pass(at: Place, chunks: Chunks, per_length: Value, keys: Table) -> None:
    across = 2.0 ** (DEEPEST_LEVEL[at.ndim] - 1)
    cell = [truncated(along * across) for along in unit_position(at, chunks.row(at.item), per_length)]
    keys[at.item] = total([spread(along, at.ndim) << axis for axis, along in enumerate(cell)])


class ParticleStore:
    """Every group has a position and an `identity`, in its first columns; `fields` gives the others' types.

    Particles travel as `int64[particle, column]`: each field's bits.
    """

    def __init__(
        self, name: str, ndim: int, boxlen: float, fields: Mapping[str, type], chunk_bits: int = CHUNK_BITS
    ) -> None:
        self.name, self.ndim, self.boxlen = name, ndim, boxlen
        self.fields: dict[str, type] = {f"position_{axis}": np.float64 for axis in "xyz"[:ndim]}
        self.fields |= {"identity": np.int64, **fields}
        self._table = ChunkedTable(len(self.fields), chunk_bits)
        self._end, self._holes = 0, np.zeros(0, ROW)

    def __len__(self) -> int:
        return self._end - len(self._holes)

    @property
    def chunks(self) -> Chunks:
        return self._table.view

    def rows(self) -> np.ndarray:
        """Those that hold a particle."""
        every = np.arange(self._end, dtype=ROW)
        return np.delete(every, self._holes) if len(self._holes) else every

    def packed(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Particles from their fields; a field left out is zero."""
        words = np.zeros((len(values["identity"]), len(self.fields)), np.int64)
        for column, (name, kind) in enumerate(self.fields.items()):
            words[:, column].view(kind)[:] = values.get(name, 0)
        return words

    def positions(self, words: np.ndarray) -> np.ndarray:
        """`[particle, axis]` of packed particles."""
        return words.view(np.float64)[:, : self.ndim]

    def take(self, rows: np.ndarray, first: int = 0, count: int | None = None) -> np.ndarray:
        """Pack some particles, or `count` of their columns."""
        words = np.empty((len(rows), count or len(self.fields)), np.int64)
        kernel(1, _take_pass)(
            range(len(rows)), chunks=self.chunks, rows=rows, words=words, first=first, count=words.shape[1]
        )
        return words

    def values(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self.take(rows, list(self.fields).index(name), 1)[:, 0].view(self.fields[name])

    def _put(self, rows: np.ndarray, words: np.ndarray, first: int = 0) -> None:
        kernel(1, _put_pass)(
            range(len(rows)), chunks=self.chunks, rows=rows, words=words, first=first, count=words.shape[1]
        )

    def add(self, words: np.ndarray) -> np.ndarray:
        """Store particles, in holes first. Returns their rows."""
        filled, self._holes = self._holes[: len(words)], self._holes[len(words) :]
        start, self._end = self._end, self._end + len(words) - len(filled)
        if self._end > np.iinfo(ROW).max:
            raise MemoryError(f"A rank cannot hold {self._end} particles.")
        self._table.hold(self._end)
        rows = np.concatenate([filled, np.arange(start, self._end, dtype=ROW)])
        self._put(rows, words)
        return rows

    def remove(self, rows: np.ndarray) -> None:
        """Leave holes. The other particles keep their rows until `compact` or `sort`."""
        self._holes = np.concatenate([self._holes, rows])

    def compact(self) -> None:
        """Fill the holes from the tail."""
        if not len(self._holes):
            return
        count = len(self)
        tail = np.delete(np.arange(count, self._end, dtype=ROW), self._holes[self._holes >= count] - count)
        self._put(self._holes[self._holes < count], self.take(tail))
        self._end, self._holes = count, self._holes[:0]
        self._table.hold(count)

    def sort(self) -> None:
        """Put the rows in Morton order, and so in the order of the cells on every level."""
        self.compact()
        keys = np.empty(self._end, np.int64)
        kernel(self.ndim, _key_pass)(range(self._end), chunks=self.chunks, per_length=1.0 / self.boxlen, keys=keys)
        order, rows = np.argsort(keys).astype(ROW), self.rows()
        for column in range(len(self.fields)):  # one at a time, to bound the memory
            self._put(rows, self.take(order, column, 1), column)
