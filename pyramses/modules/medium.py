"""What cooling, stars and sinks share: physical units, the dense gas's polytrope, and the gas in cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyramses.modules.constants import ATOMIC_MASS, BOLTZMANN, GRAVITATION, HYDROGEN_FRACTION, SOLAR_MASS


class Scales:
    """What 1 in code units is at one time."""

    def __init__(self, units: Mapping[str, float]) -> None:
        self.seconds, self.centimetres, self.speed = units["time"], units["length"], units["length"] / units["time"]
        self.hydrogen = HYDROGEN_FRACTION * units["density"] / ATOMIC_MASS  # atoms in a cm³
        self.kelvin = ATOMIC_MASS / BOLTZMANN * self.speed**2  # T/μ, for pressure over density
        self.suns = units["density"] * units["length"] ** 3 / SOLAR_MASS


def check_units(run: Any, name: str, needs_gravity: bool) -> None:
    if run["cosmo"] or run.is_trial:
        return
    if not any(run.is_set(f"units_{kind}") for kind in ("density", "length", "time")):
        run.notice(name, f"{name} needs physical units, and there is no &UNITS_PARAMS, so the code's are cgs")
    elif needs_gravity and abs((constant := GRAVITATION * run["units_density"] * run["units_time"] ** 2) - 1.0) > 0.02:
        run.notice(name, f"as in RAMSES, {name} takes G to be 1, but these units make it {constant:.3g}")


@dataclass(frozen=True)
class Polytrope:
    """T/μ = t2_star (density / threshold)^(g_star - 1), which is the floor of cooling."""

    t2_star: float
    n_star: float
    g_star: float
    del_star: float

    @classmethod
    def of(cls, run: Any) -> "Polytrope":
        return cls(*(run[name] for name in ("t2_star", "n_star", "g_star", "del_star")))

    def threshold(self, cells: Any) -> float:
        """In code units; stars form above it."""
        return max(self.n_star / Scales(cells.units).hydrogen, self.del_star * cells.mean_gas_density)


@dataclass(frozen=True)
class Variables:
    """The names of the gas's conserved variables. Those that a run lacks are empty."""

    momenta: tuple[str, ...]
    scalars: tuple[str, ...]
    field_pairs: tuple[tuple[str, str], ...]  # whose means are the components
    metals: str
    delay: str

    @classmethod
    def of(cls, run: Any) -> "Variables":
        axes, scalars = "xyz"[: run["ndim"]], tuple(f"scalar_density_{index:02d}" for index in range(run["nscalar"]))
        pairs = [(f"B_{axis}_left", f"B_{axis}_right") if axis in axes else (f"B_{axis}",) * 2 for axis in "xyz"]
        return cls(
            tuple(f"momentum_{axis}" for axis in ("xyz" if run["mhd"] else axes)),
            scalars,
            tuple((left, right) for left, right in pairs if run["mhd"]),
            scalars[0] if run["metal"] else "",
            scalars[run["metal"]] if run["delayed_cooling"] else "",
        )

    def read(self, cells: Any) -> dict[str, np.ndarray]:
        """All that goes with the mass, from any arrays by name. `total_energy` is without the field's."""
        gas = {name: cells[name] for name in ("density", *self.momenta, "total_energy", *self.scalars)}
        for left, right in self.field_pairs:
            gas["total_energy"] = gas["total_energy"] - 0.125 * (cells[left] + cells[right]) ** 2
        return gas

    def heat(self, gas: Mapping[str, np.ndarray]) -> np.ndarray:
        """In a unit volume, of what `read` gave."""
        return gas["total_energy"] - 0.5 * sum(gas[name] ** 2 for name in self.momenta) / gas["density"]


def by_axis(name: str, values: Sequence[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
    return {f"{name}_{axis}": along for axis, along in zip("xyz", values, strict=False)}


def vector(fields: Any, name: str, ndim: int = 3) -> np.ndarray:
    """`[axis, item]`"""
    return np.array([fields[f"{name}_{axis}"] for axis in "xyz"[:ndim]])


def in_box(run: Any, centred: np.ndarray) -> np.ndarray:
    """From coordinates about the box's centre, as RAMSES's lists of particles have them."""
    return np.minimum(centred + 0.5 * run["boxlen"], np.nextafter(run["boxlen"], 0.0))


def check_centred(run: Any, coordinates: Sequence[float]) -> None:
    for axis, along in zip("xyz"[: run["ndim"]], coordinates, strict=False):
        if abs(along) > 0.5 * run["boxlen"]:
            raise ValueError(f"{axis}={along:g} is outside the box: ±{0.5 * run['boxlen']:g} about its centre")
