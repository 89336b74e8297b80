"""The state of a magnetised gas.

Velocity has three components in any dimension. After the energy come the field's components along the axes that the
mesh lacks, at the cell's centre; then those along the mesh's axes on each cell's lower faces; then on its upper ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pyramses.compute.values import Real, dot, total, vabs, vmax, vsqrt
from pyramses.hydro.gas import Gas, Layout

_FIRST_SCALAR = 9  # in RAMSES's numbering


def fast_squared(sound: Real, alfven: Real, normal_alfven: Real) -> Real:
    """The fast speed from those of sound, the whole field and its part along the way. All are squares."""
    half = 0.5 * (sound + alfven)
    return half + vsqrt(vmax(0.0, half * half - sound * normal_alfven))


@dataclass(frozen=True)
class MagneticLayout(Layout):
    is_magnetic: ClassVar[bool] = True

    @property
    def nvelocity(self) -> int:
        return 3

    @property
    def field_names(self) -> list[str]:
        sides = [f"B_{axis}_{side}" for side in ("left", "right") for axis in "xyz"[: self.ndim]]
        return [*(f"B_{axis}" for axis in "xyz"[self.ndim :]), *sides]

    def centred(self, axis: int) -> int:
        return self.energy + 1 + axis - self.ndim

    def face(self, axis: int, side: int) -> int:
        return self.centred(3) + side * self.ndim + axis

    @property
    def flowing(self) -> list[int]:
        return [*range(self.face(0, 0)), *self.scalars]

    @property
    def edges(self) -> list[tuple[int, int]]:
        """For each direction of edges, the two axes across it, in right-handed order."""
        return [(a, b) for a, b in ((0, 1), (1, 2), (2, 0)) if max(a, b) < self.ndim]

    def numbered(self, number: int) -> int:
        return self.scalars.start + number - _FIRST_SCALAR if number >= _FIRST_SCALAR else number - 1

    def field(self, state: Sequence[Real]) -> list[Real]:
        between = [0.5 * (state[self.face(axis, 0)] + state[self.face(axis, 1)]) for axis in range(self.ndim)]
        return [*between, *(state[self.centred(axis)] for axis in range(self.ndim, 3))]

    def uniform_field(self, components: Sequence[Any]) -> list[Any]:
        return [*components[self.ndim :], *components[: self.ndim], *components[: self.ndim]]

    def field_energies(self, state: Sequence[Real]) -> list[Real]:
        return [0.5 * dot(self.field(state), self.field(state))]

    def least_pressure(self, density: Real, gas: Gas) -> Real:
        return gas.smallr * gas.least_temperature

    def signal_speed(self, state: Sequence[Real], gas: Gas) -> Real:
        density, *velocity, pressure = self.to_primitive(state, gas)[: self.energy + 1]
        volume, field = 1.0 / density, self.field(state)
        sound, alfven = gas.gamma * pressure * volume, dot(field, field) * volume
        fast = [vsqrt(fast_squared(sound, alfven, normal * normal * volume)) for normal in field[: self.ndim]]
        return total([vabs(speed) + wave for speed, wave in zip(velocity, fast, strict=False)])
