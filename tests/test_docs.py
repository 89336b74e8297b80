"""The docs' code runs, and their tables of keys are current."""

import re
import runpy
import shutil

import pytest
from support import ROOT, blast, history, launch, run, snapshots, steps

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_tables_of_keys_are_current():
    tool = runpy.run_path(str(ROOT / "tools/namelist_reference.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"](), "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_running_and_reading_from_python(tmp_path):
    shutil.copy(ROOT / "namelists/sod.nml", tmp_path / "run.nml")
    code = [*snippets("docs/namelist.md")[:1], *snippets("README.md"), *snippets("docs/outputs.md")]
    done = launch("-c", "import pyramses\n" + "".join(code) + "print(mass)", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(0.5625)


def test_the_initial_function(tmp_path):
    (tmp_path / "start.py").write_text(snippets("docs/namelist.md")[1])
    run(tmp_path, init_function="start.py:bump", levelmin=5, levelmax=5, nstepmax=0)
    assert history(tmp_path)["mass"][0] == pytest.approx(1.0314159)


def test_the_gravity_function(tmp_path):
    (tmp_path / "field.py").write_text(snippets("docs/gravity.md")[0])
    keys = {"poisson": True, "gravity_type": 1, "gravity_function": "field.py:pull", "levelmin": 3, "levelmax": 3}
    cells = run(tmp_path, **blast(2), **keys, **steps(1)).cells
    assert cells["acceleration_y"] == pytest.approx(0.5 - cells["y"])


def test_the_module(tmp_path):
    shutil.copy(ROOT / "namelists/sod.nml", tmp_path / "run.nml")
    (tmp_path / "heating.py").write_text(snippets("docs/modules.md")[0])
    assert launch("heating.py", cwd=tmp_path).returncode == 0
    assert history(tmp_path)["heat"][-1] == pytest.approx(0.5625 * snapshots(tmp_path)[-1].time, rel=0.01)
