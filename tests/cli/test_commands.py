"""check, info, diff and examples."""

import re
import shutil

import pytest
from support import (
    COSMIC_GAS,
    ROOT,
    blast,
    command,
    cosmic,
    files,
    fortran_run,
    launch,
    run,
    steps,
    write_namelist,
    zoom,
)

from pyramses.cli.main import main

COMMANDS = ["examples", "ics", "check", "info", "plot", "diff", "convert"]


@pytest.fixture
def say(capsys):
    def call(*words, status=0):
        capsys.readouterr()
        assert main(list(map(str, words))) == status
        return "".join(capsys.readouterr())

    return call


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples(say, name):
    assert f"pyramses {name}" in say(name, "--help").partition("examples:")[2]
    assert f"pyramses {name}" in say("--help")


def test_check_describes_a_run_and_writes_nothing(tmp_path, say):
    namelist = write_namelist(tmp_path, **zoom(tmp_path / "ics", gas=True), aout=(0.5, 1.0))
    before, said = files(tmp_path), say("check", namelist)
    assert "3-D (inferred from cosmo)" in said and "nscalar=1" in said and "Ends at aexp=1" in said
    assert files(tmp_path) == before
    (tmp_path / "ics/level_004/ic_velcx").unlink()
    assert "ic_velcx" in say("check", namelist, status=1)


def test_check_judges_memory_by_the_ranks_that_are_planned(tmp_path, say):
    namelist = write_namelist(tmp_path, **blast(3, levelmin=13, levelmax=13), tend=1.0)
    assert "levelmin=13 needs" in say("check", namelist, status=1)
    assert re.search(r"about \d+ MiB on each of 100,000 ranks", say("check", namelist, "--ranks", 10**5))


@pytest.mark.long
@pytest.mark.parametrize("kind", ["gas", "dark matter", "both"])
def test_the_estimate_of_memory_is_within_a_fifth(tmp_path, say, kind):
    keys = blast(3, levelmin=7, levelmax=7)
    if kind != "gas":
        say("ics", tmp_path / "ics", "--level", 7)
        keys = cosmic(tmp_path / "ics", 7, **COSMIC_GAS if kind == "both" else {})
    namelist = write_namelist(tmp_path, **keys, **steps(3))
    estimate = re.search(r"Memory: about ([\d.]+) (.)iB", say("check", namelist))
    code = "import pyramses, sys; pyramses.Simulation.from_namelist(sys.argv[1]).run(overwrite=True); "
    code += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    peak = min(int(launch("-c", code, namelist).stdout.split()[-1]) for _ in ("cold", "warm"))
    print(estimate[0], peak / 1024)
    assert float(estimate[1]) * 1024 ** " MG".index(estimate[2]) == pytest.approx(peak, rel=0.2)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["sedov3d", "kelvin_helmholtz", "collapse", "zoom"])
def test_after_check_compile_a_run_compiles_nothing(tmp_path, name, ranks):
    options = {"ranks": ranks, "cwd": tmp_path, "env": {"PYRAMSES_CACHE_DIR": str(tmp_path / "cache")}}
    namelist = ROOT / f"namelists/{name}.nml"
    if name == "zoom":
        namelist = write_namelist(tmp_path, **zoom(tmp_path / "ics", level=4, gas=True), aend=1.0)
    assert command("check", namelist, "--compile", **options).returncode == 0
    ahead = set(files(tmp_path / "cache"))
    assert command(namelist, "--set", "nstepmax=12", **options).returncode == 0
    assert ahead and set(files(tmp_path / "cache")) - ahead == set()


@pytest.mark.long
def test_check_compile_leaves_nothing_in_the_run_folder(tmp_path, say):
    namelist = write_namelist(tmp_path, **zoom(tmp_path / "ics", gas=True), aend=1.0)
    before = files(tmp_path)
    assert "The kernels are ready" in say("check", namelist, "--compile") and files(tmp_path) == before


def test_info(tmp_path, say):
    first, _ = fortran_run("cosmo", tmp_path)
    said = say("info", first)
    assert all(words in said for words in ("ncpu=3", "redshift 0.7404", "2,871", "512 of dm", "8 Mpc/h"))
    assert [line.split()[1] for line in say("info", tmp_path).splitlines()[1:]] == ["24", "28"]
    assert "no such output" in say("info", tmp_path / "output_00001", status=1)


def test_info_gives_back_the_namelist(tmp_path, say):
    run(tmp_path, extra="Émilie's run\n", **blast(1, levelmin=4, levelmax=4), **steps(1))
    assert say("info", tmp_path / "output_00002", "--namelist") == (tmp_path / "run.nml").read_text()


def test_diff(tmp_path, say):
    keys = blast(2, levelmin=4, levelmax=5, **steps(2))
    one, same = (run(tmp_path / name, **keys).path for name in ("one", "same"))
    near = run(tmp_path / "near", **keys | {"p_region": (0.1, 4.000001)}).path
    coarse = run(tmp_path / "coarse", **keys | {"levelmax": 4}).path
    assert "identical" in say("diff", one, same, "--tolerance", "0")
    assert re.search(r"pressure .* \d\.\de-07  differs", say("diff", one, near, status=1))
    assert "the same within 1e-05" in say("diff", one, near, "--tolerance", "1e-5")
    assert "pressure" not in say("diff", one, near, "--fields", "density", status=1)
    assert re.search(r"level 5: \d+ and 0 octs", say("diff", one, coarse, "--tolerance", "9", status=1))
    assert "did you mean 'density'" in say("diff", one, near, "--fields", "densty", status=2)
    assert "no such output" in say("diff", one, tmp_path / "none", status=2)
    assert "dimensions: 2 and 3" in say("diff", one, fortran_run("hydro", tmp_path)[0], status=1)


def test_reading_commands_start_neither_mpi_nor_the_compiler(tmp_path):
    first, last = map(str, fortran_run("hydro", tmp_path))
    code = "from pyramses.cli.main import main; import sys; "
    code += f"main(['info', {first!r}]); main(['diff', {first!r}, {last!r}])"
    assert launch("-c", code + "; sys.exit('mpi4py' in sys.modules or 'numba' in sys.modules)").returncode == 0


def test_examples_are_copied_and_a_users_edit_is_kept(tmp_path, say):
    say("examples", tmp_path)
    assert set(files(tmp_path)) == {path.name for path in (ROOT / "namelists").iterdir() if path.is_file()}
    shutil.copy(tmp_path / "zoom.nml", tmp_path / "sod.nml")
    assert "sod.nml differs" in say("examples", tmp_path)
    assert (tmp_path / "sod.nml").read_text() == (tmp_path / "zoom.nml").read_text()
