"""Physical constants in cgs, with the values that RAMSES's units rest on."""

BOLTZMANN = 1.380649e-16
ATOMIC_MASS = 1.660539e-24
PARSEC = 3.0856776e18
MEGAYEAR = 3.15576e13
CRITICAL_DENSITY = 1.88e-29  # over h²
HYDROGEN_FRACTION = 0.76  # by mass
