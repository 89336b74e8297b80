"""The photon field, and the numbers that take a run to physical units."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyramses.modules.constants import (
    ATOMIC_MASS,
    CHARGE,
    CMB_TEMPERATURE,
    LIGHT_SPEED,
    RADIATION_CONSTANT,
    REST_ENERGY,
    THOMSON,
)
from pyramses.modules.spectra.parameters import Parameters

_LOSS_PER_ENERGY_DENSITY = 4.0 * THOMSON * LIGHT_SPEED / (3.0 * REST_ENERGY)


class Photons(NamedTuple):
    """Isotropic, with the spectrum of a black body."""

    temperature: float
    energy_density: float

    @classmethod
    def of(cls, given: Parameters, aexp: float | None) -> "Photons":
        """`aexp` is None without cosmology."""
        temperature, energy_density = given.lp_photon_temperature, given.lp_photon_energy
        if temperature == math.inf:
            temperature = CMB_TEMPERATURE * (1.0 / aexp if aexp else 1.0 + given.lp_redshift)
        return cls(temperature, RADIATION_CONSTANT * temperature**4 if energy_density == math.inf else energy_density)


def gauss(units: Mapping[str, float]) -> float:
    """The code's unit of the magnetic field."""
    return math.sqrt(4.0 * math.pi * units["density"]) * units["length"] / units["time"]


class Gas(NamedTuple):
    gamma: float
    is_adiabatic: bool  # unlike a barotropic one, which a shock need not heat


class Medium(NamedTuple):
    """What a particle's step needs of the run at one time. A loss rate is -(dE/dt) / E², in the code's time."""

    gamma: Any
    number_per_density: Any
    field_squared_per_pressure: Any  # without MHD
    loss_per_field_squared: Any
    photon_loss: Any
    threshold: Any
    least_warming: Any  # across the profile of a shock

    @classmethod
    def of(cls, given: Parameters, gas: Gas, units: Mapping[str, float], photons: Photons) -> "Medium":
        loss = _LOSS_PER_ENERGY_DENSITY * units["time"]
        return cls(
            gas.gamma,
            units["density"] / (given.lp_mu * ATOMIC_MASS),
            2.0 * given.lp_magnetic_fraction / (gas.gamma - 1.0),
            loss * gauss(units) ** 2 / (8.0 * math.pi),
            loss * photons.energy_density,
            given.lp_shock_threshold,
            float(gas.is_adiabatic),
        )


class Acceleration(NamedTuple):
    """The same for a shock."""

    gamma: Any
    is_adiabatic: Any
    light_speed: Any  # in code units
    gyroradius: Any  # in code units, at a Lorentz factor and a field of 1
    mean_free_path: Any
    added_number: Any
    added_energy_per_temperature: Any  # in rest energies for each gas particle, over pressure / density

    @classmethod
    def of(cls, given: Parameters, gas: Gas, units: Mapping[str, float]) -> "Acceleration":
        speed = units["length"] / units["time"]
        return cls(
            gas.gamma,
            float(gas.is_adiabatic),
            LIGHT_SPEED / speed,
            REST_ENERGY / (CHARGE * gauss(units) * units["length"]),
            given.lp_mean_free_path,
            given.lp_number_fraction,
            given.lp_energy_fraction * given.lp_mu * ATOMIC_MASS * speed**2 / ((gas.gamma - 1.0) * REST_ENERGY),
        )
