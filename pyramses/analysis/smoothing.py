"""Particles as a smooth image: each is spread over about the distance to its neighbours."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from pyramses.analysis.radial import particle_pieces
from pyramses.analysis.view import View
from pyramses.io.source import Source

_NEIGHBOURS, _MOST_IN_TREE = 12, 1 << 19
_SIGMA_OVER_REACH = 0.4
_STEPS_PER_OCTAVE = 2
_MARGIN = 5  # mean spacings; particles there still reach into the picture
_REACH = 4  # of a blur, in its sigmas
_FEWEST_TO_SMOOTH = 200

# From a box, pieces of the positions `[axis, particle]` and weights `[weight, particle]` in it
Points = Callable[[np.ndarray], Iterable[tuple[np.ndarray, np.ndarray]]]


def _near(points: Points, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Positions `[particle, axis]` from the view's lower corner, and weights."""
    pieces = []
    for copy in view.copies():
        pieces += [(at.T - copy.bounds[:, 0], weights) for at, weights in points(copy.bounds / view.boxlen)]
    return np.concatenate([at for at, _ in pieces]), np.concatenate([weights for _, weights in pieces], axis=1)


def _sigmas(positions: np.ndarray) -> np.ndarray:
    stride = -(-len(positions) // _MOST_IN_TREE) | 1
    reach = KDTree(positions[::stride], balanced_tree=False).query(positions, [_NEIGHBOURS], workers=-1)[0][:, 0]
    return _SIGMA_OVER_REACH * reach / stride ** (1 / positions.shape[1])


def _blurred(points: np.ndarray, masses: np.ndarray, sigma: float, view: View) -> np.ndarray:
    """`points[particle, (up, across)]` are from the view's corner. A wide blur loses nothing on a coarser grid."""
    step, pad = max(sigma / 4, view.pixel), _REACH * sigma
    edges = step * np.arange(-math.ceil(pad / step), math.ceil((view.width + pad) / step) + 1)
    layer = gaussian_filter(np.histogram2d(points[:, 0], points[:, 1], [edges, edges], weights=masses)[0], sigma / step)
    centres = ((np.arange(view.pixels) + 0.5) * view.pixel - edges[0]) / step - 0.5
    below = centres.astype(np.int64).clip(0, len(layer) - 2)
    share = (centres - below).clip(0.0, 1.0)[:, None]
    for _ in range(2):
        layer = ((1.0 - share) * layer[below] + share * layer[below + 1]).T / step
    return layer


def smoothed(source: Source, group: str, view: View, points: Points) -> np.ndarray:
    """`[weight, up, across]`, for each area. A few particles are shown as dots."""
    count = source.particle_counts[group]
    spacing = view.boxlen * max(max(count, 1) ** (-1 / source.ndim), 0.5 ** source.attributes["levelmin"])
    margin = min(_MARGIN * spacing, view.boxlen)
    positions, weights = _near(points, replace(view, width=view.width + 2 * margin))
    sigmas = np.full(len(positions), view.width / _FEWEST_TO_SMOOTH)
    if count >= _FEWEST_TO_SMOOTH and len(positions):
        sigmas = _sigmas(positions).clip(0.6 * view.pixel, max(margin / _REACH, view.pixel))
    steps, places = np.rint(np.log2(sigmas) * _STEPS_PER_OCTAVE), positions[:, view.plane[::-1]] - margin
    images = np.zeros((len(weights), view.pixels, view.pixels))
    for step in np.unique(steps):
        for image, values in zip(images, weights[:, steps == step], strict=True):
            if values.any():
                image += _blurred(places[steps == step], values, 2 ** (step / _STEPS_PER_OCTAVE), view)
    return images


def column_density(source: Source, group: str, view: View) -> np.ndarray:
    """`[up, across]`"""
    if not source.particle_counts.get(group):
        return np.zeros((view.pixels, view.pixels))
    return smoothed(
        source, group, view, lambda box: ((at, mass[None]) for at, mass in particle_pieces(source, [group], box))
    )[0]
