"""The Schmidt law, sampled in whole numbers of a unit mass (Rasera & Teyssier 2006)."""

import math
from typing import Any

import numpy as np

import pyramses
from pyramses.formulas import uniform
from pyramses.modules.constants import SOLAR_METALLICITY, YEAR
from pyramses.modules.medium import Polytrope, Scales, Variables, by_axis
from pyramses.modules.stars.parameters import StarParameters

_WARMEST = 2e4  # T/μ above the polytrope
_MOST_OF_A_CELL, _MOST_WIND = 0.9, 0.5  # the second is of the gas that the star leaves
_MOST_COUNTED = 200.0  # a larger mean is drawn from a normal distribution with Poisson's skewness


def poisson(means: np.ndarray, *counters: Any) -> np.ndarray:
    """Whole numbers, as floats. The last counter has an element for each mean."""
    draws, counts, term = uniform(*counters), np.zeros(len(means)), np.exp(-means)
    active = np.flatnonzero((draws >= term) & (means <= _MOST_COUNTED))
    left, term = (draws - term)[active], term[active]
    while len(active):
        counts[active] += 1.0
        term *= means[active] / counts[active]
        left -= term
        goes_on = (left >= 0.0) & (term > 0.0)
        active, left, term = active[goes_on], left[goes_on], term[goes_on]
    if (large := means > _MOST_COUNTED).any():
        normal = np.sqrt(-2.0 * np.log1p(-draws)) * np.cos(2.0 * np.pi * uniform(*counters, 0))
        counts[large] = np.rint(means + np.sqrt(means) * normal + (normal**2 - 1.0) / 6.0)[large]
    return counts


class _Chosen:
    """Some cells of a level."""

    def __init__(self, cells: Any, index: tuple[np.ndarray, ...]) -> None:
        self._cells, self.index = cells, index

    def __getitem__(self, name: str) -> np.ndarray:
        return self._cells[name][self.index]


class StarFormation(pyramses.Module):
    Parameters = StarParameters

    def setup(self, run: Any) -> None:
        self._given = given = self.parameters
        self._variables, self._polytrope = Variables.of(run), Polytrope.of(run)
        self._stars, self._is_frozen = run.particles["star"], run["static_gas"]
        self._gamma, self._metallicity = run["gamma"], SOLAR_METALLICITY * run["z_ave"]
        self._finest_volume = (run["boxlen"] * 0.5 ** run["levelmax"]) ** run["ndim"]
        self._relaxation = 0.0 if run["cosmo"] else 1e6 * YEAR * given.sf_trelax
        marker = run["ivar_refine"] - (9 if run["mhd"] else run["ndim"] + 3)  # in RAMSES's numbering
        self._zoom = (self._variables.scalars[marker], run["var_cut_refine"]) if 0 <= marker < run["nscalar"] else None

    def _unit_mass(self, cells: Any) -> float:
        if self._given.m_star > 0 and cells.mass_sph > 0:
            return self._given.m_star * cells.mass_sph
        return self._polytrope.n_star / (Scales(cells.units).hydrogen * cells.aexp**3) * self._finest_volume

    def _masses(self, cells: Any, dt: float, gas: dict[str, np.ndarray], keys: np.ndarray) -> np.ndarray:
        """That dense cells form in a step."""
        given, scales, density, unit = self._given, Scales(cells.units), gas["density"], self._unit_mass(cells)
        floor = self._polytrope.t2_star * (density / self._polytrope.threshold(cells)) ** (self._polytrope.g_star - 1.0)
        can_form = (self._gamma - 1.0) * scales.kelvin * self._variables.heat(gas) / density - floor <= _WARMEST
        if self._zoom:
            can_form &= gas[self._zoom[0]] > self._zoom[1] * density
        efficiency = given.eps_star * (
            min(cells.time * scales.seconds / self._relaxation, 1.0) if self._relaxation else 1.0
        )
        units = density * (cells.dx**cells.ndim / unit)
        free_falls = dt * np.sqrt(32.0 * cells.gravitational_constant / (3.0 * math.pi) * density)
        counters = given.sf_seed, cells.level, np.float64(cells.time).view(np.int64), keys
        return unit * np.minimum(
            poisson(can_form * efficiency * free_falls * units, *counters), np.floor(_MOST_OF_A_CELL * units)
        )

    def after_hydro(self, cells: Any, dt: float) -> None:
        if not self._is_frozen:
            self._stars.add(self._stars_of(cells, dt))

    def _stars_of(self, cells: Any, dt: float) -> dict[str, Any]:
        """The fields of the stars that a level forms in a step. Their gas is taken out of the cells."""
        dense = np.nonzero(cells["density"] > self._polytrope.threshold(cells))
        none = by_axis("position", np.zeros((cells.ndim, 0)))
        if not len(dense[0]):
            return none
        is_leaf = cells.is_leaf[dense]
        dense = dense[0][is_leaf], dense[1][is_leaf]
        gas = self._variables.read(_Chosen(cells, dense))
        masses = self._masses(cells, dt, gas, cells.key[dense])
        if not len(forming := np.flatnonzero(masses)):
            return none
        index, masses = (dense[0][forming], dense[1][forming]), masses[forming]
        gas = {name: values[forming] for name, values in gas.items()}
        held = gas["density"] * cells.dx**cells.ndim
        wind = np.minimum(self._given.f_w * masses, _MOST_WIND * (held - masses)) * (self._given.eta_sn > 0)
        for name, values in gas.items():
            cells[name][index] -= values * ((masses + wind) / held)
        return {
            **by_axis("position", [along[index] for along in cells.position]),
            **by_axis("velocity", [gas[name] / gas["density"] for name in self._variables.momenta[: cells.ndim]]),
            "mass": masses + wind,
            "birth_mass": masses,
            "wind_mass": wind,
            "birth_time": cells.time,
            "metallicity": gas[self._variables.metals] / gas["density"]
            if self._variables.metals
            else self._metallicity,
        }
