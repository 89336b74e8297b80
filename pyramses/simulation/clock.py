"""Where a run is in time."""

from dataclasses import dataclass

from pyramses.cosmology.background import Background, Cosmology
from pyramses.plugin.cells import Moment


@dataclass
class Clock:
    background: Background
    time: float = 0.0
    step: int = 0  # coarse steps taken
    dt: float = 0.0  # of the last of them

    @property
    def aexp(self) -> float:
        return self.background.aexp

    @property
    def elapsed(self) -> float:
        return self.time - self.background.first_time

    def now(self) -> Moment:
        around = self.background
        return Moment(
            self.time,
            self.aexp,
            around.units,
            around.four_pi_g,
            around.mean_gas_density,
            around.mass_sph,
            around.seconds_at,
        )

    def start(self, cosmology: Cosmology) -> None:
        self.background.expand_as(cosmology)
        self.move_to(self.background.first_time)

    def move_to(self, time: float) -> None:
        self.time = time
        self.background.move_to(time)
