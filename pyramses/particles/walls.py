"""What becomes of a particle that steps out of the box."""

from collections.abc import Sequence

from pyramses.compute.values import Mask, Real, vmin, where
from pyramses.mesh.boundaries import PERIODIC, REFLECTING
from pyramses.particles.store import BELOW_ONE


def past_walls(kinds: Sequence[int], position: Real, boxlen: Real) -> tuple[Real, Mask]:
    """Along an axis with faces of these kinds: where it is, and whether it bounced.

    Past an open face it is left outside, for migration to drop.
    """
    below, above, inside = position < 0.0, position >= boxlen, boxlen * BELOW_ONE
    if kinds[0] == PERIODIC:
        return where(below, vmin(position + boxlen, inside), where(above, position - boxlen, position)), False
    is_mirrored: Mask = False
    for kind, beyond, mirrored in zip(
        kinds, (below, above), (-position, vmin(2.0 * boxlen - position, inside)), strict=True
    ):
        if kind == REFLECTING:
            position, is_mirrored = where(beyond, mirrored, position), beyond | is_mirrored
    return position, is_mirrored
