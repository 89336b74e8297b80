"""Move the k-section walls so that every rank has the same work."""

import numpy as np

from pyramses.mesh.cellbits import all_cells
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.parallel.exchange import Delivery
from pyramses.parallel.ksection import by_weight

# An oct with no leaf cell is restricted and flagged, but takes no part in the sweep.
_SWEPT_COST, _COVERED_COST = 4, 1


def _weights(mesh: Octree, level: Level) -> np.ndarray:
    cost = np.where(level.refined[: level.n_own] == all_cells(mesh.ndim), _COVERED_COST, _SWEPT_COST)
    return cost * mesh.steps_per_coarse_step(level.number)


def _work(mesh: Octree, level: Level) -> int:
    if _work not in level.derived:
        level.derived[_work] = int(_weights(mesh, level).sum())
    return level.derived[_work]


def imbalance(mesh: Octree) -> float:
    """By what fraction the busiest rank's work exceeds the mean."""
    if mesh.comm.size == 1:
        return 0.0
    mine = sum(_work(mesh, level) for level in mesh)
    return mesh.comm.largest(mine) * mesh.comm.size / mesh.comm.total(mine) - 1.0


def rebalance(mesh: Octree) -> None:
    """Cut the box anew and hand every oct to its new owner. No value changes."""
    if mesh.comm.size == 1:
        return
    positions = np.concatenate([mesh.domain.positions(level.number, level.coords[: level.n_own]) for level in mesh])
    weights = np.concatenate([_weights(mesh, level) for level in mesh])
    tree = by_weight(mesh.comm, mesh.comm.size, mesh.extent, positions, weights)
    if np.array_equal(tree.boxes, mesh.domain.tree.boxes):
        return
    old_levels = {level.number: level for level in mesh}
    old_values = {level.number: [field.release(level.number) for field in mesh.fields] for level in mesh}
    mesh.domain = mesh.domain_of(tree)

    def receive(level: Level) -> None:
        old = old_levels.pop(level.number)
        deliver = Delivery(mesh.comm, mesh.domain.owners(old.number, old.coords[: old.n_own]))
        slots = level.table.find(deliver(old.keys[: old.n_own]))
        sources = [old.refined, old.flags, *old_values.pop(level.number)]
        for target, source in zip(
            [level.refined, level.flags, *(field[level] for field in mesh.fields)], sources, strict=True
        ):
            target[slots] = deliver(source[: old.n_own])

    mesh.assemble(receive)


class Balancer:
    """Decides when to rebalance: every `interval` steps, or with none, when the imbalance passes `threshold`."""

    def __init__(self, mesh: Octree, interval: int, threshold: float) -> None:
        self._mesh, self._interval, self._threshold = mesh, interval, threshold
        self._unavoidable = 0.0

    def at_step(self, step: int) -> None:
        if not self._interval:
            self.balance_if_uneven()
        elif step % self._interval == 0:
            rebalance(self._mesh)

    def balance_if_uneven(self) -> None:
        now = imbalance(self._mesh)
        # Walls are flat, so a small mesh cannot be evened out; trying at every step would not help.
        if now > max(self._threshold, self._unavoidable + 0.5 * self._threshold):
            rebalance(self._mesh)
            self._unavoidable = imbalance(self._mesh)
        else:
            self._unavoidable = min(self._unavoidable, now)
