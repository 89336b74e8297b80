"""What the box is embedded in: an expanding universe in supercomoving units, or nothing."""

import math
from dataclasses import dataclass
from typing import Any

from pyramses.config.constants import CRITICAL_DENSITY, PARSEC
from pyramses.config.declare import key
from pyramses.config.units import Units
from pyramses.cosmology.friedmann import Expansion, Friedmann

_MOST_EXPANSION = 0.1  # in ln a, in one step


@dataclass(frozen=True)
class CosmologyParameters:
    omega_b: float = key("init_params", 0.045, "With cosmo and hydro, the density parameter of the gas.", above=0)
    aexp_ini: float = key(
        "init_params", 10.0, "If below 1, scale the initial conditions by linear growth to start there.", least=1e-6
    )


@dataclass(frozen=True)
class Cosmology:
    """Fixed by the initial conditions, and kept in every output."""

    omega_m: float
    omega_l: float
    omega_b: float
    h0: float  # km/s/Mpc
    box_size: float  # comoving Mpc/h
    aexp_ini: float
    finest_initial_level: int

    def __str__(self) -> str:
        contents = f"omega_m={self.omega_m:g}, omega_l={self.omega_l:g}" + f", omega_b={self.omega_b:g}" * bool(
            self.omega_b
        )
        return f"{contents}, h0={self.h0:g}; a box of {self.box_size:g} Mpc/h from aexp={self.aexp_ini:g}"

    @property
    def model(self) -> Friedmann:
        return Friedmann(self.omega_m, self.omega_l)

    @property
    def gas_fraction(self) -> float:
        """The mean density of gas; that of all matter is 1."""
        return self.omega_b / self.omega_m

    def units(self, aexp: float) -> Units:
        h, megaparsec = self.h0 / 100.0, 1e6 * PARSEC
        density = self.omega_m * CRITICAL_DENSITY * h * h / aexp**3
        return Units(density, aexp * self.box_size * megaparsec / h, aexp * aexp * megaparsec / (1e5 * self.h0))


class Background:
    """Static, with G = 1, until it is given a cosmology."""

    def __init__(self, units: Units, mass_sph: float) -> None:
        self.cosmology: Cosmology | None = None
        self.expansion: Expansion | None = None
        self.units, self.mass_sph, self.mean_gas_density = units, mass_sph, 0.0
        self.first_time, self.aexp, self.hexp, self.four_pi_g = 0.0, 1.0, 0.0, 4.0 * math.pi

    def expand_as(self, cosmology: Cosmology) -> None:
        self.cosmology, self.expansion = cosmology, Expansion(cosmology.model, cosmology.aexp_ini)
        self.first_time, self.mean_gas_density = self.expansion.first_time, cosmology.gas_fraction
        self.mass_sph = cosmology.gas_fraction * 8.0**-cosmology.finest_initial_level

    def move_to(self, time: float) -> None:
        if self.cosmology and self.expansion:
            self.aexp = self.expansion.aexp(time)
            self.hexp = float(self.cosmology.model.hexp(self.aexp))
            self.units, self.four_pi_g = self.cosmology.units(self.aexp), 1.5 * self.cosmology.omega_m * self.aexp

    def seconds_at(self, time: Any) -> Any:
        """The proper time from the start of the run to some times of the code."""
        if self.cosmology and self.expansion:
            return self.expansion.proper_time(time) * self.cosmology.units(1.0).units_time
        return time * self.units.units_time

    @property
    def longest_step(self) -> float:
        return _MOST_EXPANSION / self.hexp if self.hexp else math.inf
