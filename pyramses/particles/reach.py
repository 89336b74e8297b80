"""Which ranks hold anything within reach of a point, so that it goes to those alone."""

import numpy as np

from pyramses.mesh.octree import Octree


def _gaps(lower: np.ndarray, upper: np.ndarray, boxes: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Along each axis, between boxes `[..., axis, (lower, upper)]` and others given by their corners."""
    apart = abs(0.5 * (lower + upper) - boxes.mean(axis=-1))
    return np.minimum(apart, abs(periods - apart)) - 0.5 * (upper - lower + boxes[..., 1] - boxes[..., 0])


def within_reach(mesh: Octree, points: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point `[point, axis]` and a rank, by rank."""
    if mesh.comm.size == 1 or not len(points):
        return np.arange(len(points)), np.zeros(len(points), np.int64)
    boxlen, tree = mesh.parameters.boxlen, mesh.domain.tree
    periods, base_oct = np.where(mesh.boundaries.periodic, boxlen, np.inf), 2.0 * boxlen * 0.5**mesh.levelmin
    # An oct goes by its lower corner, and may lean by up to its own size.
    boxes = tree.boxes * (boxlen / mesh.domain.extent) + 1.001 * base_oct * np.array([-0.5, 1.0])
    is_near = (_gaps(points.min(axis=0), points.max(axis=0), boxes, periods) <= reach.max()).all(axis=1)
    ranks = np.flatnonzero(is_near & (np.diff(tree.boxes) > 0).all(axis=(1, 2)))
    found = [
        np.flatnonzero((_gaps(points, points, boxes[rank], periods) <= reach[:, None]).all(axis=1)) for rank in ranks
    ]
    return np.concatenate(found), np.repeat(ranks, [len(some) for some in found])
