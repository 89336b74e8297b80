"""Find the leaf cells of a level that some spheres hold."""

from typing import NamedTuple

import numpy as np

from pyramses.compute.cache import compiled
from pyramses.mesh.level import Level
from pyramses.particles.spatial_hash import Space, SpatialHash, hashed, look_up, shortest
from pyramses.particles.store import BELOW_ONE

_MOST_EXPECTED = 1 << 24


class Found(NamedTuple):
    """Pairs of a sphere and a cell. A sphere's are in the cells' order, and a cell's in the spheres'."""

    spheres: np.ndarray
    cells: np.ndarray  # slot * 2^ndim + cell
    offsets: np.ndarray  # [pair, 3]: from the sphere's centre to the cell's

    @classmethod
    def empty(cls, count: int) -> "Found":
        return cls(np.empty(count, np.int64), np.empty(count, np.int64), np.empty((count, 3)))


def host_cells(centres: np.ndarray, level: Level, space: Space) -> np.ndarray:
    """The coordinates of the cell of a level that holds each point."""
    return (np.minimum(centres * (1.0 / space.boxlen), BELOW_ONE) * 2.0**level.number).astype(np.int64)


@compiled
def _search(
    table: SpatialHash,
    centres: np.ndarray,
    radii: np.ndarray,
    hosts: np.ndarray,
    coords: np.ndarray,
    refined: np.ndarray,
    dx: float,
    periods: np.ndarray,
    found: Found,
) -> int:
    """Returns how many pairs there are, even if `found` has no room for all."""
    ndim, count = coords.shape[1], 0
    for slot in range(len(coords)):
        if refined[slot] == (1 << (1 << ndim)) - 1:
            continue
        i, j, k = 2 * coords[slot, 0], 2 * coords[slot, 1] if ndim > 1 else 0, 2 * coords[slot, 2] if ndim > 2 else 0
        x, y, z = (i + 1) * dx, (j + 1) * dx * (ndim > 1), (k + 1) * dx * (ndim > 2)
        key, first, end = look_up(table, x, y, z)
        for entry in range(first, end):
            if table.keys[entry] != key:
                continue
            sphere = table.points[entry]
            cx, cy, cz, radius = centres[sphere, 0], centres[sphere, 1], centres[sphere, 2], radii[sphere]
            apart = max(
                abs(shortest(x - cx, periods[0])), abs(shortest(y - cy, periods[1])), abs(shortest(z - cz, periods[2]))
            )
            if apart > radius + 1.001 * dx:
                continue
            for cell in range(1 << ndim):
                a, b, c = i + (cell & 1), j + (cell >> 1 & 1), k + (cell >> 2)
                u = shortest((a + 0.5) * dx - cx, periods[0])
                v = shortest((b + 0.5) * dx - cy, periods[1]) if ndim > 1 else 0.0
                w = shortest((c + 0.5) * dx - cz, periods[2]) if ndim > 2 else 0.0
                is_host = (a == hosts[sphere, 0]) & (b == hosts[sphere, 1]) & (c == hosts[sphere, 2])
                if (is_host | (u * u + v * v + w * w < radius * radius)) & (refined[slot] >> cell & 1 == 0):
                    if count < len(found.cells):
                        found.spheres[count], found.cells[count] = sphere, slot << ndim | cell
                        found.offsets[count, 0], found.offsets[count, 1], found.offsets[count, 2] = u, v, w
                    count += 1
    return count


def cells_in_spheres(level: Level, centres: np.ndarray, radii: np.ndarray, space: Space) -> Found:
    """The own leaf cells with their centres in each sphere, and the one that holds its own, which is `padded`."""
    dx = space.boxlen * 0.5**level.number
    table = hashed(centres, radii.max() + dx, space.boxlen, level.ndim)
    room = int(min(((2.0 * radii / dx + 1.0) ** level.ndim).sum(), _MOST_EXPECTED))
    while True:
        found, hosts = Found.empty(room), host_cells(centres, level, space)
        count = _search(
            table, centres, radii, hosts, level.coords[: level.n_own], level.refined, dx, space.periods, found
        )
        if count <= room:
            return Found(*(column[:count] for column in found))
        room = count
