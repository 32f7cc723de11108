"""Limits on outputs, yields, maximising, and logarithmic scales, against known answers."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, stats

from hornopt import InputError, Status
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, Requirement, RobustProblem, Yield
from hornopt.robust.sampling.importance import rare_events
from hornopt.robust.sampling.mixture import Mixture
from hornopt.robust.search.goals import ChanceGoal, YieldGoal
from hornopt.robust.statement.inputs import RandomInputs
from support import long_case

NORMAL = stats.norm()
LOADS = {"load": stats.norm(10, 1), "strength": stats.norm(5, 0.25)}


def bar(x, inputs):
    """Its reliability index is (5 x - 10) / sqrt(x²/16 + 1)."""
    return {"area": x[0], "slack": inputs["strength"] * x[0] - inputs["load"]}


def failing_share(x):
    return NORMAL.sf((5 * x[0] - 10) / np.hypot(x[0] / 4, 1))


def opened(model=bar, x0=(1.0,), **keywords):
    settings = {"bounds": [(0.5, 8)], "inputs": LOADS, "minimize": "area", "risk": Mean()}
    settings["requirements"] = [Requirement("slack", lower=0, probability=0.999)]
    return RobustProblem(model, x0, **settings | keywords)


def solve(model=bar, budget=150, how=(), **keywords):
    with opened(model, **keywords) as problem:
        return problem.optimize(budget, **dict(how))


@pytest.mark.parametrize("allowed", [1e-3, long_case(0.1), long_case(1e-6)])
def test_the_least_area_from_a_start_that_breaks(allowed):
    calls = []
    holds = Requirement("slack", lower=0, probability=1 - allowed)
    result = solve(lambda x, u: calls.append(u["load"]) or bar(x, u), requirements=[holds])
    assert result.success and failing_share(result.x) == pytest.approx(allowed, rel=0.15)
    (found,) = result.requirements
    assert found.met and found["output"] == "slack" and 1 - found.value < 2 * allowed
    assert len(calls) == result.simulations <= 150
    assert not set(calls[: result.effort]) & set(calls[result.effort :])


@pytest.mark.long
def test_the_published_cantilever_on_200_simulations():
    def beam(x, u):
        w, t = x
        stress = 600 * u["Y"] / (w * t**2) + 600 * u["X"] / (w**2 * t)
        sag = 4e6 / (u["E"] * w * t) * np.hypot(u["Y"] / t**2, u["X"] / w**2)
        return {"area": w * t, "overload": stress - u["R"], "sag": sag}

    normals = {"R": (4e4, 2000), "E": (2.9e7, 1.45e6), "X": (500, 100), "Y": (1000, 100)}
    result = solve(
        beam,
        200,
        x0=[3, 3],
        bounds=[(1, 4)] * 2,
        inputs={name: stats.norm(*each) for name, each in normals.items()},
        requirements=[
            Requirement(n, upper=u, probability=0.99865)
            for n, u in [("overload", 0), ("sag", 2.2535)]
        ],
    )
    assert result.objective == pytest.approx(9.521, rel=0.003)


def test_a_start_that_is_the_answer_is_checked_once():
    areas, holds = [], Requirement("slack", lower=0, risk=Mean())
    result = solve(
        lambda x, u: areas.append(x[0]) or bar(x, u), x0=[4], bounds=[(4, 8)], requirements=[holds]
    )
    assert result.success and result.x == [4] and result.start_objective == result.objective
    assert areas[result.effort :].count(4) == result.checked_samples


@pytest.mark.quick_every(4)
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"minimize": "slack"},
        {"minimize": "cost", "risk": Yield(), "requirements": [Requirement("slack", lower=8)]},
        {"jac": lambda x, u: {"area": [0.0], "slack": [0.0]}},
    ],
)
def test_a_model_that_ignores_the_design_is_no_success(keywords):
    result = solve(lambda x, u: bar([4.0], u), **keywords)
    assert not result.success and "flat" in result.message


@pytest.mark.quick_every(3)
@pytest.mark.parametrize(
    ("slack", "inputs"),
    [
        (lambda x, u: float(bar(x, u)["slack"] > 0), LOADS),
        (lambda x, u: min(bar(x, u)["slack"], 0.75), LOADS),
        (lambda x, u: x[0] if u["gust"] else u["load"], LOADS | {"gust": stats.bernoulli(1e-7)}),
    ],
    ids=["pass or fail", "capped", "a rare event"],
)
def test_a_design_that_matters_only_in_rare_cases_gets_no_more_than_a_warning(
    slack, inputs, caplog
):
    aim = {"minimize": "cost", "risk": Yield(), "requirements": [Requirement("slack", lower=0.5)]}
    result = solve(
        lambda x, u: {"slack": slack(x, u)}, x0=[5], bounds=[(4, 8)], inputs=inputs, **aim
    )
    assert result.success and result.objective == 1 and "only in rare cases" in caplog.text


@pytest.mark.parametrize("mark", [1e30, -1e30])
@pytest.mark.parametrize("jac", [False, lambda x, u: {"area": [1.0], "slack": [u["strength"]]}])
def test_a_mark_of_failure_in_a_required_output_is_refused_at_the_start(mark, jac):
    with pytest.raises(InputError, match="a mark of failure"):
        solve(lambda x, u: bar(x, u) | ({"slack": mark} if x[0] < 2 else {}), jac=jac)


def test_a_huge_limit_is_no_mark_of_failure():
    def slopes(x, inputs):
        return {"area": [1.0], "slack": [inputs["strength"]]}

    holds = Requirement("slack", lower=0, upper=1e30, risk=Mean())
    assert solve(jac=slopes, requirements=[holds]).x == pytest.approx([2], rel=0.05)


def test_a_budget_too_small_for_a_fit_is_not_blamed_on_failures():
    result = solve(budget=10)
    assert not result.success and "too few" in result.message and "fails" not in result.message


@pytest.mark.long
def test_a_risk_of_the_low_tail_as_a_requirement():
    result = solve(budget=400, requirements=[Requirement("slack", lower=0, risk=CVaR(0.9))])
    tail = NORMAL.pdf(NORMAL.ppf(0.9)) / 0.1
    assert NORMAL.isf(failing_share(result.x)) == pytest.approx(tail, abs=0.03)


@pytest.mark.long
def test_limits_without_random_inputs_hold_exactly():
    def disc(x, inputs):
        return {"area": x[0] + x[1], "radius": np.hypot(*x)}

    within = [Requirement("radius", upper=1)]
    result = solve(disc, x0=[1, 2], bounds=None, inputs=None, requirements=within)
    assert result.success and result.x == pytest.approx(-(0.5**0.5), abs=1e-3)
    assert np.hypot(*result.x) == result.requirements[0].value <= 1


@pytest.mark.long
def test_requirements_in_conflict_are_named():
    both = [
        Requirement("slack", lower=0, probability=0.999),
        Requirement("area", upper=2, risk=Mean()),
    ]
    result = solve(requirements=both)
    assert result.status == Status.STALLED and not all(each.met for each in result.requirements)
    assert all(word in result.message for word in ("slack >= 0", "area <= 2", "by about"))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_fails_in_every_direction_is_not_called_a_conflict(seed):
    result = solve(
        lambda x, u: {"area": x[0], "shake": sum(each**2 for each in u.values()) / x[0]},
        400,
        {"seed": seed},
        bounds=[(1, 50)],
        inputs=dict.fromkeys("abc", NORMAL),
        requirements=[Requirement("shake", upper=1, probability=0.99)],
    )
    assert "No design" not in result.message
    assert stats.chi2.sf(result.x[0], 3) == pytest.approx(0.01, rel=0.2)


@pytest.mark.long
def test_the_interval_holds_where_many_skewed_inputs_leave_the_fit_rough():
    inputs = {f"u{i}": stats.lognorm(0.8) for i in range(30)}
    means = np.random.default_rng(0).lognormal(0, 0.8, (400_000, 30)).mean(axis=1)
    truth, needed = np.mean(means < 2.3), [Requirement("sag", upper=1, probability=0.998)]

    def model(x, u):
        return {"area": x[0], "sag": np.mean(list(u.values()), axis=0) / x[0]}

    with opened(model, inputs=inputs, requirements=needed, vectorized=True) as problem:
        found = [problem.estimate([2.3], 1024, seed).requirements[0] for seed in range(8)]
    assert sum(low <= truth <= high for low, high in (f.confidence_interval for f in found)) >= 6


@pytest.mark.long
def test_a_miss_that_only_the_check_sees_is_no_success():
    effort, calls = solve().effort, itertools.count()
    result = solve(lambda x, u: bar(x * (1 if next(calls) < effort else 0.8), u))
    assert not result.success and not result.requirements[0].met


@pytest.mark.long
def test_a_simulation_that_fails_breaks_the_requirement():
    def fragile(x, inputs):
        return bar(x, inputs) if inputs["load"] < 4.5 * x[0] else None

    result = solve(fragile, 1500, x0=[5.0])
    assert result.failures and NORMAL.sf(4.5 * result.x[0] - 10) < 0.002 and result.x < 3.3


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_discrete_load_is_found(seed):
    inputs = dict.fromkeys("abcd", NORMAL) | {"gust": stats.bernoulli(0.005)}
    result = solve(
        lambda x, u: {"area": x[0], "slack": x[0] - u["a"] - 5 * u["gust"]},
        500,
        {"seed": seed},
        inputs=inputs,
    )
    assert 0.005 * NORMAL.sf(result.x[0] - 5) == pytest.approx(1e-3, rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize(
    ("gust", "loads", "chances"),
    [
        (stats.rv_discrete(values=([0, 5], [0.7, 0.3])), [0, 5], [0.7, 0.3]),
        (stats.rv_discrete(values=([0, 5], [0.9995, 0.0005])), [0, 5], [0.9995, 0.0005]),
        (np.repeat([0, 3, 5], [990, 7, 3]), [0, 3, 5], [0.99, 0.007, 0.003]),
    ],
    ids=["common", "rarer than allowed", "measured"],
)
def test_the_search_and_the_check_count_each_value_of_a_discrete_load(gust, loads, chances):
    result = solve(
        lambda x, u: {"area": x[0], "slack": x[0] - u["a"] - u["gust"]},
        300,
        bounds=[(0.5, 9)],
        inputs={"a": NORMAL, "gust": gust},
    )
    truth = chances @ NORMAL.sf(result.x[0] - np.array(loads))
    assert truth == pytest.approx(1e-3, rel=0.2)
    assert 1 - result.requirements[0].value == pytest.approx(truth, rel=0.4)


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, long_case(1), long_case(2)])
def test_two_parts_that_fail_only_together_are_found(seed):
    def model(x, u):
        return {"area": x[0], "slack": x[0] - u["a"] - 5 * u["pump"] * u["spare"]}

    inputs = {"a": NORMAL} | dict.fromkeys(["pump", "spare"], stats.bernoulli(0.05))
    with opened(model, inputs=inputs) as problem:
        (x,) = problem.optimize(300, seed).x
        assert not problem.estimate([3.1], 2048, seed).requirements[0].met
    assert 0.0025 * NORMAL.sf(x - 5) == pytest.approx(1e-3, rel=0.25)


def test_rare_events_come_with_their_chances():
    chances = {"a": 0.05, "b": 0.9, "c": 0.01, "never": 1e-6}
    inputs = RandomInputs.parse({n: stats.bernoulli(p) for n, p in chances.items()} | {"z": NORMAL})
    normals, found = rare_events(inputs, NORMAL.isf(1e-3))
    assert found == pytest.approx([0.1, 0.05, 0.01, 0.005, 0.001, 0.0005])
    assert inputs.at(NORMAL.cdf(normals))[3].tolist() == [1, 0, 0, 0, 0]


@pytest.mark.long
def test_a_fit_that_swings_about_a_hidden_jump_is_not_trusted():
    result = solve(
        lambda x, u: {"area": x[0], "slack": x[0] - u["a"] - 5 * (u["d"] > NORMAL.isf(0.005))},
        500,
        inputs=dict.fromkeys("abcd", NORMAL),
    )
    assert 0.005 * NORMAL.sf(result.x[0] - 5) < 2.5e-3 and result.x[0] < 7.5


@given(st.lists(st.floats(-5, 5), min_size=4, max_size=4))
def test_centred_normals_are_the_same_sample(normals):
    table = [[1, 2], [0, 3], [1, 2], [4, 4], [0, 1]]
    inputs = RandomInputs.parse(
        {"a": NORMAL, "b": stats.poisson(3), "c": stats.bernoulli(0.005), ("d", "e"): table}
    )
    centred = inputs.centred(np.array([normals]))
    assert (inputs.at(NORMAL.cdf(centred)) == inputs.at(NORMAL.cdf([normals]))).all()
    assert (inputs.centred(centred) == centred).all() and centred[0, 0] == normals[0]


@pytest.mark.long
def test_the_search_keeps_away_from_inputs_at_which_the_model_crashes():
    def model(x, u):
        return None if u["b"] > x[1] else {"area": x.sum(), "slack": x[0] - u["a"]}

    result = solve(
        model,
        500,
        x0=[5.0, 6.0],
        bounds=[(0, 8)] * 2,
        inputs=dict.fromkeys("ab", NORMAL),
        requirements=[Requirement("slack", lower=0, probability=0.99)],
    )
    assert NORMAL.cdf(result.x).prod() > 0.98 and result.objective < 9  # the start has 11


def test_a_few_failures_that_the_probability_allows_leave_an_objective():
    def model(x, u):
        return None if u["load"] > 11.5 else bar(x, u)

    with opened(model, requirements=[Requirement("slack", lower=0, probability=0.8)]) as problem:
        found = problem.estimate([4.0], 128)
    assert found.failures and found.objective == 4 and found.requirements[0].met
    assert found.requirements[0].value == pytest.approx(NORMAL.cdf(1.5), abs=0.04)


@pytest.mark.parametrize("risk", [Quantile(0.999), CVaR(0.999), MeanStd(30)])
def test_samples_too_few_for_an_interval_still_show_a_gross_miss(risk):
    limit = [Requirement("area", upper=1, risk=risk)]
    inputs = {"a": stats.lognorm(3)}
    with opened(lambda x, u: {"area": u["a"]}, inputs=inputs, requirements=limit) as problem:
        assert not any(problem.estimate([1], 32, seed).requirements[0].met for seed in range(5))


def test_a_lower_limit_names_the_low_tail():
    assert str(Requirement("life", lower=5, risk=Quantile(0.9))) == "quantile at 0.1 of life >= 5"


@pytest.mark.long
def test_the_yield_from_a_start_that_yields_nothing():
    def gap(x, inputs):
        return {
            "gap": np.log(x[0]) + 0.05 * inputs["load"] - 0.5,
            "other": x[0] * inputs["strength"],
        }

    parts = [Requirement("gap", 0.9, 1.1), Requirement("other", upper=50)]
    result = solve(gap, 400, minimize="cost", risk=Yield(), requirements=parts, log_scale=True)
    assert (
        result.success and result.start_objective == 0 and result.x == pytest.approx(np.e, rel=0.01)
    )
    assert result.objective == pytest.approx(2 * NORMAL.cdf(2) - 1, abs=0.04)
    assert result.confidence_interval[0] < result.objective == result.requirements[0].value


@pytest.mark.parametrize("method", ["auto", long_case("gp-qn")])
def test_a_maximised_output_keeps_its_sign_and_is_judged_by_its_low_tail(method):
    def profit(x, inputs):
        return {"profit": 4 * x[0] - x[0] ** 2 + x[0] * (inputs["load"] - 10)}

    settings = {"minimize": "cost", "maximize": "profit", "risk": MeanStd(2), "requirements": ()}
    result = solve(profit, 6000, {"method": method}, x0=[3.0], vectorized=True, **settings)
    assert result.success and result.x == pytest.approx(1, abs=0.6)
    assert (
        result.start_objective < 0 < result.confidence_interval[0] < result.objective < result.mean
    )
    assert result.history["f"][-1] == pytest.approx(1, abs=0.99)


@pytest.mark.long
def test_the_interval_of_a_rare_failure_covers_the_truth():
    true = 1 - failing_share([2.9])
    with opened() as problem:
        found = [problem.estimate([2.9], 32, seed).requirements[0] for seed in range(40)]
    low, high = np.transpose([each.confidence_interval for each in found])
    assert np.mean((low <= true) & (true <= high)) > 0.85 and np.median(1 - low) < 4 * (1 - true)


def test_too_few_samples_to_tell_get_a_warning(caplog):
    with opened() as problem:
        problem.estimate([2.8], 2)
    assert "cannot tell whether slack >= 0" in caplog.text


@pytest.mark.long
def test_a_checkpoint_and_workers_change_nothing():
    saved, whole = {"checkpoint": "run.npz"}, solve()
    solve(how=saved | {"max_iterations": 3})
    for other in (solve(how=saved), solve(workers=2)):
        assert np.array_equal(other.x, whole.x) and other.requirements == whole.requirements
    with pytest.raises(InputError, match=r"requirements\[1\]\.lower was 0 and is now 1"):
        solve(how=saved, requirements=[Requirement("slack", lower=1, probability=0.999)])


@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3), st.integers(0, 99))
@example([0.0, 0.0, 1e-272], 0)
def test_weighted_samples_give_the_chance_beyond_their_centre(centre, seed):
    centre = np.array(centre) + [0.01, 0, 0] * np.array(not any(centre))
    index = np.hypot.reduce(centre)
    mixture = Mixture(centre[None], np.ones((1, centre.size)), np.ones(1)).with_part(1, 0.25)
    normals, log_weights = mixture.draw(1024, np.random.default_rng(seed))
    chance = np.exp(log_weights) @ (normals @ (centre / index) > index)
    assert chance == pytest.approx(NORMAL.sf(index), rel=0.2)


@given(st.integers(0, 99), st.floats(-5, 5))
def test_the_goals_give_their_own_derivatives(seed, shift):
    rng = np.random.default_rng(seed)
    values, move, ones = rng.normal(shift, 1, (200, 1)), rng.normal(size=(200, 1)), np.ones(1)
    weights = np.full(200, -np.log(200))
    for goal in (
        ChanceGoal([0], values, weights, np.array([[-2, 3]]), 0.05, 0.11 * ones, ones),
        YieldGoal([0], values, np.outer([-2, 3], ones), np.hypot(0.12, 0.1) * ones),
    ):
        slope = (goal(values + 1e-4 * move)[0] - goal(values - 1e-4 * move)[0]) / 2e-4
        assert slope == pytest.approx(np.sum(goal(values)[1] * move), rel=1e-2, abs=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"requirements": [Requirement("slack", lower=0)]}, "how surely must slack >= 0"),
        ({"requirements": [Requirement("slak", 0, None, 0.9)]}, "did you mean 'slack'"),
        ({"requirements": [("slack", 0)]}, "list of"),
        ({"maximize": "slack"}, "either minimize or maximize"),
        ({"risk": Yield()}, "leave out minimize and maximize"),
        ({"risk": Yield(), "minimize": "cost", "requirements": ()}, "at least one"),
        ({"how": {"method": "gp-ls"}}, "'gp-ls' takes no requirements"),
        ({"how": {"samples": 8}}, "remove samples"),
        ({"log_scale": True, "bounds": [(-1, 8)]}, "lower bound of 0"),
        ({"log_scale": True, "constraints": optimize.LinearConstraint([1], ub=7)}, "nonlinear"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        solve(**keywords)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((), "no limit"), ((2, 1), "cross"), ((0, 1, 99.9), "below 1"), ((0, 1, 0.9, Mean()), "one")],
)
def test_bad_requirements_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Requirement("slack", *arguments)
