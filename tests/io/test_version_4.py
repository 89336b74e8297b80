"""A stored output of format version 4, which every release must open and continue. Never write it again."""

import shutil
from pathlib import Path

import pytest

import pyramses
from pyramses.cli.main import main

STORED = Path(__file__).with_name("version_4")


def test_it_opens():
    snapshot = pyramses.load(STORED / "output_00002")
    particles = snapshot.particles["lp"]
    assert (snapshot.time, particles["shocks_crossed"].nonzero()[0].tolist()) == (0.026612932669638226, [5, 9])
    assert (particles["chi"] * particles["energy"][:, 1:]).sum() == pytest.approx(
        4.7424977094521705e-05, rel=1e-13, abs=0
    )


def test_it_continues_to_the_result_of_a_new_run(tmp_path):
    shutil.copytree(STORED, tmp_path / "continued")
    for name, output in (("continued", 2), ("new", 0)):
        overrides = [f"output_dir={tmp_path / name}", f"nrestart={output}"]
        pyramses.Simulation.from_namelist(STORED / "run.nml", overrides=overrides).run()
    outputs = [str(tmp_path / name / "output_00003") for name in ("continued", "new")]
    assert main(["diff", *outputs, "--tolerance", "1e-9"]) == 0  # another processor's exp and log may round otherwise
