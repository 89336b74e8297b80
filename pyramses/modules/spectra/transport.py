"""A particle's first look at the gas, and its step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyramses.formulas import dot, only_if, vsqrt, where
from pyramses.modules.spectra.physics import Medium
from pyramses.modules.spectra.shocks import BORN_INSIDE, OUTSIDE, follow, where_in_shock
from pyramses.modules.spectra.spectrum import compose
from pyramses.modules.spectra.state import State, StateNames


@dataclass(frozen=True)
class Features:
    names: StateNames
    has_spectra: bool
    has_shocks: bool


def _state_at(particle: Any, features: Features, position: Sequence[Any], medium: Medium) -> State:
    """Always by linear interpolation, which keeps density and pressure positive."""
    gas = particle.gas(position)
    tangled = [vsqrt(medium.field_squared_per_pressure * gas.pressure)] * features.has_spectra
    return State(gas.density, gas.pressure, gas.velocity, gas.field or tangled)


def _number_density_and_loss(state: State, medium: Medium) -> tuple[Any, Any]:
    loss_rate = medium.loss_per_field_squared * dot(state.field, state.field) + medium.photon_loss
    return medium.number_per_density * state.density, loss_rate


def begin(particle: Any, features: Features, medium: Medium) -> None:
    """For the new particles, which have no density yet. A negative mass stands for a volume of gas."""
    with only_if(particle["density"] == 0.0):
        state, mass = _state_at(particle, features, particle.position, medium), particle["mass"]
        features.names.write(particle, state)
        particle["mass"] = where(mass < 0.0, -mass * state.density, mass)
        if features.has_spectra:
            particle["gas_number_density"], particle["loss_rate"] = _number_density_and_loss(state, medium)
        if features.has_shocks:
            is_inside, _ = where_in_shock(particle, particle.position, state, medium)
            particle["shock_stage"] = where(is_inside, BORN_INSIDE, OUTSIDE)


def _advected(particle: Any, stages: int, order: int, dt: Any) -> list[Any]:
    start = particle.position

    def along(step: Any, *velocities: Sequence[Any]) -> list[Any]:
        return [place + step * sum(rest, first) for place, first, *rest in zip(start, *velocities, strict=False)]

    first = particle.gas(start, order, when=0.0).velocity
    second = particle.gas(along(dt, first), order, when=1.0).velocity
    if stages == 2:
        return along(0.5 * dt, first, second)
    third = particle.gas(along(0.25 * dt, first, second), order, when=0.5).velocity
    return along(dt * (1.0 / 6.0), first, second, [4.0 * part for part in third])


def step(particle: Any, features: Features, stages: int, order: int, dt: Any, medium: Medium) -> None:
    position = _advected(particle, stages, order, dt)
    state = _state_at(particle, features, position, medium)
    if features.has_spectra:
        number_density, loss_rate = _number_density_and_loss(state, medium)
        compose(particle, number_density, loss_rate, dt)
        particle["gas_number_density"], particle["loss_rate"] = number_density, loss_rate
    if features.has_shocks:
        follow(particle, features.names, position, state, medium)
    features.names.write(particle, state)
    particle.move_to(position)
