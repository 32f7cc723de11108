"""A requirement is met, missed or undecided, and only the first allows a success."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hornopt import InputError
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, Requirement, RobustProblem
from hornopt.robust.checking.verdicts import verdict_of

LOAD = {"load": stats.norm(10, 1)}


def lognormal(mean, variation):
    sigma = np.sqrt(np.log1p(variation**2))
    return stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))


def oscillator(x, u):
    """The force margin of a light mass on a heavy one, under white noise."""
    primary, secondary = np.sqrt(u["kp"] / u["mp"]), np.sqrt(u["ks"] / u["ms"])
    frequency, damping = (primary + secondary) / 2, (u["zp"] + u["zs"]) / 2
    tuning, product = (primary - secondary) / frequency, u["zp"] * u["zs"]
    variance = np.pi * u["S"] * primary * (u["zp"] * primary**3 + u["zs"] * secondary**3)
    variance /= 16 * secondary**3 * frequency**4
    variance /= product * (4 * damping**2 + tuning**2) + u["ms"] / u["mp"] * damping**2
    return {"cost": x[0], "margin": x[0] * u["F"] - 3 * u["ks"] * np.sqrt(variance)}


def bar(x, inputs):
    return {"cost": x[0], "stress": inputs["load"] / x[0]}


def opened(requirements, model=bar, inputs=LOAD):
    settings = {"bounds": [(0.5, 8)], "inputs": inputs, "risk": Mean()}
    return RobustProblem(model, [4.0], requirements=requirements, **settings)


def advised_samples(text):
    return int(re.search(r"the design on ([\d,]+) samples", text)[1].replace(",", ""))


@pytest.mark.long
def test_an_interval_that_allows_far_too_many_failures_is_no_success():
    moments = {"mp": (1.5, 0.1), "ms": (0.01, 0.1), "kp": (1, 0.2), "ks": (0.01, 0.2)}
    moments |= {"zp": (0.05, 0.4), "zs": (0.02, 0.5), "F": (1, 0.1), "S": (100, 0.1)}
    inputs = {name: lognormal(*each) for name, each in moments.items()}
    holds = [Requirement("margin", lower=0, probability=1 - 1e-5)]
    for seed in range(3):
        with RobustProblem(
            oscillator, [25.0], bounds=[(10, 50)], inputs=inputs, risk=Mean(), requirements=holds
        ) as problem:
            result = problem.optimize(200, seed)
        (found,) = result.requirements
        is_decided = found.met and 1 - found.confidence_interval[0] <= 1e-4
        assert result.success == is_decided == (found.verdict == "met")


@pytest.mark.parametrize(
    ("surely", "inputs"),
    [
        ({"risk": CVaR(0.999)}, LOAD),
        ({"risk": Quantile(0.999)}, LOAD),
        ({"probability": 0.9999}, LOAD | {f"u{i}": stats.norm() for i in range(50)}),
    ],
    ids=["CVaR", "quantile", "counted"],
)
def test_the_samples_that_are_advised_decide(surely, inputs, caplog):
    with opened([Requirement("stress", upper=4, **surely)], inputs=inputs) as problem:
        (few,) = problem.estimate([5.0], 64).requirements
        (many,) = problem.estimate([5.0], advised_samples(caplog.text)).requirements
        (broken,) = problem.estimate([2.0], 64).requirements
    assert (few.met, many.met, broken.met) == (True, True, False)
    assert (few.verdict, many.verdict, broken.verdict) == ("undecided", "met", "missed")


def test_an_open_interval_makes_a_run_no_success():
    with opened([Requirement("stress", upper=40, risk=CVaR(0.999))]) as problem:
        result = problem.optimize(100)
    assert not result.success and result.requirements[0].verdict == "undecided"
    assert "undecided" in result.message and advised_samples(result.message) == 3700


@pytest.mark.parametrize(
    ("risk", "verdict"), [(CVaR(0.999), "undecided"), (MeanStd(), "met"), (Mean(), "met")]
)
def test_equal_values_do_not_bound_a_tail(risk, verdict):
    def overload(x, inputs):
        return {"cost": x[0], "excess": max(inputs["load"] - 16, 0)}

    with opened([Requirement("excess", upper=1, risk=risk)], overload) as problem:
        assert problem.estimate([1.0], 16).requirements[0].verdict == verdict


def test_a_probability_without_random_inputs_is_checked_by_repeats():
    with opened([Requirement("stress", upper=4, probability=0.9)], inputs={"load": 10}) as problem:
        assert problem.optimize(100).requirements[0].verdict == "met"
    holds = [Requirement("stress", upper=4, probability=0.99999)]
    with opened(holds, inputs={"load": 10}) as problem:
        assert "state the limit without a probability" in problem.optimize(100).message


@given(st.floats(1e-9, 0.05), st.floats(0, 11).filter(lambda ratio: abs(ratio - 10) > 1e-3))
def test_ten_times_the_permitted_failures_is_the_border(permitted, ratio):
    interval = (1 - ratio * permitted, 1.0)
    assert verdict_of(True, interval, 1 - permitted) == ("met" if ratio < 10 else "undecided")
    assert verdict_of(False, interval, 1 - permitted) == "missed"


def never(x, inputs):
    raise SystemError("it must not be paid for")


@pytest.mark.parametrize(
    ("requirements", "inputs", "budget", "limit"),
    [
        (1, 1, 1e12, "1,000,000,000"),
        (0, 1, 1e12, "1,000,000,000"),
        (20_000, 1, 200, "1,000 requirements"),
        (1, 2500, 200, "2,000 variables and random inputs"),
        (0, 25_000, 200, "21,200 random inputs"),
    ],
)
def test_what_is_too_large_is_refused_before_any_simulation(requirements, inputs, budget, limit):
    holds = [Requirement("stress", upper=4, probability=0.99)] * requirements
    names = dict.fromkeys((f"u{i}" for i in range(inputs)), (0.0, 1.0))
    with pytest.raises(InputError, match=limit), opened(holds, never, names) as problem:
        problem.optimize(budget)


def test_requirements_may_come_from_a_generator():
    with opened(Requirement("stress", upper=4, probability=p) for p in [0.99]) as problem:
        assert problem.optimize(100).x == pytest.approx(stats.norm(10, 1).ppf(0.99) / 4, rel=0.01)


@pytest.mark.parametrize("probability", [0.5, 0.8, 0.9])
def test_one_sample_decides_no_probability(probability, caplog):
    too_many_to_fit = LOAD | {f"idle{i}": LOAD["load"] for i in range(50)}
    requirement = Requirement("stress", upper=5, probability=probability)
    with opened([requirement], inputs=too_many_to_fit) as problem:
        for design in (1.0, 4.0):  # at which every sample fails, and none does
            assert problem.estimate([design], samples=1).requirements[0].verdict == "undecided"
        advised = int(re.findall(r"the design on (\d+) samples, or raise", caplog.text)[-1])
        assert problem.estimate([1.0], samples=advised).requirements[0].verdict == "missed"
        assert problem.estimate([4.0], samples=advised).requirements[0].verdict == "met"


@pytest.mark.parametrize("risk", [Mean(), Quantile(0.5), CVaR(0.5)])
def test_the_interval_of_a_random_cost_allows_for_its_three_digits(risk):
    def exact(x, inputs):
        return 0.81541 + 2e-4 * inputs["load"] + 0 * x[0]

    def printed(x, inputs):
        return float(f"{exact(x, inputs):.3g}")

    found = []
    for model in (exact, printed):
        with RobustProblem(model, [1.0], inputs={"load": stats.norm()}, risk=risk) as problem:
            found.append(problem.estimate([1.0], samples=4096))
    low, high = found[1].confidence_interval
    assert low < found[0].objective < high < low + 0.002


def test_counts_are_not_taken_for_rounded_values():
    inputs = {"count": stats.poisson(6)}
    with RobustProblem(lambda x, u: u["count"], [1.0], inputs=inputs, risk=Mean()) as problem:
        assert np.ptp(problem.estimate([1.0], samples=4096).confidence_interval) < 0.2
