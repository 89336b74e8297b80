"""The namelist keys of the magnetic field. RAMSES calls its components A, B and C."""

from dataclasses import dataclass

from pyramses.config.declare import key
from pyramses.hydro.initial import PER_REGION
from pyramses.mesh.parameters import PER_BOUNDARY
from pyramses.mhd.emf import EDGE_SOLVERS

_SWITCHING = {True: "a solver that changes from face to face"}


def _jump(what: str) -> float:
    return key("refine_params", -1.0, f"Refine where {what} jumps by more than this fraction; negative for never.")


def _floor(name: str) -> float:
    return key("refine_params", 1e-10, f"The floor on the scale of err_grad_{name}.", least=0)


def _component(group: str, meaning: str, shape: tuple[int, ...]) -> tuple[float, ...]:
    return key(group, 0.0, meaning, unit="field", shape=shape)


@dataclass(frozen=True)
class MagneticParameters:
    riemann2d: str = key(
        "hydro_params",
        "llf",
        "With MHD, the Riemann solver for edges.",
        choices=tuple(EDGE_SOLVERS),
        lacking={name: f"the {name} solver on edges" for name in ("roe", "upwind")},
    )
    slope_mag_type: int = key(
        "hydro_params", -1, "slope_type for the field along its faces; -1 for the same.", choices=(-1, 0, 1, 2, 7, 8)
    )
    eta_mag: float = key("hydro_params", 0.0, "Only 0: pyramses lacks resistivity.", least=0)
    allow_switch_solver: bool = key("hydro_params", False, "Only .false.", lacking=_SWITCHING)
    allow_switch_solver2d: bool = key("hydro_params", False, "Only .false.", lacking=_SWITCHING)
    interpol_mag_type: int = key(
        "refine_params", -1, "interpol_type for the field along its faces; -1 for the same.", choices=(-1, 0, 1, 2, 3)
    )
    err_grad_a: float = _jump("the field along x, over the root of its energy,")
    err_grad_b: float = _jump("that along y")
    err_grad_c: float = _jump("that along z")
    err_grad_b2: float = _jump("the field's energy")
    floor_a: float = _floor("a")
    floor_b: float = _floor("b")
    floor_c: float = _floor("c")
    floor_b2: float = _floor("b2")
    a_region: tuple[float, ...] = _component("init_params", "The magnetic field along x.", PER_REGION)
    b_region: tuple[float, ...] = _component("init_params", "Along y.", PER_REGION)
    c_region: tuple[float, ...] = _component("init_params", "Along z.", PER_REGION)
    b_ave: float = key("init_params", 0.0, "With cosmo, a uniform field along z at the start.", unit="field")
    vector_potential: str = key(
        "init_params", "", "'file.py:name' of a Python function whose curl is added to the field."
    )
    a_bound: tuple[float, ...] = _component(
        "boundary_params", "The field along x at an imposed boundary.", PER_BOUNDARY
    )
    b_bound: tuple[float, ...] = _component("boundary_params", "Along y.", PER_BOUNDARY)
    c_bound: tuple[float, ...] = _component("boundary_params", "Along z.", PER_BOUNDARY)
