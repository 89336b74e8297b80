"""Each .npz holds the leaf cells that Fortran RAMSES (commit 87c803b) ends with on the namelist beside it."""

from pathlib import Path

import numpy as np
import pytest
from support import make_ics_of, snapshots, vectors

import pyramses

ANSWERS = Path(__file__).with_name("ramses_answers")


# RAMSES has π to nine digits, and interpolates the expansion factor to six.
@pytest.mark.parametrize(("name", "limit"), [("cloud2d", 1e-7), ("zoom_gas", 1e-4)])
def test_the_mesh_is_ramsess_and_the_fields_agree(tmp_path, monkeypatch, name, limit):
    monkeypatch.chdir(tmp_path)
    make_ics_of(ANSWERS / f"{name}.nml")
    pyramses.Simulation.from_namelist(ANSWERS / f"{name}.nml").run()
    snapshot, answer = snapshots(tmp_path)[-1], dict(np.load(ANSWERS / f"{name}.npz"))
    order = np.lexsort([snapshot.cells[axis] for axis in "xyz"[: snapshot.ndim]])
    assert snapshot.time == pytest.approx(answer.pop("time"), rel=limit)
    assert np.array_equal(snapshot.cells["level"][order], answer["level"])
    if snapshot.particles:
        positions = np.sort(vectors(snapshot.particles["dm"], "position"), axis=1)
        assert abs(positions - answer.pop("sorted_positions")).max() < limit / 32
    for field, values in answer.items():
        assert abs(snapshot.cells[field][order] - values).mean() < limit * abs(values).mean(), field
