"""Inputs on which a method could return a wrong point and call it a success."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import hornopt
from hornopt import Status
from support import long_case

METHODS = ["auto", "gp-ls", "gp-ls-cal", "gp-f", "gp-qn"]
BOX = [(-2, 2)] * 2


def bowl(x):
    return (x[0] - 0.3) ** 2 + 2 * (x[1] + 0.6) ** 2


def bowl_slope(x):
    return np.array([2 * (x[0] - 0.3), 4 * (x[1] + 0.6)])


def exponential(x):
    return np.exp(min(x[0], 700)) - 2 * x[0] + (x[1] - 1) ** 2


def dip(x):
    return -np.exp(-2 * bowl(x))


def noisy(f, level, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + level * rng.normal()


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize(
    ("f", "x0", "width", "least"),
    [(exponential, [0, 0], 500, 0.613706), (dip, [0.7, -0.3], 100, -1), (dip, [0, 0], 1e4, -1)],
)
def test_generous_bounds(f, x0, width, least, level):
    result = hornopt.minimize(noisy(f, level), x0, bounds=[(-width, width)] * 2, max_evals=600)
    assert result.success and f(result.x) == pytest.approx(least, abs=1e-6 + level / 2)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("unit", [3e-3, long_case(1e-3), long_case(1e-4)])
def test_a_narrow_well_in_flat_land_is_not_taken_for_noise_or_for_a_wide_one(unit, level):
    units = np.array([1, unit])
    for seed in range(3):
        measured = noisy(lambda x: dip(x / units), level, seed)
        result = hornopt.minimize(measured, [0, 0], max_evals=400, seed=seed)
        assert dip(result.x / units) < -0.99


SHAPES = {
    "exponential": (exponential, 2 - 2 * np.log(2)),
    "dip": (dip, -1),
    "cone": (lambda x: np.sqrt(1 + 9 * bowl(x)), 1),
    "quartic": (lambda x: bowl(x) + 5 * (x[0] - 0.3) ** 4, 0),
}


@pytest.mark.long
@settings(max_examples=30)
@given(
    shape=st.sampled_from(sorted(SHAPES)),
    start=st.sampled_from([(0, 0), (0.7, -0.3)]),
    widening=st.sampled_from([1, 30, 1e4, np.inf]),
    powers=st.tuples(st.integers(-6, 6), st.integers(-6, 6), st.integers(-18, 18)),
    level=st.sampled_from([0, 1e-3]),
    seed=st.integers(0, 99),
)
def test_bounds_and_units_do_not_matter(shape, start, widening, powers, level, seed):
    (f, least), (*units, size) = SHAPES[shape], 10.0 ** np.array(powers)
    measured = noisy(f, level, seed)
    result = hornopt.minimize(
        lambda x: size * measured(x / units),
        np.multiply(start, units),
        bounds=np.outer(units, [-2, 2]) * widening,
        max_evals=400,
        seed=seed,
    )
    assert result.success and f(result.x / units) < least + 3e-3


@pytest.mark.long
@settings(max_examples=60)
@given(
    method=st.sampled_from(METHODS),
    shape=st.sampled_from(sorted(SHAPES)),
    widening=st.sampled_from([1, 100, 1e4]),
    powers=st.tuples(st.integers(-6, 6), st.integers(-6, 6), st.integers(-18, 18)),
    level=st.sampled_from([0, 1e-3, 0.1]),
    budget=st.sampled_from([30, 150]),
    seed=st.integers(0, 99),
)
def test_no_success_is_worse_than_its_start(method, shape, widening, powers, level, budget, seed):
    f, (*units, size) = SHAPES[shape][0], 10.0 ** np.array(powers)
    start, measured = np.random.default_rng(seed).uniform(-1, 1, 2), noisy(f, level, seed)
    result = hornopt.minimize(
        lambda x: size * measured(x / units),
        start * units,
        bounds=np.outer(units, [-2, 2]) * widening,
        method=method,
        max_evals=budget,
    )
    assert not result.success or f(result.x / units) <= f(start) + 4 * level + 1e-9


def test_a_step_that_diverges_is_no_success():
    result = hornopt.minimize(noisy(bowl, 1e-3), [0, 0], method="gp-f", initial_step=0.51)
    assert not result.success and "worse than its start" in result.message
    assert ("starting point is returned" in result.message) == np.array_equal(
        result.x, result.history["x"][0]
    )


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize(
    ("method", "marker"),
    [*(("auto", m) for m in (50, 1e6, 1e30)), ("gp-ls", 1e30), ("gp-qn", 1e6), ("gp-qn", 1e300)],
)
def test_a_huge_value_marks_a_failed_simulation(method, marker, level):
    f = noisy(bowl, level)
    result = hornopt.minimize(
        lambda x: marker if x[0] + x[1] > 1.2 or x[1] < -1 else f(x),
        [0.5, 0.5],
        bounds=BOX,
        method=method,
        max_evals=600,
    )
    assert result.success and bowl(result.x) < 1e-8 + 10 * level


@pytest.mark.long
@pytest.mark.parametrize(
    ("level", "share"), [(0, 0), (1e-3, 0.1), long_case(1e-3, 0), long_case(0, 0.1)]
)
def test_it_slides_along_a_border_of_failures_and_past_chance_ones(level, share):
    start, least = ([0, 0], 0) if share else ([-0.5, 1.5], 0.54)

    def solve(seed):
        f, rng = noisy(bowl, level, seed), np.random.default_rng((seed, 1))

        def cost(x):
            is_chance = x.any() and rng.random() < share
            return np.nan if is_chance or (not share and x[0] + x[1] < 0.6) else f(x)

        return bowl(hornopt.minimize(cost, start, bounds=BOX, max_evals=400, seed=seed).x)

    values = [solve(seed) for seed in range(5)]
    assert least - 1e-9 <= min(values) and max(values) <= bowl(start)
    assert np.median(values) < least + 0.01


@pytest.mark.parametrize("level", [0, 1e-4])
@pytest.mark.parametrize("jac", [False, True])
def test_variables_many_powers_of_ten_apart(level, jac):
    units = 10.0 ** np.array([-7, 0, 4, 9])
    f = noisy(lambda x: np.sum((x / units - 1) ** 2), level)
    result = hornopt.minimize(
        f, np.zeros(4), jac=jac and (lambda x: 2 * (x / units - 1) / units), max_evals=500
    )
    assert result.success and result.x / units == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("method", ["gp-ls", "gp-qn"])
def test_a_gradient_lost_in_a_large_variable_is_not_stationary(method):
    units = np.array([1, 1e12])
    result = hornopt.minimize(lambda x: bowl(x / units), [0, 0], method=method)
    assert not result.success or bowl(result.x / units) < 1e-6


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("method", ["gp-ls", "gp-ls-cal", "gp-f", "gp-qn"])
@pytest.mark.parametrize("size", [1e-18, 1e18])
@pytest.mark.parametrize("jac", [False, True])
def test_the_size_of_the_objective_does_not_matter(method, size, jac):
    slope = jac and (lambda x: size * bowl_slope(x))
    result = hornopt.minimize(lambda x: size * bowl(x), [0, 0], jac=slope, method=method)
    assert result.success and bowl(result.x) < 1e-4


def test_heavy_tails():
    rng = np.random.default_rng(0)

    def f(x):
        return bowl(x) + 0.1 * rng.standard_cauchy()

    results = [
        hornopt.minimize(f, [0.5, 0.5], bounds=BOX, max_evals=1000, seed=seed) for seed in range(5)
    ]
    assert all(bowl(result.x) < bowl([0.5, 0.5]) for result in results)
    assert sum(result.success for result in results) >= 3  # a wild value can spoil the proof
    assert np.median([bowl(result.x) for result in results]) < 0.005


@pytest.mark.long
def test_a_yes_or_no_outcome():
    rng = np.random.default_rng(0)

    def f(x):
        return float(rng.random() < 1 - 0.9 * np.exp(-bowl(x)))

    results = [
        hornopt.minimize(f, [0.5, 0.5], bounds=BOX, max_evals=1500, seed=seed) for seed in range(7)
    ]
    assert sum(result.noise_kind == "stochastic" for result in results) >= 4
    assert np.median([bowl(result.x) for result in results]) < 0.05
    assert hornopt.noise.estimate_noise(f, [0.5, 0.5], BOX).kind == "stochastic"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("start", [[0.5, 0.5], [2, 2]])
def test_a_gradient_of_the_wrong_sign_is_named(method, level, start):
    result = hornopt.minimize(
        noisy(bowl, level),
        start,
        bounds=BOX,
        jac=lambda x: -bowl_slope(x),
        method=method,
        max_evals=400,
    )
    assert (result.status, result.success) == (Status.STALLED, False)
    assert "sign of jac" in result.message


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, 1e30])
@pytest.mark.parametrize("jac", [None, bowl_slope])
@pytest.mark.parametrize("level", [0, 1e-3])
def test_a_function_that_works_at_the_start_alone_is_named(method, bad, jac, level):
    for seed in range(10 if method == "gp-f" else 2):  # it knows no noise level
        f = noisy(bowl, level, seed)
        result = hornopt.minimize(
            lambda x, f=f: f(x) if (x == 0.5).all() else bad,
            [0.5, 0.5],
            jac=jac,
            method=method,
            max_evals=300,
        )
        assert not result.success and "failed (NaN" in result.message


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0, 1e-2])
@pytest.mark.parametrize("jac", [None, bowl_slope])
def test_a_start_at_the_minimum_is_a_success(method, level, jac):
    def is_false_alarm(seed):
        f = noisy(bowl, level, seed)
        result = hornopt.minimize(f, [0.3, -0.6], jac=jac, method=method, max_evals=300, seed=seed)
        return not result.success and bowl(result.x) <= level

    if level:  # the check against the start is a statistical test, so it may err once
        assert sum(is_false_alarm(seed) for seed in range(3)) <= 1
    else:
        assert not is_false_alarm(0)


@pytest.mark.parametrize("masked", [np.ma.masked, np.ma.array([0.0], mask=[True])])
def test_a_masked_value_is_a_failure(masked):
    result = hornopt.minimize(lambda x: masked if x[0] > 0.6 else 1 + bowl(x), [0.5, 0.5])
    assert result.fun == pytest.approx(1)


@pytest.mark.parametrize("keywords", [{}, {"args": 1}, {"workers": map}, {"method": "gp-ls"}])
def test_the_functions_own_stop_iteration_reaches_the_user(keywords):
    values = iter(range(9))
    with pytest.raises(StopIteration):
        hornopt.minimize(lambda x, *_: next(values), [0.0, 0.0], **keywords)


def test_scipys_habits(capsys):
    def solve(**keywords):
        return optimize.minimize(bowl, [0, 0], jac=bowl_slope, method=hornopt.gp_f, **keywords)

    solve(options={"disp": False, "maxiter": 2})
    assert not capsys.readouterr().out
    solve(options={"disp": True, "maxiter": 2})
    assert "iteration 2: f = " in capsys.readouterr().out
    loose, tight = solve(tol=0.1), solve(options={"gtol": 1e-3})
    assert loose.nit < tight.nit == solve(tol=0.1, options={"gtol": 1e-3}).nit
    for bounds in (([-2, -2], [2, 2]), ([-2, -1], [2, 3])):
        with pytest.warns(UserWarning, match=r"Bounds\(lower, upper\)"):
            hornopt.minimize(bowl, [0, 0], bounds=bounds, max_evals=5)


def test_misfit_is_not_taken_for_noise():
    def f(x):
        return np.sum((x**2 - np.arange(1, 6)) ** 2)

    result = hornopt.minimize(noisy(f, 1e-3), np.ones(5), bounds=[(-500, 500)] * 5, max_evals=600)
    assert result.noise == pytest.approx(1e-3, rel=0.5) and f(result.x) < 1e-3


@pytest.mark.long
def test_the_interval_covers_at_a_small_budget():
    covered = []
    for seed in range(300):
        result = hornopt.minimize(noisy(bowl, 0.1, seed), [0, 0], bounds=BOX, max_evals=30)
        low, high = result.confidence_interval
        covered.append(low <= bowl(result.x) <= high)
    assert 0.9 <= np.mean(covered) < 0.995


def test_another_machines_rounding_does_not_pass_for_noise(tmp_path):
    def bowl(factor):
        return lambda x: factor * (1 + (x[0] - 0.3) ** 2 + np.cosh(x[1]))

    results = []
    for name, factor in (("same", 1.0), ("moved", 1 + 1e-13)):
        keywords = {"max_evals": 200, "checkpoint": tmp_path / name}
        hornopt.minimize(bowl(1.0), [1.0, 1.0], max_iterations=0, **keywords)
        results.append(hornopt.minimize(bowl(factor), [1.0, 1.0], max_iterations=1, **keywords))
    assert len({(each.noise_kind, each.nfev) for each in results}) == 1
