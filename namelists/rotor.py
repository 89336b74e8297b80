"""The initial state of rotor.nml."""

import numpy as np

RADIUS, EDGE, RIM_SPEED = 0.1, 0.115, 2.0


def disc(x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    """It turns as a solid, and tapers off between its radius and its edge."""
    radius = np.hypot(x - 0.5, y - 0.5)
    taper = np.clip((EDGE - radius) / (EDGE - RADIUS), 0.0, 1.0)
    spin = taper * RIM_SPEED / np.maximum(radius, RADIUS)
    return {"density": 1.0 + 9.0 * taper, "velocity_x": -spin * (y - 0.5), "velocity_y": spin * (x - 0.5)}
