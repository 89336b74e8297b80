"""Particles of every kind: their store, their moves between ranks, and their clouds on the mesh."""
