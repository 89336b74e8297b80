"""The keys of sinks. Those that RAMSES has keep its names."""

from dataclasses import dataclass
from typing import Any

import pyramses


def _key(default: Any, meaning: str, **details: Any) -> Any:
    return pyramses.key("sink_params", default, meaning, **details)


@dataclass(frozen=True)
class SinkParameters:
    sink: bool = pyramses.key("run_params", False, "Add sink particles, from a file ic_sink or by create_sinks.")
    sink_file: str = _key("", "A file to read in place of ic_sink.")
    smbh: bool = _key(False, "They are black holes, which radiate a tenth of the mass that they accrete.")
    ir_cloud: float = _key(4.0, "The radius of accretion, drag and feedback, in finest cells.", above=0, most=64)
    rmerge: float = _key(4.0, "Sinks that are closer merge; in finest cells. 0 for never.", least=0)

    create_sinks: bool = _key(False, "Seed them in dense gas.")
    n_sink: float = _key(-1.0, "Above this density; if none of the three is set, that of star formation.", unit="H/cm³")
    rho_sink: float = _key(-1.0, "The same.", unit="g/cm³")
    d_sink: float = _key(-1.0, "The same.", unit="density")
    r_gal: float = _key(
        50.0, "With smbh, no seed forms this near another sink. Without, that is twice ir_cloud.", unit="kpc", above=0
    )
    mass_sink_seed: float = _key(0.0, "A seed's mass; 0 for its cell's above the threshold.", unit="M☉", least=0)
    mass_smbh_seed: float = _key(0.0, "The part of it that is the black hole; 0 for all.", unit="M☉", least=0)

    accretion_scheme: str = _key(
        "none", "How they grow.", choices=("none", "bondi"), lacking={"threshold": "accretion above a threshold"}
    )
    eddington_limit: bool = _key(False, "Limit the rate to Eddington's.")
    acc_sink_boost: float = _key(
        1.0, "A factor on Bondi's rate; if negative, (n / boost_threshold_density)² above that."
    )
    boost_threshold_density: float = _key(0.1, "For that, and for boost_drag.", unit="H/cm³", above=0)
    bondi_use_vrel: bool = _key(True, "Count the sink's speed through the gas in Bondi's rate.")
    c_acc: float = _key(0.75, "The most of a cell's gas that sinks take at once.", above=0, most=0.99)
    drag: bool = _key(False, "Add the dynamical friction of the gas.")
    boost_drag: float = _key(
        0.0, "Multiply it by this power of n / boost_threshold_density, above that.", least=0, most=10
    )

    agn: bool = _key(False, "With smbh, give energy back to the gas.")
    agn_fbk_mode_switch_threshold: float = _key(
        0.01, "As heat above this share of Eddington's rate, and as a jet below. With 0, as the next two say."
    )
    agn_fbk_frac_ener: float = _key(1.0, "A factor on the heat.", least=0, most=1)
    agn_fbk_frac_mom: float = _key(0.0, "A factor on the jet's energy.", least=0, most=1)
    t2_agn: float = _key(
        1e12, "The heat for each accreted mass, as kT/μ; 1.62e11 is 1.5% of the rest energy.", unit="K", least=0
    )
    t2_min: float = _key(1e7, "Save the heat up until it brings the gas to this T/μ.", unit="K", least=0)
    t2_max: float = _key(1e9, "Heat it to at most this on average, and save the rest.", unit="K", above=0)
    epsilon_kin: float = _key(1.0, "The jet's energy over that radiated.", least=0, most=1)
    kin_mass_loading: float = _key(100.0, "The jet's mass over that accreted, which sets its speed.", above=0)
    v_max: float = _key(3e4, "The most that its speed can be.", unit="km/s", above=0)
