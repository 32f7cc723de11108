"""A cheap model beside the true one, on functions whose answers are known."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hornopt import InputError
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, Requirement, RobustProblem
from hornopt.robust.search.agreement import Agreement
from hornopt.robust.search.split import best_shares

INPUTS = {"gain": stats.lognorm(0.3), "target": stats.norm(2, 0.2)}
COST = 0.02
BEST = 2 * np.exp(0.045 - 0.18)  # E[target] E[gain] / E[gain²], for each variable


def tracking(shift=0.0, jac=True, calls=None):
    """Its mean is least at (1 + shift) BEST."""

    def model(x, inputs):
        gain = inputs["gain"][:, None] / (1 + shift)
        miss = gain * x - inputs["target"][:, None]
        if calls is not None:
            calls.append(len(miss))
        cost = np.mean(miss**2, axis=1)
        return (cost, 2 * miss * gain / x.size) if jac else cost

    return model


def tracked(cheap, size=3, jac=True, true=None, **keywords):
    keywords = {"inputs": INPUTS, "risk": Mean(), "jac": jac, "vectorized": True} | keywords
    keywords |= {"cheap": cheap, "cheap_cost": COST} if cheap else {}
    return RobustProblem(true or tracking(jac=jac), np.ones(size), **keywords)


def error(result):
    return abs(result.x / BEST - 1).max()


@pytest.mark.parametrize(
    ("size", "jac", "budget", "search"),
    [(3, True, 400, "regression"), (150, True, 400, "sqp"), (2, False, 4000, "regression")],
)
def test_a_bias_of_the_cheap_model_is_corrected(size, jac, budget, search):
    true, cheap = [], []
    with tracked(tracking(0.2, jac, cheap), size, jac, tracking(0, jac, true)) as problem:
        result = problem.optimize(budget)
    assert result.search == search and result.success and error(result) < 0.06
    assert (result.simulations, result.cheap.simulations) == (sum(true), sum(cheap))
    assert sum(true) < sum(cheap) and sum(true) + COST * sum(cheap) <= budget
    assert result.cheap.dropped is None


def test_the_answer_tends_to_the_true_optimum_whatever_the_bias():
    with tracked(tracking(0.5)) as problem:
        assert error(problem.optimize(40_000)) < 0.005


def test_a_good_cheap_model_goes_uncorrected_and_gives_a_large_batch():
    with tracked(tracking(1e-4)) as problem, tracked(None) as plain:
        result, alone = problem.optimize(400), plain.optimize(400)
    assert result.samples >= 16 * alone.samples and error(result) < 0.01
    assert result.cheap.agreement["cost"] > 0.999 and abs(result.cheap.bias["cost"]) < 1e-3
    assert alone.cheap is None


def failing_after(count):
    calls = []

    def model(x, inputs):
        if len(calls) >= count:
            raise RuntimeError("diverged")
        return tracking(calls=calls)(x, inputs)

    return model


def backwards(x, inputs):
    cost, gradient = tracking()(x, inputs)
    return cost, -gradient


@pytest.mark.parametrize("size", [3, 150])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tracking(-2), "worse than the start"),
        (lambda: failing_after(0), "fails at the start, where simulation 1 failed"),
        (lambda: failing_after(6), "diverged"),
        (lambda: backwards, "stalls"),
    ],
)
def test_a_cheap_model_that_misleads_or_fails_is_dropped(make, words, size, caplog):
    with tracked(make(), size) as problem:
        result = problem.optimize(3000)
    assert words in result.cheap.dropped and "The cheap model is dropped" in caplog.text
    assert result.success and error(result) < 0.1 and not result.failures


def test_a_cheap_model_that_ignores_the_inputs_only_opens_the_search():
    def nominal(x, inputs):
        return tracking()(x, {"gain": 1 + 0 * inputs["gain"], "target": 2 + 0 * inputs["gain"]})

    with tracked(nominal) as problem:
        result = problem.optimize(3000)
    assert "would not pay" in result.cheap.dropped and error(result) < 0.1


@pytest.mark.parametrize("ceiling", [0, 0.3])
def test_a_cheap_model_that_is_flat_at_the_start_leaves_the_search_its_calls(ceiling):
    def flat(x, inputs):
        cost, gradient = tracking()(x, inputs)
        return np.minimum(cost, ceiling), gradient * (cost < ceiling)[:, None]

    with tracked(flat) as problem:
        assert error(problem.optimize(2000)) < 0.1


def test_the_true_batch_grows_even_if_the_pairs_show_no_spread():
    def added(x, inputs):
        return np.sum(x**4) + inputs["target"], np.tile(4 * x**3, (inputs["target"].size, 1))

    with tracked(added, true=added) as problem:
        assert problem.optimize(4000).samples >= 16


def test_without_a_budget_the_opening_leaves_iterations_for_the_true_model():
    with tracked(tracking(0.5)) as problem:
        result = problem.optimize(None, max_iterations=20)
    assert result.success and error(result) < 0.1


def test_a_mended_cheap_model_is_used_again_and_a_removed_one_keeps_the_budget():
    for cheap, budget in ((failing_after(0), 200), (tracking(), 4000)):
        with tracked(cheap) as problem:
            result = problem.optimize(budget, checkpoint="run.npz")
    assert not result.cheap.dropped and result.cheap.simulations > result.simulations
    with tracked(None) as problem:
        again = problem.optimize(4000, checkpoint="run.npz")
    assert again.simulations <= 4000 and again.cheap is None


def test_without_random_inputs_the_true_model_finishes_what_the_cheap_one_began():
    def valley(shift):
        return lambda x, inputs: (np.sum((x - shift) ** 4 + x**2), 4 * (x - shift) ** 3 + 2 * x)

    keywords = {"jac": True, "risk": Mean(), "cheap": valley(1.7), "cheap_cost": COST}
    with RobustProblem(valley(2), np.linspace(3, 5, 120), **keywords) as problem:
        result = problem.optimize(200)
    assert abs(valley(2)(result.x, {})[1]).max() < 1e-4
    assert result.success and result.cheap.simulations and not result.cheap.dropped


def bar(bias=0.0):
    def model(x, inputs):
        stress = inputs["load"] * (1 + bias) / (x[0] * x[1] ** (2 + bias)) * inputs["notch"]
        return {"cost": x[0] + 2 * x[1], "stress": stress + bias}

    return model


def limited(cheap):
    inputs = {"load": stats.lognorm(0.16, scale=8), "notch": stats.lognorm(0.12)}
    limit = Requirement("stress", upper=1, probability=0.99)
    keywords = {"bounds": [(0.5, 9)] * 2, "requirements": [limit], "cheap_cost": COST}
    return RobustProblem(bar(), [4, 4], inputs=inputs, risk=Mean(), cheap=cheap, **keywords)


LEAST_BAR = 3 * (8 * np.exp(0.2 * stats.norm.ppf(0.99))) ** (1 / 3)


def test_the_surrogate_takes_a_biased_cheap_model_as_its_prior():
    with limited(bar(0.2)) as problem:
        result = problem.optimize(150)
    assert result.search == "surrogate" and result.objective == pytest.approx(LEAST_BAR, rel=0.01)
    assert result.simulations + COST * result.cheap.simulations <= 150
    assert result.cheap.simulations > result.simulations and result.cheap.bias["cost"] == 0


@pytest.mark.parametrize(
    ("cheap", "words"),
    [
        (
            lambda x, u: {"cost": 1, "stress": np.sin(1e4 * u["load"])},
            "no better with the cheap model",
        ),
        (lambda x, u: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_the_surrogate_drops_a_useless_cheap_model(cheap, words):
    with limited(cheap) as problem:
        result = problem.optimize(300)
    assert words in result.cheap.dropped and result.objective == pytest.approx(LEAST_BAR, rel=0.01)


@pytest.mark.parametrize("iterations", [4, None])
def test_a_fixed_limit_is_met_by_the_true_model_however_the_search_ends(iterations):
    def with_mass(density):
        def model(x, inputs):
            cost, gradient = tracking()(x, inputs)
            mass = density * np.mean(x**2) + 0 * cost
            slopes = {"cost": gradient, "mass": 2 * density * x / x.size + 0 * gradient}
            return {"cost": cost, "mass": mass}, slopes

        return model

    limit = [Requirement("mass", upper=2, risk=Mean())]
    with tracked(with_mass(0.9), 150, true=with_mass(1), requirements=limit) as problem:
        result = problem.optimize(600, max_iterations=iterations)
    assert 1.8 < np.mean(result.x**2) <= 2
    assert result.success != ("only the cheap model" in result.message) == bool(iterations)


def skewed(x, inputs):
    return np.exp(0.5 * inputs["a"]) + 0.3 * inputs["b"]


@pytest.mark.parametrize("risk", [Mean(), MeanStd(), CVaR(0.9), Quantile(0.9)], ids=str)
@pytest.mark.parametrize("is_good", [True, False])
def test_an_interval_stays_true_and_a_good_cheap_model_narrows_it(risk, is_good):
    def cheap(x, inputs):
        found = skewed(x, inputs)
        return 3 - 2 * found + 0.02 * inputs["b"] ** 2 if is_good else np.minimum(found, 3.2)

    keywords = {"inputs": dict.fromkeys("ab", stats.norm()), "risk": risk, "vectorized": True}
    with (
        RobustProblem(skewed, [], **keywords) as plain,
        RobustProblem(skewed, [], cheap=cheap, cheap_cost=COST, **keywords) as problem,
    ):
        truth = plain.estimate([], 2**17).objective
        usual, ends = (
            np.array([each.estimate([], 64, seed).confidence_interval for seed in range(20)])
            for each in (plain, problem)
        )
    assert np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) >= 0.85
    assert not is_good or np.median(np.ptp(ends, axis=1)) < np.median(np.ptp(usual, axis=1))


@pytest.mark.parametrize("is_true_loss", [True, False])
def test_an_interval_allows_for_a_rare_loss_that_only_one_model_has(is_true_loss):
    models = [lambda x, u: u["a"] + 4 * (u["b"] > 2.05), lambda x, u: u["a"]]
    true, cheap = models if is_true_loss else models[::-1]
    keywords = {"inputs": dict.fromkeys("ab", stats.norm()), "risk": Mean(), "vectorized": True}
    with RobustProblem(true, [], cheap=cheap, cheap_cost=COST, **keywords) as problem:
        low, high = np.transpose(
            [problem.estimate([], 64, s).confidence_interval for s in range(60)]
        )
    truth = is_true_loss * 4 * stats.norm.sf(2.05)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.8


def test_a_limit_on_a_risk_is_judged_by_the_true_model_on_a_narrower_interval():
    def high(x, inputs):
        return skewed(x, inputs) + 5

    limit = Requirement("cost", lower=0.2, upper=9, risk=Mean())
    keywords = {"inputs": dict.fromkeys("ab", stats.norm()), "requirements": [limit]}
    with (
        RobustProblem(skewed, [], vectorized=True, **keywords) as plain,
        RobustProblem(skewed, [], vectorized=True, cheap=high, cheap_cost=COST, **keywords) as ours,
    ):
        truth, usual = (plain.estimate([], n).requirements[0] for n in (2**16, 128))
        (found,) = ours.estimate([], 128).requirements
    assert found.value == pytest.approx(truth.value, abs=0.03)
    assert np.ptp(found.confidence_interval) < np.ptp(usual.confidence_interval)


def test_the_sensitivities_take_the_cheap_model_as_their_prior():
    def ishigami(a):
        return lambda x, u: np.sin(u["p"]) * (1 + 0.1 * u["r"] ** 4) + a * np.sin(u["q"]) ** 2

    inputs = dict.fromkeys("pqr", stats.uniform(-np.pi, 2 * np.pi))
    cheap = {"cheap": ishigami(6.5), "cheap_cost": 0.04}
    with RobustProblem(ishigami(7), [], inputs=inputs, **cheap) as problem:
        found = problem.sensitivities(budget=40)
    assert found.simulations + 0.04 * found.cheap.simulations <= 40
    assert [*found.total["cost"].values()] == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.05)


@pytest.mark.parametrize(
    ("jac", "size", "budget"), [(True, 3, 400), (True, 150, 400), (False, 1, 60)]
)
@pytest.mark.parametrize("stop", [1, 7])
def test_a_run_that_is_resumed_ends_as_one_that_was_not(jac, size, budget, stop):
    def interrupt(intermediate_result):
        if intermediate_result.nit == stop:
            raise KeyboardInterrupt

    calls = []
    with tracked(tracking(0.1, jac, calls), size, jac) as problem:
        whole, made = problem.optimize(budget), sum(calls)
        with pytest.raises(KeyboardInterrupt):
            problem.optimize(budget, checkpoint="run.npz", callback=interrupt)
        resumed = problem.optimize(budget, checkpoint="run.npz")
        again = problem.optimize(budget, checkpoint="run.npz")
    for result in (resumed, again):
        assert np.array_equal(result.x, whole.x) and result.objective == whole.objective
        assert result.simulations == whole.simulations
        assert result.cheap.simulations == whole.cheap.simulations
    assert sum(calls) == 2 * made + 2  # each later job repeats one


@pytest.mark.parametrize("jac", [True, False])
@pytest.mark.parametrize(("first", "second"), [(0.1, -0.1), (0.1, None), (None, 0.1)])
def test_a_run_goes_on_when_its_cheap_model_is_changed_removed_or_added(first, second, jac, caplog):
    for shift, iterations in ((first, 3), (second, None)):
        with tracked(shift and tracking(shift, jac), 1, jac) as problem:
            budget = 1500 if jac else 80
            result = problem.optimize(budget, checkpoint="run.npz", max_iterations=iterations)
    assert result.success and error(result) < 0.1
    assert ("cheap model has changed" in caplog.text) == bool(first and second)


def test_studies_keep_and_reuse_the_simulations_of_both_models(caplog):
    calls = []
    with tracked(tracking(0.01, False, calls), jac=False) as problem:
        first = problem.estimate([1, 1, 1], 64, checkpoint="study.npz")
        made = sum(calls)
        for keywords in ({"checkpoint": "study.npz"}, {"reuse": "study.npz"}):
            again = problem.estimate([1, 1, 1], 64, **keywords)
            assert again.objective == first.objective and not again.cheap.simulations
    assert made == first.cheap.simulations > 64 and sum(calls) <= made + 3
    with tracked(tracking(0.02, False), jac=False) as problem:
        assert problem.estimate([1, 1, 1], 64, reuse="study.npz").cheap.simulations == made
    assert "cheap model has changed" in caplog.text


@pytest.mark.parametrize(
    ("keywords", "options", "words"),
    [
        ({}, {"method": "gp-ls", "samples": 4}, "Only adaptive sampling"),
        ({"cheap_jac": False}, {}, "has no gradient"),
    ],
)
def test_a_search_that_cannot_take_the_cheap_model_says_so(keywords, options, words, caplog):
    caplog.set_level(logging.WARNING)
    with tracked(tracking(jac="cheap_jac" not in keywords), **keywords) as problem:
        result = problem.optimize(1000, **options)
    assert words in caplog.text and result.cheap.agreement["cost"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"cheap": skewed}, "give cheap_cost too"),
        ({"cheap_cost": 0.1}, "without cheap"),
        ({"cheap": "coarse", "cheap_cost": 0.1}, "must be a function"),
        ({"cheap": skewed, "cheap_cost": 50}, "cheap_cost"),
        ({"cheap": skewed, "cheap_cost": 0}, "cheap_cost"),
        ({"cheap": lambda x, u: {"mass": 1}, "cheap_cost": 0.1}, "the cheap model: .* 'cost'"),
    ],
)
def test_a_wrong_cheap_model_is_refused(keywords, words):
    inputs = dict.fromkeys("ab", stats.norm())
    with pytest.raises(InputError, match=words):
        RobustProblem(skewed, [1], inputs=inputs, **keywords).optimize(200)


@pytest.mark.parametrize("variance", [0.1, 1 / 3, 7.0])
def test_a_cheap_model_that_explains_nothing_gets_no_share(variance):
    found = Agreement(*np.array([[0.0], [variance], [variance], [np.inf], [0.0]]))
    assert all(best_shares(found, n, COST, 4, (2**20, 2**20)) is None for n in range(8, 200))


@given(st.floats(1e-6, 1), st.floats(0, 1e3), st.floats(8, 1e4), st.floats(1e-3, 0.5))
def test_a_split_is_affordable_and_weighs_the_correction_by_how_well_it_is_known(
    residual, bias, effort, cost
):
    found = Agreement(*np.array([[1.0], [1.0], [residual], [bias], [0.0]]))
    if shares := best_shares(found, effort, cost, 4, (2**20, 2**20)):
        assert shares.paired + cost * shares.samples <= 1.3 * effort + 4 * cost
        noise = residual * (1 / shares.paired - 1 / shares.samples) if shares.paired else np.inf
        assert shares.weight == pytest.approx(bias / (bias + noise))
        assert shares.error < 2.5 / effort
