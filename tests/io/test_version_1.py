"""A stored output of format version 1, which every release must open and continue. Never write it again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import command, snapshots

import pyramses

STORED = Path(__file__).with_name("version_1")


def test_it_opens():
    snapshot = pyramses.load(STORED / "output_00002")
    cells, volume = snapshot.cells, snapshot.cells["dx"] ** 2
    assert (snapshot.ndim, snapshot.boxlen, snapshot.nstep_coarse, snapshot.time) == (2, 2, 3, 0.13990645656969816)
    assert np.bincount(cells["level"]).tolist() == [0, 0, 0, 36, 112]
    assert volume @ cells["density"] == pytest.approx(4.25, rel=1e-14)
    assert volume @ (cells["density"] * cells["scalar_00"]) == pytest.approx(0.5, rel=1e-14)
    assert volume @ (cells["density"] * cells["velocity_y"]) == pytest.approx(0.25 * 4.25, rel=1e-14)
    assert volume @ (cells["pressure"] * cells["x"] * cells["y"] ** 2) == pytest.approx(5.357716861198129, rel=1e-14)


@pytest.mark.parametrize("ranks", [1, 2])
def test_it_continues_to_the_result_of_a_new_run(tmp_path, ranks):
    folder = shutil.copytree(STORED, tmp_path / "continued")
    assert "Continuing from output_00002" in command("run.nml", "--restart", "latest", ranks=ranks, cwd=folder).stdout
    assert command(STORED / "run.nml", cwd=tmp_path).returncode == 0
    continued, new = snapshots(folder)[-1], snapshots(tmp_path)[-1]
    assert continued.nstep_coarse == 6
    for name in new.cells:
        assert continued.cells[name] == pytest.approx(new.cells[name], rel=1e-12, abs=1e-13)
