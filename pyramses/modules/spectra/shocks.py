"""Follow a particle through a shock, and measure the shock from the gas that it met on either side."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyramses.formulas import dot, only_if, vlog, vmax, vmin, vsqrt, where
from pyramses.modules.spectra.physics import Medium
from pyramses.modules.spectra.state import State, StateNames

# The values of `shock_stage`. CROSSED lasts only until the particle has been accelerated, in the same step.
BORN_INSIDE, OUTSIDE, IN_FLANK, PAST_CORE, CROSSED = range(-1, 4)
UPSTREAM = "upstream_"

# Between the cells on either side of a particle's: the drop in velocity over the sound speed, and the pressures' ratio
_FLANK_SQUEEZE, _FLANK_RATIO, _CORE_SQUEEZE = 0.03, 1.05, 0.1
_LEAST_STOPPING = 0.1  # of the ram pressure of that drop
_FAIR_SHARE, _ENTROPY_NOISE = 0.2, 0.05
_FIELD_NOISE = 0.03  # a smaller relative change of the field says nothing about the normal


def where_in_shock(particle: Any, position: Sequence[Any], gas: State, medium: Medium) -> tuple[Any, Any]:
    """Whether a position is in the smeared profile of a shock, and whether it is in the steep part of one.

    A contact has no jump in pressure, and a rarefaction does not converge. Cold infall converges with too little
    pressure to stop it, and the atmosphere of a halo is not hotter where its pressure is higher.
    """
    squeeze, beside = 0.0, []
    for axis in range(len(position)):
        below, above = (particle.gas_beside(position, axis, side) for side in (-1, 1))
        squeeze += below.velocity[axis] - above.velocity[axis]
        beside += [below, above]
    least, most = (extreme(*(one.pressure for one in beside)) for extreme in (vmin, vmax))
    ram, stiffness, is_inside = squeeze * abs(squeeze) * gas.density, medium.gamma * gas.pressure, particle.scratch(1)
    with only_if((ram > _FLANK_SQUEEZE**2 * stiffness) & (most > _FLANK_RATIO * least)):
        ahead, behind = (
            vmax(*(where(one.pressure == end, one.density, 0.0) for one in beside)) for end in (least, most)
        )
        is_hotter = most * ahead > medium.least_warming * least * behind
        is_inside[0] = is_hotter & (most - least > _LEAST_STOPPING * squeeze * squeeze * vmin(ahead, behind))
    return is_inside[0] > 0.0, (ram > _CORE_SQUEEZE**2 * stiffness) & (most * most > medium.threshold * least * least)


def purer_state(particle: Any, names: StateNames, is_upstream: bool) -> State:
    """Beside a shock: the particle's own state, or its cell's if that is further from the other side's.

    Its own is interpolated, and may hold a share of a cell that the shock crosses at a corner.
    """
    own, gas = names.read(particle), particle.gas(particle.position, order=0, when=0.0 if is_upstream else 1.0)
    is_purer = gas.pressure < own.pressure if is_upstream else gas.pressure > own.pressure

    def chosen(of_cell: Sequence[Any], of_particle: Sequence[Any]) -> list[Any]:
        return [where(is_purer, a, b) for a, b in zip(of_cell, of_particle, strict=True)]

    density, pressure = chosen(gas[:2], own[:2])
    return State(density, pressure, chosen(gas.velocity, own.velocity), chosen(gas.field or own.field, own.field))


def follow(particle: Any, names: StateNames, position: Sequence[Any], gas: State, medium: Medium) -> None:
    """At the end of a step, while the particle still has the place and the state of its start."""
    (is_inside, is_in_core), stage = where_in_shock(particle, position, gas, medium), particle["shock_stage"]
    with only_if(is_inside & (stage != BORN_INSIDE)):
        with only_if(stage == OUTSIDE):
            names.write(particle, purer_state(particle, names, is_upstream=True), UPSTREAM)
        particle["shock_stage"] = where(is_in_core, PAST_CORE, vmax(stage, IN_FLANK))
    with only_if(~is_inside & (stage != OUTSIDE)):
        upstream = names.read(particle, UPSTREAM)
        has_jumped = (gas.pressure >= medium.threshold * upstream.pressure) & (gas.density > upstream.density)
        particle["shock_stage"] = where((stage == PAST_CORE) & has_jumped, CROSSED, OUTSIDE)


class Shock(NamedTuple):
    ratio: Any
    speed: Any  # through the gas ahead
    normal: list[Any]  # towards that gas


def measured(upstream: State, downstream: State, gamma: Any, ndim: int) -> Shock:
    """From the jump conditions, which hold in any frame.

    The ratio comes from the Hugoniot relation, since a shock leaves far larger errors in density than in pressure.
    """
    kick = [after - before for before, after in zip(upstream.velocity, downstream.velocity, strict=True)]
    along, work = kick, 0.5 * (upstream.pressure + downstream.pressure)
    if len(upstream.field) == 3:
        # The field changes only across the normal, and whatever the velocity gains across it is along that change.
        change = [after - before for before, after in zip(upstream.field, downstream.field, strict=True)]
        noise = _FIELD_NOISE**2 * dot(upstream.field, upstream.field) + 1e-12 * downstream.pressure
        across = dot(kick, change) / vmax(dot(change, change), noise)
        along = [part - across * turn for part, turn in zip(kick, change, strict=True)]
        work += 0.25 * dot(change, change)
    ratio = (downstream.pressure + (gamma - 1.0) * work) / (upstream.pressure + (gamma - 1.0) * work)
    size = vsqrt(dot(along[:ndim], along[:ndim]))
    return Shock(ratio, size * ratio / (ratio - 1.0), [where(size > 0.0, part / size, 0.0) for part in along[:ndim]])


def is_borne_out(shock: Shock, upstream: State, downstream: State, gamma: Any, is_adiabatic: Any) -> Any:
    """Whether the gas was compressed, pushed and heated by a fair share of what that shock would do.

    This tells it from a current sheet that the mesh heats, from gas that settles, and from a smooth compression.
    """
    compression, rise = downstream.density / upstream.density, downstream.pressure / upstream.pressure
    push = upstream.density * shock.speed * shock.speed * (1.0 - 1.0 / shock.ratio)
    entropy, expected = (vlog(rise) - gamma * vlog(ratio) for ratio in (compression, shock.ratio))
    is_heated = (entropy > _FAIR_SHARE * expected - _ENTROPY_NOISE) | (is_adiabatic == 0.0)
    is_pushed = push > _FAIR_SHARE * (downstream.pressure - upstream.pressure)
    return (compression - 1.0 > _FAIR_SHARE * (shock.ratio - 1.0)) & is_pushed & is_heated
