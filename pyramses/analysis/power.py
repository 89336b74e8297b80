"""The power spectrum of all matter in a periodic 3-D box, by cloud in cell."""

import itertools
from collections.abc import Iterator

import numpy as np

from pyramses.analysis.quantities import leaves
from pyramses.analysis.radial import particle_pieces
from pyramses.config.errors import InputError
from pyramses.io.source import Source

_FINEST_GRID = 8  # as a level
_BINS = 32
_CORNERS = list(itertools.product((0, 1), repeat=3))


def _add_clouds(grid: np.ndarray, positions: np.ndarray, masses: np.ndarray) -> None:
    """Positions `[axis, point]` are in grid cells."""
    lower, side = np.floor(positions - 0.5), len(grid)
    upper_share, lower = positions - 0.5 - lower, lower.astype(np.int64)
    for corner in _CORNERS:
        x, y, z = ((along + step) % side for along, step in zip(lower, corner, strict=True))
        shares = [share if step else 1.0 - share for share, step in zip(upper_share, corner, strict=True)]
        np.add.at(grid.reshape(-1), (x * side + y) * side + z, masses * np.prod(shares, axis=0))


def _points(source: Source, spacing: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Particles and gas. Cells coarser than the grid count as their eight children, which leaves it no gaps."""
    yield from particle_pieces(source, source.matter)
    for dx, cells in leaves(source, ["density"]) if "density" in source.fields else ():
        shifts = 0.5 * dx * (np.array(_CORNERS) - 0.5) if dx > spacing else np.zeros((1, 3))
        for shift in shifts:
            yield np.array([cells[axis] for axis in "xyz"]) + shift[:, None], cells["density"] * dx**3 / len(shifts)


def power_spectrum(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """k and P in code units, up to half the Nyquist wavenumber of a grid twice as fine as the base level.

    The cloud's window is divided out. Shot noise is not taken off, since particles that start on a lattice have little.
    """
    if source.ndim != 3 or not all(source.run_state["periodic"]):
        raise InputError(str(source.path), "a power spectrum needs a periodic 3-D box")
    boxlen, side = source.attributes["boxlen"], 2 ** min(source.attributes["levelmin"] + 1, _FINEST_GRID)
    grid = np.zeros((side,) * 3)
    for positions, masses in _points(source, boxlen / side):
        _add_clouds(grid, positions * (side / boxlen), masses)
    if not grid.any():
        raise InputError(str(source.path), "the box holds no mass")
    numbers = np.ix_(*[np.fft.fftfreq(side, 1 / side)] * 2, np.fft.rfftfreq(side, 1 / side))
    power = abs(np.fft.rfftn(grid / grid.sum())) ** 2 * boxlen**3
    for along in numbers:
        power /= np.sinc(along / side) ** 4
    size = np.sqrt(sum(along**2 for along in numbers))
    modes = np.broadcast_to(1.0 + (numbers[2] > 0), size.shape)  # each stands for its mirror image too
    edges = np.unique(np.rint(np.geomspace(1, side / 4 + 1, _BINS))) - 0.5
    counts, sizes, powers = (np.histogram(size, edges, weights=modes * values)[0] for values in (1.0, size, power))
    return 2.0 * np.pi / boxlen * sizes / counts, powers / counts
