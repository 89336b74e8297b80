"""Passes that move a field between levels and behind walls, and the rule that says how."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pyramses.compute.values import Real, Value, total, vabs, vmax, vmin, where
from pyramses.compute.views import Field, Place, Table
from pyramses.mesh.boundaries import REFLECTING

State = list[Real]
NO_SLOPE, MINMOD, MONOTONISED, CENTRAL = range(4)


def minmod(a: Real, b: Real) -> Real:
    """Whichever is nearer to zero, or zero if they differ in sign."""
    return vmax(vmin(a, b), vmin(vmax(a, b), 0.0))


def child_offsets(limiter: int, centre: Real, sides: Sequence[Real]) -> list[Real]:
    """Per axis, how far the upper children lie above a coarse value. `sides` are its neighbours by face."""
    pairs = list(zip(sides[::2], sides[1::2], strict=True))
    if limiter == NO_SLOPE:
        return [0.0 for _ in pairs]
    if limiter == MINMOD:
        return [0.25 * minmod(centre - below, above - centre) for below, above in pairs]
    offsets = [0.125 * (above - below) for below, above in pairs]
    if limiter == CENTRAL:
        return offsets
    # One factor for all axes keeps the cell's corners within the range of its neighbours.
    reach = 2.0 * total([vabs(offset) for offset in offsets])
    room = vmax(0.0, vmin(vmax(*sides) - centre, centre - vmin(*sides)))
    factor = where(room < reach, room / reach, 1.0)
    return [factor * offset for offset in offsets]


def in_children(at: Place, centre: Real, offsets: Sequence[Real]) -> Real:
    return centre + total([offset * where(at.is_upper(axis), 1.0, -1.0) for axis, offset in enumerate(offsets)])


def mean(values: Sequence[Real]) -> Real:
    """Of an oct's cells. Opposite corners are paired, so that no mirror or swap of axes of a 2-D oct changes it."""
    count = len(values)
    pairs = [values[cell] + values[count - 1 - cell] for cell in range(count // 2)]
    while len(pairs) > 1:
        pairs = [a + b for a, b in zip(pairs[::2], pairs[1::2], strict=True)]
    return pairs[0] * (1.0 / count)


@dataclass(frozen=True)
class Rule:
    """How a field of densities crosses levels and walls. `numbers` is a subclass's data at run time."""

    nvar: int
    interpol_type: int
    is_conserved: ClassVar[bool] = True  # so a refined cell is kept at the mean of its children

    def prolong(self, at: Place, centre: State, sides: Sequence[State], numbers: Any) -> State:
        """The children of a coarse cell, from it and its neighbours by face."""
        limiter = self.interpol_type if self.interpol_type <= CENTRAL else MONOTONISED
        return [
            in_children(at, value, child_offsets(limiter, value, [side[var] for side in sides]))
            for var, value in enumerate(centre)
        ]

    def restrict(self, at: Place, children: Sequence[State], numbers: Any) -> State:
        return [mean(values) for values in zip(*children, strict=True)]

    def behind_wall(self, at: Place, inside: State, at_wall: State, face: Value, kind: Value, numbers: Any) -> State:
        """A cell behind the wall on `face`, from the cell that it mirrors or continues, and the one at the wall."""
        return inside


def father_of(at: Place, father: Value) -> tuple[Value, Value]:
    """The coarse slot and cell of an entry of `Level.fathers`."""
    return father >> at.ndim, father & (1 << at.ndim) - 1


def beside_father(at: Place, parent: Value, cell: Value, near: Table, axis: int, side: int) -> Value:
    """The coarse slot that holds a cell's neighbour; there it is cell `cell ^ 1 << axis`."""
    return where(cell >> axis & 1 == side, near[parent, 2 * axis + side], parent)


def coarse_states(at: Place, nvar: int, coarse: Field, father: Value, near: Table) -> tuple[State, list[State]]:
    """Of the cell that an oct fills, and of its neighbours by face."""
    parent, cell = father_of(at, father)
    sides: list[State] = []
    for axis, side in itertools.product(range(at.ndim), (0, 1)):
        oct_ = beside_father(at, parent, cell, near, axis, side)
        sides.append([coarse[oct_, var, cell ^ 1 << axis] for var in range(nvar)])
    return [coarse[parent, var, cell] for var in range(nvar)], sides


def prolong_pass(
    at: Place, rule: Rule, slots: Table, fine: Field, coarse: Field, fathers: Table, near: Table, numbers: Any
) -> None:
    slot = slots[at.item]
    fine.write(slot, rule.prolong(at, *coarse_states(at, rule.nvar, coarse, fathers[slot], near), numbers))


def inject_pass(at: Place, nvar: int, fine: Field, coarse: Field, fathers: Table) -> None:
    parent, cell = father_of(at, fathers[at.item])
    fine.write(at.item, [coarse[parent, var, cell] for var in range(nvar)])


def restrict_pass(
    at: Place, rule: Rule, slots: Table, fine: Field, coarse: Field, fathers: Table, numbers: Any
) -> None:
    slot = slots[at.item]
    parent, cell = father_of(at, fathers[slot])
    children: list[State] = [[fine[slot, var, child] for var in range(rule.nvar)] for child in range(1 << at.ndim)]
    for var, value in enumerate(rule.restrict(at, children, numbers)):
        coarse[parent, var, cell] = value


def image_pass(
    at: Place, rule: Rule, field: Field, near: Table, faces: Table, first: Value, kinds: Table, numbers: Any
) -> None:
    face = faces[at.item - first]
    source, bit, kind = near[at.item, face ^ 1], 1 << (face >> 1), kinds[face]
    at_wall = at.cell ^ at.cell & bit | bit * (face & 1)
    cell = where(kind == REFLECTING, at.cell ^ bit, at_wall)
    inside, nearest = (State([field[source, var, one] for var in range(rule.nvar)]) for one in (cell, at_wall))
    field.write(at.item, rule.behind_wall(at, inside, nearest, face, kind, numbers))


def carry_pass(at: Place, nvar: int, new: Field, old: Field, previous: Table) -> None:
    """Copy the octs that outlive a regrid. A new oct gets some other oct's values, to be overwritten."""
    new.write(at.item, old.read(vmax(previous[at.item], 0), nvar))
