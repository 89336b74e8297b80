"""The state of an ideal gas, and the conversions between its forms.

Conserved variables are ordered density, momentum (one per axis), total energy, scalar densities.
Primitive variables are density, velocity, pressure, scalar mass fractions, in the same places.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyramses.compute.values import Real, dot, vmax


class Gas(NamedTuple):
    """The numbers that the formulas need at run time."""

    gamma: float
    smallr: float
    smallc: float

    @property
    def least_temperature(self) -> Real:
        """The floor on pressure over density."""
        return self.smallc * self.smallc / self.gamma


@dataclass(frozen=True)
class Layout:
    """Where each variable stands in a state."""

    ndim: int
    nscalar: int = 0

    @property
    def nvar(self) -> int:
        return self.ndim + 2 + self.nscalar

    @property
    def energy(self) -> int:
        return self.ndim + 1

    @property
    def scalars(self) -> range:
        return range(self.ndim + 2, self.nvar)

    def _names(self, vector: str, thermal: str, scalar: str) -> list[str]:
        scalars = (f"{scalar}_{index:02d}" for index in range(self.nscalar))
        return ["density", *(f"{vector}_{axis}" for axis in "xyz"[: self.ndim]), thermal, *scalars]

    @property
    def conserved_names(self) -> list[str]:
        return self._names("momentum", "total_energy", "scalar_density")

    @property
    def primitive_names(self) -> list[str]:
        return self._names("velocity", "pressure", "scalar")


def kinetic_energy(state: Sequence[Real], ndim: int, gas: Gas) -> Real:
    """Kinetic energy per volume of a conserved state."""
    momentum = state[1 : ndim + 1]
    return 0.5 * dot(momentum, momentum) / vmax(state[0], gas.smallr)


def to_primitive(state: Sequence[Real], ndim: int, gas: Gas, floor_pressure: bool = True) -> list[Real]:
    density = vmax(gas.smallr, state[0])
    volume = 1.0 / density
    velocity = [momentum * volume for momentum in state[1 : ndim + 1]]
    pressure = (gas.gamma - 1.0) * (state[ndim + 1] - 0.5 * dot(velocity, state[1 : ndim + 1]))
    if floor_pressure:
        pressure = vmax(density * gas.least_temperature, pressure)
    return [density, *velocity, pressure, *(scalar * volume for scalar in state[ndim + 2 :])]


def to_conserved(state: Sequence[Real], ndim: int, gas: Gas) -> list[Real]:
    density, velocity = state[0], state[1 : ndim + 1]
    momentum = [density * component for component in velocity]
    energy = 0.5 * dot(momentum, velocity) + state[ndim + 1] / (gas.gamma - 1.0)
    return [density, *momentum, energy, *(density * scalar for scalar in state[ndim + 2 :])]
