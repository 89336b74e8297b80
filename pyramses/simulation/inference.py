"""What RAMSES fixes when it is compiled, worked out from the keys that a namelist has."""

from pyramses.config.settings import Settings
from pyramses.hydro.gas import Layout
from pyramses.hydro.initial import PER_REGION, UserFunction
from pyramses.mesh.parameters import PER_BOUNDARY
from pyramses.simulation.parameters import RunParameters

# By dimension: keys that show it by being there, and keys that show it by being other than zero.
_EVIDENCE = {
    3: (("z_center", "length_z", "z_refine", "b_refine"), ("w_region", "w_bound", "kbound_min", "kbound_max")),
    2: (("y_center", "length_y", "y_refine", "a_refine"), ("v_region", "v_bound", "jbound_min", "jbound_max")),
}
_SCALAR_ARRAYS = {"var_region": PER_REGION[0], "var_bound": PER_BOUNDARY[0]}


def _evidence(settings: Settings, ndim: int) -> list[str]:
    present, nonzero = _EVIDENCE[ndim]
    return [name for name in present if settings.given(name)] + [
        name for name in nonzero if any(settings.given(name).values())
    ]


def infer_layout(settings: Settings, function: UserFunction | None, boxlen: float) -> tuple[Layout, str]:
    """The dimensions and scalars of the run, and in words why it has those dimensions."""
    run, implied = settings.read(RunParameters), function.implied_layout(boxlen) if function else Layout(1)
    shown = {ndim: names for ndim in _EVIDENCE if (names := _evidence(settings, ndim))}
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
    nscalar = run.nscalar if run.nscalar >= 0 else max(implied.nscalar, *counts.values())
    for name, count in counts.items():
        if count > nscalar:
            raise settings.error(
                name, f"{name} sets scalar {count}, but nscalar={nscalar}", "Raise nscalar, or remove it."
            )
    return Layout(ndim, nscalar), reason
