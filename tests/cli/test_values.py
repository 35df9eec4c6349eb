import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sctorch.store.overrides import arithmetic, batch


@pytest.mark.parametrize(
    ("text", "value"), [("-3*pi/4", -3 * math.pi / 4), ("1/1.3", 1 / 1.3), ("1e-3", 1e-3)]
)
def test_arithmetic(text, value):
    assert arithmetic(text) == value


@pytest.mark.parametrize("text", ["abs(1)", "9**9**9", "pi.real", "True", "", "1j"])
def test_anything_else_is_not_a_number(text):
    assert arithmetic(text) is None


@given(st.floats(-100, 100), st.floats(-100, 100), st.integers(2, 200))
def test_a_range_is_evenly_spaced_with_both_ends(start, stop, count):
    values = batch("K", f"{start}:{stop}:{count}")
    assert (values[0], values[-1]) == (start, stop)
    np.testing.assert_allclose(values, np.linspace(start, stop, count), atol=1e-12)


def test_a_range_holds_the_decimals_that_one_would_type():
    assert batch("K", "0:3:151") == [round(0.02 * i, 2) for i in range(151)]
