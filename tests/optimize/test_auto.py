import numpy as np
import pytest
from scipy.special import logsumexp

import hornopt

CENTRE = np.array([0.3, -0.2, 1.5, 0.6])
BOX = [(-1, 1)] * 4


def quadratic(x):
    shifted = x - CENTRE
    return shifted @ (np.array([1, 30, 3, 10]) * shifted) + shifted[0] * shifted[1]


def quadratic_gradient(x):
    shifted = x - CENTRE
    return np.array([2, 60, 6, 20]) * shifted + [shifted[1], shifted[0], 0, 0]


def soft_maximum(x):
    return logsumexp(np.append(x - 0.3, 0.3 - x))


@pytest.mark.quick_every(3)
@pytest.mark.parametrize(
    ("f", "jac", "bounds", "answer"),
    [
        (quadratic, None, BOX, CENTRE.clip(-1, 1)),
        (quadratic, quadratic_gradient, BOX, CENTRE.clip(-1, 1)),
        (quadratic, None, None, CENTRE),
        (soft_maximum, None, BOX, np.full(4, 0.3)),
        (soft_maximum, None, None, np.full(45, 0.3)),  # too many variables to regress on
    ],
)
def test_without_noise_it_converges(f, jac, bounds, answer):
    result = hornopt.minimize(f, np.linspace(-0.9, 0, answer.size), bounds=bounds, jac=jac)
    assert result.method == "auto" and result.success
    assert abs(result.x - answer).max() < 1e-6


@pytest.mark.long
@pytest.mark.parametrize("jac", [False, True])
def test_it_ends_below_the_noise_with_an_honest_error(jac):
    gaps, scores = [], []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def f(x, rng=rng):
            value = quadratic(x) + 0.3 * rng.normal()
            return (value, quadratic_gradient(x) + rng.normal(size=4)) if jac else value

        result = hornopt.minimize(f, np.zeros(4), bounds=BOX, jac=jac, max_evals=600, seed=seed)
        gaps.append(quadratic(result.x) - 0.75)
        scores.append((result.fun - quadratic(result.x)) / result.standard_error)
    assert np.median(gaps) < 0.03
    assert 0.1 < np.median(np.abs(scores)) < 2.2  # 0.7 is expected


def test_units_do_not_matter():
    def solve(units, size):
        rng = np.random.default_rng(0)
        result = hornopt.minimize(
            lambda x: size * (quadratic(x / units) + 1e-2 * rng.normal()),
            np.zeros(4),
            bounds=np.outer(units, [-1, 1]),
            max_evals=300,
        )
        return result.x / units

    assert solve(2.0 ** np.array([-30, 0, 9, 20]), 2.0**-60) == pytest.approx(
        solve(np.ones(4), 1), abs=1e-6
    )


def test_a_wild_value_does_not_mislead_it():
    rng = np.random.default_rng(0)
    result = hornopt.minimize(
        lambda x: quadratic(x) + 0.01 * rng.normal() + 100 * (rng.random() < 0.02),
        np.zeros(4),
        bounds=BOX,
        max_evals=600,
    )
    assert quadratic(result.x) - 0.75 < 0.01


@pytest.mark.parametrize("jac", [None, np.zeros_like])
def test_a_flat_function(jac):
    result = hornopt.minimize(lambda x: 0.0, [0.2, 0.2], bounds=BOX[:2], jac=jac, max_evals=200)
    assert (result.fun, result.standard_error, result.success) == (0, 0, True)
