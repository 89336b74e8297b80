"""The initial state of kelvin_helmholtz.nml."""

import numpy as np

THICKNESS = 0.0125


def shear_layers(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray | float]:
    """A dense, dyed band that slides through lighter gas, with one wavelength seeded."""
    band = 0.5 * (np.tanh((y - 0.25) / THICKNESS) - np.tanh((y - 0.75) / THICKNESS))
    return {
        "density": 1.0 + band,
        "velocity_x": band - 0.5,
        "velocity_y": 0.01 * np.sin(4 * np.pi * x),
        "pressure": 2.5,
        "scalar_00": band,
    }
