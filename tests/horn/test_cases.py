import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hornopt import InputError
from hornopt.horn import Case, load_case
from hornopt.studies.case_file import case_text
from hornopt.studies.plan import resolve

TEMPLATE = Case.templates("case")[".toml"]
TEXT = '[solver]\nrtol = 1.0e-3 # grün\nkind = "gmres"\n[inputs]\nk = 1.25\n'


def read(content):
    Path("case.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_case("case.toml")


def test_the_template_states_the_defaults():
    assert read(TEMPLATE) == load_case()


def test_the_templates_comments_are_valid_settings():
    case = read(re.sub(r"^# (\w+ = )", r"\1", TEMPLATE, flags=re.MULTILINE))
    assert case.start == pytest.approx(load_case().start, abs=1e-3)
    assert case.optimizer.interval == 1e-2


def test_the_default_horn():
    case, i = load_case(), np.arange(1, 7)
    assert case.start == pytest.approx(0.5 + 2.5 * i / 7)
    assert np.subtract(case.bounds, case.start) == pytest.approx(np.outer([-1, 1], [1.25 / 7] * 6))


@pytest.mark.parametrize("method", ["gp-ls", "gp-ls-cal", "gp-f", "gp-qn", "auto"])
def test_a_resolved_case_is_written_whole(method):
    case = resolve(load_case(optimizer={"method": method}, inputs={"z_lower": np.inf}))
    assert read(case_text(case)) == case == resolve(case)
    assert tomllib.loads(case_text(case))["format_version"] == 1


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n\r\n"),
        TEXT.replace(" = ", "\t=\t"),
        TEXT.replace("1.0e-3", "1.0D-3"),
        TEXT.upper(),
    ],
)
def test_a_case_reads_the_same_however_saved(content):
    assert read(content) == read(TEXT)
    assert read(content).solver.rtol == 1e-3


def test_all_errors_come_at_once():
    with pytest.raises(InputError) as raised:
        read("[mesh]\nsiez = 1\ndegree = 9\n[objective]\nsamples = 1\nseed = 2\n[inputs]\nk = -1\n")
    for part in (
        "5 errors",
        "did you mean 'size'",
        "mesh.degree",
        "one sample",
        "under [optimizer]",
        "inputs.k",
    ):
        assert part in str(raised.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("inputs.k = 0", "inputs.k"),
        ("inputs.k = inf", "finite"),
        ("inputs.z_upper = nan", "inputs.z_upper"),
        ("inputs.k = {distribution = 'uniform', low = 2, high = 1}", "swap"),
        ("inputs.z_lower = {distribution = 'normal', mean = 5, std = 3}", "values <= 0"),
        ("design = {lower = [1, 2], upper = [1.5, 1.9]}", "lower bound of b2 is above"),
        ("design.start = [9, 9]", "outside its bounds"),
        ("geometry.stations = 3\ndesign.start = [1, 2]", "2 half-widths for 3 stations"),
        ("geometry.radius = 5", "does not clear"),
        ("mesh.size = 1e-4", "limit is 5,000,000"),
        ("objective.samples = 1e9", "2000000"),
        ("mesh.size = 0,5", "line 1.*decimal point"),
        ("optimizer = {method = 'gp-f', relaxation = 1}", "not for gp-f"),
        ("format_version = 2", "Upgrade hornopt"),
    ],
)
def test_impossible_cases_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("k", [None, 1.4])
def test_quadrature_rules_agree_with_the_draws(k):
    inputs = load_case(inputs={"k": k}).random_inputs
    nodes, weights = inputs.rule
    mean, std = np.array([[1.4, 50, 50], [0 if k else 0.2 / 12**0.5, 3, 3]])
    assert weights @ nodes == pytest.approx(mean, rel=1e-4)
    assert np.sqrt(weights @ (nodes - mean) ** 2) == pytest.approx(std, rel=1e-4)
    draws = inputs.draw(100_000, np.random.default_rng(0))
    assert draws.mean(axis=0) == pytest.approx(mean, rel=1e-2)
    assert draws.std(axis=0) == pytest.approx(std, rel=1e-2, abs=1e-9)
