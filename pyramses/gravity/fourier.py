"""The direct solve on a level that fills a periodic box: the 7-point Laplacian, inverted by FFT.

Octs travel to the ranks that hold their sheet, a layer one oct thick, and each sheet is transformed
within its planes. The spectrum is then cut into bundles of lines across the sheets, and each bundle
transformed, divided and transformed back. Every sheet and every bundle uses the same estimated plan
wherever it lies, so the bits do not depend on the ranks.
"""

import functools
import importlib
import itertools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pyramses.compute.cache import compiled
from pyramses.compute.threads import on_threads, thread_count
from pyramses.mesh.level import Level
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.exchange import Delivery

_BUNDLE = 32  # lines


@functools.cache
def _pyfftw() -> Any:
    """Its optional SciPy interface takes longer to import than all the rest, so it is hidden meanwhile."""
    if "pyfftw" in sys.modules or "scipy.fftpack" in sys.modules:
        return importlib.import_module("pyfftw")
    sys.modules["scipy.fftpack"] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("pyfftw")
    finally:  # whoever imports pyfftw next gets all of it
        for name in ("scipy.fftpack", "pyfftw", "pyfftw.interfaces"):
            sys.modules.pop(name, None)


class _Plans:
    """One thread's buffers, and the transforms between them."""

    def __init__(self, sheet: tuple[int, ...], depth: int) -> None:
        pyfftw = _pyfftw()
        self.sheet = pyfftw.empty_aligned(sheet)
        spectrum = pyfftw.empty_aligned((*sheet[:-1], sheet[-1] // 2 + 1), complex)
        self.spectrum = spectrum.reshape(sheet[0], -1)
        self.lines, self.modes = (pyfftw.empty_aligned((_BUNDLE, depth), complex) for _ in range(2))

        def both_ways(before: np.ndarray, after: np.ndarray, axes: range) -> list[Callable[[], None]]:
            flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
            ways = ((before, after, "FFTW_FORWARD"), (after, before, "FFTW_BACKWARD"))
            return [pyfftw.FFTW(source, target, axes, way, flags).execute for source, target, way in ways]

        self.to_spectrum, self.to_sheet = both_ways(self.sheet, spectrum, range(1, len(sheet)))
        self.to_modes, self.to_lines = both_ways(self.lines, self.modes, range(1, 2))


@compiled
def _copy_sheet(
    own: np.ndarray, guests: np.ndarray, rows: np.ndarray, offsets: np.ndarray, sheet: np.ndarray, inward: bool
) -> None:
    """`rows[y, x]` are the octs of a sheet: own slots, and after them guests. `offsets[cell]` count from a corner."""
    width = rows.shape[1]
    for y in range(rows.shape[0]):
        for x in range(width):
            row, corner = rows[y, x], 4 * width * y + 2 * x
            cells = own[row] if row < len(own) else guests[row - len(own)]
            for cell in range(len(offsets)):
                if inward:
                    sheet[corner + offsets[cell]] = cells[cell]
                else:
                    cells[cell] = sheet[corner + offsets[cell]]


@compiled
def _divide(modes: np.ndarray, across: np.ndarray, along: np.ndarray, factor: float) -> None:
    """By the Laplacian's eigenvalues; the mean becomes zero. `modes` holds pairs of floats."""
    for line in range(len(across)):
        for index in range(2 * len(along)):
            eigenvalue = across[line] + along[index >> 1]
            modes[line, index] *= factor / eigenvalue if eigenvalue else 0.0


def _shares(count: int, ranks: int) -> np.ndarray:
    return count * np.arange(ranks + 1) // ranks


class FourierSolver:
    """Holds while the level keeps its slots. Making one, and solving, is collective."""

    def __init__(self, comm: Communicator, level: Level) -> None:
        ndim, side = level.ndim, 1 << level.number
        self._comm, self._cells = comm, side**ndim
        sheet = (2, *(side,) * (ndim - 1)) if ndim > 1 else (1, side)
        self._thickness, depth = sheet[0], side if ndim > 1 else 1
        self._plans = [_Plans(sheet, depth) for _ in range(thread_count())]

        sheets = _shares(depth // self._thickness, comm.size)
        self._plan_sheets(level, sheets)
        self._offsets = np.array([sum((cell >> a & 1) * side**a for a in range(ndim)) for cell in range(1 << ndim)])

        eigenvalues = -4.0 * np.sin(np.pi * np.arange(side) / side) ** 2
        in_plane = np.add.outer(eigenvalues if ndim == 3 else 0.0, eigenvalues[: side // 2 + 1]).reshape(-1)
        self._along = eigenvalues[:depth]
        self._plan_bundles(
            np.pad(in_plane, (0, -len(in_plane) % _BUNDLE)).reshape(-1, _BUNDLE), sheets * self._thickness
        )

    def _plan_sheets(self, level: Level, sheets: np.ndarray) -> None:
        """Only the octs that lie in another rank's sheets travel."""
        comm, across = self._comm, 1 << level.number - 1
        coords = np.zeros((level.n_own, 3), np.int32)  # x, y and the sheet
        coords[:, [[0], [0, 2], [0, 1, 2]][level.ndim - 1]] = level.coords[: level.n_own]
        holders = np.searchsorted(sheets, coords[:, 2], side="right") - 1
        self._leaving, staying = np.flatnonzero(holders != comm.rank), np.flatnonzero(holders == comm.rank)
        self._deliver = Delivery(comm, holders[self._leaving])
        guests, (first, end) = self._deliver(coords[self._leaving]), sheets[comm.rank : comm.rank + 2]
        self._rows = np.empty((end - first, across if level.ndim == 3 else 1, across), np.int32)
        for (x, y, sheet), rows in ((coords[staying].T, staying), (guests.T, level.n_own + np.arange(len(guests)))):
            self._rows[sheet - first, y, x] = rows

    def _plan_bundles(self, across: np.ndarray, planes: np.ndarray) -> None:
        """A sheet's spectrum goes straight into one part for each rank, of which this rank's is in its `lines`."""
        comm, bundles = self._comm, _shares(len(across), self._comm.size)
        self._across = across[bundles[comm.rank] : bundles[comm.rank + 1]]
        self._lines = np.zeros((len(self._along), *self._across.shape), complex)
        from_each = np.split(self._lines, planes[1:-1])
        own = from_each[comm.rank]
        for_each = [
            own if rank == comm.rank else np.zeros((len(own), count, _BUNDLE), complex)
            for rank, count in enumerate(np.diff(bundles))
        ]
        self._outward, self._inward = (
            [(rank, part) for rank, part in enumerate(parts) if part.size and rank != comm.rank]
            for parts in (for_each, from_each)
        )
        self._parts = [
            (slice(first * _BUNDLE, end * _BUNDLE), part.reshape(len(self._rows), self._thickness, -1))
            for (first, end), part in zip(itertools.pairwise(bundles.tolist()), for_each, strict=True)
            if part.size
        ]

    def solve(self, density: np.ndarray, factor: float, potential: np.ndarray) -> None:
        """On the own octs: the potential whose second differences are `factor` × (density - its mean)."""
        density, potential = density[:, 0], potential[:, 0]
        away = density.take(self._leaving, axis=0)
        guests = self._deliver(away)
        self._on_threads(len(self._rows), functools.partial(self._forward, density, guests))
        self._comm.transfer(self._outward, self._inward)
        self._on_threads(len(self._across), functools.partial(self._solve_bundle, factor / self._cells))
        self._comm.transfer(self._inward, self._outward)
        self._on_threads(len(self._rows), functools.partial(self._backward, potential, guests))
        self._deliver.send_back(guests, away)
        potential[self._leaving] = away

    def _on_threads(self, count: int, work: Callable[[_Plans, int], None]) -> None:
        runs = list(itertools.starmap(range, itertools.pairwise(_shares(count, len(self._plans)).tolist())))

        def run(thread: int) -> None:
            for index in runs[thread]:
                work(self._plans[thread], index)

        on_threads(run, len(runs))

    def _forward(self, own: np.ndarray, guests: np.ndarray, plans: _Plans, sheet: int) -> None:
        _copy_sheet(own, guests, self._rows[sheet], self._offsets, plans.sheet.reshape(-1), True)
        plans.to_spectrum()
        for columns, part in self._parts:
            modes = plans.spectrum[:, columns]
            part[sheet, :, : modes.shape[1]] = modes  # the last bundle is padded

    def _backward(self, own: np.ndarray, guests: np.ndarray, plans: _Plans, sheet: int) -> None:
        for columns, part in self._parts:
            modes = plans.spectrum[:, columns]
            modes[...] = part[sheet, :, : modes.shape[1]]
        plans.to_sheet()
        _copy_sheet(own, guests, self._rows[sheet], self._offsets, plans.sheet.reshape(-1), False)

    def _solve_bundle(self, factor: float, plans: _Plans, bundle: int) -> None:
        plans.lines[...] = self._lines[:, bundle].T
        plans.to_modes()
        _divide(plans.modes.view(np.float64), self._across[bundle], self._along, factor)
        plans.to_lines()
        self._lines[:, bundle] = plans.lines.T
