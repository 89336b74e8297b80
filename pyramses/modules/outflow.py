"""Throw mass and energy into the cells of some spheres, as supernovae and jets do."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyramses.modules.medium import by_axis

_LEAST_SPREAD = 1e-12


class Ejecta(NamedTuple):
    """For each sphere. The energies are in the frame that moves with `velocity[axis]`."""

    mass: np.ndarray
    velocity: np.ndarray
    kinetic: np.ndarray
    thermal: np.ndarray
    scalars: Mapping[str, np.ndarray]  # their masses


def eject(overlap: Any, ejecta: Ejecta, weights: np.ndarray, directions: np.ndarray) -> None:
    """Share it out by `weights`, with speeds in proportion to `directions[axis, pair]`.

    The first pass averages over each sphere, so that the second adds exactly its energy and no momentum in its frame,
    however the mesh cuts it. Where it has too few cells to move, the energy becomes heat.
    """
    sphere = overlap.sphere
    share = weights / overlap.sum(weights)[sphere]
    means = np.array([overlap.sum(share * along) for along in directions])
    directions = directions - means[:, sphere]
    spread = overlap.sum(share * (directions * directions).sum(axis=0))
    can_move = (spread > _LEAST_SPREAD * (means * means).sum(axis=0)) & (ejecta.mass > 0.0)
    speed = np.sqrt(np.divide(2.0 * ejecta.kinetic, ejecta.mass * spread, out=np.zeros(len(spread)), where=can_move))
    thermal = ejecta.thermal + np.where(can_move, 0.0, ejecta.kinetic)

    velocity, share = ejecta.velocity[:, sphere], share / overlap.volume
    velocity[: len(directions)] += speed[sphere] * directions
    density = share * ejecta.mass[sphere]
    energy = 0.5 * density * (velocity * velocity).sum(axis=0) + share * thermal[sphere]
    scalars = {name: share * masses[sphere] for name, masses in ejecta.scalars.items()}
    overlap.add({"density": density, **by_axis("momentum", density * velocity), "total_energy": energy, **scalars})
