"""The predictor: slopes, and the state half a step ahead (Fromang, Hennebelle & Teyssier 2006)."""

import functools
from collections.abc import Callable

from pyramses.compute.values import Real, Value, dot, total, vmax
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.gas import Gas
from pyramses.hydro.muscl import octs_around, prefetch_soon
from pyramses.hydro.slopes import ALONG_ONE_AXIS, half_slopes
from pyramses.mhd.layout import MagneticLayout
from pyramses.mhd.scheme import DENSITY, FIELD, FIRST_SCALAR, PRESSURE, VELOCITY, MagneticScheme

Beside = Callable[..., Value]


def beside(at: Place, array: Field, near: Table, item: Value, slot: Value) -> Beside:
    """`beside(...)(row, (axis, step), ...)` is that row of the cells so many steps away."""
    around = octs_around(near, item, slot)

    def read(row: int, *steps: tuple[int, int]) -> Value:
        return array.shifted(around, row, [dict(steps).get(axis, 0) for axis in range(at.ndim)])

    return read


def circulation(layout: MagneticLayout, axis: int, force: Callable[[int, int, int], Real]) -> Real:
    """dx times the rate at which the field across a face grows. `force(edge, other axis, side)` is on its rim."""
    terms = []
    for edge, (a, b) in enumerate(layout.edges):
        if axis in (a, b):
            lower, upper = (force(edge, a + b - axis, side) for side in (0, 1))
            terms.append(upper - lower if axis == a else lower - upper)
    return total(terms) if terms else 0.0


def convert_pass(at: Place, scheme: MagneticScheme, old: Field, octs: Table, primitive: Field, gas: Gas) -> None:
    prefetch_soon(at, old, octs, scheme.nvar)
    state = scheme.to_primitive(old.read(octs[at.item], scheme.nvar), gas)
    faces = [state[scheme.face(axis, 0)] for axis in range(at.ndim)]
    primitive.write(at.slot, [*state[:FIELD], *scheme.field(state), *state[scheme.scalars.start :], *faces])


def first_emf_pass(at: Place, scheme: MagneticScheme, primitive: Field, near: Table) -> None:
    """From plain averages round each lower edge."""
    read = beside(at, primitive, near, at.item, at.slot)
    for edge, (a, b) in enumerate(scheme.edges):
        u, v = (
            (read(row) + read(row, (a, -1), (b, -1))) + (read(row, (a, -1)) + read(row, (b, -1)))
            for row in (VELOCITY + a, VELOCITY + b)
        )
        along_a, along_b = (
            read(scheme.old_face(one)) + read(scheme.old_face(one), (other, -1)) for one, other in ((a, b), (b, a))
        )
        primitive[at.slot, scheme.first_emf(edge)] = 0.125 * (u * along_b - v * along_a)


def face_pass(at: Place, scheme: MagneticScheme, primitive: Field, near: Table, traced: Field, dt_dx: Value) -> None:
    read, limit = beside(at, primitive, near, at.item, at.slot), ALONG_ONE_AXIS[scheme.slope_mag_type]
    for axis in range(at.ndim):
        row = scheme.old_face(axis)
        growth = circulation(scheme, axis, lambda edge, other, side: read(scheme.first_emf(edge), (other, side)))
        traced[at.slot, scheme.traced_face(axis)] = read(row) + 0.5 * dt_dx * growth
        for along in sorted({*range(at.ndim)} - {axis}):
            differences = read(row) - read(row, (along, -1)), read(row, (along, 1)) - read(row)
            traced[at.slot, scheme.traced_face(axis, along)] = limit(*differences)


def trace_pass(
    at: Place, scheme: MagneticScheme, primitive: Field, near: Table, traced: Field, gas: Gas, dt_dx: Value
) -> None:
    around, axes, slot = octs_around(near, at.item, at.slot), range(at.ndim), at.slot
    density, flow, field = (
        primitive[slot, DENSITY],
        primitive.read(slot, at.ndim, VELOCITY),
        primitive.read(slot, 3, FIELD),
    )

    @functools.cache
    def slopes(var: int) -> list[Real]:
        found = half_slopes(scheme.slope_type, at.ndim, lambda step: primitive.shifted(around, var, step))
        for axis in axes:
            if var != FIELD + axis:
                traced[slot, scheme.slope(axis, var)] = found[axis]
        return found

    def ahead(var: int, *losses: Real) -> Real:
        return primitive[slot, var] - dt_dx * total([dot(flow, slopes(var)), *losses])

    volume = 1.0 / density
    for one in range(3):
        others = [other for other in range(3) if other != one]
        tension = [-field[other] * slopes(FIELD + one)[other] for other in others if other in axes]
        push = (
            [slopes(PRESSURE)[one], *(field[other] * slopes(FIELD + other)[one] for other in others)]
            if one in axes
            else []
        )
        traced[slot, VELOCITY + one] = ahead(VELOCITY + one, total([*push, *tension]) * volume)
    divergence = total([slopes(VELOCITY + axis)[axis] for axis in axes])
    traced[slot, PRESSURE] = ahead(PRESSURE, gas.gamma * primitive[slot, PRESSURE] * divergence)
    traced[slot, DENSITY] = vmax(gas.smallr, ahead(DENSITY, density * divergence))
    faces = beside(at, traced, near, at.item, slot)
    for axis in axes:
        traced[slot, FIELD + axis] = 0.5 * (
            faces(scheme.traced_face(axis)) + faces(scheme.traced_face(axis), (axis, 1))
        )
    for one in range(at.ndim, 3):
        traced[slot, FIELD + one] = ahead(
            FIELD + one, field[one] * divergence - dot(field[: at.ndim], slopes(VELOCITY + one))
        )
    for var in range(FIRST_SCALAR, scheme.ncentred):
        traced[slot, var] = ahead(var)
