"""Notes on keys that a user set, and that the run does not use."""

from collections.abc import Iterable, Sequence
from typing import Any


def note_idle(run: Any, uses: Iterable[tuple[Sequence[str], Any, str]]) -> None:
    """Each use is some keys, whether they have an effect, and in words when they have none."""
    for names, is_used, condition in uses:
        if not is_used and (idle := [name for name in names if run.is_set(name)]):
            run.notice(idle[0], f"{condition}, there is no effect of {', '.join(idle)}")
