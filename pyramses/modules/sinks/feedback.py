"""A black hole's two ways to give energy back (Dubois et al. 2012): heat, and a jet along its angular momentum.

Energy waits in a reservoir, as a rest mass, which no expansion of the universe changes.
"""

from typing import Any

import numpy as np

from pyramses.modules.constants import ATOMIC_MASS, BOLTZMANN, LIGHT_SPEED
from pyramses.modules.medium import vector
from pyramses.modules.outflow import Ejecta, eject
from pyramses.modules.sinks.accretion import RADIATED, Setting, Sinks

_JET_WIDTH = 0.25  # of the radius: the Gaussian's sigma


def store(sinks: Sinks, accreted: np.ndarray, setting: Setting) -> None:
    given = setting.given
    heating: Any = given.agn_fbk_frac_ener
    blowing = given.agn_fbk_frac_mom
    if given.agn_fbk_mode_switch_threshold > 0:
        heating = sinks["eddington_ratio"] > given.agn_fbk_mode_switch_threshold
        blowing = 1.0 - heating
    sinks["heat_reservoir"] += heating * accreted * (given.t2_agn * BOLTZMANN / (ATOMIC_MASS * LIGHT_SPEED**2))
    sinks["jet_reservoir"] += blowing * accreted * (RADIATED * given.epsilon_kin)


def heat(overlap: Any, sinks: Sinks, setting: Setting) -> None:
    """By the same number of degrees throughout the sphere. Collective."""
    given, gas, light_squared = (
        setting.given,
        setting.variables.read(overlap),
        (LIGHT_SPEED / setting.scales.speed) ** 2,
    )
    mass, held = (overlap.sum(overlap.volume * values) for values in (gas["density"], setting.variables.heat(gas)))
    per_kelvin, saved = mass / ((setting.gamma - 1.0) * setting.scales.kelvin), sinks["heat_reservoir"]
    released = np.clip((given.t2_max * per_kelvin - held) / light_squared, 0.0, saved)
    released *= held + saved * light_squared >= given.t2_min * per_kelvin
    overlap.add({"total_energy": gas["density"] * (released * light_squared / mass)[overlap.sphere]})
    sinks["heat_reservoir"] = saved - released


def _axes(sinks: Sinks) -> np.ndarray:
    """Along z for one that has no angular momentum."""
    turning = vector(sinks, "angular_momentum")
    turning[2] += ~turning.any(axis=0)
    turning /= abs(turning).max(axis=0)
    return turning / np.sqrt((turning * turning).sum(axis=0))


def blow_jets(overlap: Any, sinks: Sinks, setting: Setting) -> None:
    """A jet takes its mass evenly from the sphere, and starts in that gas's frame. Collective."""
    given, sphere, light = setting.given, overlap.sphere, LIGHT_SPEED / setting.scales.speed
    gas, saved, fastest = (
        setting.variables.read(overlap),
        sinks["jet_reservoir"],
        1e5 * given.v_max / setting.scales.speed,
    )
    speed = min(light * (2.0 * RADIATED * given.epsilon_kin / given.kin_mass_loading) ** 0.5 or fastest, fastest)
    share = np.minimum(2.0 * saved * (light / speed) ** 2 / overlap.sum(overlap.volume * gas["density"]), given.c_acc)[
        sphere
    ]
    share *= given.c_acc / np.maximum(overlap.over_cell(share), given.c_acc)
    overlap.add({name: -share * values for name, values in gas.items()})

    taken = {name: overlap.sum(share * overlap.volume * values) for name, values in gas.items()}
    mass, released = taken["density"], np.minimum(saved, 0.5 * taken["density"] * (fastest / light) ** 2)
    velocity = vector(taken, "momentum") / np.maximum(mass, 1e-300)
    thermal = taken["total_energy"] - 0.5 * mass * (velocity * velocity).sum(axis=0)
    ejecta = Ejecta(
        mass, velocity, released * light**2, thermal, {name: taken[name] for name in setting.variables.scalars}
    )

    axis = _axes(sinks)[:, sphere]
    along = (overlap.offset * axis).sum(axis=0)
    across = np.minimum(((overlap.offset * overlap.offset).sum(axis=0) - along * along) / setting.radius**2, 1.0)
    eject(overlap, ejecta, overlap.volume * np.exp(-0.5 / _JET_WIDTH**2 * across), axis * np.sign(along))
    sinks["jet_reservoir"] = saved - released
