import itertools
from typing import NamedTuple

import numpy as np
import pytest

from pyramses.compute.arrays import Buffer, aligned
from pyramses.compute.launcher import Kernel, Stage, kernel
from pyramses.compute.values import iterate, vabs, vmax, vmin, vsqrt, where


class Numbers(NamedTuple):
    scale: float
    rounds: int


def formula(a, b, numbers):
    def newton_step(root):
        better = 0.5 * (root + vabs(a) / root)
        return better, vabs(better - root) > 1e-3

    root = iterate(newton_step, 1.0 + vabs(b), numbers.rounds)
    return where((a > b) | (b <= -0.5), vsqrt(vabs(a)) / numbers.scale, 2.0 - vmin(a, b, 0.1) * vmax(-a, b)) + root


def formula_pass(at, source, result, numbers):
    result[at.item, 0] = formula(*source.read(at.item, 2), numbers)


@pytest.mark.parametrize(("ndim", "split"), [(1, False), (2, False), (3, False), (3, True)])
def test_a_formula_gives_the_same_bits_compiled_and_on_arrays(ndim, split):
    source, result = np.random.default_rng(0).normal(size=(50, 2, 2**ndim)), np.zeros((50, 1, 2**ndim))
    numbers = Numbers(3.0, 4)
    Kernel(ndim, [Stage(formula_pass, split=split)], "formula")(
        range(10, 50), source=source, result=result, numbers=numbers
    )
    assert np.array_equal(result[10:, 0], formula(source[10:, 0], source[10:, 1], numbers))
    assert not result[:10].any()


def shift_pass(at, cube, result):
    for row, step in enumerate(itertools.product((-1, 0, 1), repeat=3)):
        result[0, row] = cube.shifted(lambda offset: 13 + offset[0] + 3 * offset[1] + 9 * offset[2], 0, step)


@pytest.mark.parametrize("split", [False, True])
def test_shifted_loads_reach_all_26_neighbours(split):
    dense = np.arange(216.0).reshape(6, 6, 6)  # z, y, x
    cube = np.ascontiguousarray(dense.reshape(3, 2, 3, 2, 3, 2).transpose(0, 2, 4, 1, 3, 5)).reshape(27, 1, 8)
    result = np.zeros((1, 27, 8))
    Kernel(3, [Stage(shift_pass, split=split)], "shift")(range(1), cube=cube, result=result)
    for row, (x, y, z) in enumerate(itertools.product((-1, 0, 1), repeat=3)):
        assert np.array_equal(result[0, row], dense[2 + z : 4 + z, 2 + y : 4 + y, 2 + x : 4 + x].ravel())


def stash_pass(at, values, scratch):
    scratch[at.slot] = values[at.item]


def fetch_pass(at, scratch, result):
    result[at.item] = scratch[1 - at.slot]


def test_each_tile_runs_all_stages_before_the_next_tile():
    swap = Kernel(1, [Stage(stash_pass, span=0), Stage(fetch_pass, span=1)], "swap")
    result, spans = np.zeros(4, np.int32), np.array([[[0, 2], [0, 2]], [[2, 4], [2, 3]]])
    swap.on_tiles(spans, values=np.array([1, 2, 3, -4], np.int32), scratch=np.zeros(2, np.int64), result=result)
    assert result.tolist() == [2, 1, -4, 0]


def branching_pass(at, field):
    if field[at.item, 0] > 0:
        field[at.item, 0] = 0.0


def test_branching_on_data_is_refused():
    with pytest.raises(TypeError, match="use where"):
        kernel(1, branching_pass)(range(1), field=np.zeros((1, 1, 2)))


def test_buffers_are_aligned_and_reused():
    assert all(aligned(count, 5, 8).ctypes.data % 64 == 0 for count in range(1, 20))
    buffer = Buffer(5, 8)
    buffer.rows(100)
    grown = buffer.rows(101)
    assert np.shares_memory(buffer.rows(120), grown)
    assert not np.shares_memory(buffer.rows(10), grown)
