"""Pairs of features that once failed together, though each worked alone."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import hornopt
from hornopt import Status
from hornopt.robust import CVaR, Mean, Requirement, RobustProblem, Yield
from support import long_case

LOAD = stats.gumbel_r(1000, 80)
HOLDS = Requirement("stress", upper=400, probability=0.999)


class Bar:
    """The README's bar, which logs its simulations."""

    def __init__(self):
        self.calls = []

    def __call__(self, x, inputs):
        self.calls.append((x[0], inputs["load"]))
        return {"area": x[0], "stress": inputs["load"] / x[0]}

    def problem(self, requirements=(HOLDS,), **keywords):
        settings = {"bounds": [(0.5, 8)], "inputs": {"load": LOAD}, "minimize": "area"}
        return RobustProblem(
            self, [1.0], risk=Mean(), requirements=requirements, **settings | keywords
        )


@pytest.mark.parametrize("budget", [300, 6000])
@pytest.mark.parametrize("mark", [1e30, -1e30])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_mark_of_failure_is_one_whether_the_output_is_minimised_or_maximised(sign, mark, budget):
    def model(x, inputs):
        return {"y": mark if x[0] > 2 else sign * ((x[0] - 3 * inputs["a"]) ** 2 + 1)}

    aim = {"minimize" if sign > 0 else "maximize": "y"}
    inputs = {"a": stats.norm(1, 0.05)}
    with RobustProblem(model, [1.0], bounds=[(0, 5)], inputs=inputs, risk=Mean(), **aim) as problem:
        result = problem.optimize(budget)
    assert result.success and result.failures and 1.7 < result.x[0] <= 2
    assert sign * result.objective == pytest.approx((result.x[0] - 3) ** 2 + 1, abs=0.1)


@pytest.mark.parametrize("size", [2, 30])
def test_jacobians_are_used_at_any_size(size):
    ball = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, size / 4, jac=lambda x: 2 * x)
    result = hornopt.minimize(
        lambda x: (np.sum((x - 1) ** 2), 2 * (x - 1)), np.zeros(size), jac=True, constraints=ball
    )
    assert result.search == "sqp" and result.nfev <= 12 and result.x == pytest.approx(0.5)


def noisy_bowl(x, rng):
    curvatures = np.geomspace(1, 10, x.size)
    slope = curvatures * (x - 1)
    return slope @ (x - 1) / 2 + 0.1 * rng.normal(), slope + 0.1 * rng.normal(size=x.size)


def test_a_noisy_gradient_serves_a_hundred_variables_as_well_as_one_more():
    keywords = {"jac": True, "sampling": "fresh", "max_evals": 200}
    few, more = (hornopt.minimize(noisy_bowl, np.zeros(n), **keywords) for n in (100, 101))
    assert few.nfev > 150 and np.std(few.x - 1) < 2 * np.std(more.x - 1)


def test_a_budget_is_called_spent_only_if_it_is():
    def solve(size):
        keywords = {"method": "gp-f", "noise": 0, "interval": 1e-6, "max_evals": 100}
        return hornopt.minimize(lambda x: np.sum(x**2), np.ones(size), **keywords)

    assert solve(2).message == "The budget is spent."
    short = solve(60)
    assert short.status == Status.MAX_EVALS and short.nfev < 90 and "spent" not in short.message


def test_the_repeats_of_a_large_noisy_design_go_out_together():
    sizes = []

    def workers(function, items):
        sizes.append(len(items))
        return map(function, items)

    keywords = {"jac": True, "sampling": "fresh", "max_evals": 400}
    shared = hornopt.minimize(noisy_bowl, np.zeros(150), workers=workers, **keywords)
    assert np.array_equal(shared.x, hornopt.minimize(noisy_bowl, np.zeros(150), **keywords).x)
    assert sizes.count(1) <= 2 and max(sizes) >= 8


@pytest.mark.parametrize("size", [long_case(49), 101])
def test_crashes_before_the_limit_count_against_a_probability_under_gradients(size):
    """The model crashes at a stress of 1, and the limit is 2."""
    weights = np.linspace(1, 4, size)

    def model(x, inputs):
        stress = inputs["load"] * np.mean(weights / x)
        gradients = {
            "mass": np.full(size, 1 / size),
            "stress": -inputs["load"] * weights / x**2 / size,
        }
        return None if stress > 1 else ({"mass": x.mean(), "stress": stress}, gradients)

    load, holds = stats.norm(1, 0.1), Requirement("stress", upper=2, probability=0.99)
    keywords = {"bounds": optimize.Bounds(0.1, 20), "inputs": {"load": load}, "jac": True}
    with RobustProblem(
        model, np.full(size, 6.0), minimize="mass", risk=Mean(), requirements=holds, **keywords
    ) as problem:
        result = problem.optimize(3000)
    crashes = load.sf(1 / np.mean(weights / result.x))
    assert result.search == "sqp" and result.success and crashes < 0.015
    assert result.x.mean() < 1.15 * load.ppf(0.99) * np.sqrt(weights).mean() ** 2


@pytest.mark.parametrize("requirements", [[HOLDS], []], ids=["requirement", "none"])
def test_a_larger_budget_repeats_no_simulation_and_counts_all(requirements):
    bar = Bar()
    aim = {"minimize": "area" if requirements else "stress"}
    with bar.problem(requirements, **aim) as problem:
        problem.optimize(200, checkpoint="run.npz")
        result = problem.optimize(400, checkpoint="run.npz")
        # Each job that goes on repeats one simulation, to see that the model is the same.
        assert result.simulations == len(bar.calls) - 1 <= 400
        assert len(set(bar.calls)) >= result.simulations - (0 if requirements else 8)
        again = problem.optimize(400, checkpoint="run.npz")
    assert (again.simulations, again.objective) == (result.simulations, result.objective)
    assert again.checked_samples == result.checked_samples
    assert len(bar.calls) == result.simulations + 2


def test_a_huge_budget_ends_once_enough_is_known():
    with Bar().problem() as problem:
        result = problem.optimize(20_000)
    assert result.success and result.simulations < 1500
    assert result.x == pytest.approx(LOAD.ppf(0.999) / 400, rel=0.005)


def on_disc(level=0.0, **keywords):
    rng, calls = np.random.default_rng(0), []
    disc = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    result = hornopt.minimize(
        lambda x: calls.append(x) or x.sum() + level * rng.normal(),
        [1.0, 0.0],
        constraints=disc,
        max_evals=120,
        **keywords,
    )
    assert len(calls) == result.nfev
    return result


@pytest.mark.long
def test_nonlinear_constraints_honour_a_noise_level_a_tolerance_and_a_stop():
    stated = on_disc(0.01, noise=0.01)
    assert stated.noise == 0.01 and stated.x == pytest.approx(-1, abs=0.1)
    assert not np.array_equal(stated.x, on_disc(0.01, noise=0.3).x)
    loose = on_disc(0.01, tol=0.5)  # with noise, a search is otherwise never done
    assert loose.status == Status.STATIONARY and loose.nfev < on_disc(0.01).nfev / 2
    assert loose.x == pytest.approx(-1, abs=0.3)

    def stop(intermediate_result):
        if intermediate_result.nit == 4:
            seen.append(intermediate_result.nfev)
            raise StopIteration

    seen = []
    stopped = on_disc(callback=stop)
    assert (stopped.status, [stopped.nfev]) == (Status.CALLBACK, seen)
    assert stopped.constr[0] == pytest.approx(stopped.x @ stopped.x)


def test_a_gradient_of_the_cost_alone_leaves_requirements_to_the_surrogate():
    bar, holds = Bar(), [Requirement("stress", upper=400, risk=Mean())]
    with bar.problem(holds, jac=lambda x, inputs: {"area": [1.0]}) as problem:
        result = problem.optimize(2000)
    assert result.search == "surrogate" and "gradient" in result.search_reason
    assert result.success and result.simulations == len(bar.calls)


def slopes(x, inputs):
    return {"area": [1.0], "stress": [-inputs["load"] / x[0] ** 2]}


@pytest.mark.parametrize("jac", [False, slopes])
def test_scipy_solves_a_fixed_batch(jac):
    bar, holds = Bar(), [Requirement("stress", upper=400, risk=CVaR(0.9))]
    with bar.problem(holds, jac=jac, constraints=optimize.LinearConstraint([1], ub=7)) as problem:
        found = optimize.minimize(**problem.fixed_batch(256)._asdict(), method="SLSQP")
    tail = LOAD.expect(lb=LOAD.ppf(0.9), conditional=True)
    assert found.x == pytest.approx(tail / 400, rel=0.02)
    assert len(bar.calls) <= len(set(bar.calls)) * (1 if jac else 2)


def test_a_fixed_batch_of_a_yield_has_the_log_odds():
    parts = [Requirement("stress", 300, 400)]
    with RobustProblem(
        Bar(), [3.5], inputs={"load": stats.norm(1000, 80)}, risk=Yield(), requirements=parts
    ) as problem:
        odds = problem.fixed_batch(4096).fun([3.0])
    share = np.diff(stats.norm(1000, 80).cdf([900, 1200]))[0]
    assert odds == pytest.approx(np.log((1 - share) / share), abs=0.05)


def test_the_retries_of_an_earlier_check_are_counted():
    tried = set()

    def model(x, inputs):
        if inputs["load"] > 1100 and (x[0], inputs["load"]) not in tried:
            tried.add((x[0], inputs["load"]))
            raise RuntimeError("at the first try")
        return inputs["load"] / 1000 * x[0] + 9 / x[0]

    given = {"bounds": [(0.2, 8)], "inputs": {"load": LOAD}, "risk": Mean(), "retries": 1}
    with RobustProblem(model, [1.0], **given) as problem:
        for budget in (200, 400):
            assert problem.optimize(budget, checkpoint="run.npz").retries == len(tried) > 0


@pytest.mark.long
def test_crashes_that_the_design_alone_causes_do_not_keep_a_yield_from_its_best():
    def model(x, inputs):
        (a, b), load = x, inputs["load"]
        cost = np.nan if b > 2.67 else load * a + 9 / a + b + 9 / b
        return {"cost": cost, "stress": load * a + b}

    needs = [Requirement("stress", upper=5.5, risk=CVaR(0.9)), Requirement("cost", upper=12.947)]
    given = {"bounds": [(0.2, 8)] * 2, "inputs": {"load": stats.norm(1, 0.25)}, "risk": Yield()}
    with RobustProblem(model, [1.0, 1.5], requirements=needs, **given) as problem:
        result = problem.optimize(700)
    assert result.x == pytest.approx([2.136, 2.427], abs=0.05)  # the best yield is 0.8


def harmonic(x, inputs, sign=1.0):
    """The least mean of w x with a mean of 1 / x below 1 is the square of the mean of sqrt(w)."""
    weights = np.linspace(1, 3, x.size)
    values = {"cost": np.mean(weights * x), "sag": inputs.get("load", 1) * np.mean(1 / x)}
    return values, {"cost": weights / x.size, "sag": -sign * inputs.get("load", 1) / x**2 / x.size}


def harmonic_problem(model, size, requirement, **keywords):
    given = {"jac": True, "bounds": [(0.2, 10)] * size, "risk": Mean()} | keywords
    return RobustProblem(model, np.full(size, 3.0), requirements=[requirement], **given)


def test_a_models_own_noise_counts_in_its_risk_beside_a_requirement():
    rng = np.random.default_rng(0)

    def model(x, inputs):
        noise = 0.5 * rng.normal()
        values = {"cost": (x[0] - 2) ** 2 + x[0] * noise + x[1], "gap": x[1]}
        return values, {"cost": [2 * (x[0] - 2) + noise, 1], "gap": [0, 1]}

    given = {"jac": True, "bounds": [(0.1, 4)] * 2, "requirements": [Requirement("gap", lower=1)]}
    with RobustProblem(model, [3.0, 2.0], **given) as problem:
        result = problem.optimize(2000)
    assert result.x == pytest.approx([1.25, 1], abs=0.35)  # the mean is least at 2


@pytest.mark.parametrize(("size", "search"), [(25, "surrogate"), (41, "sqp")])
def test_a_probability_on_a_small_budget_goes_to_the_surrogate_up_to_forty_variables(size, search):
    requirement, inputs = Requirement("sag", upper=1, probability=0.999), {"load": LOAD}
    with harmonic_problem(harmonic, size, requirement, inputs=inputs) as problem:
        assert problem.optimize(500, max_iterations=0).search == search


def test_a_wrong_gradient_of_a_limit_is_no_success():
    ball = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 0.75, jac=lambda x: -2 * x)
    result = hornopt.minimize(to_ones, [0.1] * 3, jac=True, constraints=ball, max_evals=200)
    assert not result.success and "gradient" in result.message
    with harmonic_problem(partial(harmonic, sign=-1), 3, Requirement("sag", upper=1)) as problem:
        result = problem.optimize(200)
    assert not result.success and "gradient" in result.message


def to_ones(x):
    return np.sum((x - 1) ** 2), 2 * (x - 1)


@pytest.mark.parametrize("mark", [np.nan, 1e30, -1e30])
def test_a_constraint_that_fails_in_the_way_of_sqp_is_no_success(mark):
    ball = optimize.NonlinearConstraint(
        lambda x: mark if x[0] > 0.4 else x @ x, -np.inf, 0.5, jac=lambda x: 2 * x
    )
    result = hornopt.minimize(to_ones, [0, 0.1], jac=True, constraints=ball, max_evals=100)
    assert result.x[0] <= 0.4 and not result.success and "fails" in result.message


@pytest.mark.long
def test_the_regression_slides_along_failures_that_block_sqp():
    def f(x):
        return np.nan if x[0] > 0.4 else to_ones(x)

    hornopt.minimize(f, np.zeros(30), jac=True, max_evals=400, max_iterations=6, checkpoint="a")
    resumed = hornopt.minimize(f, np.zeros(30), jac=True, max_evals=400, checkpoint="a")
    whole = hornopt.minimize(f, np.zeros(30), jac=True, max_evals=400)
    assert whole.search == "regression" and whole.fun == pytest.approx(0.36, abs=0.05)
    assert np.array_equal(resumed.x, whole.x)


def test_a_finished_run_reports_the_same_when_it_is_resumed():
    def model(x, inputs):
        return 1 + (x[0] - inputs["load"] / 1000) ** 2, 2 * (x - inputs["load"] / 1000)

    with RobustProblem(model, [3.0], jac=True, inputs={"load": LOAD}, risk=Mean()) as problem:
        for budget in (150, 300):
            first, again = (problem.optimize(budget, checkpoint="run.npz") for _ in range(2))
            for key in ("objective", "checked_samples", "simulations", "message"):
                assert first[key] == again[key]


def test_probes_stay_within_the_budget():
    calls = []

    def model(x, inputs):
        calls.append(x)
        return np.nan if (found := harmonic(x, inputs))[0]["sag"] > 0.8 else found

    requirement = Requirement("sag", upper=1, probability=0.95)
    with harmonic_problem(model, 2, requirement, inputs={"load": stats.norm(1, 0.1)}) as problem:
        result = problem.optimize(200)
    assert len(calls) == result.simulations + result.probes <= 200


def test_a_large_design_that_fits_its_batch_gets_a_larger_one_beside_a_requirement():
    goal = {f"g{i}": stats.norm(1, 0.5) for i in range(8)}

    def model(x, inputs):
        miss = x - np.resize(list(inputs.values()), x.size)
        slopes = {"cost": 2 * miss / x.size, "mass": np.full(x.size, 1 / x.size)}
        return {"cost": np.mean(miss**2), "mass": x.mean()}, slopes

    requirements = [Requirement("mass", upper=0.8, risk=Mean())]
    given = {"jac": True, "inputs": goal, "risk": CVaR(0.9), "requirements": requirements}
    with RobustProblem(model, np.zeros(200), **given) as problem:
        assert problem.optimize(1000).samples > 16
