"""The halo of agn_jet.nml: gas of 1e7 K, at rest in a fixed field."""

import numpy as np

CENTRE, CORE, TEMPERATURE = 32.0, 5.0, 1310.0  # the last is pressure over density


def _profile(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 1 / (1 + ((x - CENTRE) ** 2 + (y - CENTRE) ** 2 + (z - CENTRE) ** 2) / CORE**2)


def halo(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
    return {"density": 0.1 * _profile(x, y, z), "pressure": 0.1 * TEMPERATURE * _profile(x, y, z)}


def pull(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
    strength = -2 * TEMPERATURE / CORE**2 * _profile(x, y, z)
    return {f"acceleration_{axis}": strength * (along - CENTRE) for axis, along in zip("xyz", (x, y, z), strict=True)}
