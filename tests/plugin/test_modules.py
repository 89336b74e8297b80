from pathlib import Path

import numpy as np
import pytest
from support import command, history, run, snapshots, steps, write_namelist

import pyramses

HEATING = Path(__file__).with_name("heating.py")
GROUP = "&HEATING_PARAMS heating_rate=3 /\n"
AT_REST = {"ndim": 2, "levelmin": 4, "levelmax": 6, "nregion": 1, "d_region": 2.0, "p_region": 1.0, "riemann": "hllc"}


def test_a_module_from_a_file_heats_refines_and_records(tmp_path):
    snapshot = run(tmp_path, extra=GROUP, modules=f"{HEATING}:Heating", nsubcycle=(1, 1), **AT_REST, **steps(40))
    cells, table = snapshot.cells, history(tmp_path)
    assert table["dt"][1:] == pytest.approx(0.05 / 64)
    assert table["heat"] == pytest.approx(6 * table["time"])
    assert table["total_energy"] == pytest.approx(2.5 + table["heat"], rel=1e-14)
    assert cells["heat_added"] == pytest.approx(6 * snapshot.time)
    assert cells["x"][cells["level"] == 6].mean() == pytest.approx(0.2 + 8 * snapshot.time, abs=0.02)
    inner = abs(cells["x"] - 0.5) < 0.3
    assert cells["birthplace"][inner] == pytest.approx(cells["x"][inner], abs=1e-14)


def test_a_modules_data_has_the_same_bits_on_three_ranks(tmp_path):
    keys = {"extra": GROUP, "modules": f"{HEATING}:Heating", "nremap": 1, **AT_REST, **steps(10)}
    one, three = run(tmp_path / "1", **keys), run(tmp_path / "3", ranks=3, **keys)
    assert all(np.array_equal(one.cells[name], three.cells[name]) for name in one.cells)
    assert (tmp_path / "1/history.csv").read_text() == (tmp_path / "3/history.csv").read_text()


def test_an_installed_module_is_loaded_by_its_group(tmp_path):
    (tmp_path / "heating-1.dist-info").mkdir()
    (tmp_path / "heating-1.dist-info/METADATA").write_text("Name: heating\nVersion: 1\n")
    (tmp_path / "heating-1.dist-info/entry_points.txt").write_text(
        "[pyramses.modules]\nheating_params = heating:Heating\n"
    )
    (tmp_path / "heating.py").write_text(HEATING.read_text())
    namelist = write_namelist(tmp_path / "run", GROUP, **AT_REST, **steps(1))
    assert "unknown group &HEATING_PARAMS" in command(namelist).stderr
    assert command(namelist, env={"PYTHONPATH": str(tmp_path)}).returncode == 0
    assert snapshots(tmp_path / "run")[-1].cells["heat_added"].min() > 0


def test_phases_nest_like_the_level_steps(tmp_path):
    calls = []

    class Recorder(pyramses.Module):
        def flag(self, cells):
            return True

        def before_finer_levels(self, cells):
            calls.append(f"({cells.level}")

        def after_finer_levels(self, cells, dt):
            calls.append(f"|{cells.is_leaf.sum()}")

        def after_hydro(self, cells, dt):
            calls.append(")")

    run(
        tmp_path,
        plugins=[Recorder()],
        **AT_REST | {"ndim": 1, "levelmin": 2, "levelmax": 4},
        nsubcycle=(1, 2),
        **steps(1),
    )
    assert "".join(calls) == "(2(3(4|16)(4|16)|0)|0)"


@pytest.mark.parametrize("declared", [{"fields": ("pressure",)}, {"fields": ("a/b",)}, {"history_columns": ("mass",)}])
def test_names_that_would_clash_are_refused(tmp_path, declared):
    with pytest.raises(pyramses.PyramsesError, match="needs an ASCII identifier of its own"):
        run(tmp_path, plugins=[type("Clash", (pyramses.Module,), declared)()], **AT_REST, **steps(1))


def test_a_modules_fields_and_saved_state_cross_a_restart(tmp_path):
    class Counter(pyramses.Module):
        fields = ("calls",)
        count = 0

        def after_hydro(self, cells, dt):
            self.count += 1
            cells["calls"] += self.count

        def save(self):
            return self.count

        def restore(self, saved):
            self.count = saved

    keys = AT_REST | {"levelmax": 4, "foutput": 2}
    run(tmp_path, plugins=[Counter()], nstepmax=2, **keys)
    with pytest.raises(pyramses.PyramsesError, match=r"fields cannot change.*modules/calls"):
        run(tmp_path, nstepmax=4, nrestart=2, **keys)
    assert run(tmp_path, plugins=[Counter()], nstepmax=4, nrestart=2, **keys).cells["calls"] == pytest.approx(
        1 + 2 + 3 + 4
    )
