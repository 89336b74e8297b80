"""Sinks accrete, brake, merge and give energy back as their formulas say, and nothing is lost."""

import numpy as np
import pytest
from brute_force import friends_of_friends
from galaxy import ATOM, BOLTZMANN, KELVIN, LIGHT, SPEED, SUNS, TIME, gas_totals, kelvin_of, listed, uniform_gas
from support import history, run, snapshots, steps, vectors, write_namelist

import pyramses

SINKS = {"sink": True, "metal": True, "var_region": 0.01, "delayed_cooling": True}
HOLES = SINKS | {"smbh": True, "accretion_scheme": "bondi"}
SOUND = (5 / 3 * 1e6 / KELVIN) ** 0.5
SALPETER = 0.1 * 6.65246e-25 * LIGHT / (4 * np.pi * 6.6743e-8 * 1.67262e-24) / TIME
LIGHT_SQUARED = (LIGHT / SPEED) ** 2


def one_step(folder, mass, velocity=(0, 0, 0), turning=(0, 0, 0), **keys):
    """The first and the last output of a sink in uniform gas of 1e6 K."""
    sink = listed(folder, "sink_file", [mass, 0.01, 0.47, -0.03, *velocity, *turning])
    run(folder, **uniform_gas(3, 4, 1.0, 1e6) | sink | steps(1) | keys)
    return snapshots(folder)[0], snapshots(folder)[-1]


@pytest.mark.parametrize(
    ("keys", "factor"),
    [
        ({}, (1 + 0.75**2) ** -1.5),
        ({"bondi_use_vrel": False}, 1.0),
        ({"bondi_use_vrel": False, "acc_sink_boost": 7.0}, 7.0),
        ({"bondi_use_vrel": False, "acc_sink_boost": -1.0, "boost_threshold_density": 0.5}, 4.0),
    ],
)
def test_accretion_follows_bondis_rate(tmp_path, keys, factor):
    _, last = one_step(tmp_path, 0.05, (0.75 * SOUND, 0, 0), **HOLES, **keys)
    sink, rate = last.particles["sink"], factor * 4 * np.pi * 0.05**2 / SOUND**3
    assert sink["accretion_rate"][0] == pytest.approx(rate, rel=1e-4)
    assert (sink["mass"][0] - 0.05, sink["radiated_mass"][0]) == pytest.approx(
        np.array([0.9, 0.1]) * rate * last.time, rel=1e-4
    )
    assert sink["eddington_ratio"][0] == pytest.approx(rate * SALPETER / 0.05, rel=1e-4)


def test_over_many_steps_the_mass_grows_as_bondis_equation_has_it(tmp_path):
    """The gas that it takes is little, so its surroundings stay as they were."""
    _, last = one_step(tmp_path, 1e-5, **HOLES, acc_sink_boost=2e8, **steps(20))
    growth = 0.9 * 2e8 * 4 * np.pi * 1e-5 / SOUND**3 * last.time
    assert 0.3 < growth < 0.8
    assert last.particles["sink"]["mass"][0] == pytest.approx(1e-5 / (1 - growth), rel=2e-3)


def test_eddingtons_limit_holds_it_back(tmp_path):
    _, last = one_step(tmp_path, 1e-4, **HOLES, acc_sink_boost=1e12, eddington_limit=True, **steps(5))
    assert np.log(last.particles["sink"]["mass"][0] / 1e-4) == pytest.approx(0.9 * last.time / SALPETER, rel=1e-4)


def test_sinks_that_share_cells_leave_each_its_share_and_keep_all_that_they_take(tmp_path):
    rows = [[50.0, 0.01 * shift, 0, 0, shift, 0, 0] for shift in range(3)]
    keys = SINKS | {"accretion_scheme": "bondi", "acc_sink_boost": 1e6, "rmerge": 0.0, "drag": True, "v_region": 2.0}
    last = run(tmp_path, **uniform_gas(3, 4, 1.0, 1e6), **keys, **listed(tmp_path, "sink_file", rows), **steps(1))
    sinks, (mass, momentum, _, _) = last.particles["sink"], gas_totals(last)
    assert last.cells["density"].min() == pytest.approx(0.25)
    assert mass + sinks["mass"].sum() == pytest.approx(151.0, rel=1e-14)
    assert momentum + vectors(sinks, "velocity") @ sinks["mass"] == pytest.approx([150.0, 2.0, 0.0], abs=1e-12)
    assert sinks["metal_mass"].sum() == pytest.approx(0.01 * (1 - mass), rel=1e-12)


@pytest.mark.parametrize("mach", [0.5, 3.0])
def test_drag_is_ostrikers_and_keeps_momentum_and_energy(tmp_path, mach):
    mass, speed = 0.01, mach * SOUND
    first, last = one_step(tmp_path, mass, (0, speed, 0), **SINKS, drag=True)
    integral = np.arctanh(mach) - mach if mach < 1 else 0.5 * np.log(mach**2 - 1) + 3.2
    after, (_, momentum, kinetic, heat) = last.particles["sink"]["velocity_y"][0], gas_totals(last)
    assert speed - after == pytest.approx(4 * np.pi * mass * integral / speed**2 * last.time, rel=1e-4)
    assert momentum[1] == pytest.approx(mass * (speed - after), rel=1e-5)
    assert kinetic + heat - gas_totals(first)[3] == pytest.approx(0.5 * mass * (speed**2 - after**2), rel=1e-4)


def test_strong_drag_brings_sink_and_cloud_to_one_velocity(tmp_path):
    _, last = one_step(tmp_path, 0.05, (SOUND, 0, 0), **SINKS, drag=True, boost_drag=10.0)
    assert last.particles["sink"]["velocity_x"][0] == pytest.approx(last.cells["velocity_x"].max())


def _injected(first, last):
    """The energy that the gas gained, apart from what left with the accreted mass. Gas and sink were at rest."""
    (before, _, _, heat), (after, _, *energies) = gas_totals(first), gas_totals(last)
    return sum(energies) - heat * after / before, last.particles["sink"]["accretion_rate"][0] * last.time


QUASAR = HOLES | {"agn": True, "acc_sink_boost": 100.0, "t2_agn": 1.62e11}


def test_above_a_hundredth_of_eddingtons_rate_a_black_hole_heats(tmp_path):
    first, last = one_step(tmp_path, 0.5, **QUASAR)
    energy, accreted = _injected(first, last)
    assert energy == pytest.approx(accreted * 1.62e11 * BOLTZMANN / ATOM / SPEED**2, rel=1e-6)
    assert energy == pytest.approx(0.015 * accreted * LIGHT_SQUARED, rel=0.01)
    assert gas_totals(last)[2] == 0 == last.particles["sink"]["heat_reservoir"][0]


@pytest.mark.parametrize(("limits", "hottest"), [({"t2_min": 1e9}, 1e6), ({"t2_max": 1.5e7}, 1.5e7)])
def test_heat_that_is_too_little_or_too_much_is_saved(tmp_path, limits, hottest):
    first, last = one_step(tmp_path, 0.5, **QUASAR, **limits)
    (energy, accreted), saved = _injected(first, last), last.particles["sink"]["heat_reservoir"][0]
    assert kelvin_of(last).max() == pytest.approx(hottest, rel=1e-6) and saved > 0
    assert energy + saved * LIGHT_SQUARED == pytest.approx(accreted * 1.62e11 * BOLTZMANN / ATOM / SPEED**2, rel=1e-6)


def test_below_that_it_blows_a_jet_along_its_angular_momentum(tmp_path):
    axis = np.array([2.0, -1.0, 2.0]) / 3
    first, last = one_step(tmp_path, 0.5, turning=axis, **HOLES, agn=True)
    (energy, accreted), cells, (mass, momentum, *_) = _injected(first, last), last.cells, gas_totals(last)
    assert last.particles["sink"]["eddington_ratio"][0] < 0.01
    assert energy == pytest.approx(0.1 * accreted * LIGHT_SQUARED, rel=1e-7)
    flow = vectors(cells, "velocity") * cells["density"] * cells["dx"] ** 3
    assert abs(axis @ flow).sum() == pytest.approx(100 * accreted * (0.2 / 100 * LIGHT_SQUARED) ** 0.5, rel=0.02)
    assert abs(np.cross(axis, flow.T)).max() < 1e-12 * abs(flow).max() > abs(momentum).max()
    assert mass + accreted == pytest.approx(1.0, rel=1e-14) and cells["metallicity"] == pytest.approx(0.01, rel=1e-12)


def test_a_slower_jet_carries_the_same_energy_in_more_gas(tmp_path):
    first, last = one_step(tmp_path, 0.5, **HOLES, agn=True, v_max=2000.0)
    (energy, accreted), cells = _injected(first, last), last.cells
    assert energy == pytest.approx(0.1 * accreted * LIGHT_SQUARED, rel=1e-7)
    assert abs(cells["velocity_z"]) @ (cells["density"] * cells["dx"] ** 3) == pytest.approx(
        2 * energy * SPEED / 2e8, rel=0.02
    )


def test_without_a_threshold_both_modes_act_by_their_factors(tmp_path):
    both = {"agn_fbk_mode_switch_threshold": 0.0, "agn_fbk_frac_ener": 0.5, "agn_fbk_frac_mom": 0.25, "t2_min": 0.0}
    energy, accreted = _injected(*one_step(tmp_path, 0.5, **HOLES, agn=True, **both))
    assert energy == pytest.approx(accreted * (0.5e12 * BOLTZMANN / ATOM / SPEED**2 + 0.025 * LIGHT_SQUARED), rel=1e-6)


def test_friends_merge_into_their_heaviest_and_keep_mass_momentum_and_centre(tmp_path):
    generator = np.random.default_rng(4)
    rows = np.hstack(
        [generator.uniform(1, 2, (300, 1)), generator.uniform(-0.5, 0.5, (300, 3)), generator.normal(size=(300, 6))]
    )
    keys = {"rmerge": 1.5, "nstepmax": 0, "foutput": 1}
    sinks = run(tmp_path, **uniform_gas(3, 4), **SINKS, **keys, **listed(tmp_path, "sink_file", rows)).particles["sink"]
    groups, mass, sinks = friends_of_friends(rows.T[1:4], 1.5 / 16, [1.0] * 3), rows[:, 0], dict(sinks)
    leaders = sorted(np.flatnonzero(groups == group)[mass[groups == group].argmax()] for group in set(groups))
    assert sinks["identity"].tolist() == [leader + 1 for leader in leaders] and np.bincount(groups).max() > 5
    for index, leader in enumerate(leaders):
        members = groups == groups[leader]
        offsets, weights = (rows[members, 1:4] - rows[leader, 1:4] + 0.5) % 1 - 0.5, mass[members]
        centre, velocity = (np.average(values, 0, weights) for values in (offsets, rows[members, 4:7]))
        turning = rows[members, 7:].sum(axis=0) + weights @ np.cross(offsets - centre, rows[members, 4:7] - velocity)
        found = [
            sinks["mass"][index],
            *(
                vectors(sinks, name)[axis, index]
                for name in ("position", "velocity", "angular_momentum")
                for axis in range(3)
            ),
        ]
        assert found == pytest.approx(
            [weights.sum(), *(rows[leader, 1:4] + 0.5 + centre) % 1, *velocity, *turning], abs=1e-13
        )


def test_each_dense_clump_far_from_a_sink_gets_one_seed(tmp_path):
    clumps = {"nregion": 4, "d_region": (0.01, 30.0, 20.0, 25.0), "p_region": (1.0,) * 4, "exp_region": (10.0,) * 4}
    clumps |= {f"{axis}_center": (0.5, 0.25, 0.75, 0.25 + 0.5 * (axis == "x")) for axis in "xyz"}
    clumps |= {f"length_{axis}": (10.0, 0.25, 0.25, 0.25) for axis in "xyz"}
    keys = SINKS | {
        "smbh": True,
        "create_sinks": True,
        "n_sink": 10.0,
        "r_gal": 0.15,
        "ir_cloud": 1.0,
        "var_region": (0.01,) * 4,
    }
    sink = listed(tmp_path, "sink_file", [1e-4, 0.25, -0.25, -0.25, 0, 0, 0])
    last = run(
        tmp_path,
        **uniform_gas(3, 4) | clumps,
        **keys,
        **sink,
        mass_sink_seed=1e-3 * SUNS,
        mass_smbh_seed=1e-4 * SUNS,
        **steps(3),
    )
    sinks, rows = last.particles["sink"], history(tmp_path)
    assert vectors(sinks, "position")[:, 1:] == pytest.approx(np.tile([0.25, 0.75], (3, 1)), abs=0.125)
    assert (sinks["mass"][1:], sinks["black_hole_mass"][1:]) == (pytest.approx(1e-3), pytest.approx(1e-4))
    assert rows["mass"] + rows["sink_mass"] == pytest.approx(rows["mass"][0] + 1e-4, rel=1e-14)
    assert rows["scalar_mass_00"] + rows["sink_metals"] == pytest.approx(rows["scalar_mass_00"][0], rel=1e-14)


def test_a_sink_and_a_star_pull_each_other_as_dark_matter_would(tmp_path):
    gas = uniform_gas(3, 4, 1e-9, 1.0, poisson=True, **steps(12))
    (tmp_path / "ic_sink").write_text("1.0 -0.2 0 0 0 0 0\n")
    own = run(tmp_path, **gas, **SINKS, **listed(tmp_path, "star_file", [0.1, 0.05, 0, 0, 0.5, 0, 2.0])).particles
    (tmp_path / "dark").mkdir()
    (tmp_path / "dark/ic_part").write_text("-0.2 0 0 0 0 0 1.0\n0.1 0.05 0 0 0.5 0 2.0\n")
    dark = run(
        tmp_path / "dark", **gas, metal=True, delayed_cooling=True, pic=True, initfile=str(tmp_path / "dark")
    ).particles["dm"]
    assert dark["position_x"][0] > 0.31
    assert np.hstack([vectors(own[name], "position") for name in ("sink", "star")]) == pytest.approx(
        vectors(dark, "position"), abs=1e-10
    )


@pytest.mark.parametrize(
    ("keys", "line", "message"),
    [
        ({"ndim": 2}, "1 0 0 0 0 0 0", "sinks need a 3-D run"),
        ({"agn": True}, "1 0 0 0 0 0 0", "agn needs black holes"),
        ({"n_sink": 1.0, "d_sink": 2.0}, "1 0 0 0 0 0 0", "both n_sink and d_sink are set"),
        ({"accretion_scheme": "threshold"}, "1 0 0 0 0 0 0", "asks for accretion above a threshold"),
        ({"sink_file": "none"}, "", "none: cannot read none: No such file"),
        ({}, None, "there is no file ic_sink, and create_sinks is off"),
        ({}, "0 0 0 0 0 0 0", "ic_sink:1: the mass must be above 0"),
        ({}, "", "ic_sink lists no sink"),
        ({}, "1 0 0", "ic_sink:1: the line has 3 numbers"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, line, message):
    if line is not None:
        (tmp_path / "ic_sink").write_text(line)
    with pytest.raises(pyramses.PyramsesError, match=message):
        pyramses.Simulation.from_namelist(write_namelist(tmp_path, **uniform_gas(3, 3, sink=True, nstepmax=1) | keys))
