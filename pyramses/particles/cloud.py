"""Cloud in cell (Hockney & Eastwood 1981): the 2^ndim cells that share a point, and their shares.

The cells of a cloud all have different places in their octs, so corner `c` is always cell `c` of some oct.
Which oct is as good as random, so it is chosen with bit masks: a compiler would turn `where` into branches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyramses.compute.values import Value, truncated, vmin
from pyramses.compute.views import Field, Table


def cell_of(position: Sequence[Value], octs_across: Value) -> Value:
    """The number in its oct of the cell that holds a unit position."""
    return reduce(or_, [(truncated(along * (2.0 * octs_across)) & 1) << axis for axis, along in enumerate(position)])


@dataclass(frozen=True)
class Cloud:
    slots: list[Value]  # by corner
    shares: list[Value]
    lost: Value  # negative if a corner has no slot; then none is in a real oct, and `slots` are only safe to read

    def avoids(self, first: Value, end: Value) -> Value:
        """Whether no corner is in a slot from `first` to `end`."""
        return reduce(or_, [(first - 1 - slot) & (slot - end) for slot in self.slots]) >= 0

    def mean(self, field: Field, var: int) -> Value:
        terms = [field[slot, var, cell] * self.shares[cell] for cell, slot in enumerate(self.slots)]
        while len(terms) > 1:
            terms = [a + b for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return terms[0]


def _at_least_zero(slot: Value) -> Value:
    return slot & (slot >> 63 ^ -1)


def cloud_at(slot: Value, position: Sequence[Value], octs_across: Value | float, near: Table, is_real: bool) -> Cloud:
    """Round a unit position in the oct `slot`. If that is a real oct, all its neighbours have slots."""
    lost, slots = slot, [slot if is_real else _at_least_zero(slot)]
    shares: list[Value] = []
    for axis, along in enumerate(position):
        half_cells = along * (4.0 * octs_across)
        whole = truncated(half_cells)
        quarter = whole & 3  # of the oct; the cloud reaches out of the first and the last
        below, above = quarter - 1 >> 63, 2 - quarter >> 63
        steps = [near[own, 2 * axis + (quarter >> 1)] ^ own for own in slots]
        slots = [own ^ step & mask for mask in (above, below) for own, step in zip(slots, steps, strict=True)]
        if not is_real:
            lost, slots = reduce(or_, slots, lost), [_at_least_zero(other) for other in slots]
        within = 0.5 * (half_cells - (whole - quarter))
        upper = vmin(abs(within - 0.5), 2.5 - within)
        lower = 1.0 - upper
        shares = [share * side for side in (lower, upper) for share in shares] if shares else [lower, upper]
    return Cloud(slots, shares, lost)
