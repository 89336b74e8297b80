"""Particles start where, when and with the masses that the keys say."""

import re

import numpy as np
import pytest
from lagrangian import flow, still_gas
from support import history, refined_box, run, vectors, walls, write_namelist

import pyramses
from pyramses.cli.main import main

SLOPE = flow("slope", 4, static_gas=True, nbins=0, nstepmax=0, foutput=1, **walls(2, 2))
REFINED = SLOPE | refined_box(4, 1, ndim=2)


def test_each_leaf_cell_gets_its_number_and_shares_out_its_mass(tmp_path):
    snapshot = run(tmp_path, **REFINED, lp_per_cell=3)
    cells, particles = snapshot.cells, snapshot.particles["lp"]
    x, y = vectors(particles, "position")[:, :, None]
    is_in = (abs(x - cells["x"]) < cells["dx"] / 2) & (abs(y - cells["y"]) < cells["dx"] / 2)
    assert set(cells["level"]) == {4, 5} and set(is_in.sum(axis=0)) == {3}
    assert particles["mass"] @ is_in == pytest.approx(cells["density"] * cells["dx"] ** 2, rel=1e-14)
    assert particles["identity"].tolist() == list(range(1, 3 * len(cells["x"]) + 1))


def test_particles_of_one_mass_follow_the_density(tmp_path):
    particles = run(tmp_path / "a", **REFINED, lp_mass=1e-4).particles["lp"]
    counts = np.histogram(particles["position_x"], [0, 0.25, 0.5, 0.75, 1])[0]
    assert 1e-4 * counts == pytest.approx(0.25 * (1 + 3 * np.array([0.125, 0.375, 0.625, 0.875])), rel=0.005)
    assert set(particles["mass"]) == {1e-4}
    assert np.histogram(particles["position_y"] * 32 % 1, 4)[0] == pytest.approx(counts.sum() / 4, rel=0.05)
    other = run(tmp_path / "b", **REFINED, lp_mass=1e-4, lp_seed=1).particles["lp"]
    assert not set(other["position_x"]) & set(particles["position_x"])


@pytest.mark.parametrize("way", [{"lp_count": 4000}, {"lp_per_cell": 64}, {"lp_mass": 1e-5}], ids=str)
def test_a_region_that_the_box_cuts_gets_its_gas(tmp_path, way):
    half_disc = {"lp_x_center": 0.6, "lp_y_center": 0.0, "lp_length_x": 0.5, "lp_length_y": 0.5, "lp_exp_region": 2}
    particles = run(tmp_path, **SLOPE, **half_disc, **way).particles["lp"]
    assert np.hypot(particles["position_x"] - 0.6, particles["position_y"]).max() == pytest.approx(0.2495, abs=5e-4)
    assert particles["mass"].sum() == pytest.approx(2.8 * np.pi * 0.25**2 / 2, rel=0.02)


def test_a_file_gives_places_and_masses_in_its_order(tmp_path):
    (tmp_path / "list.txt").write_text("# x y mass\n0.75 0.5 2d0\n\n0.25, 1.0\n")
    particles = run(tmp_path, **SLOPE, lp_file="list.txt", lp_count=1).particles["lp"]
    assert pytest.approx(np.array([[0.75, 0.5], [0.25, 1.0], [0.5, 0.5]])) == vectors(particles, "position").T
    assert particles["mass"] == pytest.approx([2.0, 1.75 / 256, 2.5])
    assert particles["density"] == pytest.approx([3.25, 1.75, 2.5])


def test_a_nozzle_injects_at_each_interval(tmp_path):
    nozzle = {"lp_count": (2, 1), "lp_interval": 0.1, "lp_x_center": (0.1, 0.2), "lp_length_x": 1e-9}
    snapshot = run(tmp_path, **SLOPE | {"nstepmax": 1000, "foutput": 1000, "tout": 0.45}, **nozzle)
    rows, particles = history(tmp_path), snapshot.particles["lp"]
    assert rows["lp_particles"].tolist() == (3 + 2 * np.floor(rows["time"] / 0.1)).tolist()
    births = np.repeat(rows["time"][np.flatnonzero(np.diff(rows["lp_particles"])) + 1], 2)
    assert particles["position_x"][3:] == pytest.approx(0.1 + snapshot.time - births, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "listed", "message"),
    [
        ({"lp_count": 0}, "", r"run.nml:\d+: nothing seeds the particles"),
        ({"lp_mass": 1.0}, "", "region 1 has both lp_mass and lp_count"),
        ({"lp_x_center": 1.5}, "", r"lp_x_center\(1\)=1.5 is outside the box"),
        ({"nbins": 3}, "", "nbins=3 is too few"),
        ({"lp_energy_min": 1e5}, "", "lp_energy_max=10000 is not above lp_energy_min=100000"),
        ({"outformat": "original"}, "", "cannot hold all of the particles lp\n  Set outformat='both'"),
        ({"lp_count": 0, "lp_mass": 1e-30}, "", r"lp_mass\(1\) asks for 1e\+30 particles"),
        ({"lp_count": 0, "lp_per_cell": 4096, "nbins": 4096, "levelmin": 11, "levelmax": 11}, "", "lp need 257 GiB"),
        ({"lp_file": "none.txt"}, "", "none.txt: cannot read lp_file: No such file"),
        ({"lp_file": "list.txt"}, "! nothing\n", "list.txt lists no particle"),
        ({"lp_file": "list.txt"}, "0.5\n0.5 0.5 1\n", "list.txt:2: the line has 3 numbers; it takes x, and perhaps"),
        ({"lp_file": "list.txt"}, "-0.1\n", "list.txt:1: the particle is outside the box, from 0 to 1: x=-0.1"),
        ({"lp_file": "list.txt"}, "0.1 -1\n", "list.txt:1: the mass -1 is negative"),
        ({"lp_file": "list.txt"}, "nan\n", "list.txt:1: 'nan' is not a number"),
    ],
)
def test_bad_input_is_named_before_anything_is_deleted(tmp_path, keys, listed, message):
    (tmp_path / "list.txt").write_text(listed)
    (tmp_path / "output_00001").mkdir()
    with pytest.raises(pyramses.PyramsesError, match=message):
        pyramses.Simulation.from_namelist(write_namelist(tmp_path, **still_gas(**keys, nstepmax=1))).run(overwrite=True)
    assert (tmp_path / "output_00001").exists()


def test_check_gives_the_cost_and_notes_idle_keys(tmp_path, capsys):
    keys = {"ndim": 1, "levelmin": 3, "levelmax": 3, "nregion": 1, "d_region": 1.0, "p_region": 1.0, "nstepmax": 1}
    options = "--set lp_per_cell=1 --set lp_y_center=0.5 --set lp_length_x(2)=0.1"
    assert main(["check", str(write_namelist(tmp_path, **keys)), *options.split()]) == 0
    said = capsys.readouterr().out
    assert re.search(r"A million particles of lp add 1.1\d GiB, and 3.0\d GiB to an output", said)
    for note in ("spectra need physical units", "no effect of lp_y_center", "region 2 has none of"):
        assert note in said


def test_the_interval_may_change_at_a_restart(tmp_path):
    keys = SLOPE | {"nstepmax": 1000, "foutput": 1000, "lp_count": 1, "lp_x_center": 0.01}
    before = run(tmp_path, **keys, lp_interval=0.05, tout=0.3)
    after = run(tmp_path, **keys, lp_interval=0.2, tout=(0.3, 0.7), nrestart=2)
    assert len(after.particles["lp"]["identity"]) - len(before.particles["lp"]["identity"]) == 2
