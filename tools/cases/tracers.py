"""The flow of tracers.nml."""

import numpy as np


def vortex(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray | float]:
    x, y, z = (2 * np.pi * along for along in (x, y, z))
    swirl = {
        "velocity_x": 0.5 + 0.3 * np.sin(x) * np.cos(y) * np.cos(z),
        "velocity_y": 0.4 - 0.3 * np.cos(x) * np.sin(y) * np.cos(z),
    }
    return {"density": 1.0, "pressure": 1.0, "velocity_z": 0.3, **swirl}
