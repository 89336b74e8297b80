"""What the tests of Lagrangian particles share. They keep to few kinds of run, since each is compiled."""

from pathlib import Path

import numpy as np

FLOWS = Path(__file__).with_name("spectra") / "flows.py"
PARSEC, YEAR = 3.0857e18, 3.1558e7
UNITS = {"units_density": 1.66e-24, "units_length": PARSEC, "units_time": 1000 * YEAR, "gamma": 5 / 3}
LIGHT, CHARGE, ELECTRON, THOMSON = 2.99792458e10, 4.80320e-10, 9.10938e-28, 6.65246e-25
GAUSS = np.sqrt(4 * np.pi * 1.66e-24) * PARSEC / (1000 * YEAR)
CMB_ENERGY = 4.17e-13  # erg / cm³


def flow(name, level, **keys):
    return {"init_function": f"{FLOWS}:{name}", "levelmin": level, "levelmax": level, "courant_factor": 0.8} | keys


def still_gas(**keys):
    gas = {"ndim": 1, "levelmin": 3, "levelmax": 3, "nregion": 1, "d_region": 1.0, "p_region": 1.0}
    return UNITS | gas | {"lp_count": 1} | keys


def centres(particles):
    return np.sqrt(particles["energy"][:, 1:] * particles["energy"][:, :-1])


def slopes(particles, first=1 / 3, last=1 / 2):
    """Of each spectrum, fitted between two fractions of its bins."""
    part = slice(*(int(fraction * particles["chi"].shape[1]) for fraction in (first, last)))
    logs = np.log(centres(particles)[:, part]), np.log(particles["chi"][:, part])
    return np.array([-np.polyfit(x, y, 1)[0] for x, y in zip(*logs, strict=True)])


def loss_rate(energy_density):
    """-(dE/dt) / E² in code units, for E in rest energies."""
    return 4 * THOMSON * energy_density / (3 * ELECTRON * LIGHT) * UNITS["units_time"]
