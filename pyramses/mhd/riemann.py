"""Riemann solvers for the faces. Wave speeds and thresholds are chosen as in RAMSES."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pyramses.compute.values import Mask, Real, dot, vabs, vmax, vmin, vsqrt, where
from pyramses.hydro.gas import Gas
from pyramses.mhd.layout import fast_squared

_DEGENERATE = 1e-4  # of the normal field's square: a fast wave this close to the Alfvén wave carries no jump


class Plasma(NamedTuple):
    """A primitive state in the frame of a face: the first component of a vector is along the normal."""

    density: Real
    pressure: Real
    velocity: Sequence[Real]
    field: Sequence[Real]
    scalars: Sequence[Real] = ()


# Conserved states and fluxes are lists in this order. Heat is thermal energy alone, for `pressure_fix`.
MASS, MOMENTUM, ENERGY, TRANSVERSE, HEAT, SCALARS = 0, slice(1, 4), 4, slice(5, 7), 7, slice(8, None)


def each(take_first: Mask, first: Sequence[Real], second: Sequence[Real]) -> list[Real]:
    return [where(take_first, a, b) for a, b in zip(first, second, strict=True)]


def total_pressure(side: Plasma) -> Real:
    return side.pressure + 0.5 * dot(side.field, side.field)


def fast_speed_squared(side: Plasma, gas: Gas, axis: int = 0) -> Real:
    volume, normal = 1.0 / side.density, side.field[axis]
    return fast_squared(
        gas.gamma * side.pressure * volume, dot(side.field, side.field) * volume, normal * normal * volume
    )


def conserved(side: Plasma, gas: Gas) -> list[Real]:
    momentum, heat = [side.density * speed for speed in side.velocity], side.pressure * (1.0 / (gas.gamma - 1.0))
    energy = heat + 0.5 * (dot(momentum, side.velocity) + dot(side.field, side.field))
    return [side.density, *momentum, energy, *side.field[1:], heat, *(side.density * one for one in side.scalars)]


def _flux_of(state: Sequence[Real], velocity: Sequence[Real], field: Sequence[Real], pressure: Real) -> list[Real]:
    """`pressure` is that of gas and field together."""
    speed, normal = velocity[0], field[0]
    flux = [speed * value for value in state]
    flux[MOMENTUM] = [carried - normal * along for carried, along in zip(flux[MOMENTUM], field, strict=True)]
    flux[MOMENTUM.start] += pressure
    flux[ENERGY] += pressure * speed - normal * dot(velocity, field)
    flux[TRANSVERSE] = [carried - normal * along for carried, along in zip(flux[TRANSVERSE], velocity[1:], strict=True)]
    return flux


def flux_of(side: Plasma, gas: Gas) -> list[Real]:
    return _flux_of(conserved(side, gas), side.velocity, side.field, total_pressure(side))


def _two_wave_flux(left: Plasma, right: Plasma, weights: Sequence[Real], diffusion: Real, gas: Gas) -> list[Real]:
    fluxes = zip(flux_of(left, gas), flux_of(right, gas), strict=True)
    jumps = (after - before for before, after in zip(conserved(left, gas), conserved(right, gas), strict=True))
    return [dot(weights, pair) - diffusion * jump for pair, jump in zip(fluxes, jumps, strict=True)]


def outermost(speeds: Sequence[Real], squared_waves: Sequence[Real]) -> tuple[Real, Real]:
    """Davis's bounds on the slowest and the fastest wave."""
    wave = vsqrt(vmax(*squared_waves))
    return vmin(*speeds) - wave, vmax(*speeds) + wave


def hll_weights(slowest: Real, fastest: Real) -> tuple[list[Real], Real]:
    """Of the lower and the upper side's flux, and the factor on the jump that is taken off."""
    leftward, rightward = vmax(0.0, -slowest), vmax(0.0, fastest)
    per_width = 1.0 / (leftward + rightward)
    return [rightward * per_width, leftward * per_width], leftward * rightward * per_width


def fastest_signal(sides: Sequence[Plasma], gas: Gas, axis: int = 0) -> Real:
    return vmax(*(vabs(side.velocity[axis]) + vsqrt(fast_speed_squared(side, gas, axis)) for side in sides))


def _fan(left: Plasma, right: Plasma, gas: Gas) -> tuple[Real, Real]:
    return outermost([left.velocity[0], right.velocity[0]], [fast_speed_squared(side, gas) for side in (left, right)])


def riemann_llf(left: Plasma, right: Plasma, gas: Gas) -> list[Real]:
    return _two_wave_flux(left, right, (0.5, 0.5), 0.5 * fastest_signal((left, right), gas), gas)


def riemann_hll(left: Plasma, right: Plasma, gas: Gas) -> list[Real]:
    return _two_wave_flux(left, right, *hll_weights(*_fan(left, right, gas)), gas)


class _Star(NamedTuple):
    """Between a fast wave and the Alfvén wave behind it."""

    per_width: Real  # 1 over the fast wave's speed less the contact's
    squeeze: Real
    root_density: Real
    velocity: list[Real]  # the transverse components
    field: list[Real]


def _star(side: Plasma, wave: Real, contact: Real) -> _Star:
    speed, normal = side.velocity[0], side.field[0]
    per_width, swept = 1.0 / (wave - contact), side.density * (wave - speed)
    gap = swept * (wave - contact) - normal * normal
    is_degenerate, per_gap = vabs(gap) < _DEGENERATE * normal * normal, 1.0 / gap
    shear = where(is_degenerate, 0.0, normal * (contact - speed) * per_gap)
    gain = where(is_degenerate, 1.0, (swept * (wave - speed) - normal * normal) * per_gap)
    velocity = [along - shear * field for along, field in zip(side.velocity[1:], side.field[1:], strict=True)]
    squeeze = (wave - speed) * per_width
    return _Star(
        per_width, squeeze, vsqrt(side.density * squeeze), velocity, [gain * field for field in side.field[1:]]
    )


def _between_alfven_waves(left: _Star, right: _Star, sign: Real) -> tuple[list[Real], list[Real]]:
    per_sum, twist = 1.0 / (left.root_density + right.root_density), sign * left.root_density * right.root_density
    velocity, field = [], []
    for v_left, v_right, b_left, b_right in zip(left.velocity, right.velocity, left.field, right.field, strict=True):
        velocity.append(
            (left.root_density * v_left + right.root_density * v_right + sign * (b_right - b_left)) * per_sum
        )
        field.append((left.root_density * b_right + right.root_density * b_left + twist * (v_right - v_left)) * per_sum)
    return velocity, field


def riemann_hlld(left: Plasma, right: Plasma, gas: Gas) -> list[Real]:
    """Miyoshi and Kusano (2005), evaluated on the contact's upwind side only."""
    waves, normal = _fan(left, right, gas), left.field[0]
    swept_left, swept_right = (
        left.density * (left.velocity[0] - waves[0]),
        right.density * (waves[1] - right.velocity[0]),
    )
    per_swept, pressures = 1.0 / (swept_left + swept_right), (total_pressure(left), total_pressure(right))
    contact = (
        swept_left * left.velocity[0] + swept_right * right.velocity[0] + (pressures[0] - pressures[1])
    ) * per_swept
    impact = swept_left * swept_right * (left.velocity[0] - right.velocity[0])
    star_pressure = (swept_right * pressures[0] + swept_left * pressures[1] + impact) * per_swept
    stars, sign = (_star(left, waves[0], contact), _star(right, waves[1], contact)), where(normal < 0.0, -1.0, 1.0)
    inner_velocity, inner_field = _between_alfven_waves(*stars, sign)

    from_left = (waves[0] > 0.0) | (contact > 0.0) & (waves[1] > 0.0)
    vectors = (each(from_left, mine, theirs) for mine, theirs in zip(left[2:], right[2:], strict=True))
    outer = Plasma(
        where(from_left, left.density, right.density), where(from_left, left.pressure, right.pressure), *vectors
    )
    per_width, squeeze, root_density = each(from_left, stars[0][:3], stars[1][:3])
    star_velocity, star_field = (
        each(from_left, stars[0].velocity, stars[1].velocity),
        each(from_left, stars[0].field, stars[1].field),
    )
    state, pressure = conserved(outer, gas), where(from_left, *pressures)

    star_work = dot(star_velocity, star_field)
    work = star_pressure * contact - pressure * outer.velocity[0]
    work += normal * (dot(outer.velocity, outer.field) - (contact * normal + star_work))
    energy = squeeze * state[ENERGY] + work * per_width
    is_inner = vabs(contact) * root_density < vabs(normal)
    twisting = where(from_left, -sign, sign) * root_density * (star_work - dot(inner_velocity, inner_field))
    velocity, field = [contact, *each(is_inner, inner_velocity, star_velocity)], each(is_inner, inner_field, star_field)
    star = [squeeze * value for value in state]
    star[MOMENTUM] = [star[MASS] * speed for speed in velocity]
    star[ENERGY], star[TRANSVERSE] = where(is_inner, energy + twisting, energy), field

    is_supersonic = (waves[0] > 0.0) | (waves[1] <= 0.0)
    state, velocity = each(is_supersonic, state, star), each(is_supersonic, outer.velocity, velocity)
    return _flux_of(state, velocity, [normal, *state[TRANSVERSE]], where(is_supersonic, pressure, star_pressure))


Solver = Callable[[Plasma, Plasma, Gas], list[Real]]
