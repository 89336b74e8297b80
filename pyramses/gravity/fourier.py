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
def _copy_sheet(octs: np.ndarray, rows: np.ndarray, offsets: np.ndarray, sheet: np.ndarray, inward: bool) -> None:
    """`rows[y, x]` are the octs of a sheet, and `offsets[cell]` the cells' places from an oct's corner."""
    width = rows.shape[1]
    for y in range(rows.shape[0]):
        for x in range(width):
            row, corner = rows[y, x], 4 * width * y + 2 * x
            for cell in range(len(offsets)):
                if inward:
                    sheet[corner + offsets[cell]] = octs[row, cell]
                else:
                    octs[row, cell] = sheet[corner + offsets[cell]]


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

        self._sheets = _shares(depth // self._thickness, comm.size)
        coords = np.zeros((level.n_own, 3), np.int32)  # x, y and the sheet
        coords[:, [[0], [0, 2], [0, 1, 2]][ndim - 1]] = level.coords[: level.n_own]
        self._deliver = Delivery(comm, np.searchsorted(self._sheets, coords[:, 2], side="right") - 1)
        x, y, sheets = self._deliver(coords).T
        first, end = self._sheets[comm.rank : comm.rank + 2]
        self._rows = np.empty((end - first, side // 2 if ndim == 3 else 1, side // 2), np.int32)
        self._rows[sheets - first, y, x] = np.arange(len(x))
        self._offsets = np.array([sum((cell >> a & 1) * side**a for a in range(ndim)) for cell in range(1 << ndim)])

        eigenvalues = -4.0 * np.sin(np.pi * np.arange(side) / side) ** 2
        in_plane = np.add.outer(eigenvalues if ndim == 3 else 0.0, eigenvalues[: side // 2 + 1]).reshape(-1)
        self._across = np.pad(in_plane, (0, -len(in_plane) % _BUNDLE)).reshape(-1, _BUNDLE)
        self._along, self._bundles = eigenvalues[:depth], _shares(len(self._across), comm.size)
        self._planes = np.zeros((len(self._rows) * self._thickness, *self._across.shape), complex)

    def solve(self, density: np.ndarray, factor: float, potential: np.ndarray) -> None:
        """On the own octs: the potential whose second differences are `factor` × (density - its mean)."""
        comm = self._comm
        octs = self._deliver(density[:, 0])
        self._on_threads(len(self._rows), functools.partial(self._forward, octs))
        if comm.size == 1:
            self._solve_lines(self._planes, factor)
            self._on_threads(len(self._rows), functools.partial(self._backward, potential[:, 0]))
            return
        mine = np.diff(self._bundles)[comm.rank]
        lines = np.empty((len(self._along), mine, _BUNDLE), complex)
        by_sheets = list(enumerate(np.split(lines, self._sheets[1:-1] * self._thickness)))
        parts = np.split(self._planes, self._bundles[1:-1], axis=1)
        by_bundles = list(enumerate(map(np.ascontiguousarray, parts)))
        comm.transfer(by_bundles, by_sheets)
        self._solve_lines(lines, factor)
        comm.transfer(by_sheets, by_bundles)
        for part, (_, returned) in zip(parts, by_bundles, strict=True):
            part[...] = returned
        self._on_threads(len(self._rows), functools.partial(self._backward, octs))
        self._deliver.send_back(octs, potential[:, 0])

    def _on_threads(self, count: int, work: Callable[[_Plans, int], None]) -> None:
        runs = list(itertools.starmap(range, itertools.pairwise(_shares(count, len(self._plans)).tolist())))

        def run(thread: int) -> None:
            for index in runs[thread]:
                work(self._plans[thread], index)

        on_threads(run, len(runs))

    def _spectrum_of(self, plans: _Plans, sheet: int) -> np.ndarray:
        planes = self._planes[sheet * self._thickness : (sheet + 1) * self._thickness]
        return planes.reshape(self._thickness, -1)[:, : plans.spectrum.shape[1]]

    def _forward(self, octs: np.ndarray, plans: _Plans, sheet: int) -> None:
        _copy_sheet(octs, self._rows[sheet], self._offsets, plans.sheet.reshape(-1), True)
        plans.to_spectrum()
        self._spectrum_of(plans, sheet)[...] = plans.spectrum

    def _backward(self, octs: np.ndarray, plans: _Plans, sheet: int) -> None:
        plans.spectrum[...] = self._spectrum_of(plans, sheet)
        plans.to_sheet()
        _copy_sheet(octs, self._rows[sheet], self._offsets, plans.sheet.reshape(-1), False)

    def _solve_lines(self, lines: np.ndarray, factor: float) -> None:
        across = self._across[self._bundles[self._comm.rank] :]

        def solve(plans: _Plans, bundle: int) -> None:
            plans.lines[...] = lines[:, bundle].T
            plans.to_modes()
            _divide(plans.modes.view(np.float64), across[bundle], self._along, factor / self._cells)
            plans.to_lines()
            lines[:, bundle] = plans.lines.T

        self._on_threads(lines.shape[1], solve)
