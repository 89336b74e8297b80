"""Time the exchange back ends and the writers on a uniform mesh. benchmark.py starts this under mpirun."""

import os
import shutil
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from pyramses.io.ways import WAYS, Way
from pyramses.io.writer import write_output
from pyramses.mesh.boundaries import Boundaries
from pyramses.mesh.field import MeshField
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.mesh.parameters import MeshParameters
from pyramses.mesh.transfer import Rule
from pyramses.parallel.backends import BACKENDS, Exchanger
from pyramses.parallel.exchange import ExchangePlan
from pyramses.parallel.startup import world

COMM = world()
EXCHANGES_PER_TURN, EXCHANGE_TURNS, WRITE_TURNS = 100, 20, 7


def uniform_mesh(number: int) -> Octree:
    mesh = Octree(Exchanger(COMM, "p2p"), MeshParameters(levelmin=number, levelmax=number), Boundaries(3, {}))
    field = MeshField("gas", [f"variable_{index}" for index in range(5)], Rule(5, 1), mesh.boundaries)
    mesh.fields.append(field)

    def fill(level: Level) -> None:
        np.random.default_rng(COMM.rank).random(out=field[level])

    mesh.assemble(fill)
    mesh.finish_exchanges()
    return mesh


def in_turns(
    actions: dict[str, Callable[[], object]], turns: int, tidy: Callable[[], object]
) -> dict[str, list[float]]:
    """The slowest rank's seconds. Taking turns spreads the machine's noise over all actions alike."""
    seconds: dict[str, list[float]] = {name: [] for name in actions}
    for _ in range(turns):
        for name, action in actions.items():
            COMM.barrier()
            start = time.perf_counter()
            action()
            seconds[name].append(COMM.largest(time.perf_counter() - start))
            COMM.on_root(tidy)
    return seconds


def exchange_often(plan: ExchangePlan, array: np.ndarray) -> None:
    for _ in range(EXCHANGES_PER_TURN):
        plan.forward(array)


def time_exchanges(mesh: Octree) -> None:
    """The times for `auto` include its trial and its probes."""
    level = mesh[mesh.levelmin]
    for kind, array in (("gas", mesh.fields[0][level]), ("flags", level.flags)):
        plans = {name: replace(level.plan, exchanger=Exchanger(COMM, name)) for name in (*BACKENDS, "auto")}
        turns = in_turns(
            {name: partial(exchange_often, plan, array) for name, plan in plans.items()}, EXCHANGE_TURNS, tuple
        )
        means = {name: 1e6 * statistics.mean(seconds) / EXCHANGES_PER_TURN for name, seconds in turns.items()}
        if COMM.rank == 0:
            times = ", ".join(f"{name} {mean:.0f}" for name, mean in means.items())
            excess = means["auto"] / min(means[name] for name in BACKENDS) - 1
            print(
                f"exchange {1 << level.number}^3 {kind}, microseconds: {times} ({excess:+.0%} on the best)", flush=True
            )


def time_writers(mesh: Octree) -> None:
    scratch = Path("writes")

    def checkpoint(way: Way) -> Path:
        return write_output(scratch, 1, mesh, [], way, {}, {})

    def empty_scratch() -> None:
        shutil.rmtree(scratch)
        scratch.mkdir()

    size = next(checkpoint(WAYS["gather"]).iterdir()).stat().st_size
    COMM.barrier()
    COMM.on_root(empty_scratch)
    data = np.random.default_rng(0).bytes(size) if COMM.rank == 0 else b""

    def plain_write() -> None:
        with (scratch / "plain").open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())

    actions: dict[str, Callable[[], object]] = {"plain": partial(COMM.on_root, plain_write)}
    actions |= {name: partial(checkpoint, way) for name, way in WAYS.items() if name != "mpio" or h5py.get_config().mpi}
    medians = {
        name: statistics.median(seconds) for name, seconds in in_turns(actions, WRITE_TURNS, empty_scratch).items()
    }
    if COMM.rank == 0:
        plain = medians.pop("plain")
        ratios = ", ".join(f"{name} {seconds / plain:.2f}x" for name, seconds in medians.items())
        print(f"writers  {size / 2**20:.0f} MiB: a plain write and sync takes {plain:.2f} s; {ratios}", flush=True)


if __name__ == "__main__":
    with COMM.failing_together():
        for number in (5, 7) if COMM.size > 1 else ():
            time_exchanges(uniform_mesh(number))
        for number in (7, 8):
            time_writers(uniform_mesh(number))
