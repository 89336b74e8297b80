"""What a sink takes from the gas round it in a coarse step: mass, and by friction, momentum."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyramses.modules.constants import GRAVITATION, LIGHT_SPEED, PROTON_MASS, THOMSON
from pyramses.modules.medium import Scales, Variables, by_axis, vector
from pyramses.modules.sinks.parameters import SinkParameters

RADIATED = 0.1
_SALPETER_SECONDS = RADIATED * THOMSON * LIGHT_SPEED / (4.0 * math.pi * GRAVITATION * PROTON_MASS)
_COULOMB_LOGARITHM = 3.2  # Chapon, Mayer & Teyssier (2013)

Sinks = dict[str, np.ndarray]


class Setting(NamedTuple):
    """One coarse step."""

    given: SinkParameters
    variables: Variables
    scales: Scales
    gamma: float
    gravity: float  # G
    radius: float
    dt: float


def _squared(vectors: np.ndarray) -> np.ndarray:
    return (vectors * vectors).sum(axis=0)


class _Cloud:
    """The gas in each sink's sphere, and its means by `weights`, which are volumes."""

    def __init__(self, overlap: Any, setting: Setting, weights: np.ndarray) -> None:
        self.gas = gas = setting.variables.read(overlap)
        self.mass = overlap.sum(weights * gas["density"])
        self.density = self.mass / overlap.sum(weights)
        self.velocity = np.array([overlap.sum(weights * along) for along in vector(gas, "momentum")]) / self.mass
        heat = overlap.sum(weights * np.maximum(setting.variables.heat(gas), 0.0)) / self.mass
        self.sound_squared = np.maximum(setting.gamma * (setting.gamma - 1.0) * heat, 1e-100)
        self.overdensity = np.maximum(
            self.density * setting.scales.hydrogen / setting.given.boost_threshold_density, 1.0
        )


def _wanted(sinks: Sinks, cloud: _Cloud, setting: Setting, kept: float) -> np.ndarray:
    """The mass to accrete, from the exact growth at either rate in gas that stays as it is. Notes the rates' ratio."""
    given, mass = setting.given, sinks["black_hole_mass"]
    boost = given.acc_sink_boost if given.acc_sink_boost >= 0 else cloud.overdensity**2
    speed_squared = cloud.sound_squared + given.bondi_use_vrel * _squared(vector(sinks, "velocity") - cloud.velocity)
    bondi = boost * 4.0 * math.pi * setting.gravity**2 * mass * cloud.density / speed_squared**1.5  # over the mass
    eddington, growth = setting.scales.seconds / _SALPETER_SECONDS, kept * setting.dt * bondi
    sinks["eddington_ratio"] = bondi / eddington
    growth = np.divide(growth, 1.0 - growth, out=np.full(len(mass), 1e100), where=growth < 1.0)
    if given.eddington_limit:
        growth = np.minimum(growth, math.expm1(min(kept * setting.dt * eddington, 100.0)))
    return mass * growth / kept


def accrete(overlap: Any, sinks: Sinks, setting: Setting) -> np.ndarray:
    """Returns the mass that each took from the gas. Collective."""
    given, sphere, kept = setting.given, overlap.sphere, 1.0 - RADIATED * setting.given.smbh
    kernel = np.exp(-4.0 * np.minimum(_squared(overlap.offset) / setting.radius**2, 1.0))
    cloud = _Cloud(overlap, setting, kernel * overlap.volume)
    share = np.minimum((_wanted(sinks, cloud, setting, kept) / cloud.mass)[sphere] * kernel, given.c_acc)
    share *= given.c_acc / np.maximum(overlap.over_cell(share), given.c_acc)
    overlap.add({name: -share * values for name, values in cloud.gas.items()})

    volume, velocity = share * overlap.volume, vector(sinks, "velocity")
    masses, momenta = volume * cloud.gas["density"], volume * vector(cloud.gas, "momentum")
    mass, relative = overlap.sum(masses), momenta - masses * velocity[:, sphere]
    after = np.maximum(sinks["mass"] + mass, 1e-300)  # the light leaves with the new velocity
    sinks |= by_axis("velocity", velocity + np.array([overlap.sum(along) for along in relative]) / after)
    turning = np.array([overlap.sum(along) for along in np.cross(overlap.offset, relative, axis=0)])
    sinks |= by_axis("angular_momentum", vector(sinks, "angular_momentum") + turning)
    for name, share_of_mass in (("mass", kept), ("black_hole_mass", kept), ("radiated_mass", 1.0 - kept)):
        sinks[name] += share_of_mass * mass
    if setting.variables.metals:
        sinks["metal_mass"] += overlap.sum(volume * cloud.gas[setting.variables.metals])
    sinks["accretion_rate"] = mass / setting.dt
    return mass


def friction_factor(mach: np.ndarray) -> np.ndarray:
    """Ostriker's (1999) integral over the Mach number cubed, without its narrow peak at 1."""
    slow, fast = mach.clip(1e-3, 0.95), np.maximum(mach, 1.007)
    subsonic = (np.arctanh(slow) - slow) / slow**3
    return np.where(mach < 1.0, subsonic, (0.5 * np.log(fast * fast - 1.0) + _COULOMB_LOGARITHM) / fast**3)


def drag(overlap: Any, sinks: Sinks, setting: Setting) -> None:
    """Sink and cloud exchange momentum, and the energy that this takes heats the cloud. Collective."""
    cloud, mass, velocity = _Cloud(overlap, setting, overlap.volume), sinks["mass"], vector(sinks, "velocity")
    slip, sphere = velocity - cloud.velocity, overlap.sphere
    rate = 4.0 * math.pi * setting.gravity**2 * mass * cloud.density / cloud.sound_squared**1.5
    rate *= friction_factor(np.sqrt(_squared(slip) / cloud.sound_squared)) * cloud.overdensity**setting.given.boost_drag
    together = mass + cloud.mass
    lost = slip * (-np.expm1(-rate * setting.dt * together / cloud.mass) / together)
    # Clouds that share cells would each push all their gas, and together overshoot.
    lost /= np.maximum(
        overlap.sum(overlap.volume * overlap.over_cell(np.ones(len(sphere)))) / overlap.sum(overlap.volume), 1.0
    )
    after = velocity - cloud.mass * lost
    work = 0.5 * mass * (_squared(velocity) - _squared(after)) - mass * cloud.mass * (lost * cloud.velocity).sum(axis=0)
    push, density = (mass * lost)[:, sphere], cloud.gas["density"]
    energy = (push * vector(cloud.gas, "momentum")).sum(axis=0) + density * (work / cloud.mass)[sphere]
    overlap.add({**by_axis("momentum", density * push), "total_energy": energy})
    sinks |= by_axis("velocity", after)
