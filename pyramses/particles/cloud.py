"""Cloud in cell (Hockney & Eastwood 1981): the 2^ndim cells that share a point, and their shares.

The cells of a cloud all have different places in their octs, so corner `c` is always cell `c` of some oct.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pyramses.compute.values import Mask, Real, Value, total, truncated, vmax, vmin, where
from pyramses.compute.views import Field, Table


def within_oct(position: Sequence[Value], octs_across: Value) -> list[Value]:
    """From a unit position: where it lies in its oct, in cells from the lower corner."""
    scaled = [along * octs_across for along in position]
    return [2.0 * (along - truncated(along)) for along in scaled]


def cell_of(within: Sequence[Value]) -> Value:
    return total([where(along >= 1.0, 1 << axis, 0) for axis, along in enumerate(within)])  # type: ignore[return-value]


@dataclass(frozen=True)
class Cloud:
    slots: list[Value]  # by corner
    shares: list[Real]
    has_slots: Mask  # if not, no corner is in a real oct, and `slots` are only safe to read

    def avoids(self, first: Value, end: Value) -> Value:
        """Whether all corners have slots, and none of them from `first` to `end`."""
        clear = self.has_slots
        for slot in self.slots:
            clear &= (slot < first) | (slot >= end)
        return clear  # type: ignore[return-value]

    def mean(self, field: Field, var: int) -> Value:
        terms = [field[slot, var, cell] * self.shares[cell] for cell, slot in enumerate(self.slots)]
        return total(terms)  # type: ignore[return-value]


def cloud_at(slot: Value, within: Sequence[Value], near: Table) -> Cloud:
    """Round a point in the oct `slot`."""
    lowest, slots = slot, [vmax(slot, 0)]
    shares: list[Real] = []
    for axis, along in enumerate(within):
        below, above = along < 0.5, along >= 1.5
        crosses = below | above
        beside = [where(crosses, near[own, 2 * axis + above], own) for own in slots]
        lowest, beside = vmin(lowest, *beside), [vmax(other, 0) for other in beside]
        pairs = list(zip(slots, beside, strict=True))
        slots = [where(above, other, own) for own, other in pairs] + [where(below, other, own) for own, other in pairs]
        upper = vmin(abs(along - 0.5), 2.5 - along)
        lower = 1.0 - upper
        shares = [share * side for side in (lower, upper) for share in shares] if shares else [lower, upper]
    return Cloud(slots, shares, lowest >= 0)
