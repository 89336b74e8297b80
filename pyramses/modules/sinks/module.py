"""The module. Sinks fall with the other particles, and all else happens to them between coarse steps."""

from typing import Any

import numpy as np

import pyramses
from pyramses.modules.medium import Polytrope, Scales, Variables, by_axis, check_units
from pyramses.modules.notes import note_idle
from pyramses.modules.sinks import feedback, population
from pyramses.modules.sinks.accretion import Setting, accrete, drag
from pyramses.modules.sinks.parameters import SinkParameters

_FIELDS = (*population.ADDITIVE, "birth_time", "eddington_ratio", *(f"angular_momentum_{axis}" for axis in "xyz"))
_OF_SEEDS = ("n_sink", "rho_sink", "d_sink", "r_gal", "mass_sink_seed", "mass_smbh_seed")
_OF_ACCRETION = ("eddington_limit", "acc_sink_boost", "bondi_use_vrel", "agn")
_OF_FEEDBACK = (
    "agn_fbk_mode_switch_threshold",
    "t2_agn",
    "t2_min",
    "t2_max",
    "epsilon_kin",
    "kin_mass_loading",
    "v_max",
)


class Sinks(pyramses.Module):
    Parameters = SinkParameters

    def setup(self, run: Any) -> None:
        self._run, self._variables, self._finest = run, Variables.of(run), run["boxlen"] * 0.5 ** run["levelmax"]
        if not run.is_trial:
            self._check()
        self._sinks = run.declare_particles("sink", dict.fromkeys(_FIELDS, float), is_massive=True)
        self.history_columns = ["sink_mass", "black_hole_mass", "radiated_mass", *["sink_metals"] * run["metal"]]
        self._last_time: float | None = None

    def _check(self) -> None:
        given, run = self.parameters, self._run
        if run["ndim"] != 3:
            raise run.error("sink", f"sinks need a 3-D run, and this one is {run['ndim']}-D", "Set ndim=3.")
        if given.agn and not given.smbh:
            raise run.error("agn", "agn needs black holes", "Set smbh=.true.")
        if len(thresholds := [name for name in _OF_SEEDS[:3] if getattr(given, name) > 0]) > 1:
            raise run.error(thresholds[1], f"both {thresholds[0]} and {thresholds[1]} are set", "Remove one.")
        check_units(run, "sink", needs_gravity=True)
        if not run["nrestart"]:
            self._check_source()
        uses = [
            (_OF_SEEDS, given.create_sinks, "without create_sinks"),
            (_OF_ACCRETION, given.accretion_scheme != "none", "without an accretion_scheme"),
            (_OF_FEEDBACK, given.agn, "without agn"),
            (("boost_drag",), given.drag, "without drag"),
            (
                ("agn_fbk_frac_ener", "agn_fbk_frac_mom"),
                given.agn_fbk_mode_switch_threshold <= 0,
                "without agn_fbk_mode_switch_threshold=0",
            ),
        ]
        note_idle(run, uses)

    def _check_source(self) -> None:
        path = population.file_of(self._run)
        count = sum(len(fields["mass"]) for fields in population.listed(self._run, path)) if path else 0
        if not (count or self.parameters.create_sinks):
            lack = f"{path} lists no sink" if path else f"there is no file {population.FILE}"
            raise self._run.error("sink", f"{lack}, and create_sinks is off, so there would be none")

    def _threshold(self, cells: Any) -> float:
        given, of_stars = self.parameters, Polytrope.of(self._run).threshold(cells)
        asked = max(given.d_sink, given.rho_sink / cells.units["density"], given.n_sink / Scales(cells.units).hydrogen)
        return max(asked, self._run["del_star"] * cells.mean_gas_density) if asked > 0 else of_stars

    def _begin(self, time: float) -> None:
        run = self._run
        if run.is_trial:
            pair = np.tile([0.5, 0.501], (3, 1)) * run["boxlen"]
            self._sinks.add(by_axis("position", pair) | {"mass": 1e-60, "black_hole_mass": 1e-60}, is_shared=True)
            return
        if run["nrestart"]:
            self._check_source()
        if path := population.file_of(run):
            for fields in population.listed(run, path):
                self._sinks.add(fields | {"birth_time": time}, is_shared=True)

    def _act_on_gas(self, levels: Any, setting: Setting) -> None:
        given, group, is_accreting = self.parameters, self._sinks, self.parameters.accretion_scheme != "none"
        if not ((is_accreting or given.drag) and levels.anywhere(len(group))):
            return
        sinks = {name: group[name] for name in ("mass", *(f"velocity_{axis}" for axis in "xyz"), *_FIELDS)}
        overlap = levels.within(group.position, setting.radius, group["identity"])
        accreted = accrete(overlap, sinks, setting) if is_accreting else np.zeros(len(group))
        if given.drag:
            drag(overlap, sinks, setting)
        if given.agn:
            feedback.store(sinks, accreted, setting)
            for reservoir, release in (("heat_reservoir", feedback.heat), ("jet_reservoir", feedback.blow_jets)):
                if levels.anywhere(sinks[reservoir]):
                    release(overlap, sinks, setting)
        for name, values in sinks.items():
            group[name] = values

    def between_steps(self, levels: Any) -> None:
        given, run, cells = self.parameters, self._run, levels[0]
        if self._last_time is None:
            self._begin(cells.time)
        dt, self._last_time = 0.0 if self._last_time is None else cells.time - self._last_time, cells.time
        radius, scales = given.ir_cloud * self._finest, Scales(cells.units)
        setting = Setting(given, self._variables, scales, run["gamma"], cells.gravitational_constant, radius, dt)
        if given.rmerge:
            population.merge(
                levels, self._sinks, given.rmerge * self._finest, np.where(run.periodic, run["boxlen"], np.inf)
            )
        if dt and not run["static_gas"]:
            self._act_on_gas(levels, setting)
            if given.create_sinks:
                population.seed(levels, self._sinks, setting, self._threshold(cells), run["levelmax"])

    def totals(self) -> dict[str, np.ndarray]:
        fields = ("mass", "black_hole_mass", "radiated_mass", "metal_mass")
        return {column: self._sinks[name] for column, name in zip(self.history_columns, fields, strict=False)}

    def save(self) -> Any:
        return self._last_time

    def restore(self, saved: Any) -> None:
        self._last_time = saved
