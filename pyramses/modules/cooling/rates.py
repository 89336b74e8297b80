"""Hydrogen and helium in ionisation equilibrium (Katz, Weinberg & Hernquist 1996), and the cooling by metals.

All is in cgs. Abundances are over that of hydrogen, and losses over its density squared.
"""

from typing import NamedTuple

import numpy as np

from pyramses.modules.constants import HYDROGEN_FRACTION
from pyramses.modules.cooling.background import Background

HELIUM = (1.0 - HYDROGEN_FRACTION) / (4.0 * HYDROGEN_FRACTION)
_ROUNDS = 12

# log10 of the losses by metals of solar abundance, from Cloudy (Ploeckinger 2015), as RAMSES distributes them
_METAL_LOG_TEMPERATURES = np.linspace(3.9684, 8.4967, 91)
_METAL_LOG_LOSSES = -np.array(
    """24.9082 24.9082 24.5503 24.0898 23.5328 23.0696 22.7758 22.6175 22.5266 22.4379 22.3371 22.2289 22.1181
    22.0078 21.8992 21.7937 21.6921 21.5961 21.5089 21.4343 21.3765 21.3431 21.3274 21.3205 21.3142 21.3040
    21.2900 21.2773 21.2791 21.3181 21.4006 21.5045 21.6059 21.6676 21.6877 21.6934 21.7089 21.7307 21.7511
    21.7618 21.7572 21.7532 21.7668 21.7860 21.8129 21.8497 21.9035 21.9697 22.0497 22.1327 22.2220 22.3057
    22.3850 22.4467 22.4939 22.5205 22.5358 22.5391 22.5408 22.5408 22.5475 22.5589 22.5813 22.6122 22.6576
    22.7137 22.7838 22.8583 22.9348 23.0006 23.0547 23.0886 23.1101 23.1139 23.1147 23.1048 23.1017 23.0928
    23.0969 23.0968 23.1105 23.1191 23.1388 23.1517 23.1717 23.1837 23.1986 23.2058 23.2134 23.2139 23.2107""".split(),  # noqa: SIM905
    float,
)


class Equilibrium(NamedTuple):
    electrons: np.ndarray
    mean_mass: np.ndarray  # μ
    loss: np.ndarray
    gain: np.ndarray


class _Coefficients:
    """By the ion that collides or recombines. `is_scaled` doubles ionisation, and slows hydrogen's recombination."""

    def __init__(self, temperature: np.ndarray, is_scaled: bool) -> None:
        root, factor = np.sqrt(temperature), 2.0 if is_scaled else 1.0
        damping = 1.0 / (1.0 + np.sqrt(temperature / 1e5))
        thresholds = [
            factor * root * damping * np.exp(-kelvin / temperature) for kelvin in (157809.1, 285335.4, 631515.0)
        ]
        self.ionisation = [rate * one for rate, one in zip((5.85e-11, 2.38e-11, 5.68e-12), thresholds, strict=True)]
        hydrogenic = (temperature / 1e3) ** -0.2 / (1.0 + (temperature / 1e6) ** 0.7)
        dielectronic = (
            temperature**-1.5 * np.exp(-470000.0 / temperature) * (1.0 + 0.3 * np.exp(-94000.0 / temperature))
        )
        self.recombination = [
            (0.75 if is_scaled else 1.0) * 8.4e-11 / root * hydrogenic,
            1.5e-10 * temperature**-0.6353 + 1.9e-3 * dielectronic,
            3.36e-10 / root * hydrogenic,
        ]
        free_free = 1.42e-27 * root * (1.1 + 0.34 * np.exp(-((5.5 - np.log10(temperature)) ** 2) / 3.0))
        self.losses = [  # for H I, H II, He I, He II and He III
            7.5e-19 * damping * np.exp(-118348.0 / temperature) + 1.27e-21 * thresholds[0],
            8.7e-27 * root * hydrogenic + free_free,
            9.38e-22 * thresholds[1],
            5.54e-17 * temperature**-0.397 * damping * np.exp(-473638.0 / temperature)
            + 4.95e-22 * thresholds[2]
            + 1.55e-26 * temperature**0.3647
            + 1.24e-13 * dielectronic
            + free_free,
            3.48e-26 * root * hydrogenic + 4.0 * free_free,
        ]


def equilibrium(temperature: np.ndarray, hydrogen: np.ndarray, background: Background, is_scaled: bool) -> Equilibrium:
    """`hydrogen` is in atoms for each cm³."""
    rates = _Coefficients(temperature, is_scaled)

    def ions(electrons: np.ndarray | float) -> list[np.ndarray]:
        first, second, third = (
            (collisions + light / (electrons * hydrogen)) / recombination
            for collisions, light, recombination in zip(
                rates.ionisation, background.ionisation, rates.recombination, strict=True
            )
        )
        atoms, helium = 1.0 / (1.0 + first), HELIUM / (1.0 + second * (1.0 + third))
        return [atoms, atoms * first, helium, helium * second, helium * second * third]

    def electrons_of(ions: list[np.ndarray]) -> np.ndarray:
        return np.maximum(ions[1] + ions[3] + 2.0 * ions[4], 1e-40)

    # More electrons leave fewer ions, at most in proportion, so the geometric mean of guess and result converges.
    electrons = electrons_of(ions(1.0))
    for _ in range(_ROUNDS * any(background.ionisation)):
        electrons = np.sqrt(electrons * electrons_of(ions(electrons)))
    found = ions(electrons)
    loss = electrons * sum(rate * ion for rate, ion in zip(rates.losses, found, strict=True))
    gain = sum(rate * found[ion] for rate, ion in zip(background.heating, (0, 2, 3), strict=True)) / hydrogen
    return Equilibrium(electrons, (1.0 + 4.0 * HELIUM) / (1.0 + HELIUM + electrons), loss, gain)


def metal_loss(temperature: np.ndarray, hydrogen: np.ndarray, background: Background) -> np.ndarray:
    """At solar abundance: lines of hot gas, and the fine structure of cold gas (Rosen & Bregman 1995)."""
    lines = 10.0 ** np.interp(
        np.log10(temperature), _METAL_LOG_TEMPERATURES, _METAL_LOG_LOSSES, left=-100.0, right=-100.0
    )
    fine_structure = (
        3e-32 * temperature**2 * 10.0 ** (-20.0 / temperature) * np.exp(-temperature / 1e4) * (temperature >= 10.0)
    )
    hardiness = 0.4 * (temperature / 1e5) ** 0.15 + 10.0 * np.exp(-1e6 / temperature)  # against being ionised away
    return (lines + fine_structure) / (1.0 + 1e-4 * background.strength / (hydrogen * hardiness))
