"""The modules that come with pyramses. They use the same interface as anyone else's."""

import pkgutil
from collections.abc import Callable
from typing import Any

from pyramses.modules.cooling.parameters import CoolingParameters
from pyramses.modules.sinks.parameters import SinkParameters
from pyramses.modules.stars.parameters import StarParameters

# Each is loaded by a namelist that has its group.
BUILT_IN = {"lp_params": "pyramses.modules.spectra.module:LagrangianParticles"}

# RAMSES's namelists have these groups whether or not they use them, so a key switches each module on.
ALWAYS_DECLARED = (CoolingParameters, StarParameters, SinkParameters)
SWITCHES = {
    "cooling": "pyramses.modules.cooling.module:Cooling",
    **dict.fromkeys(("eps_star", "star_file"), "pyramses.modules.stars.module:Stars"),
    "sink": "pyramses.modules.sinks.module:Sinks",
}


def switched_on(value_of: Callable[[str], Any]) -> list[Any]:
    """In the order in which they act."""
    references = dict.fromkeys(reference for name, reference in SWITCHES.items() if value_of(name))
    return [pkgutil.resolve_name(reference)() for reference in references]
