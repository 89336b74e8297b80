"""The keys of cooling."""

import math
from dataclasses import dataclass
from typing import Any

import pyramses


def _key(default: Any, meaning: str, **details: Any) -> Any:
    return pyramses.key("cooling_params", default, meaning, **details)


@dataclass(frozen=True)
class CoolingParameters:
    cooling: bool = _key(False, "Let the gas cool, and be heated by the UV background and the CMB.")
    cooling_rates: str = _key(
        "theuns",
        "Those of Katz et al. (1996) with the factors of Theuns et al. (1998), as in RAMSES; or without.",
        choices=("theuns", "katz"),
    )
    j21: float = _key(
        0.0,
        "The UV background at the Lyman limit, at redshifts 2 to 3.",
        unit="1e-21 erg/s cm² Hz sr",
        least=0,
        most=1e12,
    )
    a_spec: float = _key(1.0, "It falls as this power of the frequency.", above=0, most=100)
    haardt_madau: bool = _key(False, "Use the background of Haardt and Madau instead.")
    z_reion: float = _key(8.5, "The redshift at which either begins.", least=0, most=1e4)
    self_shielding: bool = _key(False, "Dim the background by exp(-n_H / 0.01 cm⁻³).")
    t2max: float = _key(math.inf, "The ceiling of T/μ above the polytrope.", unit="K", least=1)
