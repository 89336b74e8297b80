"""Passes that change a cell by itself: the pull of gravity, and a barotropic equation of state."""

from dataclasses import dataclass
from typing import NamedTuple

from pyramses.compute.values import Real, Value, dot, vmax, where
from pyramses.compute.views import Field, Place
from pyramses.config.constants import ATOMIC_MASS, HYDROGEN_FRACTION
from pyramses.config.declare import key
from pyramses.config.units import Units
from pyramses.hydro.gas import Gas, Layout


def kick_pass(at: Place, layout: Layout, state: Field, before: Field, gravity: Field, dt: Value, gas: Gas) -> None:
    """Accelerate the mean of the densities in `state` and `before`, and keep the thermal energy."""
    old = state.read(at.item, layout.energy + 1)
    impulse = 0.5 * dt * (vmax(old[0], gas.smallr) + vmax(before[at.item, 0], gas.smallr))
    new = [
        old[0],
        *(old[1 + axis] + impulse * gravity[at.item, axis] for axis in range(at.ndim)),
        *old[at.ndim + 1 : -1],
    ]
    energy = old[-1] - layout.kinetic_energy(old, gas) + layout.kinetic_energy(new, gas)
    state.write(at.item, [*new[1:], energy], first=1)


def centre_work_pass(at: Place, layout: Layout, old: Field, new: Field, gravity: Field, dt: Value) -> None:
    """A kick after the sweep works on the momentum that the sweep left; the step began with another."""
    change = [old[at.item, 1 + axis] - new[at.item, 1 + axis] for axis in range(at.ndim)]
    new[at.item, layout.energy] = new[at.item, layout.energy] + 0.5 * dt * dot(change, gravity.read(at.item, at.ndim))


@dataclass(frozen=True)
class BarotropicParameters:
    barotropic_eos: bool = key("cooling_params", False, "After each step, set the temperature from the density.")
    isothermal: bool = key("cooling_params", False, "The old name of barotropic_eos.")
    barotropic_eos_form: str = key(
        "cooling_params",
        "legacy",
        "With r = (density / polytrope_rho)^(polytrope_index - 1), T / T_eos is 1, r, 1 + r, or r only above "
        "polytrope_rho. 'legacy' is the polytrope of &SF_PARAMS.",
        choices=("isothermal", "polytrope", "double_polytrope", "custom", "legacy"),
    )
    t_eos: float = key("cooling_params", 10.0, "That temperature.", unit="K", above=0)
    mu_gas: float = key("cooling_params", 1.0, "The mean molecular weight.", above=0)
    polytrope_rho: float = key("cooling_params", 1e50, "That density.", unit="g/cm³", above=0)
    polytrope_index: float = key("cooling_params", 1.0, "That index.")
    t2_star: float = key(
        "sf_params", 0.0, "The legacy polytrope: T/μ = T2_star (n_H / n_star)^(g_star - 1).", unit="K", least=0
    )
    n_star: float = key("sf_params", 0.1, "Its density.", unit="H/cm³", above=0)
    g_star: float = key("sf_params", 1.6, "Its index.")
    del_star: float = key(
        "sf_params", 200.0, "With cosmo, n_star is at least this many times the mean density of gas.", least=0
    )

    @property
    def is_on(self) -> bool:
        return self.barotropic_eos or self.isothermal

    def polytrope(self, units: Units, mean_density: float) -> "Polytrope":
        if self.barotropic_eos_form != "legacy":
            knee = self.polytrope_rho / units.units_density
            return Polytrope(self.t_eos / self.mu_gas / units.kelvin, knee, self.polytrope_index - 1.0)
        knee = max(self.n_star * ATOMIC_MASS / HYDROGEN_FRACTION / units.units_density, self.del_star * mean_density)
        return Polytrope(self.t2_star / units.kelvin, knee, self.g_star - 1.0)


class Polytrope(NamedTuple):
    """In code units."""

    temperature: float  # pressure over density
    knee: float
    exponent: float


def barotropic_pass(at: Place, layout: Layout, form: str, state: Field, polytrope: Polytrope, gas: Gas) -> None:
    old = state.read(at.item, layout.ngas)
    density = vmax(old[0], gas.smallr)
    ratio: Real = 1.0 if form == "isothermal" else (density / polytrope.knee) ** polytrope.exponent
    if form == "double_polytrope":
        ratio = 1.0 + ratio
    elif form == "custom":
        ratio = where(density < polytrope.knee, 1.0, ratio)
    thermal = density * polytrope.temperature * ratio / (gas.gamma - 1.0)
    state[at.item, layout.energy] = thermal + layout.cold_energy(old, gas)
