"""Slope limiters. Each gives half a slope: the change from a cell's centre to its upper face."""

import itertools
from collections.abc import Callable, Sequence

from pyramses.compute.values import Real, total, vabs, vmax, vmin, where
from pyramses.mesh.transfer import minmod

POSITIVITY_PRESERVING = 3


def _generalised_minmod(theta: float) -> Callable[[Real, Real], Real]:
    """Van Leer (1979): the central slope, held within `theta` times either one-sided slope."""
    return lambda left, right: minmod(0.25 * (left + right), 0.5 * theta * minmod(left, right))


def _van_leer(left: Real, right: Real) -> Real:
    product = left * right
    return where(product > 0.0, product / (left + right), 0.0)


ALONG_ONE_AXIS: dict[int, Callable[[Real, Real], Real]] = {
    0: lambda left, right: 0.0,
    1: lambda left, right: 0.5 * minmod(left, right),
    2: _generalised_minmod(2.0),
    POSITIVITY_PRESERVING: _generalised_minmod(2.0),  # what it comes to in 1-D
    7: _van_leer,
    8: _generalised_minmod(1.5),
}


def half_slopes(slope_type: int, ndim: int, value_at: Callable[[Sequence[int]], Real]) -> list[Real]:
    """One for each axis. `value_at(step)` is the value `step` cells away."""

    def beside(axis: int, step: int) -> Real:
        return value_at([step * (other == axis) for other in range(ndim)])

    own = value_at([0] * ndim)
    if slope_type != POSITIVITY_PRESERVING or ndim == 1:
        limit = ALONG_ONE_AXIS[slope_type]
        return [limit(own - beside(axis, -1), beside(axis, 1) - own) for axis in range(ndim)]
    # Suresh (2000): one factor keeps the cell's corners within the range of all its neighbours.
    central = [0.25 * (beside(axis, 1) - beside(axis, -1)) for axis in range(ndim)]
    around = [value_at(step) for step in itertools.product((-1, 0, 1), repeat=ndim)]
    room, reach = vmin(vmax(*around) - own, own - vmin(*around)), total([vabs(slope) for slope in central])
    factor = where(room < reach, room / reach, 1.0)
    return [factor * slope for slope in central]
