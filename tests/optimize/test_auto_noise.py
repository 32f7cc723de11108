"""`auto` on noise that is not a small normal error, and on functions that are not smooth."""

import zlib

import numpy as np
import pytest
from scipy import stats

import hornopt
from hornopt import Status
from hornopt.robust import Mean, RobustProblem
from support import long_case

SEEDS = [0, long_case(1), long_case(2)]


def bowl(x):
    return float(np.arange(1, x.size + 1) @ (x - 0.3) ** 2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("jac", [False, long_case(True)])
def test_noise_that_grows_with_x(jac, seed):
    """The mean is 65 at the start, and 16 at best."""
    rng, tried = np.random.default_rng(seed), []

    def cost(x):
        tried.append(x.max())
        prices = rng.exponential(size=8)
        value = prices @ x + np.sum(1 / x)
        return (value, prices - 1 / x**2) if jac else value

    result = hornopt.minimize(
        cost, np.full(8, 8.0), bounds=[(0.01, None)] * 8, jac=jac, max_evals=2000, seed=seed
    )
    assert result.success and np.sum(result.x + 1 / result.x) < (17 if jac else 18)
    assert max(tried) < 10_000


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("cost", "start"), [(0.2, 20), (0.7, 5)])
def test_noise_that_is_absent_at_the_start(cost, start, seed):
    """A newsvendor whose first order nearly always sells out. Most calls tie at the optimum too."""
    rng, demand = np.random.default_rng(seed), stats.gamma(9, scale=10)
    demands = demand.ppf(np.linspace(0.0005, 0.9995, 1000))

    def profit(order, demands):
        return np.mean(np.minimum(demands, order)) - cost * order

    result = hornopt.minimize(
        lambda x: -profit(x[0], rng.gamma(9, 10)),
        [start],
        bounds=[(0, None)],
        max_evals=1000,
        seed=seed,
    )
    assert result.noise_kind == "stochastic" and "outliers" not in result.message
    assert profit(result.x[0], demands) > 0.95 * profit(demand.ppf(1 - cost), demands)


@pytest.mark.parametrize("seed", SEEDS)
def test_relative_noise_on_a_start_of_zero_is_not_taken_for_outliers(seed):
    rng = np.random.default_rng(seed)
    result = hornopt.minimize(
        lambda x: (x @ x - 3 * x.sum()) * (1 + 0.1 * rng.normal()),
        np.zeros(4),
        bounds=[(-0.3, 0.3)] * 4,
        max_evals=80,
        seed=seed,
    )
    assert result.success and "outliers" not in result.message
    assert result.noise > 0.03 and result.x.mean() > 0.27


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("start", [1e-3, 1e-8, 1e-300])
@pytest.mark.parametrize("other", [long_case(0.9), 1e-5])
def test_a_start_too_small_to_matter_is_left(other, start, level):
    rng = np.random.default_rng(0)
    result = hornopt.minimize(
        lambda x: bowl(x) + level * rng.normal(), [start, other], bounds=[(0, 1)] * 2, max_evals=300
    )
    assert result.success and result.x == pytest.approx([0.3, 0.3], abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_rare_losses_that_the_search_overlooks_give_no_false_success(seed):
    """Insurance: the mean cost is least at the start, and the usual cost with no cover at all."""
    rng = np.random.default_rng(seed)

    def cost(x):
        return x[0] + 30 * max(10 - x[0], 0) * (rng.random() < 0.2) + 0.1 * rng.normal()

    result = hornopt.minimize(cost, [10.0], bounds=[(0, 20)], max_evals=1800, seed=seed)
    assert not result.success or result.x[0] > 9


@pytest.mark.long
@pytest.mark.parametrize("level", [0, 0.05])
def test_the_interval_allows_for_rare_losses(level):
    covered = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        result = hornopt.minimize(
            lambda x, rng=rng: bowl(x) + 10 * (rng.random() < 0.1) + level * rng.normal(),
            [2.0, 2.0],
            max_evals=400,
            seed=seed,
        )
        low, high = result.confidence_interval
        covered += low <= bowl(result.x) + 1 <= high or "without the outliers" in result.message
    assert covered >= 17


def test_the_minimum_of_one_sample_does_not_meet_gtol():
    def miss(x, rng):
        offset = x - rng.normal(size=2)
        return offset @ offset, 2 * offset

    result = hornopt.minimize(
        miss, [3.0, 3.0], jac=True, sampling="consistent", gtol=1e-6, max_evals=200
    )
    assert result.status == Status.MAX_EVALS


@pytest.mark.long
def test_a_fit_that_goes_astray_under_deterministic_noise_gives_no_false_success():
    def quartic(x):
        return x @ x + np.sum((x[:-1] * (x[1:] + x[1:] ** 2)) ** 2) / 16

    def noisy(x):
        return quartic(x) + 80 * (zlib.crc32(x.tobytes()) / 2**32 - 0.5)

    levels = []
    for seed in range(6):
        start = np.full(15, 2.0 + seed / 100)
        result = hornopt.minimize(noisy, start, max_evals=400, seed=seed)
        assert not result.success or quartic(result.x) < 2 * quartic(start)
        levels.append(result.noise)
    assert np.median(levels) < 80


@pytest.mark.long
def test_occasional_outliers():
    results = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        results.append(
            hornopt.minimize(
                lambda x, rng=rng: bowl(x) + (rng.random() < 0.2) * rng.standard_cauchy(),
                np.full(5, 2.0),
                bounds=[(-5, 5)] * 5,
                max_evals=600,
                seed=seed,
            )
        )
    assert np.median([bowl(result.x) for result in results]) < 1e-10
    assert all(result.success and result.noise_kind == "stochastic" for result in results)
    assert sum("without the outliers" in result.message for result in results) >= 3


def test_one_low_outlier_does_not_hold_the_search():
    for unlucky in range(0, 24, 2):
        calls = iter(range(10**6))
        result = hornopt.minimize(
            lambda x, calls=calls, unlucky=unlucky: bowl(x) - 100 * (next(calls) == unlucky),
            np.full(3, 2.0),
            bounds=[(-5, 5)] * 3,
            max_evals=200,
        )
        assert bowl(result.x) < 1e-6 and abs(result.fun) < 1e-6


def lowest_step_found(seed):
    rng = np.random.default_rng(seed)
    rotation, centre = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.integers(-5, 6, 5)

    def stairs(x):
        return np.arange(1, 6) ** 2 @ (rotation @ (np.round(x) - centre)) ** 2

    result = hornopt.minimize(stairs, rng.uniform(-8, 8, 5), max_evals=600, seed=seed)
    assert result.status == Status.MAX_EVALS and result.fun == stairs(result.x)
    return result.fun == 0


@pytest.mark.long
def test_plateaus():
    """The stairs have other local minima, which hold about one run in twenty."""
    assert sum(map(lowest_step_found, range(5))) >= 3


def lognormal_run(seed, spread):
    rng = np.random.default_rng(seed)
    return hornopt.minimize(
        lambda x: bowl(x) * rng.lognormal(0, spread),
        np.full(4, 2.0),
        bounds=[(-5, 5)] * 4,
        max_evals=500,
        seed=seed,
    )


@pytest.mark.long
def test_skewed_noise_gives_no_false_success():
    for result in (lognormal_run(seed, spread=3) for seed in range(6)):
        assert not result.success or bowl(result.x) < 2 * bowl(np.full(4, 2.0))
        assert "method=" not in result.message and "initial_step" not in result.message


@pytest.mark.long
def test_the_interval_does_not_drop_a_skewed_tail():
    """Student's interval alone holds the mean in fewer than half of these runs."""
    results = [lognormal_run(seed, spread=2.5) for seed in range(30)]
    means = np.exp(2.5**2 / 2) * np.array([bowl(result.x) for result in results])
    low, high = np.transpose([result.confidence_interval for result in results])
    assert np.mean((low <= means) & (means <= high)) >= 0.75
    assert all("fun may be far too low" in r.message for r in np.array(results)[np.isinf(high)])


@pytest.mark.long
def test_normal_noise_is_not_called_skewed_at_a_small_budget():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        result = hornopt.minimize(
            lambda x, rng=rng: (bowl(x) + 0.01 * rng.normal(), [2, 4] * (x - 0.3)),
            [2.0, 2.0],
            jac=True,
            max_evals=75,
            seed=seed,
        )
        assert result.success and result.noise < 0.1  # a fit gone astray must not raise it


@pytest.mark.parametrize("seed", SEEDS)
def test_kinks_on_common_samples(seed):
    """The longest path through three layers of four delays. The least mean cost is 17.3."""

    def cost(x, inputs):
        delays = np.transpose(list(inputs.values())).reshape(-1, 3, 4) * x.reshape(3, 4)
        return delays.max(axis=2).sum(axis=1) + np.sum(1 / x)

    inputs = {f"delay{i}": stats.expon() for i in range(12)}
    with RobustProblem(
        cost,
        np.full(12, 8.0),
        bounds=[(0.01, None)] * 12,
        inputs=inputs,
        risk=Mean(),
        vectorized=True,
    ) as problem:
        x = problem.optimize(10_000, seed).x
    scenarios = np.random.default_rng(0).exponential(size=(12, 20_000))
    assert cost(x, dict(enumerate(scenarios))).mean() < 18


@pytest.mark.parametrize("seed", range(3))
def test_a_quadratic_without_noise_is_solved_in_few_simulations(seed):
    rng = np.random.default_rng(seed)
    matrix, centre = np.vstack([rng.normal(size=(4, 4)), np.eye(4)]), rng.uniform(-1, 1, 4)
    with RobustProblem(
        lambda x, inputs: np.sum((matrix @ (x - centre)) ** 2), np.zeros(4), bounds=[(-2, 2)] * 4
    ) as problem:
        assert problem.optimize(60, seed).x == pytest.approx(centre, abs=2e-3)


@pytest.mark.long
def test_a_well_that_single_calls_cannot_show():
    """The noise is as large as the well is deep, and f is flat at the start."""

    def true(x):
        return 1 - np.exp(-((np.log(x[0] / 100 + 1e-9) / 0.35) ** 2)) + np.tanh(x[1] / 50 - 1) ** 2

    def gap(seed):
        rng = np.random.default_rng(seed)
        settings = {"bounds": [(0, None)] * 2, "max_evals": 1000, "seed": seed}
        return true(hornopt.minimize(lambda x: true(x) + rng.normal(), [45, 50], **settings).x)

    assert np.median([gap(seed) for seed in range(9)]) < 0.3


@pytest.mark.long
@pytest.mark.parametrize(("start", "top"), [(0.01, 10), (0.001, None), (0.01, 2)])
def test_noise_that_hides_a_small_variable_over_a_long_range(start, top):
    def gap(seed):
        rng = np.random.default_rng(seed)
        settings = {"bounds": [(0, top)] * 3, "max_evals": 400, "seed": seed}
        x = hornopt.minimize(lambda x: (x - 1) @ (x - 1) + rng.normal(), [start] * 3, **settings).x
        return (x - 1) @ (x - 1)

    assert np.median([gap(seed) for seed in range(5)]) < 0.2


def test_widened_coordinates_survive_a_checkpoint():
    def solve(**keywords):
        def cost(x, rng):
            return (x - 1) @ (x - 1) + rng.normal()

        settings = {"bounds": [(0, 10)] * 2, "max_evals": 200, "sampling": "fresh"}
        return hornopt.minimize(cost, [0.001] * 2, **settings | keywords)

    solve(checkpoint="run.npz", max_iterations=8)
    assert np.array_equal(solve(checkpoint="run.npz").x, solve().x)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wrong_gradient_is_named_even_if_single_calls_cannot_show_it(seed):
    rng = np.random.default_rng(seed)
    result = hornopt.minimize(
        lambda x: ((x - 1) @ (x - 1) / 2 + rng.normal(), 1 - x), [0, 0], jac=True, max_evals=600
    )
    assert not result.success and "sign of jac" in result.message
