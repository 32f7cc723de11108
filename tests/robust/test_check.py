"""What a run may claim: its interval, and its success."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from hornopt import InputError, Status
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, RobustProblem
from hornopt.robust.checking.check import Checked, shared_rows, with_cautious_error
from hornopt.robust.sampling.estimate import scramblings
from hornopt.robust.sampling.interval import estimate_error
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.statement.inputs import RandomInputs
from support import long_case

SHARE = {"u": stats.uniform()}
RISKS = [Mean(), MeanStd(), CVaR(0.9), Quantile(0.9)]


def optimize(model, x0, budget=2000, seed=0, how=(), **keywords):
    with RobustProblem(model, x0, **{"inputs": SHARE, "risk": Mean()} | keywords) as problem:
        return problem.optimize(budget, seed, **dict(how))


def rare_loss(x, inputs):
    """The mean is least where each variable is 0.25. Without the loss, that is at 1."""
    return np.sum((x - 1) ** 2) + 100 * (x @ x) * (inputs["u"] < 0.03)


@pytest.mark.parametrize(("size", "seeds"), [(1, 5), long_case(1, 30), long_case(3, 15)])
def test_a_loss_that_small_batches_miss_is_not_forgotten(size, seeds):
    results = [optimize(rare_loss, [0.5] * size, seed=s, vectorized=True) for s in range(seeds)]
    errors = [np.linalg.norm(result.x - 0.25) / np.sqrt(size) for result in results]
    assert np.median(errors) < 0.06 and max(errors) <= 0.25  # that of the start
    assert np.mean([result.success for result in results]) >= 0.6
    assert all(r.objective < r.start_objective + r.standard_error / 9 for r in results if r.success)


@pytest.mark.long
def test_a_rare_loss_of_the_models_own_making_is_averaged_in_batches():
    def gap(seed):
        rng = np.random.default_rng(seed)

        def cost(x, inputs):
            return (x[0] - 1) ** 2 + 20 * x[0] ** 2 * (rng.random(inputs["a"].size) < 0.15)

        return abs(optimize(cost, [0.5], seed=seed, inputs={"a": 1}, vectorized=True).x[0] - 0.25)

    gaps = np.array([gap(seed) for seed in range(30)])  # single runs differ widely
    assert np.median(gaps) < 0.24 and np.mean(gaps < 0.5) >= 0.7  # blind to the loss, it is 0.75


def test_an_answer_that_the_check_finds_worse_is_no_success():
    """The search gets one model, and the check another."""
    calls = iter(range(10**6))
    effort = optimize(lambda x, u: (x[0] - 1) ** 2 + u["u"], [0.0], 400).effort
    result = optimize(lambda x, u: (x[0] - (next(calls) < effort)) ** 2 + u["u"], [0.0], 400)
    assert not result.success and result.objective > result.start_objective


@pytest.mark.parametrize("inputs", [SHARE, {"u": 1}])
@pytest.mark.parametrize(
    "how",
    [
        {},
        {"method": "gp-ls", "samples": 2},
        long_case({"samples": 4}),
        long_case({"method": "gp-qn", "samples": 2}),
    ],
)
def test_a_cost_that_ignores_the_design_is_called_flat(inputs, how):
    result = optimize(lambda x, u: u["u"] + x[0] - x[0], [1.0, 2.0], 600, how=how, inputs=inputs)
    assert result.status == Status.STALLED and "flat" in result.message


@pytest.mark.long
def test_a_new_batch_is_no_explosion_of_a_cost_that_only_rounding_changes():
    for seed in range(8):
        with RobustProblem(lambda x, u: u["u"] + x[0] - x[0], [1.0, 2.0], inputs=SHARE) as problem:
            assert "flat" in problem.optimize(600, seed).message


def test_costs_that_are_all_equal_come_with_a_warning(caplog):
    optimize(lambda x, u: (x[0] - 1) ** 2, [0.0], 400)
    assert "does not allow for a loss" in caplog.text


def test_a_start_at_the_minimum_is_not_called_flat():
    result = optimize(lambda x, u: x[0] + u["u"], [0.0], 300, bounds=[(0, 1)])
    assert result.success and result.x == 0 and result.objective == result.start_objective


@given(seed=st.integers(0, 2**31), jointly=st.booleans(), size=st.sampled_from([32, 64, 512]))
def test_the_samples_of_the_start_are_even(seed, jointly, size):
    blocks = scramblings(RandomInputs.parse(SHARE), size, seed, Stream.CHECK, jointly)
    rows = shared_rows(list(map(len, blocks)), size // 2, jointly)
    shares = np.vstack(blocks)[np.hstack(rows), 0]
    strata = size // 2 if jointly else len(rows[0])
    assert set(np.bincount((shares * strata).astype(int))) == {size // 2 // strata}


@pytest.mark.parametrize("seed", range(4))
def test_a_start_with_few_samples_is_judged_on_the_whole_range(seed):
    """Its true cost is 1/3, and on either half of the range 1/12 or 7/12."""
    how = {"method": "gp-ls", "samples": 2}
    result = optimize(lambda x, u: (x[0] - u["u"]) ** 2, [0.0], 150, seed, how)
    assert result.start_objective == pytest.approx(1 / 3, abs=0.13)


@pytest.mark.parametrize("budget", [200, 20_000])
def test_a_huge_cost_at_the_start_is_an_error(budget):
    with pytest.raises(InputError, match="a mark of failure"):
        optimize(lambda x, u: 1e30 if x[0] > 2 else (x[0] - u["u"]) ** 2, [3.0], budget)


def test_an_answer_that_is_all_stand_in_is_no_success():
    result = optimize(lambda x, u: -x[0] + u["u"] if x[0] < 1 else None, [0.5], 400, stand_in=-9)
    assert result.objective == -9 and not result.success and "stand-in" in result.message


def chi_squared(x, inputs):
    return (x[0] - 1) ** 2 + special.ndtri(inputs["u"]) ** 2


def step(x, inputs):
    return (x[0] - 1) ** 2 + (inputs["u"] < 0.06)


@pytest.mark.long
@pytest.mark.parametrize("risk", [*RISKS, CVaR(0.99)], ids=str)
@pytest.mark.parametrize("model", [chi_squared, step])
def test_the_interval_covers_the_truth(model, risk):
    """On as few samples as give an interval. 100 seeds tell 95% from 85%."""
    true = risk(model([1], {"u": (np.arange(2**20) + 0.5) / 2**20})).objective
    count = 2 ** int(np.ceil(np.log2(risk.bounding_samples)))
    with RobustProblem(model, [1], inputs=SHARE, risk=risk, vectorized=True) as problem:
        found = [problem.estimate([1], count, seed) for seed in range(100)]
    low, high = np.transpose([each.confidence_interval for each in found])
    assert np.isfinite(high).all() and np.mean((low <= true + 1e-6) & (true - 1e-6 <= high)) > 0.8


@pytest.mark.long
def test_the_check_is_sized_by_the_tail_or_says_what_it_takes(caplog):
    bounded = optimize(chi_squared, [0.0], risk=CVaR(0.99), vectorized=True)
    assert np.isfinite(bounded.confidence_interval).all() and not caplog.text
    assert bounded.simulations <= 2000
    small = optimize(chi_squared, [0.0], 200, risk=CVaR(0.99), vectorized=True)
    assert small.confidence_interval == (-np.inf, np.inf) and "370 samples" in caplog.text


@given(
    costs=st.lists(st.integers(-3, 3), min_size=64, max_size=64),
    risk=st.sampled_from(RISKS),
    scale=st.sampled_from([2.0**-20, 1.0, 2.0**20]),
)
def test_the_error_is_never_zero_where_costs_vary_and_has_their_units(costs, risk, scale):
    costs = np.array(costs, float)
    value = risk(costs, even=True).objective
    error, (low, high) = estimate_error(risk, value, costs, [8] * 8)
    assert (error > 0) == (np.ptp(costs) > 0) and low <= value <= high
    scaled = estimate_error(risk, scale * value, scale * costs, [8] * 8)
    assert np.divide(scaled.interval, scale) == pytest.approx([low, high])


@pytest.mark.parametrize(("risk", "true"), [(Mean(), 4.0), (CVaR(0.9), 4 + 1.755)])
def test_the_starts_error_is_not_small_by_the_luck_of_few_samples(risk, true):
    inputs = {"u": stats.norm()}
    with RobustProblem(lambda x, u: x[0] + u["u"], [4.0], inputs=inputs, risk=risk) as problem:
        for seed in range(100):
            checked = Checked(problem.estimate([0], 64, seed), problem.estimate([4], 4, seed + 1))
            start = with_cautious_error(checked, risk).start
            assert abs(start.objective - true) < 4 * start.standard_error
