"""What makes `auto` safe: its comparisons, and what it makes of repeats."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hornopt
from hornopt.core.region import Region
from hornopt.optimize.constraints.stretch import Stretch
from hornopt.optimize.probes.gradient import has_wrong_gradient
from hornopt.optimize.run.comparison import Candidate, Outcome, compare
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.measurement import measurement
from hornopt.optimize.run.repeats import NoiseKind
from hornopt.optimize.searches.regression.record import Record

ORIGIN = np.zeros(1)


class Plain:
    """The oracle of a function without a gradient."""

    has_gradient = False

    def __init__(self, function):
        self.function = function

    def values(self, points, draws):
        return np.array([self.function(point) for point in points], float)


def opened(function, start=ORIGIN, bound=np.inf):
    box = Region(np.full(start.size, -bound), np.full(start.size, bound))
    f = Evaluator(Plain(function), start, box, seed=0, consistent=False)
    return f, Record.of(start[None], *f.evaluate(start[None], False))


def record_of(values):
    coming = itertools.cycle(values)
    f, record = opened(lambda x: next(coming))
    record.sample(f, ORIGIN, len(values))
    return record


RANDOM = record_of([0.1, 0.5, 0.2, 0.7])


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([3.0] * 9, NoiseKind.DETERMINISTIC),
        (np.sin(np.arange(9)), NoiseKind.CONTINUOUS),
        ([3, 3, 3, 9, 3, 3, 3, -7, 3, 3], NoiseKind.OUTLIERS),
        ([0, 0, 0, 1, 0, 0, 1, 0, 0, 1], NoiseKind.DISCRETE),
        ([each for rise in range(1, 9) for each in (0, 0, rise)], NoiseKind.DISCRETE),
    ],
)
def test_the_kind_of_noise_is_told_from_repeats(values, kind):
    assert record_of(values).kind is kind


def outcomes(draw, factor=1.0, shift=0.0):
    """Of a thousand comparisons on eight values each, the shares of wins and of losses."""
    found = []
    for ours, theirs in draw(np.random.default_rng(0), (1000, 2, 8)):
        challenger, holder = Candidate(ORIGIN, factor * ours + shift), Candidate(ORIGIN, theirs)
        found.append(compare(challenger, holder, RANDOM, 1.0, significance=0.02))
    return found.count(Outcome.WIN) / 1000, found.count(Outcome.LOSS) / 1000


def normal(rng, size):
    return rng.normal(size=size)


def lognormal(rng, size):
    return rng.lognormal(0, 3, size)


@pytest.mark.parametrize("draw", [normal, lognormal, lambda rng, size: rng.standard_cauchy(size)])
def test_equal_points_seldom_win(draw):
    assert max(outcomes(draw)) < 0.045


def test_a_better_point_mostly_wins_even_under_skewed_noise():
    assert outcomes(normal, shift=-2)[0] > 0.9 and outcomes(lognormal, factor=1e-3)[0] > 0.9


@pytest.mark.parametrize(
    ("ours", "theirs", "outcome"),
    [
        ([0.0] * 10, [1.0] * 10, Outcome.WIN),
        ([1.0] * 9 + [50.0], [1.0] * 9 + [51.0], Outcome.TIE),
        ([*np.linspace(0, 0.1, 9), 300], [*np.linspace(10, 10.1, 9), 20], Outcome.TIE),
    ],
    ids=["constant samples", "ties are no wins", "ranks against means"],
)
def test_odd_samples(ours, theirs, outcome):
    contenders = (Candidate(ORIGIN, np.array(each)) for each in (ours, theirs))
    assert compare(*contenders, RANDOM, 1.0, significance=0.02) is outcome


def test_the_interval_of_a_normal_mean_covers():
    samples = np.random.default_rng(0).normal(size=(1000, 6))
    ends = [measurement(Candidate(ORIGIN, each), [], RANDOM, 1.0).interval for each in samples]
    assert np.mean([low < 0 < high for low, high in ends]) == pytest.approx(0.95, abs=0.03)


@given(
    start=st.floats(1e-6, 1e6),
    near=st.floats(0, 0.4),
    far=st.sampled_from([20, 1e6, np.inf]),
    share=st.floats(0, 19),
    sign=st.sampled_from([-1, 1]),
)
def test_the_logarithmic_coordinate_is_exact(start, near, far, share, sign):
    x0, ends = np.array([sign * start]), np.sort(sign * start * np.array([[near], [far]]), axis=0)
    stretch = Stretch.of(Region(*ends), x0)
    assert np.array_equal(stretch.to_x(stretch.to_u(np.vstack([x0, ends]))), np.vstack([x0, ends]))
    u = stretch.to_u(x := x0 * (0.5 + share))
    assert stretch.box.contains(u) and stretch.to_x(u) == pytest.approx(x, rel=1e-12)
    slope = (stretch.to_x(u + 1e-6) - stretch.to_x(u - 1e-6)) / 2e-6
    assert stretch.slopes(u) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("ends", [(0, 3), (-100, 100), (0.9, np.inf), (-np.inf, np.inf)])
def test_other_variables_keep_their_coordinate(ends):
    assert Stretch.of(Region(*np.array(ends, float)[:, None]), np.ones(1)) is None


class Wavy:
    """A step down, with a rise in its middle that is narrower than the longer probes."""

    has_gradient = True

    def gradients(self, points, draws):
        x = (points - 1) / 0.05
        wide, narrow = np.tanh(x), np.tanh(100 * x)
        return (0.02 * narrow - wide)[:, 0], (2 * (1 - narrow**2) - (1 - wide**2)) / 0.05


def test_a_right_gradient_is_not_called_wrong_where_the_probes_are_too_long():
    start, free = np.ones(1), Region(np.full(1, -np.inf), np.full(1, np.inf))
    f = Evaluator(Wavy(), start, free, seed=0, consistent=False)
    assert not has_wrong_gradient(f, start, noise=0.02)


def test_a_tolerance_without_a_gradient_is_not_passed_over_in_silence(caplog):
    hornopt.minimize(lambda x: x[0] ** 2, [1.0], tol=1e-3, max_evals=20)
    assert "ignores gtol" in caplog.text


def test_a_constant_function_is_called_flat():
    assert "flat" in hornopt.minimize(lambda x: 1.0, [1.0, 2.0], max_evals=60).message
