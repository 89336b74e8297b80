"""A stored output of format version 2, which every release must open and continue. Never write it again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import command, make_ics_of, snapshots

import pyramses

STORED = Path(__file__).with_name("version_2")


def test_it_opens():
    snapshot = pyramses.load(STORED / "output_00002")
    cells, matter, volume = snapshot.cells, snapshot.particles["dm"], snapshot.cells["dx"] ** 3
    assert (snapshot.aexp, snapshot.nstep_coarse, snapshot.cosmology["h0"]) == (0.20513997837815123, 7, 68)
    assert np.bincount(cells["level"]).tolist() == [0, 0, 0, 38, 3792]
    assert volume @ cells["density"] == pytest.approx(0.1452686080222918, rel=1e-13)
    assert volume @ (cells["potential"] * cells["x"]) == pytest.approx(-4.0847754178542754e-05, rel=1e-13)
    assert matter["identity"].tolist() == list(range(1, 513))
    assert matter["position_x"] @ matter["velocity_y"] == pytest.approx(-0.009102891275814682, rel=1e-13)


def test_it_continues_to_the_result_of_a_new_run(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED, tmp_path / "continued")
    assert "Continuing from output_00002" in command("run.nml", "--restart", "latest", ranks=2, cwd=folder).stdout
    monkeypatch.chdir(tmp_path)
    make_ics_of(STORED / "run.nml")
    pyramses.Simulation.from_namelist(STORED / "run.nml").run()
    continued, new = snapshots(folder)[-1], snapshots(tmp_path)[-1]
    assert continued.nstep_coarse == 14
    for ours, theirs in ((continued.cells, new.cells), (continued.particles["dm"], new.particles["dm"])):
        for name in theirs:  # the initial conditions are in single precision, and made anew here
            assert abs(ours[name] - theirs[name]).max() <= 1e-5 * abs(theirs[name]).max(), name
