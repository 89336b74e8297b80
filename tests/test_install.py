"""What is committed installs into a new environment, and runs an example there. These need the package index."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.long


def call(*words, folder, path=os.defpath):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | {"PATH": path}
    done = subprocess.run(list(map(str, words)), cwd=folder, env=environment, capture_output=True, text=True, input="")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive, as a release is."""
    folder = tmp_path_factory.mktemp("wheel")
    call("git", "clone", ROOT, "source", folder=folder)
    call(sys.executable, "-m", "build", "--outdir", folder, "source", folder=folder)
    shutil.rmtree(folder / "source")
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("extras", ["", "[mpich,plot]"])
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_example_runs_from_another_folder(tmp_path, request, origin, extras):
    url = (
        request.getfixturevalue("wheel").as_uri()
        if origin == "wheel"
        else f"git+{ROOT.as_uri().replace('//', '//localhost', 1)}"
    )
    call(sys.executable, "-m", "venv", "environment", folder=tmp_path)
    options = {"folder": tmp_path, "path": f"{tmp_path / 'environment/bin'}{os.pathsep}{os.defpath}"}
    call("pip", "install", "--no-compile", f"pyramses{extras} @ {url}", **options)
    call("pyramses", "examples", **options)
    run = ["pyramses", "namelists/kelvin_helmholtz.nml", "--set", "nstepmax=2", "--set", "outformat=both"]
    said = call(*["mpirun", "-n", "2"] * bool(extras), *run, **options)
    assert "Run completed" in said and f"on {'2 ranks' if extras else '1 rank'}" in said
    assert "and RAMSES's" in call("pyramses", "info", **options)
    if extras:
        assert "Wrote slice.png" in call("pyramses", "plot", **options)
