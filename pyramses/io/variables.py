"""Between the conserved variables that HDF5 outputs hold, as `field/name`, and the primitive ones that users see."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

_DENSITY, _ENERGY, _GUESS = "hydro/density", "hydro/total_energy", "gravity/potential_guess"
_PER_MASS = {"hydro/momentum_": "velocity_", "hydro/scalar_density_": "scalar_"}


def _per_mass_name(stored: str) -> str | None:
    return next((stored.replace(old, new) for old, new in _PER_MASS.items() if stored.startswith(old)), None)


def offered_names(stored: Sequence[str]) -> dict[str, str]:
    """For each name that users see, the variable that it comes from; the gas first, in RAMSES's order."""

    def place(name: str) -> int:
        starts = (_DENSITY, "hydro/momentum_", _ENERGY, "hydro/", "modules/", "gravity/potential", "")
        return next(index for index, start in enumerate(starts) if name.startswith(start))

    return {
        "pressure" if name == _ENERGY else _per_mass_name(name) or name.partition("/")[2]: name
        for name in sorted(stored, key=place)
        if name != _GUESS
    }


def primitive(stored: str, read: Callable[[str], np.ndarray], attributes: Mapping[str, Any]) -> np.ndarray:
    """What users see of a stored variable."""
    if stored != _ENERGY and not _per_mass_name(stored):
        return read(stored)
    density = np.maximum(read(_DENSITY), attributes["smallr"])
    if stored != _ENERGY:
        return read(stored) / density
    kinetic = sum(0.5 * read(f"hydro/momentum_{axis}") ** 2 / density for axis in "xyz"[: attributes["ndim"]])
    return (attributes["gamma"] - 1.0) * (read(_ENERGY) - kinetic)


def stored_names(offered: Sequence[str]) -> dict[str, str | None]:
    """The inverse of `offered_names`. Whatever is neither the gas's nor gravity's is a module's."""
    names: dict[str, str | None] = {}
    scalars = [name for name in offered if name == "metallicity" or name.startswith("scalar_")]
    for name in offered:
        if name in scalars:
            names[f"hydro/scalar_density_{scalars.index(name):02d}"] = name
        elif name in ("density", "pressure") or name.startswith("velocity_"):
            names["hydro/" + name.replace("velocity", "momentum").replace("pressure", "total_energy")] = name
        else:
            is_gravity = name in ("potential", "total_density") or name.startswith("acceleration_")
            names[f"{'gravity' if is_gravity else 'modules'}/{name}"] = name
    return names | ({_GUESS: None} if "potential" in offered else {})


def conserved(values: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The stored variables from all those that users see."""
    found = {}
    for stored, name in stored_names(list(values)).items():
        found[stored] = values[name] if name else np.zeros_like(values["potential"])
        if _per_mass_name(stored):
            found[stored] = found[stored] * np.maximum(values["density"], attributes["smallr"])
    if _ENERGY in found:
        moving = [stored for stored in found if stored.startswith("hydro/momentum_")]
        kinetic = sum(0.5 * found[stored] * values[str(_per_mass_name(stored))] for stored in moving)
        found[_ENERGY] = values["pressure"] / (attributes["gamma"] - 1.0) + kinetic
    return found
