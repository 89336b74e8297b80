"""The gas at the start: RAMSES's regions or grafic files, then a function from a user's file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyramses.config.declare import key
from pyramses.config.settings import Settings
from pyramses.config.usercode import UserFunction
from pyramses.hydro.gas import Gas, Layout
from pyramses.hydro.parameters import MOST_SCALARS
from pyramses.mesh.flagging import in_region
from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres

PER_REGION = (100,)
_CELLS_AT_ONCE = 1 << 15  # keeps numpy's temporaries in cache

# The primitive variables `[own slot, cell]` of a level.
FromFiles = Callable[[Level], list[np.ndarray]]


class FirstField(NamedTuple):
    """A magnetic field's variables: their values by region, and what to add to them in some octs of a level."""

    by_region: Sequence[Sequence[float]] = ()
    added: Callable[[Level, slice, float], Mapping[int, np.ndarray]] = lambda *_: {}


def _per_region(default: float, meaning: str, unit: str, **details: float) -> tuple[float, ...]:
    return key("init_params", default, meaning, unit=unit, shape=PER_REGION, **details)


@dataclass(frozen=True)
class InitialParameters:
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


def initial_function(settings: Settings, folder: Path) -> UserFunction | None:
    """A function of any of `x`, `y`, `z` and `dx` that returns primitive variables by name."""
    reference = settings.read(InitialParameters).init_function
    return UserFunction(settings, "init_function", "initial", reference, folder, ("dx",)) if reference else None


def results_of(function: UserFunction, boxlen: float) -> list[str]:
    return list(function([np.array([0.25, 0.75]) * boxlen] * 3, dx=0.5 * boxlen))


def implied_layout(names: Sequence[str]) -> Layout:
    """The least dimensions and scalars that some arguments and results of a function need."""
    text = " ".join(names)
    ndim = max((1 + "xyz".index(axis) for axis in re.findall(r"(?:\b|_)([xyz])\b", text)), default=1)
    scalars = [int(index) for index in re.findall(r"\bscalar_(\d\d)\b", text) if int(index) < MOST_SCALARS]
    return Layout(ndim, 1 + max(scalars, default=-1))


class InitialState:
    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        gas: Gas,
        function: UserFunction | None,
        files: FromFiles | None,
        field: FirstField,
    ) -> None:
        self._layout, self._gas, self._function, self._files, self._field = layout, gas, function, files, field
        self._given = given = settings.read(InitialParameters)
        if files and given.nregion:
            settings.notice("nregion", "the gas comes from grafic files, so the regions have no effect")
        if not given.nregion and not function and not files:
            raise settings.error(
                "nregion", "there are no initial conditions", "Set nregion and its regions, or init_function."
            )
        arrays = [name for name in vars(given) if isinstance(getattr(given, name), tuple)]
        settings.notice_beyond(arrays, given.nregion, f"nregion={given.nregion}")
        for region, kind in enumerate(given.region_type[: given.nregion]):
            if kind == "square" and not any(region in settings.given(name) for name in ("d_region", "p_region")):
                problem = f"nregion={given.nregion}, but region {region + 1} has neither d_region nor p_region"
                advice = "Give its state, or lower nregion. In place of a patched condinit, use init_function."
                raise settings.error("nregion", problem, advice)
        for name in ("d_region", "p_region"):
            for kind, value in zip(given.region_type[: given.nregion], getattr(given, name), strict=False):
                if kind == "square" and value < 0:
                    raise settings.error(name, f"{name}={value} is negative")

    @np.errstate(over="ignore")  # the run names the cell that is not finite
    def fill(self, level: Level, dx: float, state: np.ndarray) -> None:
        """Set the level's own octs, from the values at the centres of their cells."""
        step, stored = _CELLS_AT_ONCE >> level.ndim, self._files(level) if self._files else []
        for first in range(0, level.n_own, step):
            octs = slice(first, min(first + step, level.n_own))
            positions = [axis.reshape(-1) for axis in cell_centres(level.coords[octs], dx)]
            primitive: list[Any] = [values[octs].reshape(-1) for values in stored] or self._regions(positions, dx)
            if self._function:
                self._apply(self._function, primitive, positions, dx)
            for var, values in self._field.added(level, octs, dx).items():
                primitive[var] = primitive[var] + values
            for var, values in enumerate(map(np.asarray, self._layout.to_conserved(primitive, self._gas))):
                state[octs, var] = values.reshape(-1, 1 << level.ndim) if values.ndim else values

    def _regions(self, positions: list[np.ndarray], dx: float) -> list[Any]:
        given, layout, gas = self._given, self._layout, self._gas
        # Plain numbers until a region's edge cuts through these cells, which is seldom.
        state: list[Any] = [
            gas.smallr,
            *[0.0] * layout.nvelocity,
            gas.smallr * gas.least_temperature,
            *[0.0] * (layout.nvar - layout.energy - 1),
        ]
        velocities = (given.u_region, given.v_region, given.w_region)[: layout.nvelocity]
        columns = [
            given.d_region,
            *velocities,
            given.p_region,
            *self._field.by_region,
            *given.var_region[: layout.nscalar],
        ]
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
                    volumes = [dx**layout.ndim, *[1.0] * layout.nvelocity, dx**layout.ndim]
                    for var, volume in enumerate(volumes):
                        state[var] = state[var] + values[var] * share / volume
                # As in RAMSES, a point sets the scalars everywhere.
                state[layout.ngas :] = values[layout.ngas :]
        return state

    def _apply(self, function: UserFunction, state: list[Any], positions: list[np.ndarray], dx: float) -> None:
        names = self._layout.primitive_names
        found = function.checked(names, positions, positive=("density", "pressure"), dx=dx)
        for name, values in found.items():
            state[names.index(name)] = values
        is_alone = not self._given.nregion and not self._files
        if is_alone and (missing := [name for name in ("density", "pressure") if name not in found]):
            raise function.error(f"returned no {missing[0]}, and no region sets it")
