"""The fit, the variances and the planner of `auto`, each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt.core.region import Region
from hornopt.optimize.constraints.failure_boundary import within_failure_boundary
from hornopt.optimize.searches.regression.polynomial import variances
from hornopt.optimize.searches.regression.polynomial.fit import Data, Slopes, fit
from hornopt.optimize.searches.regression.polynomial.least_squares import Block, posterior
from hornopt.optimize.searches.regression.polynomial.monomials import Monomials
from hornopt.optimize.searches.regression.polynomial.planning import Planner

SEEDS = st.integers(0, 10**6)
GRADIENT, HESSIAN = np.array([1.0, -2.0]), np.array([[20.0, 6.0], [6.0, 40.0]])
NEWTON_STEP = -np.linalg.solve(HESSIAN, GRADIENT)
EVERYWHERE = Region(np.full(2, -np.inf), np.full(2, np.inf))


def terms_of(size):
    return Monomials(size, np.zeros((0, 2), int))


def quadratic(steps):
    return steps @ GRADIENT + np.sum(steps @ HESSIAN * steps, axis=1) / 2


def scattered(count, seed=0):
    return np.random.default_rng(seed).uniform(-0.3, 0.3, (count, 2))


def fitted(steps, values, first_noise, slopes=None):
    data = Data(
        steps=steps,
        radius=0.2,
        level=0.0,
        values=values,
        smoothed=values.copy(),
        outlying=np.ones(len(values)),
        repeats=np.zeros((0, 2)),
        may_have_outliers=True,
        slopes=slopes,
    )
    return fit(terms_of(2), data, variances.first_variances(first_noise, 0.0), rounds=20)[0]


def noisy_surface(count=400, noise=0.1, seed=0, first_noise=0.1):
    steps, errors = scattered(count, seed), np.random.default_rng(seed + 1).normal(size=count)
    return fitted(steps, quadratic(steps) + noise * errors, first_noise)


# The polynomial.


@given(size=st.sampled_from([1, 2, 5, 14, 45]), seed=SEEDS)
def test_the_derivatives_of_the_terms_are_those_of_their_values(size, seed):
    terms, rng = terms_of(size), np.random.default_rng(seed)
    coefficients, step = rng.normal(size=terms.count), rng.normal(size=(1, size))
    variable = rng.integers(size)
    shift = 1e-5 * np.eye(size)[variable]
    columns, lower, factors = terms.derivatives[variable]
    found = terms(step)[0, lower] * factors @ coefficients[columns]
    expected = (terms(step + shift) - terms(step - shift))[0] @ coefficients / 2e-5
    assert found == pytest.approx(expected, abs=1e-5)


@given(size=st.integers(1, 14), seed=SEEDS)
def test_a_hessian_survives_the_way_to_coefficients_and_back(size, seed):
    terms, half = terms_of(size), np.random.default_rng(seed).normal(size=(size, size))
    assert terms.hessian(terms.coefficients(half + half.T)) == pytest.approx(half + half.T)


@given(seed=SEEDS)
def test_the_posterior_is_that_of_the_textbook(seed):
    rng = np.random.default_rng(seed)
    block = Block(rng.normal(size=(9, 4)), slice(None), rng.normal(size=9))
    block.weights, priors = rng.uniform(0.1, 10, 9), rng.uniform(0.1, 10, 4)
    expected = rng.normal(size=4)
    mean, root = posterior([block], expected, priors)
    weighted = block.rows.T * block.weights
    covariance = np.linalg.inv(weighted @ block.rows + np.diag(1 / priors))
    assert root @ root.T == pytest.approx(covariance, abs=1e-10)
    assert mean == pytest.approx(covariance @ (weighted @ block.targets + expected / priors))
    leverages = np.diag(block.rows @ covariance @ weighted)
    assert block.freedom(root) == pytest.approx(1 - leverages)


# The fit.


def test_without_noise_a_quadratic_is_recovered():
    surface = fitted(steps := scattered(30), quadratic(steps), first_noise=0)
    assert surface.terms.gradient(surface.mean) == pytest.approx(GRADIENT, abs=1e-5)
    assert surface.terms.hessian(surface.mean) == pytest.approx(HESSIAN, abs=1e-3)


def test_gradients_fix_what_too_few_values_cannot():
    steps = scattered(5)
    gradients = GRADIENT + steps @ HESSIAN
    slopes = Slopes(gradients, gradients.copy(), np.eye(2))
    alone, helped = (fitted(steps, quadratic(steps), 0, each) for each in (None, slopes))
    errors = [abs(s.terms.hessian(s.mean) - HESSIAN).max() for s in (alone, helped)]
    assert errors[1] < min(errors[0] / 3, 2)


def test_the_stated_uncertainty_is_honest():
    probe, scores = np.array([[0.2, -0.1]]), []
    for seed in range(0, 80, 2):
        change, spread = noisy_surface(100, seed=seed).change(probe)
        scores.append((change - quadratic(probe)) / spread)
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_an_outlier_loses_its_weight():
    steps = scattered(200)
    values = quadratic(steps) + 0.01 * np.random.default_rng(1).normal(size=200)
    values[np.argmin(np.linalg.norm(steps, axis=1))] -= 50
    assert fitted(steps, values, first_noise=0.01).value == pytest.approx(0, abs=0.02)


def test_noise_in_proportion_to_the_value_does_not_bias_the_fit():
    """Weights that came from each call's own value would favour the low ones."""
    steps = scattered(3000)
    values = (2 + quadratic(steps)) * np.random.default_rng(1).gamma(4, 1 / 4, 3000)
    assert fitted(steps, values, first_noise=1).value == pytest.approx(2, rel=0.1)


# The variances.


@pytest.mark.parametrize("first_noise", [0.01, 0.1, 10])
def test_the_noise_level_is_learnt_from_any_first_guess(first_noise):
    assert noisy_surface(first_noise=first_noise).noise_at(0) == pytest.approx(0.1, rel=0.25)


def test_a_variance_follows_much_evidence_and_stays_without_any():
    logs = variances.first_variances(0.1, 0.0)
    seen, expected, information = np.ones((3, logs.size))
    information[:] = 0
    seen[[variances.ADDITIVE, variances.RELATIVE]], information[variances.ADDITIVE] = 4, 1e6
    found = variances.improved(logs, variances.Evidence(seen, expected, information), 4, -np.inf)
    factors = np.exp(found - logs)[[variances.ADDITIVE, variances.RELATIVE]]
    assert factors == pytest.approx([4, 1], rel=1e-4)


@given(power=st.floats(-6, 2), seed=SEEDS)
def test_repeats_only_ever_lower_the_noise(power, seed):
    logs = variances.first_variances(1.0, 0.0)
    squares = (10**power * np.random.default_rng(seed).normal(size=8)) ** 2
    held = variances.held_to_repeats(logs, np.column_stack([np.zeros(8), squares]), 0.0)
    assert (held <= logs).all()
    assert np.exp(held[variances.ADDITIVE]) <= 6 * squares.mean()  # 8 / χ²(0.005) = 5.95


# The planner.


def planner_of(surface, room=EVERYWHERE):
    return Planner(surface, np.eye(2), 0.2, room)


def test_the_first_move_is_newtons_and_all_descend():
    moves = planner_of(noisy_surface(noise=0, first_noise=0)).newton_moves()
    assert moves[0] == pytest.approx(NEWTON_STEP, abs=1e-5) and (quadratic(moves) < 0).all()


def test_possible_minima_scatter_with_the_noise():
    misses = []
    for noise in (0.001, 0.1):
        planner = planner_of(noisy_surface(noise=noise, first_noise=noise))
        misses.append(abs(planner.thompson_moves(np.random.default_rng(0)) - NEWTON_STEP).mean())
    assert 10 * misses[0] < misses[1] < 0.05


SURFACE = noisy_surface(40)


@given(
    ends=st.lists(st.floats(0, 1), min_size=4, max_size=4), count=st.integers(2, 120), seed=SEEDS
)
def test_all_planned_moves_are_feasible_and_safe(ends, count, seed):
    room = Region(-np.array(ends[:2]), np.array(ends[2:]))
    planner, rng = planner_of(SURFACE, room), np.random.default_rng(seed)
    batch = planner.batch(count, lambda moves: moves[:, 1] <= 0, rng)
    assert batch.shape == (count, 2) and (batch[:, 1] <= 0).all()
    assert room.contains(np.vstack([batch, planner.newton_moves()])).all()


def test_calls_go_where_the_fit_knows_least():
    steps = scattered(200) * [1, 1e-3]
    values = quadratic(steps) + 0.01 * np.random.default_rng(1).normal(size=200)
    planner, candidates = planner_of(fitted(steps, values, 0.01)), np.diag([0.1, 0.1])
    assert planner.most_informative(candidates, np.array([[0.1, 0.1]]), 1).tolist() == [1]


def test_the_metric_keeps_its_volume_and_shortens_flat_directions():
    metric = planner_of(noisy_surface(noise=0, first_noise=0)).next_metric()
    flat, steep = np.linalg.eigh(HESSIAN)[1].T
    assert np.linalg.det(metric) == pytest.approx(1)
    assert np.linalg.norm(metric @ flat) < 1 < np.linalg.norm(metric @ steep)


def test_a_border_of_failures_becomes_a_constraint():
    moves = scattered(200)
    room = within_failure_boundary(EVERYWHERE, moves, moves.sum(axis=1) < 0.1)
    assert room.contains(np.array([[0.1, -0.1], [0.1, 0.1]])).tolist() == [True, False]
