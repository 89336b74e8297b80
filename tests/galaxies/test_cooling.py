"""The rates are the published ones, and their integral does not depend on the step."""

import numpy as np
import pytest
from galaxy import BOLTZMANN, KELVIN, MEGAYEAR, TIME, kelvin_of, uniform_gas
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import run, steps

import pyramses
from pyramses.modules.cooling.background import Background
from pyramses.modules.cooling.parameters import CoolingParameters
from pyramses.modules.cooling.rates import HELIUM, equilibrium, metal_loss

DARK = Background.of(CoolingParameters(), 0.0)


class Steps(pyramses.Module):
    def __init__(self, dt):
        self.dt = dt

    def time_step(self, cells):
        return self.dt


def cooled(folder, density, kelvin, megayears, count=1, **keys):
    """T/μ of a uniform gas, in a box so large that it allows any step."""
    gas = uniform_gas(1, 1, density, kelvin, boxlen=1e9, cooling=True, **steps(count), **keys)
    return kelvin_of(run(folder, plugins=[Steps(megayears * MEGAYEAR / TIME / count)], **gas))[0]


def test_the_curve_has_the_peaks_and_the_tail_of_katz_et_al():
    """The lines of H I and of He II make a peak each. Warm gas has only the first, hot gas only free-free light."""
    temperature = np.geomspace(1e4, 1e8, 401)
    gas = equilibrium(temperature, np.ones(1), DARK, is_scaled=False)
    peaks = np.flatnonzero((gas.loss[1:-1] > gas.loss[2:]) & (gas.loss[1:-1] > gas.loss[:-2])) + 1
    assert temperature[peaks] == pytest.approx([1.8e4, 9e4], rel=0.12)
    ionisation, recombination = 5.85e-9 * np.exp(-15.78091) / 1.31623, 8.4e-13 * 10**-0.2 / (1 + 0.01**0.7)
    ionised = ionisation / (ionisation + recombination)
    assert gas.loss[0] == pytest.approx(
        7.5e-19 * np.exp(-11.8348) / 1.31623 * ionised * (1 - ionised), rel=0.005, abs=0
    )
    free_free = 1.42e-27 * 1.14 * 1e4 * (1 + 2 * HELIUM) * (1 + 4 * HELIUM)
    assert (gas.loss[-1] / free_free, gas.mean_mass[-1]) == pytest.approx((1.02, 0.588), rel=0.01)  # with recombination


def test_thin_photoionised_gas_has_the_neutral_fraction_of_its_balance():
    light = Background((1e-12, 0.0, 0.0), (1e-23, 0.0, 0.0), 0.0)
    hydrogen = np.geomspace(1e-6, 1e6, 13)
    gas = equilibrium(np.array([3e3]), hydrogen, light, is_scaled=False)
    recombination = 8.4e-11 / 3e3**0.5 * 3**-0.2 / (1 + 3e-3**0.7)
    ionised = [brentq(lambda x, n=n: recombination * n * x * x - 1e-12 * (1 - x), 0, 1, xtol=1e-15) for n in hydrogen]
    assert gas.electrons == pytest.approx(ionised, rel=1e-5)
    assert gas.gain * hydrogen == pytest.approx(1e-23 * (1 - np.array(ionised)), rel=1e-3, abs=0)


def test_the_backgrounds_follow_the_redshift():
    def ionisation(redshift, **keys):
        return Background.of(CoolingParameters(**keys), redshift).ionisation[0]

    assert ionisation(2.5, j21=1.0) == pytest.approx(4 * np.pi * 1e-21 * 6.3e-18 / 6.626e-27 / 4, rel=0.06, abs=0)
    assert ionisation(0.0, j21=27.0) == pytest.approx(ionisation(7.0, j21=2.0), rel=1e-12, abs=0)
    assert 5e-13 < ionisation(2.5, haardt_madau=True) < 3e-12 and 1e-14 < ionisation(0.0, haardt_madau=True) < 1e-13
    assert ionisation(9.0, haardt_madau=True) == ionisation(6.0, j21=1.0, z_reion=5.0) == 0


@pytest.mark.parametrize(
    ("density", "kelvin", "megayears", "solar"), [(0.01, 3e6, 250, 0.0), (1.0, 1e5, 1.0, 0.0), (0.1, 1e7, 15, 1.0)]
)
def test_the_table_gives_the_integral_of_the_rates(tmp_path, density, kelvin, megayears, solar):
    real = np.geomspace(1e3, 1e8, 20000)
    gas = equilibrium(real, np.array([density]), DARK, is_scaled=True)
    loss = density * (gas.loss + solar * metal_loss(real, density, DARK)) + 5.41e-36 * gas.electrons * real
    rate = -2 / 3 * 0.76 / BOLTZMANN * MEGAYEAR * loss
    exact = solve_ivp(
        lambda _, now: np.interp(now, real / gas.mean_mass, rate), (0, megayears), [kelvin], "LSODA", rtol=1e-8
    )
    assert exact.y[0, -1] < 0.8 * kelvin
    assert cooled(tmp_path, density, kelvin, megayears, z_ave=solar) == pytest.approx(exact.y[0, -1], rel=0.005)


@pytest.mark.parametrize("keys", [{"z_ave": 1.0}, {"j21": 1.0}], ids=str)
@pytest.mark.parametrize("kelvin", [300.0, 3e6])
def test_one_long_step_gives_what_many_short_ones_do(tmp_path, keys, kelvin):
    once, often = (cooled(tmp_path / str(count), 0.03, kelvin, 300.0, count, **keys) for count in (1, 100))
    assert abs(np.log(once / kelvin)) > 0.5
    assert once == pytest.approx(often, rel=1e-9)


@pytest.mark.parametrize(
    ("density", "kelvin", "megayears", "keys", "ramses"),
    [
        (1e-5, 1e3, 3011.1, {"j21": 1.0, "a_spec": 1.5}, 23461.0),
        (1e-3, 1e5, 3041.4, {"haardt_madau": True, "z_ave": 0.3}, 21738.0),
        (2e-2, 1e5, 1071.1, {"j21": 10.0, "self_shielding": True}, 23982.0),
        (1e-1, 2e5, 0.25913, {}, 124865.0),
    ],
)
def test_ramses_finds_the_same_temperature(tmp_path, density, kelvin, megayears, keys, ramses):
    """Its answers are from commit 87c803b. The densities are in units of 1.66e-24 g/cm³."""
    assert cooled(tmp_path, 0.76 * 1.66 / 1.660539 * density, kelvin, megayears, **keys) == pytest.approx(
        ramses, rel=0.015
    )


def test_thin_gas_cools_on_the_cmb(tmp_path):
    pace = 2 / 3 * 0.76 / BOLTZMANN * 5.41e-36 * (1 + 2 * HELIUM) * 0.5882
    assert cooled(tmp_path, 1e-12, 1e8, 1 / pace / MEGAYEAR, smallr=1e-20) == pytest.approx(1e8 / np.e, rel=2e-3)


def test_the_polytrope_is_a_floor_and_t2max_a_ceiling(tmp_path):
    floor = {"t2_star": 1e5, "n_star": 0.1, "g_star": 1.5}
    assert cooled(tmp_path / "a", 10.0, 100.0, 1.0, **floor) == pytest.approx(1e6, rel=1e-6)
    assert cooled(tmp_path / "b", 10.0, 1e7, 100.0, **floor) == pytest.approx(1e6 + 6e3, abs=2e3)
    assert cooled(tmp_path / "c", 1e-6, 1e9, 1e-3, t2max=1e8) == pytest.approx(1e8, rel=1e-6)


def test_metals_come_from_their_scalar_and_marked_gas_does_not_cool(tmp_path):
    keys = {"metal": True, "delayed_cooling": True, "var_region": [0.01, *[0.0] * 99, 5e-4]}
    assert cooled(tmp_path / "a", 0.1, 1e7, 15, **keys) == pytest.approx(
        cooled(tmp_path / "b", 0.1, 1e7, 15, z_ave=0.5)
    )
    keys["var_region"][-1] = 2e-3
    assert cooled(tmp_path / "c", 0.1, 1e7, 15, **keys) == pytest.approx(1e7, rel=1e-7)


def test_cooling_takes_neither_motion_nor_field(tmp_path):
    moving = {"u_region": (1e8 / KELVIN) ** 0.5, "a_region": 300.0, "c_region": 200.0, "riemann": "llf"}
    assert cooled(tmp_path / "a", 0.01, 3e6, 250, **moving) == pytest.approx(
        cooled(tmp_path / "b", 0.01, 3e6, 250), rel=1e-9
    )
