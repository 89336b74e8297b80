"""The module that holds the stars, and lets them explode."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import pyramses
from pyramses.modules.constants import SOLAR_METALLICITY, YEAR
from pyramses.modules.medium import Scales, Variables, by_axis, check_centred, check_units, in_box
from pyramses.modules.notes import note_idle
from pyramses.modules.stars.parameters import StarParameters
from pyramses.modules.stars.supernovae import Supernovae

_FIELDS = dict.fromkeys(("birth_time", "birth_mass", "metallicity", "wind_mass", "yield_mass"), float)
_OF_SUPERNOVAE = ("t_sne", "yield", "f_w", "f_ek", "rbubble")


class Stars(pyramses.Module):
    Parameters = StarParameters

    def setup(self, run: Any) -> None:
        self._run, self._variables = run, Variables.of(run)
        if not run.is_trial:
            self._check()
        self._stars = run.declare_particles("star", _FIELDS | {"has_exploded": int}, is_massive=True)
        self._supernovae = Supernovae(run, self.parameters) if self.parameters.eta_sn else None
        self._is_frozen, self._is_new = run["static_gas"], True
        self.history_columns = [
            "stellar_mass",
            "star_formation_rate",
            *["stellar_metals", "metals_made"] * run["metal"],
        ]
        self._step_began, self._rate_per_mass = [math.inf, math.inf], 0.0  # the last coarse step, and the next

    def _check(self) -> None:
        given, run = self.parameters, self._run
        check_units(run, "eps_star" if given.eps_star else "star_file", needs_gravity=bool(given.eps_star))
        if given.m_star == 0:
            raise run.error("m_star", "m_star=0 makes stars of no mass", "Make it positive, or remove it.")
        if given.m_star > 0 and not (run["cosmo"] or run["mass_sph"] > 0):
            raise run.error(
                "m_star", "m_star is in units of mass_sph, which is not set", "Set mass_sph in &REFINE_PARAMS."
            )
        uses = [
            (_OF_SUPERNOVAE, given.eta_sn, "without eta_sn"),
            (("f_ek",), given.f_w or not given.eta_sn, "without f_w, which makes feedback kinetic"),
            (("yield",), run["metal"] or not given.eta_sn, "without metal"),
            (("t_diss",), run["delayed_cooling"], "without delayed_cooling"),
        ]
        note_idle(run, uses)
        if given.star_file and not run["nrestart"]:
            for _ in self._listed():
                pass

    def _listed(self) -> Iterator[np.ndarray]:
        def checked(numbers: list[float]) -> list[float]:
            if not 7 <= len(numbers) <= 9:
                raise ValueError(
                    f"the line has {len(numbers)} numbers; a star takes x y z vx vy vz mass [age [metallicity]]"
                )
            check_centred(self._run, numbers)
            row = numbers + [0.0, SOLAR_METALLICITY * self._run["z_ave"]][len(numbers) - 7 :]
            if min(row[6:]) < 0 or row[8] > 1:
                raise ValueError("mass and age must not be negative, and the metallicity is a fraction from 0 to 1")
            return row

        return self._run.table("star_file", checked)

    def _add_listed(self, cells: Any, rows: np.ndarray) -> None:
        """A listed star's wind is no part of its listed mass."""
        given, (mass, age, metallicity) = self.parameters, rows.T[6:]
        is_young = age <= given.t_sne
        wind = given.f_w * mass * is_young * (given.eta_sn > 0)
        fields = by_axis("position", in_box(self._run, rows.T[: cells.ndim])) | by_axis(
            "velocity", rows.T[3 : 3 + cells.ndim]
        )
        fields |= {"mass": mass + wind, "birth_mass": mass, "wind_mass": wind, "metallicity": metallicity}
        fields |= {"birth_time": cells.time - 1e6 * YEAR * age / cells.units["time"], "has_exploded": ~is_young}
        self._stars.add(fields, is_shared=True)

    def _adopt(self, cells: Any, time: float) -> None:
        """At the start of a run's first step with stars. Those of RAMSES have no birth mass, and may have exploded."""
        stars, given = self._stars, self.parameters
        ages = cells.seconds_at(time) - cells.seconds_at(stars["birth_time"])
        stars["has_exploded"] = is_old = ages >= 1e6 * YEAR * given.t_sne
        stars["birth_mass"] = stars["mass"] / np.where(is_old, 1.0 - given.eta_sn or 1.0, 1.0)
        self._step_began = [time, time]

    def after_hydro(self, cells: Any, dt: float) -> None:
        if self._step_began[1] == math.inf:  # only after a restart from a run without this module
            self._adopt(cells, cells.time - dt)
        if self._is_frozen:
            return
        if self._variables.delay:
            fading = math.exp(-dt * cells.units["time"] / (1e6 * YEAR * self.parameters.t_diss))
            cells[self._variables.delay] = np.maximum(cells[self._variables.delay] * fading, 0.0)
        if self._supernovae and not (self.parameters.f_w or self.parameters.rbubble):  # a blast within one cell
            self._supernovae.explode(cells, cells, cells.particles["star"])

    def between_steps(self, levels: Any) -> None:
        cells, earlier = levels[0], self._step_began[1]
        if self._is_new and self._run.is_trial:
            self._add_listed(cells, np.array([[0.0] * 6 + [1e-60, self.parameters.t_sne, 0.0]]))
        elif self._is_new and self.parameters.star_file:
            for rows in self._listed():
                self._add_listed(cells, rows)
        self._is_new, self._step_began = False, [min(earlier, cells.time), cells.time]
        years = float(cells.seconds_at(cells.time) - cells.seconds_at(self._step_began[0])) / YEAR
        self._rate_per_mass = Scales(cells.units).suns / years if years else 0.0
        if self._supernovae and not self._is_frozen:
            self._supernovae.explode(levels, cells, self._stars)

    def totals(self) -> dict[str, np.ndarray]:
        stars, mass = self._stars, self._stars["mass"]
        formed = stars["birth_mass"][stars["birth_time"] > self._step_began[0]]
        terms = {"stellar_mass": mass, "star_formation_rate": formed * self._rate_per_mass}
        if self._variables.metals:
            terms |= {"stellar_metals": mass * stars["metallicity"], "metals_made": stars["yield_mass"]}
        return terms

    def save(self) -> Any:
        return {
            "step_began": self._step_began,
            "rate_per_mass": self._rate_per_mass,
            "star_file": self.parameters.star_file,
        }

    def restore(self, saved: Any) -> None:
        if self.parameters.star_file != saved["star_file"]:
            self._run.notice("star_file", "star_file is read only at the start of a run, so its change has no effect")
        self._is_new, self._step_began, self._rate_per_mass = False, saved["step_began"], saved["rate_per_mass"]
