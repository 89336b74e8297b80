"""One unsplit MUSCL-Hancock step of a level (van Leer 1979; Teyssier 2002), as passes over tiles."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pyramses.compute.launcher import Kernel, Stage
from pyramses.compute.values import Index, Real, Value, dot, total, vmin, where
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.gas import Gas, Layout
from pyramses.hydro.riemann import RIEMANN_SOLVERS, Side
from pyramses.hydro.slopes import POSITIVITY_PRESERVING, half_slopes
from pyramses.mesh import tiles
from pyramses.mesh.transfer import mean

_SOON = 12  # items: about as long as a load from memory takes


@dataclass(frozen=True)
class Scheme(Layout):
    """The choices that are compiled into the sweep."""

    riemann: str = "llf"
    slope_type: int = 1
    diffusion: bool = False
    pressure_fix: bool = False
    gravity: bool = False

    @property
    def nflux(self) -> int:
        """`pressure_fix` adds two fluxes: the face's velocity, and thermal energy."""
        return len(self.flowing) + 2 * self.pressure_fix

    @property
    def nfluxes(self) -> int:
        return self.ndim * self.nflux

    @property
    def nprimitive(self) -> int:
        return self.nvar

    @property
    def needs_corners(self) -> bool:
        return self.diffusion or self.slope_type == POSITIVITY_PRESERVING

    # A cell's traced state is, for each axis, the density on its two faces and the half slopes of the
    # other variables; then those variables at its centre. All but the slopes are half a step ahead.
    @property
    def ntraced(self) -> int:
        return self.centre(self.nvar)

    def face_density(self, axis: int, side: int) -> int:
        return axis * (self.nvar + 1) + side

    def slope(self, axis: int, var: int) -> int:
        return axis * (self.nvar + 1) + 1 + var

    def centre(self, var: int) -> int:
        return self.ndim * (self.nvar + 1) - 1 + var


def octs_around(near: Table, item: Value, slot: Value) -> Callable[[tuple[int, ...]], Index]:
    """From an offset in octs to the scratch slot there."""

    @functools.cache
    def oct_at(offset: tuple[int, ...]) -> Index:
        if not any(offset):
            return slot
        axis = max(axis for axis, step in enumerate(offset) if step)
        before = oct_at((*offset[:axis], *(0,) * (len(offset) - axis)))
        return near[item - slot + before, 2 * axis + (offset[axis] > 0)]

    return oct_at


def prefetch_soon(at: Place, old: Field, octs: Table, count: int) -> None:
    old.prefetch(octs[vmin(at.item + _SOON, octs.last)], count)


def _convert_pass(at: Place, scheme: Scheme, old: Field, octs: Table, primitive: Field, gas: Gas) -> None:
    prefetch_soon(at, old, octs, scheme.nvar)
    primitive.write(at.slot, scheme.to_primitive(old.read(octs[at.item], scheme.nvar), gas))


def fall_pass(at: Place, gravity: Field, octs: Table, primitive: Field, dt: Value) -> None:
    """Gravity's share of the half step."""
    for axis in range(at.ndim):
        primitive[at.slot, 1 + axis] = primitive[at.slot, 1 + axis] + 0.5 * dt * gravity[octs[at.item], axis]


def _trace_pass(
    at: Place,
    scheme: Scheme,
    primitive: Field,
    near: Table,
    traced: Field,
    gas: Gas,
    dt_dx: Value,
    old: Field,
    octs: Table,
    tile_items: Value,
) -> None:
    """Limit the slopes, and advance the primitive variables by half a step."""
    # This pass leaves the memory bus idle, so it fetches the next tile.
    old.prefetch(octs[vmin(at.item + tile_items, octs.last)], scheme.nvar)
    around, axes, slot = octs_around(near, at.item, at.slot), range(at.ndim), at.slot
    density, velocity = primitive[slot, 0], primitive.read(slot, at.ndim, first=1)

    def limited(var: int) -> list[Real]:
        slopes = half_slopes(scheme.slope_type, at.ndim, lambda step: primitive.shifted(around, var, step))
        if var:
            for axis in axes:
                traced[slot, scheme.slope(axis, var)] = slopes[axis]
        return slopes

    def ahead(var: int, loss: Real) -> Real:
        return primitive[slot, var] - dt_dx * loss

    # One variable at a time, and each stored as soon as it is known, to need few registers.
    volume, pressure_slopes, stretches = 1.0 / density, limited(scheme.energy), []
    pressure_loss = dot(velocity, pressure_slopes)
    for axis in axes:
        slopes = limited(1 + axis)
        traced[slot, scheme.centre(1 + axis)] = ahead(1 + axis, dot(velocity, slopes) + pressure_slopes[axis] * volume)
        stretches.append(slopes[axis])
    divergence = total(stretches)
    pressure_loss += gas.gamma * primitive[slot, scheme.energy] * divergence
    traced[slot, scheme.centre(scheme.energy)] = ahead(scheme.energy, pressure_loss)
    slopes = limited(0)
    centre = ahead(0, dot(velocity, slopes) + density * divergence)
    for axis in axes:
        for side, face in enumerate((centre - slopes[axis], centre + slopes[axis])):
            traced[slot, scheme.face_density(axis, side)] = where(face < gas.smallr, density, face)
    for var in scheme.scalars:
        traced[slot, scheme.centre(var)] = ahead(var, dot(velocity, limited(var)))


def _facing(state: Sequence[Real], scheme: Scheme, axis: int) -> Side:
    tangential = [state[1 + other] for other in range(scheme.ndim) if other != axis]
    return Side(state[0], state[1 + axis], state[scheme.energy], tangential, [state[var] for var in scheme.scalars])


def _flux_pass(
    at: Place,
    scheme: Scheme,
    axis: int,
    traced: Field,
    near: Table,
    faces: Table,
    flux: Field,
    gas: Gas,
    iterations: Value,
    new: Field,
    octs: Table,
) -> None:
    """The flux through the lower face of each cell."""
    slot, item = faces[at.item, 0], faces[at.item, 1]
    below = near[item, 2 * axis]
    if axis == at.ndim - 1:
        new.prefetch(octs[item], scheme.nvar)

    def lower(row: int) -> Value:
        return traced.between(below, slot, row, axis)

    others = range(1, scheme.nvar)
    from_below = [lower(scheme.face_density(axis, 1))]
    from_below += [lower(scheme.centre(var)) + lower(scheme.slope(axis, var)) for var in others]
    from_above = [traced[slot, scheme.face_density(axis, 0)]]
    from_above += [traced[slot, scheme.centre(var)] - traced[slot, scheme.slope(axis, var)] for var in others]
    left, right = _facing(from_below, scheme, axis), _facing(from_above, scheme, axis)

    found = RIEMANN_SOLVERS[scheme.riemann](left, right, gas, iterations)
    momentum = [*found.tangential[:axis], found.momentum, *found.tangential[axis:]]
    extras = [0.5 * (left.speed + right.speed), found.heat] if scheme.pressure_fix else []
    flux.write(slot, [found.mass, *momentum, found.energy, *found.scalars, *extras], first=axis * scheme.nflux)


def _diffusion_pass(
    at: Place,
    scheme: Scheme,
    axis: int,
    old: Field,
    octs: Table,
    primitive: Field,
    near: Table,
    faces: Table,
    flux: Field,
    difmag: Value,
) -> None:
    """Colella and Woodward's (1984) viscosity, from the divergence at the corners of each face."""
    slot, item = faces[at.item, 0], faces[at.item, 1]
    around, terms = octs_around(near, item, slot), []
    across, along = {-1: 0.5, 0: 0.5}, {-1: 0.25, 0: 0.5, 1: 0.25}
    for component in range(at.ndim):
        stencils = [across if other == axis else along for other in range(at.ndim)]
        stencils[component] = {-1: -1.0, 0: 1.0} if component == axis else {-1: -0.5, 1: 0.5}
        for step in itertools.product(*stencils):
            weight = math.prod(stencil[offset] for stencil, offset in zip(stencils, step, strict=True))
            terms.append(weight * primitive.shifted(around, 1 + component, step))
    viscosity = difmag * vmin(0.0, total(terms))
    below, own = octs[item - slot + near[item, 2 * axis]], octs[item]
    for var in range(scheme.nvar):
        row = axis * scheme.nflux + var
        flux[slot, row] = flux[slot, row] + viscosity * (old[own, var] - old.between(below, own, var, axis))


def _close_pass(at: Place, scheme: Scheme, axis: int, faces: Table, flux: Field) -> None:
    """What crosses a face of a refined cell is the finer level's to say."""
    slot, closed = faces[at.item, 0], at.marked(faces[at.item, 1])
    for row in range(axis * scheme.nflux, (axis + 1) * scheme.nflux):
        flux[slot, row] = where(closed, 0.0, flux[slot, row])


def _record_pass(
    at: Place, scheme: Scheme, axis: int, faces: Table, flux: Field, register: Table, dt_dx: Value, adding: Value
) -> None:
    """Note what crosses into the coarser level, per volume of a coarse cell."""
    slot, row = faces[at.item, 0], faces[at.item, 1]
    on_face = [cell for cell in range(1 << at.ndim) if not cell >> axis & 1]
    for var in range(scheme.nflux):
        fluxes = [flux[slot, axis * scheme.nflux + var, cell] for cell in on_face]
        crossed = 0.5 * dt_dx * (mean(fluxes) if at.ndim > 1 else fluxes[0])
        register[row, var] = where(adding != 0, register[row, var], 0.0) + crossed


def update_pass(
    at: Place, scheme: Scheme, old: Field, new: Field, extra: Field, octs: Table, near: Table, flux: Field, dt_dx: Value
) -> None:
    own, above = octs[at.item], [near[at.item, 2 * axis + 1] for axis in range(at.ndim)]
    for index in range(scheme.nflux):
        rows = [axis * scheme.nflux + index for axis in range(at.ndim)]
        net = [flux[at.slot, row] - flux.between(at.slot, above[axis], row, axis) for axis, row in enumerate(rows)]
        if index < len(scheme.flowing):
            new[own, scheme.flowing[index]] = old[own, scheme.flowing[index]] + dt_dx * total(net)
        else:
            extra[own, index - len(scheme.flowing)] = dt_dx * total(net)


def level_stages(scheme: Scheme, axis: int) -> list[Stage]:
    """What follows the fluxes along an axis where levels meet."""
    return [
        Stage(_close_pass, (scheme, axis), tiles.CLOSED + axis),
        Stage(_record_pass, (scheme, axis), tiles.COARSE + axis),
    ]


@functools.cache
def sweep_kernel(scheme: Scheme) -> Kernel:
    stages = [Stage(_convert_pass, (scheme,), tiles.LOADED), *[Stage(fall_pass, (), tiles.LOADED)] * scheme.gravity]
    stages.append(Stage(_trace_pass, (scheme,), tiles.TRACED, split=True))
    for axis in range(scheme.ndim):
        stages.append(Stage(_flux_pass, (scheme, axis), tiles.FACES + axis))
        if scheme.diffusion:
            stages.append(Stage(_diffusion_pass, (scheme, axis), tiles.FACES + axis, split=True))
        stages += level_stages(scheme, axis)
    return Kernel(scheme.ndim, [*stages, Stage(update_pass, (scheme,), tiles.OWN)], "sweep")
