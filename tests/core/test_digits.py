"""A number shows the digits that its error supports, and an interval never narrows by rounding."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt.core.digits import interval, rounded, significant, with_error, with_interval

VALUES = st.floats(-1e30, 1e30)
ERRORS = st.floats(1e-30, 1e30)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1207.4031, 0.49, "1207.4 ± 0.5"),
        (0.13231, 0.0104, "0.132 ± 0.010"),
        (0.13231, 0.0097, "0.132 ± 0.010"),
        (1234.5, 48, "1230 ± 50"),
        (-0.0001, 0.4, "0.0 ± 0.4"),
        (1.2345e-8, 4e-10, "1.23e-8 ± 4e-10"),
        (2.3456e11, 1.2e9, "2.346e+11 ± 1.2e+9"),
        (2.5e7, 3e5, "2.50e+7 ± 3e+5"),
        (8.0, 0.0, "8"),
        (1 / 3, None, "0.3333333"),
        (1 / 3, math.nan, "0.3333333"),
        (1 / 3, 4e-17, "0.3333333 ± 4e-17"),
        (math.nan, 1.0, "nan ± 1.0"),
    ],
)
def test_a_value_with_its_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.9987682, 0.9978556, 0.9993188), "0.9988 (95%: 0.9978 to 0.9994)"),
        ((0.99999871, 0.9999979, 0.9999992), "0.9999987 (95%: 0.9999979 to 0.9999992)"),
        ((1.0, 0.9441, 1.0), "1.00 (95%: 0.94 to 1.00)"),
        ((0.015625, 0.0003955, 0.08401), "0.016 (95%: 0.000 to 0.085)"),
        ((12.345, 11.9, math.inf), "12.3 (95%: 11.9 to inf)"),
        ((386.4354, -math.inf, math.inf), "386 (95%: open)"),
        ((0.99996, 0.9, 1.0), "0.9999 (95%: 0.9000 to 1.0000)"),
        ((8.0, 8.0, 8.0), "8"),
    ],
)
def test_a_value_with_its_interval(numbers, text):
    assert with_interval(*numbers) == text


@pytest.mark.parametrize(
    ("value", "text"), [(-8.04, "-8.0"), (126.0, "130"), (9.96, "10"), (0.0, "0"), (3e-9, "3.0e-9")]
)
def test_two_significant_digits(value, text):
    assert significant(value, 2) == text


@given(VALUES, ERRORS)
def test_rounding_is_small_beside_the_error(value, error):
    assert abs(float(rounded(value, error)) - value) <= max(0.2 * error, 1e-6 * abs(value))


@given(st.floats(-1e6, 1e6), st.floats(1e-2, 1e3), st.floats(1e-2, 1e3))
def test_the_printed_interval_holds_the_true_one(value, below, above):
    middle, low, high = map(float, interval(value, value - below, value + above))
    assert low <= value - below and low <= middle <= high and value + above <= high
