"""The initial state of orszag_tang.nml."""

import numpy as np


def vortex(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray | float]:
    velocity = {"velocity_x": -np.sin(2 * np.pi * y), "velocity_y": np.sin(2 * np.pi * x)}
    return {"density": 25 / (36 * np.pi), "pressure": 5 / (12 * np.pi), **velocity}


def potential(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    return {"A_z": (np.cos(4 * np.pi * x) / 2 + np.cos(2 * np.pi * y)) / (2 * np.pi * np.sqrt(4 * np.pi))}
