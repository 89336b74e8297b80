"""Morton keys and the hash table."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyramses.mesh.hashtable import ABSENT, HashTable
from pyramses.mesh.morton import DEEPEST_LEVEL, decode, encode


@st.composite
def coordinates(draw):
    ndim = draw(st.integers(1, 3))
    along = st.integers(0, 2 ** (DEEPEST_LEVEL[ndim] - 1) - 1)
    return np.array(draw(st.lists(st.tuples(*[along] * ndim), min_size=1)), np.int32)


@given(coordinates())
def test_keys_interleave_bits_and_decode(coords):
    ndim = coords.shape[1]
    by_hand = [
        sum((c >> bit & 1) << ndim * bit + axis for axis, c in enumerate(row) for bit in range(31))
        for row in coords.tolist()
    ]
    assert encode(coords).tolist() == by_hand
    assert np.array_equal(decode(encode(coords), ndim), coords)


@given(coordinates())
def test_a_key_starts_with_its_parents(coords):
    assert np.array_equal(encode(coords) >> coords.shape[1], encode(coords >> 1))


keys = st.integers(0, 2**63 - 1) | st.integers(0, 64)


@given(st.lists(keys, unique=True), st.lists(keys))
def test_the_table_agrees_with_a_dict(stored, others):
    slots = {key: slot for slot, key in enumerate(stored)}
    found = HashTable(np.array(stored, np.int64)).find(np.array(stored + others, np.int64))
    assert found.tolist() == [slots.get(key, ABSENT) for key in stored + others]


@given(st.integers(0, 45))
def test_keys_at_any_stride_are_all_found(shift):
    stored = np.arange(100_000) << shift + 1
    table = HashTable(stored)
    assert np.array_equal(table.find(stored), np.arange(len(stored)))
    assert (table.find(stored + 1) == ABSENT).all()
