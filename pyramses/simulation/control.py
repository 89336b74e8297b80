"""Requests from outside a run: signals, the stop file and the wall clock."""

import enum
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyramses.config.declare import key
from pyramses.config.settings import Settings
from pyramses.parallel import signals
from pyramses.parallel.communicator import Communicator

STOP_FILE = "stop"
_PROCESS_START = time.monotonic()


@dataclass(frozen=True)
class ControlParameters:
    walltime_hrs: float = key(
        "output_params",
        -1.0,
        "If positive, write a checkpoint and pause before the job has run this long.",
        unit="hours",
    )
    minutes_dump: float = key(
        "output_params", 1.0, "How long before walltime_hrs to begin that checkpoint.", unit="minutes", least=0
    )


class Request(enum.Enum):
    """Why a checkpoint is wanted, and the status with which the run then ends, if it does."""

    STOP_FILE = ("the stop file", "stopped")
    SIGTERM = ("SIGTERM", "paused")
    WALLTIME = ("walltime_hrs", "paused")
    SIGUSR1 = ("SIGUSR1", "")

    def __init__(self, cause: str, status: str) -> None:
        self.cause, self.status = cause, status


class JobControl:
    def __init__(self, settings: Settings, comm: Communicator, folder: Path) -> None:
        given = settings.read(ControlParameters)
        self._comm, self._stop_file = comm, folder / STOP_FILE
        allowed = 3600 * given.walltime_hrs - 60 * given.minutes_dump
        self._deadline = _PROCESS_START + allowed if given.walltime_hrs > 0 else np.inf
        if given.walltime_hrs > 0 >= allowed:
            settings.notice("walltime_hrs", "minutes_dump takes all of walltime_hrs, so each job takes one step")
        self._last_poll: float | None = None

    def poll(self) -> Request | None:
        """What any rank has been asked; the same answer on all. Call it once for each coarse step."""
        now, before = time.monotonic(), self._last_poll
        self._last_poll = now
        # A job always takes one step, or a chain of short jobs would never advance.
        late = before is not None and now + (now - before) > self._deadline
        stop = self._comm.rank == 0 and self._stop_file.is_file()
        mine = np.array([stop, signals.take(signal.SIGTERM), late, signals.take(signal.SIGUSR1)], np.int64)
        made = self._comm.allreduce(mine, "max")
        return next((request for request, is_made in zip(Request, made, strict=True) if is_made), None)

    def acknowledge(self, request: Request) -> None:
        if request is Request.STOP_FILE and self._comm.rank == 0:
            self._stop_file.unlink(missing_ok=True)
