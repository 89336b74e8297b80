"""Catch the signals that ask for a checkpoint. This imports nothing heavy, so that it can act first."""

import contextlib
import signal
import threading
from collections.abc import Iterator

_pending: set[int] = set()  # signals belong to the process


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Meanwhile SIGTERM and SIGUSR1 are only noted. An MPI library may take them over as it starts."""
    with contextlib.ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGUSR1) if threading.current_thread() is threading.main_thread() else ():
            before = signal.signal(number, lambda number, _: _pending.add(number))
            stack.callback(signal.signal, number, before or signal.SIG_DFL)
        yield


def take(number: int) -> bool:
    """Whether this signal has come since it was last taken."""
    came = number in _pending
    if came:
        _pending.discard(number)
    return came
