"""The gravity field on the octree."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from pyramses.config.settings import Settings
from pyramses.gravity.external import ExternalField, acceleration_names
from pyramses.gravity.parameters import SELF_GRAVITY, GravityParameters
from pyramses.gravity.poisson import PoissonSolver
from pyramses.gravity.potential import GravityRule
from pyramses.mesh.boundaries import IMPOSED
from pyramses.mesh.field import MeshField
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.mesh.transfer import NO_SLOPE


def free_fall_time(four_pi_g: float, density: float) -> float:
    return math.sqrt(3.0 * math.pi**2 / 8.0 / four_pi_g / density)


class GravitySolver:
    def __init__(self, settings: Settings, mesh: Octree, folder: Path, warn: Callable[[str], None]) -> None:
        self._mesh, self.parameters = mesh, settings.read(GravityParameters)
        is_solved = self.parameters.gravity_type == SELF_GRAVITY
        names = [*acceleration_names(mesh.ndim), *("potential", "potential_guess") * is_solved]
        self.field = MeshField("gravity", names, GravityRule(len(names), NO_SLOPE), mesh.boundaries)
        mesh.fields.append(self.field)
        self.external = ExternalField(settings, mesh, folder)
        self.poisson = PoissonSolver(mesh, self.parameters, self.field, warn) if is_solved else None

    def __str__(self) -> str:
        given, kinds = self.parameters, ("self-gravity", "a constant field", "a point mass", "a disc's field")
        by_fft = given.use_fftw and not self._mesh.boundaries.walls
        solvers = ["FFT"] * by_fft + ["multigrid"] * (not by_fft or self._mesh.levelmax > self._mesh.levelmin)
        by = f" by {' and '.join(solvers)}" * bool(self.poisson)
        return kinds[given.gravity_type] + by + f", and {given.gravity_function}" * bool(given.gravity_function)

    def update(self, level: Level, density: np.ndarray | None, four_pi_g: float, time: float, fraction: float) -> None:
        """Set the field on all but a level's fringe. The coarser level was updated `fraction` of its last step ago."""
        own = self.field[level][: level.n_own, : level.ndim]
        if self.poisson and density is not None:
            self.poisson.solve(level, density, four_pi_g, fraction)
            if self.external:
                own += self.external.on_own(level, time)
        else:
            own[...] = self.external.on_own(level, time)
        self.field.share(level)
        if not self.poisson and IMPOSED in self._mesh.boundaries.kinds:
            slots, pull = self.external.behind_imposed_walls(level, time)
            self.field[level][slots] = pull
