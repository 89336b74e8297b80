"""Between the conserved variables that HDF5 outputs hold, as `field/name`, and the primitive ones that users see.

Users see a magnetic field as RAMSES writes it: on both faces, even along an axis that the mesh lacks.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

_DENSITY, _ENERGY, _GUESS = "hydro/density", "hydro/total_energy", "gravity/potential_guess"
_PER_MASS = {"hydro/momentum_": "velocity_", "hydro/scalar_density_": "scalar_"}
FACE_FIELDS = [f"B_{axis}_{side}" for side in ("left", "right") for axis in "xyz"]


def _per_mass_name(stored: str) -> str | None:
    return next((stored.replace(old, new) for old, new in _PER_MASS.items() if stored.startswith(old)), None)


def _stored_field(ndim: int) -> dict[str, str]:
    return {name: "hydro/" + (name if name[2] in "xyz"[:ndim] else name[:3]) for name in FACE_FIELDS}


def _field_energy(value_of: Callable[[str], np.ndarray]) -> Any:
    return sum(
        0.125 * (value_of(left) + value_of(right)) ** 2
        for left, right in zip(FACE_FIELDS[:3], FACE_FIELDS[3:], strict=True)
    )


def offered_names(stored: Sequence[str], ndim: int) -> dict[str, str]:
    """For each name that users see, the variable that it comes from; the gas first, in RAMSES's order."""

    def place(pair: tuple[str, str]) -> int:
        starts = (_DENSITY, "hydro/momentum_", "hydro/B_", _ENERGY, "hydro/", "modules/", "gravity/potential", "")
        return next(index for index, start in enumerate(starts) if pair[1].startswith(start))

    offered = {name: source for name, source in _stored_field(ndim).items() if source in stored}
    offered |= {
        "pressure" if name == _ENERGY else _per_mass_name(name) or name.partition("/")[2]: name
        for name in stored
        if name not in (_GUESS, *offered.values())
    }
    return dict(sorted(offered.items(), key=place))


def primitive(
    name: str, offered: Mapping[str, str], read: Callable[[str], np.ndarray], attributes: Mapping[str, Any]
) -> np.ndarray:
    """One of the `offered` variables, from a way to read the stored ones."""
    if (stored := offered[name]) != _ENERGY and not _per_mass_name(stored):
        return read(stored)
    density = np.maximum(read(_DENSITY), attributes["smallr"])
    if stored != _ENERGY:
        return read(stored) / density
    cold = sum(0.5 * read(one) ** 2 / density for one in offered.values() if one.startswith("hydro/momentum_"))
    if _is_magnetic(offered) and offered[FACE_FIELDS[0]].startswith("hydro/"):
        cold += _field_energy(lambda face: read(offered[face]))
    return (attributes["gamma"] - 1.0) * (read(_ENERGY) - cold)


def _is_magnetic(offered: Collection[str]) -> bool:
    return all(name in offered for name in FACE_FIELDS)


def stored_names(offered: Sequence[str], ndim: int) -> dict[str, str | None]:
    """The inverse of `offered_names`. Whatever is neither the gas's nor gravity's is a module's."""
    names: dict[str, str | None] = {}
    scalars = [name for name in offered if name == "metallicity" or name.startswith("scalar_")]
    for name in offered:
        if name in scalars:
            names[f"hydro/scalar_density_{scalars.index(name):02d}"] = name
        elif name in FACE_FIELDS and _is_magnetic(offered):
            names[_stored_field(ndim)[name]] = name
        elif re.fullmatch(r"density|pressure|velocity_[xyz]", name):
            names["hydro/" + name.replace("velocity", "momentum").replace("pressure", "total_energy")] = name
        else:
            is_gravity = re.fullmatch(r"potential|total_density|acceleration_[xyz]", name)
            names[f"{'gravity' if is_gravity else 'modules'}/{name}"] = name
    return names | ({_GUESS: None} if "potential" in offered else {})


def conserved(values: Mapping[str, np.ndarray], attributes: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The stored variables from all those that users see."""
    found = {}
    for stored, name in stored_names(list(values), attributes["ndim"]).items():
        found[stored] = values[name] if name else np.zeros_like(values["potential"])
        if _per_mass_name(stored):
            found[stored] = found[stored] * np.maximum(values["density"], attributes["smallr"])
    if _ENERGY in found:
        moving = [stored for stored in found if stored.startswith("hydro/momentum_")]
        cold = sum(0.5 * found[stored] * values[str(_per_mass_name(stored))] for stored in moving)
        cold += _field_energy(values.__getitem__) if _is_magnetic(values) else 0.0
        found[_ENERGY] = values["pressure"] / (attributes["gamma"] - 1.0) + cold
    return found
