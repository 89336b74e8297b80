"""Initial functions for the tests of Lagrangian particles."""

import numpy as np

GAMMA = 5 / 3
NORMAL = np.array([np.cos(0.5), np.sin(0.5)])  # of the oblique shocks, which start 0.3 along it


def wavy(x):
    return {"density": 1.0, "pressure": 1.0, "velocity_x": 2 + np.sin(2 * np.pi * x)}


def squeezed(x):
    """A steady flow, whose density goes from 1 to 3 and back."""
    return wavy(x) | {"density": 3 / wavy(x)["velocity_x"], "pressure": 1 + 0.9 * np.cos(2 * np.pi * x)}


def wheel(x, y):
    return {"density": 1.0, "pressure": 0.1, "velocity_x": 0.5 - y, "velocity_y": x - 0.5}


def slope(x, y):
    return {"density": 1 + 3 * x, "pressure": 1.0, "velocity_x": 1.0}


def standing_shocks(x):
    """For a frozen flow: at 0.25 a jump with the pressures of Mach 3 and r = 3, then a slow return to the start."""
    rise = np.where(x < 0.25, 0.0, np.interp(x, [0.35, 0.95], [1.0, 0.0]))
    return {"density": 3**rise, "pressure": 11**rise / GAMMA, "velocity_x": 3 / 3**rise}


def cold_infall(x):
    return {
        "density": 1 + 0.5 * np.sin(2 * np.pi * x),
        "pressure": 1e-8 * (1 + 0.5 * np.sin(2 * np.pi * x)) ** 3,
        "velocity_x": 0.1 * np.cos(2 * np.pi * x),
    }


def _oblique(x, y, ahead, behind):
    """Each side is density, pressure, and the velocity along and across the normal. The jump is a little smoothed."""
    share = 0.5 - 0.5 * np.tanh((NORMAL[0] * x + NORMAL[1] * y - 0.3) / 0.004)
    density, pressure, along, across = (a + (b - a) * share for a, b in zip(ahead, behind, strict=True))
    velocity = {
        "velocity_x": along * NORMAL[0] - across * NORMAL[1],
        "velocity_y": along * NORMAL[1] + across * NORMAL[0],
    }
    return {"density": density, "pressure": pressure, **velocity}


def oblique_shock(x, y):
    """Mach 3 and r = 3, into a gas that slides along the front."""
    return _oblique(x, y, (1.0, 1 / GAMMA, 0.0, 0.3), (3.0, 11 / GAMMA, 2.0, 0.3))


def oblique_contact(x, y):
    return _oblique(x, y, (1.0, 1.0, 3.0, 0.3), (10.0, 1.0, 3.0, 0.3))


def oblique_rarefactions(x, y):
    return _oblique(x, y, (1.0, 1.0, 2.0, 0.0), (1.0, 1.0, 0.0, 0.0))
