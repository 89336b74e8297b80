"""Lagrangian particles: tracers that carry a spectrum of relativistic electrons. See docs/spectra.md."""
