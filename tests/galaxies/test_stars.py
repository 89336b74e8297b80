"""Stars form at the Schmidt rate, and give back the mass, metals and energy that they should."""

import numpy as np
import pytest
from exact_solutions import sedov_blast
from galaxy import MEGAYEAR, SPEED, SUN, SUNS, TIME, gas_totals, listed, uniform_gas
from scipy import stats
from support import fortran_run, history, refined_box, run, snapshots, steps, vectors, walls, write_namelist

import pyramses
from pyramses.modules.stars.formation import poisson

ENERGY_PER_MASS = 1e51 / (10 * SUN) / SPEED**2
FORMING = {"eps_star": 0.5, "m_star": 1.0, "mass_sph": 2e-5, "n_star": 1.0}
AT_ONCE = {"eta_sn": 0.1, "nstepmax": 0, "foutput": 1, "metal": True, "yield_": 0.05}


@pytest.mark.parametrize("mean", [0.02, 3.0, 150.0, 5000.0])
def test_counts_follow_poissons_distribution(mean):
    counts = poisson(np.full(40000, mean), 5, np.arange(40000))
    values = np.arange(counts.max() + 1)
    assert (
        abs(np.searchsorted(np.sort(counts), values, "right") / 40000 - stats.poisson.cdf(values, mean)).max() < 0.008
    )


def test_dense_cold_gas_forms_stars_at_the_schmidt_rate(tmp_path):
    gas = uniform_gas(2, 6, 9.0, 1e3, u_region=0.3, metal=True, var_region=0.004)
    snapshot = run(tmp_path, **gas, **FORMING, **steps(1))
    stars, rows, free_fall = snapshot.particles["star"], history(tmp_path), (3 * np.pi / (32 * 9.0)) ** 0.5
    expected = 0.5 * 9.0 * snapshot.time / free_fall
    assert stars["mass"].sum() == pytest.approx(expected, rel=3 * (2e-5 / expected) ** 0.5) and expected > 0.1
    assert stars["mass"] / 2e-5 == pytest.approx(np.rint(stars["mass"] / 2e-5)) and len(set(stars["mass"])) > 3
    assert set(stars["birth_time"]) == {snapshot.time}
    assert (stars["metallicity"], stars["velocity_x"]) == (pytest.approx(0.004), pytest.approx(0.3))
    assert snapshot.cells["pressure"] / snapshot.cells["density"] == pytest.approx(gas["p_region"] / 9.0, rel=1e-12)
    assert rows["star_formation_rate"][1] == pytest.approx(
        stars["mass"].sum() * SUNS / (snapshot.time * TIME / MEGAYEAR * 1e6)
    )
    assert rows["mass"] + rows["stellar_mass"] == pytest.approx(9.0, rel=1e-14)


@pytest.mark.parametrize(
    ("density", "kelvin", "keys", "forms"),
    [
        (0.99, 1e3, {}, False),
        (9.0, 2.1e4, {}, False),
        (9.0, 2.1e4, {"t2_star": 1e3}, True),
        (9.0, 1e3, {"static_gas": True}, False),
    ],
)
def test_thin_hot_or_frozen_gas_forms_none(tmp_path, density, kelvin, keys, forms):
    stars = run(tmp_path, **uniform_gas(2, 4, density, kelvin, metal=True), **FORMING, **keys, **steps(1)).particles[
        "star"
    ]
    assert bool(len(stars["mass"])) == forms


def test_the_rate_rises_over_sf_trelax_and_stars_cannot_be_dropped_at_a_restart(tmp_path):
    keys = uniform_gas(2, 6, 9.0, 1e3, metal=True) | FORMING | steps(1)
    full = run(tmp_path / "full", **keys)
    slow = run(tmp_path, **keys, sf_trelax=4 * full.time * TIME / MEGAYEAR)
    assert slow.particles["star"]["mass"].sum() == pytest.approx(0.25 * full.particles["star"]["mass"].sum(), rel=0.07)
    with pytest.raises(pyramses.PyramsesError, match="has stars, so eps_star cannot be switched off"):
        run(tmp_path, **keys | {"eps_star": 0.0}, nrestart=2)


def test_a_cell_keeps_a_tenth_of_its_gas(tmp_path):
    cells = run(tmp_path, **uniform_gas(2, 4, 9.0, 1e3, metal=True), **FORMING | {"eps_star": 1e4}, **steps(1)).cells
    assert cells["density"] == pytest.approx(0.9 + 1e-5 * 256, abs=1e-5 * 256)


def test_stars_fly_on_without_gravity_and_explode_once_at_their_age(tmp_path):
    age = 0.03 * TIME / MEGAYEAR
    stars = listed(tmp_path, "star_file", [[0.4, 0, 0, 5, 0, 0, 1e-9, 0], [0, 0.1, 0, 0, -2, 0, 1e-9, 2 * age]])
    gas = uniform_gas(2, 4, metal=True) | refined_box(4, 1, ndim=2)
    last = run(tmp_path, **gas, **stars, eta_sn=0.25, t_sne=age, tout=0.1)
    rows, found = history(tmp_path), last.particles["star"]
    assert vectors(found, "position") == pytest.approx(
        np.array([[0.9 + 5 * last.time, 0.5], [0.5, 0.6 - 2 * last.time]]) % 1
    )
    assert rows["stellar_mass"] == pytest.approx(np.where(rows["time"] < 0.03, 2e-9, 1.75e-9), rel=1e-12, abs=0)
    assert rows["mass"] + rows["stellar_mass"] == pytest.approx(1 + 2e-9, rel=1e-14)


@pytest.mark.parametrize(
    ("place", "keys"),
    [
        ((0.013, 0.021, -0.004), {"f_w": 3.0, "f_ek": 0.7}),
        ((0.19, -0.2, 0.17), {"f_w": 3.0, "f_ek": 1.0, "rbubble": 150.0}),
        ((0.49, -0.48, 0.1), {"f_w": 1.0, "f_ek": 0.7, "rbubble": 200.0}),
        ((0.49, -0.48, 0.1), {"f_w": 1.0, "f_ek": 0.7, "rbubble": 200.0, **walls(1, 1)}),
        ((0.19, -0.2, 0.17), {"rbubble": 150.0}),
        ((0.3, 0.3, 0.3), {}),
    ],
    ids=["within a level", "across levels", "round the box", "at a wall", "thermal", "in one cell"],
)
def test_a_blast_gives_its_mass_metals_and_energy_and_no_momentum_in_its_frame(tmp_path, place, keys):
    """The gas is so thin that the ejecta keep their kinetic energy."""
    velocity, star = np.array([30.0, -20.0, 10.0]), 2.0
    gas = uniform_gas(3, 3, 1e-14, smallr=1e-20) | refined_box(3, 2) | {"delayed_cooling": True}
    snapshot = run(
        tmp_path, **gas, **listed(tmp_path, "star_file", [*place, *velocity, star, 10.0, 0.01]), **AT_ONCE, **keys
    )
    (mass, momentum, kinetic, heat), cells, energy = gas_totals(snapshot), snapshot.cells, 0.1 * star * ENERGY_PER_MASS
    ejected, is_hit = star * (0.1 + keys.get("f_w", 0.0)), cells["density"] > 1e-10
    assert (mass, snapshot.particles["star"]["mass"][0]) == pytest.approx((ejected, 0.9 * star), rel=1e-13)
    assert momentum == pytest.approx(ejected * velocity, rel=1e-12)
    assert kinetic + heat - 0.5 * ejected * velocity @ velocity == pytest.approx(energy, rel=1e-13)
    assert heat == pytest.approx(energy * (1 - keys.get("f_ek", 0.0)), abs=1e-11 * energy)
    assert cells["metallicity"][is_hit] == pytest.approx(0.01 + 0.05 * 0.99 * 0.1 * star / ejected)
    assert cells["scalar_01"][is_hit] == pytest.approx(1.0)
    assert (is_hit.sum() == 1) == (not keys) and (len(set(cells["level"][is_hit])) > 1) == (keys.get("rbubble") == 150)


def test_a_kinetic_blast_in_one_coarse_cell_becomes_heat(tmp_path):
    gas = uniform_gas(3, 3, delayed_cooling=True, levelmax=5)
    snapshot = run(
        tmp_path, **gas, **listed(tmp_path, "star_file", [0.44, 0.44, 0.44, 0, 0, 0, 2, 10]), **AT_ONCE, f_w=1.0
    )
    _, _, kinetic, heat = gas_totals(snapshot)
    assert (kinetic, heat - 1.5 * gas["p_region"]) == pytest.approx((0.0, 0.2 * ENERGY_PER_MASS))


def test_the_mark_of_delayed_cooling_fades(tmp_path):
    gas = uniform_gas(2, 4, delayed_cooling=True, var_region=0.5)
    snapshot = run(tmp_path, **gas, eps_star=1e-9, n_star=100.0, t_diss=2.0, **steps(5))
    assert snapshot.cells["scalar_00"] == pytest.approx(0.5 * np.exp(-snapshot.time * TIME / MEGAYEAR / 2.0))


@pytest.mark.parametrize("keys", [{"f_w": 1.0}, pytest.param({}, marks=pytest.mark.long)], ids=["kinetic", "thermal"])
def test_one_supernova_follows_sedovs_radius(tmp_path, keys):
    gas, star = uniform_gas(3, 6, 1.0, 1.0, metal=True, delayed_cooling=True), [0, 0, 0, 0, 0, 0, 1e-4, 10]
    run(tmp_path, **gas, **listed(tmp_path, "star_file", star), **keys, eta_sn=0.1, tout=(0.02, 0.04))
    for snapshot in snapshots(tmp_path)[1:]:
        cells, time = snapshot.cells, snapshot.time * (1e-5 * ENERGY_PER_MASS) ** 0.5
        radius = np.linalg.norm([cells[axis] - 0.5 for axis in "xyz"], axis=0)
        exact, *profile = sedov_blast(3, 5 / 3, time, radius)
        # The mean radius of the momentum, since the mesh smears the front itself.
        momentum = cells["density"] * np.linalg.norm(vectors(cells, "velocity"), axis=0)
        assert np.average(radius, weights=momentum) == pytest.approx(
            np.average(radius, weights=profile[0] * profile[1]), rel=0.03
        )
        assert 0.15 < exact < 0.45


@pytest.mark.parametrize(
    ("keys", "line", "message"),
    [
        ({"m_star": 2.0}, "0 0 0 0 0 0 1", "m_star is in units of mass_sph, which is not set"),
        ({"m_star": 0.0}, "0 0 0 0 0 0 1", "m_star=0 makes stars of no mass"),
        ({"hydro": False, "pic": True, "poisson": True}, "0 0 0 0 0 0 1", "star_file needs gas, but hydro is off"),
        ({"metal": True, "nscalar": 0}, "0 0 0 0 0 0 1", "metal sets scalar 1, but nscalar=0"),
        ({}, "0 0 0 0 0 1", "list.txt:1: the line has 6 numbers"),
        ({}, "0.7 0 0 0 0 0 1", "list.txt:1: x=0.7 is outside the box"),
        ({}, "0 0 0 0 0 0 1 1 2", "the metallicity is a fraction from 0 to 1"),
        ({}, "0,0,,0,0,0,0,1", "list.txt:1: a number is missing before a comma"),
        ({}, "#N/A,0,0,0,0,0,1", "list.txt:1: '#N/A' is not a number"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, line, message):
    (tmp_path / "list.txt").write_text(line)
    with pytest.raises(pyramses.PyramsesError, match=message):
        pyramses.Simulation.from_namelist(
            write_namelist(tmp_path, **uniform_gas(2, 4, star_file="list.txt", nstepmax=1, **keys))
        )


def test_a_run_of_ramses_with_stars_is_continued(tmp_path):
    theirs = pyramses.load(fortran_run("stars", tmp_path)[-1])
    number, before = int(theirs.path.stem[-5:]), theirs.particles["star"]
    overrides = [
        f"output_dir={tmp_path}",
        f"nrestart={number}",
        f"nstepmax={theirs.nstep_coarse + 4}",
        "eta_sn=0.1",
        "t_sne=1e5",
    ]
    pyramses.Simulation.from_namelist(tmp_path / "run.nml", overrides=overrides).run()
    after, rows = snapshots(tmp_path)[-1].particles["star"], history(tmp_path)
    count = len(before["identity"])
    assert len(set(after["identity"])) == len(after["identity"]) > count > 0
    for name, same in (("birth_time", "birth_time"), ("metallicity", "metallicity"), ("birth_mass", "mass")):
        assert np.array_equal(after[name][:count], before[same])
    assert rows["mass"] + rows["stellar_mass"] == pytest.approx(rows["mass"][0] + before["mass"].sum(), rel=1e-12)
