"""Levels and tiles against sets of coordinates, on ranks that are only pretended."""

import itertools
from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyramses.mesh import tiles
from pyramses.mesh.boundaries import REFLECTING, Boundaries, Wall
from pyramses.mesh.build import base_level, finer_level
from pyramses.mesh.domain import LEAN_BITS, Domain
from pyramses.mesh.morton import encode
from pyramses.parallel.backends import Exchanger
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.ksection import by_weight


class Mesh:
    """A random nested mesh, as the set of octs of each level and as each rank builds it."""

    def __init__(self, ndim, levelmin, ranks, walled, seed):
        self.ndim, self.walled, random = ndim, walled[:ndim], np.random.default_rng(seed)
        numbers = range(levelmin, levelmin + (5, 4, 3)[ndim - 1])
        self.steps = list(itertools.product((-1, 0, 1), repeat=ndim))
        self.octs = {levelmin: set(itertools.product(range(1 << levelmin - 1), repeat=ndim))}
        for number in numbers[1:]:
            cells = {tuple(2 * np.array(o) + c) for o in self.octs[number - 1] for c in np.ndindex((2,) * ndim)}
            nested = [c for c in sorted(cells) if all(self.inside(number, c, step) in cells for step in self.steps)]
            centre, radius = random.uniform(0, 1, ndim), random.uniform(0.3, 0.7)
            self.octs[number] = {
                c
                for c in nested
                if np.linalg.norm(np.array(c) / (1 << number - 1) - centre) < radius and random.random() < 0.97
            }
        extent = 1 << numbers[-1] - 1 + LEAN_BITS
        tree = by_weight(
            Communicator(), ranks, extent, random.integers(0, extent, (2 * ranks, ndim)), np.ones(2 * ranks, int)
        )
        walls = {face: Wall(REFLECTING, face, ((-1, 1),) * ndim) for face in range(2 * ndim) if walled[face // 2]}
        self.ranks = []
        for rank in range(ranks):
            domain = Domain(Exchanger(SimpleNamespace(rank=rank, size=ranks)), Boundaries(ndim, walls), numbers, tree)
            levels = [base_level(domain, levelmin)]
            for number in numbers[1:]:
                level = levels[-1]
                for slot, cell in itertools.product(range(level.n_real), range(1 << ndim)):
                    child = tuple(2 * level.coords[slot] + [cell >> axis & 1 for axis in range(ndim)])
                    level.refined[slot] |= (child in self.octs[number]) << cell
                levels.append(finer_level(domain, level))
            self.ranks.append(levels)

    def moved(self, number, place, step):
        across = 1 << number - 1
        return tuple(p + s if wall else (p + s) % across for p, s, wall in zip(place, step, self.walled, strict=True))

    def inside(self, number, place, step):
        return tuple(min(max(p, 0), (1 << number - 1) - 1) for p in self.moved(number, place, step))


meshes = st.builds(
    Mesh, st.integers(1, 3), st.integers(1, 2), st.integers(1, 13), st.tuples(*[st.booleans()] * 3), st.integers(0, 999)
)


def walk(near, slot, step):
    for axis, along in enumerate(step):
        if along:
            slot = near[slot, 2 * axis + (along > 0)]
            assert slot >= 0
    return int(slot)


@settings(max_examples=60)
@given(meshes)
def test_ranks_share_out_the_octs_and_agree_on_what_they_send(mesh):
    for levels in zip(*mesh.ranks, strict=True):
        owned = [tuple(place) for level in levels for place in level.coords[: level.n_own].tolist()]
        assert sorted(owned) == sorted(mesh.octs[levels[0].number])
        sent = {(r, to): level.keys[slots].tolist() for r, level in enumerate(levels) for to, slots in level.plan.sends}
        awaited = {
            (by, r): level.keys[slots].tolist() for r, level in enumerate(levels) for by, slots in level.plan.receives
        }
        assert sent == awaited
        for level in levels:
            assert np.array_equal(level.keys, encode(level.coords[: level.n_real]))
            assert (np.diff(level.keys[: level.n_own]) > 0).all()
            assert (np.diff(level.keys[level.morton_order[: level.n_real]]) > 0).all()


@settings(max_examples=60)
@given(meshes)
def test_every_neighbour_has_a_slot_of_the_right_kind_and_the_data_to_fill_it(mesh):
    for levels in mesh.ranks:
        for level in levels:
            places = [tuple(place) for place in level.coords.tolist()]
            for slot, step in itertools.product(level.own, mesh.steps):
                assert places[walk(level.near, slot, step)] == mesh.moved(level.number, places[slot], step)
            for slot, place in enumerate(places):
                inside = mesh.inside(level.number, place, (0,) * mesh.ndim)
                assert (slot in level.fringe) == (inside not in mesh.octs[level.number])
                assert (slot < level.n_real) == (place in mesh.octs[level.number])
        for coarser, level in itertools.pairwise(levels):
            for father, axis in itertools.product(level.fathers.tolist(), range(mesh.ndim)):
                assert coarser.near[father >> mesh.ndim, 2 * axis + (father >> axis & 1)] >= 0
            # An own coarse cell must see its children, and the fine octs whose fluxes it collects.
            real = {tuple(place) for place in level.coords[: level.n_real].tolist()}
            for place, cell, step in itertools.product(
                coarser.coords[: coarser.n_own], np.ndindex((2,) * mesh.ndim), mesh.steps
            ):
                fine = mesh.moved(level.number, 2 * place + cell, step)
                assert (fine in real) == (fine in mesh.octs[level.number])


@settings(max_examples=30)
@given(meshes, st.booleans(), st.sampled_from([8, 64, 4096]))
def test_tiles_cover_the_leaves_once_and_reach_their_stencils(mesh, corners, cells):
    for level in mesh.ranks[0]:
        tiled, swept = tiles.tile(level, corners, cells), []
        for first, end in tiled.spans[:, tiles.OWN]:
            assert 0 < end - first <= cells >> mesh.ndim
            swept += tiled.octs[first:end].tolist()
            for item, step in itertools.product(range(first, end), mesh.steps):
                if corners or np.count_nonzero(step) < 3:
                    slot = walk(tiled.near[first:], item - first, step)
                    assert tiled.octs[first + slot] == walk(level.near, tiled.octs[item], step)
        assert swept == [slot for slot in level.own if level.refined[slot] != 2**2**mesh.ndim - 1]
