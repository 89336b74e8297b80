"""Diffusive shock acceleration of a particle that has just crossed a shock. docs/spectra.md gives the formulas."""

import math
from typing import Any

from pyramses.formulas import dot, only_if, truncated, vexp, vlog, vmax, vmin, vsqrt, where
from pyramses.modules.spectra.physics import Acceleration
from pyramses.modules.spectra.shocks import CROSSED, OUTSIDE, UPSTREAM, Shock, is_borne_out, measured, purer_state
from pyramses.modules.spectra.spectrum import mapped
from pyramses.modules.spectra.state import State, StateNames

_STEEPEST = 20.0
_LEAST_RANGE = 10.0  # of the energies in a new spectrum


def energy_index(ratio: Any, beta: Any) -> Any:
    """Keshet & Waxman (2005), less 2. For a slow shock it is (r + 2) / (r - 1)."""
    behind = beta / ratio
    return (3.0 * ratio - (2.0 * ratio - 1.0) * behind * behind) / (ratio - 1.0) - 2.0


def _top_energy(particle: Any, shock: Shock, upstream: State, downstream: State, run: Acceleration) -> Any:
    """Where losses take as much as the shock gives (Drury 1983), unless the orbit is wider than a cell first."""
    path, is_tangled, times = run.mean_free_path, len(downstream.field) == 1, []
    speeds = shock.speed, shock.speed / shock.ratio
    # A tangled field is taken to be made by the shock, on both its sides.
    for field, speed in zip(
        (downstream.field if is_tangled else upstream.field, downstream.field), speeds, strict=True
    ):
        squared = dot(field, field)
        normal = 0.0 if is_tangled else dot(field[: len(shock.normal)], shock.normal)
        parallel = 1.0 / 3.0 if is_tangled else normal * normal / squared
        times.append((parallel + (1.0 - parallel) / (1.0 + path * path)) / (vsqrt(squared) * speed))
    time_per_energy = path * run.light_speed * run.gyroradius * (times[0] + times[1]) / (speeds[0] - speeds[1])
    by_orbit = 0.5 * particle.dx * vsqrt(dot(downstream.field, downstream.field)) / run.gyroradius
    return vmin(by_orbit, 1.0 / vsqrt(time_per_energy * particle["loss_rate"]))


class _Sources:
    """The electrons that enter the shock. Each bin's are at its geometric centre, `logs` above the lowest edge."""

    def __init__(self, particle: Any) -> None:
        self._particle, self.number = particle, particle["number"]
        gain, loss, unmapped = particle["energy_gain"], particle["energy_loss"], particle["lowest_energy"]
        self.lowest, self.logs = mapped(unmapped, gain, loss), particle.scratch(len(self.number))
        step = (particle["highest_energy"] / unmapped) ** (1.0 / len(self.number))
        edge, sums = particle.scratch(2), particle.scratch(2)
        edge[0], edge[1] = unmapped, self.lowest
        with self.number.each() as bin_:
            edge[0] *= step
            centre = vsqrt(edge[1] * (upper := mapped(edge[0], gain, loss)))
            edge[1], self.logs[bin_] = upper, vmax(vlog(centre / self.lowest), 0.0)
            sums[0] += self.number[bin_]
            sums[1] += self.number[bin_] * centre
        self.total, self.energy = sums[0], sums[1]

    def convolved(self, index: Any, span: Any) -> Any:
        """The numbers in new bins that cover `span` e-folds from the lowest edge, in one pass over each set of bins.

        Each source becomes a power law from its energy upwards, so the same share of all that enter a bin leave it.
        """
        count = len(self.number)
        width, staying, leaving = span / count, self._particle.scratch(count), self._particle.scratch(count)
        with self.number.each() as source, only_if(self.logs[source] < span):
            bin_ = truncated(self.logs[source] / width)
            share = vexp((1.0 - index) * vmax((bin_ + 1) * width - self.logs[source], 0.0))
            staying[bin_] += self.number[source] * (1.0 - share)
            leaving[bin_] += self.number[source] * share
        entering, passing = self._particle.scratch(1), vexp((1.0 - index) * width)
        with staying.each() as bin_:
            staying[bin_] += entering[0] * (1.0 - passing)
            entering[0] = entering[0] * passing + leaving[bin_]
        return staying


def _running_means(particle: Any, number: Any, span: Any) -> tuple[Any, Any]:
    """The total number, and for each bin, the mean energy up to its upper edge over that edge."""
    means, sums, width = particle.scratch(len(number)), particle.scratch(2), span / len(number)
    down_a_bin, down_half = vexp(-width), vexp(-0.5 * width)
    with number.each() as bin_:
        sums[0] += number[bin_]
        sums[1] = sums[1] * down_a_bin + number[bin_] * down_half
        means[bin_] = where(sums[0] > 0.0, sums[1] / sums[0], 1.0)
    return sums[0], means


def _span_for_mean(particle: Any, sources: _Sources, index: Any, top: Any, mean: Any) -> Any:
    """How many e-folds below `top` the spectrum must start for it to have this mean energy; infinite if below 1.

    Its shape does not depend on where it starts, so one convolution on the widest range serves for all.
    """
    widest, wanted = vlog(top), mean / top
    means = _running_means(particle, sources.convolved(index, widest), widest)[1]
    span, below = particle.scratch(1), particle.scratch(1)
    span[0], below[0] = math.inf, 1.0
    with means.each() as bin_:
        with only_if((means[bin_] < wanted) & (span[0] == math.inf)):
            span[0] = (bin_ + vlog(below[0] / wanted) / vlog(below[0] / means[bin_])) * widest / len(means)
        below[0] = means[bin_]
    return span[0]


def _replace(particle: Any, number: Any, factor: Any, top: Any, span: Any) -> None:
    with number.each() as bin_:
        particle["number"][bin_] = factor * number[bin_]
    particle["lowest_energy"], particle["highest_energy"] = top * vexp(-span), top
    particle["energy_gain"], particle["energy_loss"] = 1.0, 0.0


def _within_budget(particle: Any, sources: _Sources, index: Any, top: Any, total: Any, energy: Any) -> None:
    """Meet both the number and the energy by shifting the spectrum. If it cannot go so far, exceed neither."""
    ideal = _span_for_mean(particle, sources, index, top, energy / total)
    span = vmin(vmax(ideal, math.log(_LEAST_RANGE)), vlog(top))
    number = sources.convolved(index, span)
    found, means = _running_means(particle, number, span)
    top = where(span == ideal, energy / (total * means[-1]), top)  # which only mends the error of interpolating
    with only_if(found > 0.0):
        _replace(particle, number, vmin(total, energy / (top * means[-1])) / found, top, span)


def _without_budget(particle: Any, sources: _Sources, index: Any, top: Any, total: Any, lowest: Any) -> None:
    span = vlog(top / lowest)
    number = sources.convolved(index, span)
    found = _running_means(particle, number, span)[0]
    with only_if(found > 0.0):
        _replace(particle, number, total / found, top, span)


def _cross(
    particle: Any, shock: Shock, upstream: State, downstream: State, has_budget: bool, run: Acceleration
) -> None:
    particle["compression_ratio"], particle["shock_speed"] = shock.ratio, shock.speed
    particle["shocks_crossed"] += 1
    for axis, part in zip("xyz", shock.normal, strict=False):
        particle[f"shock_normal_{axis}"] = part

    index = vmin(energy_index(shock.ratio, vmin(shock.speed / run.light_speed, 1.0)), _STEEPEST)
    top, sources = _top_energy(particle, shock, upstream, downstream, run), _Sources(particle)
    with only_if(top > _LEAST_RANGE * vmax(sources.lowest, 1.0)):
        total = sources.total + run.added_number
        if has_budget:
            added = run.added_energy_per_temperature * downstream.pressure / downstream.density
            _within_budget(particle, sources, index, top, total, sources.energy + added)
        else:  # the convolution includes the compression that the particle has just been through
            lowest = sources.lowest * (upstream.density / particle["density"]) ** (1.0 / 3.0)
            _without_budget(particle, sources, index, top, total, lowest)


def accelerate(particle: Any, names: StateNames, has_budget: bool, run: Acceleration) -> None:
    with only_if(particle["shock_stage"] == CROSSED):
        upstream, downstream = names.read(particle, UPSTREAM), purer_state(particle, names, is_upstream=False)
        shock, particle["shock_stage"] = measured(upstream, downstream, run.gamma, len(particle.position)), OUTSIDE
        with only_if(is_borne_out(shock, upstream, downstream, run.gamma, run.is_adiabatic)):
            _cross(particle, shock, upstream, downstream, has_budget, run)
