"""A model that changes under a run: an outage, an edit before a resumption, other inputs."""

import itertools
import time

import numpy as np
import pytest
from scipy import stats

from hornopt import InputError
from hornopt.robust import Mean, RobustProblem, SimulationError
from hornopt.robust.statement.inputs import RandomInputs
from support import long_case

INPUTS = {"a": stats.norm(1, 0.5)}


def miss(x, inputs):
    return (x[0] - inputs["a"]) ** 2


def optimize(model, budget=400, how=(), **keywords):
    with RobustProblem(model, [3.0], **{"inputs": INPUTS, "risk": Mean()} | keywords) as problem:
        return problem.optimize(budget, **dict(how))


def away(first, count):
    calls = itertools.count()
    return lambda x, inputs: None if first <= next(calls) < first + count else miss(x, inputs)


@pytest.mark.parametrize(
    ("first", "count"), [(20, 12), (150, 9), (360, 10), long_case(20, 50), long_case(200, 50)]
)
@pytest.mark.parametrize("stand_in", [None, long_case(100.0)])
def test_an_outage_leaves_no_trace(first, count, stand_in):
    found, whole = optimize(away(first, count), stand_in=stand_in), optimize(miss)
    assert np.array_equal(found.history["x"], whole.history["x"])
    assert (found.objective, found.failures, found.success) == (whole.objective, 0, True)


def test_a_long_outage_stops_the_run_so_that_it_can_go_on():
    saved = {"checkpoint": "run.npz"}
    for first in (100, 30):  # the second job meets it before it has saved much of its own
        with pytest.raises(SimulationError, match="seems to be unavailable"):
            optimize(away(first, 10**9), how=saved, outage_wait=0)
    assert optimize(miss, how=saved).objective == optimize(miss).objective


def test_designs_that_fail_are_no_outage_and_keep_to_the_budget():
    calls = []
    result = optimize(lambda x, u: calls.append(0) or (miss(x, u) if x[0] > 2 else None))
    assert result.success and result.x == pytest.approx(2, abs=0.1)
    assert result.probes and len(calls) == result.simulations + result.probes <= 400 + 2


def test_a_checkpoint_of_another_function_is_refused_until_that_is_accepted():
    def moved(x, inputs):
        return miss(x + 3, inputs)

    saved = {"checkpoint": "run.npz"}
    spent = optimize(miss, how=saved).effort
    with pytest.raises(InputError, match=r"model has changed.*accept_changes"):
        optimize(moved, how=saved)
    saved["accept_changes"] = True
    assert not optimize(moved, spent, how=saved).success  # no budget is left to search it
    result = optimize(moved, 1200, how=saved)
    assert result.success and result.x == pytest.approx(-2, abs=0.1)
    assert optimize(moved, 1200, how={"checkpoint": "run.npz"}).objective == result.objective


@pytest.mark.long
def test_a_models_own_noise_is_no_change():
    rng = np.random.default_rng(0)
    saved = {"checkpoint": "run.npz"}
    for budget in (200, 300):
        assert optimize(lambda x, u: miss(x, u) + 0.01 * rng.normal(), budget, how=saved).success
    with pytest.raises(InputError, match="model has changed"):
        optimize(lambda x, u: miss(x, u) + 0.01 * rng.normal() + 5, how=saved)


@pytest.mark.long
def test_a_longer_timeout_opens_the_designs_that_timed_out():
    def slow_below_two(x, inputs):
        time.sleep(0.05 * (x[0] < 2))
        return miss(x, inputs)

    settings = {"inputs": {"a": 1}, "how": {"checkpoint": "run.npz"}}
    assert optimize(slow_below_two, 60, timeout=0.03, **settings).x >= 2
    assert optimize(slow_below_two, 120, timeout=9, **settings).x == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (stats.bernoulli(0.005), stats.bernoulli(0.06)),
        (stats.bernoulli(1e-4), stats.bernoulli(1.1e-4)),
        (stats.poisson(0.001), stats.poisson(0.002)),
        (stats.truncnorm(-4, 4), stats.truncnorm(-4, 5)),
        (stats.norm(1e9, 1), stats.norm(1e9, 2)),
        (2.0**30, 2.0**30 + 1),
    ],
)
def test_inputs_that_differ_in_rare_or_small_ways_have_other_fingerprints(one, other):
    prints = [RandomInputs.parse({"a": each}).fingerprint() for each in (one, one, other)]
    assert prints[0] == prints[1] != prints[2]


def test_masked_values_are_never_taken_for_numbers():
    masked = np.ma.masked_equal([1.0, 2.0, -999.0], -999)
    with pytest.raises(InputError, match="masked"):
        optimize(miss, inputs={"a": masked})
    with pytest.raises(InputError, match="masked"):
        RobustProblem(miss, masked)


def test_an_edit_to_a_rare_loss_is_seen():
    def with_loss(size):
        return lambda x, u: miss(x, u) + size * x[0] ** 2 * (u["a"] > 1.7)

    optimize(with_loss(10), 1000, how={"checkpoint": "run.npz"})
    with pytest.raises(InputError, match="model has changed"):
        optimize(with_loss(40), 1000, how={"checkpoint": "run.npz"})
