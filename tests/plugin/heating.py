"""A module that uses every part of the interface."""

from dataclasses import dataclass

import pyramses


@dataclass(frozen=True)
class HeatingParameters:
    heating_rate: float = pyramses.key("heating_params", 0.0, "Energy per mass and time.", least=0)


class Heating(pyramses.Module):
    Parameters = HeatingParameters
    fields = ("heat_added", "birthplace")
    history_columns = ("heat",)

    def initialise(self, cells):
        cells["birthplace"] = cells.position[0]

    def time_step(self, cells):
        return 0.05 * cells.dx

    def after_hydro(self, cells, dt):
        heat = self.parameters.heating_rate * dt * cells["density"]
        cells["total_energy"] += heat
        cells["heat_added"] += heat

    def flag(self, cells):
        return abs(cells.position[0] - 0.2 - 8 * cells.time) < 0.05

    def history(self, cells):
        return {"heat": cells["heat_added"]}
