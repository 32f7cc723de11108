"""`minimize` with nonlinear constraints, and the Gaussian processes beneath it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import hornopt
from hornopt.optimize.searches.surrogate.cross_section import CrossSection
from hornopt.optimize.searches.surrogate.process import (
    Observations,
    Process,
    first_parameters,
)
from support import long_case

DISC = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 2)


@pytest.mark.parametrize("noise", [0, long_case(0.01)])
@pytest.mark.parametrize("lower", [-np.inf, long_case(2)])
def test_a_plane_on_a_disc_or_its_edge(noise, lower):
    rng, calls = np.random.default_rng(0), []
    edge = optimize.NonlinearConstraint(lambda x: x @ x + noise * rng.normal(), lower, 2)
    result = hornopt.minimize(
        lambda x: calls.append(x) or x.sum() + noise * rng.normal(),
        [2, 1],
        constraints=edge,
        max_evals=150,
    )
    assert result.success and result.x == pytest.approx(-1, abs=5 * noise + 1e-3)
    assert result.maxcv < 5 * noise + 1e-4 and result.constr[0] == pytest.approx([2], abs=0.05)
    assert len(calls) == result.nfev <= 150


@pytest.mark.long
def test_bounds_and_linear_constraints_still_hold_at_every_call():
    calls, kinds = [], [{"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (2,)}]
    kinds.append(optimize.LinearConstraint([1, -1], lb=0.5))
    result = hornopt.minimize(
        lambda x: calls.append(x) or x.sum(),
        [2, 1],
        bounds=[(None, 3), (-1.1, 3)],
        constraints=kinds,
        max_evals=100,
    )
    assert result.x == pytest.approx([-0.6, -1.1], abs=1e-4)
    assert all(a - b >= 0.5 - 1e-9 and b >= -1.1 for a, b in calls)


@pytest.mark.long
def test_constraints_that_cannot_hold_are_no_success():
    far = optimize.NonlinearConstraint(lambda x: x[0] ** 3, 27, np.inf)
    result = hornopt.minimize(sum, [1, 1], constraints=[DISC, far], max_evals=100)
    assert not result.success and "closest" in result.message and result.maxcv > 1


@pytest.mark.long
def test_a_checkpoint_goes_on():
    settings = {"constraints": DISC, "max_evals": 60}
    hornopt.minimize(sum, [2, 1], checkpoint="run.npz", max_iterations=3, **settings)
    resumed = hornopt.minimize(sum, [2, 1], checkpoint="run.npz", **settings)
    assert np.array_equal(resumed.x, hornopt.minimize(sum, [2, 1], **settings).x)


def test_those_who_cannot_take_them_say_so():
    with pytest.raises(hornopt.InputError, match="'gp-ls' does not accept a NonlinearConstraint"):
        hornopt.minimize(sum, [2, 1], constraints=DISC, method="gp-ls")
    with pytest.raises(hornopt.InputError, match="NonlinearConstraint"):
        hornopt.Optimizer([2, 1], constraints=DISC)


def test_a_logarithmic_scale_spans_decades():
    result = hornopt.minimize(
        lambda x: np.sum(np.log(x / [3e-9, 4e4]) ** 2),
        [1e-6, 10],
        bounds=[(1e-12, 1e-3), (1, 1e6)],
        log_scale=True,
        max_evals=60,
    )
    assert result.x == pytest.approx([3e-9, 4e4], rel=1e-3)


@given(st.integers(0, 99), st.sampled_from([0.0, 1.0]))
def test_a_process_learns_a_smooth_output_and_its_sections_agree(seed, sign):
    def output(z):
        return 3 + np.sin(z[:, 0]) + 0.2 * z[:, 0] * z[:, 1]

    rng = np.random.default_rng(seed)
    points, new = rng.uniform(-1, 1, (40, 2)), rng.uniform(-0.5, 0.5, (5, 2))
    new[:, 0], guess = new[0, 0], first_parameters(1, 1, 1.0)
    data = Observations(points, output(points), np.ones(40), abs(points[:, 0]))
    process = Process.fit(data, sign, guess, guess, 25)
    values, gradients = process.mean_and_gradient(new)
    assert values == pytest.approx(output(new), abs=0.01)
    along, gradient = CrossSection(process, new[:, 1:]).at(new[0, :1])
    assert along == pytest.approx(values, abs=1e-6)
    assert gradient(np.ones(5)) == pytest.approx(gradients[:, 0].sum(), abs=1e-5)


@pytest.mark.parametrize("budget", [7, 50])
def test_a_far_start_excuses_no_violation(budget):
    never = optimize.NonlinearConstraint(lambda x: x @ x + 1, -np.inf, 0)
    assert not hornopt.minimize(np.sum, [1e3, 1e3], constraints=never, max_evals=budget).success


@pytest.mark.long
def test_a_point_that_was_seen_to_be_feasible_is_not_given_up():
    inside = optimize.NonlinearConstraint(lambda x: float(x @ x > 1), -np.inf, 0.5)
    box = [(-3, 3)] * 2
    result = hornopt.minimize(np.sum, [0, 0], bounds=box, constraints=inside, max_evals=100)
    assert result.maxcv == 0 and result.x @ result.x <= 1 and result.fun == result.x.sum()


@pytest.mark.parametrize("offset", [0, 1e-17, 1e-10])
def test_a_start_at_the_objectives_own_minimum_is_left_for_the_constraint(offset):
    limit = optimize.NonlinearConstraint(
        lambda x: np.exp(-x).mean(), -np.inf, 0.5, jac=lambda x: -np.exp(-x) / x.size
    )
    start = offset * np.cos(np.arange(150))
    found = hornopt.minimize(
        lambda x: (x @ x, 2 * x), start, jac=True, constraints=limit, max_evals=40
    )
    assert found.success and found.x == pytest.approx(np.log(2), rel=1e-3)
