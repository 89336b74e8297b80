"""What a module's compiled formulas may call. All but `only_if` take numbers and numpy arrays too."""

from pyramses.compute.random import uniform
from pyramses.compute.values import dot, only_if, truncated, vexp, vlog, vmax, vmin, vsqrt, where

__all__ = ["dot", "only_if", "truncated", "uniform", "vexp", "vlog", "vmax", "vmin", "vsqrt", "where"]
