import errno
import json
import shutil

import h5py
import numpy as np
import pytest
from support import blast, history, launch, run, snapshots, steps, write_namelist

import pyramses
from pyramses.io import writer

KEYS = blast(2, levelmin=3, levelmax=6, boxlen=1.5, units_length=3e18, **steps(3))


@pytest.fixture(scope="module")
def snapshot(tmp_path_factory):
    return run(tmp_path_factory.mktemp("run"), **KEYS)


def test_a_snapshot_describes_its_run(snapshot):
    assert snapshot.path.parts[-2:] == ("output_00002", "data_00002.h5")
    assert (snapshot.ndim, snapshot.boxlen, snapshot.aexp, snapshot.nstep_coarse) == (2, 1.5, 1, 3)
    assert snapshot.time == history(snapshot.path.parents[1])["time"][-1]
    assert snapshot.units == {"density": 1, "length": 3e18, "time": 1}
    assert snapshot.parameters["hydro_params"]["gamma"] == 1.4
    assert snapshot.parameters["init_params"]["d_region"] == [1, 2]
    assert snapshot.particles.get("dm") is None
    assert list(snapshot.cells) == ["x", "y", "dx", "level", "density", "velocity_x", "velocity_y", "pressure"]
    with pytest.raises(KeyError, match="did you mean 'density'"):
        snapshot.cells["densty"]


def test_leaves_fill_the_box_and_add_up_to_the_history(snapshot):
    cells, last = snapshot.cells, history(snapshot.path.parents[1])[-1]
    volume, kinetic = cells["dx"] ** 2, 0.5 * cells["density"] * (cells["velocity_x"] ** 2 + cells["velocity_y"] ** 2)
    assert len(volume) == last["leaf_cells"]
    assert (volume.sum(), volume @ cells["x"]) == pytest.approx((1.5**2, 1.5**3 / 2))
    assert volume @ kinetic == pytest.approx(last["kinetic_energy"], rel=1e-13)
    assert volume @ (kinetic + cells["pressure"] / 0.4) == pytest.approx(last["total_energy"], rel=1e-13)


def test_the_stored_json_is_strict(snapshot):
    with h5py.File(snapshot.path) as file:
        assert all(json.loads(file[name][()], parse_constant=pytest.fail) for name in ("parameters", "run_state"))


def test_a_snapshot_does_not_mix_two_runs(tmp_path):
    stale = run(tmp_path, **KEYS)
    pyramses.Simulation.from_namelist(tmp_path / "run.nml", overrides=["gamma=1.5"]).run(overwrite=True)
    with pytest.raises(pyramses.PyramsesError, match="another run has replaced this output"):
        stale.cells["density"]


def test_loading_needs_neither_mpi_nor_the_compiler(snapshot):
    script = "import sys, pyramses; pyramses.load(sys.argv[1]).cells['x']\n"
    script += "print({'mpi4py', 'numba', 'llvmlite'} & set(sys.modules))"
    assert launch("-c", script, snapshot.path.parent).stdout == "set()\n"


def test_checksums_follow_the_documented_formula(snapshot):
    with h5py.File(snapshot.path) as file:
        for name in ("levels/05/key", "levels/05/refined", "levels/06/hydro/total_energy"):
            data, total = file[name][:].ravel(), 0
            for index, word in enumerate((data.view(np.uint64) if data.itemsize == 8 else data).tolist(), 1):
                mixed = (word + index * 0x9E3779B97F4A7C15) % 2**64
                mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 % 2**64
                total += mixed ^ mixed >> 32
            assert int(file[name].attrs["checksum"]) % 2**64 == total % 2**64


@pytest.mark.parametrize("ranks", [1, 3])
def test_small_pieces_give_the_same_file(tmp_path, snapshot, ranks):
    script = (
        "import sys, pyramses.io.writer as w; w.PIECE_OCTS = 16; from pyramses.cli.main import main; main(sys.argv[1:])"
    )
    assert launch("-c", script, write_namelist(tmp_path, **KEYS), ranks=ranks).returncode == 0
    with h5py.File(snapshot.path) as whole, h5py.File(snapshots(tmp_path)[-1].path) as pieced:
        for name in (f"levels/{level}/{column}" for level in whole["levels"] for column in ("key", "hydro/density")):
            assert np.array_equal(whole[name], pieced[name])
            assert whole[name].attrs["checksum"] == pieced[name].attrs["checksum"]


def test_what_is_not_a_readable_output_is_refused_by_name(tmp_path, snapshot):
    with h5py.File(shutil.copy(snapshot.path, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] = 999
    h5py.File(tmp_path / "other.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(snapshot.path.read_bytes()[:-1000])
    for name, cause in [
        ("newer.h5", "version 999"),
        ("other.h5", "not a pyramses"),
        ("cut.h5", "damaged"),
        ("none", "no such"),
        ("", "must hold"),
    ]:
        with pytest.raises(pyramses.PyramsesError, match=f"{name}: .*{cause}"):
            pyramses.load(tmp_path / name)


def test_earlier_outputs_go_only_when_asked_and_other_files_never(tmp_path):
    namelist = write_namelist(tmp_path, **blast(1, levelmin=4, levelmax=4), nstepmax=3, foutput=1)
    pyramses.Simulation.from_namelist(namelist).run()
    with pytest.raises(pyramses.PyramsesError, match=r"(?s)output_00001: this is from an earlier run.*--overwrite"):
        pyramses.Simulation.from_namelist(namelist).run()
    (tmp_path / "output_00003" / "plot.png").touch()
    with pytest.raises(pyramses.PyramsesError, match="output_00003: this holds files that pyramses did not write"):
        pyramses.Simulation.from_namelist(namelist).run(overwrite=True)
    assert len(snapshots(tmp_path)) == 4
    (tmp_path / "output_00003" / "plot.png").unlink()
    pyramses.Simulation.from_namelist(namelist, overrides=["nstepmax=1"]).run(overwrite=True)
    assert len(snapshots(tmp_path)) == len(history(tmp_path)) == 2


def test_a_full_disk_leaves_earlier_outputs_and_no_partial_one(tmp_path, monkeypatch):
    def sync(path):
        if path.name == "data_00002.h5":
            raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(writer, "sync", sync)
    with pytest.raises(pyramses.PyramsesError, match="output_00002: No space left on device"):
        run(tmp_path, **KEYS)
    assert [path.name for path in tmp_path.glob("output*")] == ["output_00001"]
    assert snapshots(tmp_path)[0].cells["density"].max() == 2
