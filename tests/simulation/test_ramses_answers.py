"""Each .npz holds the leaf cells that Fortran RAMSES (commit 87c803b) ends with on the namelist beside it."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, snapshots

import pyramses

CASES = sorted(Path(__file__).with_name("ramses_answers").glob("*.nml"))
MAGNETIC = sorted((ROOT / "tests/mhd/ramses_answers").glob("*.nml"))
CASES += [path if path.stem == "blast2d" else pytest.param(path, marks=pytest.mark.long) for path in MAGNETIC]


@pytest.mark.parametrize("namelist", CASES, ids=lambda path: path.stem)
def test_the_mesh_is_ramsess_and_the_gas_agrees_to_round_off(tmp_path, namelist):
    pyramses.Simulation.from_namelist(namelist, overrides=[f"output_dir='{tmp_path}'"]).run()
    snapshot, answer = snapshots(tmp_path)[-1], dict(np.load(namelist.with_suffix(".npz")))
    order = np.lexsort([snapshot.cells[axis] for axis in "xyz"[: snapshot.ndim]])
    assert snapshot.time == pytest.approx(answer["time"], rel=1e-12)
    assert np.array_equal(snapshot.cells["level"][order], answer["level"])
    for name in set(snapshot.cells) - {"dx"}:
        assert abs(snapshot.cells[name][order] - answer[name]).max() < 1e-10 * abs(answer[name]).max(), name
