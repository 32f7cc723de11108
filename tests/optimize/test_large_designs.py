"""Designs of many variables, with a gradient: bounds, a few constraints, noise and faults."""

import tracemalloc
import zlib

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import hornopt
from hornopt import InputError, Status, minimize

METHODS = ["auto", "gp-qn", "gp-ls", "gp-ls-cal"]


def bowl(size, decades=1):
    """A quadratic with curvatures over so many decades, and its centre."""
    curvatures, centre = np.logspace(0, decades, size), np.cos(np.arange(size) ** 2.0)

    def fun(x):
        return curvatures @ (x - centre) ** 2 / 2, curvatures * (x - centre)

    return fun, curvatures, centre


def control(nodes):
    """The source of -u'' = z on these inner nodes that best gives a step; and the lumped mass."""
    gaps = np.diff([0, *nodes, 1])
    mass, inverse = (gaps[1:] + gaps[:-1]) / 2, 1 / gaps
    diagonals = [-inverse[1:-1], inverse[1:] + inverse[:-1], -inverse[1:-1]]
    solve = splu(sparse.diags_array(diagonals, offsets=[-1, 0, 1]).tocsc()).solve
    goal = np.tanh(20 * (nodes - 0.3)) * np.sin(np.pi * nodes)

    def fun(z):
        miss = solve(mass * z) - goal
        return mass @ (miss**2 + 1e-6 * z**2) / 2, mass * (solve(mass * miss) + 1e-6 * z)

    return fun, mass


def gap(fun, x, x0, least):
    return (fun(x)[0] - least) / (fun(x0)[0] - least)


@pytest.mark.quick_every(4)
@pytest.mark.parametrize("method", METHODS)
def test_a_hundred_thousand_variables_take_few_calls_and_little_memory(method):
    size = 100_000
    fun, curvatures, centre = bowl(size, 0.5)
    shift = optimize.brentq(lambda s: np.clip(centre - s / curvatures, 0, 1).mean() - 0.2, 0, 10)
    best, x0 = np.clip(centre - shift / curvatures, 0, 1), np.full(size, 0.2)
    volume = optimize.LinearConstraint(np.full((1, size), 1 / size), ub=0.2)

    def watched(x):
        assert x.min() >= 0 and x.max() <= 1 and x.mean() <= 0.2 + 1e-12
        return fun(x)

    tracemalloc.start()
    keywords = {"bounds": optimize.Bounds(0, 1), "constraints": volume, "max_evals": 70}
    result = minimize(watched, x0, jac=True, method=method, **keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert gap(fun, result.x, x0, fun(best)[0]) < 1e-2
    assert peak < 250 * x0.nbytes
    assert np.array_equal(result.history["x"][0], x0) and len(result.history["x"]) == 2


def test_auto_needs_about_as_few_calls_as_lbfgsb():
    fun, _ = control(np.linspace(0, 1, 2002)[1:-1])
    x0, bounds, counts = np.zeros(2000), optimize.Bounds(-60, 60), []
    least = minimize(fun, x0, jac=True, bounds=bounds).fun
    for solve in (
        lambda f: minimize(f, x0, jac=True, bounds=bounds),
        lambda f: optimize.minimize(f, x0, jac=True, bounds=bounds, tol=0, method="L-BFGS-B"),
    ):
        seen = []
        solve(lambda x, seen=seen: seen.append(fun(x)[0]) or fun(x))
        counts.append(np.flatnonzero(np.array(seen) - least < 1e-5 * (seen[0] - least))[0])
    assert counts[0] <= 1.5 * counts[1]


@pytest.mark.parametrize("method", ["auto", "gp-qn", "gp-ls"])
def test_a_metric_makes_the_search_blind_to_the_mesh(method):
    ends = []
    for nodes in (np.linspace(0, 1, 300), np.linspace(0, 1, 3000) ** 3):
        fun, mass = control(nodes[1:-1])
        result = minimize(fun, 0 * mass, jac=True, metric=mass, method=method, max_iterations=4)
        ends.append(result.fun)
    assert ends[1] == pytest.approx(ends[0], rel=0.02)


def test_a_metric_leaves_the_start_and_the_bounds_exact():
    fun, _, centre = bowl(50)
    x0, metric = np.linspace(-0.3, 0.1, 50), np.linspace(0.1, 7, 50)
    result = minimize(fun, x0, jac=True, bounds=optimize.Bounds(-0.3, 0.1), metric=metric)
    assert np.array_equal(result.history["x"][0], x0)
    assert (result.x[centre > 0.2] == 0.1).all() and (result.x[centre < -0.4] == -0.3).all()


def test_variables_of_very_different_sizes_need_no_metric():
    fun, _, centre = bowl(400)
    units = np.where(np.arange(400) % 3, 1e-4, 1e5)

    def scaled(x):
        return fun(x / units)[0], fun(x / units)[1] / units

    bounds = optimize.Bounds(-2 * units, 2 * units)
    result = minimize(scaled, 0 * units, jac=True, bounds=bounds, max_evals=100)
    assert result.x / units == pytest.approx(centre, abs=1e-6)


@pytest.mark.parametrize("start", [0.0, 3.0])
@pytest.mark.parametrize("lower", [-np.inf, -1e20, 30.0])
def test_a_nonlinear_constraint_with_its_jacobian(start, lower):
    fun, curvatures, centre = bowl(1000, 2)
    shift = optimize.brentq(
        lambda s: np.sum((curvatures * centre / (curvatures + s)) ** 2) - 30, 0, 1e5
    )
    ball = optimize.NonlinearConstraint(lambda x: x @ x, lower, 30, jac=lambda x: 2 * x)
    result = minimize(fun, np.full(1000, start), jac=True, constraints=ball, max_evals=100)
    assert result.status == Status.STATIONARY
    assert result.x == pytest.approx(curvatures * centre / (curvatures + shift), abs=1e-6)
    assert result.constr[0] == pytest.approx([30]) and result.maxcv < 1e-6


@pytest.mark.parametrize("budget", [8, 10, 13, 17, 60])
def test_a_run_that_is_cut_short_is_feasible_or_no_success(budget):
    loads = np.linspace(1, 30, 500)
    stiff = optimize.NonlinearConstraint(
        lambda x: np.mean(loads / x), 0, 1, jac=lambda x: -loads / x**2 / x.size
    )
    keywords = {"bounds": optimize.Bounds(0.01, 1000), "constraints": stiff, "max_evals": budget}
    result = minimize(lambda x: (x.sum(), 1 + 0 * x), np.ones(500), jac=True, **keywords)
    assert result.success == (np.mean(loads / result.x) <= 1)
    assert result.nfev <= budget and (result.success or budget < 60)


def test_nonlinear_constraints_that_nothing_meets_are_named():
    out_of_reach = optimize.NonlinearConstraint(lambda x: x @ x, 400, np.inf, jac=lambda x: 2 * x)
    keywords = {"bounds": optimize.Bounds(0, 1), "constraints": out_of_reach, "max_evals": 200}
    result = minimize(bowl(200)[0], np.full(200, 0.1), jac=True, **keywords)
    assert not result.success and "violates entry 0" in result.message


@pytest.mark.parametrize("kind", ["stochastic", "deterministic"])
def test_noise_in_values_and_gradients(kind):
    rng = np.random.default_rng(0)
    fun, _, _ = bowl(500)
    x0 = np.zeros(500)

    def noisy(x):
        source = rng if kind == "stochastic" else np.random.default_rng(zlib.crc32(x.tobytes()))
        return fun(x)[0] + source.normal(), fun(x)[1] + 0.1 * source.normal(size=x.size)

    result = minimize(noisy, x0, jac=True, max_evals=600)
    assert result.success and result.noise_kind == kind
    assert gap(fun, result.x, x0, 0) < (1e-3 if kind == "stochastic" else 1e-2)
    low, high = result.confidence_interval
    assert abs(result.fun - fun(result.x)[0]) < 2 * (high - low)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x, value, gradient: (value, -gradient), "Check the sign of jac"),
        (lambda x, value, gradient: (value, gradient + 2), "Check that jac"),
        (lambda x, value, gradient: (value, 0 * gradient), "The gradient is 0"),
        (lambda x, *both: both if abs(x).max() < 0.3 else np.nan, "next to designs at which"),
        (lambda x, *both: np.nan if x.any() else both, "The function failed"),
    ],
)
def test_a_faulty_function_is_no_success(spoil, words):
    fun, _, _ = bowl(300)
    result = minimize(lambda x: spoil(x, *fun(x)), np.zeros(300), jac=True, max_evals=500)
    assert result.status == Status.STALLED and words in result.message


def test_neither_kinks_nor_an_endless_fall_pass_as_stationary():
    centre = bowl(300)[2]
    kinked = minimize(
        lambda x: (abs(x - centre).sum(), np.sign(x - centre)), 0 * centre, jac=True, max_evals=400
    )
    assert kinked.status == Status.MAX_EVALS and kinked.fun < 0.02 * abs(centre).sum()
    endless = minimize(lambda x: (x.sum(), 1 + 0 * x), 0 * centre, jac=True, max_evals=400)
    assert not endless.success and "unbounded below" in endless.message


WEIGHTS = np.linspace(1, 2, 200)
# The value and the gradient of each term, the start, and the bounds.
CLIFFS = {
    "exponential": (
        lambda x: (np.exp(x.clip(None, 99)) - WEIGHTS * x, np.exp(x.clip(None, 99)) - WEIGHTS),
        40,
        None,
    ),
    "quartic": (lambda x: (x**4 + (x - WEIGHTS) ** 2, 4 * x**3 + 2 * (x - WEIGHTS)), 1e5, None),
    "void": (lambda x: (WEIGHTS / x**3 + 99 * x, 99 - 3 * WEIGHTS / x**4), 1e-6, (1e-6, 1)),
}


@pytest.mark.parametrize("method", ["auto", "gp-qn", "gp-ls"])
@pytest.mark.parametrize("cliff", CLIFFS)
def test_a_gradient_is_not_small_merely_because_the_start_was_on_a_cliff(cliff, method):
    terms, start, bounds = CLIFFS[cliff]
    result = minimize(
        lambda x: (terms(x)[0].sum(), terms(x)[1]),
        np.full(200, start),
        jac=True,
        bounds=bounds and optimize.Bounds(*bounds),
        method=method,
        max_evals=300,
    )
    is_at_minimum = abs(terms(result.x)[1]).max() < 1e-2
    assert is_at_minimum or (result.status != Status.STATIONARY and method != "auto")


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (optimize.LinearConstraint(np.eye(101, 150), ub=1), "over 100 linear constraints"),
        (optimize.NonlinearConstraint(np.sum, 0, 1), "has no jac"),
    ],
)
def test_a_large_design_that_gets_the_small_search_is_told_so_at_once(constraints, words, caplog):
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: 1 / 0, np.zeros(150), jac=True, constraints=constraints)
    assert words in caplog.text


def test_a_start_on_a_hilltop_is_left():
    result = minimize(
        lambda x: (np.sum((x**2 - 1) ** 2), 4 * x * (x**2 - 1)), np.zeros(200), jac=True
    )
    assert result.fun < 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_a_checkpoint_continues_exactly(method, tmp_path):
    fun, mass = control(np.linspace(0, 1, 302)[1:-1])
    keywords = {"jac": True, "metric": mass, "method": method, "bounds": optimize.Bounds(-50, 50)}
    whole = minimize(fun, 0 * mass, max_iterations=14, **keywords)
    minimize(fun, 0 * mass, max_iterations=5, checkpoint=tmp_path / "run", **keywords)
    resumed = minimize(fun, 0 * mass, max_iterations=14, checkpoint=tmp_path / "run", **keywords)
    assert np.array_equal(resumed.x, whole.x)
    assert np.array_equal(resumed.history["x"], whole.history["x"])
    with pytest.raises(InputError, match=r"start has changed\. "):
        minimize(fun, mass, checkpoint=tmp_path / "run", **keywords)


def test_ask_and_tell_gives_what_minimize_does():
    fun, _, _ = bowl(150)
    optimizer = hornopt.Optimizer(np.zeros(150), jac=True, max_evals=25)
    while not optimizer.done:
        optimizer.tell(map(fun, optimizer.ask()))
    assert np.array_equal(
        optimizer.result.x, minimize(fun, np.zeros(150), jac=True, max_evals=25).x
    )


@pytest.mark.parametrize(
    ("size", "keywords", "words"),
    [
        (4096, {}, "takes 4,097 calls, and the budget allows only 3,000"),
        (100_000, {"max_evals": 10**7}, "too many for a derivative-free search"),
        (4096, {"jac": True, "constraints": {"type": "ineq", "fun": sum}}, "a jac for each"),
        (200, {"jac": True, "metric": np.zeros(200)}, "200 weights above 0"),
        (200, {"jac": True, "metric": sparse.eye_array(200)}, "a lumped mass matrix"),
        (
            3000,
            {"jac": True, "constraints": optimize.LinearConstraint(sparse.eye(200, 3000), ub=1)},
            "at most 100 linear constraints",
        ),
        (
            200,
            {
                "jac": True,
                "bounds": optimize.Bounds(0, 1),
                "constraints": optimize.LinearConstraint(np.ones(200), lb=201),
            },
            "no point meets",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_any_call(size, keywords, words):
    with pytest.raises(InputError, match=words):
        minimize(lambda x: pytest.fail("it was called"), np.zeros(size), **keywords)
