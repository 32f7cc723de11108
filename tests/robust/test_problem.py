import time
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from hornopt import HornoptError, InputError, Status
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, RobustProblem, SimulationError

NORMAL = stats.norm()
SHIFTED = {"bounds": [(-3, 3)] * 2, "inputs": {"a": stats.norm(-1, 0.5), "b": 2.0}}


def miss(x, inputs):
    return (x[0] - inputs["a"]) ** 2 + (x[1] - inputs["b"]) ** 2


def miss_slope(x, inputs):
    return np.transpose([2 * (x[0] - inputs["a"]), 2 * (x[1] - inputs["b"]) + 0 * inputs["a"]])


def solve(model=miss, budget=1500, how=(), **keywords):
    with RobustProblem(model, [0, 0], **SHIFTED | keywords) as problem:
        return problem.optimize(budget, **dict(how))


@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize(
    ("risk", "price"),
    [
        (Mean(), 0),
        (MeanStd(2), 2),
        (CVaR(0.9), NORMAL.pdf(NORMAL.ppf(0.9)) / 0.1),
        (Quantile(0.9), NORMAL.ppf(0.9)),
    ],
    ids=str,
)
def test_known_answers(risk, price, jac):
    """With a normal cost, each measure is the mean plus its own price on the deviation."""
    calls = []

    def cost(x, inputs):
        calls.append(inputs["z"].size)
        value = (x[0] - 2) ** 2 + x[0] * inputs["z"]
        return (value, 2 * (x - 2) + inputs["z"][:, None]) if jac else value

    settings = {"bounds": [(0, 4)], "inputs": {"z": NORMAL}, "jac": jac, "vectorized": True}
    with RobustProblem(cost, [3.5], risk=risk, **settings) as problem:
        result = problem.optimize(budget=20_000)
    true = (result.x[0] - 2) ** 2 + price * result.x[0]
    assert result.success and result.x == pytest.approx(2 - price / 2, abs=0.02)
    assert abs(result.objective - true) < 4 * result.standard_error < 0.2
    assert sum(calls) == result.simulations <= 20_000 and calls[0] <= 16 < max(calls)


def test_the_objective_comes_from_samples_that_the_search_did_not_see():
    seen = []
    result = solve(lambda x, inputs: seen.append(inputs["a"]) or miss(x, inputs))
    assert len(seen) > result.effort and not set(seen[: result.effort]) & set(seen[result.effort :])


@pytest.mark.long
@pytest.mark.parametrize("risk", [Mean(), MeanStd(), CVaR(0.9), Quantile(0.9)], ids=str)
def test_the_standard_error_is_honest(risk):
    inputs = {"a": stats.lognorm(0.25), "b": stats.uniform(0, 1)}
    with RobustProblem(miss, [0, 0], inputs=inputs, risk=risk, vectorized=True) as problem:
        true = problem.estimate([0, 0], 2**18).objective
        found = [problem.estimate([0, 0], 1024, seed) for seed in range(60)]
    assert (
        np.mean([low <= true <= high for low, high in (e.confidence_interval for e in found)]) > 0.8
    )
    errors = [each.objective - true for each in found]
    assert 0.5 < np.std(errors) / np.mean([each.standard_error for each in found]) < 1.6


@pytest.mark.quick_every(7)
@pytest.mark.parametrize("sampling", ["adaptive", "consistent", "fresh"])
@pytest.mark.parametrize("method", ["auto", "gp-ls", "gp-ls-cal", "gp-f", "gp-qn"])
@pytest.mark.parametrize("jac", [False, miss_slope])
def test_every_method_and_sampling(method, sampling, jac):
    how = {"method": method, "sampling": sampling}
    how |= {"initial_step": 0.2} if method == "gp-f" else {}
    # With fresh samples the paper's methods wander about the answer, which is 2 from the start.
    wanders = sampling == "fresh" and method != "auto"
    results = [
        solve(budget=6000, how=how | {"seed": seed}, risk=Mean(), jac=jac, vectorized=True)
        for seed in range(7 if wanders else 1)
    ]
    errors = [abs(result.x - [-1, 2]).max() for result in results]
    assert all(result.success for result in results) and max(errors) < 2
    assert np.median(errors) < (0.9 if wanders else 0.5)


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("inputs", [{"a": -1, "b": 2}, SHIFTED["inputs"]])
@pytest.mark.parametrize("risk", [Mean(), MeanStd(1)], ids=str)
def test_a_model_with_noise_of_its_own(inputs, risk):
    rng = np.random.default_rng(0)
    result = solve(lambda x, u: miss(x, u) + 0.3 * rng.normal(), 4000, inputs=inputs, risk=risk)
    assert result.success and result.x == pytest.approx([-1, 2], abs=0.1)
    assert result.std > 0.25


def test_a_model_with_nothing_random_is_not_repeated():
    result = solve(inputs={"a": -1, "b": 2})
    assert result.status == Status.STATIONARY and result.x == pytest.approx([-1, 2], abs=1e-6)
    assert result.effort < 120 and result.standard_error == 0


def test_every_kind_of_input():
    seen = []
    inputs = {
        ("p", "q"): stats.multivariate_normal([-1, 2], [[1, 1.6], [1.6, 4]]),
        ("u", "v"): [[1, 10], [2, 20], [3, 30]],
        "count": stats.poisson(3),
        "new": stats.Normal(mu=5, sigma=2),
        "fixed": -7,
    }
    with RobustProblem(lambda x, u: seen.append(u) or 0, [0], inputs=inputs) as problem:
        problem.estimate([0], 4096)
    p, q, u, v, count, new, fixed = np.transpose([list(each.values()) for each in seen])
    assert np.cov(p, q) == pytest.approx(np.array([[1, 1.6], [1.6, 4]]), abs=0.05)
    assert [each.mean() for each in (p, u, count, new)] == pytest.approx([-1, 2, 3, 5], abs=0.02)
    assert (v == 10 * u).all() and (fixed == -7).all() and type(seen[0]["count"]) is float


def test_a_table_is_used_whole_once_the_batch_has_grown_to_it():
    rows = np.random.default_rng(0).normal(size=23)
    result = solve(inputs={"a": rows, "b": 2}, risk=Mean())
    assert result.samples == 23 and result.x == pytest.approx([rows.mean(), 2], abs=1e-6)


def test_tolerances_and_constraints():
    def cliff(x, inputs):
        return np.exp(4 * x[0]) / 4 - x[0] + (x[1] - 2) ** 2

    limit = optimize.LinearConstraint([0, 1], ub=1.5)
    result = solve(cliff, 4000, inputs={}, risk=Mean(), tolerances=[0.2, None], constraints=limit)
    assert result.x == pytest.approx([-2 * 0.2**2, 1.5], abs=0.01)


def failing(x, inputs):
    """The best design fails for a twentieth of the samples."""
    if x[0] < -0.5 and inputs["a"] > -0.18:
        raise RuntimeError("it buckles")
    return miss(x, inputs)


@pytest.mark.long
def test_a_design_that_fails_for_some_samples_is_rejected():
    """The mean is 5.25 at the start, and 0.5 at the best design that never fails."""
    results = [solve(failing, 4000, {"seed": seed}, risk=Mean()) for seed in range(7)]
    assert all(result.failures and result.x[0] >= -0.5 for result in results)
    means = [miss(result.x, {"a": -1, "b": 2}) + 0.5**2 for result in results]
    assert np.median(means) < 0.51 and max(means) < 0.6


def test_a_stand_in_prices_failures_and_a_retry_mends_them():
    assert solve(failing, risk=Mean(), stand_in=0.0).x[0] < -0.8
    tries = iter(range(10**6))
    flaky = solve(lambda x, u: None if next(tries) % 7 == 0 else miss(x, u), retries=1)
    assert (flaky.failures, flaky.retries >= flaky.simulations // 7) == (0, True)
    assert np.array_equal(flaky.x, solve().x)


def test_failures_that_only_the_check_meets_are_no_success():
    calls = iter(range(10**6))
    effort = solve().effort
    result = solve(lambda x, u: np.nan if next(calls) == effort + 5 else miss(x, u))
    assert not result.success and np.isnan(result.objective) and "no objective" in result.message


def test_a_failure_at_the_start_stops_the_run_and_is_forgotten():
    def broken(x, inputs):
        time.sleep(0.002)
        return inputs["c"]

    with pytest.raises(SimulationError, match=r"at the start.*KeyError.*test_problem.py, line"):
        solve(broken, how={"checkpoint": "run.npz"})
    assert solve(how={"checkpoint": "run.npz"}).success


def test_a_timeout_is_a_failure():
    with pytest.raises(SimulationError, match=r"timeout of 0\.05 s"):
        solve(lambda x, u: time.sleep(5), timeout=0.05)


def test_a_broken_run_goes_on_and_repeats_one_simulation():
    done = []

    def slow(x, inputs):
        if len(done) in (50, 171) and done[-1]:
            done.append(None)
            raise KeyboardInterrupt
        time.sleep(0.001)
        done.append(1)
        return miss(x, inputs)

    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            solve(slow, 400, {"checkpoint": "run.npz"})
    # Each resumption repeats one, to see that the model is the same.
    resumed, whole = solve(slow, 400, {"checkpoint": "run.npz"}), solve(budget=400)
    assert np.array_equal(resumed.history["x"], whole.history["x"])
    assert (resumed.objective, done.count(1)) == (whole.objective, whole.simulations + 2)
    with pytest.raises(InputError, match="the inputs have changed"):
        solve(how={"checkpoint": "run.npz"}, inputs={"a": stats.norm(-1, 0.6), "b": 2.0})


def test_workers_change_nothing():
    shared, alone = (solve(lambda x, u: failing(x, u), workers=count) for count in (3, 1))
    assert np.array_equal(shared.history["x"], alone.history["x"])
    assert (shared.objective, shared.failures) == (alone.objective, alone.failures)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inputs": {"a": "normal"}}, "must be a number, a distribution"),
        ({"inputs": {"a": stats.norm(0, -1)}}, "check its parameters"),
        ({"inputs": {"a": stats.gamma}}, "check its parameters"),
        ({"inputs": {"a": 1, ("a", "b"): [[1, 2]]}}, "given twice"),
        ({"risk": "cvar"}, "such as CVaR"),
        ({"tolerances": [0.1]}, r"a list as long as the design \(2\)"),
        ({"budget": 5}, "a budget of 5 is too small"),
        ({"how": {"sampling": "sobol"}}, "no sampling"),
        ({"model": lambda x, u: (1.0, x)}, "jac=True"),
        ({"model": lambda x, u: 1.0, "vectorized": True}, "one for each sample"),
        ({"ranks_per_simulation": 2}, "mpirun -n 2"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(**keywords)


def test_a_closed_problem_says_so():
    with RobustProblem(miss, [0, 0], **SHIFTED) as problem:
        pass
    with pytest.raises(HornoptError, match="closed"):
        problem.estimate([0, 0])
