"""Passes that finish a level's step: the finer level's fluxes, then the optional repairs."""

from pyramses.compute.values import Real, Value, total, vabs, vmax, where
from pyramses.compute.views import Field, Place, Table
from pyramses.hydro.gas import Gas, Layout
from pyramses.hydro.muscl import Scheme
from pyramses.mesh.transfer import father_of


def reflux_pass(
    at: Place,
    scheme: Scheme,
    slots: Table,
    fathers: Table,
    near: Table,
    n_real: Value,
    register: Table,
    new: Field,
    extra: Field,
) -> None:
    """A coarse cell, seen as a fringe oct of the finer level, collects what crossed its faces."""
    slot = slots[at.item]
    parent, cell = father_of(at, fathers[slot])
    sides = []
    for face in range(2 * at.ndim):
        fine = near[slot, face]
        is_real = (fine >= 0) & (fine < n_real)
        sides.append((is_real, where(is_real, fine, 0) * (2 * at.ndim) + (face ^ 1)))
    for var in range(scheme.nflux):
        crossed = [where(is_real, register[row, var], 0.0) for is_real, row in sides]
        gain = total([lower - upper for lower, upper in zip(crossed[::2], crossed[1::2], strict=True)])
        target, row = (new, scheme.flowing[var]) if var < len(scheme.flowing) else (extra, var - len(scheme.flowing))
        target[parent, row, cell] = target[parent, row, cell] + gain


def scalar_floor_pass(at: Place, layout: Layout, old: Field, new: Field, gas: Gas) -> None:
    """Keep the mass fractions of cells that rise from the density floor or sink below it."""
    before, after = old[at.item, 0], new[at.item, 0]
    at_floor = (before < gas.smallr) & (after > before) | (after < gas.smallr) & (before > after)
    ratio = vmax(after, gas.smallr) / vmax(before, gas.smallr)
    for var in layout.scalars:
        new[at.item, var] = where(at_floor, old[at.item, var] * ratio, new[at.item, var])


def pressure_fix_pass(
    at: Place,
    layout: Layout,
    old: Field,
    new: Field,
    extra: Field,
    near: Table,
    fringe: tuple[Value, Value],
    gas: Gas,
    beta_fix: Value,
    dt_dx: Value,
    least_jump: Value,
) -> None:
    """Replace thermal energy by its own advected value where the total energy cannot resolve it.

    The fringe of `old` must be injected. `extra` holds -dt div v and the net inflow of thermal energy.
    In an expanding box, the velocity's jump across a cell counts as at least that of the Hubble flow.
    """
    slot, energy, stretches = at.item, layout.energy, []
    for axis in range(at.ndim):
        velocities: list[Real] = []
        distances: list[Real] = []
        for side in (0, 1):
            beside = near[slot, 2 * axis + side]
            pair = (slot, beside) if side else (beside, slot)
            velocities.append(old.between(*pair, 1 + axis, axis) / vmax(old.between(*pair, 0, axis), gas.smallr))
            is_coarse = (beside >= fringe[0]) & (beside < fringe[1]) & (at.is_upper(axis) == side)
            distances.append(where(is_coarse, 1.5, 1.0))
        stretches.append((velocities[1] - velocities[0]) / total(distances))
    heat_before = old[slot, energy] - layout.cold_energy(old.read(slot, layout.ngas), gas)
    advected = heat_before + extra[slot, 1] - (gas.gamma - 1.0) * heat_before * total(stretches) * dt_dx

    state = new.read(slot, layout.ngas)
    cold, jump = layout.cold_energy(state, gas), vmax(least_jump, vabs(extra[slot, 0] / dt_dx))
    truncation = beta_fix * vmax(state[0], gas.smallr) * jump * jump
    new[slot, energy] = where(state[energy] - cold < truncation, advected + cold, state[energy])
