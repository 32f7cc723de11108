"""Linear constraints, and convex sets given by their projection."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint

import hornopt
from hornopt import InputError

METHODS = ["auto", "gp-ls", "gp-ls-cal", "gp-f", "gp-qn"]
TARGET = np.array([1.0, 0.8, -0.5])
RISING = LinearConstraint([[1, -1, 0], [0, 1, -1]], ub=0)
SETS = {
    "a half-space": (LinearConstraint([1, 1, 0], ub=1), None, [0.6, 0.4, -0.5]),
    "a simplex": (
        LinearConstraint(sparse.csr_array([[1, 1, 1]]), 1, 1),
        [(0, 1)] * 3,
        [0.6, 0.4, 0],
    ),
    "a cone, from its apex": (RISING, None, [1.3 / 3] * 3),
    "two rows that make an equality": (
        [LinearConstraint([1, -1, 0], ub=0), LinearConstraint([1, -1, 0], lb=0)],
        [(None, None), (None, None), (0, 0)],
        [0.9, 0.9, 0],
    ),
    "a single point": (LinearConstraint([1, 1, 1], ub=0), [(0, 1)] * 3, [0, 0, 0]),
    "one that does not bind": (LinearConstraint([1, 1, 1], -5, 5), None, TARGET),
}


def bowl(x):
    return float(np.sum((x - TARGET) ** 2))


def solve(method, x0, level=0.0, jac=False, max_evals=250, **keywords):
    points, rng = [], np.random.default_rng(0)

    def f(x):
        points.append(x)
        return bowl(x) + level * rng.normal()

    options = {"max_evals": max_evals} | ({"initial_step": 0.2} if method == "gp-f" else {})
    if "projection" in keywords:
        options["projection"] = keywords.pop("projection")
    solver = getattr(hornopt, method.replace("-", "_"))
    slope = (lambda x: 2 * (x - TARGET)) if jac else None
    result = optimize.minimize(f, x0, method=solver, jac=slope, options=options, **keywords)
    return result, np.array([*points, result.x])


def violation(constraints, points):
    parts = constraints if isinstance(constraints, list) else [constraints]
    return max(-np.min(part.residual(x)) for part in parts for x in points)


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("level", "jac"), [(0, False), (0, True), (1e-5, False)])
def test_every_method_finds_the_minimum_from_inside(method, name, level, jac):
    constraints, bounds, answer = SETS[name]
    result, points = solve(method, np.zeros(3), level, jac, constraints=constraints, bounds=bounds)
    assert result.success, result.message
    assert result.x == pytest.approx(answer, abs=0.02 if level else 1e-4)
    assert violation(constraints, points) <= 1e-12


@pytest.mark.long
@settings(max_examples=60)
@given(
    method=st.sampled_from(METHODS),
    seed=st.integers(0, 10**6),
    rows=st.integers(1, 5),
    level=st.sampled_from([0, 1e-2]),
    jac=st.booleans(),
)
def test_no_evaluation_leaves_a_random_polytope(method, seed, rows, level, jac):
    rng = np.random.default_rng(seed)
    inside, matrix = (
        rng.uniform(-1, 1, 3),
        rng.normal(size=(rows, 3)) * (rng.random((rows, 3)) < 0.8),
    )
    below, above = rng.choice([0, 1e-5, 0.5, np.inf], (2, rows))
    constraints = LinearConstraint(matrix, matrix @ inside - below, matrix @ inside + above)
    start, box = rng.normal(size=3), [(-1, 1)] * 3
    _, points = solve(method, start, level, jac, 80, constraints=constraints, bounds=box)
    assert violation(constraints, points) <= 1e-11 and abs(points).max() <= 1


@pytest.mark.parametrize("method", ["auto", "gp-qn"])
def test_constraints_across_units(method):
    units = np.array([1e-6, 1, 1e6])
    result = hornopt.minimize(
        lambda x: bowl(x / units),
        0.2 * units,
        bounds=np.outer(units, [0, 1]),
        constraints=LinearConstraint(1 / units, 1, 1),
        method=method,
    )
    assert result.x / units == pytest.approx([0.6, 0.4, 0], abs=1e-4)


def ball(x):
    return x / max(1, np.linalg.norm(x))


def plane(x):
    return x - (x.sum() - 1) / 3


@pytest.mark.parametrize("method", ["gp-ls", "gp-ls-cal", "gp-f"])
@pytest.mark.parametrize("projection", [ball, plane])
@pytest.mark.parametrize(("level", "jac"), [(0, False), (0, True), (1e-5, False)])
def test_the_papers_methods_take_any_convex_set(method, projection, level, jac):
    result, points = solve(method, [-3, 0, 0], level, jac, projection=projection)
    assert result.success, result.message
    assert result.x == pytest.approx(projection(TARGET), abs=0.02)
    assert max(np.linalg.norm(projection(x) - x) for x in points) < 1e-12


def test_one_step_on_a_half_space_is_the_papers():
    half = LinearConstraint([1, 1, 0], ub=1)
    keywords = {"method": "gp-f", "initial_step": 0.4, "max_iterations": 1, "constraints": half}
    result = hornopt.minimize(bowl, np.zeros(3), jac=lambda x: 2 * (x - TARGET), **keywords)
    assert result.x == pytest.approx([0.8 - 0.22, 0.64 - 0.22, -0.4])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"constraints": LinearConstraint([1, 1, 1], lb=4), "bounds": [(0, 1)] * 3}, "no point"),
        ({"constraints": LinearConstraint([[1, 1, 0]] * 2, [0, 1], [0, 1])}, "no point"),
        ({"constraints": LinearConstraint([[1, 0, 0]] * 2, [0, 1 + 1e-9], [1, 2])}, "no point"),
        ({"constraints": LinearConstraint([0, 0, 0], 1, 2)}, "no point"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "3 columns"),
        ({"constraints": bowl}, "LinearConstraint"),
        ({"projection": ball}, "does not accept a projection"),
        ({"projection": ball, "method": "gp-ls", "bounds": [(0, 1)] * 3}, "whole feasible set"),
        ({"projection": lambda x: x[:2], "method": "gp-ls"}, "3 numbers"),
        ({"projection": lambda x: x / 2, "method": "gp-ls"}, "nearest point"),
    ],
)
def test_a_set_that_cannot_be_used_is_refused_before_any_call(keywords, message):
    with pytest.raises(InputError, match=message):
        hornopt.minimize(lambda x: pytest.fail("called"), np.ones(3), **keywords)
