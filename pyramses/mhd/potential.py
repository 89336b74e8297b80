"""A first field without divergence, as the curl of a user's vector potential."""

import functools
import itertools
from pathlib import Path

import numpy as np

from pyramses.config.settings import Settings
from pyramses.config.usercode import UserFunction
from pyramses.hydro.initial import FirstField
from pyramses.mesh.level import Level
from pyramses.mesh.morton import cell_centres
from pyramses.mhd.layout import MagneticLayout
from pyramses.mhd.parameters import MagneticParameters

_COMPONENTS = ("A_x", "A_y", "A_z")


def potential_function(settings: Settings, folder: Path) -> UserFunction | None:
    reference = settings.read(MagneticParameters).vector_potential
    return UserFunction(settings, "vector_potential", "vector potential", reference, folder, ()) if reference else None


def first_field(settings: Settings, layout: MagneticLayout, function: UserFunction | None) -> FirstField:
    given = settings.read(MagneticParameters)
    field = FirstField(layout.uniform_field([given.a_region, given.b_region, given.c_region]))
    return field._replace(added=functools.partial(_curl, function, layout)) if function else field


def _touches_refined(level: Level, octs: slice, sides: dict[int, int]) -> np.ndarray:
    """`[oct, cell]`: whether any cell round an edge is refined. The edge is on these `sides` of the cell, by axis."""
    touches = np.zeros((octs.stop - octs.start, 1 << level.ndim), bool)
    for moves in itertools.product((False, True), repeat=len(sides)):
        slots, cells = np.broadcast_arrays(np.arange(octs.start, octs.stop)[:, None], np.arange(1 << level.ndim))
        for axis, side in itertools.compress(sides.items(), moves):
            slots, cells = (
                np.where(cells >> axis & 1 == side, level.near[slots, 2 * axis + side], slots),
                cells ^ 1 << axis,
            )
        touches |= level.refined[slots] >> cells & 1 == 1
    return touches


def _curl(
    function: UserFunction, layout: MagneticLayout, level: Level, octs: slice, dx: float
) -> dict[int, np.ndarray]:
    """The field's variables in some own octs, flat.

    An edge that touches a refined cell takes the mean of the finer level's two samples, so that the levels agree.
    """
    centres, ndim = [along.reshape(-1) for along in cell_centres(level.coords[octs], 1.0)], level.ndim

    def sample(component: int, shifts: dict[int, float]) -> np.ndarray:
        positions = [(along + shifts.get(axis, 0.0)) * dx for axis, along in enumerate(centres)]
        return function.checked(_COMPONENTS, positions).get(_COMPONENTS[component], np.zeros(len(centres[0])))

    known: dict[tuple[int, frozenset[tuple[int, int]]], np.ndarray] = {}

    def on_edge(component: int, sides: dict[int, int]) -> np.ndarray:
        sides = {axis: side for axis, side in sides.items() if axis < ndim}
        if (place := (component, frozenset(sides.items()))) not in known:
            shifts = {axis: side - 0.5 for axis, side in sides.items()}
            known[place] = sample(component, shifts)
            if ndim == 3 and (is_fine := _touches_refined(level, octs, sides).reshape(-1)).any():
                halves = [sample(component, shifts | {component: shift}) for shift in (-0.25, 0.25)]
                known[place] = np.where(is_fine, 0.5 * (halves[0] + halves[1]), known[place])
        return known[place]

    def across(axis: int, side: int) -> np.ndarray:
        b, c = (axis + 1) % 3, (axis + 2) % 3
        rises = [
            on_edge(one, {axis: side, other: 1}) - on_edge(one, {axis: side, other: 0})
            for one, other in ((c, b), (b, c))
        ]
        return (rises[0] - rises[1]) / dx

    faces = {layout.face(axis, side): across(axis, side) for axis in range(ndim) for side in (0, 1)}
    return faces | {layout.centred(axis): across(axis, 0) for axis in range(ndim, 3)}
