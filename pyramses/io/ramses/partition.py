"""Cut an output into RAMSES's domains: ranges of its Hilbert curve. The cut depends on the output alone."""

import itertools
from dataclasses import dataclass

import numpy as np

from pyramses.io.ramses.hilbert import hilbert_keys
from pyramses.mesh.morton import decode, encode

_EXACT_BITS = 48  # a key of this many has at most the 15 digits that the info file shows
_UNEVEN = 1.5  # the most that a domain may exceed the mean for the sake of round bounds


@dataclass(frozen=True, eq=False)
class Partition:
    ndim: int
    bits: int  # the depth of the curve
    bounds: np.ndarray  # from 0 to the curve's end

    @classmethod
    def whole(cls, ndim: int, levelmax: int) -> "Partition":
        bits = min(levelmax + 1, _EXACT_BITS // ndim, 29)
        return cls(ndim, bits, np.array([0, 1 << ndim * bits]))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def cut(self, count: int, samples: np.ndarray, weights: np.ndarray, levelmin: int) -> "Partition":
        """Bounds between whole base octs, if those are even enough, let every reader find all of a region."""
        order = np.argsort(samples, kind="stable")
        samples, running = samples[order], np.concatenate([[0], np.cumsum(weights[order])])
        wanted = samples[np.searchsorted(running, running[-1] * np.arange(1, count) / count).clip(max=len(samples) - 1)]
        for bits in range(min(levelmin - 1, self.bits), self.bits + 1):
            shift = self.ndim * (self.bits - bits)
            bounds = np.unique([*self.bounds, *(wanted >> shift << shift)])
            if (
                len(bounds) > count
                and np.diff(running[np.searchsorted(samples, bounds)]).max() <= _UNEVEN * running[-1] / count
            ):
                break
        return Partition(self.ndim, self.bits, bounds)

    def of_centres(self, keys: np.ndarray, level: int) -> np.ndarray:
        """The places on the curve of the centres of some octs."""
        if level > self.bits:
            return hilbert_keys(keys >> self.ndim * (level - 1 - self.bits), self.bits, self.ndim)
        upper_cells = keys << self.ndim | (1 << self.ndim) - 1
        return hilbert_keys(upper_cells << self.ndim * (self.bits - level), self.bits, self.ndim)

    def of_points(self, positions: np.ndarray) -> np.ndarray:
        """The same for `[point, axis]` in box sizes."""
        cubes = (positions * 2**self.bits).astype(np.int64).clip(0, 2**self.bits - 1)
        return hilbert_keys(encode(cubes), self.bits, self.ndim)

    def domains(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, places, side="right") - 1

    def holders(self, keys: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an oct's row and a domain that reaches into the oct or a neighbour, and so holds it."""
        if level > 4:  # most octs are far from any other domain, which their grandparents show at less cost
            elders, of_oct = np.unique(keys >> 2 * self.ndim, return_inverse=True)
            first, last = self._reach(elders, level - 2)
            domain = first.min(axis=1)
            is_near_others = (domain != last.max(axis=1))[of_oct]
        else:
            domain, of_oct, is_near_others = np.zeros(1, np.int64), np.zeros(len(keys), int), np.ones(len(keys), bool)
        plain, rows = np.flatnonzero(~is_near_others), np.flatnonzero(is_near_others)
        first, last = self._reach(keys[rows], level)
        pairs = [plain * len(self) + domain[of_oct[plain]]]
        for further in range(int((last - first).max(initial=0)) + 1):
            pairs.append(np.unique((rows[:, None] * len(self) + first + further)[first + further <= last]))
        return np.divmod(np.unique(np.concatenate(pairs)), len(self))

    def _reach(self, keys: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """`[oct, neighbour]`: the first and the last domain in each of the 3^ndim octs round some."""
        coords, bits, keys_around = decode(keys, self.ndim), min(level - 1, self.bits), []
        for step in itertools.product((-1, 0, 1), repeat=self.ndim):
            cubes = (coords + step) % (1 << level - 1) >> level - 1 - bits
            keys_around.append(hilbert_keys(encode(cubes), bits, self.ndim))
        around, shift = np.stack(keys_around, axis=1), self.ndim * (self.bits - bits)
        return self.domains(around << shift), self.domains((around + 1 << shift) - 1)
