"""What the code unit of each field is in cgs."""

import math
import re
from collections.abc import Mapping

from pyramses.config.errors import PyramsesError

# The powers of density, length and time
MAGNETIC = (0.5, 1, -1)
_POWERS: dict[str, tuple[float, int, int]] = {
    r"B(_[xyz](_left|_right)?)?": MAGNETIC,
    r"temperature|mach|beta|div_B|level|levelp|identity|metallicity|scalar_\d+": (0, 0, 0),
    r"[xyz]|dx|position_[xyz]": (0, 1, 0),
    r"density|total_density": (1, 0, 0),
    r"mass": (1, 3, 0),
    r"velocity_[xyz]|speed": (0, 1, -1),
    r"pressure": (1, 2, -2),
    r"potential": (0, 2, -2),
    r"acceleration_[xyz]": (0, 1, -2),
    r"last_step": (0, 0, 1),
}
_OF_GROUPS: dict[str, dict[str, tuple[float, int, int]]] = {
    "star": {r"(birth|wind|yield)_mass": (1, 3, 0), r"has_exploded": (0, 0, 0)},
    "sink": {
        r"(black_hole|metal|radiated)_mass|(heat|jet)_reservoir": (1, 3, 0),
        r"accretion_rate": (1, 3, -1),
        r"angular_momentum_[xyz]": (1, 5, -1),
        r"eddington_ratio": (0, 0, 0),
    },
    "lp": {
        r"(lowest_|highest_)?energy|energy_(gain|loss)|chi|number|gas_number_density": (0, 0, 0),
        r"shocks_crossed|shock_stage|compression_ratio|shock_normal_[xyz]": (0, 0, 0),
        r"shock_speed": (0, 1, -1),
        r"loss_rate": (0, 0, -1),
    },
}


def powers_of(name: str, group: str = "") -> tuple[float, int, int] | None:
    """Of density, length and time; None for a field whose meaning is not known, such as a module's."""
    name, known = name.removeprefix("upstream_" * (group == "lp")), _POWERS | _OF_GROUPS.get(group, {})
    return next((powers for pattern, powers in known.items() if re.fullmatch(pattern, name)), None)


def cgs_unit(units: Mapping[str, float], name: str, group: str = "") -> float:
    if (powers := powers_of(name, group)) is None:
        raise PyramsesError(
            f"the unit of {name} is not known\n  Read it in code units, and scale it by snapshot.units."
        )
    gauss = math.sqrt(4.0 * math.pi) if powers == MAGNETIC else 1.0
    return gauss * units["density"] ** powers[0] * units["length"] ** powers[1] * units["time"] ** powers[2]
