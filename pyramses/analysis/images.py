"""Slices and projections. A cell counts in a pixel by the area that they share, so a projection keeps the mass."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyramses.analysis.quantities import Leaves, leaves
from pyramses.analysis.view import View
from pyramses.io.source import Source

_SLIVER = 1e-9  # of a pixel: an overlap that is only round-off


def cells_in(source: Source, view: View, names: Sequence[str]) -> Iterator[tuple[float, Leaves]]:
    """Pieces as `leaves` has them, with each cell's lower corner in the image, `across` and `up`, and its `path`."""
    for copy in view.copies():
        bounds = copy.bounds
        for dx, cells in leaves(source, names, bounds / view.boxlen):
            path = np.ones(len(cells["x"]))
            if source.ndim == 3:
                (near, far), lower = bounds[view.normal], cells["xyz"[view.normal]] - 0.5 * dx
                if view.depth:
                    path = np.minimum(lower + dx, far) - np.maximum(lower, near)
                else:  # by index, so that rounding cannot drop a plane that lies on the cells' faces
                    path *= np.rint(lower / dx) == np.floor(near / dx)
            corners = [cells["xyz"[axis]] - 0.5 * dx - bounds[axis, 0] for axis in view.plane]
            kept = np.all([path > 0, *((corner > -dx) & (corner < view.width) for corner in corners)], axis=0)
            cells |= {"across": corners[0], "up": corners[1], "path": path}
            if kept.any():
                yield dx, {name: cells[name][kept] for name in (*names, "across", "up", "path")}


def _add_small(image: np.ndarray, corners: list[np.ndarray], side: float, values: np.ndarray) -> None:
    """Cells of at most a pixel, which reach into two along each axis. Lengths are in pixels."""
    spans = []
    for corner in corners:
        first = np.floor(corner)
        in_first = np.minimum(first + 1.0 - corner, side)
        spans.append([(first.astype(np.int64), in_first), (first.astype(np.int64) + 1, side - in_first)])
    for rows, height in spans[0]:
        for columns, width in spans[1]:
            kept = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < len(image))
            np.add.at(image.reshape(-1), (rows * len(image) + columns)[kept], (values * height * width)[kept])


def _add_large(image: np.ndarray, corners: list[np.ndarray], side: float, values: np.ndarray) -> None:
    """Larger cells are summed on their own grid, which is then spread over the pixels."""
    indices, overlaps, pixels = [], [], np.arange(len(image))[:, None]
    for corner in corners:
        indices.append(np.rint((corner - corner.min()) / side).astype(np.int64))
        edges = corner.min() + side * np.arange(indices[-1].max() + 2)
        overlaps.append(np.diff(edges.clip(pixels, pixels + 1)))
    grid = np.zeros([overlap.shape[1] for overlap in overlaps])
    np.add.at(grid, tuple(indices), values)
    image += overlaps[0] @ grid @ overlaps[1].T


def image_of(source: Source, view: View, name: str, weight: str | None) -> np.ndarray:
    """`[up, across]`: the integral along the line of sight, or with a weight, the mean. "volume" weighs evenly."""
    sums, weights, broken = np.zeros((3, view.pixels, view.pixels))
    names = [name] if weight in (None, "volume") else [name, str(weight)]
    for dx, cells in cells_in(source, view, names):
        add = _add_small if dx <= view.pixel else _add_large
        corners = [cells["up"] / view.pixel, cells["across"] / view.pixel]
        weighed = cells["path"] * cells[names[1]] if names[1:] else cells["path"]
        values = cells[name]
        if not (is_finite := np.isfinite(values) & np.isfinite(weighed)).all():  # they must spoil only their own pixels
            add(broken, corners, dx / view.pixel, 1.0 - is_finite)
            values, weighed = np.where(is_finite, values, 0.0), np.where(is_finite, weighed, 0.0)
        add(sums, corners, dx / view.pixel, weighed * values)
        if weight:
            add(weights, corners, dx / view.pixel, weighed)
    sums[broken > _SLIVER] = np.nan
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights != 0) if weight else sums
