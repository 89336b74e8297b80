"""Time the base level's Poisson solve at 256^3, by FFT and by multigrid from no first guess."""

import time

import numpy as np

from pyramses.gravity.parameters import GravityParameters
from pyramses.gravity.poisson import PoissonSolver
from pyramses.gravity.potential import GravityRule
from pyramses.mesh.boundaries import Boundaries
from pyramses.mesh.field import MeshField
from pyramses.mesh.octree import Octree
from pyramses.mesh.parameters import MeshParameters
from pyramses.parallel.backends import Exchanger
from pyramses.parallel.startup import world

LEVEL, EPSILON, ROUNDS = 8, 1e-6, 5


def main() -> None:
    comm = world()
    mesh = Octree(Exchanger(comm), MeshParameters(LEVEL, LEVEL), Boundaries(3, {}))
    field = MeshField("gravity", "abcde", GravityRule(5, 0), mesh.boundaries)
    mesh.fields.append(field)
    mesh.assemble(lambda _: None)
    level = mesh[LEVEL]
    density = np.random.default_rng(comm.rank).lognormal(size=(level.n_own, 1, 8))
    solvers = [PoissonSolver(mesh, GravityParameters(EPSILON, by_fft), field, print) for by_fft in (True, False)]
    seconds = np.zeros((1 + ROUNDS, len(solvers)))
    for round_, index in np.ndindex(seconds.shape):
        field[level][:] = 0.0
        comm.barrier()
        start = time.perf_counter()
        solvers[index].find_potential(level, density, 1.0, 0.0)
        seconds[round_, index] = comm.largest(time.perf_counter() - start)
    by_fft, by_cycles = np.median(seconds[1:], axis=0)  # the first round makes plans and tables
    if comm.rank == 0:
        print(
            f"poisson  256^3 on {comm.size} rank(s): FFT {by_fft:.3f} s; multigrid to {EPSILON:g} {by_cycles:.3f} s "
            f"({solvers[1].cycles / solvers[1].solves:g} cycles): {by_cycles / by_fft:.1f}x"
        )


if __name__ == "__main__":
    main()
