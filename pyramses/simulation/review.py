"""Checks of a namelist that no single part of the code can make."""

import contextlib
import os

from pyramses.config.settings import Settings
from pyramses.hydro.parameters import GasRefinement, HydroParameters
from pyramses.mesh.boundaries import OUTFLOW
from pyramses.mesh.octree import Octree
from pyramses.simulation.parameters import RunParameters

_REGION_SHAPE = ("x_refine", "y_refine", "z_refine", "a_refine", "b_refine", "exp_refine")
_GRADIENTS = ("err_grad_d", "err_grad_u", "err_grad_p")


def least_bytes(mesh: Octree) -> int:
    """What the base level's fields take, over all ranks."""
    return 2 * 8 * sum(len(field.variables) for field in mesh.fields) << mesh.ndim * mesh.levelmin


def review(settings: Settings, mesh: Octree, has_modules: bool) -> None:
    run, hydro, refinement = settings.read(RunParameters), settings.read(HydroParameters), settings.read(GasRefinement)
    if not run.hydro:
        raise settings.error("hydro", "hydro is off, so there is nothing to evolve", "Set hydro=.true. in &RUN_PARAMS.")
    _check_memory(settings, mesh)

    depth = mesh.levelmax - mesh.levelmin
    gradients = [name for name in _GRADIENTS if getattr(refinement, name) >= 0]
    if not depth and gradients:
        settings.notice(gradients[0], f"levelmax equals levelmin, so there is no effect of {', '.join(gradients)}")
    if depth and not (gradients or has_modules or max(refinement.m_refine[:depth]) > -1):
        remark = "no criterion asks for refinement, so the mesh stays uniform"
        settings.notice(
            "levelmax", remark + ("; r_refine needs one, such as m_refine=0" if settings.given("r_refine") else "")
        )
    if hydro.pressure_fix != (hydro.beta_fix > 0):
        if hydro.pressure_fix:
            settings.notice(
                "pressure_fix", "with beta_fix=0, pressure_fix acts only where thermal energy turns negative"
            )
        else:
            settings.notice("beta_fix", "beta_fix has no effect without pressure_fix=.true.")
    for names, is_met, condition in (
        (("remap_thresh",), not any(settings.given("nremap").values()), "nremap=0"),
        (("minutes_dump",), settings.given("walltime_hrs"), "walltime_hrs"),
        (("niter_riemann",), hydro.riemann == "exact", "riemann='exact'"),
        (_REGION_SHAPE, settings.given("r_refine"), "r_refine"),
        (("mass_sph",), settings.given("m_refine"), "m_refine"),
        *(((f"floor_{name[-1]}",), name in gradients, name) for name in _GRADIENTS),
        (("no_inflow",), OUTFLOW in mesh.boundaries.kinds, "an outflow boundary"),
    ):
        if not is_met and (idle := [name for name in names if settings.given(name)]):
            settings.notice(idle[0], f"without {condition}, there is no effect of {', '.join(idle)}")


def _check_memory(settings: Settings, mesh: Octree) -> None:
    """Refuse a base level that would not fit even if each rank had a node like this one to itself."""
    memory = 1 << 50
    with contextlib.suppress(ValueError, OSError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if (needed := least_bytes(mesh) / mesh.comm.size) > memory:
        problem = (
            f"levelmin={mesh.levelmin} needs {needed / 2**30:.3g} GiB on each rank; there are {memory / 2**30:.3g}"
        )
        raise settings.error("levelmin", problem, "Lower levelmin, or run on more nodes.")
