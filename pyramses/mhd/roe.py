"""Roe's solver for MHD (Cargo & Gallice 1997), with the eigenvectors of Stone et al. (2008, appendix B).

The waves of a jump are in the order of `conserved`'s first seven values. As in RAMSES, fast and slow waves get
Harten and Hyman's entropy fix, and a face with an unphysical state between two waves falls back on Lax-Friedrichs.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyramses.compute.values import Mask, Real, dot, vabs, vmax, vmin, vsqrt, where
from pyramses.hydro.gas import Gas
from pyramses.mhd.layout import fast_squared
from pyramses.mhd.riemann import (
    ENERGY,
    HEAT,
    MASS,
    MOMENTUM,
    TRANSVERSE,
    Plasma,
    conserved,
    each,
    flux_of,
    riemann_llf,
    total_pressure,
)


class _Wave(NamedTuple):
    speed: Real
    strength: Real
    shape: list[Real]


class _Average:
    """Roe's mean of two states, and what its eigenvectors share."""

    def __init__(self, left: Plasma, right: Plasma, gas: Gas) -> None:
        roots, self._gas, normal = (vsqrt(left.density), vsqrt(right.density)), gas, left.field[0]
        weights = [root / (roots[0] + roots[1]) for root in roots]
        self.density = density = roots[0] * roots[1]
        self.velocity = [dot(weights, pair) for pair in zip(left.velocity, right.velocity, strict=True)]
        self.field = [dot(weights[::-1], pair) for pair in zip(left.field[1:], right.field[1:], strict=True)]
        enthalpies = [(conserved(side, gas)[ENERGY] + total_pressure(side)) / side.density for side in (left, right)]
        self._speed_squared, across = dot(self.velocity, self.velocity), dot(self.field, self.field)
        self._enthalpy = dot(weights, enthalpies) - (normal * normal + across) / density
        self._spread = 0.5 * (gas.gamma - 2.0) * (across - dot(left.field[1:], right.field[1:])) / density
        stretch = gas.gamma - 1.0 - 0.5 * (gas.gamma - 2.0) * (left.density + right.density) / density

        sound = vmax(
            gas.smallc * gas.smallc, (gas.gamma - 1.0) * (self._enthalpy - 0.5 * self._speed_squared) - self._spread
        )
        alfven = normal * normal / density
        fast = fast_squared(sound, alfven + stretch * across / density, alfven)
        slow = sound * alfven / fast
        fast_share = where(fast > slow, vmin(1.0, vmax(0.0, (sound - slow) / (fast - slow))), 1.0)
        self._shares, self._speeds = (vsqrt(fast_share), vsqrt(1.0 - fast_share)), (vsqrt(fast), vsqrt(slow))
        self._sound, self._alfven, self._sign = sound, vsqrt(alfven), where(normal < 0.0, -1.0, 1.0)
        self._across = vsqrt(stretch * across)
        self._direction = [where(across > 0.0, one / vsqrt(across), math.sqrt(0.5)) for one in self.field]
        self._stretched = [where(across > 0.0, one / self._across, math.sqrt(0.5)) for one in self.field]

    def _heating(self, jump: Sequence[Real]) -> Real:
        """The part of a jump in energy that is not of motion or field, but for the density's."""
        return jump[ENERGY] - dot(self.velocity, jump[MOMENTUM]) - dot(self.field, jump[TRANSVERSE])

    def magnetosonic(self, kind: int, way: float, jump: Sequence[Real]) -> _Wave:
        """`kind` is 0 for the fast wave and 1 for the slow one; `way` is the sign of its speed in the gas."""
        (speed, *drift), stretched, length = self.velocity, self._stretched, dot(self._stretched, self._stretched)
        share, wave, other = self._shares[kind], self._speeds[kind], (1 - 2 * kind) * self._shares[1 - kind]
        shear, bend = way * self._sign * self._speeds[1 - kind] * other, other * vsqrt(self._sound / self.density)
        shape = [
            share,
            share * (speed + way * wave),
            *(share * v - shear * b for v, b in zip(drift, stretched, strict=True)),
        ]
        energy = (
            share * (self._enthalpy + way * speed * wave) - shear * dot(drift, stretched) + bend * self._across * length
        )
        shape += [energy, *(bend * b for b in stretched)]

        pushes = [pushed - v * jump[MASS] for pushed, v in zip(jump[MOMENTUM], self.velocity, strict=True)]
        heating = self._heating(jump) + (self._speed_squared - self._enthalpy) * jump[MASS]
        strength = share * ((self._gas.gamma - 1.0) * heating + wave * (wave * jump[MASS] + way * pushes[0]))
        strength += (
            bend * self.density * dot(stretched, jump[TRANSVERSE]) - shear * dot(stretched, pushes[1:])
        ) / length
        return _Wave(speed + way * wave, 0.5 * (strength - bend * self._across * jump[MASS]) / self._sound, shape)

    def alfven(self, way: float, jump: Sequence[Real]) -> _Wave:
        turn, root = [way * self._direction[1], -way * self._direction[0]], vsqrt(self.density)
        bend = [-way * self._sign * one for one in turn]
        pushes = [pushed - v * jump[MASS] for pushed, v in zip(jump[MOMENTUM][1:], self.velocity[1:], strict=True)]
        shape = [0.0, 0.0, *turn, dot(self.velocity[1:], turn), *(one / root for one in bend)]
        strength = 0.5 * (dot(turn, pushes) + root * dot(bend, jump[TRANSVERSE]))
        return _Wave(self.velocity[0] + way * self._alfven, strength, shape)

    def entropy(self, jump: Sequence[Real]) -> _Wave:
        index = self._gas.gamma - 1.0
        heating = index * (self._heating(jump) + 0.5 * self._speed_squared * jump[MASS]) - self._spread * jump[MASS]
        shape = [1.0, *self.velocity, 0.5 * self._speed_squared + self._spread / index, 0.0, 0.0]
        return _Wave(self.velocity[0], jump[MASS] - heating / self._sound, shape)


def _own_speed(side: Plasma, kind: int, way: float, gas: Gas) -> Real:
    sound, alfven = gas.gamma * side.pressure / side.density, side.field[0] * side.field[0] / side.density
    fast = fast_squared(sound, dot(side.field, side.field) / side.density, alfven)
    return side.velocity[0] + way * vsqrt(sound * alfven / fast if kind else fast)


def _waves(left: Plasma, right: Plasma, jump: Sequence[Real], gas: Gas) -> Iterator[_Wave]:
    """From the slowest to the fastest."""
    average = _Average(left, right, gas)

    def spread_if_sonic(kind: int, way: float) -> _Wave:
        wave = average.magnetosonic(kind, way, jump)
        behind, ahead = (
            vmin(_own_speed(left, kind, way, gas), wave.speed),
            vmax(_own_speed(right, kind, way, gas), wave.speed),
        )
        spread = (wave.speed * (ahead + behind) - 2.0 * ahead * behind) / where(ahead > behind, ahead - behind, 1.0)
        return wave._replace(speed=where((behind < 0.0) & (ahead > 0.0), spread, wave.speed))

    yield from (spread_if_sonic(0, -1.0), average.alfven(-1.0, jump), spread_if_sonic(1, -1.0), average.entropy(jump))
    yield from (spread_if_sonic(1, 1.0), average.alfven(1.0, jump), spread_if_sonic(0, 1.0))


def riemann_roe(left: Plasma, right: Plasma, gas: Gas) -> list[Real]:
    states = conserved(left, gas), conserved(right, gas)
    state, jump = states[0][:HEAT], [after - before for before, after in zip(*states, strict=True)]
    flux = [0.5 * (a + b) for a, b in zip(flux_of(left, gas)[:HEAT], flux_of(right, gas), strict=False)]
    is_physical: Mask = True
    for speed, strength, shape in _waves(left, right, jump, gas):
        state = [value + strength * part for value, part in zip(state, shape, strict=True)]
        flux = [value - 0.5 * vabs(speed) * strength * part for value, part in zip(flux, shape, strict=True)]
        field = [left.field[0], *state[TRANSVERSE]]
        rest = state[MASS] * (2.0 * state[ENERGY] - dot(field, field)) - dot(state[MOMENTUM], state[MOMENTUM])
        is_physical &= (state[MASS] > 0.0) & (rest > 0.0)
    carried = each(flux[MASS] > 0.0, *([value / one[MASS] for value in one[HEAT:]] for one in states))
    return each(is_physical, [*flux, *(flux[MASS] * fraction for fraction in carried)], riemann_llf(left, right, gas))
