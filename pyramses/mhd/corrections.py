"""Passes that finish a level's step: the finer level's forces on edges, and the expansion."""

import functools

from pyramses.compute.values import Real, Value, vmax, where
from pyramses.compute.views import Field, Place, Table
from pyramses.mesh.transfer import father_of
from pyramses.mhd.layout import MagneticLayout
from pyramses.mhd.sweep import rim_column
from pyramses.mhd.trace import circulation


def edge_correction_pass(
    at: Place, layout: MagneticLayout, slots: Table, fathers: Table, near: Table, n_real: Value, rim: Table, new: Field
) -> None:
    """A coarse cell, seen as a fringe oct of the finer level, takes each edge's force from a fine oct that has it."""
    slot = slots[at.item]
    parent, cell = father_of(at, fathers[slot])

    @functools.cache
    def force(edge: int, i: int, j: int) -> Real:
        a, b = layout.edges[edge]
        along_a, along_b = near[slot, 2 * a + i], near[slot, 2 * b + j]
        diagonal = where(along_a >= 0, near[vmax(along_a, 0), 2 * b + j], -1)
        found: Real = 0.0
        for fine, sides in ((along_a, (1 - i, j)), (along_b, (i, 1 - j)), (diagonal, (1 - i, 1 - j))):
            is_real = (fine >= 0) & (fine < n_real)
            found = where(is_real, rim[where(is_real, fine, 0), rim_column(edge, *sides)], found)
        return found

    def round_face(axis: int, face: int) -> Real:
        def on_edge(edge: int, other: int, side: int) -> Real:
            return force(edge, face, side) if layout.edges[edge][0] == axis else force(edge, side, face)

        return circulation(layout, axis, on_edge)

    for axis in range(at.ndim):
        for face in (0, 1):
            new[parent, layout.face(axis, face), cell] = new[parent, layout.face(axis, face), cell] + round_face(
                axis, face
            )


def expansion_pass(at: Place, layout: MagneticLayout, old: Field, new: Field, growth: Value) -> None:
    """A frozen-in field falls as 1/a², which in supercomoving units is a growth as √a. The heat stays."""
    state = old.read(at.item, layout.ngas)
    for var in range(layout.energy + 1, layout.ngas):
        new[at.item, var] = new[at.item, var] + (growth - 1.0) * state[var]
    new[at.item, layout.energy] = (
        new[at.item, layout.energy] + (growth * growth - 1.0) * layout.field_energies(state)[0]
    )
