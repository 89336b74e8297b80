"""The model's closed forms against real octs."""

import runpy

import numpy as np
import pytest
from support import ROOT

from pyramses.mesh.boundaries import Boundaries
from pyramses.mesh.build import base_level
from pyramses.mesh.domain import Domain
from pyramses.parallel.backends import Exchanger

MODEL = runpy.run_path(str(ROOT / "tools/scale_model.py"))


def domain_of(rank, tree, cubes):
    exchanger = Exchanger(MODEL["PretendedRank"](rank, len(tree.boxes)))
    return Domain(exchanger, Boundaries(3, {}), range(cubes[0].level, cubes[-1].level + 1), tree)


def test_the_models_messages_are_a_real_plans():
    cubes = MODEL["nested_cubes"](30, 1000, 1)
    tree = MODEL["decompose"](30, cubes)
    for rank in (0, 7, 29):
        plan = base_level(domain_of(rank, tree, cubes), cubes[0].level).plan
        assert MODEL["octs_sent"](rank, tree, cubes) == {partner: len(slots) for partner, slots in plan.sends}


def test_the_models_weights_are_those_of_the_octs_that_each_rank_owns():
    cubes = MODEL["nested_cubes"](12, 60_000, 3)
    tree, counted = MODEL["decompose"](12, cubes), 0
    for cube in cubes:
        coords = np.indices(np.diff(cube.ranges)[:, 0]).reshape(3, -1).T + cube.ranges[:, 0]
        counted += cube.weight * np.bincount(domain_of(0, tree, cubes).owners(cube.level, coords), minlength=12)
    assert MODEL["weights_in"](cubes, tree.boxes) == pytest.approx(counted, rel=0.005)
