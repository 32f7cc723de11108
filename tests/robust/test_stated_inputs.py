"""Inputs and requirements as engineers state them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from hornopt import InputError
from hornopt.robust import Mean, Requirement, RobustProblem
from hornopt.robust.statement.inputs import RandomInputs
from support import long_case

GUMBEL = {"distribution": "gumbel", "mean": 100, "cov": 0.15}
WIDE = {"distribution": "lognormal", "mean": 2, "cov": 0.8}
LAWS = ("normal", "lognormal", "gumbel", "weibull", "gamma")


def drawn(inputs, count=2**15):
    return RandomInputs.parse(inputs).even(count, np.random.default_rng(0))


@given(st.sampled_from(LAWS), st.floats(1e-6, 1e9), st.floats(0.005, 0.6))
def test_a_law_has_the_mean_and_the_spread_that_are_stated(law, mean, cov):
    by_cov, by_std = (
        drawn({"a": {"distribution": law, "mean": mean} | spread}, 4096)
        for spread in ({"cov": cov}, {"STD": cov * mean})
    )
    assert by_cov == pytest.approx(by_std, rel=1e-6, abs=1e-9 * mean)
    assert [by_cov.mean(), by_cov.std()] == pytest.approx([mean, cov * mean], rel=0.03)


def test_gumbel_is_for_maxima_and_scipys_gamma_keeps_its_parameters():
    assert stats.skew(drawn({"a": GUMBEL})) == pytest.approx([1.1395], abs=0.03)
    assert drawn({"a": {"distribution": "gamma", "a": 4, "scale": 2}}).mean() == pytest.approx(
        8, 1e-3
    )


@pytest.mark.parametrize("ends", [(-1, 2), (4, np.inf), (-np.inf, -4)])
def test_a_truncated_normal_agrees_with_scipys(ends):
    stated = {"distribution": "normal", "mean": 0, "std": 1, "lower": ends[0], "upper": ends[1]}
    assert drawn({"a": stated}, 64) == pytest.approx(drawn({"a": stats.truncnorm(*ends)}, 64), 1e-7)


@pytest.mark.parametrize("other", [WIDE, stats.uniform(), stats.poisson(3)])
@pytest.mark.parametrize("coefficient", [-0.5, 0.7])
def test_a_copula_has_its_marginals_and_its_correlation(other, coefficient):
    samples = drawn({"both": {"correlation": coefficient, "a": GUMBEL, "b": other}})
    assert np.corrcoef(samples.T)[0, 1] == pytest.approx(coefficient, abs=0.01)
    assert samples.std(axis=0) == pytest.approx(drawn({"a": GUMBEL, "b": other}).std(axis=0), 0.02)


def test_ranks_can_be_correlated_where_there_is_no_variance():
    samples = drawn({"both": {"rank_correlation": 0.6, "a": stats.cauchy(), "b": WIDE}})
    assert stats.spearmanr(*samples.T).statistic == pytest.approx(0.6, abs=0.005)


def test_samples_lead_back_to_their_places_in_the_cube():
    inputs = RandomInputs.parse(
        {
            "fixed": np.inf,
            "cut": GUMBEL | {"upper": 130},
            "count": stats.poisson(3),
            ("p", "q"): [[1, 5], [2, 4], [1, 3]],
            ("r", "s"): stats.multivariate_normal([0, 1e6], [[1e-6, 0.5], [0.5, 1e6]], True),
            "both": {"correlation": 0.5, "a": GUMBEL, "b": WIDE},
        }
    )
    samples = inputs.draw(50, np.random.default_rng(0))
    assert inputs.shares(samples)[1].all()
    for column, value in enumerate([1, 131, 0.5, 3]):
        changed = samples[:2].copy()
        changed[0, column] = value
        assert inputs.shares(changed)[1].tolist() == [False, True]


FAULTS = {
    "mean and std, or mean and cov": GUMBEL | {"std": 3},
    "the mean of a .* must be positive": WIDE | {"mean": -1},
    "a mean of 0": GUMBEL | {"mean": 0},
    "almost none of the distribution": GUMBEL | {"lower": 1e5},
    "only a continuous distribution": {"distribution": "poisson", "mu": 3, "upper": 5},
    r"allow -0\.\d+ to": {"correlation": -0.95, "a": WIDE, "b": WIDE},
    "too long a tail": {"correlation": 0.5, "a": stats.cauchy(), "b": WIDE},
    "either correlation or rank_correlation": {"a": WIDE, "b": WIDE},
    "2 by 2 matrix .* ones on its diagonal": {"correlation": 1.5, "a": WIDE, "b": WIDE},
    "b cannot be correlated": {"correlation": 0.5, "a": WIDE, "b": 3},
    "'x2', which is not a design variable": WIDE | {"mean": "x2"},
    "at x1 = -1: the mean of a lognormal .* be positive": WIDE | {"mean": "x1"},
    "mean should be a number": WIDE | {"mean": "12"},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(words):
    with pytest.raises(InputError, match=words):
        RobustProblem(max, [1], bounds=[(-1, 2)], inputs={"a": FAULTS[words]})


@pytest.mark.parametrize(
    "tolerance", ["±2%", "+-2%", "2", {"distribution": "uniform", "low": "-2%", "high": 1}]
)
def test_a_tolerance_that_may_mean_two_things_is_refused(tolerance):
    with pytest.raises(InputError, match=r"must be a standard deviation|mixes per cent"):
        RobustProblem(max, [1], tolerances=tolerance)


def test_a_tolerance_in_per_cent_follows_its_variable_and_so_does_the_gradient():
    even = {"distribution": "uniform", "low": "-30 %", "high": "30%"}
    with RobustProblem(
        lambda x, _: (x @ x, 2 * x), [1, 1], tolerances=["20%", even], jac=True, risk=Mean()
    ) as problem:
        found = problem.estimate([10, 100], 4096, gradient=True)
    assert found.objective == pytest.approx(104 + 10300, 1e-3)
    assert found.gradient == pytest.approx([20.8, 206], 2e-3)


@pytest.mark.long
def test_a_variable_sets_a_mean():
    keywords = {"inputs": {"strength": {"distribution": "weibull", "mean": "X1", "std": 5}}}
    keywords |= {"requirements": [Requirement("strength", lower=50, reliability_index=2)]}
    with RobustProblem(
        lambda x, u: {"cost": x[0], **u}, [90], bounds=[(55, 200)], **keywords
    ) as problem:
        result = problem.optimize(300)
        values = problem.estimate(result.x, 4096).outputs["strength"]
    assert [values.mean(), values.std()] == pytest.approx([result.x[0], 5], 0.01)
    assert result.success and np.mean(values < 50) == pytest.approx(special.ndtr(-2), 0.15)
    assert result.requirements[0].reliability_index == pytest.approx(2, abs=0.2)
    with pytest.raises(InputError, match="gradient does not include that dependence"):
        RobustProblem(max, [90], bounds=[(55, 200)], jac=True, **keywords)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"output": "a", "upper": 1, "probability": 0.9, "reliability_index": 3}, "give only one"),
        ({"output": "a", "upper": 1, "reliability_index": 9}, "reliability index"),
        ({"all_of": [Requirement("a", 1)]}, "holds all_of takes a probability"),
        (
            {"all_of": [Requirement("a", 1, probability=0.9)], "probability": 0.9},
            "only an output and its limits",
        ),
        ({"all_of": [Requirement("a", 1), Requirement("a", upper=2)], "probability": 0.9}, "twice"),
    ],
)
def test_a_faulty_requirement_is_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        Requirement(**keywords)


@pytest.mark.parametrize(
    ("gradient", "budget", "slack"), [(False, 300, 0.004), long_case(True, 6000, 0.02)]
)
def test_one_probability_holds_for_several_limits_together(gradient, budget, slack):
    """Two links in other units, of which the second costs three times as much."""
    size = 2 + 100 * gradient

    def chain(x, u):
        values = {
            "cost": x[0] + 3 * x[1] + x[2:] @ x[2:],
            "a": u["a"] - x[0],
            "b": 1e4 * (x[1] - u["b"]),
        }
        first, second = np.eye(size)[:2]
        return (
            (values, {"cost": np.r_[1, 3, 2 * x[2:]], "a": -first, "b": 1e4 * second})
            if gradient
            else values
        )

    whole = Requirement(
        all_of=[Requirement("a", upper=0), Requirement("b", lower=0)], probability=0.99
    )
    inputs = dict.fromkeys("ab", stats.norm(10, 1))
    start = np.r_[15, 15, np.full(size - 2, 0.1)]
    with RobustProblem(
        chain, start, inputs=inputs, requirements=[whole], risk=Mean(), jac=gradient
    ) as problem:
        result = problem.optimize(budget)
    least = optimize.minimize_scalar(
        lambda a: 40 + a + 3 * special.ndtri(0.99 / special.ndtr(a)), bounds=(2.4, 4)
    )
    (found,) = result.requirements
    assert result.success and result.objective == pytest.approx(least.fun, slack)
    assert 1 - special.ndtr(result.x[:2] - 10).prod() < 0.013
    assert [found.price, found.prices["b"]["lower"]] == pytest.approx([-1, 3e-4], 0.1)
    assert str(whole) == "a <= 0 and b >= 0 together with a probability of 0.99"
