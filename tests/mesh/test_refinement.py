import itertools

import numpy as np
import pytest
from support import blast, history, run, snapshots, steps

UNIFORM = {"nregion": 1, "d_region": 1.0, "p_region": 1.0, "riemann": "hllc"}


def test_a_zoom_reaches_level_22_in_three_dimensions_and_keeps_a_uniform_flow(tmp_path):
    depth, centre = 19, (0.3, 0.6, 0.8)
    zoom = {
        "m_refine": [0] * depth,
        "r_refine": [2.0 ** -(2 + index) for index in range(depth)],
        "nsubcycle": [1] * depth,
    }
    zoom |= {f"{axis}_refine": [middle] * depth for axis, middle in zip("xyz", centre, strict=True)}
    cells = run(tmp_path, levelmin=3, levelmax=22, u_region=0.5, **zoom, **UNIFORM, **steps(2)).cells
    finest = cells["level"] == 22
    assert set(cells["level"]) >= set(range(4, 23))
    for axis, middle in zip("xyz", centre, strict=True):
        assert abs(cells[axis][finest] - middle).max() < 8 * 2.0**-22
    assert cells["density"] == pytest.approx(1, abs=1e-14)
    assert cells["velocity_x"] == pytest.approx(0.5, abs=1e-14)
    assert history(tmp_path)["mass"] == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("nexpand", [0, 1, 3])
def test_a_region_is_refined_with_its_buffer(tmp_path, nexpand):
    region = {"m_refine": 0, "r_refine": 0.25, "a_refine": 2.0, "x_refine": 0.5, "y_refine": 0.5, "exp_refine": 10}
    cells = run(tmp_path, levelmin=5, levelmax=6, nexpand=nexpand, **region, **UNIFORM, **steps(1)).cells
    buffer = nexpand / 32
    expected = (abs(cells["x"] - 0.5) < 0.125 + buffer) & (abs(cells["y"] - 0.5) < 0.25 + buffer)
    assert np.array_equal(cells["level"] == 6, expected)


@pytest.mark.parametrize(("nexpand", "nsubcycle"), [(1, (2, 2, 2, 2)), (0, (2, 1, 2, 1))])
def test_touching_cells_differ_by_at_most_one_level(tmp_path, nexpand, nsubcycle):
    run(tmp_path, **blast(2, levelmin=3, levelmax=7, nexpand=[nexpand] * 4, nsubcycle=nsubcycle), nstepmax=6, foutput=1)
    for snapshot in snapshots(tmp_path):
        cells, levels = snapshot.cells, np.zeros((128, 128), int)
        for x, y, dx, level in zip(*(cells[name] * 128 for name in ("x", "y", "dx")), cells["level"], strict=True):
            levels[round(x - dx / 2) : round(x + dx / 2), round(y - dx / 2) : round(y + dx / 2)] += level
        assert 3 <= levels.min() < levels.max() == 7
        for step in itertools.product((-1, 0, 1), repeat=2):
            assert abs(levels - np.roll(levels, step, (0, 1))).max() <= 1


def test_levels_go_when_nothing_asks_for_them(tmp_path):
    run(tmp_path, **blast(1, levelmin=4, levelmax=7, p_region=(1.0, 1.3), err_grad_p=0.1), tout=2.0)
    assert [snapshot.cells["level"].max() for snapshot in snapshots(tmp_path)] == [7, 4]
