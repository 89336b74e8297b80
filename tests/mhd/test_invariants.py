"""A magnetised blast in 3-D keeps its field free of divergence, its totals, and its bits."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import blast, command, differing, history, results, run, snapshots, walls, write_namelist

import pyramses
from pyramses.cli.main import main

pytestmark = pytest.mark.long  # the 3-D kernels take long to compile; CI runs these too
FIELDS = Path(__file__).with_name("fields.py")
KEYS = blast(
    3, levelmin=3, levelmax=5, riemann="hlld", riemann2d="hlld", a_region=(0.5, 0.5), nremap=1, p_region=(1.0, 6.0)
)
KEYS |= {"vector_potential": f"{FIELDS}:tangle", "err_grad_p": 0.5, "nstepmax": 6, "foutput": 1, "output_dir": "."}


def divergence(snapshot):
    """The largest |div B| dx / |B| of a cell."""
    lower, upper = (np.array([snapshot.cells[f"B_{axis}_{side}"] for axis in "xyz"]) for side in ("left", "right"))
    return (abs((upper - lower).sum(axis=0)) / np.linalg.norm(0.5 * (lower + upper), axis=0)).max()


def net_flux_through_planes(snapshot):
    """Across levels too, what leaves the cells on one side of a coarse plane must enter those on the other."""
    cells, worst = snapshot.cells, 0.0
    for axis in "xyz"[: snapshot.ndim]:
        area, others = cells["dx"] ** (snapshot.ndim - 1), [one for one in "xyz"[: snapshot.ndim] if one != axis]
        net = np.zeros((9,) * snapshot.ndim)
        for side, sign in (("left", -1), ("right", 1)):
            plane = 8 * (cells[axis] + 0.5 * sign * cells["dx"])
            on = (plane % 1 == 0) & (plane > 0) & (plane < 8)
            place = tuple(along[on].astype(int) for along in (plane, *(8 * cells[one] for one in others)))
            np.add.at(net, place, (sign * area * cells[f"B_{axis}_{side}"])[on])
        worst = max(worst, abs(net).max() * 8 ** (snapshot.ndim - 1))
    return worst


def run_in(folder, *options, ranks=1, **changes):
    done = command(write_namelist(folder, **KEYS | changes), *options, ranks=ranks, cwd=folder)
    assert done.returncode == 0 and "divergence" not in done.stdout, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run_in(folder := tmp_path_factory.mktemp("blast"))
    return folder


def test_no_divergence_through_refinement_and_derefinement(unbroken):
    found = snapshots(unbroken)
    finest = [{*zip(*(one.cells[axis][one.cells["level"] == 5] for axis in "xyz"), strict=True)} for one in found]
    assert any(b - a for a, b in itertools.pairwise(finest)) and any(a - b for a, b in itertools.pairwise(finest))
    print(max(map(divergence, found)), max(map(net_flux_through_planes, found)), list(map(len, finest)))
    assert max(map(divergence, found)) < 1e-12 and max(map(net_flux_through_planes, found)) < 1e-12


def test_mass_momentum_and_energy_are_conserved(unbroken):
    table = history(unbroken)
    for name in ("mass", "momentum_x", "momentum_y", "momentum_z", "total_energy"):
        assert table[name] == pytest.approx(table[name][0], rel=1e-12), name
    print(abs(table["total_energy"] / table["total_energy"][0] - 1).max())
    assert abs(table["magnetic_energy"][-1] / table["magnetic_energy"][0] - 1) > 0.01


def test_the_same_bits_through_rebalancing_and_a_restart_on_other_ranks(unbroken, tmp_path):
    assert "Load balances: 0" not in run_in(tmp_path, ranks=3, nstepmax=3)
    run_in(tmp_path, "--restart", "latest", ranks=2)
    assert differing(results(tmp_path), results(unbroken)) == []


def test_the_format_of_ramses_continues_to_round_off(unbroken, tmp_path):
    assert main(["convert", str(unbroken / "output_00004"), "--into", str(tmp_path), "--domains", "3"]) == 0
    assert list(pyramses.load(tmp_path / "output_00004").cells)[9:12] == ["B_x_left", "B_y_left", "B_z_left"]
    shutil.copy(unbroken / "run.nml", tmp_path)
    pyramses.Simulation.from_namelist(tmp_path / "run.nml", overrides=["nrestart=4", f"output_dir={tmp_path}"]).run()
    assert main(["diff", str(tmp_path / "output_00007"), str(unbroken / "output_00007")]) == 0


@pytest.mark.filterwarnings("ignore")
def test_yt_finds_the_field_in_gauss(unbroken, tmp_path):
    import yt

    assert main(["convert", str(unbroken / "output_00003"), "--into", str(tmp_path)]) == 0
    theirs, ours = (
        yt.load(tmp_path / "output_00003").all_data(),
        pyramses.load(unbroken / "output_00003").in_cgs().cells,
    )
    expected = np.sort(0.5 * (ours["B_y_left"] + ours["B_y_right"]))
    np.testing.assert_allclose(np.sort(theirs["gas", "magnetic_field_y"].to_value("gauss")), expected, atol=1e-12)


@pytest.mark.parametrize("kinds", [(1, 1, 2, 2, 1, 2), (2, 3, 3, 1)])
def test_walls_scalars_and_gravity_keep_the_bits_and_add_no_divergence(tmp_path, kinds):
    keys = walls(*kinds) | {"poisson": True, "var_region": (0.3, 0.3), "pressure_fix": True, "beta_fix": 0.5}
    keys |= (
        {"d_bound": [1.0] * 4, "p_bound": [0.1] * 4, "b_bound": [0.3] * 4, "var_bound": [0.3] * 4} if 3 in kinds else {}
    )
    for ranks in (1, 5):
        run_in(tmp_path / str(ranks), ranks=ranks, **keys, interpol_var=1, riemann="roe", riemann2d="hlla")
    assert differing(results(tmp_path / "1"), results(tmp_path / "5")) == []
    last = snapshots(tmp_path / "1")[-1]
    assert divergence(last) < 1e-12 and net_flux_through_planes(last) < 1e-12
    assert last.cells["scalar_00"] == pytest.approx(0.3, rel=1e-12)


def test_a_gas_without_a_field_compiles_nothing_of_mhd(tmp_path, monkeypatch):
    from pyramses.compute import launcher

    launched, arguments_of = set(), launcher.Kernel._arguments_of
    monkeypatch.setattr(launcher.Kernel, "_arguments_of", lambda *args: launched.add(args[0]) or arguments_of(*args))
    run(tmp_path, **blast(3, levelmin=3, levelmax=4), nstepmax=1)
    stages = [stage for kernel in launched for stage in kernel._stages]
    assert stages and not any("mhd" in one.function.__module__ or "Magnetic" in repr(one.constants) for one in stages)
