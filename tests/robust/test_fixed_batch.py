"""`fixed_batch`, as SciPy's optimisers use it, on problems whose answers are known."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import hornopt
import weak_forms
from hornopt.pde import PDEProblem
from hornopt.robust import CVaR, Mean, Requirement, RobustProblem, Yield

TARGET = stats.norm(2, 0.1)
with_and_without_gradient = pytest.mark.parametrize("gradient", [True, False])


def outputs(x, inputs):
    miss = (x[0] - inputs["target"]) ** 2 + (x[1] - 1) ** 2
    return {"miss": miss, "score": 3 - miss, "reach": x[0] + inputs["target"]}


def slopes(x, inputs):
    miss = 2 * (x - [inputs["target"], 1])
    return {"miss": miss, "score": -miss, "reach": [1.0, 0.0]}


def bowl(model=outputs, **keywords):
    """Its mean miss is least at (2, 1), where it is 0.01."""
    settings = {"bounds": [(0.1, 5)] * 2, "inputs": {"target": TARGET}, "risk": Mean()}
    aim = {} if keywords.keys() & {"maximize", "risk"} else {"minimize": "miss"}
    return RobustProblem(model, [0.5, 0.5], **settings | aim | {"jac": slopes} | keywords)


def solve(batch):
    found = optimize.minimize(**batch._asdict(), method="SLSQP", tol=1e-10)
    assert found.success, found.message
    return found


@with_and_without_gradient
def test_the_least_mean_is_found(gradient):
    with bowl() as problem:
        batch = problem.fixed_batch(gradient=gradient)
        found = solve(batch)
    assert (batch.jac is not None) == gradient and batch.constraints == []
    assert found.x == pytest.approx([2, 1], abs=0.01)
    assert found.fun == pytest.approx(0.01, rel=0.3)


def test_a_model_without_a_gradient_offers_none():
    with bowl(jac=False) as problem:
        batch = problem.fixed_batch()
        assert batch.jac is None and solve(batch).x == pytest.approx([2, 1], abs=0.01)


@with_and_without_gradient
def test_a_maximised_output_changes_its_sign(gradient):
    with bowl(maximize="score") as problem:
        found = solve(problem.fixed_batch(gradient=gradient))
    assert [*found.x, found.fun] == pytest.approx([2, 1, -2.99], abs=0.01)


TAIL = TARGET.expect(lb=TARGET.ppf(0.9), conditional=True)
LIMITS = {
    "a mean": ({"upper": 3, "risk": Mean()}, 1),
    "a lower limit": ({"lower": 5, "risk": Mean()}, 3),
    "two limits": ({"lower": 5, "upper": 6, "risk": Mean()}, 3),
    "an equality from above": ({"lower": 3, "upper": 3, "risk": Mean()}, 1),
    "an equality from below": ({"lower": 5, "upper": 5, "risk": Mean()}, 3),
    "a limit that is not reached": ({"upper": 9, "risk": Mean()}, 2),
    "a tail": ({"upper": 3, "risk": CVaR(0.9)}, 3 - TAIL),
    "a probability": ({"upper": 3, "probability": 0.9}, 3 - TARGET.ppf(0.9)),
    "a probability beyond the batch": ({"lower": 5, "probability": 0.999}, 5 - TARGET.ppf(0.001)),
}


@pytest.mark.quick_every(5)
@with_and_without_gradient
@pytest.mark.parametrize(("limits", "best"), LIMITS.values(), ids=LIMITS)
def test_a_requirement_is_a_constraint(limits, best, gradient):
    with bowl(requirements=[Requirement("reach", **limits)]) as problem:
        found = solve(problem.fixed_batch(256, gradient=gradient))
    assert found.x == pytest.approx([best, 1], abs=0.02)


@with_and_without_gradient
def test_a_yield_is_greatest_midway_between_its_limits(gradient):
    with bowl(risk=Yield(), requirements=[Requirement("reach", 2.9, 3.3)]) as problem:
        found = solve(problem.fixed_batch(256, gradient=gradient))
    assert found.x[0] == pytest.approx(1.1, abs=0.02)


def test_bounds_linear_constraints_and_requirements_hold_together():
    row = optimize.LinearConstraint([1, 1], ub=1.5)
    with bowl(constraints=row) as problem:
        assert solve(problem.fixed_batch()).x == pytest.approx([1.25, 0.25], abs=0.01)
    with bowl(constraints=row, bounds=[(0, 5), (0.4, 5)]) as problem:
        assert solve(problem.fixed_batch()).x == pytest.approx([1.1, 0.4])
    with bowl(
        constraints=row, requirements=[Requirement("reach", upper=3, risk=Mean())]
    ) as problem:
        batch = problem.fixed_batch()
        assert solve(batch).x == pytest.approx([1, 0.5], abs=0.01)
    kinds = [type(each) for each in batch.constraints]
    assert kinds == [optimize.LinearConstraint, optimize.NonlinearConstraint]


def test_a_log_scale_leaves_the_variables_in_their_own_units():
    with bowl() as plain, bowl(log_scale=True) as scaled:
        one, other = plain.fixed_batch(), scaled.fixed_batch()
        assert list(other.x0) == [0.5, 0.5] and list(other.bounds.ub) == [5, 5]
        assert one.fun([3, 4]) == other.fun([3, 4])
        assert list(one.jac([3, 4])) == list(other.jac([3, 4]))


@with_and_without_gradient
def test_tolerances_add_their_variance(gradient):
    with bowl(tolerances=[stats.norm(0, 0.2), stats.norm(0, 0.2)]) as problem:
        found = solve(problem.fixed_batch(256, gradient=gradient))
    assert [*found.x, found.fun] == pytest.approx([2, 1, 0.01 + 2 * 0.04], abs=0.01)


def test_the_seed_fixes_the_batch():
    with bowl() as problem:
        first, again, other = (problem.fixed_batch(8, seed).fun([1, 1]) for seed in (3, 3, 4))
    assert first == again != other


def test_a_design_is_simulated_once_for_all_functions():
    calls = []

    def model(x, inputs):
        calls.append(x)
        return outputs(x, inputs)

    with bowl(model, requirements=[Requirement("reach", upper=3, risk=Mean())]) as problem:
        batch = problem.fixed_batch(8)
        (limit,) = batch.constraints
        batch.jac([1, 3])[:] = 0  # an optimiser may write into what it is given
        assert batch.fun([1.0, 3.0]) > 0 and batch.jac([1, 3])[1] == pytest.approx(4)
        assert limit.fun([1, 3]).shape == (1,) and limit.jac([1, 3]).shape == (1, 2)
    assert len(calls) == 8


def fragile(x, inputs):
    if x[0] > 3:
        raise RuntimeError("no convergence")
    return outputs(x, inputs)


@pytest.mark.parametrize("requirements", [[], [Requirement("reach", upper=3, risk=Mean())]])
def test_a_design_that_fails_is_nan_and_the_next_one_works(requirements):
    with bowl(fragile, requirements=requirements) as problem:
        batch = problem.fixed_batch(8)
        before = batch.fun([1, 1])
        assert np.isnan(batch.fun([4, 1]))
        assert np.isnan(batch.jac([4, 1])).tolist() == [True, True]
        assert all(np.isnan(each.fun([4, 1])).all() for each in batch.constraints)
        assert batch.fun([2, 1]) < before


def test_a_stand_in_is_the_cost_of_a_failure():
    def model(x, inputs):
        return fragile([inputs["target"] + x[0], 1], inputs)  # half fail where x is 1

    with bowl(model, jac=False, stand_in=7.0) as problem:
        batch = problem.fixed_batch()
        assert batch.fun([0.1, 1]) == pytest.approx(0.01)
        assert batch.fun([1, 1]) == pytest.approx((1 + 7) / 2)


def test_a_design_of_the_wrong_size_is_refused():
    with bowl() as problem, pytest.raises(hornopt.InputError, match="2 entries"):
        problem.fixed_batch().fun([1, 2, 3])


def test_a_pde_is_controlled_by_l_bfgs_b():
    with PDEProblem(partial(weak_forms.control, cells=16)) as problem:
        before, batch = problem.variables(), problem.fixed_batch()
        found = optimize.minimize(**batch._asdict(), method="L-BFGS-B", tol=1e-10)
        assert np.array_equal(problem.variables(), before)
    assert found.fun == pytest.approx(weak_forms.LEAST_COST, rel=0.03)


def test_a_design_that_fails_too_often_is_rejected_whenever_it_is_asked():
    def model(x, inputs):
        return {"cost": x[0], "reach": np.nan if x[0] + inputs["a"] > 4 else x[0] + inputs["a"]}

    limit = Requirement("reach", upper=9, probability=0.9)
    given = {"inputs": {"a": stats.norm(2, 0.1)}, "risk": Mean(), "stand_in": 5.0}
    with RobustProblem(model, [1.0], requirements=[limit], **given) as problem:
        batch = problem.fixed_batch()
        assert np.isnan(batch.fun([2.0])) and batch.fun([1.0]) == 1
