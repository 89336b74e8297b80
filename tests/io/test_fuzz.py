"""Seeded damage to each kind of input gives a result or a message: no traceback, hang or runaway allocation."""

import contextlib
import faulthandler
import os
import random
import re
import resource
import shutil
import struct
from pathlib import Path

import pytest
from support import ROOT, cosmic, fortran_run, write_namelist

import pyramses
from pyramses.cli.main import main

ROUNDS = [120, pytest.param(3000, marks=pytest.mark.long)]
NUMBERS = [0, -1, 1, 2, 3, 7, 64, 10**6, 2**31 - 1, -(2**31)]
FLOATS = [0.0, -1.0, 1e-38, 3e38, float("inf"), float("nan")]
WORDS = [
    "",
    "0",
    "-1",
    "1e400",
    "nan",
    "99999999999*1",
    "30",
    "1000",
    "'",
    "/",
    "&",
    "=",
    ",",
    "(0)",
    "(9,9)",
    "é",
    "\n",
]


@pytest.fixture(autouse=True)
def limits():
    """Room for a thousand times the inputs; a hang ends the process with its place."""
    used = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, before[1]))
    faulthandler.dump_traceback_later(1200, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()
    resource.setrlimit(resource.RLIMIT_AS, before)


def damaged_text(data, chance):
    pieces = re.findall(r"\w+|.", data.decode(), re.DOTALL)
    numbers = [index for index, piece in enumerate(pieces) if piece[0].isdigit()]
    for _ in range(chance.randint(1, 2)):
        index = chance.choice(numbers) if numbers and chance.random() < 0.6 else chance.randrange(len(pieces))
        pieces[index] = chance.choice([*WORDS, chance.choice(pieces)])
    return "".join(pieces).encode()


def damaged_binary(data, chance):
    """Most often in the header, where the sizes are."""
    place = 4 * chance.randrange(min(len(data), chance.choice([60, 1500, len(data)])) // 4)
    word = chance.choice(
        [struct.pack("<i", chance.choice(NUMBERS)), struct.pack("<f", chance.choice(FLOATS)), chance.randbytes(4)]
    )
    return chance.choice([data[:place], data + word, *[data[:place] + word + data[place + 4 :]] * 6])


def survive(paths, rounds, read):
    """Both outcomes must occur, or the damage tells nothing."""
    refused = 0
    for seed in range(rounds):
        chance = random.Random(seed)
        data = (path := chance.choice(paths)).read_bytes()
        path.write_bytes((damaged_text if path.suffix in (".txt", ".nml") else damaged_binary)(data, chance))
        try:
            read(path)
        except pyramses.PyramsesError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}, {path.name}") from error
        path.write_bytes(data)
    assert 0.05 * rounds < refused < 0.95 * rounds


@pytest.mark.parametrize("rounds", ROUNDS)
def test_namelists(tmp_path, rounds):
    shutil.copytree(ROOT / "namelists", tmp_path, dirs_exist_ok=True)
    paths = [path for path in sorted(tmp_path.glob("*.nml")) if "initfile" not in path.read_text()]
    survive(paths, rounds, pyramses.Simulation.from_namelist)


@pytest.mark.parametrize("rounds", ROUNDS)
def test_grafic_files(tmp_path, rounds):
    assert main(["ics", str(tmp_path / "ics"), "--level", "3"]) == 0
    namelist = write_namelist(tmp_path, **cosmic(tmp_path / "ics", 3, hydro=True, nstepmax=0, foutput=0))
    paths = sorted((tmp_path / "ics").iterdir())
    survive(paths, rounds, lambda _: pyramses.Simulation.from_namelist(namelist).run(overwrite=True))


@pytest.mark.parametrize("rounds", ROUNDS)
def test_outputs_of_ramses(tmp_path, rounds):
    output, last = fortran_run("cosmo", tmp_path)
    shutil.rmtree(last)
    overrides = ["nrestart=7", "nstepmax=24", f"output_dir={tmp_path}"]

    def read(path):
        with contextlib.suppress(pyramses.PyramsesError):
            snapshot = pyramses.load(output)
            for part in (snapshot, snapshot.region([0.1] * 3, [0.3] * 3)):
                for arrays in (part.cells, *part.particles.values()):
                    assert len({len(arrays[name]) for name in list(arrays)[::5]}) == 1
        pyramses.Simulation.from_namelist(tmp_path / "run.nml", overrides=overrides).run()

    survive(sorted(output.iterdir()), rounds, read)
