"""Draw a Gaussian density field and its Zel'dovich velocities, and write them as grafic grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pyramses.cosmology.friedmann import Friedmann
from pyramses.cosmology.initial import OVERDENSITY, VELOCITIES
from pyramses.cosmology.spectrum import Spectrum
from pyramses.io.grafic import GraficHeader, write_grafic

_PADDING = 2  # coarser cells round the mesh that nexpand=1 gives


@dataclass(frozen=True)
class Realisation:
    model: Friedmann
    h0: float
    box_size: float  # Mpc/h
    aexp: float
    seed: int
    levels: range  # of the grids
    centre: tuple[float, ...]  # the point of the seed's universe that goes to the middle of the box
    zoom_radius: float  # both in box sizes

    @property
    def wavenumbers(self) -> tuple[float, float]:
        """The least and the greatest."""
        return 2.0 * math.pi / self.box_size, math.sqrt(3.0) * math.pi * 2 ** self.levels[-1] / self.box_size

    def folders(self, parent: Path) -> dict[int, Path]:
        """Named as MUSIC names them, if there are several."""
        return {level: parent / f"level_{level:03d}" if len(self.levels) > 1 else parent for level in self.levels}

    def write(self, spectrum: Spectrum, parent: Path) -> None:
        """Coarser grids are averages of the finest, which is drawn whole."""
        folders, spans = self.folders(parent), self._spans()
        for name, values, coarsen in self._fields(spectrum):
            for level in reversed(self.levels):
                span, dx = spans[level], self.box_size * 100.0 / self.h0 / 2**level
                count, offset, model = span.stop - span.start, span.start * dx, self.model
                header = GraficHeader(
                    count, count, count, dx, offset, offset, offset, self.aexp, model.omega_m, model.omega_l, self.h0
                )
                folders[level].mkdir(parents=True, exist_ok=True)
                write_grafic(folders[level] / name, header, values[span, span, span])
                if level > self.levels[0]:
                    values = getattr(values.reshape((len(values) // 2, 2) * 3), coarsen)(axis=(1, 3, 5))

    def _spans(self) -> dict[int, slice]:
        """Each grid's cells along any axis."""
        spans, reach = (
            {self.levels[0]: slice(0, 2 ** self.levels[0])},
            math.ceil(self.zoom_radius * 2 ** self.levels[-1]),
        )
        for level in self.levels[:0:-1]:
            reach = -(-reach // 2) + 2  # of the coarser level's flags: a layer for nesting, and one for nexpand
            half = min(2 * (reach + _PADDING), 2 ** (level - 1))
            spans[level] = slice(2 ** (level - 1) - half, 2 ** (level - 1) + half)
        return spans

    def _fields(self, spectrum: Spectrum) -> Iterator[tuple[str, np.ndarray, str]]:
        """A file's name, its values `[z, y, x]` on the finest level, and the method that coarsens them."""
        side, model = 2 ** self.levels[-1], self.model
        waves = np.meshgrid(
            *[np.fft.fftfreq(side, 1 / side)] * 2, np.arange(side // 2 + 1.0), indexing="ij", sparse=True
        )
        k_xyz = [2.0 * math.pi / self.box_size * wave for wave in waves[::-1]]
        k = np.sqrt(k_xyz[0] ** 2 + k_xyz[1] ** 2 + k_xyz[2] ** 2)
        k[0, 0, 0] = k[0, 0, 1]
        modes = white_noise(self.seed, self.levels[-1])
        modes *= np.sqrt(spectrum(k) / self.box_size**3) * (model.growth(self.aexp) / model.growth(1.0))
        for wave, middle in zip(waves[::-1], self.centre, strict=True):
            modes *= np.exp(2j * math.pi * wave * (middle - 0.5 + 0.5 / side))  # cells are sampled at their centres

        def in_space(values: np.ndarray) -> np.ndarray:
            return np.fft.irfftn(values, (side,) * 3, axes=(0, 1, 2), norm="forward")

        yield OVERDENSITY, in_space(modes), "mean"
        km_s = 100.0 * self.aexp * math.sqrt(model.hubble_squared(self.aexp)) * model.growth_rate(self.aexp)
        modes *= 1j * km_s / k**2
        for name, along in zip(VELOCITIES, k_xyz, strict=True):
            yield name, in_space(modes * along), "mean"
        if len(self.levels) > 1:
            squares = ((np.arange(side) + 0.5) / side - 0.5) ** 2
            inside = squares[:, None, None] + squares[:, None] + squares < self.zoom_radius**2
            yield "ic_refmap", inside, "any"
            yield "ic_pvar_00001", inside, "any"


def white_noise(seed: int, level: int) -> np.ndarray:
    """Fourier modes of unit variance, without the mean and the Nyquist waves.

    Each wave is drawn on the coarsest grid that has it, so a seed gives the same structures at every resolution.
    """
    side = 2**level
    modes = np.zeros((side, side, side // 2 + 1), complex)
    for coarser in range(level, 1, -1):
        count = 2**coarser
        # RandomState's streams are frozen, while those of numpy's newer generators may change.
        drawn = np.fft.rfftn(np.random.RandomState([seed, coarser]).standard_normal((count,) * 3), norm="ortho")
        waves = np.r_[0 : count // 2, 1 - count // 2 : 0]
        resolved = np.ix_(waves, waves, np.arange(count // 2))
        modes[resolved] = drawn[resolved]
    modes[0, 0, 0] = 0.0
    return modes
