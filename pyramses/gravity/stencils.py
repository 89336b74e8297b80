"""The passes of multigrid, on the slots of a `Hierarchy`.

Each grid solves  diagonal × error - Σ coupling × neighbour's error = source. On the finest the
couplings are 1, and the error is zero on the level's outer faces (Guillet & Teyssier 2011).

Coarse operators are not built from the geometry, which loses holes and thin parts, but from the finer
operator. A few Jacobi steps turn 1 into a `weight` that falls off towards the edge as a smooth error
does. Corrections are multiplied by it, and a coarse cell's couplings and sink are the energy of it.
"""

import functools
from typing import Any, NamedTuple

from pyramses.compute.exact import add_exactly
from pyramses.compute.launcher import Kernel, Stage
from pyramses.compute.values import Real, Value, dot, total, where
from pyramses.compute.views import Place, Table
from pyramses.mesh.transfer import beside_father, father_of

OVER_RELAXATION = {1: 0.8, 2: 1.2, 3: 1.25}
_JACOBI_DAMPING = 0.8
DIAGONAL, STEP = range(2)

# Spans of `setup_kernel` and of `cycle_kernel`. Add 1 for the finest grid, where it has its own stage.
MEASURE, WEIGH_1, WEIGH_2, WEIGH_3, COARSEN, BLANK = range(0, 12, 2)
RED, BLACK, RESTRICT, PROLONG, CLEAR, LEVEL_OFF = 0, 2, 4, 6, 7, 8


class Grids(NamedTuple):
    near: Any
    fathers: Any
    error: Any  # float64[slot, 1, cell], as are the next two
    source: Any
    weight: Any
    scales: Any  # float64[coarse slot, (DIAGONAL, STEP), cell]
    operator: Any  # float64[coarse slot, couplings by face and then the sink, cell]


def neighbours(at: Place, values: Any, near: Table, var: int = 0) -> list[Real]:
    """By face."""
    slot, found = at.item, []
    for axis in range(at.ndim):
        found.append(values.between(near[slot, 2 * axis], slot, var, axis))
        found.append(values.between(slot, near[slot, 2 * axis + 1], var, axis))
    return found


def _coupled(at: Place, finest: bool, grids: Grids, values: list[Real]) -> list[Real]:
    return values if finest else [grids.operator[at.item, face] * value for face, value in enumerate(values)]


def _diagonal(at: Place, finest: bool, grids: Grids) -> Real:
    """On the finest grid it follows from the neighbours, which saves half the memory traffic of a sweep."""
    if not finest:
        return grids.scales[at.item, DIAGONAL]
    terms: list[Real] = []
    for axis in range(at.ndim):
        below, above = (1.0 - (grids.near[at.item, 2 * axis + side] - 1 >> 63) for side in (0, 1))  # 2 if missing
        terms.append(where(at.is_upper(axis), above, below))
    return at.ndim + total(terms)


def _step(at: Place, finest: bool, grids: Grids) -> Real:
    return OVER_RELAXATION[at.ndim] / _diagonal(at, finest, grids) if finest else grids.scales[at.item, STEP]


def _inflow(at: Place, finest: bool, grids: Grids) -> Real:
    pulls = _coupled(at, finest, grids, neighbours(at, grids.error, grids.near))
    # The octs that were just written come last, so that their stores have time to finish.
    return total([grids.source[at.item, 0], *pulls[1::2], *pulls[::2][::-1]])


def _residual(at: Place, finest: bool, grids: Grids) -> Real:
    return _inflow(at, finest, grids) - _diagonal(at, finest, grids) * grids.error[at.item, 0]


def _measure_pass(at: Place, finest: bool, grids: Grids) -> None:
    if finest:
        grids.weight[at.item, 0] = 1.0
        return
    diagonal = total(grids.operator.read(at.item, 2 * at.ndim + 1))
    grids.scales.write(at.item, [diagonal, where(diagonal > 0.0, OVER_RELAXATION[at.ndim] / diagonal, 0.0)])
    grids.weight[at.item, 0] = where(diagonal > 0.0, 1.0, 0.0)


def _outflow(at: Place, finest: bool, grids: Grids, values: Any) -> Real:
    """The operator applied to `values`, in a form that gives exactly zero for a constant without sinks."""
    own = values[at.item, 0]
    sink = _diagonal(at, finest, grids) - 2.0 * at.ndim if finest else grids.operator[at.item, 2 * at.ndim]
    drops = [own - other for other in neighbours(at, values, grids.near)]
    return total([sink * own, *_coupled(at, finest, grids, drops)])


def _weigh_pass(at: Place, finest: bool, old: str, new: str, grids: Grids) -> None:
    step, values = _step(at, finest, grids) * (_JACOBI_DAMPING / OVER_RELAXATION[at.ndim]), getattr(grids, old)
    getattr(grids, new)[at.item, 0] = values[at.item, 0] - step * _outflow(at, finest, grids, values)


def _blank_pass(at: Place, grids: Grids) -> None:
    grids.operator.write(at.item, [0.0] * (2 * at.ndim + 1))


def _coarsen_pass(at: Place, finest: bool, grids: Grids) -> None:
    (parent, cell), weight, scale = (
        father_of(at, grids.fathers[at.item]),
        grids.weight[at.item, 0],
        2.0 ** (2 - at.ndim),
    )
    products = [weight * other for other in neighbours(at, grids.weight, grids.near)]
    for face, coupling in enumerate(_coupled(at, finest, grids, products)):
        outer = where(at.is_upper(face >> 1) == face & 1, coupling, 0.0)
        grids.operator[parent, face, cell] = at.sum_over_cells(outer) * (0.5 * scale)  # cells are twice as far apart
    sink = at.sum_over_cells(weight * _outflow(at, finest, grids, grids.weight)) * scale
    grids.operator[parent, 2 * at.ndim, cell] = where(sink > 0.0, sink, 0.0)


def _relax_pass(at: Place, finest: bool, colour: int, grids: Grids) -> None:
    error = grids.error[at.item, 0]
    has_colour = total([at.cell >> axis for axis in range(at.ndim)]) & 1 == colour  # type: ignore[operator]
    relaxed = (1.0 - OVER_RELAXATION[at.ndim]) * error + _step(at, finest, grids) * _inflow(at, finest, grids)
    grids.error[at.item, 0] = where(has_colour, relaxed, error)


def _restrict_pass(at: Place, finest: bool, grids: Grids, sums: Table) -> None:
    (parent, cell), residual = father_of(at, grids.fathers[at.item]), _residual(at, finest, grids)
    grids.source[parent, 0, cell] = at.sum_over_cells(grids.weight[at.item, 0] * residual) * 2.0 ** (2 - at.ndim)
    if finest:
        add_exactly(sums, 0, at.sum_over_cells(residual * residual))


def _prolong_pass(at: Place, grids: Grids) -> None:
    """Linear, from the father and its neighbour towards each face of the child."""
    (parent, cell), error = father_of(at, grids.fathers[at.item]), grids.error
    towards: list[Value] = []
    for axis in range(at.ndim):
        below, above = (
            error[beside_father(at, parent, cell, grids.near, axis, side), 0, cell ^ 1 << axis] for side in (0, 1)
        )
        towards.append(where(at.is_upper(axis), above, below))
    correction = dot([1.0 - 0.25 * at.ndim, 0.25], [error[parent, 0, cell], total(towards)])
    error[at.item, 0] = error[at.item, 0] + grids.weight[at.item, 0] * correction


def _clear_pass(at: Place, grids: Grids) -> None:
    grids.error[at.item, 0] = grids.source[at.item, 0] = 0.0


def _level_off_pass(at: Place, grids: Grids) -> None:
    """Correct the root oct by a constant, which sweeps hardly do when a periodic box has few sinks."""
    sink = at.sum_over_cells(grids.operator[at.item, 2 * at.ndim])
    shift = where(sink > 0.0, at.sum_over_cells(_residual(at, False, grids)) / sink, 0.0)
    grids.error[at.item, 0] = grids.error[at.item, 0] + where(grids.scales[at.item, DIAGONAL] > 0.0, shift, 0.0)


def _twice(*stages: tuple[Any, ...]) -> list[Stage]:
    return [
        Stage(function, (finest, *constants), span + finest)
        for span, function, *constants in stages
        for finest in (False, True)
    ]


@functools.cache
def setup_kernel(ndim: int) -> Kernel:
    stages = _twice(
        (MEASURE, _measure_pass),
        (WEIGH_1, _weigh_pass, "weight", "error"),
        (WEIGH_2, _weigh_pass, "error", "source"),
        (WEIGH_3, _weigh_pass, "source", "weight"),
        (COARSEN, _coarsen_pass),
    )
    return Kernel(ndim, [*stages, Stage(_blank_pass, (), BLANK)], "multigrid_setup")


@functools.cache
def cycle_kernel(ndim: int) -> Kernel:
    stages = _twice((RED, _relax_pass, 0), (BLACK, _relax_pass, 1), (RESTRICT, _restrict_pass))
    stages += [Stage(_prolong_pass, (), PROLONG), Stage(_clear_pass, (), CLEAR), Stage(_level_off_pass, (), LEVEL_OFF)]
    return Kernel(ndim, stages, "multigrid_cycle")
