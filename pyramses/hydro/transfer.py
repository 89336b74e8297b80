"""How the gas crosses levels and walls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyramses.compute.values import Value, dot, vmax, vmin, where
from pyramses.compute.views import Place
from pyramses.config.settings import Settings
from pyramses.hydro.gas import Gas, Layout, kinetic_energy, to_conserved
from pyramses.hydro.parameters import GasBoundaries
from pyramses.mesh.boundaries import IMPOSED, OUTFLOW, REFLECTING, Boundaries
from pyramses.mesh.transfer import CENTRAL, MONOTONISED, Rule, State, child_offsets, in_children, mean

CENTRAL_VELOCITY = 4  # the `interpol_type` that limits all but the velocity


class GasNumbers(NamedTuple):
    gas: Gas
    imposed: Any  # float64[face, var]


@dataclass(frozen=True)
class GasRule(Rule):
    interpol_var: int
    no_inflow: bool

    def _to_interpolated(self, state: State, ndim: int, gas: Gas) -> State:
        state = list(state)
        if self.interpol_var > 0:
            state[ndim + 1] -= kinetic_energy(state, ndim, gas)
        if self.interpol_var == 2:
            state[1 : ndim + 1] = [momentum / vmax(state[0], gas.smallr) for momentum in state[1 : ndim + 1]]
        return state

    def prolong(self, at: Place, centre: State, sides: Sequence[State], numbers: GasNumbers) -> State:
        centre, *sides = (self._to_interpolated(state, at.ndim, numbers.gas) for state in (centre, *sides))
        velocities, offsets = range(1, at.ndim + 1), []
        for var, value in enumerate(centre):
            limiter = self.interpol_type
            if limiter == CENTRAL_VELOCITY:
                limiter = CENTRAL if var in velocities else MONOTONISED
            offsets.append(child_offsets(limiter, value, [side[var] for side in sides]))
        children = [in_children(at, value, offset) for value, offset in zip(centre, offsets, strict=True)]
        if self.interpol_var == 2:
            # The product of two linear profiles has a mean of its own, which would create momentum.
            for var in velocities:
                children[var] = children[0] * children[var] - dot(offsets[0], offsets[var])
        if self.interpol_var > 0:
            children[at.ndim + 1] += kinetic_energy(children, at.ndim, numbers.gas)
        return children

    def restrict(self, at: Place, children: Sequence[State], numbers: GasNumbers) -> State:
        gas, energy = numbers.gas, at.ndim + 1
        state = super().restrict(at, children, numbers)
        state[0] = mean([vmax(gas.smallr, child[0]) for child in children])
        if self.interpol_var > 0:
            heat = mean([child[energy] - kinetic_energy(child, at.ndim, gas) for child in children])
            state[energy] = heat + kinetic_energy(state, at.ndim, gas)
        return state

    def behind_wall(self, at: Place, inside: State, face: Value, kind: Value, numbers: GasNumbers) -> State:
        state = list(inside)
        for axis in range(at.ndim):
            momentum = inside[1 + axis]
            normal = where(kind == REFLECTING, -momentum, momentum)
            if self.no_inflow:
                leaving = where(face & 1 != 0, vmax(momentum, 0.0), vmin(momentum, 0.0))
                normal = where(kind == OUTFLOW, leaving, normal)
            state[1 + axis] = where(face >> 1 == axis, normal, momentum)
        if self.no_inflow:
            state[at.ndim + 1] -= kinetic_energy(inside, at.ndim, numbers.gas) - kinetic_energy(
                state, at.ndim, numbers.gas
            )
        return [where(kind == IMPOSED, numbers.imposed[face, var], value) for var, value in enumerate(state)]


def imposed_states(settings: Settings, boundaries: Boundaries, layout: Layout, gas: Gas) -> np.ndarray:
    """The conserved state behind each imposed face."""
    given, states = settings.read(GasBoundaries), np.zeros((2 * layout.ndim, layout.nvar))
    imposed = {face: wall.region for face, wall in boundaries.walls.items() if wall.kind == IMPOSED}
    for face, region in imposed.items():
        if region not in settings.given("d_bound"):
            advice = "Give d_bound, u_bound and p_bound for it, in its place in each list."
            raise settings.error("bound_type", f"boundary {region + 1} is imposed, but has no d_bound", advice)
        velocity = [along[region] for along in (given.u_bound, given.v_bound, given.w_bound)[: layout.ndim]]
        scalars = [scalar[region] for scalar in given.var_bound[: layout.nscalar]]
        density = max(given.d_bound[region], gas.smallr)
        states[face] = np.array(to_conserved([density, *velocity, given.p_bound[region], *scalars], layout.ndim, gas))
    if not imposed:
        names = ("d_bound", "u_bound", "v_bound", "w_bound", "p_bound", "var_bound")
        if unused := [name for name in names if settings.given(name)]:
            settings.notice(unused[0], f"no boundary is imposed, so there is no effect of {', '.join(unused)}")
    return states
