"""The keys of star formation and supernovae."""

from dataclasses import dataclass
from typing import Any

import pyramses


def _feedback(default: Any, meaning: str, **details: Any) -> Any:
    return pyramses.key("feedback_params", default, meaning, **details)


@dataclass(frozen=True)
class StarParameters:
    eps_star: float = pyramses.key(
        "sf_params", 0.0, "The share of dense gas that turns into stars in a free-fall time.", least=0, most=1e6
    )
    star_file: str = pyramses.key(
        "sf_params", "", "A text file of stars to start with: x y z vx vy vz mass, and perhaps age and metallicity."
    )
    m_star: float = pyramses.key(
        "sf_params", -1.0, "The unit of stellar mass, over mass_sph; if negative, that of a finest cell at n_star."
    )
    sf_trelax: float = pyramses.key(
        "sf_params", 0.0, "Without cosmo, raise the rate from zero over this time.", unit="Myr", least=0
    )
    sf_seed: int = pyramses.key("sf_params", 0, "Of the random numbers.")

    eta_sn: float = _feedback(
        0.0, "The share of a star's mass that explodes, with 1e51 erg for each 10 solar masses.", least=0, most=1
    )
    t_sne: float = _feedback(10.0, "The age at which it does.", unit="Myr", least=0)
    yield_: float = _feedback(
        0.0, "The share of the ejecta's hydrogen and helium that has become metals.", least=0, most=1
    )
    f_w: float = _feedback(
        0.0, "The mass of gas that the blast carries, over the star's. With 0, feedback is thermal.", least=0, most=1e6
    )
    f_ek: float = _feedback(1.0, "With f_w, the share of the energy that is kinetic.", least=0, most=1)
    rbubble: float = _feedback(0.0, "The blast's radius; with f_w, at least two finest cells.", unit="pc", least=0)
    t_diss: float = _feedback(20.0, "The time in which the mark of delayed_cooling fades by e.", unit="Myr", above=0)
