"""Errors whose message is all that a user needs."""

import sys
import traceback


class PyramsesError(Exception):
    """A failure with a known cause. The command prints it without a traceback."""


class InputError(PyramsesError):
    """Something that the user gave cannot be used."""

    def __init__(self, place: str, problem: str, advice: str = "") -> None:
        super().__init__(f"{place}: {problem}" + (f"\n  {advice}" if advice else ""))
        self.place, self.problem, self.advice = place, problem, advice

    def __reduce__(self) -> tuple[type, tuple[str, str, str]]:
        return type(self), (self.place, self.problem, self.advice)


def report(error: BaseException) -> None:
    """Print a known failure as its message, and any other with its traceback."""
    if isinstance(error, PyramsesError):
        text = f"pyramses: error: {error}\n"
    elif isinstance(error, KeyboardInterrupt):
        text = "pyramses: interrupted\n"
    elif isinstance(error, MemoryError):
        text = f"pyramses: error: out of memory. {error}\n  Lower levelmax, refine less, or run on more nodes.\n"
    else:
        text = "".join(traceback.format_exception(error))
    sys.stderr.write(text)
    sys.stderr.flush()
