"""Initial functions and vector potentials for the tests of MHD."""

import numpy as np

TURN = 2 * np.pi


def alfven_wave(x, y):
    """Circularly polarised, along the diagonal, in a unit field: it is back after a time of 1/√2."""
    phase = TURN * (x + y)
    across, up = 0.1 * np.sin(phase), 0.1 * np.cos(phase)
    velocity = {"velocity_x": across / 2**0.5, "velocity_y": -across / 2**0.5, "velocity_z": -up}
    return {"density": 1.0, "pressure": 0.1, "B_z": up, **velocity}


def alfven_potential(x, y):
    return {"A_z": (y - x) / 2**0.5 + 0.1 * np.cos(TURN * (x + y)) / (TURN * 2**0.5)}


def loop(x, y):
    """Gardiner and Stone's (2005), too weak to push the gas."""
    return {"A_z": 1e-3 * np.maximum(0.15 - np.hypot(x - 0.2, y - 0.5), 0.0)}


def tangle(x, y, z):
    """No component is linear along its own edges, so the levels' first fields differ unless they are made to agree."""
    wave = 0.04 * np.sin(TURN * (x + 2 * y + z))
    return {"A_x": wave, "A_y": 0.05 * np.cos(TURN * (y + z - x)), "A_z": 0.06 * np.sin(TURN * (x - z)) - wave}
