"""The formulas, run on plain numbers."""

import numpy as np
import pytest
from exact_solutions import riemann_problem
from hypothesis import given
from hypothesis import strategies as st

from pyramses.hydro.gas import Gas
from pyramses.hydro.riemann import RIEMANN_SOLVERS, Side
from pyramses.hydro.slopes import half_slopes

GAS = Gas(1.4, 1e-10, 1e-10)
positive, speeds = st.floats(0.1, 10), st.floats(-4, 4)
sides = st.builds(Side, positive, speeds, positive, st.lists(speeds, min_size=1, max_size=1), st.just([0.3]))
every_solver = pytest.mark.parametrize("name", RIEMANN_SOLVERS)


def flux(name, left, right):
    with np.errstate(all="ignore"):
        left, right = (Side(*map(np.float64, side[:3]), *side[3:]) for side in (left, right))
        found = RIEMANN_SOLVERS[name](left, right, GAS, 20)
    return [found.mass, found.momentum, found.energy, *found.tangential, *found.scalars]


def euler_flux(density, speed, pressure, tangential=(), scalars=()):
    mass, energy = density * speed, pressure / 0.4 + 0.5 * density * (speed**2 + sum(t * t for t in tangential))
    return [mass, mass * speed + pressure, (energy + pressure) * speed, *(mass * c for c in (*tangential, *scalars))]


@every_solver
@given(side=sides)
def test_equal_states_give_the_euler_flux(name, side):
    assert flux(name, side, side) == pytest.approx(euler_flux(*side), rel=1e-11, abs=1e-11)


@every_solver
@given(left=sides, right=sides)
def test_a_mirrored_problem_gives_the_mirrored_flux(name, left, right):
    mirrored = flux(name, right._replace(speed=-right.speed), left._replace(speed=-left.speed))
    assert np.multiply(mirrored, [-1, 1, -1, -1, -1]) == pytest.approx(flux(name, left, right), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("name", ["hllc", "acoustic", "exact"])
def test_a_contact_at_rest_lets_nothing_through(name):
    assert flux(name, Side(1, 0, 2, [1.0], [1.0]), Side(5, 0, 2, [-1.0], [0.0])) == pytest.approx(
        [0, 2, 0, 0, 0], abs=1e-15
    )


def test_the_exact_solver_is_exact_for_two_shocks():
    left, right = (1.0, 2.0, 1.0), (3.0, -0.5, 0.7)
    expected = euler_flux(*riemann_problem(left, right, 1.4, [0.0])[:, 0])
    assert flux("exact", Side(*left, [], []), Side(*right, [], [])) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("slope_type", [1, 2, 3, 7, 8])
@given(values=st.lists(st.floats(-10, 10), min_size=9, max_size=9))
def test_slopes_keep_linear_data_and_make_no_new_extremes(slope_type, values):
    grid = np.reshape(values, (3, 3))
    with np.errstate(all="ignore"):
        slopes = half_slopes(slope_type, 2, lambda step: grid[step[0] + 1, step[1] + 1])
    for face in (grid[1, 1] + sign * slope for slope in slopes for sign in (-1, 1)):
        assert grid.min() - 1e-14 <= face <= grid.max() + 1e-14
    assert half_slopes(slope_type, 2, lambda step: 3.0 * step[0] - step[1]) == pytest.approx([1.5, -0.5])
