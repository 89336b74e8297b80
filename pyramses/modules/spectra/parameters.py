"""The keys of &LP_PARAMS. Energies are Lorentz factors."""

import math
from dataclasses import dataclass
from typing import Any

import pyramses

GROUP, PARTICLES = "lp_params", "lp"
MOST_REGIONS, FEWEST_BINS = 8, 8
BOX_EXPONENT = 10.0  # from which a region is a box, as in RAMSES
INTEGRATORS = ("rk2", "rk3")
INTERPOLATIONS = ("linear", "quadratic", "cubic")


def _key(default: Any, meaning: str, **details: Any) -> Any:
    return pyramses.key(GROUP, default, meaning, **details)


def _by_region(default: Any, meaning: str, **details: Any) -> Any:
    return _key(default, meaning, shape=(MOST_REGIONS,), **details)


def _centre(axis: str) -> Any:
    return _by_region(math.inf, f"The region's centre along {axis}; by default, the box's.", unit="length", least=0)


def _length(axis: str) -> Any:
    return _by_region(math.inf, f"Its full length along {axis}; by default, without end.", unit="length", above=0)


@dataclass(frozen=True)
class Parameters:
    lp_per_cell: tuple[int, ...] = _by_region(0, "Seed the region with so many in each leaf cell.", least=0, most=4096)
    lp_mass: tuple[float, ...] = _by_region(0.0, "Or with one for each such mass of gas.", unit="mass", least=0)
    lp_count: tuple[int, ...] = _by_region(
        0, "Or with so many in all, spread evenly; the first is at the centre.", least=0, most=2**31
    )
    lp_interval: tuple[float, ...] = _by_region(0.0, "Seed it again this often; 0 for never.", unit="time", least=0)
    lp_x_center: tuple[float, ...] = _centre("x")
    lp_y_center: tuple[float, ...] = _centre("y")
    lp_z_center: tuple[float, ...] = _centre("z")
    lp_length_x: tuple[float, ...] = _length("x")
    lp_length_y: tuple[float, ...] = _length("y")
    lp_length_z: tuple[float, ...] = _length("z")
    lp_exp_region: tuple[float, ...] = _by_region(BOX_EXPONENT, "2 makes it an ellipsoid, 10 or more a box.", least=1)
    lp_file: str = _key("", "A text file of particles: on each line, the coordinates and perhaps a mass.")
    lp_seed: int = _key(0, "Of the random numbers of lp_mass.")

    lp_integrator: str = _key("rk2", "Heun's method, or Shu and Osher's of third order.", choices=INTEGRATORS)
    lp_interpolation: str = _key("linear", "Of the velocity.", choices=INTERPOLATIONS)

    nbins: int = _key(
        128, f"Energy bins of each particle: at least {FEWEST_BINS}, or 0 for plain tracers.", least=0, most=4096
    )
    lp_index: float = _key(9.0, "The first spectrum falls as this power of the energy.", least=-30, most=30)
    lp_energy_min: float = _key(1e2, "Its lower end.", unit="mₑc²", least=1, most=1e15)
    lp_energy_max: float = _key(1e4, "Its upper end.", unit="mₑc²", least=1, most=1e15)
    lp_initial_fraction: float = _key(1e-6, "Its electrons for each particle of the gas.", least=1e-100, most=1)
    lp_mu: float = _key(1.0, "The mean mass of a particle of the gas.", unit="u", above=0)

    lp_magnetic_fraction: float = _key(
        0.01, "Without MHD, the energy of a tangled field over the gas's heat.", least=0, most=1e6
    )
    lp_redshift: float = _key(0.0, "Without cosmo, the redshift of the CMB.", least=0, most=1e9)
    lp_photon_temperature: float = _key(
        math.inf, "Of the photons; by default, the CMB's.", unit="K", above=0, most=1e12
    )
    lp_photon_energy: float = _key(
        math.inf, "Their energy density; by default, a black body's.", unit="erg/cm³", least=0, most=1e40
    )

    lp_shocks: bool = _key(True, "Detect shocks, and accelerate at them.")
    lp_shock_threshold: float = _key(2.0, "The least ratio of pressures that counts as a shock.", least=1.2)
    lp_number_fraction: float = _key(
        1e-6, "The electrons that a shock adds for each particle of the gas.", least=0, most=1
    )
    lp_energy_fraction: float = _key(
        0.01, "The energy that it adds over the heat behind it; 0 sets no budget.", least=0, most=1
    )
    lp_mean_free_path: float = _key(1.0, "Over the gyroradius; 1 is Bohm diffusion.", least=1, most=1e12)
