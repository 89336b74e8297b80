"""The order of multigrid's passes and exchanges. It depends only on the number of grids, and of whole ones."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyramses.gravity import stencils

OWN, REAL = range(2)
_SWEEPS_BEFORE, _SWEEPS_AFTER, _ROOT_ROUNDS = 1, 3, 3


class Exchange(NamedTuple):
    """Bring a grid's copies up to date; if `unites`, from what every rank has written into zeros."""

    grid: int
    array: str
    unites: bool = False


_Step = tuple[int, int, int] | Exchange  # a kernel's span, a grid, and OWN or REAL
# Exchanges, and between them the steps `[step, 3]` that one compiled call can run.
Program = list[np.ndarray | Exchange]


def _program(steps: Iterator[_Step]) -> Program:
    program: Program = []
    for is_exchange, group in itertools.groupby(steps, lambda step: isinstance(step, Exchange)):
        run = list(group)
        program += run if is_exchange else [np.array(run)]  # type: ignore[arg-type]
    return program


@dataclass(frozen=True)
class _Ladder:
    finest: int
    first_divided: int

    def _shared(self, grid: int, array: str) -> Iterator[_Step]:
        if grid >= self.first_divided:
            yield Exchange(grid, array)

    def _handed_up(self, grid: int, array: str) -> Iterator[_Step]:
        if grid >= self.first_divided:
            yield Exchange(grid - 1, array, unites=True)

    def setup(self) -> Iterator[_Step]:
        for grid in range(self.finest, 0, -1):
            is_finest = grid == self.finest
            yield stencils.MEASURE + is_finest, grid, REAL
            yield stencils.WEIGH_1 + is_finest, grid, REAL
            yield stencils.WEIGH_2 + is_finest, grid, OWN
            yield from self._shared(grid, "source")
            yield stencils.WEIGH_3 + is_finest, grid, OWN
            yield from self._shared(grid, "weight")
            yield stencils.BLANK, grid - 1, REAL
            yield stencils.COARSEN + is_finest, grid, OWN
            yield from self._handed_up(grid, "operator")
        yield stencils.MEASURE + (self.finest == 0), 0, REAL

    def _sweeps(self, grid: int, count: int) -> Iterator[_Step]:
        """The halo is two cells deep, so one exchange serves both colours."""
        for _ in range(count):
            yield stencils.RED + (grid == self.finest), grid, REAL
            yield stencils.BLACK + (grid == self.finest), grid, OWN
            yield from self._shared(grid, "error")

    def down(self, grid: int) -> Iterator[_Step]:
        yield from self._sweeps(grid, _SWEEPS_BEFORE)
        if grid:
            yield stencils.CLEAR, grid - 1, REAL
        yield stencils.RESTRICT + (grid == self.finest), grid, OWN

    def up(self, grid: int, revisits: bool) -> Iterator[_Step]:
        """A V-cycle's coarse correction, or with `revisits` an F-cycle's."""
        if grid:
            yield from self._handed_up(grid, "source")
            yield from self._visit(grid - 1, revisits)
            if revisits:
                yield from self._visit(grid - 1, revisits=False)
            yield stencils.PROLONG, grid, REAL
        yield from self._sweeps(grid, _SWEEPS_AFTER)

    def _visit(self, grid: int, revisits: bool) -> Iterator[_Step]:
        if grid:
            yield from self.down(grid)
            yield from self.up(grid, revisits)
        else:
            for _ in range(_ROOT_ROUNDS):
                yield stencils.LEVEL_OFF, 0, OWN
                yield from self._sweeps(0, _SWEEPS_AFTER)


@functools.cache
def programs(ndim: int, grids: int, whole: int) -> tuple[Program, Program, Program]:
    """The set-up; the opening, which ends with the residual; and a cycle from there to the next residual."""
    ladder = _Ladder(grids - 1, whole)
    rest = ladder.up(ladder.finest, revisits=ndim == 1)  # on a line, a V-cycle gains only a factor of three
    cycle = itertools.chain(rest, ladder.down(ladder.finest))
    return _program(ladder.setup()), _program(ladder.down(ladder.finest)), _program(cycle)
