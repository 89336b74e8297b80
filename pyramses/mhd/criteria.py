"""The pass that finds the cells where the field asks for refinement."""

from pyramses.compute.values import Mask, Real, dot, vsqrt
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.criteria import Threshold, across_faces, exceeds
from pyramses.mhd.layout import MagneticLayout


def field_gradient_pass(
    at: Place,
    layout: MagneticLayout,
    watched: tuple[bool, ...],
    state: Field,
    near: Table,
    wanted: Table,
    thresholds: tuple[Threshold, ...],
) -> None:
    """`watched` and `thresholds` are for the three components, then for the energy."""

    def measured(cell: list[Real]) -> list[Real]:
        field = layout.field(cell)
        return [*field, 0.5 * dot(field, field)]

    own = measured(state.read(at.item, layout.ngas))
    found: Mask = False
    for other in map(measured, across_faces(at, state, near, layout.ngas)):
        scales = [*[vsqrt(own[3]) + vsqrt(other[3])] * 3, own[3] + other[3]]
        for index in (index for index, is_watched in enumerate(watched) if is_watched):
            found |= exceeds(thresholds[index], own[index], other[index], scales[index])
    wanted[at.item] = wanted[at.item] | at.bits(found)
