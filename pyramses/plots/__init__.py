"""Figures of outputs and histories, by matplotlib."""
