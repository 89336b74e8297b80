"""Passes that find the cells where the gas asks for refinement."""

from collections.abc import Iterator
from typing import NamedTuple

from pyramses.compute.values import Mask, Real, Value, vabs, vmax, vsqrt
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.gas import Gas, Layout


class Threshold(NamedTuple):
    jump: float  # relative; negative if the variable is not watched
    floor: float


def exceeds(threshold: Threshold, a: Real, b: Real, scale: Real) -> Mask:
    return 2.0 * vabs(a - b) > threshold.jump * vabs(scale + threshold.floor)


def across_faces(at: Place, values: Field, near: Table, count: int) -> Iterator[list[Real]]:
    """The first variables of each cell's neighbours, face by face."""
    for face in range(2 * at.ndim):
        pair = (at.item, near[at.item, face]) if face & 1 else (near[at.item, face], at.item)
        yield [values.between(*pair, var, face // 2) for var in range(count)]


def measure_pass(at: Place, layout: Layout, state: Field, measures: Field, gas: Gas) -> None:
    """Density, velocity and pressure; a negative pressure stays so, and asks for refinement."""
    primitive = layout.to_primitive(state.read(at.item, layout.ngas), gas, floor_pressure=False)
    measures.write(at.item, primitive[: layout.energy + 1])


def gradient_pass(
    at: Place,
    layout: Layout,
    watched: tuple[bool, bool, bool],
    measures: Field,
    near: Table,
    wanted: Table,
    gas: Gas,
    density: Threshold,
    velocity: Threshold,
    pressure: Threshold,
) -> None:
    """Flag the cells that differ too much from a neighbour across a face."""
    slot, nvar = at.item, layout.energy + 1

    def sound(state: list[Real]) -> Real:
        return vsqrt(vmax(gas.gamma * state[-1] / state[0], velocity.floor * velocity.floor))

    own = measures.read(slot, nvar)
    own_sound = sound(own)
    steep: Mask = False
    for other in across_faces(at, measures, near, nvar):
        if watched[0]:
            steep |= exceeds(density, own[0], other[0], own[0] + other[0])
        if watched[1]:
            sounds = own_sound + sound(other)
            for a, b in zip(own[1:-1], other[1:-1], strict=True):
                steep |= exceeds(velocity, a, b, sounds + (vabs(a) + vabs(b)))
        if watched[2]:
            steep |= exceeds(pressure, own[-1], other[-1], own[-1] + other[-1])
    wanted[slot] = wanted[slot] | at.bits(steep)


def jeans_pass(at: Place, layout: Layout, state: Field, wanted: Table, gas: Gas, reach: Value) -> None:
    """`reach` is G / π times the square of the length that the isothermal Jeans length should exceed."""
    conserved = state.read(at.item, layout.ngas)
    density = vmax(conserved[0], gas.smallr)
    temperature = (gas.gamma - 1.0) * (conserved[layout.energy] - layout.cold_energy(conserved, gas)) / density
    wanted[at.item] = wanted[at.item] | at.bits(reach * density >= vmax(temperature, gas.smallc * gas.smallc))


def mass_pass(at: Place, state: Field, wanted: Table, least_density: Value) -> None:
    wanted[at.item] = wanted[at.item] | at.bits(state[at.item, 0] >= least_density)
