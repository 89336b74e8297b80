"""Searches that compare everything with everything, for the spatial hash to equal."""

import numba
import numpy as np

from pyramses.particles.cell_search import Found, host_cells


@numba.njit
def _near(offset, period):
    return offset - period if offset > 0.5 * period else offset + period if offset < -0.5 * period else offset


@numba.njit
def _pairs(places, ndim, dx, centres, radii, hosts, periods):
    x, y, z = centres[:, 0].copy(), centres[:, 1].copy(), centres[:, 2].copy()
    reach, (px, py, pz), found = np.maximum(radii, dx) ** 2, periods, []
    for cell in range(len(places)):
        u, v, w = (places[cell] + 0.5) * dx * (np.arange(3) < ndim)
        hits = 0
        for sphere in range(len(x)):  # a loop that vectorises, so that the comparison of speeds is fair
            hits += (
                _near(u - x[sphere], px) ** 2 + _near(v - y[sphere], py) ** 2 + _near(w - z[sphere], pz) ** 2
                < reach[sphere]
            )
        for sphere in range(len(x) if hits else 0):
            a, b, c = _near(u - x[sphere], px), _near(v - y[sphere], py), _near(w - z[sphere], pz)
            squared = a * a + b * b + c * c
            if squared < radii[sphere] ** 2 or (squared < dx * dx and (hosts[sphere] == places[cell]).all()):
                found.append((sphere, cell, a, b, c))
    return found


def cells_in_spheres(level, centres, radii, space):
    """In place of the function of that name in `cell_search`."""
    cells = np.flatnonzero(level.is_leaf())
    places = np.zeros((len(cells), 3), np.int64)
    places[:, : level.ndim] = 2 * level.coords[cells >> level.ndim] + (cells[:, None] >> np.arange(level.ndim) & 1)
    dx, hosts = space.boxlen * 0.5**level.number, host_cells(centres, level, space)
    pairs = np.array(_pairs(places, level.ndim, dx, centres, radii, hosts, tuple(space.periods))).reshape(-1, 5)
    return Found(pairs[:, 0].astype(np.int64), cells[pairs[:, 1].astype(np.int64)], pairs[:, 2:])


def friends_of_friends(positions, length, periods):
    """For each point of `[axis, point]`, the first of its group."""
    from scipy.sparse.csgraph import connected_components

    apart = abs(positions[:, :, None] - positions[:, None])
    apart = np.minimum(apart, np.reshape(periods, (-1, 1, 1)) - apart)
    groups = connected_components((apart**2).sum(axis=0) < length**2)[1]
    return np.unique(groups, return_index=True)[1][groups]
