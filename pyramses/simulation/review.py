"""Checks of a namelist that no single part of the code can make."""

from collections.abc import Sequence
from typing import Any

from pyramses.config.declare import keys_of
from pyramses.config.settings import Settings
from pyramses.config.units import Units
from pyramses.cosmology.background import CosmologyParameters
from pyramses.gravity.parameters import SELF_GRAVITY, GravityParameters, ZoomParameters
from pyramses.hydro.initial import InitialParameters
from pyramses.hydro.parameters import GasBoundaries, GasRefinement, HydroParameters, NamedScalars
from pyramses.hydro.sources import BarotropicParameters
from pyramses.io.nested_grids import FileParameters
from pyramses.mesh.boundaries import IMPOSED, OUTFLOW
from pyramses.mesh.octree import Octree
from pyramses.mhd.parameters import MagneticParameters
from pyramses.modules import SWITCHES, CoolingParameters, SinkParameters, StarParameters, switched_on
from pyramses.simulation.parameters import RunParameters

_REGION_SHAPE = ("x_refine", "y_refine", "z_refine", "a_refine", "b_refine", "exp_refine")
_GRADIENTS = ("err_grad_d", "err_grad_u", "err_grad_p")
_FIELD_GRADIENTS = ("err_grad_a", "err_grad_b", "err_grad_c", "err_grad_b2")
_NEW_POLYTROPE = ("t_eos", "mu_gas", "polytrope_rho", "polytrope_index")
_LEGACY_POLYTROPE = ("t2_star", "n_star", "g_star", "del_star")


def check_switches(settings: Settings) -> None:
    """Before anything is built from them."""
    run = settings.read(RunParameters)
    if not (run.hydro or run.pic):
        advice = "Set hydro=.true. in &RUN_PARAMS, or pic and poisson for particles."
        raise settings.error("hydro", "hydro is off, so there is nothing to evolve", advice)
    if run.pic and not run.poisson and (settings.given("initfile") or not run.hydro):
        advice = "Set poisson=.true.; with gravity_type=1 and no gravity_params, they fly freely."
        raise settings.error("pic", "particles move in the field of poisson, which is off", advice)
    if run.pic and not settings.given("initfile") and run.hydro and not switched_on(settings.value):
        settings.notice("pic", "there is no initfile, so the run has no particles")
    if not run.hydro and (asked := [name for name in SWITCHES if settings.value(name)]):
        raise settings.error(asked[0], f"{asked[0]} needs gas, but hydro is off")


def review(settings: Settings, mesh: Octree, is_magnetic: bool, modules_flag: bool) -> None:
    run, hydro, refinement = settings.read(RunParameters), settings.read(HydroParameters), settings.read(GasRefinement)
    if run.cosmo:
        _check_cosmic_box(settings, mesh)
    if settings.given("aexp_ini") and settings.read(CosmologyParameters).aexp_ini >= 1:
        settings.notice("aexp_ini", "aexp_ini is not below 1, so the run starts where its files do")
    barotropic = settings.read(BarotropicParameters)
    if barotropic.is_on and barotropic.barotropic_eos_form == "legacy" and not barotropic.t2_star:
        name = "isothermal" if barotropic.isothermal else "barotropic_eos"
        settings.notice(name, "barotropic_eos_form is 'legacy' and T2_star is 0, so the gas has no pressure")
    if run.poisson and 0 < (cic_levelmax := settings.read(GravityParameters).cic_levelmax) < mesh.levelmin:
        raise settings.error("cic_levelmax", f"cic_levelmax={cic_levelmax} is below levelmin={mesh.levelmin}")

    depth = mesh.levelmax - mesh.levelmin
    gradients = [name for name in _GRADIENTS if getattr(refinement, name) >= 0]
    gradients += [
        name for name in _FIELD_GRADIENTS if is_magnetic and getattr(settings.read(MagneticParameters), name) >= 0
    ]
    if not depth and gradients:
        settings.notice(gradients[0], f"levelmax equals levelmin, so there is no effect of {', '.join(gradients)}")
    by_gas = run.hydro and (gradients or (run.poisson and max(refinement.jeans_refine) > 0))
    if depth and not (by_gas or modules_flag or max(mesh.parameters.m_refine[:depth]) > -1):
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
    for names, is_met, condition in _conditions(settings, mesh, is_magnetic, gradients):
        if not is_met and (idle := [name for name in names if settings.given(name)]):
            settings.notice(idle[0], f"without {condition}, there is no effect of {', '.join(idle)}")


def _names(*declarations: type) -> list[str]:
    return [key.name for declaration in declarations for key in keys_of(declaration)]


def _conditions(
    settings: Settings, mesh: Octree, is_magnetic: bool, gradients: list[str]
) -> list[tuple[Sequence[str], Any, str]]:
    """Keys, whether the run has what they need, and what that is."""
    run, gravity = settings.read(RunParameters), settings.read(GravityParameters)
    barotropic = settings.read(BarotropicParameters)
    of_gas = _names(
        HydroParameters, GasRefinement, GasBoundaries, InitialParameters, BarotropicParameters, NamedScalars
    )
    is_legacy, is_solved = barotropic.barotropic_eos_form == "legacy", gravity.gravity_type == SELF_GRAVITY
    cools, has_sinks = settings.value("cooling"), settings.value("sink")
    forms_stars = settings.value("eps_star") or settings.value("star_file")
    return [
        (("remap_thresh",), not any(settings.given("nremap").values()), "nremap=0"),
        (("minutes_dump",), settings.given("walltime_hrs"), "walltime_hrs"),
        (("niter_riemann",), settings.read(HydroParameters).riemann == "exact", "riemann='exact'"),
        (_REGION_SHAPE, settings.given("r_refine"), "r_refine"),
        (("mass_sph", *_names(ZoomParameters)), settings.given("m_refine"), "m_refine"),
        *(((name.replace("err_grad", "floor"),), name in gradients, name) for name in _GRADIENTS + _FIELD_GRADIENTS),
        (_names(MagneticParameters), is_magnetic, "mhd"),
        (("difmag",), not is_magnetic, "mhd=.false."),
        (("b_ave",), run.cosmo, "cosmo"),
        (("a_region", "b_region", "c_region"), settings.read(FileParameters).filetype != "grafic", "regions"),
        (("a_bound", "b_bound", "c_bound"), IMPOSED in mesh.boundaries.kinds, "an imposed boundary"),
        (("no_inflow",), OUTFLOW in mesh.boundaries.kinds, "an outflow boundary"),
        ([*of_gas, "omega_b"], run.hydro, "hydro"),
        (("jeans_refine", "centred_work", *_names(GravityParameters, ZoomParameters)), run.poisson, "poisson"),
        (("epsilon", "use_fftw"), is_solved, "self-gravity"),
        (("gravity_params",), not is_solved, "a gravity_type of 1 to 3"),
        (_names(CosmologyParameters), run.cosmo, "cosmo"),
        (("mass_sph", *_names(Units)), not run.cosmo, "cosmo=.false."),
        (_NEW_POLYTROPE, barotropic.is_on and not is_legacy, "barotropic_eos and a barotropic_eos_form"),
        (
            _LEGACY_POLYTROPE,
            (barotropic.is_on and is_legacy) or cools or forms_stars or has_sinks,
            "cooling, stars or barotropic_eos in its legacy form",
        ),
        (_names(CoolingParameters)[1:], cools, "cooling"),
        (("z_ave",), cools or forms_stars or run.cosmo, "cooling"),
        (_names(StarParameters)[2:], forms_stars, "eps_star"),
        (_names(SinkParameters)[1:], has_sinks, "sink"),
    ]


def _check_cosmic_box(settings: Settings, mesh: Octree) -> None:
    if mesh.boundaries.walls:
        raise settings.error("nboundary", "a cosmological box is periodic, but this one has walls")
    gamma = settings.read(HydroParameters).gamma
    if settings.read(RunParameters).hydro and abs(gamma - 5 / 3) > 0.01:
        remark = f"gamma={gamma:g}, but as in RAMSES the expansion cools the gas as if it were 5/3"
        settings.notice("gamma", f"{remark}; set gamma=1.6666667")
    if mesh.parameters.boxlen != 1:
        advice = "Remove boxlen: the initial conditions give the size."
        raise settings.error("boxlen", "with cosmo, the box is the unit of length, so boxlen must be 1", advice)
