"""A particle's spectrum between shocks: fixed numbers of electrons in bins whose edges move.

At the last shock the edges were spaced evenly in the logarithm, from `lowest_energy` to `highest_energy`. Since then
each has gone from E to aE / (1 + bE), with a in `energy_gain` and b in `energy_loss`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyramses.formulas import only_if
from pyramses.modules.spectra.parameters import Parameters

FIELDS = ("lowest_energy", "highest_energy", "energy_gain", "energy_loss", "gas_number_density", "loss_rate")


def first_spectrum(given: Parameters) -> dict[str, Any]:
    logs = (
        (1.0 - given.lp_index)
        * np.log(given.lp_energy_max / given.lp_energy_min)
        * np.arange(given.nbins)
        / given.nbins
    )
    shares = np.exp(logs - logs.max())
    return {
        "lowest_energy": given.lp_energy_min,
        "highest_energy": given.lp_energy_max,
        "energy_gain": 1.0,
        "number": given.lp_initial_fraction * shares / shares.sum(),
    }


def _cube_root(particle: Any, ratio: Any) -> Any:
    """Near 1, a series and one step of Halley's method reach round-off sooner than a power does."""
    change, root = ratio - 1.0, particle.scratch(1)
    guess = 1.0 + change * (1.0 / 3.0 + change * (-1.0 / 9.0 + change * (5.0 / 81.0)))
    cube = guess * guess * guess
    root[0] = guess + guess * (ratio - cube) / (2.0 * cube + ratio)
    with only_if(abs(change) > 0.08):
        root[0] = ratio ** (1.0 / 3.0)
    return root[0]


def compose(particle: Any, number_density: Any, loss_rate: Any, dt: Any) -> None:
    """Add a step that ends at this density and loss rate. The gain is exact; the loss is by the trapezium rule."""
    gain = _cube_root(particle, number_density / particle["gas_number_density"])
    loss = 0.5 * dt * (particle["loss_rate"] + gain * loss_rate)
    particle["energy_loss"] += particle["energy_gain"] * loss
    particle["energy_gain"] *= gain


def mapped(energy: Any, gain: Any, loss: Any) -> Any:
    return gain / (1.0 / energy + loss)  # in this form, rounding cannot put two edges out of order


def _unmapped_edges(fields: Mapping[str, np.ndarray], nbins: int) -> np.ndarray:
    lowest, highest = fields["lowest_energy"][:, None], fields["highest_energy"][:, None]
    return lowest * np.exp(np.log(highest / lowest) * (np.arange(nbins + 1) / nbins))


def edges(fields: Mapping[str, np.ndarray], nbins: int) -> np.ndarray:
    return mapped(_unmapped_edges(fields, nbins), fields["energy_gain"][:, None], fields["energy_loss"][:, None])


def chi(fields: Mapping[str, np.ndarray]) -> np.ndarray:
    """Electrons for each gas particle and unit of energy."""
    number, widths = fields["number"], np.diff(fields["energy"])
    if (is_shut := widths == 0).any():  # by cooling, to less than a rounding error
        before = _unmapped_edges(fields, number.shape[1])
        stretch = np.sqrt(fields["energy_gain"][:, None]) / (1.0 + fields["energy_loss"][:, None] * before)
        widths = np.where(is_shut, np.diff(before) * stretch[:, 1:] * stretch[:, :-1], widths)
    return number / widths
