"""Outputs: HDF5 snapshots and the history table."""
