"""Sums of floats that are exact, and so the same in any order and on any number of ranks.

An accumulator is a row of 32-bit digits in 64-bit integers, long enough for every float64.
"""

import math

import numpy as np

from pyramses.compute.values import INTEGER, Value, vmax, where
from pyramses.compute.views import Table

_DIGITS = 68
_DIGIT_MASK = (1 << 32) - 1
_UNIT = 1 << 1075  # the accumulator's value of 1.0


def accumulators(count: int) -> np.ndarray:
    return np.zeros((count, _DIGITS), np.int64)


def add_exactly(sums: Table, row: int, value: Value) -> None:
    """Add one float to an accumulator, in a pass. A digit has room for 2^31 additions."""
    bits = Value(value.builder, value.builder.bitcast(value.node, INTEGER))
    exponent = bits >> 52 & 0x7FF
    mantissa = bits & ((1 << 52) - 1) | where(exponent > 0, 1 << 52, 0)
    # Infinities and NaNs all count as positive, so that they cannot cancel.
    sign = where((bits < 0) & (exponent < 0x7FF), -1, 1)
    position = vmax(exponent, 1)
    digit, shift = position >> 5, position & 31
    upper = mantissa >> (32 - shift)
    for offset, part in enumerate((mantissa << shift & _DIGIT_MASK, upper & _DIGIT_MASK, upper >> 32)):
        sums.add((row, digit + offset), sign * part)


def carried(sums: np.ndarray) -> np.ndarray:
    """The same sums in short digits, which can be added over ranks without overflow."""
    short = sums & _DIGIT_MASK
    short[:, 1:] += sums[:, :-1] >> 32
    return short


def rounded(sums: np.ndarray) -> list[float]:
    """The float nearest to each sum; NaN if a term was not finite."""
    values = []
    for row in sums.tolist():
        try:
            values.append(sum(digit << 32 * place for place, digit in enumerate(row) if digit) / _UNIT)
        except OverflowError:
            values.append(math.nan)
    return values
