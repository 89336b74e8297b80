"""Where new particles go. A negative mass stands for a volume, until the particle has seen the gas's density."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyramses.formulas import uniform
from pyramses.modules.spectra.parameters import BOX_EXPONENT, MOST_REGIONS, Parameters

WAYS = ("lp_per_cell", "lp_mass", "lp_count")
_AT_ONCE = 1 << 16
_MOST_FROM_A_LEVEL = 2**31
_ROOTS = (1.618033988749895, 1.324717957244746, 1.2207440846057596)  # of x^(ndim + 1) = x + 1


class Seeds(NamedTuple):
    positions: np.ndarray  # [axis, particle]
    masses: np.ndarray


def evenly(numbers: np.ndarray, ndim: int) -> np.ndarray:
    """`[axis, point]` of a sequence that fills the unit cube evenly, however short (Roberts 2018), from its centre."""
    return (0.5 + _ROOTS[ndim - 1] ** -np.arange(1.0, ndim + 1)[:, None] * numbers) % 1.0


def _in_a_cell(count: int, ndim: int) -> np.ndarray:
    """A Latin hypercube: along each axis, the points are at the centres of `count` equal slices."""
    return (np.argsort(np.argsort(evenly(np.arange(count), ndim))) + 0.5) / count


def _halton(numbers: np.ndarray, ndim: int) -> np.ndarray:
    """The same from a corner. Long runs of it show no stripes in projection, as those of `evenly` do."""
    points = np.zeros((ndim, len(numbers)))
    for along, base in zip(points, (2, 3, 5), strict=False):
        rest, weight = numbers, 1.0
        while rest.any():
            (rest, digit), weight = np.divmod(rest, base), weight / base
            along += digit * weight
    return points


@dataclass(frozen=True, eq=False)
class Region:
    number: int  # from 1
    centre: np.ndarray  # [axis, 1]
    lengths: np.ndarray
    exponent: float
    per_cell: int
    mass: float
    count: int
    interval: float
    boxlen: float

    def holds(self, positions: np.ndarray, margin: float = 0.0) -> np.ndarray:
        reach = np.maximum(abs(positions - self.centre) - margin, 0.0) * (2.0 / self.lengths)
        if self.exponent >= BOX_EXPONENT:
            return reach.max(axis=0) < 1.0
        return (np.minimum(reach, 1.0) ** self.exponent).sum(axis=0) < 1.0

    def _inside_box(self, positions: np.ndarray) -> np.ndarray:
        return np.minimum(positions, np.nextafter(self.boxlen, 0.0))

    def from_cells(self, run: Any, cells: Any, counters: Sequence[int]) -> Seeds:
        """This rank's on one level. `counters` pick the random numbers."""
        centres, dx = np.array([along[cells.is_leaf] for along in cells.position]), cells.dx
        near = self.holds(centres, margin=0.5 * dx)
        centres, keys = centres[:, near], cells.key[cells.is_leaf][near]
        masses = cells["density"][cells.is_leaf][near] * dx**cells.ndim
        name, mean = (
            ("lp_mass", masses / self.mass) if self.mass else ("lp_per_cell", np.full(len(keys), self.per_cell))
        )
        if not mean.sum() < _MOST_FROM_A_LEVEL:
            raise run.error(name, f"{name}({self.number}) asks for {mean.sum():.2g} particles on one rank")
        counts = (mean + uniform(*counters, cells.level, keys)).astype(np.int64) if self.mass else mean
        cell = np.repeat(np.arange(len(keys)), counts)
        within = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
        if self.mass:
            offsets = np.array(
                [uniform(*counters, cells.level, keys[cell], within, axis) for axis in range(cells.ndim)]
            )
        else:
            offsets = _in_a_cell(self.per_cell, cells.ndim)[:, within]
        positions = self._inside_box(centres[:, cell] + (offsets - 0.5) * dx)
        kept = self.holds(positions)
        return Seeds(
            positions[:, kept], np.full(kept.sum(), self.mass) if self.mass else masses[cell[kept]] / self.per_cell
        )

    def _tried(self, start: int) -> tuple[np.ndarray, float]:
        """The next points of a sequence that lie in the region, and the volume of it within the box that they imply."""
        lower, upper = np.clip([self.centre - 0.5 * self.lengths, self.centre + 0.5 * self.lengths], 0.0, self.boxlen)
        unit = _halton(start + np.arange(_AT_ONCE), len(lower)) + (self.centre - lower) / (upper - lower)
        points = lower + (upper - lower) * (unit % 1.0)
        kept = self.holds(points)
        return self._inside_box(points[:, kept]), np.prod(upper - lower) * kept.mean()

    @cached_property
    def _first_tried(self) -> tuple[np.ndarray, float]:
        return self._tried(0)

    def counted(self) -> Iterator[Seeds]:
        """Pieces of the same `count` particles on every rank, which share the region's volume."""
        (positions, volume), left = self._first_tried, self.count
        for start in itertools.count(_AT_ONCE, _AT_ONCE):
            yield Seeds(positions[:, :left], np.full(min(left, positions.shape[1]), -volume / self.count))
            if (left := left - positions.shape[1]) <= 0:
                return
            positions = self._tried(start)[0]


def regions_of(run: Any, given: Parameters) -> list[Region]:
    """Those that have a way to be seeded."""
    regions, axes, boxlen = [], "xyz"[: run["ndim"]], run["boxlen"]
    for index in range(MOST_REGIONS):
        ways = [name for name in WAYS if getattr(given, name)[index]]
        if len(ways) > 1:
            problem = f"region {index + 1} has both {ways[0]} and {ways[1]}"
            raise run.error(ways[1], problem, f"Remove one, or give it a region of its own, as {ways[1]}({index + 2}).")
        centre = [getattr(given, f"lp_{axis}_center")[index] for axis in axes]
        lengths = [getattr(given, f"lp_length_{axis}")[index] for axis in axes]
        for axis, along in zip(axes, centre, strict=True):
            if ways and boxlen < along < math.inf:
                problem = f"lp_{axis}_center({index + 1})={along:g} is outside the box, from 0 to {boxlen:g}"
                raise run.error(f"lp_{axis}_center", problem)
        if ways:
            middle = np.where(np.isinf(centre), 0.5 * boxlen, centre)[:, None]
            numbers = [getattr(given, name)[index] for name in ("lp_exp_region", *WAYS, "lp_interval")]
            exponent, per_cell, mass, count, interval = numbers
            sides = np.maximum(lengths, 1e-14 * boxlen)[:, None]  # so that it holds its own centre
            regions.append(Region(index + 1, middle, sides, exponent, per_cell, mass, count, interval, boxlen))
        elif min(*centre, *lengths) < math.inf or given.lp_interval[index]:
            run.notice("lp_per_cell", f"region {index + 1} has none of {', '.join(WAYS)}, so it gets no particles")
    return regions


def listed(run: Any) -> Iterator[Seeds]:
    """Pieces of `lp_file`. A particle with no mass stands for the gas in a cell of the base level."""
    ndim, boxlen, count = run["ndim"], run["boxlen"], 0

    def checked(numbers: list[float]) -> list[float]:
        if len(numbers) not in (ndim, ndim + 1):
            raise ValueError(
                f"the line has {len(numbers)} numbers; it takes {' '.join('xyz'[:ndim])}, and perhaps a mass"
            )
        for axis, along in zip("xyz"[:ndim], numbers, strict=False):
            if not 0.0 <= along <= boxlen:
                raise ValueError(f"the particle is outside the box, from 0 to {boxlen:g}: {axis}={along:g}")
        if min(numbers) < 0:
            raise ValueError(f"the mass {numbers[-1]:g} is negative")
        return [*numbers, -((boxlen * 0.5 ** run["levelmin"]) ** ndim)][: ndim + 1]

    for piece in run.table("lp_file", checked):
        count += len(piece)
        yield Seeds(np.minimum(piece.T[:ndim], np.nextafter(boxlen, 0.0)), piece[:, ndim])
    if not count:
        raise run.error("lp_file", f"{run['lp_file']} lists no particle")


def check_file(run: Any) -> None:
    for _ in listed(run):
        pass
