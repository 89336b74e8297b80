"""What electrons radiate: synchrotron light and its polarisation, and photons scattered from a black body.

All is in cgs, and for one electron of a given Lorentz factor: the power for each Hz, into all directions.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.special import kve

from pyramses.modules.constants import (
    BOLTZMANN,
    CHARGE,
    ELECTRON_MASS,
    LIGHT_SPEED,
    PLANCK,
    REST_ENERGY,
    THOMSON,
)
from pyramses.modules.spectra.physics import Photons

_POWER_PER_GAUSS = math.sqrt(3.0) * CHARGE**3 / REST_ENERGY
_LOGS = np.linspace(math.log(1e-12), math.log(800.0), 4001)
_POINTS = np.exp(_LOGS)


def _falling(scaled: np.ndarray, power_at_zero: float) -> Callable[[np.ndarray], np.ndarray]:
    """The function whose values times e^x are `scaled` at `_POINTS`, and which is a power law below them."""
    logs, spacing = np.log(scaled), _LOGS[1] - _LOGS[0]
    slopes = np.concatenate([[power_at_zero * spacing], np.diff(logs), [0.0]])
    starts = np.concatenate([[logs[0] - slopes[0]], logs])

    def function(x: np.ndarray) -> np.ndarray:
        x = x.clip(1e-200, _POINTS[-1])
        place = (np.log(x) - _LOGS[0]) / spacing + 1.0
        row = place.clip(0, len(logs)).astype(np.int64)
        return np.exp(starts[row] + slopes[row] * (place - row) - x)

    return function


@functools.cache
def _synchrotron_functions() -> list[Callable[[np.ndarray], np.ndarray]]:
    """F and G of Rybicki & Lightman (1979), and F over all pitch angles (Crusius & Schlickeiser 1986)."""
    x, half = _POINTS, 0.5 * _POINTS
    beyond = np.exp(steps := np.linspace(-45.0, 4.0, 601))
    integral = simpson(kve(5 / 3, x[::8, None] + beyond) * np.exp(-beyond) * beyond, x=steps)
    ordered = x * np.exp(CubicSpline(_LOGS[::8], np.log(integral))(_LOGS))
    upper, lower = kve(4 / 3, half), kve(1 / 3, half)
    tangled = 2.0 * half**2 * (upper * lower - 0.6 * half * (upper**2 - lower**2))
    return [_falling(scaled, 1 / 3) for scaled in (ordered, x * kve(2 / 3, x), tangled)]


def _over_critical(frequency: float, energy: np.ndarray, field: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):
        return frequency * 4.0 * math.pi * ELECTRON_MASS * LIGHT_SPEED / (3.0 * CHARGE * field * energy**2)


def synchrotron(frequency: float, energy: np.ndarray, field: np.ndarray) -> list[np.ndarray]:
    """The whole power and its polarised part. `field` is the part across the line of sight."""
    x = _over_critical(frequency, energy, field)
    return [_POWER_PER_GAUSS * field * function(x) for function in _synchrotron_functions()[:2]]


def tangled_synchrotron(frequency: float, energy: np.ndarray, field: np.ndarray) -> np.ndarray:
    return _POWER_PER_GAUSS * field * _synchrotron_functions()[2](_over_critical(frequency, energy, field))


@functools.cache
def _scattering_functions() -> list[Callable[[np.ndarray], np.ndarray]]:
    """The two terms of the Klein-Nishina kernel (Blumenthal & Gould 1970), over a black body's photons above x kT."""
    least, steps = _POINTS[:, None], np.linspace(0.0, 1.0, 401)
    span = np.log1p(40.0 / least)
    photon, share = least * np.exp(span * steps), np.exp(-span * steps)
    weights = span * photon**2 * np.exp(least - photon) / -np.expm1(-photon)
    kernels = -2.0 * share * span * steps + (1.0 + 2.0 * share) * (1.0 - share), 1.0 - share
    return [_falling(simpson(weights * kernel, x=steps), 0.0) for kernel in kernels]


def compton(frequency: float, energy: np.ndarray, photons: Photons) -> np.ndarray:
    first, second = _scattering_functions()
    heat, taken = BOLTZMANN * photons.temperature, PLANCK * frequency / (REST_ENERGY * energy)
    left = np.maximum(1.0 - taken, 1e-100)  # of the electron's energy
    x = taken * REST_ENERGY / (4.0 * energy * heat * left)
    scale = 45.0 * THOMSON * LIGHT_SPEED * PLANCK**2 * frequency * photons.energy_density / (4.0 * math.pi**4 * heat**2)
    return np.where(taken < 1.0, scale / energy**2 * (first(x) + 0.5 * taken**2 / left * second(x)), 0.0)
