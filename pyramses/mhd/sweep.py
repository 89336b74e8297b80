"""One step of a level by constrained transport: the gas solver's sweep, with forces on edges for the faces' field."""

import functools
import itertools
from collections.abc import Sequence

from pyramses.compute.launcher import Kernel, Stage
from pyramses.compute.values import Real, Value, vmax, where
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro import muscl
from pyramses.hydro.gas import Gas
from pyramses.mesh import tiles
from pyramses.mesh.cellbits import from_below
from pyramses.mhd import riemann
from pyramses.mhd.edges import EDGES, RIM
from pyramses.mhd.emf import EDGE_SOLVERS
from pyramses.mhd.riemann import Plasma
from pyramses.mhd.roe import riemann_roe
from pyramses.mhd.scheme import DENSITY, FIELD, FIRST_SCALAR, PRESSURE, VELOCITY, MagneticScheme
from pyramses.mhd.trace import Beside, beside, circulation, convert_pass, face_pass, first_emf_pass, trace_pass

FACE_SOLVERS: dict[str, riemann.Solver] = {
    "llf": riemann.riemann_llf,
    "hll": riemann.riemann_hll,
    "hlld": riemann.riemann_hlld,
    "roe": riemann_roe,
}


def _state_towards(
    scheme: MagneticScheme, read: Beside, sides: dict[int, int], order: Sequence[int], gas: Gas
) -> Plasma:
    """The state at a lower face or edge, of the cell on these `sides` of it by axis. Vectors are in `order`."""
    steps = [(axis, side - 1) for axis, side in sides.items()]

    def reaching(row: int, slope_rows: dict[int, int], *place: tuple[int, int]) -> Real:
        value = read(row, *place)
        for axis, slope in slope_rows.items():
            value = value - read(slope, *place) if sides[axis] else value + read(slope, *place)
        return value

    def centred(var: int) -> Real:
        return reaching(var, {axis: scheme.slope(axis, var) for axis in sides}, *steps)

    def field(axis: int) -> Real:
        if axis not in sides:
            return centred(FIELD + axis)
        slope_rows = {other: scheme.traced_face(axis, other) for other in sides if other != axis}
        return reaching(scheme.traced_face(axis), slope_rows, *(step for step in steps if step[0] != axis))

    return Plasma(
        where(centred(DENSITY) < gas.smallr, read(DENSITY, *steps), centred(DENSITY)),
        vmax(gas.smallr * gas.least_temperature, centred(PRESSURE)),
        [centred(VELOCITY + axis) for axis in order],
        [field(axis) for axis in order],
        [centred(var) for var in range(FIRST_SCALAR, scheme.ncentred)],
    )


def _flux_pass(
    at: Place, scheme: MagneticScheme, axis: int, traced: Field, near: Table, faces: Table, flux: Field, gas: Gas
) -> None:
    """The flux through the lower face of each cell."""
    slot, order = faces[at.item, 0], [(axis + turn) % 3 for turn in range(3)]
    read = beside(at, traced, near, faces[at.item, 1], slot)
    left, right = (_state_towards(scheme, read, {axis: side}, order, gas) for side in (0, 1))
    found = FACE_SOLVERS[scheme.riemann](left, right, gas)
    momentum = [found[riemann.MOMENTUM][order.index(one)] for one in range(3)]
    field = [found[riemann.TRANSVERSE][order.index(one) - 1] for one in range(at.ndim, 3)]
    extras = [0.5 * (left.velocity[0] + right.velocity[0]), found[riemann.HEAT]] if scheme.pressure_fix else []
    rows = [found[riemann.MASS], *momentum, found[riemann.ENERGY], *field, *found[riemann.SCALARS], *extras]
    flux.write(slot, rows, first=axis * scheme.nflux)


def _emf_pass(
    at: Place,
    scheme: MagneticScheme,
    edge: int,
    traced: Field,
    near: Table,
    edges: Table,
    octs: Table,
    refined: Table,
    flux: Field,
    gas: Gas,
) -> None:
    """The force on the lower edge of each cell. That on an edge of a refined cell is the finer level's to say."""
    (a, b), slot, item = scheme.edges[edge], edges[at.item, 0], edges[at.item, 1]
    read, around = beside(at, traced, near, item, slot), muscl.octs_around(near, item, slot)
    corners = [[_state_towards(scheme, read, {a: i, b: j}, (a, b, 3 - a - b), gas) for j in (0, 1)] for i in (0, 1)]

    def covered(step_b: int) -> Value:
        offsets = (tuple({a: step_a, b: step_b}.get(axis, 0) for axis in range(at.ndim)) for step_a in (-1, 0))
        below, own = (refined[octs[item - slot + around(offset)]] for offset in offsets)
        return own | from_below(below, own, a)

    closed = covered(0) | from_below(covered(-1), covered(0), b)
    flux[slot, scheme.emf(edge)] = where(at.marked(closed), 0.0, EDGE_SOLVERS[scheme.riemann2d](corners, gas))


def rim_column(edge: int, side_a: int, side_b: int) -> int:
    """Where an oct's row of the register has one of its outer edges."""
    return 4 * edge + 2 * side_a + side_b


def _rim_pass(
    at: Place,
    scheme: MagneticScheme,
    edges: Table,
    near: Table,
    octs: Table,
    flux: Field,
    rim: Table,
    dt_dx: Value,
    adding: Value,
    growth: Value,
) -> None:
    """Note what the forces on an oct's outer edges do to the field across a coarse face."""
    slot, item = edges[at.item, 0], edges[at.item, 1]
    around = muscl.octs_around(near, item, slot)
    for (edge, (a, b)), i, j in itertools.product(enumerate(scheme.edges), (0, 1), (0, 1)):
        source = around(tuple({a: i, b: j}.get(axis, 0) for axis in range(at.ndim)))
        halves = (
            flux[source, scheme.emf(edge), 0] + flux[source, scheme.emf(edge), 1 << 3 - a - b if at.ndim == 3 else 0]
        )
        place = octs[item], rim_column(edge, i, j)
        rim[place] = where(adding != 0, growth * rim[place], 0.0) + 0.25 * dt_dx * halves


def _induction_pass(
    at: Place, scheme: MagneticScheme, old: Field, new: Field, octs: Table, near: Table, flux: Field, dt_dx: Value
) -> None:
    """The two cells of a face add the same numbers in the same order, so they keep the same field."""
    read, own = beside(at, flux, near, at.item, at.slot), octs[at.item]

    def round_face(axis: int, face: int) -> Real:
        return circulation(scheme, axis, lambda edge, other, side: read(scheme.emf(edge), (axis, face), (other, side)))

    for axis, face in itertools.product(range(at.ndim), (0, 1)):
        new[own, scheme.face(axis, face)] = old[own, scheme.face(axis, face)] + dt_dx * round_face(axis, face)


@functools.cache
def sweep_kernel(scheme: MagneticScheme) -> Kernel:
    stages = [
        Stage(convert_pass, (scheme,), tiles.LOADED),
        *[Stage(muscl.fall_pass, (), tiles.LOADED)] * scheme.gravity,
    ]
    stages += [Stage(one, (scheme,), tiles.LOADED) for one in (first_emf_pass, face_pass, trace_pass)]
    for axis in range(scheme.ndim):
        stages += [Stage(_flux_pass, (scheme, axis), tiles.FACES + axis), *muscl.level_stages(scheme, axis)]
    stages += [Stage(_emf_pass, (scheme, edge), EDGES + edge) for edge in range(len(scheme.edges))]
    stages += [Stage(_rim_pass, (scheme,), RIM), Stage(muscl.update_pass, (scheme,), tiles.OWN)]
    return Kernel(scheme.ndim, [*stages, Stage(_induction_pass, (scheme,), tiles.OWN)], "magnetic_sweep")
