"""Build a new run's mesh: set the state, flag and refine, over and over. The rounds are RAMSES's."""

from collections.abc import Callable

from pyramses.mesh.balance import Balancer
from pyramses.mesh.level import Level
from pyramses.mesh.octree import Octree
from pyramses.simulation.step import Stepper


def build_first_mesh(mesh: Octree, fill: Callable[[Level], None], stepper: Stepper, balancer: Balancer) -> None:
    def flag_all() -> None:
        levels = list(mesh)[::-1]
        for level in levels:
            stepper.settle(level)
        for level in levels:
            stepper.flag(level)

    def refine_once() -> bool:
        flag_all()
        changed = mesh.comm.total(mesh.regrid(mesh.levelmin)) > 0
        balancer.balance_if_uneven()
        for level in mesh:
            fill(level)
        return changed

    mesh.assemble(fill)
    if mesh.levelmax == mesh.levelmin:
        return
    for number in range(mesh.levelmin + 1, mesh.levelmax + 1):
        refine_once()
        if number not in mesh.oct_counts:
            break
    for _ in range(mesh.levelmax - mesh.levelmin + 1):
        if not refine_once():
            break
    # The last refinement is interpolated, not filled.
    flag_all()
    mesh.regrid(mesh.levelmin)
