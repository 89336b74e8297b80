"""Ideal magnetohydrodynamics, as an extension of the gas solver. Fields are in units where the pressure is B²/2."""
