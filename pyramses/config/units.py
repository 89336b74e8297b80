"""The code's units."""

from dataclasses import dataclass

from pyramses.config.constants import ATOMIC_MASS, BOLTZMANN
from pyramses.config.declare import key


@dataclass(frozen=True)
class Units:
    units_density: float = key("units_params", 1.0, "The code's unit of density.", unit="g/cm³", above=0)
    units_length: float = key("units_params", 1.0, "The code's unit of length.", unit="cm", above=0)
    units_time: float = key("units_params", 1.0, "The code's unit of time.", unit="s", above=0)

    @property
    def kelvin(self) -> float:
        """The T/μ of a gas whose pressure over density is 1."""
        return ATOMIC_MASS / BOLTZMANN * (self.units_length / self.units_time) ** 2
