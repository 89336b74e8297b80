"""What the tests of cooling, stars and sinks share."""

import numpy as np
from support import vectors

KILOPARSEC, MEGAYEAR, SUN, LIGHT = 3.0856776e21, 3.15576e13, 1.9891e33, 2.99792458e10
ATOM, BOLTZMANN = 1.660539e-24, 1.380649e-16
DENSITY = ATOM / 0.76  # so the code's unit is a hydrogen atom in each cm³
TIME = (6.6743e-8 * DENSITY) ** -0.5  # so G is 1
SPEED, SUNS = KILOPARSEC / TIME, DENSITY * KILOPARSEC**3 / SUN
KELVIN = ATOM / BOLTZMANN * SPEED**2
UNITS = {"units_density": DENSITY, "units_length": KILOPARSEC, "units_time": TIME, "gamma": 5 / 3}


def uniform_gas(ndim, level, density=1.0, kelvin=1e4, **keys):
    gas = {
        "nregion": 1,
        "d_region": density,
        "p_region": density * kelvin / KELVIN,
        "riemann": "hllc",
        "courant_factor": 0.8,
    }
    return UNITS | gas | {"ndim": ndim, "levelmin": level, "levelmax": level} | keys


def listed(folder, key, rows):
    folder.mkdir(parents=True, exist_ok=True)
    np.savetxt(folder / "list.txt", np.atleast_2d(rows))
    return {key: "list.txt"}


def kelvin_of(snapshot):
    return snapshot.cells["pressure"] / snapshot.cells["density"] * KELVIN


def gas_totals(snapshot):
    """Mass, momentum, and the kinetic and thermal energies."""
    cells = snapshot.cells
    volume, velocity = cells["dx"] ** snapshot.ndim, vectors(cells, "velocity")
    mass = volume * cells["density"]
    return mass.sum(), velocity @ mass, 0.5 * (velocity**2).sum(axis=0) @ mass, 1.5 * cells["pressure"] @ volume
