"""Build a new run's mesh: set the state, flag and refine, over and over. The rounds are RAMSES's."""

from collections.abc import Callable

from pyramses.mesh.balance import Balancer
from pyramses.mesh.flagging import Criterion
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.simulation.dynamics import Dynamics
from pyramses.simulation.initial import InitialConditions
from pyramses.simulation.step import Stepper


def build_first_mesh(
    mesh: Octree,
    initial: InitialConditions,
    fill: Callable[[Level], None],
    stepper: Stepper,
    dynamics: Dynamics | None,
    balancer: Balancer,
) -> None:
    def settle() -> None:
        for level in list(mesh)[::-1]:
            stepper.settle(level)

    def refine(by_mass: Criterion | None = None) -> bool:
        settle()
        if dynamics and not by_mass:
            for _ in dynamics.densities(mesh[mesh.levelmin]):
                pass
        for level in list(mesh)[::-1]:
            stepper.flag(level, by_mass=by_mass)
        return mesh.comm.total(mesh.regrid(mesh.levelmin)) > 0

    def refill() -> None:
        balancer.balance_if_uneven()
        for level in mesh:
            fill(level)

    def fill_new(level: Level) -> None:
        for field in mesh.fields:
            field[level][:] = 0.0
        fill(level)

    mesh.assemble(fill_new)
    for number in range(mesh.levelmin + 1, initial.finest_level + 1):
        refine(initial.flag)
        refill()
        if number not in mesh.oct_counts:
            break
    if dynamics and dynamics.roster:
        initial.add_particles(dynamics.roster.store)
    if initial.is_grafic:  # the files say all that there is to say about these levels
        settle()
    elif mesh.levelmax > mesh.levelmin:
        for _ in range(mesh.levelmax - mesh.levelmin + 1):
            changed = refine()
            refill()
            if not changed:
                break
        refine()  # the last refinement is interpolated, not filled
