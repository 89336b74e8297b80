"""The background and linear growth, against closed forms and a general ODE solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pyramses.cosmology.friedmann import Expansion, Friedmann

MODELS = {"flat": (0.31, 0.69), "open": (0.3, 0.0), "closed": (0.5, 0.9), "dense": (2.0, 0.0)}


def test_einstein_de_sitter():
    model = Friedmann(1.0, 0.0)
    expansion = Expansion(model, 0.01)
    assert expansion.first_time == pytest.approx(-18.0, rel=1e-13)
    for time in (-18.0, -7.3, 0.0, 1.5):
        assert expansion.aexp(time) == pytest.approx(4 / (2 - time) ** 2, rel=1e-11)
    assert (model.growth(0.3), model.growth_rate(0.3)) == pytest.approx((0.3, 1.0), rel=1e-13)


@pytest.mark.parametrize("name", MODELS)
def test_expansion_and_growth_solve_their_equations(name):
    (omega_m, omega_l), first = MODELS[name], 0.01
    model = Friedmann(omega_m, omega_l)
    expansion = Expansion(model, first)

    def hexp(a):
        return np.sqrt(omega_m * a + (1 - omega_m - omega_l) * a**2 + omega_l * a**4)

    def rates(_, state):
        a, growth, rise = state
        return a * hexp(a), rise, 1.5 * omega_m * a * growth

    start = first, model.growth(first), model.growth(first) * model.growth_rate(first) * hexp(first)
    times = np.linspace(expansion.first_time, 0, 7)
    a, growth, rise = solve_ivp(rates, times[[0, -1]], start, "DOP853", times, rtol=1e-12, atol=0).y
    assert a[-1] == pytest.approx(1, rel=1e-9)
    assert [expansion.aexp(time) for time in times] == pytest.approx(a, rel=1e-9)
    assert [model.growth(one) for one in a] == pytest.approx(growth, rel=1e-9)
    assert [model.growth_rate(one) for one in a] == pytest.approx(rise / growth / hexp(a), rel=1e-9)


def test_a_dense_universe_is_followed_almost_to_its_turning_point():
    assert 1.97 < Expansion(Friedmann(2.0, 0.0), 0.01).last_aexp < 2
    assert not Friedmann(0.1, 2.0).has_big_bang
