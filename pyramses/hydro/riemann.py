"""Riemann solvers: the flux through a face, from the states on its two sides.

See Toro, "Riemann Solvers and Numerical Methods for Fluid Dynamics". Wave speeds and floors are
chosen as in RAMSES. Densities arrive at or above `smallr`; pressures may be negative.
"""

from collections.abc import Callable
from typing import NamedTuple

from pyramses.compute.values import Index, Mask, Real, dot, iterate, vabs, vmax, vmin, vsqrt, where
from pyramses.hydro.gas import Gas

_PRESSURE_TOLERANCE = 1e-6


class Side(NamedTuple):
    """A primitive state in the frame of a face."""

    density: Real
    speed: Real  # along the face's normal
    pressure: Real
    tangential: list[Real]
    scalars: list[Real]


class Flux(NamedTuple):
    mass: Real
    momentum: Real  # along the face's normal
    energy: Real
    tangential: list[Real]
    scalars: list[Real]
    heat: Real  # thermal energy alone, for `pressure_fix`


def _floored(side: Side, gas: Gas) -> Side:
    return side._replace(pressure=vmax(side.density * gas.least_temperature, side.pressure))


def _sound_speed(side: Side, gas: Gas) -> Real:
    return vsqrt(gas.gamma * side.pressure / side.density)


def _faster_sound(left: Side, right: Side, gas: Gas) -> Real:
    """The larger of the two sound speeds, for one division and one root."""
    hotter = vmax(left.pressure * right.density, right.pressure * left.density)
    return vsqrt(gas.gamma * hotter / (left.density * right.density))


def _pick(take_left: Mask, left: Side, right: Side) -> Side:
    def each(a: list[Real], b: list[Real]) -> list[Real]:
        return [where(take_left, x, y) for x, y in zip(a, b, strict=True)]

    density, speed, pressure = each([*left[:3]], [*right[:3]])
    return Side(density, speed, pressure, each(left.tangential, right.tangential), each(left.scalars, right.scalars))


def _heat(side: Side, gas: Gas) -> Real:
    return side.pressure * (1.0 / (gas.gamma - 1.0))


def _energy(side: Side, gas: Gas) -> Real:
    velocity = [side.speed, *side.tangential]
    return _heat(side, gas) + 0.5 * side.density * dot(velocity, velocity)


def _flux_of(side: Side, energy: Real, heat: Real) -> Flux:
    mass = side.density * side.speed
    return Flux(
        mass,
        mass * side.speed + side.pressure,
        (energy + side.pressure) * side.speed,
        [mass * velocity for velocity in side.tangential],
        [mass * fraction for fraction in side.scalars],
        heat * side.speed,
    )


def _two_wave_flux(left: Side, right: Side, weights: tuple[Real, Real], diffusion: Real, gas: Gas) -> Flux:
    """weights · (left flux, right flux) - diffusion × (right state - left state)."""
    # What a unit of each side's conserved state contributes to the flux.
    from_left, from_right = weights[0] * left.speed + diffusion, weights[1] * right.speed - diffusion
    mass_left, mass_right = from_left * left.density, from_right * right.density
    push_left, push_right = weights[0] * left.pressure, weights[1] * right.pressure

    def carried(a: list[Real], b: list[Real]) -> list[Real]:
        return [mass_left * x + mass_right * y for x, y in zip(a, b, strict=True)]

    return Flux(
        mass_left + mass_right,
        (mass_left * left.speed + push_left) + (mass_right * right.speed + push_right),
        (from_left * _energy(left, gas) + push_left * left.speed)
        + (from_right * _energy(right, gas) + push_right * right.speed),
        carried(left.tangential, right.tangential),
        carried(left.scalars, right.scalars),
        from_left * _heat(left, gas) + from_right * _heat(right, gas),
    )


def riemann_llf(left: Side, right: Side, gas: Gas, iterations: Index) -> Flux:
    """Local Lax-Friedrichs."""
    fastest = vmax(*(vabs(side.speed) + _sound_speed(_floored(side, gas), gas) for side in (left, right)))
    return _two_wave_flux(left, right, (0.5, 0.5), 0.5 * fastest, gas)


def riemann_hll(left: Side, right: Side, gas: Gas, iterations: Index) -> Flux:
    """Harten, Lax and van Leer, with Davis's wave speeds."""
    sound = _faster_sound(_floored(left, gas), _floored(right, gas), gas)
    leftward = vmax(0.0, sound - vmin(left.speed, right.speed))
    rightward = vmax(0.0, sound + vmax(left.speed, right.speed))
    per_width = 1.0 / (leftward + rightward)
    weights = (rightward * per_width, leftward * per_width)
    return _two_wave_flux(left, right, weights, leftward * rightward * per_width, gas)


def riemann_hllc(left: Side, right: Side, gas: Gas, iterations: Index) -> Flux:
    """HLL with the contact restored, evaluated on the contact's upwind side only."""
    left, right = _floored(left, gas), _floored(right, gas)
    sound = _faster_sound(left, right, gas)
    wave_left, wave_right = vmin(left.speed, right.speed) - sound, vmax(left.speed, right.speed) + sound
    swept_left, swept_right = left.density * (left.speed - wave_left), right.density * (wave_right - right.speed)
    thrust = swept_left * left.speed + swept_right * right.speed + (left.pressure - right.pressure)
    contact = thrust / (swept_left + swept_right)

    from_left = thrust > 0.0
    side, wave = _pick(from_left, left, right), where(from_left, wave_left, wave_right)
    # In supersonic flow the face sees the upwind state: the star state of a wave of no strength.
    speed = where(vmax(wave_left, -wave_right) > 0.0, side.speed, contact)
    squeeze = 1.0 / (wave - speed)
    approach = wave - side.speed
    swept = side.density * approach
    pressure = side.pressure + swept * (speed - side.speed)
    energy = (approach * _energy(side, gas) - side.pressure * side.speed + pressure * speed) * squeeze
    star = side._replace(density=swept * squeeze, speed=speed, pressure=pressure)
    return _flux_of(star, energy, _heat(side, gas) * approach * squeeze)


def _acoustic_pressure(left: Side, right: Side, impedance_left: Real, impedance_right: Real) -> Real:
    impact = impedance_left * impedance_right * (left.speed - right.speed)
    weighted = impedance_right * left.pressure + impedance_left * right.pressure
    return (weighted + impact) / (impedance_left + impedance_right)


def _star_sound_speed(star: Side, gas: Gas) -> Real:
    return vmax(gas.smallc, vsqrt(vabs(gas.gamma * star.pressure / star.density)))


def _across_fan(outer: Side, star: Side, head: Real, tail: Real) -> Side:
    """The state at the face, linear through a rarefaction whose edges move away at `head` and `tail`."""
    fraction = head / (head - tail)
    density, speed, pressure = (fraction * b + (1.0 - fraction) * a for a, b in zip(outer[:3], star[:3], strict=True))
    return outer._replace(density=density, speed=speed, pressure=pressure)


def _godunov_flux(face: Side, outer: Side, gas: Gas) -> Flux:
    return _flux_of(face, _energy(face, gas), _heat(outer, gas) / outer.density * face.density)


def riemann_acoustic(left: Side, right: Side, gas: Gas, iterations: Index) -> Flux:
    """The Riemann problem linearised about each side."""
    left, right = _floored(left, gas), _floored(right, gas)
    sound_left, sound_right = _sound_speed(left, gas), _sound_speed(right, gas)
    impedance_left, impedance_right = sound_left * left.density, sound_right * right.density
    pressure = _acoustic_pressure(left, right, impedance_left, impedance_right)
    thrust = impedance_left * left.speed + impedance_right * right.speed + (left.pressure - right.pressure)
    contact = thrust / (impedance_left + impedance_right)

    from_left = contact >= 0.0
    outer, sound = _pick(from_left, left, right), where(from_left, sound_left, sound_right)
    outward = where(from_left, -1.0, 1.0)
    density = vmax(gas.smallr, outer.density + (pressure - outer.pressure) / (sound * sound))
    star = outer._replace(density=density, speed=contact, pressure=pressure)
    head, tail = sound + outward * outer.speed, _star_sound_speed(star, gas) + outward * contact
    shock, is_shock = vmax(0.5 * (head + tail), outward * contact), pressure >= outer.pressure
    head, tail = where(is_shock, shock, head), where(is_shock, shock, tail)
    face = _pick(head < 0.0, outer, _pick(tail >= 0.0, star, _across_fan(outer, star, head, tail)))
    return _godunov_flux(face, outer, gas)


def riemann_exact(left: Side, right: Side, gas: Gas, iterations: Index) -> Flux:
    """Newton's method on the two-shock relations (Colella 1982), which RAMSES calls exact."""
    left, right = _floored(left, gas), _floored(right, gas)

    def impedance(side: Side, pressure: Real) -> Real:
        return vsqrt(0.5 * side.density * ((gas.gamma + 1.0) * pressure + (gas.gamma - 1.0) * side.pressure))

    def behind_wave(side: Side, outward: float, pressure: Real) -> tuple[Real, Real]:
        """The speed behind a wave that leads to `pressure`, and the size of its derivative."""
        swept = impedance(side, pressure)
        softness = (swept * swept + gas.gamma * side.pressure * side.density) / (2.0 * swept * swept * swept)
        return side.speed + outward * (pressure - side.pressure) / swept, softness

    def newton_step(pressure: Real) -> tuple[Real, Mask]:
        (speed_left, soft_left), (speed_right, soft_right) = (
            behind_wave(left, -1.0, pressure),
            behind_wave(right, 1.0, pressure),
        )
        change = vmax((speed_left - speed_right) / (soft_left + soft_right), -pressure)
        better = pressure + change
        return better, vabs(change) > _PRESSURE_TOLERANCE * (better + gas.smallr * gas.least_temperature)

    guess = _acoustic_pressure(left, right, impedance(left, left.pressure), impedance(right, right.pressure))
    pressure = iterate(newton_step, vmax(0.0, guess), iterations)
    contact = 0.5 * (behind_wave(left, -1.0, pressure)[0] + behind_wave(right, 1.0, pressure)[0])

    from_left = contact >= 0.0
    outer, outward = _pick(from_left, left, right), where(from_left, -1.0, 1.0)

    def adiabatic_density(pressure: Real) -> Real:
        return outer.density * (pressure / outer.pressure) ** (1.0 / gas.gamma)

    swept, is_shock = impedance(outer, pressure), pressure >= outer.pressure
    shocked = outer.density / (1.0 + outer.density * (outer.pressure - pressure) / (swept * swept))
    density = vmax(gas.smallr, where(is_shock, shocked, adiabatic_density(pressure)))
    star = outer._replace(density=density, speed=contact, pressure=pressure)
    shock = swept / outer.density + outward * outer.speed
    head = where(is_shock, shock, _star_sound_speed(outer, gas) + outward * outer.speed)
    tail = where(is_shock, shock, _star_sound_speed(star, gas) + outward * contact)
    fan = _across_fan(outer, star, head, tail)
    fan = fan._replace(density=adiabatic_density(vabs(fan.pressure)))
    return _godunov_flux(_pick(head <= 0.0, outer, _pick(tail >= 0.0, star, fan)), outer, gas)


RIEMANN_SOLVERS: dict[str, Callable[[Side, Side, Gas, Index], Flux]] = {
    "llf": riemann_llf,
    "hll": riemann_hll,
    "hllc": riemann_hllc,
    "acoustic": riemann_acoustic,
    "exact": riemann_exact,
}
