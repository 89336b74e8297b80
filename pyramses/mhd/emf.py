"""Riemann solvers for the edges: the electromotive force u B - v A from the four states round one.

`corners[i][j]` is the state on side i of the first axis across the edge, and on side j of the second. A and u are
along the first, B and v along the second. The two states on a face share its normal field. See Londrillo & Del Zanna
(2004) and Fromang, Hennebelle & Teyssier (2006).
"""

import functools
from collections.abc import Callable, Sequence

from pyramses.compute.values import Real, dot, total, vmax, vsqrt, where
from pyramses.hydro.gas import Gas
from pyramses.mhd.riemann import (
    Plasma,
    each,
    fast_speed_squared,
    fastest_signal,
    hll_weights,
    outermost,
    total_pressure,
)

Corners = Sequence[Sequence[Plasma]]
_SIDES = ((0, 0), (0, 1), (1, 0), (1, 1))
_Weights = tuple[Sequence[Real], Real]  # as `hll_weights` gives them


def _force(velocity: Sequence[Real], field: Sequence[Real]) -> Real:
    return velocity[0] * field[1] - velocity[1] * field[0]


def _flat(corners: Corners) -> list[Plasma]:
    return [corners[i][j] for i, j in _SIDES]


def _blend(forces: Sequence[Real], first: _Weights, second: _Weights, jumps: Sequence[Real]) -> Real:
    """`jumps` are of B along the first axis and of A along the second."""
    mean = dot(first[0], [dot(second[0], forces[:2]), dot(second[0], forces[2:])])
    return mean + (second[1] * jumps[1] - first[1] * jumps[0])


def _two_wave_emf(corners: Corners, first: _Weights, second: _Weights) -> Real:
    lowest, highest = corners[0][0].field, corners[1][1].field
    forces = [_force(one.velocity, one.field) for one in _flat(corners)]
    return _blend(forces, first, second, (highest[1] - lowest[1], highest[0] - lowest[0]))


def _midway(a: Plasma, b: Plasma) -> Plasma:
    vectors = (
        [0.5 * (x + y) for x, y in zip(mine, theirs, strict=True)] for mine, theirs in zip(a[2:], b[2:], strict=True)
    )
    return Plasma(0.5 * (a.density + b.density), 0.5 * (a.pressure + b.pressure), *vectors)


def emf_llf(corners: Corners, gas: Gas) -> Real:
    first = fastest_signal([_midway(*pair) for pair in corners], gas, 0)
    second = fastest_signal([_midway(*pair) for pair in zip(*corners, strict=True)], gas, 1)
    return _two_wave_emf(corners, ((0.5, 0.5), 0.5 * first), ((0.5, 0.5), 0.5 * second))


def _alfven_speed_squared(state: Plasma, gas: Gas, axis: int) -> Real:
    return vmax(gas.smallc * gas.smallc, state.field[axis] * state.field[axis] / state.density)


def _fan(states: Sequence[Plasma], gas: Gas, axis: int, wave: Callable[[Plasma, Gas, int], Real]) -> tuple[Real, Real]:
    return outermost([one.velocity[axis] for one in states], [wave(one, gas, axis) for one in states])


def _emf_hll(wave: Callable[[Plasma, Gas, int], Real], corners: Corners, gas: Gas) -> Real:
    first, second = (hll_weights(*_fan(_flat(corners), gas, axis, wave)) for axis in (0, 1))
    return _two_wave_emf(corners, first, second)


class _Compression:
    """What the fast waves along one axis do to each of the four states."""

    def __init__(self, states: Sequence[Plasma], gas: Gas, axis: int) -> None:
        self._states, self._axis, self._sides = states, axis, [sides[axis] for sides in _SIDES]
        waves, speeds = _fan(states, gas, axis, fast_speed_squared), [one.velocity[axis] for one in states]
        swept, thrusts = [], []
        for one, speed, side in zip(states, speeds, self._sides, strict=True):
            swept.append(one.density * (waves[1] - speed if side else speed - waves[0]))
            thrusts.append(swept[-1] * speed + (1 - 2 * side) * total_pressure(one))
        self._contact = total(thrusts) / total(swept)
        per_width = [1.0 / (wave - self._contact) for wave in waves]
        self.squeezes = [
            (waves[side] - speed) * per_width[side] for speed, side in zip(speeds, self._sides, strict=True)
        ]
        self._from_below, self.is_supersonic = waves[0] > 0.0, (waves[0] > 0.0) | (waves[1] < 0.0)
        self.speeds = [where(self.is_supersonic, speed, self._contact) for speed in speeds]
        plain = [one.field[1 - axis] for one in states]
        self.plain_fields, self.fields = (
            plain,
            each(self.is_supersonic, plain, [b * s for b, s in zip(plain, self.squeezes, strict=True)]),
        )

    def weights(self, other: "_Compression", volumes: Sequence[Real], gas: Gas) -> _Weights:
        """By the Alfvén waves round the contact. `volumes` are per mass, after both compressions."""
        squared = [
            one.field[self._axis] * one.field[self._axis] * volume * squeeze * vmax(1.0, squeeze)
            for one, volume, squeeze in zip(self._states, volumes, other.squeezes, strict=True)
        ]
        down, up = (
            vsqrt(
                vmax(
                    gas.smallc * gas.smallc,
                    *(one for one, its in zip(squared, self._sides, strict=True) if its == side),
                )
            )
            for side in (0, 1)
        )
        weights, diffusion = hll_weights(self._contact - down, self._contact + up)
        upwind = [where(self._from_below, 1.0, 0.0), where(self._from_below, 0.0, 1.0)]
        return each(self.is_supersonic, upwind, weights), where(self.is_supersonic, 0.0, diffusion)


def emf_hlld(corners: Corners, gas: Gas) -> Real:
    """Each state is compressed by the fast waves of both axes; the Alfvén waves then blend the four as in HLL."""
    states = _flat(corners)
    first, second = _Compression(states, gas, 0), _Compression(states, gas, 1)
    volumes = [1.0 / (one.density * a * b) for one, a, b in zip(states, first.squeezes, second.squeezes, strict=True)]
    weights = first.weights(second, volumes, gas), second.weights(first, volumes, gas)
    forces = [
        u * b - v * a for u, b, v, a in zip(first.speeds, first.fields, second.speeds, second.fields, strict=True)
    ]
    b = each(second.is_supersonic, first.plain_fields, first.fields)
    a = each(first.is_supersonic, second.plain_fields, second.fields)
    # HLL weighs states the other way round from fluxes.
    jumps = dot(weights[1][0], [b[3] - b[1], b[2] - b[0]]), dot(weights[0][0], [a[3] - a[2], a[1] - a[0]])
    return _blend(forces, *weights, jumps)


EDGE_SOLVERS: dict[str, Callable[[Corners, Gas], Real]] = {
    "llf": emf_llf,
    "hll": functools.partial(_emf_hll, fast_speed_squared),
    "hlla": functools.partial(_emf_hll, _alfven_speed_squared),
    "hlld": emf_hlld,
}
