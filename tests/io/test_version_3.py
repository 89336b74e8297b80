"""A stored output of format version 3, which every release must open and continue. Never write it again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import pyramses
from pyramses.cli.main import main

STORED = Path(__file__).with_name("version_3")


def test_it_opens():
    snapshot = pyramses.load(STORED / "output_00002")
    cells, area = snapshot.cells, snapshot.cells["dx"] ** 2
    assert (snapshot.time, np.bincount(cells["level"]).tolist()) == (0.051189694569599334, [0, 0, 0, 23, 164])
    assert area @ cells["pressure"] == pytest.approx(1.1322708548810583, rel=1e-13)
    assert area @ (cells["B_x_right"] * cells["B_z_left"] * cells["x"]) == pytest.approx(0.06792498461899231, rel=1e-13)


def test_it_continues_to_the_result_of_a_new_run(tmp_path):
    shutil.copytree(STORED, tmp_path / "continued")
    for name, output in (("continued", 2), ("new", 0)):
        overrides = [f"output_dir={tmp_path / name}", f"nrestart={output}"]
        pyramses.Simulation.from_namelist(STORED / "run.nml", overrides=overrides).run()
    assert main(["diff", str(tmp_path / "continued/output_00003"), str(tmp_path / "new/output_00003")]) == 0
