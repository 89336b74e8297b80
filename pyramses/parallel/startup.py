"""Join the job that this process was started in, and refuse a launcher that does not match the library."""

import functools
import os
import sys
import time
import warnings
from pathlib import Path

from pyramses.config.errors import PyramsesError, report
from pyramses.parallel.communicator import Communicator

# What each launcher tells its processes: their number, and each one's own.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MVAPICH's mpirun", "MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_LAUNCHER_PROCESSES = ("mpirun", "mpiexec", "hydra", "orte", "prte")


class LauncherError(PyramsesError):
    """Several copies were started that cannot reach each other. Only the first should say so."""

    def __init__(self, message: str, copy: int) -> None:
        super().__init__(message)
        self._copy = copy

    def report_once(self) -> None:
        if self._copy == 0:
            report(self)
        else:
            time.sleep(2.0)  # the first exit may make the launcher kill the copy that speaks


def _launched() -> tuple[str, int, int]:
    """The launcher, how many copies it started, and which of them this is."""
    for launcher, size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit():
            copy = os.environ.get(rank, "")
            return launcher, int(os.environ[size]), int(copy) if copy.isdigit() else 0
    return "", 1, 0


@functools.cache
def world() -> Communicator:
    launcher, copies, copy = _launched()
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if copies == 1:
            return Communicator()
        advice = "Load the site's MPI, or install one with: pip install mpich"
        raise LauncherError(
            f"{launcher} started {copies} copies, but mpi4py finds no MPI library.\n  {advice}", copy
        ) from None

    library = MPI.get_vendor()[0]
    # Under Open MPI's launcher, MPICH aborts inside MPI_Init with no word of the cause.
    if not (copies > 1 and launcher.startswith("Open MPI") and library == "MPICH"):
        if not MPI.Is_initialized():
            with warnings.catch_warnings(action="ignore"):  # mpi4py's hint at a mismatch, from every copy
                MPI.Init_thread(MPI.THREAD_FUNNELED)
        if MPI.COMM_WORLD.size > 1:
            from pyramses.parallel.mpi import MpiCommunicator

            return MpiCommunicator()
        if copies == 1:
            return Communicator()
    raise LauncherError(
        f"{launcher} started {copies} copies, but it does not match mpi4py's library ({library}), "
        f"so each would run alone.\n  Use the mpirun that came with {library} "
        f"(pip's is beside {sys.executable}), or give srun the right --mpi."
        + "\n  To run alone inside a step of many tasks, unset SLURM_STEP_NUM_TASKS."
        * (launcher == "srun"),
        copy,
    )


def world_if_launched() -> Communicator:
    """For work that needs no MPI, which may not even start on a login node."""
    return world() if _launched()[1] > 1 else Communicator()


def prints_to_terminal() -> bool:
    """Whether standard output ends on a terminal. Launchers hide that, either way, so ask their own."""
    if not _launched()[0]:
        return sys.stdout.isatty()
    process, outermost = Path("/proc", str(os.getppid())), None
    try:
        while (process / "comm").read_text().startswith(_LAUNCHER_PROCESSES):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process, outermost = Path("/proc", parent), process
        return outermost is not None and os.readlink(outermost / "fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
