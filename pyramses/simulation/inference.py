"""What RAMSES fixes when it is compiled, worked out from the keys that a namelist has."""

from pyramses.config.declare import keys_of
from pyramses.config.settings import Settings
from pyramses.config.usercode import UserFunction
from pyramses.gravity.parameters import CONSTANT, POINT_MASS, GravityParameters, ZoomParameters
from pyramses.hydro.gas import Layout
from pyramses.hydro.initial import PER_REGION, implied_layout, results_of
from pyramses.hydro.parameters import MAGNETIC_SOLVERS, MOST_SCALARS, HydroParameters, NamedScalars
from pyramses.io.nested_grids import FileParameters
from pyramses.mesh.parameters import PER_BOUNDARY
from pyramses.mhd.layout import MagneticLayout
from pyramses.mhd.parameters import MagneticParameters
from pyramses.simulation.parameters import RunParameters

# By dimension: keys that show it by being there, and keys that show it by being other than zero.
_EVIDENCE = {
    3: (("z_center", "length_z", "z_refine", "b_refine"), ("w_region", "w_bound", "kbound_min", "kbound_max")),
    2: (("y_center", "length_y", "y_refine", "a_refine"), ("v_region", "v_bound", "jbound_min", "jbound_max")),
}
_SCALAR_ARRAYS = {"var_region": PER_REGION[0], "var_bound": PER_BOUNDARY[0]}


def _why_magnetic(settings: Settings, results: list[str]) -> str:
    """Empty for a run without MHD."""
    run = settings.read(RunParameters)
    if settings.given("mhd") or not run.hydro:
        return "as asked" * (run.mhd and run.hydro)
    shown = [key.name for key in keys_of(MagneticParameters) if settings.given(key.name)]
    shown += ["riemann"] * (settings.read(HydroParameters).riemann in MAGNETIC_SOLVERS)
    shown += ["the initial function"] * any(name.startswith("B_") for name in results)
    return f"inferred from {shown[0]}" if shown else ""


def _evidence(settings: Settings, ndim: int, is_magnetic: bool) -> list[str]:
    """A magnetised gas moves along all three axes in any dimension."""
    present, nonzero = _EVIDENCE[ndim][0], _EVIDENCE[ndim][1][2 * is_magnetic :]
    return [name for name in present if settings.given(name)] + [
        name for name in nonzero if any(settings.given(name).values())
    ]


def _implied_by_physics(settings: Settings, shown: dict[int, list[str]]) -> None:
    """Add the evidence of keys that mean something in fewer dimensions too."""
    run, gravity = settings.read(RunParameters), settings.read(GravityParameters)
    first_place = {CONSTANT: 0, POINT_MASS: 2}.get(gravity.gravity_type)
    if run.poisson and first_place is not None:
        for ndim in (2, 3):
            if gravity.gravity_params[first_place + ndim - 1]:
                shown.setdefault(ndim, []).append("gravity_params")
    for name, needs_3d in (("cosmo", run.cosmo), ("filetype", settings.read(FileParameters).filetype == "grafic")):
        if needs_3d and run.ndim in (1, 2):
            raise settings.error(name, f"{name} needs grafic files, which are 3-D, but ndim={run.ndim}")
        if needs_3d:
            shown.setdefault(3, []).append(name)
    if not (shown or run.hydro or run.ndim or settings.given("nboundary")):
        shown[3] = ["pic"]


def infer_layout(
    settings: Settings, function: UserFunction | None, potential: UserFunction | None, boxlen: float
) -> tuple[Layout, str]:
    """The dimensions, field and scalars of the run, and in words why it has those dimensions and a field."""
    run, results = settings.read(RunParameters), results_of(function, boxlen) if function else []
    if why_magnetic := _why_magnetic(settings, results):
        results = [name for name in results if name.startswith("scalar_")]
    implied = implied_layout([*results, *(function.arguments if function else ())])
    shown = {ndim: names for ndim in _EVIDENCE if (names := _evidence(settings, ndim, bool(why_magnetic)))}
    if potential and why_magnetic and (needed := implied_layout(potential.arguments).ndim) > 1:
        if 0 < run.ndim < needed:
            raise potential.error(f"is {needed}-D, but ndim={run.ndim}")
        shown.setdefault(needed, []).append("vector_potential")
    _implied_by_physics(settings, shown)
    ndim = run.ndim or max([implied.ndim, *shown])
    if function and implied.ndim > ndim:
        raise function.error(f"is {implied.ndim}-D, but ndim={ndim}")
    if unused := [name for beyond, names in shown.items() if beyond > ndim for name in names]:
        settings.notice(unused[0], f"ndim={ndim}, so there is no effect of {', '.join(unused)}")
    if run.ndim:
        reason = "as asked"
    elif ndim in shown:
        reason = f"inferred from {shown[ndim][0]}"
    else:
        reason = "inferred from the initial function" if function else "inferred: no key is about y or z"

    counts = {name: max(settings.given(name), default=-1) // rows + 1 for name, rows in _SCALAR_ARRAYS.items()}
    bare = MagneticLayout(ndim) if why_magnetic else Layout(ndim)
    marker = bare.numbered(settings.read(ZoomParameters).ivar_refine)
    counts["ivar_refine"] = (marker + 1 - bare.ngas) * (run.hydro and run.poisson)
    named = settings.read(NamedScalars)
    counts |= {"metal": named.metal * run.hydro, "delayed_cooling": named.count * named.delayed_cooling * run.hydro}
    nscalar = run.nscalar if run.nscalar >= 0 else max(implied.nscalar, *counts.values())
    for name, count in counts.items():
        if count > nscalar:
            raise settings.error(
                name, f"{name} sets scalar {count}, but nscalar={nscalar}", "Raise nscalar, or remove it."
            )
    if nscalar > MOST_SCALARS:
        raise settings.error("ivar_refine", f"ivar_refine names scalar {nscalar}, and {MOST_SCALARS} is the most")
    return type(bare)(ndim, nscalar), reason + f"; MHD {why_magnetic}" * bare.is_magnetic
