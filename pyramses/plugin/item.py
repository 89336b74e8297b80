"""What the formulas of cells and of particles have in common."""

import contextlib
import inspect
from collections.abc import Callable, Iterator

from pyramses.compute.floats import Floats
from pyramses.compute.values import Value, repeated
from pyramses.compute.views import Place
from pyramses.config.errors import PyramsesError


def check_formula(formula: Callable[..., None]) -> None:
    """One that is made anew for each call would be compiled anew too."""
    if not inspect.isfunction(formula) or "<" in formula.__qualname__:
        advice = "Define it at the top of its file, and pass what it needs as options or numbers."
        raise PyramsesError(f"{formula!r} cannot be a formula\n  {advice}")


class Item:
    def __init__(self, at: Place) -> None:
        self._at = at

    def scratch(self, length: int) -> Floats:
        """Zeros, which last until the formula returns."""
        return Floats.zeros(self._at.builder, length)

    @contextlib.contextmanager
    def loop(self, most: int) -> Iterator[Callable[[Value], None]]:
        """Repeat a block at most so often. It is given a function that ends the loop if its argument holds."""
        with repeated(self._at.builder, most) as stop_if:
            yield stop_if
