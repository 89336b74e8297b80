"""The gas at the start: RAMSES's regions, then a function from a user's file."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.config.declare import closest, key
from pyramses.config.settings import Settings
from pyramses.config.usercode import load_definition
from pyramses.hydro.gas import Gas, Layout, to_conserved
from pyramses.hydro.parameters import MOST_SCALARS
from pyramses.mesh.flagging import in_region
from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres

PER_REGION = (100,)
_CELLS_AT_ONCE = 1 << 15  # keeps numpy's temporaries in cache
_FROM_FILES = "initial conditions from files"


def _per_region(default: float, meaning: str, unit: str, **details: float) -> tuple[float, ...]:
    return key("init_params", default, meaning, unit=unit, shape=PER_REGION, **details)


@dataclass(frozen=True)
class InitialParameters:
    filetype: str = key(
        "init_params",
        "ascii",
        "Regions, or a function.",
        choices=("ascii",),
        lacking=dict.fromkeys(("grafic", "gadget", "dice"), _FROM_FILES),
    )
    init_function: str = key(
        "init_params", "", "'file.py:name' of a Python function that sets the gas, after the regions."
    )
    nregion: int = key("init_params", 0, "The number of regions; later ones lie on top.", least=0, most=PER_REGION[0])
    region_type: tuple[str, ...] = key(
        "init_params",
        "square",
        "A square sets the state inside it; a point adds to the cells round it.",
        shape=PER_REGION,
        choices=("square", "point"),
    )
    x_center: tuple[float, ...] = _per_region(0.0, "The region's centre along x.", "length")
    y_center: tuple[float, ...] = _per_region(0.0, "Along y.", "length")
    z_center: tuple[float, ...] = _per_region(0.0, "Along z.", "length")
    length_x: tuple[float, ...] = _per_region(1e10, "The region's full length along x.", "length", least=0)
    length_y: tuple[float, ...] = _per_region(1e10, "Along y.", "length", least=0)
    length_z: tuple[float, ...] = _per_region(1e10, "Along z.", "length", least=0)
    exp_region: tuple[float, ...] = _per_region(
        2.0, "The region's norm: 1 is a diamond, 2 a ball, 10 or more a box.", "", above=0
    )
    d_region: tuple[float, ...] = _per_region(0.0, "Density; for a point, mass.", "density")
    u_region: tuple[float, ...] = _per_region(0.0, "Velocity along x.", "velocity")
    v_region: tuple[float, ...] = _per_region(0.0, "Along y.", "velocity")
    w_region: tuple[float, ...] = _per_region(0.0, "Along z.", "velocity")
    p_region: tuple[float, ...] = _per_region(0.0, "Pressure; for a point, pressure × volume.", "pressure")
    var_region: tuple[tuple[float, ...], ...] = key(
        "init_params", 0.0, "Scalar mass fractions: (region, scalar).", shape=(*PER_REGION, MOST_SCALARS)
    )


class UserFunction:
    """A function of any of `x`, `y`, `z` and `dx` that returns primitive variables by name."""

    def __init__(self, settings: Settings, reference: str, folder: Path) -> None:
        self._settings = settings
        self._function: Callable[..., Any] = load_definition(reference, folder, settings.place("init_function"))
        if not callable(self._function):
            raise self.error("is not a function")
        parameters = inspect.signature(self._function).parameters.values()
        self.arguments = [one.name for one in parameters if one.name in ("x", "y", "z", "dx")]
        if unknown := [one.name for one in parameters if one.name not in self.arguments and one.default is one.empty]:
            raise self.error(f"has the argument {unknown[0]}", "Its arguments can be x, y, z and dx.")

    def error(self, problem: str, advice: str = "") -> Exception:
        return self._settings.error("init_function", f"the initial function {problem}", advice)

    def __call__(self, positions: list[np.ndarray], dx: float) -> dict[str, np.ndarray]:
        offered = dict(zip("xyz", positions, strict=False)) | {"dx": dx}
        result = self._function(**{name: offered[name] for name in self.arguments})
        if not isinstance(result, Mapping):
            raise self.error(
                f"returned {type(result).__name__}", "Return a dict such as {'density': ..., 'pressure': ...}."
            )
        values = {}
        for name, value in result.items():
            try:
                values[str(name)] = np.broadcast_to(np.asarray(value, np.float64), positions[0].shape)
            except (TypeError, ValueError):
                raise self.error(f"returned a {name} that is neither a number nor an array like x") from None
        return values

    def implied_layout(self, boxlen: float) -> Layout:
        """The least dimensions and scalars that its arguments and results need."""
        names = " ".join([*self.arguments, *self([np.array([0.25, 0.75]) * boxlen] * 3, 0.5 * boxlen)])
        ndim = max((1 + "xyz".index(axis) for axis in re.findall(r"(?:\b|_)([xyz])\b", names)), default=1)
        scalars = [int(index) for index in re.findall(r"\bscalar_(\d\d)\b", names) if int(index) < MOST_SCALARS]
        return Layout(ndim, 1 + max(scalars, default=-1))


class InitialState:
    def __init__(self, settings: Settings, layout: Layout, gas: Gas, function: UserFunction | None) -> None:
        self._settings, self._layout, self._gas, self._function = settings, layout, gas, function
        self._given = given = settings.read(InitialParameters)
        if not given.nregion and not function:
            raise settings.error(
                "nregion", "there are no initial conditions", "Set nregion and its regions, or init_function."
            )
        arrays = [name for name in vars(given) if isinstance(getattr(given, name), tuple)]
        settings.notice_beyond(arrays, given.nregion, f"nregion={given.nregion}")
        for region, kind in enumerate(given.region_type[: given.nregion]):
            if kind == "square" and not any(region in settings.given(name) for name in ("d_region", "p_region")):
                problem = f"nregion={given.nregion}, but region {region + 1} has neither d_region nor p_region"
                raise settings.error("nregion", problem, "Give its state, or lower nregion.")
        for name in ("d_region", "p_region"):
            for kind, value in zip(given.region_type[: given.nregion], getattr(given, name), strict=False):
                if kind == "square" and value < 0:
                    raise settings.error(name, f"{name}={value} is negative")

    @np.errstate(over="ignore")  # the run names the cell that is not finite
    def fill(self, level: Level, dx: float, state: np.ndarray) -> None:
        """Set the level's own octs, from the values at the centres of their cells."""
        step = _CELLS_AT_ONCE >> level.ndim
        for first in range(0, level.n_own, step):
            octs = slice(first, min(first + step, level.n_own))
            positions = [axis.reshape(-1) for axis in cell_centres(level.coords[octs], dx)]
            primitive = self._regions(positions, dx)
            if self._function:
                self._apply(self._function, primitive, positions, dx)
            for var, values in enumerate(map(np.asarray, to_conserved(primitive, level.ndim, self._gas))):
                state[octs, var] = values.reshape(-1, 1 << level.ndim) if values.ndim else values

    def _regions(self, positions: list[np.ndarray], dx: float) -> list[Any]:
        given, layout, gas = self._given, self._layout, self._gas
        # Plain numbers until a region's edge cuts through these cells, which is seldom.
        state: list[Any] = [
            gas.smallr,
            *[0.0] * layout.ndim,
            gas.smallr * gas.least_temperature,
            *[0.0] * layout.nscalar,
        ]
        velocities = (given.u_region, given.v_region, given.w_region)[: layout.ndim]
        columns = [given.d_region, *velocities, given.p_region, *given.var_region[: layout.nscalar]]
        for region in range(given.nregion):
            centre = [along[region] for along in (given.x_center, given.y_center, given.z_center)]
            distances = [abs(position - middle) for position, middle in zip(positions, centre, strict=False)]
            values = [column[region] for column in columns]
            if given.region_type[region] == "square":
                lengths = [along[region] for along in (given.length_x, given.length_y, given.length_z)]
                with np.errstate(all="ignore"):
                    scaled = [2.0 * distance / length for distance, length in zip(distances, lengths, strict=False)]
                    inside = np.asarray(in_region(scaled, given.exp_region[region]))
                if inside.all():
                    state = values
                elif inside.any():
                    state = [np.where(inside, new, old) for new, old in zip(values, state, strict=True)]
            else:
                if all(distance.min() < dx for distance in distances):
                    share = np.prod([np.maximum(1.0 - distance / dx, 0.0) for distance in distances], axis=0)
                    volumes = [dx**layout.ndim, *[1.0] * layout.ndim, dx**layout.ndim]
                    for var, volume in enumerate(volumes):
                        state[var] = state[var] + values[var] * share / volume
                # As in RAMSES, a point sets the scalars everywhere.
                state[layout.energy + 1 :] = values[layout.energy + 1 :]
        return state

    def _apply(self, function: UserFunction, state: list[Any], positions: list[np.ndarray], dx: float) -> None:
        names, found = self._layout.primitive_names, function([axis.copy() for axis in positions], dx)
        for name, values in found.items():
            if name not in names:
                near = closest(name, names)
                raise function.error(
                    f"returned the unknown {name!r}",
                    f"Did you mean {near!r}?" if near else f"It can set {', '.join(names)}.",
                )
            bad = ~np.isfinite(values) | (values < 0) & (name in ("density", "pressure"))
            if bad.any():
                cell = int(np.argmax(bad))
                raise function.error(
                    f"returned {name}={values[cell]} at {tuple(float(axis[cell]) for axis in positions)}"
                )
            state[names.index(name)] = values
        if not self._given.nregion and (missing := [name for name in ("density", "pressure") if name not in found]):
            raise function.error(f"returned no {missing[0]}, and no region sets it")
