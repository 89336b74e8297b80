"""Interpolation in the window of a particle: the six cells along each axis that its oct and the neighbours hold.

A stencil that would reach out of the window is shifted back into it, and keeps its order.
"""

import math
from collections.abc import Callable, Sequence

from pyramses.compute.values import Index, Real, Value, total, truncated, vmax, vmin, where
from pyramses.compute.views import Table

SIDE = 6
ORDERS = range(4)  # the cell's own value, linear, quadratic, cubic


def _lagrange_weights(offset: Value, order: int) -> list[Real]:
    """Of the points 0 to `order`, at `offset`."""
    points = range(order + 1)
    return [
        math.prod(
            [offset - float(other) for other in points if other != point],
            start=1.0 / math.prod(point - other for other in points if other != point),
        )
        for point in points
    ]


class Window:
    def __init__(
        self, slot: Value, position: Sequence[Value], dx: Value, cells_across: Value, coords: Table, around: Table
    ) -> None:
        self._slot, self._dx, self._per_dx, self._around, self._ndim = slot, dx, 1.0 / dx, around, len(position)
        self._corner: list[Value] = []  # in cells
        for axis, along in enumerate(position):
            corner = 2.0 * coords[slot, axis] - 2.0
            offset = along * self._per_dx - corner  # outside, if the particle has since gone round the box
            self._corner.append(corner + where(offset < 0.0, -cells_across, where(offset > SIDE, cells_across, 0.0)))

    def within_reach(self, axis: int, along: Real) -> Value:
        """At most a cell out of the oct: a particle beyond that would find no gas at its next step."""
        return vmin(vmax(along, (self._corner[axis] + 1.0) * self._dx), (self._corner[axis] + (SIDE - 1.0)) * self._dx)

    def cell_of(self, position: Sequence[Real]) -> list[Index]:
        return [self._first_point(offset, 0) for offset in self._offsets(position)]

    def shifted(self, cell: Sequence[Index], axis: int, cells: int) -> list[Index]:
        return [vmin(vmax(at + cells, 0), SIDE - 1) if other == axis else at for other, at in enumerate(cell)]

    def _offsets(self, position: Sequence[Real]) -> list[Value]:
        return [along * self._per_dx - corner for along, corner in zip(position, self._corner, strict=True)]

    def _first_point(self, offset: Value, order: int) -> Value:
        return truncated(vmin(vmax(offset - 0.5 * order, 0.0), SIDE - 1.0 - order))

    def number_of(self, cell: Sequence[Index]) -> Value:
        """On the level: slot * 2^ndim + cell."""
        oct_ = total([(along >> 1) * 3**axis for axis, along in enumerate(cell)])
        within = total([(along & 1) << axis for axis, along in enumerate(cell)])
        return (self._around[self._slot, oct_] << self._ndim) + within  # type: ignore[index]

    def interpolator(self, position: Sequence[Real], order: int) -> Callable[[Callable[[Value], Value]], Value]:
        """A function that interpolates whatever its argument reads, given a cell's number."""
        offsets = [vmin(vmax(offset, 0.5), SIDE - 0.5) for offset in self._offsets(position)]  # never extrapolate
        firsts = [self._first_point(offset, order) for offset in offsets]
        weights = [
            _lagrange_weights(offset - 0.5 - first, order) for offset, first in zip(offsets, firsts, strict=True)
        ]

        def interpolate(read: Callable[[Value], Value], chosen: Sequence[Index] = ()) -> Value:
            if (axis := self._ndim - 1 - len(chosen)) < 0:
                return read(self.number_of(chosen))
            values = [interpolate(read, [firsts[axis] + point, *chosen]) for point in range(order + 1)]
            # As changes from the first, so that a uniform gas comes out exactly.
            changes = [
                (value - values[0]) * weight for value, weight in zip(values[1:], weights[axis][1:], strict=True)
            ]
            return total([values[0], *changes])  # type: ignore[return-value]

        return interpolate
