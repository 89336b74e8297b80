"""Linear power spectra today: k in h/Mpc, P in (Mpc/h)³."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pyramses.config.errors import InputError
from pyramses.config.text import open_text

Spectrum = Callable[[np.ndarray], np.ndarray]

_CMB = 2.7255 / 2.7


def smooth_spectrum(omega_m: float, omega_b: float, h: float, index: float) -> Spectrum:
    """Eisenstein & Hu's (1998) fit without the acoustic wiggles, their Eqs. 26-31. It is not normalised."""
    matter, share = omega_m * h * h, omega_b / omega_m
    horizon = 44.5 * math.log(9.83 / matter) / math.sqrt(1.0 + 10.0 * (omega_b * h * h) ** 0.75)  # Mpc
    alpha = 1.0 - 0.328 * math.log(431.0 * matter) * share + 0.38 * math.log(22.3 * matter) * share**2

    def power(k: np.ndarray) -> np.ndarray:
        q = k * _CMB**2 / (omega_m * h * (alpha + (1.0 - alpha) / (1.0 + (0.43 * k * h * horizon) ** 4)))
        logarithm = np.log(2.0 * math.e + 1.8 * q)
        return k**index * (logarithm / (logarithm + (14.2 + 731.0 / (1.0 + 62.5 * q)) * q * q)) ** 2

    return power


def tabulated_spectrum(path: Path, needed: tuple[float, float]) -> Spectrum:
    """From the first two columns of a text file, as CAMB and CLASS write it. It must span the `needed` k."""
    try:
        with open_text(path) as file:
            lines = file.readlines()
    except OSError as error:
        raise InputError(str(path), f"cannot read the spectrum: {error.strerror}") from None
    rows: list[tuple[float, float]] = []
    for number, line in enumerate(lines, 1):
        if not (words := line.partition("#")[0].replace(",", " ").split()):
            continue
        try:
            k, power = map(float, words[:2])
        except ValueError:
            raise InputError(f"{path}:{number}", "the line does not start with two numbers, k and P") from None
        if not (0 < k < math.inf and 0 < power < math.inf):
            raise InputError(f"{path}:{number}", "k and P must be positive", "Give the values, not their logarithms.")
        if rows and k <= rows[-1][0]:
            raise InputError(f"{path}:{number}", "k must rise from line to line")
        rows.append((k, power))
    if not rows or rows[0][0] > needed[0] or rows[-1][0] < needed[1]:
        has = f"it has k from {rows[0][0]:g} to {rows[-1][0]:g}" if rows else "it has no values"
        raise InputError(str(path), f"{has}, and these grids need {needed[0]:.3g} to {needed[1]:.3g} h/Mpc")
    log_k, log_power = np.log(rows).T
    return lambda k: np.exp(np.interp(np.log(k), log_k, log_power, left=-np.inf, right=-np.inf))


def sigma_8(spectrum: Spectrum) -> float:
    """The rms overdensity in spheres of 8 Mpc/h."""
    log_k = np.linspace(math.log(1e-4), math.log(1e2), 8192)
    k, x = np.exp(log_k), 8.0 * np.exp(log_k)
    window = 3.0 * (np.sin(x) - x * np.cos(x)) / x**3
    return math.sqrt(np.trapezoid(k**3 * spectrum(k) * window**2, log_k) / (2.0 * math.pi**2))
