"""The namelist keys of gravity."""

from dataclasses import dataclass

from pyramses.config.declare import key

SELF_GRAVITY, CONSTANT, POINT_MASS, DISC = range(4)
BY_MAP = 0  # the `ivar_refine` that reads ic_refmap


@dataclass(frozen=True)
class GravityParameters:
    epsilon: float = key(
        "poisson_params", 1e-4, "Multigrid stops at this fraction of the source in the residual.", above=0, most=1
    )
    use_fftw: bool = key("poisson_params", True, "Solve levels that fill a periodic box by FFT, not by multigrid.")
    gravity_type: int = key(
        "poisson_params",
        SELF_GRAVITY,
        "0 self-gravity, 1 a constant field, 2 a point mass, 3 the vertical field of a galactic disc.",
        choices=(SELF_GRAVITY, CONSTANT, POINT_MASS, DISC),
        lacking=dict.fromkeys((-1, -2, -3), "an analytic density; gravity_function can add its field to self-gravity"),
    )
    gravity_params: tuple[float, ...] = key(
        "poisson_params",
        0.0,
        "Type 1: the acceleration. Type 2: GM, softening length, x, y, z. Type 3: a1 (kpc/Myr²), a2 (1/Myr²), z0 (pc).",
        shape=(10,),
    )
    gravity_function: str = key(
        "poisson_params", "", "'file.py:name' of a Python function whose acceleration is added to that of gravity_type."
    )
    cic_levelmax: int = key(
        "poisson_params",
        0,
        "Finer levels take the particles' density from this one, and are not refined for them; 0 for no limit.",
        least=0,
    )


@dataclass(frozen=True)
class ZoomParameters:
    mass_cut_refine: float = key(
        "refine_params", -1.0, "If positive, only particles lighter than this count for m_refine.", unit="mass"
    )
    ivar_refine: int = key(
        "refine_params",
        -1,
        "With m_refine, 0 refines the first mesh where ic_refmap says. A scalar's number (ndim + 3 is the first) "
        "refines it where that scalar exceeds var_cut_refine, and lets only such gas count for m_refine.",
        least=-1,
    )
    var_cut_refine: float = key("refine_params", -1.0, "That threshold, a mass fraction.")
