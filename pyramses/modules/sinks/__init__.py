"""Sinks and black holes: seeding, accretion, drag, merging and feedback. See docs/galaxies.md."""
