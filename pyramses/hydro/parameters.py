"""The namelist keys of the gas."""

from dataclasses import dataclass

from pyramses.config.declare import key
from pyramses.hydro.riemann import RIEMANN_SOLVERS
from pyramses.mesh.parameters import PER_BOUNDARY, PER_LEVEL

MOST_SCALARS = 32
SOLAR_METALLICITY = 0.02
MAGNETIC_SOLVERS = ("hlld", "roe")


@dataclass(frozen=True)
class NamedScalars:
    """Those that physics needs come first, in this order."""

    metal: bool = key("cooling_params", False, "Carry the mass fraction of metals, as the first scalar.")
    z_ave: float = key(
        "cooling_params",
        0.0,
        "The metallicity of all gas, or with metal, of a universe's at first.",
        unit="solar",
        least=0,
        most=50,
    )
    delayed_cooling: bool = key(
        "feedback_params", False, "Mark supernovae's gas by the next scalar, and let none of it cool."
    )

    @property
    def count(self) -> int:
        return self.metal + self.delayed_cooling


@dataclass(frozen=True)
class HydroParameters:
    static_gas: bool = key("run_params", False, "Freeze the gas. It still sets the time step, and carries tracers.")
    gamma: float = key("hydro_params", 1.4, "The adiabatic index.", above=1)
    courant_factor: float = key(
        "hydro_params",
        0.5,
        "The time step, as a fraction of the stable one.",
        above=0,
        most=1,
        lacking={0: "time steps of no length"},
    )
    smallr: float = key("hydro_params", 1e-10, "The floor on density.", unit="density", above=0)
    smallc: float = key("hydro_params", 1e-10, "The floor on the sound speed.", unit="velocity", above=0)
    scheme: str = key(
        "hydro_params",
        "muscl",
        "MUSCL-Hancock.",
        choices=("muscl",),
        lacking={"plmde": "characteristic tracing", "induction": "a field in a given flow"},
    )
    riemann: str = key(
        "hydro_params",
        "llf",
        "The Riemann solver. With MHD, llf, hll, hlld or roe; without, any but the last two.",
        choices=(*RIEMANN_SOLVERS, *MAGNETIC_SOLVERS),
        lacking={name: f"the {name} solver of MHD" for name in ("upwind", "hydro")},
    )
    niter_riemann: int = key("hydro_params", 10, "The most Newton iterations of the exact solver.", least=0, most=1000)
    slope_type: int = key(
        "hydro_params",
        1,
        "0 none, 1 minmod, 2 monotonised central, 3 positivity-preserving, 7 van Leer, 8 generalised minmod (θ = 1.5).",
        choices=(0, 1, 2, 3, 7, 8),
        lacking=dict.fromkeys((4, 5, 6), "an experimental 1-D limiter"),
    )
    difmag: float = key("hydro_params", 0.0, "Artificial diffusion where the flow converges.", least=0)
    pressure_fix: bool = key(
        "hydro_params", False, "Follow thermal energy separately where truncation errors swamp it."
    )
    beta_fix: float = key("hydro_params", 0.0, "That is where it is below beta_fix × density × (dx div v)².", least=0)
    centred_work: bool = key(
        "hydro_params",
        False,
        "Centre gravity's work in time, which makes the gas's heat second-order, unlike RAMSES's.",
    )


@dataclass(frozen=True)
class GasRefinement:
    err_grad_d: float = key(
        "refine_params", -1.0, "Refine where density jumps by more than this fraction; negative for never."
    )
    err_grad_u: float = key("refine_params", -1.0, "The same for velocity, relative to the signal speed.")
    err_grad_p: float = key("refine_params", -1.0, "The same for pressure.")
    floor_d: float = key(
        "refine_params", 1e-10, "Jumps between densities below this hardly count.", unit="density", least=0
    )
    floor_u: float = key("refine_params", 1e-10, "The same for velocity.", unit="velocity", least=0)
    floor_p: float = key("refine_params", 1e-10, "The same for pressure.", unit="pressure", least=0)
    jeans_refine: tuple[float, ...] = key(
        "refine_params",
        -1.0,
        "With poisson, refine where the Jeans length spans at most this many cells, per level; -1 for never.",
        shape=PER_LEVEL,
    )
    interpol_var: int = key(
        "refine_params",
        0,
        "Interpolate 0 conserved variables, 1 with thermal energy, 2 with thermal energy and velocity.",
        choices=(0, 1, 2),
    )


def _imposed(meaning: str, unit: str, **details: float) -> tuple[float, ...]:
    return key("boundary_params", 0.0, f"{meaning} at an imposed boundary.", unit=unit, shape=PER_BOUNDARY, **details)


@dataclass(frozen=True)
class GasBoundaries:
    no_inflow: bool = key("boundary_params", False, "Let no gas enter through outflow boundaries.")
    d_bound: tuple[float, ...] = _imposed("Density", "density", least=0)
    u_bound: tuple[float, ...] = _imposed("Velocity along x", "velocity")
    v_bound: tuple[float, ...] = _imposed("Velocity along y", "velocity")
    w_bound: tuple[float, ...] = _imposed("Velocity along z", "velocity")
    p_bound: tuple[float, ...] = _imposed("Pressure", "pressure", least=0)
    var_bound: tuple[tuple[float, ...], ...] = key(
        "boundary_params",
        0.0,
        "Scalar mass fractions at an imposed boundary: (boundary, scalar).",
        shape=(*PER_BOUNDARY, MOST_SCALARS),
    )
