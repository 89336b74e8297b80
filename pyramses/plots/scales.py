"""The units and labels that an output is drawn with."""

import re
from typing import NamedTuple

from pyramses.analysis.dimensions import MAGNETIC, cgs_unit, powers_of
from pyramses.config.constants import MEGAYEAR, PARSEC
from pyramses.config.units import Units
from pyramses.io.source import Source

_LENGTHS = {"cm": 1.0, "km": 1e5, "au": 1.495978707e13, "pc": PARSEC, "kpc": 1e3 * PARSEC, "Mpc": 1e6 * PARSEC}
_TIMES = {"s": 1.0, "yr": 1e-6 * MEGAYEAR, "kyr": 1e-3 * MEGAYEAR, "Myr": MEGAYEAR, "Gyr": 1e3 * MEGAYEAR}
# By the powers of density, length and time
_SHOWN: dict[tuple[float, int, int], tuple[float, str]] = {
    MAGNETIC: (1e-6, "μG"),
    (1, 0, 0): (1.0, "g cm$^{-3}$"),
    (1, 1, 0): (1.0, "g cm$^{-2}$"),
    (0, 1, -1): (1e5, "km s$^{-1}$"),
    (1, 2, -2): (1.0, "erg cm$^{-3}$"),
    (0, 2, -2): (1e10, "km$^2$ s$^{-2}$"),
    (0, 1, -2): (1.0, "cm s$^{-2}$"),
}
_TITLES = {"mach": "Mach number", "B": "Magnetic field", "beta": "Plasma β", "div_B": "|div B| dx / |B|"}


class Scale(NamedTuple):
    """`factor` takes a value from code units to those of the label."""

    factor: float
    label: str


def as_text(words: str) -> str:
    """So that matplotlib takes none of it for a formula."""
    return words.replace("$", r"\$")


def title_of(name: str) -> str:
    words = re.sub(r"_(?=[xyz]$)", " along ", name).replace("_", " ")
    return _TITLES.get(name) or as_text(words[:1].upper() + words[1:])


def _fitting(units: dict[str, float], size: float) -> str:
    return max((name for name in units if units[name] <= size), key=units.__getitem__, default=next(iter(units)))


class Scales:
    """Physical units where the run has any, and comoving ones for a universe, unless `in_code_units`."""

    def __init__(self, source: Source, in_code_units: bool) -> None:
        self._given = given = source.attributes
        self._units = {name: given[f"units_{name}"] for name in ("density", "length", "time")}
        self.is_cosmic = "h0" in given and not in_code_units
        self._is_physical = set(self._units.values()) != {1.0} and not in_code_units
        gas_share = given["omega_b"] / given["omega_m"] if self.is_cosmic and "density" in source.fields else 0.0
        self._mean_gas, self._mean_particles = gas_share or 1.0, 1.0 - gas_share or 1.0

    @property
    def moment(self) -> str:
        if self.is_cosmic:
            return f"z = {1 / self._given['aexp'] - 1:z.2f}"
        if not self._is_physical:
            return f"t = {self._given['time']:.4g}"
        unit = _fitting(_TIMES, seconds := abs(self._given["time"]) * self._units["time"])
        return f"t = {seconds / _TIMES[unit]:.4g} {unit}" if seconds else "t = 0"

    def length(self, name: str, span: float) -> Scale:
        if self.is_cosmic:
            is_small = span * self._given["box_size"] < 1
            return Scale(self._given["box_size"] * 1000**is_small, f"{name} [comoving {'Mk'[is_small]}pc/$h$]")
        if not self._is_physical:
            return Scale(1.0, name)
        unit = _fitting(_LENGTHS, span * self._units["length"])
        return Scale(self._units["length"] / _LENGTHS[unit], f"{name} [{unit}]")

    def field(self, name: str) -> Scale:
        if name == "temperature":
            in_code_units = Scale(1 / Units(*self._units.values()).kelvin, "Pressure / density")
            return Scale(1.0, r"Temperature $T/\mu$ [K]") if self._is_physical else in_code_units
        if name == "density" and self.is_cosmic:
            return Scale(1 / self._mean_gas, "Gas density / mean")
        if not self._is_physical or (powers := powers_of(name)) not in _SHOWN:
            return Scale(1.0, title_of(name))
        return Scale(cgs_unit(self._units, name) / _SHOWN[powers][0], f"{title_of(name)} [{_SHOWN[powers][1]}]")

    def particle_density(self) -> Scale:
        if self.is_cosmic:
            return Scale(1 / self._mean_particles, "Particle density / mean")
        return Scale(self.field("density").factor, self.field("density").label.replace("Density", "Particle density"))

    def column(self, depth: float, group: str = "") -> Scale:
        """For a density that is integrated over a depth: that of a group of particles, or of the gas."""
        whose = ("dark matter" if self.is_cosmic else "particle") if group == "dm" else group
        name = title_of(f"{whose} column density".strip())
        if self.is_cosmic:
            label = f"{name} / mean" + " of gas" * (group not in ("", "dm"))
            return Scale(1 / (depth * (self._mean_particles if group == "dm" else self._mean_gas)), label)
        if not self._is_physical:
            return Scale(1.0, name)
        return Scale(self._units["density"] * self._units["length"], f"{name} [{_SHOWN[1, 1, 0][1]}]")
