"""The paper's methods do what the paper says."""

from pathlib import Path
from textwrap import indent

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

import hornopt
from hornopt import InputError, Status
from hornopt.core.region import Region
from hornopt.optimize.constraints.quadratic import minimise_quadratic
from support import python, run


def test_one_step_of_algorithm_1_by_hand():
    # g = 8, p = P[2 - 8] - 2 = -7. Trials: f(-5) = 50 is refused; f(-1.5) = 4.5 < 8 is taken.
    result = hornopt.minimize(
        lambda x: 2 * x[0] ** 2,
        [2],
        bounds=[(-5, 5)],
        jac=lambda x: 4 * x,
        method="gp-ls",
        relaxation=0,
        max_iterations=1,
    )
    row = {name: column[1] for name, column in result.history.items()}
    assert (row["x"], row["f"], row["step"], row["backtracks"]) == (-1.5, 4.5, 0.5, 1)
    assert (row["stationarity"], row["initial_step"], row["effort"]) == (56, 1, 4)


def test_gp_f_takes_the_fixed_step():
    result = hornopt.minimize(
        lambda x: x[0] ** 2,
        [1],
        jac=lambda x: 2 * x,
        method="gp-f",
        initial_step=0.1,
        max_iterations=3,
    )
    assert result.history["x"][:, 0] == pytest.approx(0.8 ** np.arange(4))


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("curvatures", [[0.5, 1, 2], [1, 5, 40]])
def test_theorem_6_7(curvatures, seed):
    rng, curvatures = np.random.default_rng(seed), np.array(curvatures, float)
    centre, lipschitz = np.array([0.3, -2, 0.1]), curvatures.max()
    value_error, gradient_error, relaxation = 1e-6, 1e-3, 1.5e-6  # ε_b, ε_g, ε_A
    alpha, c, rho = 0.4, 0.2, 0.5

    def jac(x):
        error = rng.normal(size=3)
        return curvatures * (x - centre) + gradient_error * error / np.linalg.norm(error)

    points = hornopt.minimize(
        lambda x: curvatures @ (x - centre) ** 2 / 2 + value_error * rng.uniform(-1, 1),
        [1, 1, -1],
        bounds=[(-1, 1)] * 3,
        jac=jac,
        method="gp-ls",
        relaxation=relaxation,
        initial_step=alpha,
        sufficient_decrease=c,
        contraction=rho,
        max_iterations=300,
    ).history["x"]
    gradients = curvatures * (points - centre)
    measure = abs(np.sum((np.clip(points - alpha * gradients, -1, 1) - points) * gradients, axis=1))
    slack = 1 - 2 * c - alpha
    gamma2 = slack * (1 - alpha) / (slack * (3 * alpha + 1) + 2)
    rate = c * rho * (1 / 2 - alpha / 2 - (3 * alpha / 2 + 1 / 2) * gamma2)
    bound = gradient_error**2 / gamma2 + 2 * alpha * lipschitz * (relaxation + value_error) / rate
    assert measure[0] > 100 * bound
    assert measure[200:].min() <= bound


def test_the_plain_armijo_rule_stalls_where_the_relaxed_one_goes_on():
    def f(x):  # bounded noise, at its lowest at the start
        return 0.05 * (x[0] - 1) ** 2 + (-0.01 if x[0] == 0 else 0.01 * np.sin(1e6 * x[0]) ** 2)

    plain, relaxed = (
        hornopt.minimize(
            f, [0], jac=lambda x: 0.1 * (x - 1), method="gp-ls", relaxation=level, max_iterations=40
        )
        for level in (0, 0.011)
    )
    assert plain.x[0] == 0
    assert relaxed.x[0] > 0.95


def calibrated(f, jac, **options):
    settings = {"noise": 1e-3, "relaxation": 1e-3, "memory": 2, "max_iterations": 20} | options
    return hornopt.minimize(f, [1.0], jac=jac, method="gp-ls-cal", **settings).history


def test_calibration_grows_the_step_to_its_cap_where_no_step_is_refused():
    history = calibrated(lambda x: x[0], np.ones_like, initial_step=0.04, max_initial_step=0.1)
    assert history["initial_step"][1:8:2] == pytest.approx([0.04, 0.06, 0.09, 0.1])
    assert history["relaxation"][1:6:2] == pytest.approx([1e-3, 5e-4, 2.5e-4])


def test_calibration_shrinks_the_step_to_its_floor_where_all_are():
    history = calibrated(lambda x: 1e3 * x[0], lambda x: -np.ones(1), min_initial_step=0.2)
    assert history["initial_step"][1:10:2] == pytest.approx([1, 0.5, 0.25, 0.2, 0.2])
    assert history["relaxation"][1:8:2] == pytest.approx([1e-3, 1.5e-3, 2e-3, 2e-3])
    assert (history["backtracks"][1:] == 6).all() and (history["x"] == 1).all()  # (5.5)


@pytest.mark.parametrize("level", [0, 1e-5])
def test_gp_qn_follows_a_valley_where_gp_ls_crawls(level):
    def solve(method):
        rng = np.random.default_rng(0)
        return hornopt.minimize(
            lambda x: rosen(x) + level**2 * rng.normal(),
            [-1.2, 1],
            bounds=[(-2, 2)] * 2,
            jac=lambda x: rosen_der(x) + level * rng.normal(size=2),
            method=method,
            max_evals=300,
        ).x

    assert rosen(solve("gp-qn")) < 1e-8 < 1e-3 < rosen(solve("gp-ls"))


def stochastic(level, curvature=8.0, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: curvature / 2 * x @ x + level * rng.normal()


def test_the_noise_level_sets_the_interval_and_the_relaxation():
    results = [
        hornopt.minimize(stochastic(1e-4, seed=seed), [0.5, 0.5], method="gp-ls", max_iterations=1)
        for seed in range(25)
    ]
    assert np.median([result.noise for result in results]) == pytest.approx(1e-4, rel=0.25)
    assert np.median([result.curvature for result in results]) == pytest.approx(8, rel=0.1)
    for result in results:
        assert result.noise_kind == "stochastic"
        assert result.interval == pytest.approx(8**0.25 * np.sqrt(result.noise / result.curvature))
        assert result.relaxation == result.noise
        assert result.nfev > 15


@pytest.mark.parametrize(("differences", "best"), [("forward", 2e-3), ("central", 1.4e-2)])
def test_the_adaptive_search_finds_the_interval(differences, best):
    rng = np.random.default_rng(0)
    result = hornopt.minimize(
        lambda x: np.exp(x[0]) + x[1] + 1e-6 * rng.uniform(-1, 1),
        [0, 0],
        bounds=[(-1, 1)] * 2,
        method="gp-ls",
        noise=1e-6,
        interval="adaptive",
        differences=differences,
        max_iterations=1,
    )
    assert best / 3 < result.interval[0] < 3 * best
    assert result.interval[1] > 5 * result.interval[0]  # linear: as wide as the bounds allow


def test_the_points_of_a_gradient_go_out_as_one_batch():
    sizes = []

    def workers(function, items):
        sizes.append(len(items))
        return map(function, items)

    options = {"noise": 0, "interval": 1e-6, "differences": "central", "max_iterations": 1}
    bounds = [(-1, 1)] * 5
    hornopt.minimize(
        stochastic(0),
        [1, 0.1, 0.2, 0.3, 0.4],
        bounds=bounds,
        method="gp-f",
        workers=workers,
        **options,
    )
    assert sizes == [1, 9, 1]  # one-sided at the bound


@pytest.mark.parametrize(("sampling", "distinct"), [("consistent", 4), ("fresh", None)])
def test_consistent_sampling_keeps_one_sample_for_an_iteration(sampling, distinct):
    draws = []

    def f(x, rng):
        draws.append(rng.normal())
        return (x[0] - 0.1 * draws[-1]) ** 2

    result = hornopt.minimize(f, [1], method="gp-ls", sampling=sampling, max_iterations=3)
    assert len(set(draws)) == (distinct or result.nfev)


def test_a_run_stops_when_the_gradient_is_lost_in_the_noise():
    result = hornopt.minimize(stochastic(1e-4, 1), [1, 1], method="gp-ls", stop_at_noise=True)
    assert result.status == Status.STATIONARY
    assert result.nfev < 200 and abs(result.x).max() < 0.1


def test_a_wrong_gradient_is_no_success():
    result = hornopt.minimize(lambda x: x @ x, [1.0], jac=lambda x: -2 * x, method="gp-ls", noise=0)
    assert (result.status, result.success) == (Status.STALLED, False)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "gpls"}, "did you mean 'gp-ls'"),
        ({"bounds": [(1, 0)]}, "of variable 1 contain no point"),
        ({"bounds": [(0, 1)] * 3}, "for each variable"),
        ({"noise": -1}, "noise must be"),
        ({"max_evals": None}, "never end"),
        ({"max_evals": 0}, "max_evals must be"),
        ({"jac": "2-point"}, "jac must be"),
        ({"jac": True}, r"must return \(value, gradient\)"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        hornopt.minimize(lambda x: x @ x, [1.0, 1.0], **keywords)


@given(st.integers(0, 2**32), st.integers(1, 8))
def test_the_box_subproblem_meets_its_optimality_conditions(seed, size):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(size, size)), rng.normal(size=size)
    hessian = root @ root.T + 1e-3 * np.eye(size)
    lower, upper = -rng.choice([0, 0.3, np.inf], size), rng.choice([0.2, 1, np.inf], size)
    step = minimise_quadratic(gradient, hessian, Region(lower, upper))
    assert np.clip(step - (gradient + hessian @ step), lower, upper) == pytest.approx(
        step, abs=1e-6
    )


def test_processes_as_workers_and_no_heavy_import():
    program = (
        "import sys, hornopt; from scipy.optimize import rosen\n"
        "runs = [hornopt.minimize(rosen, [0, 0], max_evals=60, workers=n).x for n in (None, 2)]\n"
        "assert (runs[0] == runs[1]).all()\n"
        "print([*sys.modules.keys() & {'mpi4py', 'dolfinx', 'gmsh', 'matplotlib'}])"
    )
    ended = run(python("-c", program))
    assert ended.stdout == "[]\n", ended.stderr


@pytest.mark.long
def test_an_mpi_pool_as_workers():
    program = (
        "import hornopt; from scipy.optimize import rosen\n"
        "from mpi4py.futures import MPIPoolExecutor\n"
        "with MPIPoolExecutor() as pool:\n"
        "    shared = hornopt.minimize(rosen, [0, 0], max_evals=40, workers=pool.map)\n"
        "print((shared.x == hornopt.minimize(rosen, [0, 0], max_evals=40).x).all())"
    )
    Path("pool.py").write_text(f"if __name__ == '__main__':\n{indent(program, '    ')}")
    ended = run(python("-m", "mpi4py.futures", "pool.py", ranks=2))
    assert ended.stdout == "True\n", ended.stderr
