"""Gravity on the octree: the Poisson solvers, given fields, and the particles that fall in them."""
