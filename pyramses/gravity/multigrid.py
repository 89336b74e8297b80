"""Multigrid cycles on one level of any shape."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyramses.compute.arrays import aligned
from pyramses.compute.launcher import Kernel
from pyramses.gravity import stencils
from pyramses.gravity.hierarchy import Grid, build_hierarchy
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.parallel.sums import Sums

MOST_CYCLES = 50
_SWEEPS_BEFORE, _SWEEPS_AFTER, _ROOT_ROUNDS = 1, 3, 3
_STALLED = 0.5  # a cycle that leaves more than this of the residual has met round-off

_Step = tuple[int, range] | Callable[[], None]  # a span of a kernel on some slots, or an exchange


def _program(kernel: Kernel, steps: Iterator[_Step], **arguments: Any) -> list[Callable[[], None]]:
    """The same steps, with all that lie between two exchanges in one call."""
    calls: list[Callable[[], None]] = []
    for is_exchange, group in itertools.groupby(steps, callable):
        run: list[Any] = list(group)
        calls += run if is_exchange else [functools.partial(kernel.in_turn, kernel.schedule(run), **arguments)]
    return calls


def _run(program: list[Callable[[], None]]) -> None:
    for call in program:
        call()


class Multigrid:
    """Holds until the level's octs change. Making one, and all that it does, is collective."""

    def __init__(self, mesh: Octree, level: Level) -> None:
        hierarchy, ndim = build_hierarchy(mesh, level), level.ndim
        self._comm, self._grids, self.places = mesh.comm, hierarchy.grids, hierarchy.places
        self._finest, slots, cells = len(self._grids) - 1, len(hierarchy.near), 1 << ndim
        self.error, self.source = aligned(slots, 1, cells), aligned(slots, 1, cells)
        operator = aligned(self._grids[-1].real.start, 2 * ndim + 1, cells)
        self._arrays = arrays = stencils.Grids(
            hierarchy.near,
            hierarchy.fathers,
            self.error,
            self.source,
            aligned(slots, 1, cells),
            aligned(slots, 2, cells),
            operator,
        )
        self._squares = Sums(mesh.comm, 1)
        _run(_program(stencils.setup_kernel(ndim), self._setup(), grids=arrays))
        cycle = functools.partial(_program, stencils.cycle_kernel(ndim), grids=arrays, sums=self._squares.rows)
        self._opening = cycle(self._down(self._finest))
        self._cycle = cycle(itertools.chain(self._up(self._finest, ndim == 1), self._down(self._finest)))

    def clear(self) -> None:
        """Before the own octs' `places` in `source` and `error` are filled."""
        if self._grids[-1].plan is None and self._comm.size > 1:
            self.error[:] = self.source[:] = 0.0

    def solve(self, tolerance: float) -> list[float]:
        """Improve `error` on all real octs until the residual's norm is within `tolerance`, or stops falling.

        Returns that norm for the first guess, once smoothed, and after each cycle.
        """
        finest = self._grids[-1]
        if self._comm.size > 1:
            for array in (self.source, self.error):
                if finest.plan:
                    finest.plan.forward(finest.of(array))
                else:
                    self._unite(finest, array)
        _run(self._opening)
        norms = [self._norm()]
        while norms[-1] > tolerance and len(norms) <= MOST_CYCLES and not _has_stalled(norms):
            _run(self._cycle)
            norms.append(self._norm())
        return norms

    def _norm(self) -> float:
        return math.sqrt(self._squares.take(is_whole=self._grids[-1].plan is None)[0])

    def _unite(self, grid: Grid, array: np.ndarray) -> None:
        """Give every rank what each has written into zeros. Added as integers, the bits come through unchanged."""
        words = grid.of(array).view(np.int64)
        if grid.plan:
            grid.plan.reverse(words)
            grid.plan.forward(words)
        else:
            words[:] = self._comm.allreduce(words, "sum")

    def _handed_up(self, index: int, array: np.ndarray) -> Iterator[_Step]:
        if self._grids[index].plan:
            yield functools.partial(self._unite, self._grids[index - 1], array)

    def _shared(self, index: int, array: np.ndarray) -> Iterator[_Step]:
        grid = self._grids[index]
        if grid.plan:
            yield functools.partial(grid.plan.forward, grid.of(array))

    def _setup(self) -> Iterator[_Step]:
        for index in range(self._finest, 0, -1):
            grid, own_stage = self._grids[index], index == self._finest
            yield stencils.MEASURE + own_stage, grid.real
            yield stencils.WEIGH_1 + own_stage, grid.real
            yield stencils.WEIGH_2 + own_stage, grid.own
            yield from self._shared(index, self.source)
            yield stencils.WEIGH_3 + own_stage, grid.own
            yield from self._shared(index, self._arrays.weight)
            yield stencils.COARSEN + own_stage, grid.own
            yield from self._handed_up(index, self._arrays.operator)
        yield stencils.MEASURE + (self._finest == 0), self._grids[0].real

    def _sweeps(self, index: int, count: int) -> Iterator[_Step]:
        """The halo is two cells deep, so one exchange serves both colours."""
        grid, own_stage = self._grids[index], index == self._finest
        for _ in range(count):
            yield stencils.RED + own_stage, grid.real
            yield stencils.BLACK + own_stage, grid.own
            yield from self._shared(index, self.error)

    def _down(self, index: int) -> Iterator[_Step]:
        yield from self._sweeps(index, _SWEEPS_BEFORE)
        if index:
            yield stencils.CLEAR, self._grids[index - 1].real
        yield stencils.RESTRICT + (index == self._finest), self._grids[index].own

    def _up(self, index: int, revisits: bool) -> Iterator[_Step]:
        """A V-cycle's coarse correction; with `revisits` an F-cycle's, which a line needs to converge as fast."""
        if index:
            yield from self._handed_up(index, self.source)
            yield from self._visit(index - 1, revisits)
            if revisits:
                yield from self._visit(index - 1, revisits=False)
            yield stencils.PROLONG, self._grids[index].real
        yield from self._sweeps(index, _SWEEPS_AFTER)

    def _visit(self, index: int, revisits: bool) -> Iterator[_Step]:
        if index:
            yield from self._down(index)
            yield from self._up(index, revisits)
        else:
            for _ in range(_ROOT_ROUNDS):
                yield stencils.LEVEL_OFF, self._grids[0].own
                yield from self._sweeps(0, _SWEEPS_AFTER)


def _has_stalled(norms: list[float]) -> bool:
    return len(norms) > 3 and norms[-1] > _STALLED * _STALLED * norms[-3]
