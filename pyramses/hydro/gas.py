"""The state of an ideal gas, and the conversions between its forms.

Conserved variables are ordered density, momentum (one per axis), total energy, scalar densities.
Primitive variables are density, velocity, pressure, scalar mass fractions, in the same places.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from pyramses.compute.values import Real, dot, total, vabs, vmax, vsqrt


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
    """Where each variable stands in a state. A subclass may put a field between the energy and the scalars."""

    ndim: int
    nscalar: int = 0
    is_magnetic: ClassVar[bool] = False

    @property
    def nvelocity(self) -> int:
        return self.ndim

    @property
    def field_names(self) -> list[str]:
        return []

    @property
    def energy(self) -> int:
        return self.nvelocity + 1

    @property
    def ngas(self) -> int:
        """All but the scalars."""
        return self.energy + 1 + len(self.field_names)

    @property
    def nvar(self) -> int:
        return self.ngas + self.nscalar

    @property
    def scalars(self) -> range:
        return range(self.ngas, self.nvar)

    @property
    def flowing(self) -> list[int]:
        """The variables that change by fluxes through faces."""
        return list(range(self.nvar))

    def numbered(self, number: int) -> int:
        """The place of the variable that RAMSES gives this number."""
        return number - 1

    def _names(self, vector: str, thermal: str, scalar: str) -> list[str]:
        scalars = (f"{scalar}_{index:02d}" for index in range(self.nscalar))
        return [
            "density",
            *(f"{vector}_{axis}" for axis in "xyz"[: self.nvelocity]),
            thermal,
            *self.field_names,
            *scalars,
        ]

    @property
    def conserved_names(self) -> list[str]:
        return self._names("momentum", "total_energy", "scalar_density")

    @property
    def primitive_names(self) -> list[str]:
        return self._names("velocity", "pressure", "scalar")

    def uniform_field(self, components: Sequence[Any]) -> list[Any]:
        """The field's variables, from its three components."""
        return []

    def field_energies(self, state: Sequence[Real]) -> list[Real]:
        """Per volume; a list, so that a plain gas adds no zero."""
        return []

    def kinetic_energy(self, state: Sequence[Real], gas: Gas) -> Real:
        """Per volume, of a conserved state."""
        momentum = state[1 : self.energy]
        return 0.5 * dot(momentum, momentum) / vmax(state[0], gas.smallr)

    def cold_energy(self, state: Sequence[Real], gas: Gas) -> Real:
        """All but the heat."""
        return total([self.kinetic_energy(state, gas), *self.field_energies(state)])

    def least_pressure(self, density: Real, gas: Gas) -> Real:
        return density * gas.least_temperature

    def signal_speed(self, state: Sequence[Real], gas: Gas) -> Real:
        """The sum over axes of |v| + c."""
        momentum, per_mass = state[1 : self.energy], 1.0 / vmax(gas.smallr, state[0])
        heat = state[self.energy] - 0.5 * dot(momentum, momentum) * per_mass
        temperature = vmax(gas.least_temperature, (gas.gamma - 1.0) * heat * per_mass)
        return self.ndim * vsqrt(gas.gamma * temperature) + total([vabs(part) for part in momentum]) * per_mass

    def to_primitive(self, state: Sequence[Real], gas: Gas, floor_pressure: bool = True) -> list[Real]:
        density, momentum = vmax(gas.smallr, state[0]), state[1 : self.energy]
        volume = 1.0 / density
        velocity = [part * volume for part in momentum]
        cold = total([0.5 * dot(velocity, momentum), *self.field_energies(state)])
        pressure = (gas.gamma - 1.0) * (state[self.energy] - cold)
        if floor_pressure:
            pressure = vmax(self.least_pressure(density, gas), pressure)
        scalars = [scalar * volume for scalar in state[self.ngas :]]
        return [density, *velocity, pressure, *state[self.energy + 1 : self.ngas], *scalars]

    def field(self, state: Sequence[Real]) -> list[Real]:
        """At the cell's centre."""
        return []

    def sampled(self, state: Sequence[Real], gas: Gas) -> list[Real]:
        """What a particle sees of a conserved state: three velocities, density, pressure, and any field."""
        density, *velocity, pressure = self.to_primitive(state, gas)[: self.energy + 1]
        return [*velocity, *[0.0] * (3 - self.nvelocity), density, pressure, *self.field(state)]

    def to_conserved(self, state: Sequence[Real], gas: Gas) -> list[Real]:
        density, velocity = state[0], state[1 : self.energy]
        momentum = [density * component for component in velocity]
        energy = total(
            [0.5 * dot(momentum, velocity), state[self.energy] / (gas.gamma - 1.0), *self.field_energies(state)]
        )
        scalars = [density * scalar for scalar in state[self.ngas :]]
        return [density, *momentum, energy, *state[self.energy + 1 : self.ngas], *scalars]
