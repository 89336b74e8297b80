"""One look at a level's leaf cells: the fastest signal, and the totals."""

import math

from pyramses.compute.exact import add_exactly
from pyramses.compute.values import Value, dot, total, vabs, vmax, vsqrt, where
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.gas import Gas, Layout

_LEAST_GRAVITY_RATIO = 1e-4  # RAMSES's floor, which shortens the step slightly even without gravity


def total_names(layout: Layout) -> list[str]:
    scalars = (f"scalar_mass_{index:02d}" for index in range(layout.nscalar))
    return ["mass", *layout.conserved_names[1 : layout.energy], "total_energy", *scalars, "kinetic_energy"]


def survey_pass(
    at: Place,
    layout: Layout,
    with_totals: bool,
    state: Field,
    refined: Table,
    gas: Gas,
    fastest: Table,
    sums: Table,
    volume: Value,
) -> None:
    """The signal speed is the sum over axes of |v| + c; it is infinite where a cell holds a NaN."""
    conserved, covered = state.read(at.item, layout.nvar), at.marked(refined[at.item])
    momentum, per_mass = conserved[1 : layout.energy], 1.0 / vmax(gas.smallr, conserved[0])
    kinetic = 0.5 * dot(momentum, momentum) * per_mass
    temperature = vmax(gas.least_temperature, (gas.gamma - 1.0) * (conserved[layout.energy] - kinetic) * per_mass)
    speed = at.ndim * vsqrt(gas.gamma * temperature) + total([vabs(part) for part in momentum]) * per_mass
    fastest.raise_to(0, at.max_over_cells(where(covered, 0.0, where(speed < math.inf, speed, math.inf))))
    if with_totals:
        for row, density in enumerate([*conserved, kinetic]):
            add_exactly(sums, row, at.sum_over_cells(where(covered, 0.0, density)) * volume)


def stable_time_step(dx: float, fastest: float, courant_factor: float, smallc: float) -> float:
    factor = (math.sqrt(1.0 + 2.0 * courant_factor * _LEAST_GRAVITY_RATIO) - 1.0) / _LEAST_GRAVITY_RATIO
    return min(courant_factor * dx / smallc, dx / fastest * factor if fastest else math.inf)
