"""The energy check of a self-gravitating run."""

import math
from dataclasses import dataclass


@dataclass
class EnergyCheck:
    """In supercomoving units d(K + W) = W d ln a (Layzer 1963; Irvine 1961), with the gas's heat counted in K."""

    expected: float | None = None  # K + W
    potential: float = 0.0
    aexp: float = 1.0

    def error(self, kinetic: float, potential: float, aexp: float) -> float:
        """Call it once in each coarse step. The error is relative to the size of the terms, as in RAMSES."""
        if self.expected is None:
            self.expected = kinetic + potential
        else:
            self.expected += 0.5 * (self.potential + potential) * math.log(aexp / self.aexp)
        self.potential, self.aexp = potential, aexp
        scale = abs(kinetic) + abs(potential - self.expected)
        return (kinetic + potential - self.expected) / scale if scale else 0.0
