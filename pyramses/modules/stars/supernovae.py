"""Each star explodes once, as a blast over a sphere (Dubois & Teyssier 2008)."""

from typing import Any

import numpy as np

from pyramses.modules.constants import PARSEC, SOLAR_MASS, YEAR
from pyramses.modules.medium import Scales, Variables, vector
from pyramses.modules.outflow import Ejecta, eject
from pyramses.modules.stars.parameters import StarParameters

_ENERGY_PER_GRAM = 1e51 / (10.0 * SOLAR_MASS)  # of ejecta
_LEAST_RADIUS = 2.0  # of a kinetic blast, in finest cells


class Supernovae:
    def __init__(self, run: Any, given: StarParameters) -> None:
        self._given, self._variables, self._finest = given, Variables.of(run), run["boxlen"] * 0.5 ** run["levelmax"]

    def _radius(self, cells: Any) -> float:
        """As in RAMSES, the least is fixed in proper size, at that of today's finest cells."""
        least = _LEAST_RADIUS * self._finest / cells.aexp if self._given.f_w else 0.0
        return max(least, self._given.rbubble * PARSEC / Scales(cells.units).centimetres)

    def explode(self, searched: Any, cells: Any, stars: Any) -> None:
        """Those that have come of age, into one level or all. One that has just left a level waits. Collective."""
        given, variables, has_exploded = self._given, self._variables, stars["has_exploded"]
        waiting = np.flatnonzero(has_exploded == 0)
        ages = cells.seconds_at(cells.time) - cells.seconds_at(stars["birth_time"][waiting])
        due = waiting[ages >= 1e6 * YEAR * given.t_sne * (1.0 - 1e-9)]
        if not searched.anywhere(len(due)):
            return
        remains = {name: stars[name] for name in ("mass", "wind_mass", "yield_mass")}
        ejected, metallicity = given.eta_sn * stars["birth_mass"][due], stars["metallicity"][due]
        mass, energy = (
            ejected + remains["wind_mass"][due],
            ejected * (_ENERGY_PER_GRAM / Scales(cells.units).speed ** 2),
        )
        made = given.yield_ * (1.0 - metallicity) * ejected * bool(variables.metals)
        scalars = {
            name: masses
            for name, masses in ((variables.metals, metallicity * mass + made), (variables.delay, mass))
            if name
        }
        kinetic = energy * (given.f_ek if given.f_w else 0.0)

        overlap = searched.within(stars.position[:, due], self._radius(cells), stars["identity"][due])
        ejecta = Ejecta(mass, vector(stars, "velocity", cells.ndim)[:, due], kinetic, energy - kinetic, scalars)
        eject(overlap, ejecta, overlap.volume, overlap.offset)

        is_done = overlap.sum(overlap.volume) > 0.0
        due, mass, made = due[is_done], mass[is_done], made[is_done]
        remains["mass"][due] = np.maximum(remains["mass"][due] - mass, 0.0)
        remains["wind_mass"][due], remains["yield_mass"][due], has_exploded[due] = 0.0, made, 1
        for name, values in (*remains.items(), ("has_exploded", has_exploded)):
            stars[name] = values
