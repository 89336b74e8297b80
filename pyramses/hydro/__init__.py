"""Ideal gas dynamics on the octree: unsplit MUSCL-Hancock."""
