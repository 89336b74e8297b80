"""pyramses runs RAMSES namelists on an MPI octree. The names below are its whole public interface."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyramses.analysis.snapshot import load
    from pyramses.config.declare import key
    from pyramses.config.errors import PyramsesError
    from pyramses.plugin.module import Module
    from pyramses.simulation.simulation import Simulation

__version__ = "0.1.0"
__all__ = ["Module", "PyramsesError", "Simulation", "key", "load"]

# Imported on first use, so that reading an output starts neither MPI nor the compiler.
_HOMES = {
    "Module": "plugin.module",
    "PyramsesError": "config.errors",
    "Simulation": "simulation.simulation",
    "key": "config.declare",
    "load": "analysis.snapshot",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyramses' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pyramses.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
