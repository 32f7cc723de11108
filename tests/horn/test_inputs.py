"""The horn's random inputs: any distribution, with a quadrature rule and the released draws."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.horn import load_case
from hornopt.horn.rules import compressed_rule
from hornopt.studies.case_file import case_text

LOGNORMAL = {"distribution": "lognormal", "mean": 50, "std": 8}
WALLS = {"distribution": "normal", "names": ["z_upper", "z_lower"], "mean": [40, 60]}
FORMS = {
    "the paper's": {},
    "lognormal": {"z_lower": LOGNORMAL, "k": LOGNORMAL | {"mean": 1.4, "std": 0.03}},
    "triangular": {"k": {"distribution": "triangular", "low": 1.3, "mode": 1.33, "high": 1.5}},
    "scipy's": {"z_upper": {"distribution": "weibull_min", "c": 5, "scale": 40, "loc": 9}},
    "discrete": {"z_upper": {"distribution": "poisson", "mu": 3, "loc": 20}},
    "wide normal": {"k": 1.4, "z_lower": {"distribution": "normal", "mean": 20, "std": 4}},
    "listed": {"k": [1.3, 1.31, 1.47]},
    "column": {"z_lower": {"table": "walls.csv"}},
    "table": {"measured": {"table": "walls.csv", "columns": ["z_lower", "k"]}},
    "correlated": {"walls": WALLS | {"std": [3, 5], "correlation": 0.7}},
}


@pytest.fixture(autouse=True)
def table(empty_folder):
    rows = np.random.default_rng(0).uniform([30, 1.3], [70, 1.5], (500, 2))
    np.savetxt("walls.csv", rows, delimiter=",", header="z_lower,k", comments="")


def kinked(samples):
    k, lower, upper = samples.T
    admittance = 1 / np.hypot(lower, 8)  # at a pole, one far sample would decide the spread
    return np.hypot(k - 1.42, admittance - 0.5 / upper) + lower * upper / 1e5


@pytest.mark.parametrize("inputs", FORMS.values(), ids=FORMS)
def test_the_rule_the_draws_and_sobol_points_agree(inputs):
    found = load_case(inputs=inputs).random_inputs
    (nodes, weights), rng = found.rule, np.random.default_rng(0)
    assert ((found.support[0] <= nodes) & (nodes <= found.support[1])).all()
    even, drawn = kinked(found.even(2**16, rng)), kinked(found.draw(2**16, rng))
    mean = weights @ kinked(nodes)
    std = np.sqrt(weights @ (kinked(nodes) - mean) ** 2)
    assert (mean, std) == pytest.approx((even.mean(), even.std()), abs=3e-5)
    assert (mean, std) == pytest.approx((drawn.mean(), drawn.std()), abs=6 * std / 2**8)


@pytest.mark.parametrize("inputs", FORMS.values(), ids=FORMS)
def test_every_form_survives_its_run_folder(inputs):
    case = load_case(inputs=inputs)
    Path("run").mkdir()
    Path("run/case.toml").write_text(case_text(case, Path("run")))
    assert load_case("run/case.toml").fixed_settings() == case.fixed_settings()


def test_joint_inputs_keep_their_names_and_their_correlation():
    inputs = load_case(inputs=FORMS["correlated"]).random_inputs
    samples = inputs.even(4096, np.random.default_rng(0))
    assert samples.mean(axis=0) == pytest.approx([1.4, 60, 40], rel=1e-3)
    assert np.corrcoef(samples.T)[1, 2] == pytest.approx(0.7, abs=0.01)
    half_lined = load_case(inputs=FORMS["correlated"], walls={"lined": ["upper"]})
    assert half_lined.random_inputs.nominal == pytest.approx([1.4, np.inf, 40])


def test_a_seed_gives_the_draws_of_every_release():
    rng = np.random.default_rng(5)
    expected = [rng.uniform(1.3, 1.5, 9), rng.normal(50, 3, 9), rng.normal(50, 3, 9)]
    found = load_case().random_inputs.draw(9, np.random.default_rng(5))
    assert np.array_equal(found.T, expected)


def test_a_changed_table_is_a_changed_setting():
    before = load_case(inputs=FORMS["column"]).fixed_settings()
    Path("walls.csv").write_text(Path("walls.csv").read_text() + "55,1.4\n")
    assert load_case(inputs=FORMS["column"]).fixed_settings() != before


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"z_lowr": 50}, "did you mean 'z_lower'"),
        ({"k": {"distribution": "laplace", "loc": 1.4, "scale": 0.5}}, "values <= 0"),
        ({"k": {"distribution": "uniform", "low": 0, "high": 1}}, "values <= 0"),
        ({"k": [1.4, -1]}, "values <= 0"),
        ({"k": {"distribution": "lognormal", "mean": 1.4}}, "takes mean and std"),
        ({"k": {"distribution": "lognorml"}}, "did you mean 'lognormal'"),
        (FORMS["correlated"] | {"z_lower": 50}, "'z_lower' is given twice"),
        ({"k": {"table": "walls.csv", "columns": ["z_lower"]}}, "other inputs, but not k"),
        ({"z_lower": {"distribution": "pareto", "b": 0.1}}, "narrow the distribution"),
        ({"z_lower": {"mean": 40}}, "name the distribution"),
        ({"z_lower": {"distribution": "gaussian"}}, "did you mean 'normal'"),
        ({"k": {"table": "absent.csv"}}, "absent.csv"),
    ],
)
def test_impossible_inputs_are_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        load_case(inputs=inputs)


@given(st.lists(st.floats(0.5, 80), min_size=1, max_size=200), st.booleans())
def test_a_compressed_rule_keeps_the_moments(points, fine):
    points = np.array(points)
    nodes, weights = compressed_rule(points, np.ones(points.size), fine)
    for power in range(8):
        assert weights @ nodes**power == pytest.approx(np.mean(points**power), rel=1e-6)


@pytest.mark.long
def test_the_horn_is_evaluated_under_a_lognormal(cli, coarse):
    lined = '[inputs]\nz_lower = { distribution = "lognormal", mean = 20, std = 5 }'
    coarse.write_text(coarse.read_text() + lined)
    exact = cli("evaluate", coarse, "--solver", "sweep")
    sampled = cli("evaluate", coarse, "--solver", "sweep", "--samples", 3000)
    assert exact["mean"] == pytest.approx(sampled["mean"], abs=5 * exact["std"] / 3000**0.5)
    assert exact["std"] == pytest.approx(sampled["std"], rel=0.1)


def test_the_letter_case_of_a_distribution_changes_no_draw():
    def draws(given):
        Path("case.toml").write_text(f"[inputs]\nz_lower = {given}\n")
        return load_case("case.toml").random_inputs.draw(4, np.random.default_rng(0))

    plain = draws('{ distribution = "normal", mean = 20, std = 4 }')
    assert (draws('{ Distribution = "Normal", Mean = 20, STD = 4 }') == plain).all()
