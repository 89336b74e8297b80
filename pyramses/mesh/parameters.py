"""The namelist keys of the mesh."""

from dataclasses import dataclass

from pyramses.config.declare import key
from pyramses.config.settings import Settings
from pyramses.mesh.morton import DEEPEST_LEVEL

PER_LEVEL = (100,)
PER_BOUNDARY = (100,)
_DEEPEST = max(DEEPEST_LEVEL.values())


@dataclass(frozen=True)
class MeshParameters:
    """Arrays count from `levelmin`."""

    levelmin: int = key("amr_params", 1, "The base level, 2^levelmin cells across.", least=1, most=_DEEPEST)
    levelmax: int = key("amr_params", 1, "The finest level allowed; in 3-D at most 22.", least=1, most=_DEEPEST)
    boxlen: float = key("amr_params", 1.0, "The side of the box.", unit="length", above=0)
    nexpand: tuple[int, ...] = key(
        "amr_params", 1, "Layers of buffer cells round flagged ones, per level.", shape=PER_LEVEL, least=0, most=1000
    )
    nsubcycle: tuple[int, ...] = key(
        "run_params", 2, "Steps of the next finer level in one step, per level.", shape=PER_LEVEL, choices=(1, 2)
    )
    m_refine: tuple[float, ...] = key(
        "refine_params",
        -1.0,
        "Refine cells that hold this many particles, gas counted in units of mass_sph, per level; 0 for everywhere, "
        "-1 for never.",
        shape=PER_LEVEL,
    )
    mass_sph: float = key(
        "refine_params",
        0.0,
        "That unit; with cosmo, the mean gas mass of the finest initial cells.",
        unit="mass",
        least=0,
    )
    r_refine: tuple[float, ...] = key(
        "refine_params",
        -1.0,
        "Diameter of the region outside which no criterion applies, per level; -1 for none.",
        unit="length",
        shape=PER_LEVEL,
    )
    x_refine: tuple[float, ...] = key(
        "refine_params", 0.0, "That region's centre along x.", unit="length", shape=PER_LEVEL
    )
    y_refine: tuple[float, ...] = key(
        "refine_params", 0.0, "That region's centre along y.", unit="length", shape=PER_LEVEL
    )
    z_refine: tuple[float, ...] = key(
        "refine_params", 0.0, "That region's centre along z.", unit="length", shape=PER_LEVEL
    )
    a_refine: tuple[float, ...] = key(
        "refine_params", 1.0, "That region's extent along y over that along x.", shape=PER_LEVEL, above=0
    )
    b_refine: tuple[float, ...] = key(
        "refine_params", 1.0, "That region's extent along z over that along x.", shape=PER_LEVEL, above=0
    )
    exp_refine: tuple[float, ...] = key(
        "refine_params",
        2.0,
        "That region's norm: 1 is a diamond, 2 a ball, 10 or more a box.",
        shape=PER_LEVEL,
        above=0,
    )
    interpol_type: int = key(
        "refine_params",
        1,
        "Slopes from coarse to fine: 0 none, 1 minmod, 2 monotonised central, 3 central, "
        "4 as 3 for velocity and 2 for the rest.",
        choices=(0, 1, 2, 3, 4),
    )


def read_mesh_parameters(settings: Settings, ndim: int) -> MeshParameters:
    parameters = settings.read(MeshParameters)
    levelmin, levelmax = parameters.levelmin, parameters.levelmax
    if levelmax < levelmin:
        advice = f"For a uniform mesh, set levelmax={levelmin}."
        raise settings.error("levelmax", f"levelmax={levelmax} is below levelmin={levelmin}", advice)
    if levelmax > DEEPEST_LEVEL[ndim]:
        raise settings.error("levelmax", f"levelmax={levelmax} is past {DEEPEST_LEVEL[ndim]}, the limit in {ndim}-D")
    return parameters
