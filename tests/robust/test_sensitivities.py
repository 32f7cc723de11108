"""Sobol' indices and shares in failures, on functions for which they are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hornopt import InputError
from hornopt.robust import Requirement, RobustProblem, SimulationError
from hornopt.robust.sensitivity.indices import Indices

NORMALS = dict.fromkeys("abc", stats.norm())


def analysed(model, inputs=NORMALS, budget=60, requirements=(), **keywords):
    with RobustProblem(
        lambda _, u: model(**u), [], inputs=inputs, requirements=requirements
    ) as problem:
        return problem.sensitivities(budget=budget, **keywords)


def assert_covers(found, first, total, name="cost", within=1):
    for values, ends, truth in ((found[0], found[2], first), (found[1], found[3], total)):
        assert [*values[name].values()] == pytest.approx(truth, abs=within)
        for (low, high), each in zip(ends[name].values(), truth, strict=True):
            assert low - 1e-3 <= each <= high + 1e-3


def test_each_output_gets_its_indices_and_none_need_be_the_cost():
    found = analysed(lambda a, b, c: {"sum": a + 2 * b, "product": a * (1 + c), "fixed": 3})
    assert_covers(found, [0.2, 0.8, 0], [0.2, 0.8, 0], "sum", 0.01)
    assert_covers(found, [0.5, 0, 0], [1, 0, 0.5], "product", 0.03)
    assert found.method == {"sum": "surrogate", "product": "surrogate", "fixed": "constant"}
    assert found.simulations == 60 and found.total["fixed"] == dict.fromkeys("abc", 0)


@pytest.mark.long
def test_ishigamis_function_on_250_simulations():
    inputs = dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi))
    found = analysed(lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2, inputs, 250)
    assert_covers(found, [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437], within=0.03)


def test_a_table_and_a_correlated_group_are_one_input_each():
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    inputs = {"pair": {"correlation": 0.5, "a": normal, "b": normal}, "fixed": 2, "c": stats.norm()}
    inputs["p", "q"] = [[0, 0], [1, -5], [0, -4], [1, -1]]  # whose sum has a variance of 4
    found = analysed(lambda **u: sum(u.values()), inputs)
    assert list(found.total["cost"]) == ["pair", "c", "p, q"]
    assert_covers(found, [3 / 8, 1 / 8, 4 / 8], [3 / 8, 1 / 8, 4 / 8], within=0.01)


@pytest.mark.long
def test_where_the_fit_is_poor_that_is_said_and_the_model_is_sampled(caplog):
    def model(a, b, c):
        return {"rough": a + np.sqrt(2) * np.sin(300 * b), "smooth": c}

    for budget, method in ((100, "surrogate"), (3000, "sampling")):
        found = analysed(model, budget=budget)
        assert (
            found.method == {"rough": method, "smooth": "surrogate"} and found.simulations <= budget
        )
        assert_covers(found, [0.5, 0.5, 0], [0.5, 0.5, 0], "rough")
    assert "indices are wide" in caplog.text and "the model itself was sampled" in caplog.text
    assert np.ptp(found.total_interval["rough"]["b"]) < 0.5


@pytest.mark.long
def test_noise_of_the_models_own_is_no_inputs_doing():
    rng = np.random.default_rng(0)
    found = analysed(lambda a, b, c: a + rng.normal(), budget=6000)
    assert found.method["cost"] == "sampling"
    assert_covers(found, [0.5, 0, 0], [0.5, 0, 0], within=0.15)


@given(st.integers(0, 2**32), st.floats(0, 0.9))
def test_the_surrogates_error_bounds_that_of_any_index(seed, error):
    fitted, miss = np.random.default_rng(seed).normal(size=(2, 4))
    true = fitted + miss * error * np.linalg.norm(fitted) / np.linalg.norm(miss)
    share, truth = (np.array(each[:2] @ each[:2] / (each @ each)) for each in (fitted, true))
    _, low, high = Indices(share, share, share).widened(error)
    assert low - 1e-9 <= truth <= high + 1e-9


def test_shares_in_failures_are_those_of_the_tail_and_not_of_the_variance():
    required = [
        Requirement("plane", upper=20, reliability_index=4),
        Requirement("plane", -9, 9, probability=0.99),
        Requirement("tail", upper=99, probability=0.9999),
    ]
    found = analysed(
        lambda a, b, c: {"plane": 3 * a + 4 * b, "tail": 4 * a + np.exp(c)},
        budget=120,
        requirements=required,
    )
    one_sided, two_sided, tail = found.failure_shares.values()
    assert one_sided == pytest.approx({"a": 0.36, "b": 0.64, "c": 0}, abs=0.1)
    assert two_sided == pytest.approx({"a": 0.36, "b": 0.64, "c": 0}, abs=0.12)
    assert tail["c"] > 0.7 > 0.3 > found.total["tail"]["c"]


def test_failures_widen_the_intervals_and_many_are_an_error(caplog):
    found = analysed(lambda a, b, c: a + b if c < 1 else None)
    assert found.failures and np.ptp(found.total_interval["cost"]["a"]) > 0.3
    assert "simulations failed" in caplog.text
    with pytest.raises(SimulationError, match="the model fails at this design"):
        analysed(lambda a, b, c: a if c < -1 else None)


def test_what_cannot_be_analysed_is_refused():
    with pytest.raises(InputError, match="a budget of at least 10"):
        analysed(max, budget=9)
    with pytest.raises(InputError, match="random inputs, but there are 0"):
        analysed(max, {"a": 1})


def test_a_checkpoint_repeats_no_simulation_and_a_study_serves_for_free():
    def model(a, b, c):
        return a + 2 * b

    first, again = (analysed(model, checkpoint="own.npz") for _ in range(2))
    assert (first.simulations, again.simulations) == (60, 0) and first.total == again.total
    with RobustProblem(lambda _, u: model(**u), [], inputs=NORMALS) as problem:
        problem.estimate([], 128, checkpoint="study.npz")
    found = analysed(model, NORMALS | {"a": stats.norm(0, 0.5)}, reuse="study.npz")
    assert (found.simulations, found.reused) == (0, 128)
    assert_covers(found, *[[1 / 17, 16 / 17, 0]] * 2, within=0.02)


@pytest.mark.long
def test_earlier_simulations_of_a_narrower_distribution_are_not_trusted_beyond_it():
    def model(a, b, c):
        return a + b + 8 * max(b - 1, 0)

    with RobustProblem(
        lambda _, u: model(**u), [], inputs=NORMALS | {"b": stats.norm(0, 0.3)}
    ) as problem:
        problem.estimate([], 128, checkpoint="narrow.npz")
    assert_covers(
        analysed(model, budget=150, reuse="narrow.npz"), *[[0.112, 0.888, 0]] * 2, within=0.05
    )
    with pytest.raises(InputError, match="the earlier simulations do not suffice"):
        analysed(model, budget=0, reuse="narrow.npz")


@pytest.mark.parametrize("seed", range(3))
def test_the_intervals_hold_the_variance_in_a_long_tail(seed):
    found = analysed(lambda a, b, c: np.exp(a) + 2 * b, budget=200, seed=seed)
    assert_covers(found, *[[0.5387, 0.4613, 0]] * 2)
