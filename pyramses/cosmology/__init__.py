"""The expanding universe: its history, its units, and initial conditions in it."""
