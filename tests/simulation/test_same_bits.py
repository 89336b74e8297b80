"""A run's files do not depend on the number of ranks, byte for byte."""

import numpy as np
import pytest
from support import blast, command, run, steps, walls, write_namelist

from pyramses.mesh.boundaries import Boundaries
from pyramses.mesh.domain import Domain
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.ksection import by_volume

NEVER_BALANCE = {"remap_thresh": 1e9}
SMALL_BALL = {"x_center": (0.5, 0.2), "y_center": (0.5, 0.15), "length_x": (10, 0.1), "length_y": (10, 0.1)}
EVERY_OPTION = {
    "slope_type": 3,
    "difmag": 0.1,
    "pressure_fix": True,
    "beta_fix": 0.5,
    "var_region": (0.1, 0.9),
    "interpol_var": 2,
}
WIND = {**walls(3, 2, 1, 2), "d_bound": 1.0, "u_bound": 1.0, "p_bound": 0.1, "no_inflow": True}
CASES = {
    "3-D, balanced when uneven": blast(3, levelmin=3, levelmax=5, **steps(4)),
    "2-D, fine levels on few ranks": blast(2, levelmin=4, levelmax=7, **SMALL_BALL, **NEVER_BALANCE, **steps(5)),
    "2-D, every option, balanced each step": blast(
        2, levelmin=3, levelmax=6, nremap=1, **EVERY_OPTION, **WIND, **steps(8)
    ),
    "1-D, more ranks than octs": blast(1, levelmin=1, levelmax=4, length_x=(10, 0.5), **steps(8)),
}


def files(folder, keys, ranks):
    done = command(write_namelist(folder, output_dir=".", **keys), ranks=ranks, cwd=folder)
    assert done.returncode == 0, done.stderr
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("case", CASES)
def test_outputs_and_history_are_the_same_on_any_number_of_ranks(tmp_path, case):
    alone = files(tmp_path / "1", CASES[case], 1)
    assert {"history.csv", "output_00002/data_00002.h5"} < set(alone)
    for ranks in (2, 3, 4, 6, 12):
        together = files(tmp_path / str(ranks), CASES[case], ranks)
        assert [name for name in alone | together if alone.get(name) != together.get(name)] == [], ranks


def test_in_those_cases_some_ranks_own_no_oct_of_a_level(tmp_path):
    cells = run(tmp_path, **CASES["2-D, fine levels on few ranks"]).cells
    finest = np.stack([cells["x"], cells["y"]], axis=1)[cells["level"] == 7]
    domain = Domain(Communicator(), by_volume(12, 2, 64, 2), Boundaries(2, {}), range(4, 8))
    assert 1 < len(set(domain.owners(7, (finest * 64).astype(int)))) < 12
