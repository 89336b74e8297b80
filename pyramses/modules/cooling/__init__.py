"""Radiative cooling and heating in ionisation equilibrium. See docs/galaxies.md."""
