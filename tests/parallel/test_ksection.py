import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pyramses.parallel.communicator import Communicator
from pyramses.parallel.ksection import by_volume, by_weight, prime_factors

ranks, dimensions, seeds = st.integers(1, 60), st.integers(1, 3), st.integers(0, 2**32)


def assert_tiles_the_box(tree, count, extent, points):
    assert len(tree.boxes) == count
    assert (np.diff(tree.boxes) >= 0).all()
    assert sum(math.prod(sides) for sides in np.diff(tree.boxes)[..., 0].tolist()) == extent ** points.shape[1]
    holds = ((tree.boxes[:, None, :, 0] <= points) & (points < tree.boxes[:, None, :, 1])).all(axis=2)
    assert (holds.sum(axis=0) == 1).all()
    assert np.array_equal(holds.argmax(axis=0), tree.owners(points))


@given(st.integers(1, 10**6))
def test_prime_factors_come_largest_first(count):
    factors = prime_factors(count)
    assert math.prod(factors) == count
    assert factors == sorted(factors, reverse=True)
    assert all(factor % divisor for factor in factors for divisor in range(2, math.isqrt(factor) + 1))


@given(ranks, dimensions, st.integers(0, 21), seeds)
def test_equal_volumes_tile_the_box(count, ndim, bits, seed):
    tree = by_volume(count, ndim, 1 << bits)
    assert_tiles_the_box(tree, count, 1 << bits, np.random.default_rng(seed).integers(0, 1 << bits, (200, ndim)))
    if bits > 15:
        volumes = np.diff(tree.boxes)[..., 0].astype(float).prod(axis=1)
        assert volumes.max() / volumes.min() < 1.01


@given(ranks, dimensions, st.integers(0, 21), st.integers(0, 50), seeds)
def test_any_weights_tile_the_box(count, ndim, bits, size, seed):
    random = np.random.default_rng(seed)
    points = random.integers(0, 1 << bits, (size, ndim))
    tree = by_weight(Communicator(), count, 1 << bits, points, random.integers(0, 1000, size))
    assert_tiles_the_box(tree, count, 1 << bits, np.vstack([points, random.integers(0, 1 << bits, (100, ndim))]))


@given(ranks, dimensions, seeds)
def test_a_tight_clump_is_shared_evenly(count, ndim, seed):
    random, extent = np.random.default_rng(seed), 1 << 29
    points = (random.uniform(0.1, 0.9, ndim) * extent + random.normal(0, 1e6, (20_000, ndim))).astype(np.int64)
    weights = random.integers(1, 4, len(points))
    loads = np.bincount(by_weight(Communicator(), count, extent, points, weights).owners(points), weights, count)
    assert abs(loads - loads.mean()).max() <= 6


def test_the_longest_axis_is_cut():
    assert np.diff(by_volume(12, 3, 96).boxes)[..., 0].tolist() == [[48, 48, 32]] * 12
