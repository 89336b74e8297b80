"""Particles as a smooth column density: each is spread over about the distance to its neighbours."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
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


def _near(source: Source, group: str, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Positions `[particle, axis]` from the view's lower corner, and masses."""
    pieces = []
    for copy in view.copies():
        box = copy.bounds / view.boxlen
        pieces += [(at.T - copy.bounds[:, 0], mass) for at, mass in particle_pieces(source, [group], box)]
    return np.concatenate([at for at, _ in pieces]), np.concatenate([mass for _, mass in pieces])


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
    return map_coordinates(layer / step**2, np.meshgrid(centres, centres, indexing="ij"), order=1)


def column_density(source: Source, group: str, view: View) -> np.ndarray:
    """`[up, across]`. A few particles are shown as dots."""
    image, count = np.zeros((view.pixels, view.pixels)), source.particle_counts.get(group, 0)
    if not count:
        return image
    spacing = view.boxlen * max(count ** (-1 / source.ndim), 0.5 ** source.attributes["levelmin"])
    margin = min(_MARGIN * spacing, view.boxlen)
    positions, masses = _near(source, group, replace(view, width=view.width + 2 * margin))
    sigmas = np.full(len(masses), view.width / _FEWEST_TO_SMOOTH)
    if count >= _FEWEST_TO_SMOOTH and len(masses):
        sigmas = _sigmas(positions).clip(0.6 * view.pixel, max(margin / _REACH, view.pixel))
    steps, points = np.rint(np.log2(sigmas) * _STEPS_PER_OCTAVE), positions[:, view.plane[::-1]] - margin
    for step in np.unique(steps):
        image += _blurred(points[steps == step], masses[steps == step], 2 ** (step / _STEPS_PER_OCTAVE), view)
    return image
