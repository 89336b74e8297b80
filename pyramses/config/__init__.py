"""Namelist reading and parameter declarations."""
