import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyramses.compute.exact import accumulators, add_exactly, carried, rounded
from pyramses.compute.launcher import kernel


def add_pass(at, values, sums):
    add_exactly(sums, 0, values[at.item])


def accumulated(values):
    sums = accumulators(1)
    kernel(1, add_pass)(range(len(values)), values=np.array(values, float), sums=sums)
    return sums


@given(st.lists(st.floats(-1e300, 1e300)), st.integers(0, 10))
def test_sums_are_exact_however_they_are_divided(values, cut):
    parts = carried(accumulated(values[:cut])) + carried(accumulated(values[cut:]))
    assert rounded(parts) == rounded(accumulated(values)) == [float(sum(map(Fraction, values)))]


def test_the_smallest_float_survives_the_largest():
    assert rounded(accumulated([1.7e308, 5e-324, -1.7e308])) == [5e-324]


@pytest.mark.parametrize("values", [[1.0, math.nan], [math.inf, -math.inf], [-math.nan, math.nan], [-math.inf]])
def test_a_term_that_is_not_finite_shows(values):
    assert math.isnan(rounded(accumulated(values))[0])
