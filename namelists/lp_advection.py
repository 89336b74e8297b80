"""The flow of lp_advection.nml."""

import numpy as np


def flow(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray | float]:
    return {"density": 1.0, "pressure": 1.0, "velocity_x": 0.0, "velocity_y": 2 + np.sin(np.pi * (y - 1))}
