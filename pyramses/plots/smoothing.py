"""Particles as a smooth column density: each is spread over about the distance to its neighbours."""

import numpy as np
from scipy.ndimage import gaussian_filter, zoom
from scipy.spatial import KDTree

from pyramses.analysis.radial import particle_pieces
from pyramses.analysis.view import View
from pyramses.io.source import Source

_NEIGHBOURS, _MOST_IN_TREE = 12, 1 << 19
_SIGMA_OVER_REACH = 0.4
_STEPS_PER_OCTAVE = 2
_MARGIN = 0.125  # of the width; particles there still reach into the picture
_FEWEST_TO_SMOOTH = 200


def _near(source: Source, group: str, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Positions `[particle, axis]` from the view's lower corner, and masses."""
    pieces = []
    for copy in view.copies():
        box = copy.bounds / view.boxlen
        pieces += [(at.T - copy.bounds[:, 0], mass) for at, mass in particle_pieces(source, [group], box)]
    return np.concatenate([at for at, _ in pieces]), np.concatenate([mass for _, mass in pieces])


def _sigmas(positions: np.ndarray) -> np.ndarray:
    if len(positions) < _FEWEST_TO_SMOOTH:
        return np.zeros(len(positions))
    stride = -(-len(positions) // _MOST_IN_TREE) | 1
    reach = KDTree(positions[::stride], balanced_tree=False).query(positions, [_NEIGHBOURS], workers=-1)[0][:, 0]
    return _SIGMA_OVER_REACH * reach / stride ** (1 / positions.shape[1])


def column_density(source: Source, group: str, view: View) -> np.ndarray:
    """`[up, across]`"""
    margin = round(_MARGIN * view.pixels)
    side = view.pixels + 2 * margin
    wider = View(view.boxlen, view.periodic, view.normal, view.centre, side * view.pixel, view.depth, side)
    positions, masses = _near(source, group, wider)
    least = 0.6 if len(masses) >= _FEWEST_TO_SMOOTH else view.pixels / 200
    sigmas = (_sigmas(positions) / view.pixel).clip(least, max(margin / 2, least))
    steps, image = np.rint(np.log2(sigmas) * _STEPS_PER_OCTAVE), np.zeros((side, side))
    for step in np.unique(steps):
        sigma, chosen = 2 ** (step / _STEPS_PER_OCTAVE), steps == step
        bins = round(side / max(sigma / 4, 1))  # a wide blur loses nothing on a coarser grid
        across, up = (positions[chosen, axis] for axis in view.plane)
        layer = np.histogram2d(up, across, bins=bins, range=[(0, wider.width)] * 2, weights=masses[chosen])[0]
        layer = gaussian_filter(layer * (bins / wider.width) ** 2, sigma * bins / side)
        image += zoom(layer, side / bins, order=1, mode="nearest", grid_mode=True)
    return image[margin : side - margin, margin : side - margin]
