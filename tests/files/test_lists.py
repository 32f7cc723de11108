import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt.files.lists import parse_list_or_range

NUMBERS = st.floats(1e-9, 1e9)


def parse(text):
    return parse_list_or_range(text, lambda x: 0 < x < np.inf, np.linspace, 50)


@given(NUMBERS, NUMBERS, st.integers(2, 50))
def test_a_range_is_the_list_of_its_points(low, high, count):
    points = parse(f"{low}:{high}:{count}")
    assert np.array_equal(points, np.linspace(low, high, count))
    assert np.array_equal(parse(", ".join(map(repr, points.tolist()))), points)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a",
        "1,-2",
        "1:2",
        "1:2:3:4",
        "1:2:1",
        "1:2:51",
        "1:2:2.5",
        "0:2:3",
        "1:inf:3",
        "1:2:nan",
    ],
)
def test_all_else_is_refused(text):
    assert parse(text) is None
