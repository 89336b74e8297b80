"""Whole MPI jobs: how they start, talk and fail."""

import pytest
from support import blast, command, launch, snapshots, steps, write_namelist

DELIVERY = """
import numpy as np
from pyramses.parallel.exchange import Delivery, ExchangePlan
from pyramses.parallel.backends import BACKENDS, Exchanger
from pyramses.parallel.ksection import by_weight
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.startup import world

comm = world()
comm.most_bytes = 20  # splits every message, as one past 2 GiB is split
rows = np.random.default_rng(0).integers(0, 1000, (300, 3))
mine = rows[comm.rank * 100 : comm.rank * 100 + 100]
assert np.array_equal(Delivery(comm, mine[:, 0] % 3)(mine), rows[rows[:, 0] % 3 == comm.rank])
shared, alone = by_weight(comm, 6, 1024, mine, mine[:, 1]), by_weight(Communicator(), 6, 1024, rows, rows[:, 1])
assert np.array_equal(shared.boxes, alone.boxes)

# Every rank copies the first row of the next rank and the last two of the one before.
after, before = (comm.rank + 1) % 3, (comm.rank - 1) % 3
sends, receives = [(before, np.array([0])), (after, np.array([2, 3]))], [(after, slice(4, 5)), (before, slice(5, 7))]
for method in ("auto", *BACKENDS):
    plan = ExchangePlan(Exchanger(comm, method), 0, *(sorted(side, key=lambda m: m[0]) for side in (sends, receives)))
    for _ in range(15):
        values = np.arange(14).reshape(7, 2) + 100 * comm.rank
        plan.forward(values)
        assert values[4:, 1].tolist() == [1 + 100 * after, 5 + 100 * before, 7 + 100 * before]
        own = values[:4].copy()
        plan.reverse(values)
        assert np.array_equal(values[:4], own * [[2], [1], [2], [2]])
    assert len({str(choices) for choices in comm.allgather(plan.exchanger.choices())}) == 1
print("ok")
"""

FAULTY = """
import sys
import pyramses
from pyramses.parallel.startup import world

class Faulty(pyramses.Module):
    def after_hydro(self, cells, dt):
        if world().rank in {ranks}:
            {fault}
"""


def test_rows_arrive_both_ways_and_walls_do_not_depend_on_who_holds_the_weights():
    done = launch("-c", DELIVERY, ranks=3)
    assert (done.returncode, done.stdout.count("ok")) == (0, 3), done.stderr


@pytest.mark.parametrize(
    ("ranks", "fault", "printed"),
    [
        ((2,), "1 / 0", "ZeroDivisionError"),
        ((1, 2), "1 / 0", "ZeroDivisionError"),
        ((0, 1, 2), "1 / 0", "ZeroDivisionError"),
        ((1,), "sys.exit(0)", "SystemExit"),
    ],
)
def test_an_error_on_any_rank_is_printed_once_and_ends_the_job(tmp_path, ranks, fault, printed):
    (tmp_path / "faulty.py").write_text(FAULTY.format(ranks=ranks, fault=fault))
    done = command(
        write_namelist(tmp_path, **blast(1, levelmin=5, levelmax=5), tout=1.0, modules="faulty.py:Faulty"), ranks=3
    )
    assert done.returncode != 0
    assert done.stderr.count(printed) == done.stderr.count("Traceback") == 1
    assert [snapshot.time for snapshot in snapshots(tmp_path)] == [0]


def test_bad_input_is_printed_once_and_every_rank_exits_with_an_error(tmp_path):
    namelist = write_namelist(tmp_path, **blast(1), tout=1.0, gamma=0.5)
    script = "import sys; from pyramses.cli.main import main\n"
    script += "try: main(sys.argv[1:])\nexcept SystemExit as end: print(f'<{end.code}>')"
    done = launch("-c", script, namelist, ranks=3)
    assert done.stdout.count("<1>") == 3
    assert done.stderr.count("gamma=0.5 is not valid") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(("copy", "messages"), [(0, 1), (1, 0)])
@pytest.mark.parametrize(
    ("size", "rank"), [("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")]
)
def test_copies_that_each_believe_they_are_alone_refuse_to_run(tmp_path, size, rank, copy, messages):
    done = command(write_namelist(tmp_path, **blast(1), tout=0.1), env={size: "2", rank: str(copy)})
    assert done.returncode == 1
    assert done.stderr.count("started 2 copies, but it does not match") == messages
    assert not snapshots(tmp_path)


def test_one_rank_runs_with_no_mpi_library(tmp_path):
    namelist, no_library = (
        write_namelist(tmp_path, **blast(1, levelmin=4, levelmax=4), **steps(2)),
        {"MPI4PY_LIBMPI": str(tmp_path / "none.so")},
    )
    refused = command(namelist, env=no_library | {"PMI_SIZE": "2"})
    assert refused.returncode == 1
    assert "finds no MPI library" in refused.stderr
    assert command(namelist, env=no_library).returncode == 0
    assert snapshots(tmp_path)[-1].nstep_coarse == 2
