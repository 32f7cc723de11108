"""The projection on a box with a few rows, against the conditions that define it."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hornopt.core.region import Region
from hornopt.optimize.feasible.few_rows import FewRows, Rows, nearest_point


def feasible_set(rng, size, count):
    """A box with some open sides, and rows of all kinds and sizes through or near one point."""
    inside = rng.normal(size=size)
    lower = inside - rng.choice([0, 0.1, 1, np.inf], size)
    upper = inside + rng.choice([0.01, 1, np.inf], size)
    matrix = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-4, 5, (count, 1))
    matrix *= rng.random((count, size)) < rng.choice([0.3, 1])
    matrix[-1] = matrix[rng.integers(count)]  # which may repeat a row
    slack = abs(matrix).sum(axis=1) * rng.choice([0, 0, 0.01, np.inf], (2, count))
    slack[np.isnan(slack)] = np.inf
    return Region(lower, upper), Rows.between(
        matrix, matrix @ inside - slack[0], matrix @ inside + slack[1]
    )


@given(st.integers(0, 10**6), st.integers(8, 200), st.integers(1, 6), st.integers(-2, 4))
def test_the_nearest_point_meets_the_conditions_of_karush_kuhn_and_tucker(seed, size, count, far):
    rng = np.random.default_rng(seed)
    with np.errstate(invalid="ignore"):
        box, rows = feasible_set(rng, size, count)
    y = 10.0**far * rng.normal(size=size)
    point, multipliers = nearest_point(y, box, rows)
    margin = 1e-8 * (abs(rows.matrix) @ (abs(y) + abs(point)) + 1e-30)
    excess = rows.matrix @ point - rows.limits
    assert (excess <= margin).all()
    assert (abs(excess) <= margin)[rows.is_equality | (multipliers != 0)].all()
    assert (multipliers[~rows.is_equality] >= 0).all()
    assert np.allclose(point, box.project(y - multipliers @ rows.matrix), atol=1e-7 * 10.0**far)

    region = FewRows(box.lower, box.upper, rows)
    once = region.project(y)
    assert np.allclose(region.project(once), once, rtol=0, atol=1e-10 * abs(once).max())


@given(st.integers(0, 10**6), st.floats(1e-6, 10))
def test_rows_that_contradict_each_other_have_no_nearest_point(seed, gap):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, 30))
    rows = Rows(np.array([a, b, -a - b]), np.array([1, 1, -2 - gap]), np.zeros(3, bool))
    assert (
        nearest_point(rng.normal(size=30), Region(np.full(30, -9.0), np.full(30, 9.0)), rows)
        is None
    )
