"""The solvers for faces and edges, on plain numbers."""

import numpy as np
import pytest

from pyramses.hydro.gas import Gas
from pyramses.mhd.emf import EDGE_SOLVERS
from pyramses.mhd.riemann import HEAT, Plasma, flux_of
from pyramses.mhd.sweep import FACE_SOLVERS

GAS = Gas(5 / 3, 1e-10, 1e-10)


def states(seed, normal=None, count=200):
    chance = np.random.default_rng(seed)
    density, pressure, dye = chance.uniform(0.3, 3.0, (3, count))
    velocity, field = chance.normal(0.0, 0.8, (2, 3, count))
    return Plasma(density, pressure, list(velocity), [field[0] if normal is None else normal, *field[1:]], [dye])


def mirrored(side):
    flip = lambda vector: [-vector[0], *vector[1:]]  # noqa: E731
    return side._replace(velocity=flip(side.velocity), field=flip(side.field))


def flux(name, left, right):
    return np.array(np.broadcast_arrays(*FACE_SOLVERS[name](left, right, GAS)))


@pytest.mark.parametrize("name", FACE_SOLVERS)
def test_equal_states_give_their_own_flux(name):
    assert flux(name, states(1), states(1)) == pytest.approx(np.array(flux_of(states(1), GAS)), abs=1e-12)


@pytest.mark.parametrize("name", FACE_SOLVERS)
def test_a_mirror_image_gives_the_mirrored_flux(name):
    left = states(1)
    right = states(2, normal=left.field[0])
    signs = np.array([-1, 1, -1, -1, -1, -1, -1, -1, -1])[:, None]
    assert flux(name, mirrored(right), mirrored(left)) == pytest.approx(signs * flux(name, left, right), abs=1e-9)


@pytest.mark.parametrize("name", ["hll", "hlld", "roe"])
def test_supersonic_flow_takes_the_upwind_flux(name):
    """For Roe's solver this holds only if its waves add up to the jump in flux."""
    left = states(1)._replace(velocity=[np.full(200, 30.0), *states(1).velocity[1:]])
    right = left._replace(
        pressure=1.1 * left.pressure, field=[left.field[0], left.field[1] + 0.05, left.field[2] - 0.03]
    )
    right = right._replace(velocity=[speed + 0.02 for speed in left.velocity])
    assert flux(name, left, right)[:HEAT] == pytest.approx(np.array(flux_of(left, GAS))[:HEAT], rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("name", ["hlld", "roe"])
def test_a_standing_contact_or_alfven_wave_is_kept(name):
    one = np.ones(1)
    still = Plasma(one, one, [0 * one, 0.2 * one, 0 * one], [0.8 * one, 0.5 * one, 0.1 * one])
    flowing = Plasma(one, one, [0.8 * one, 0.6 * one, 0 * one], [0.8 * one, 0.6 * one, 0 * one])
    turned = flowing._replace(velocity=[0.8 * one, 0.36 * one, 0.48 * one], field=[0.8 * one, 0.36 * one, 0.48 * one])
    for left, right in ((still, still._replace(density=3 * one)), (flowing, turned)):
        assert flux(name, left, right)[:HEAT] == pytest.approx(np.array(flux_of(left, GAS))[:HEAT], abs=1e-12)


@pytest.mark.parametrize("name", EDGE_SOLVERS)
def test_equal_states_round_an_edge_give_their_own_force(name):
    one = states(3)
    expected = one.velocity[0] * one.field[1] - one.velocity[1] * one.field[0]
    assert EDGE_SOLVERS[name]([[one, one], [one, one]], GAS) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", ["llf", "hll"])
def test_an_edge_in_a_plane_flow_has_the_faces_flux(name):
    left = states(1)
    right = states(2, normal=left.field[0])
    assert EDGE_SOLVERS[name]([[left, left], [right, right]], GAS) == pytest.approx(
        flux(name, left, right)[5], abs=1e-12
    )
