"""Initial functions for the tests."""

import numpy as np

AMPLITUDE = 1e-6


def sound_wave(x):
    """Runs to the right at unit speed for gamma = 1.4."""
    wave = AMPLITUDE * np.sin(2 * np.pi * x)
    return {"density": 1 + wave, "velocity_x": wave, "pressure": 1 / 1.4 + wave}


def oblique_sound_wave(x, y):
    wave = AMPLITUDE * np.sin(2 * np.pi * (x + y))
    return {"density": 1 + wave, "velocity_x": wave / 2**0.5, "velocity_y": wave / 2**0.5, "pressure": 1 / 1.4 + wave}


def entropy_wave(x, y, z):
    density = 1 + 0.2 * np.sin(2 * np.pi * (x + y + z))
    return {"density": density, "velocity_x": 1.0, "velocity_y": 0.5, "velocity_z": -0.5, "pressure": 0.5}


def dyed_wave(x):
    dye = 0.5 + 0.4 * np.sin(2 * np.pi * x)
    return {"density": 1.0, "velocity_x": 1.0, "pressure": 1.0, "scalar_00": dye, "scalar_01": 1 - dye}


def cold_flow(x):
    """Smooth compression at Mach 10^4, where pressure is lost in the truncation error of kinetic energy."""
    return {"density": 1.0, "velocity_x": np.sin(2 * np.pi * x), "pressure": 1e-8}
