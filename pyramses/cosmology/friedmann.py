"""Matter, a cosmological constant and curvature: expansion and linear growth.

Time is supercomoving (Martel & Shapiro 1998), dτ = H0 dt / a², and zero at a = 1.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

LARGEST_AEXP = 1000.0
_STEP = 1 / 512  # of the table, in ln a; cubic interpolation in it is good to 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _integrals(function: Any, edges: np.ndarray) -> np.ndarray:
    """Over each interval, by Gauss's rule."""
    halves = 0.5 * np.diff(edges)
    return (function(edges[:-1, None] + halves[:, None] * (_NODES + 1.0)) * _WEIGHTS).sum(axis=1) * halves


@dataclass(frozen=True)
class Friedmann:
    omega_m: float
    omega_l: float

    @property
    def omega_k(self) -> float:
        return 1.0 - self.omega_m - self.omega_l

    def hubble_squared(self, a: Any) -> Any:
        """In units of H0². It is negative at sizes that this universe never has."""
        return (self.omega_m / a + self.omega_k) / (a * a) + self.omega_l

    def hexp(self, a: Any) -> Any:
        """d ln a / dτ"""
        return a * a * np.sqrt(self.hubble_squared(a))

    @property
    def has_big_bang(self) -> bool:
        return self.omega_m > 0 and bool((self.hubble_squared(np.linspace(1e-3, 1.0, 1000)) > 0).all())

    def _heath_integral(self, a: float) -> float:
        def integrand(root: np.ndarray) -> np.ndarray:  # smooth in √a
            return 2.0 * root * (root**4 * self.hubble_squared(root * root)) ** -1.5

        return float(_integrals(integrand, np.linspace(0.0, math.sqrt(a), 33)).sum())

    def growth(self, a: float) -> float:
        """The growing mode (Heath 1977), which tends to `a` at early times."""
        return 2.5 * self.omega_m * math.sqrt(self.hubble_squared(a)) * self._heath_integral(a)

    def growth_rate(self, a: float) -> float:
        """d ln growth / d ln a"""
        squared = self.hubble_squared(a)
        slowing = (1.5 * self.omega_m / a + self.omega_k) / (a * a * squared)
        return a / ((a * a * squared) ** 1.5 * self._heath_integral(a)) - slowing


class Expansion:
    """The expansion factor at each time, from `first` to `LARGEST_AEXP` or until just before it turns round."""

    def __init__(self, model: Friedmann, first: float) -> None:
        def pace(log_a: np.ndarray) -> np.ndarray:
            return 1.0 / model.hexp(np.exp(log_a))

        logs = np.arange(math.log(first), math.log(LARGEST_AEXP) + _STEP, _STEP)
        self._logs = logs[np.logical_and.accumulate(model.hubble_squared(np.exp(logs + 4 * _STEP)) > 0)]
        start = -_integrals(pace, np.linspace(logs[0], 0.0, 257)).sum()
        self._times = start + np.concatenate([[0.0], np.cumsum(_integrals(pace, self._logs))])
        self._rates = model.hexp(np.exp(self._logs))
        self.first_time, self.last_time = self._times[[0, -1]].tolist()
        self.last_aexp = math.exp(self._logs[-1])
        ages = _integrals(lambda log_a: np.exp(2.0 * log_a) * pace(log_a), self._logs)
        self._proper_times = np.concatenate([[0.0], np.cumsum(ages)])

    def proper_time(self, time: Any) -> Any:
        """In Hubble times from the first, to a millionth of one. Before that, the clocks keep their first ratio."""
        earlier = np.minimum(time - self.first_time, 0.0) * math.exp(2.0 * self._logs[0])
        return np.interp(time, self._times, self._proper_times) + earlier

    def aexp(self, time: float) -> float:
        index = min(max(int(self._times.searchsorted(time, side="right")), 1), len(self._times) - 1)
        (t0, t1), (y0, y1), (d0, d1) = (
            column[index - 1 : index + 1].tolist() for column in (self._times, self._logs, self._rates)
        )
        s, span, rise = min((time - t0) / (t1 - t0), 1.0), t1 - t0, y1 - y0
        return math.exp(y0 + s * rise + s * (1.0 - s) * ((1.0 - s) * (d0 * span - rise) - s * (d1 * span - rise)))
