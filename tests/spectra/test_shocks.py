"""Shocks are found once and measured, and accelerate as theory says."""

import numpy as np
import pytest
from lagrangian import CHARGE, ELECTRON, GAUSS, LIGHT, PARSEC, UNITS, centres, flow, slopes
from support import ROOT, run, snapshots, vectors, walls

import pyramses
from pyramses.modules.spectra.acceleration import energy_index
from pyramses.modules.spectra.shocks import measured
from pyramses.modules.spectra.state import State

NORMAL = np.array([np.cos(0.5), np.sin(0.5)])
OBLIQUE = UNITS | walls(2, 2, 2, 2) | {"levelmax": 7, "err_grad_p": 0.1, "riemann": "hllc", "slope_type": 2}
PATCH = {"lp_count": 200, "lp_x_center": 0.33, "lp_y_center": 0.4, "lp_length_x": 0.15, "lp_length_y": 0.15}
LAP = 0.56  # about the time to go round the box of `standing_shocks`


def test_the_papers_shock_gives_its_slope(tmp_path):
    pyramses.Simulation.from_namelist(ROOT / "namelists/lp_shock.nml", overrides=[f"output_dir={tmp_path}"]).run()
    particles = snapshots(tmp_path)[-1].particles["lp"]
    assert particles["shocks_crossed"].tolist() == [1] * 100
    assert particles["energy"].shape == (100, 129) and particles["chi"].shape == (100, 128)
    assert slopes(particles) == pytest.approx(2.1379, rel=0.005)
    assert particles["compression_ratio"] == pytest.approx(3.63636, rel=0.005)
    assert particles["shock_speed"] == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("mesh", [{}, {"r_refine": (-1.0, 0.3), "x_refine": (0, 0.25), "y_refine": (0, 0.4)}], ids=str)
def test_a_moving_oblique_shock_on_a_refined_mesh_counts_once(tmp_path, mesh):
    """In the second mesh, the finest level ends among the particles."""
    snapshot = run(tmp_path, **flow("oblique_shock", 5, **OBLIQUE, **mesh), **PATCH, tout=0.17)
    particles = snapshot.particles["lp"]
    assert {5, 6} <= set(snapshot.cells["level"]) and 7 in snapshots(tmp_path)[0].cells["level"]
    assert particles["shocks_crossed"].tolist() == [1] * 200
    assert slopes(particles) == pytest.approx(2.5, rel=0.02)
    assert particles["shock_speed"] == pytest.approx(3.0, rel=0.02)
    assert (NORMAL @ vectors(particles, "shock_normal")).min() > np.cos(np.radians(3))


@pytest.mark.parametrize("wave", ["oblique_contact", "oblique_rarefactions"])
def test_a_contact_or_a_rarefaction_triggers_nothing(tmp_path, wave):
    strip = PATCH | {"lp_count": 1000, "lp_x_center": 0.22, "lp_y_center": 0.3, "lp_length_x": 0.25}
    run(tmp_path, **flow(wave, 5, **OBLIQUE, err_grad_d=0.1), **strip, tout=0.1)
    first, last = (one.particles["lp"] for one in snapshots(tmp_path))
    assert last["density"].max() > 2 * last["density"].min()
    assert len(last["identity"]) == 1000 and not last["shocks_crossed"].any()
    assert np.array_equal(first["number"], last["number"])


def test_cold_gas_that_converges_smoothly_is_in_no_shock(tmp_path):
    particles = run(tmp_path, **flow("cold_infall", 5, nstepmax=0, foutput=1), **UNITS, lp_per_cell=1).particles["lp"]
    assert not particles["shock_stage"].any()


@pytest.mark.long
def test_a_current_sheet_that_the_mesh_heats_is_no_shock(tmp_path):
    sheet = {"nregion": 2, "x_center": (0.1, 0.6), "length_x": (0.2, 0.8), "b_region": (1.0, -1.0), "riemann": "hlld"}
    sheet |= {"d_region": (1.0, 1.0), "u_region": (1.0, 1.0), "p_region": (0.01, 0.01), "levelmin": 8, "levelmax": 8}
    particles = run(tmp_path, **sheet, **UNITS, **walls(2, 2), lp_count=500, tout=0.4).particles["lp"]
    assert particles["pressure"].max() > 0.1 and not particles["shocks_crossed"].any()


def test_the_jump_conditions_give_an_oblique_magnetised_shock_back():
    """A fast shock with r = 2.5, built in its own frame, then seen turned and from a moving one."""
    ratio, speed, normal_field, ahead = 2.5, 6.0, 1.5, 1.5
    behind = ahead * ratio * (speed**2 - normal_field**2) / (speed**2 - ratio * normal_field**2)
    sliding, gain = normal_field * (behind - ahead) / speed, speed**2 * (1 - 1 / ratio) + (ahead**2 - behind**2) / 2
    fluxes = [
        speed**3 / 2 + speed * ahead**2,
        speed * (speed**2 / ratio**2 + sliding**2) / 2 + behind * (speed / ratio * behind - normal_field * sliding),
    ]
    pressure = (fluxes[1] - fluxes[0] + 2.5 * gain * speed / ratio) / (2.5 * speed * (1 - 1 / ratio))
    turn, drift = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0], np.array([1.0, -7.0, 2.0])
    states = [
        State(density, heat, turn @ [along, across, 0] + drift, turn @ [normal_field, field, 0])
        for density, heat, along, across, field in (
            (1.0, pressure, speed, 0.0, ahead),
            (ratio, pressure + gain, speed / ratio, sliding, behind),
        )
    ]
    shock = measured(*states, 5 / 3, 3)
    assert pressure > 0 and sliding > 0.5
    assert [shock.ratio, shock.speed, *shock.normal] == pytest.approx([ratio, speed, *-turn[:, 0]], rel=1e-12)


def test_the_index_has_both_known_limits():
    assert energy_index(4.0, 0.0) == 2.0
    assert energy_index(3.0, 1.0) == pytest.approx(20 / 9)


def laps(folder, count, **keys):
    """One particle before the standing shock, and after each time round."""
    times = [0.2 + LAP * lap for lap in range(count)]
    keys = {"lp_count": 1, "lp_x_center": 0.1, "lp_photon_energy": 0.0, "lp_magnetic_fraction": 1e-4} | keys
    run(folder, **flow("standing_shocks", 6, static_gas=True, tout=times) | UNITS | keys)
    found = [one.particles["lp"] for one in snapshots(folder)]
    assert [one["shocks_crossed"][0] for one in found] == list(range(count + 1))
    return found


def test_repeated_shocks_flatten_the_spectrum_as_the_convolution_does(tmp_path):
    """From a narrow start, n shocks of index s give E^-s ln(E)^(n-1) (Melrose & Pope 1993)."""
    narrow = {"lp_energy_min": 100.0, "lp_energy_max": 100.2, "lp_energy_fraction": 0.0, "lp_number_fraction": 0.0}
    found = laps(tmp_path, 4, **narrow)[1:]
    for count, particles in enumerate(found, 1):
        energy, chi = centres(particles)[0, 20:100], particles["chi"][0, 20:100]
        logs = np.log(energy / particles["energy"][0, 0])
        shape = chi * energy**2.5 / logs ** (count - 1)
        assert shape == pytest.approx(shape[-1], rel=0.01)
        assert particles["number"].sum() == pytest.approx(1e-6, rel=1e-13)
    assert (np.diff([slopes(particles)[0] for particles in found]) < -0.1).all()


def test_one_pass_equals_the_integral_of_the_paper(tmp_path):
    first, last = laps(tmp_path, 1, lp_index=1.5, lp_energy_max=1e5, lp_energy_fraction=0.0)
    edges = np.geomspace(last["lowest_energy"][0], last["highest_energy"][0], 129)  # as the shock left them
    energy, chi = np.sqrt(edges[1:] * edges[:-1]), last["number"][0] / np.diff(edges)
    sources = np.geomspace(100, np.minimum(energy, 1e5), 2000)
    direct = np.trapezoid(sources**-1.5 * (energy / sources) ** -2.5, np.log(sources), axis=0)
    assert last["lowest_energy"] == pytest.approx(first["lowest_energy"], rel=0.01)
    assert (chi / direct)[4:] == pytest.approx((chi / direct)[64], rel=0.005)


@pytest.mark.parametrize(
    ("number", "energy", "met"), [(1e-6, 0.01, "both"), (1e-2, 0.01, "energy"), (0, 1.0, "number")]
)
def test_a_shock_adds_its_shares_of_number_and_energy_and_no_more(tmp_path, number, energy, met):
    seed = 1e-10
    last = laps(tmp_path, 1, lp_number_fraction=number, lp_energy_fraction=energy, lp_initial_fraction=seed)[1]
    heat = 1.5 * 11 / 5 * (PARSEC / UNITS["units_time"]) ** 2 * 1.66054e-24 / (ELECTRON * LIGHT**2)
    edges = np.geomspace(last["lowest_energy"][0], last["highest_energy"][0], 129)
    shares = {
        "number": last["number"].sum() / (seed + number),
        "energy": last["number"][0] @ np.sqrt(edges[1:] * edges[:-1]) / (energy * heat + seed * 114 * 3 ** (1 / 3)),
    }
    for name, share in shares.items():
        assert share == pytest.approx(1.0, rel=1e-5) if met in (name, "both") else share < 0.5


@pytest.mark.parametrize(("magnetic", "path"), [(1e-6, 1.0), (1.0, 1.0), (1.0, 30.0)])
def test_the_top_energy_is_limited_by_the_gyroradius_or_by_losses(tmp_path, magnetic, path):
    last = laps(tmp_path, 1, lp_magnetic_fraction=magnetic, lp_mean_free_path=path)[1]
    field, speed = np.sqrt(2 * magnetic * 1.5 * 6.6) * GAUSS, 3 * PARSEC / UNITS["units_time"]
    radius = ELECTRON * LIGHT**2 / (CHARGE * field)
    diffusion = path * radius * LIGHT / 3 * (1 / 3 + 2 / 3 / (1 + path**2))
    time = 3 / (speed - speed / 3) * (diffusion / speed + diffusion / (speed / 3))
    limits = [0.5 * PARSEC / 64 / radius, (time * 1.292e-9 * field**2) ** -0.5]
    assert np.argmin(limits) == (magnetic == 1)
    assert last["highest_energy"][0] == pytest.approx(min(limits), rel=0.01)


def test_a_fast_shock_takes_the_relativistic_index(tmp_path):
    last = laps(tmp_path, 1, units_time=PARSEC / (0.3 * LIGHT), lp_magnetic_fraction=1e-10, lp_number_fraction=1e-3)[1]
    ahead, behind = 0.9, 0.3
    assert slopes(last)[0] == pytest.approx(
        (3 * ahead - 2 * ahead * behind**2 + behind**3) / (ahead - behind) - 2, rel=1e-4
    )


def test_a_shock_too_feeble_to_accelerate_is_only_counted(tmp_path):
    first, last = laps(tmp_path, 1, lp_magnetic_fraction=0.0)
    assert np.array_equal(first["number"], last["number"])
    assert last["compression_ratio"][0] == pytest.approx(3.0)
