"""A flag, a key and a keyword that say the same give the same run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hornopt.external.study import FunctionStudy
from hornopt.optimize.run.checkpoint import read_checkpoint, save_checkpoint
from hornopt.robust import RobustProblem
from support import ROOT, history

MODEL = """
def cost(x, inputs):
    return (x[0] - inputs["a"]) ** 2 + (x[1] - 2) ** 2

def with_gradient(x, inputs):
    return cost(x, inputs), [2 * (x[0] - inputs["a"]), 2 * (x[1] - 2)]
"""
CASE = """
design = { start = [0, 0], lower = [-3, -3], upper = [3, 3] }
inputs.a = { distribution = "normal", mean = -1, std = 0.5 }
optimizer.budget = 600
"""


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(FunctionStudy, "draw", lambda *arguments: None)


def write_case(jac=False, **settings):
    Path("model.py").write_text(MODEL)
    name = "with_gradient" if jac else "cost"
    lines = [CASE, f'model = {{ function = "model.py:{name}", gradient = {json.dumps(jac)} }}']
    for key, value in settings.items():
        table = "objective" if key in ("samples", "sampling") else "optimizer"
        lines.append(f"{table}.{key} = {json.dumps(value)}")
    Path("case.toml").write_text("\n".join(lines))
    return "case.toml"


def by_keywords(jac=False, **keywords):
    exec(MODEL, names := {})
    model, inputs = names["with_gradient" if jac else "cost"], {"a": stats.norm(-1, 0.5)}
    with RobustProblem(model, [0, 0], bounds=[(-3, 3)] * 2, inputs=inputs, jac=jac) as problem:
        return problem.optimize(600, **keywords)


@pytest.mark.quick_every(3)
@pytest.mark.parametrize("jac", [False, True])
@pytest.mark.parametrize(
    ("settings", "sampling", "warning"),
    [
        ({}, "adaptive", None),
        ({"samples": 7, "seed": 3}, "fresh", None),
        ({"sampling": "Fresh"}, "fresh", None),
        ({"sampling": "consistent", "samples": 5}, "consistent", None),
        ({"sampling": "adaptive", "samples": 7}, "adaptive", "samples = 7 is not used"),
        ({"method": "gp-ls", "samples": 7, "initial_step": 0.3}, "consistent", None),
        ({"method": "gp-qn", "sampling": "adaptive"}, "adaptive", None),
    ],
    ids=str,
)
def test_three_ways_give_one_run(cli, caplog, jac, settings, sampling, warning):
    if settings.get("sampling") == "consistent" and not jac:
        sampling, warning = "fresh", "so samples are fresh"
    flags = [word for key, value in settings.items() for word in (f"--{key}", str(value))]
    by_flag = cli("optimize", write_case(jac), *(word.replace("_", "-") for word in flags))
    by_key = cli("optimize", write_case(jac, **settings))
    caplog.clear()
    by_keyword = by_keywords(jac, **settings)

    assert history(by_flag["out"]) == history(by_key["out"])
    for result in (by_flag, by_key):
        assert (result["sampling"], result["design"]) == (sampling, by_keyword.x.tolist())
        for key in ("objective", "standard_error", "samples", "effort", "simulations", "message"):
            assert result[key] == by_keyword[key]
        assert result["warnings"] == caplog.messages
    assert warning in caplog.text if warning else "samples" not in caplog.text
    if sampling != "adaptive":
        assert by_keyword.samples == settings.get("samples", 32)


def test_limits_and_differences_are_keywords_too(cli):
    flags = "--method", "gp-ls", "--gradient", "central", "--budget", 500
    by_keyword = by_keywords(True, method="gp-ls", differences="central", max_evals=500)
    assert cli("optimize", write_case(True), *flags)["design"] == by_keyword.x.tolist()
    assert "no finite diff" in cli("optimize", "case.toml", "--gradient", "central")["warnings"][0]


@pytest.mark.parametrize("study", ["evaluate", "noise --repeats 3", "noise --kind computational"])
def test_other_studies_obey_the_key_as_the_flag(cli, study):
    by_flag = cli(*study.split(), write_case(), "--samples", 7)
    assert cli(*study.split(), write_case(samples=7)) == by_flag and by_flag["samples"] == 7


def test_a_run_that_asked_for_adaptive_sampling_must_ask_again(cli):
    start = "optimize", write_case(method="gp-ls"), "--out", "run", "--resume"
    cli(*start, "--sampling", "adaptive")
    assert "sampling was adaptive and is now consistent" in cli.error(*start)


def test_too_few_samples_for_the_risk_get_a_warning(caplog):
    by_keywords(samples=1)
    assert "needs 2 samples or more" in caplog.text


def test_a_run_whose_samples_were_passed_over_goes_on_as_it_began(cli, unshifted_seeds):
    """Release 0.2.0 sampled adaptively although the case gave N, and stored both."""
    shutil.copytree(ROOT / "tests/released/0.2.0/models", "models")
    case, folder = Path("models/function.toml"), Path("models/function-run")
    case.write_text(case.read_text().replace("[objective]", "[objective]\nsamples = 7"))
    record, stored = json.loads((folder / "run.json").read_text()), folder / "checkpoint.npz"
    record["settings"]["objective"]["samples"] = 7
    (folder / "run.json").write_text(json.dumps(record))
    save_checkpoint(stored, record["settings"], read_checkpoint(stored)["snapshot"])
    before = history(folder)
    result = cli("optimize", case, "--out", folder, "--resume", "--budget", 400)
    assert result["sampling"] == "adaptive" and history(folder)[: len(before)] == before
    assert "samples = 7 is not used" in result["warnings"][0]


def test_a_checkpoint_that_called_fresh_samples_consistent_goes_on():
    whole = by_keywords(sampling="consistent", samples=8)
    by_keywords(sampling="consistent", samples=8, checkpoint="run.npz", max_iterations=1)
    stored = read_checkpoint(Path("run.npz"))
    del stored["settings"]["minimize"]
    settings = stored["settings"] | {"sampling": "consistent", "consistent": True}
    save_checkpoint(Path("run.npz"), settings, stored["snapshot"])
    resumed = by_keywords(sampling="consistent", samples=8, checkpoint="run.npz")
    assert np.array_equal(resumed.history["x"][:2], whole.history["x"][:2]) and resumed.nit > 1
