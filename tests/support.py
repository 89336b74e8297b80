"""Ways to run pyramses that many tests share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import pyramses
from pyramses.config.declare import keys_of, spelled
from pyramses.io.layout import outputs_in
from pyramses.simulation.parameters import DECLARATIONS

ROOT = Path(__file__).parents[1]
PROBLEMS = Path(__file__).with_name("problems.py")
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
GROUPS = {key.name: key.group for declaration in DECLARATIONS for key in keys_of(declaration)}


def write_namelist(folder, extra="", **keys):
    """run.nml with these keys, each in its group, and outputs in the same folder."""
    groups = {}
    for name, value in {"hydro": True, "output_dir": str(folder), "ncontrol": 10**6, **keys}.items():
        values = value if isinstance(value, list | tuple) else [value]
        groups.setdefault(GROUPS[name], []).append(f"{name}={','.join(map(spelled, values))}\n")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.nml").write_text(
        "".join(f"&{group}\n{''.join(lines)}/\n" for group, lines in groups.items()) + extra
    )
    return folder / "run.nml"


def launcher(ranks):
    return [shutil.which("mpirun", path=PATH), "-n", str(ranks)] if ranks > 1 else []


def launch(*arguments, ranks=1, cwd=None, env=None):
    """Run Python in a new process, or on several ranks."""
    return subprocess.run(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PATH": PATH} | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=400,
    )


def command(*arguments, **options):
    return launch("-m", "pyramses", *arguments, **options)


def run(folder, ranks=1, plugins=(), extra="", **keys):
    """The last output of a run."""
    namelist = write_namelist(folder, extra, **keys)
    if ranks == 1:
        pyramses.Simulation.from_namelist(namelist, plugins).run()
    else:
        done = command(namelist, ranks=ranks)
        assert done.returncode == 0, done.stderr
    return snapshots(folder)[-1]


def snapshots(folder):
    return [pyramses.load(output) for output in outputs_in(folder).values()]


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def differing(a, b):
    return [name for name in a | b if a.get(name) != b.get(name)]


def results(folder):
    """What two runs with different settings must share: the history, and the mesh and fields of each output."""
    found = {"history": (folder / "history.csv").read_bytes()}
    for number, snapshot in enumerate(snapshots(folder)):
        found |= {(number, name): snapshot.cells[name].tobytes() for name in snapshot.cells}
    return found


def history(folder):
    return np.atleast_1d(np.genfromtxt(folder / "history.csv", delimiter=",", names=True))


def problem(name):
    return f"{PROBLEMS}:{name}"


def steps(count):
    """Keys for a run that writes its last step."""
    return {"nstepmax": count, "foutput": count}


def walls(*kinds):
    """Keys for boundaries of these types on the faces x-, x+, y-, ..., the later axes covering the corners."""
    keys = {"nboundary": len(kinds), "bound_type": kinds}
    for axis, letter in enumerate("ijk"[: len(kinds) // 2]):
        for end, reach in (("min", -1), ("max", 1)):
            keys[f"{letter}bound_{end}"] = [
                (-1, 1)[face % 2] if face // 2 == axis else reach * (face // 2 > axis) for face in range(len(kinds))
            ]
    return keys


def blast(ndim, **changes):
    """Keys for a hot, dense, off-centre ball that drifts through the box."""
    keys = {"nregion": 2, "exp_region": (10, 2), "d_region": (1.0, 2.0), "p_region": (0.1, 4.0)}
    for axis, velocity, centre, speed in zip("xyz"[:ndim], "uvw", (0.43, 0.56, 0.62), (0.4, -0.3, 0.2), strict=False):
        keys |= {f"{axis}_center": (0.5, centre), f"length_{axis}": (10, 0.23), f"{velocity}_region": (speed, speed)}
    return keys | {"riemann": "hllc", "courant_factor": 0.8, "err_grad_p": 0.2} | changes


def mean_error(cells, values, expected):
    """Weighted by volume."""
    ndim = sum(axis in cells for axis in "xyz")
    return np.average(abs(values - expected), weights=cells["dx"] ** ndim)
