"""Time supernovae through the spatial hash, beside the tests' brute-force search, and friends of friends."""

import contextlib
import io
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pyramses
from pyramses.modules.outflow import Ejecta, eject
from pyramses.particles import cell_search

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import brute_force

NAMELIST = """&RUN_PARAMS hydro=.true. ndim=3 nstepmax=0 /
&AMR_PARAMS levelmin=7 levelmax=7 /
&INIT_PARAMS nregion=1 d_region=1 p_region=1 /
&OUTPUT_PARAMS foutput=0 /
"""
RADIUS = 2 / 128


def least_seconds(action: Callable[[], Any], repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def blasts(levels: Any, count: int, repeats: int = 7) -> float:
    """The search, the average over each sphere, and the deposit."""
    positions, ones = np.random.default_rng(0).random((3, count)), np.ones(count)

    def explode() -> None:
        overlap = levels.within(positions, RADIUS, np.arange(count))
        eject(overlap, Ejecta(ones, np.ones((3, count)), ones, ones, {}), overlap.volume, overlap.offset)

    return least_seconds(explode, repeats)


def friends(levels: Any, count: int, spread: float) -> float:
    """With a link of a fifth of the mean spacing in the box."""
    positions = 0.5 + spread * (np.random.default_rng(0).random((3, count)) - 0.5)
    return least_seconds(lambda: levels.friends(positions, 0.2 * count ** (-1 / 3), np.arange(count)), 3)


class Timing(pyramses.Module):
    def between_steps(self, levels: Any) -> None:
        hashed = blasts(levels, 2000)
        with mock.patch.object(cell_search, "cells_in_spheres", brute_force.cells_in_spheres):
            brute = blasts(levels, 2000, repeats=2)
        self.lines = [
            f"2,000 blasts on 128^3: {1e3 * hashed:.1f} ms; by brute force {brute:.2f} s: {brute / hashed:.0f}x"
        ]
        each = [f"{1e6 * blasts(levels, count) / count:.1f} at {count:,}" for count in (2000, 10_000, 30_000, 100_000)]
        self.lines.append(f"microseconds a blast: {', '.join(each)}")
        for name, spread in (("spread out", 1.0), ("in one clump", 0.01)):
            each = [
                f"{1e6 * friends(levels, count, spread) / count:.2f} at {count:,}" for count in (10**4, 10**5, 10**6)
            ]
            self.lines.append(f"friends of friends {name}, microseconds a point: {', '.join(each)}")


if __name__ == "__main__":
    Path("run.nml").write_text(NAMELIST)
    with contextlib.redirect_stdout(io.StringIO()):
        pyramses.Simulation.from_namelist("run.nml", [timing := Timing()]).run()
    print("\n".join(f"events   {line}" for line in timing.lines))
