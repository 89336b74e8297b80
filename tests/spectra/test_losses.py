"""Between shocks: adiabatic changes, and synchrotron and inverse-Compton losses."""

import numpy as np
import pytest
from lagrangian import CMB_ENERGY, GAUSS, UNITS, centres, flow, loss_rate, still_gas
from support import COSMIC_GAS, cosmic, history, run, snapshots

from pyramses.cli.main import main

WIDE = {"lp_index": 2.5, "lp_energy_min": 10.0, "lp_energy_max": 1e9}
NO_LOSSES = {"lp_magnetic_fraction": 0.0, "lp_photon_energy": 0.0}


def test_the_first_spectrum_is_the_power_law_asked_for(tmp_path):
    particles = run(tmp_path, **still_gas(**WIDE, nstepmax=0, foutput=1, lp_initial_fraction=1e-3)).particles["lp"]
    assert particles["energy"][0] == pytest.approx(np.geomspace(10, 1e9, 129), rel=1e-13)
    above = 1e-3 * (particles["energy"] / 10) ** -1.5
    assert particles["chi"] == pytest.approx(-np.diff(above) / np.diff(particles["energy"]), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("keys", "energy_density"),
    [
        ({"lp_magnetic_fraction": 0.01}, CMB_ENERGY + 0.01 * 1.5 * GAUSS**2 / (4 * np.pi)),
        ({"lp_magnetic_fraction": 0.0, "lp_redshift": 3.0}, CMB_ENERGY * 4**4),
        ({"lp_magnetic_fraction": 0.0, "lp_photon_temperature": 27.255}, CMB_ENERGY * 1e4),
        ({"lp_magnetic_fraction": 0.0, "lp_photon_temperature": 1e4, "lp_photon_energy": 1e-9}, 1e-9),
    ],
)
def test_cooling_cuts_the_spectrum_off_as_kardashev_found(tmp_path, keys, energy_density):
    snapshot = run(tmp_path, **still_gas(**WIDE, **keys, tout=1.0))
    particles, cutoff = snapshot.particles["lp"], 1 / (loss_rate(energy_density) * snapshot.time)
    assert cutoff < 2e8
    assert 1 / particles["energy"][0, -1] == pytest.approx(1 / cutoff + 1e-9, rel=2e-3)
    energy = centres(particles)[0]
    kept = energy < 0.9 * cutoff
    expected = 1e-6 * 1.5 * 10**1.5 * energy[kept] ** -2.5 * (1 - energy[kept] / cutoff) ** 0.5
    assert particles["chi"][0, kept] == pytest.approx(expected, rel=0.01, abs=0)


def test_a_spectrum_that_has_cooled_to_one_energy_stays_finite(tmp_path):
    particles = run(tmp_path, **still_gas(**WIDE, lp_photon_energy=1e3, tout=1.0)).particles["lp"]
    assert (np.diff(particles["energy"]) == 0).any() and (np.diff(particles["energy"]) >= 0).all()
    assert np.isfinite(particles["chi"]).all() and (particles["chi"] > 0).all()


def test_energies_go_as_the_cube_root_of_the_density(tmp_path):
    run(tmp_path, **flow("squeezed", 4, static_gas=True, tout=3.1), **UNITS, **NO_LOSSES, lp_count=50, lp_shocks=False)
    first, last = (one.particles["lp"] for one in snapshots(tmp_path))
    ratio = last["density"] / first["density"]
    assert ratio.min() < 0.5 < 2 < ratio.max()
    assert last["energy"] == pytest.approx(first["energy"] * np.cbrt(ratio)[:, None], rel=1e-13)


@pytest.fixture(scope="module")
def every_step(tmp_path_factory):
    folder = tmp_path_factory.mktemp("squeezed")
    keys = {"static_gas": True, "nstepmax": 40, "foutput": 1, "lp_count": 5, "lp_shocks": False}
    run(folder, **flow("squeezed", 4), **UNITS, **WIDE, **keys, lp_magnetic_fraction=1.0)
    return snapshots(folder)


def test_the_number_of_electrons_is_conserved(every_step):
    for snapshot in every_step[::8]:
        particles = snapshot.particles["lp"]
        assert (particles["chi"] * np.diff(particles["energy"])).sum(axis=1) == pytest.approx(1e-6, rel=1e-14, abs=0)


def test_the_composed_map_equals_updating_every_edge_at_every_step(every_step):
    states = [{name: one.particles["lp"][name][:, None] for name in ("density", "loss_rate")} for one in every_step]
    energy = every_step[0].particles["lp"]["energy"]
    for old, new, dt in zip(states, states[1:], np.diff([one.time for one in every_step]), strict=False):
        gain = np.cbrt(new["density"] / old["density"])
        energy = gain * energy / (1 + 0.5 * dt * (old["loss_rate"] + gain * new["loss_rate"]) * energy)
    assert energy[:, -1].max() < 1e-2 * 1e9
    assert every_step[-1].particles["lp"]["energy"] == pytest.approx(energy, rel=1e-13)


def test_compression_and_cooling_together_follow_their_equation(tmp_path):
    from scipy.integrate import solve_ivp

    keys = {"static_gas": True, "tout": 0.4, "lp_count": 1, "lp_shocks": False, "lp_photon_energy": 0.0}
    snapshot = run(tmp_path, **flow("squeezed", 7), **UNITS, **WIDE, **keys, lp_magnetic_fraction=1.0)

    def change(_, state):
        energy, phase = state[1:], 2 * np.pi * state[0]
        cooling = loss_rate(1.5 * (1 + 0.9 * np.cos(phase)) * GAUSS**2 / (4 * np.pi))
        return [2 + np.sin(phase), *(-2 * np.pi * np.cos(phase) / 3 * one - cooling * one**2 for one in energy)]

    exact = solve_ivp(change, (0, snapshot.time), [0.5, 10, 1e5, 1e9], rtol=1e-9).y[1:, -1]
    assert snapshot.particles["lp"]["energy"][0, ::64] == pytest.approx(exact, rel=1e-3)


@pytest.mark.long
def test_in_a_universe_electrons_redshift_and_cool_on_the_cmb(tmp_path):
    assert main(["ics", str(tmp_path / "ics"), "--level", "3", "--box", "10000", "--redshift", "9"]) == 0
    keys = cosmic(tmp_path / "ics", 3, **COSMIC_GAS, aout=0.2, lp_count=3, lp_magnetic_fraction=0.0)
    last = run(tmp_path, **keys, lp_energy_min=1.0, lp_energy_max=1e6)
    universe, first = last.cosmology, snapshots(tmp_path)[0]
    aexp = np.geomspace(first.aexp, last.aexp, 1000)
    hubble = universe["h0"] / 3.0857e19 * np.sqrt(universe["omega_m"] / aexp**3 + universe["omega_l"])
    cooling = loss_rate(CMB_ENERGY / aexp**4) / UNITS["units_time"]
    loss = np.trapezoid(cooling * first.aexp / aexp / hubble, np.log(aexp))
    before = first.particles["lp"]["energy"]
    assert len(history(tmp_path)) > 5 and loss > 0.01
    assert last.particles["lp"]["energy"] == pytest.approx(
        first.aexp / last.aexp * before / (1 + loss * before), rel=0.02
    )
