"""What a job script sees of a run's verdict: the exit status, result.json and the report."""

import json
import shutil
from pathlib import Path

import pytest

from support import ROOT, command, run

BAR = "def cost(x, u): return {'cost': x[0], 'slack': 5 * x[0] - u['load']}"
TABLES = """
design = { start = [4.0], lower = [0.5], upper = [8.0] }
inputs.load = { distribution = "normal", mean = 10, std = 1 }
objective.risk = "mean"
"""
MEAN = 'requirements = [{ output = "slack", lower = 0, risk = "mean" }]'
TAIL = 'requirements = [{ output = "slack", lower = -50, risk = "cvar", level = 0.999 }]'


def case(requirements="", model=BAR):
    Path("model.py").write_text(model)
    own = 'model = { kind = "function", function = "model.py:cost" }'
    Path("case.toml").write_text(f"{own}\n{TABLES}\n{requirements}")
    return "case.toml"


@pytest.mark.long
def test_an_undecided_run_says_so_everywhere(cli):
    flags = "optimize", case(TAIL), "--budget", 60, "--out", "run"
    status, out, _ = cli.call(*flags, "--strict")
    assert status == 3 and "Undecided" in out and "Met " not in out and "did not succeed" in out
    result = cli(*flags, "--resume")  # the default status stays 0
    assert not result["success"] and result["requirements"][0]["verdict"] == "undecided"
    assert json.loads(Path("run/result.json").read_text()) == result
    page = Path(cli("report", "run")["page"]).read_text()
    assert "Undecided" in page and "<h2>Warnings</h2>" in page


def test_the_warning_of_failures_is_kept_with_the_run(cli):
    model = "def cost(x, u): return None if x[0] < 3 else (x[0] - 3.2) ** 2 + u['load']"
    result = cli("optimize", case(model=model), "--budget", 300, "--out", "run", "--strict")
    assert json.loads(Path("run/result.json").read_text())["warnings"] == result["warnings"]
    assert "simulations failed" in Path(cli("report", "run")["page"]).read_text()


@pytest.mark.parametrize(
    ("requirements", "design", "status"), [("", 1, 0), (MEAN, 4, 0), (MEAN, 1, 3), (TAIL, 4, 3)]
)
def test_evaluate_is_strict_about_requirements(cli, requirements, design, status):
    flags = "evaluate", case(requirements), "--design", design, "--samples", 64
    assert (cli.call(*flags)[0], cli.call(*flags, "--strict")[0]) == (0, status)


def test_a_stopped_job_is_no_success_unless_it_has_a_status_of_its_own(cli):
    slow = "import time\ndef cost(x, u): return time.sleep(0.02) or (x[0] - u['load']) ** 2"
    flags = "optimize", case(model=slow), "--wall-time", "0.3s", "--strict"
    assert (cli.call(*flags)[0], cli.call(*flags, "--stopped-status", 75)[0]) == (3, 75)


def test_noise_that_is_not_found_is_no_success(cli):
    Path("values.txt").write_text("1.5\n" * 8)
    assert [cli.call("ecnoise", "values.txt", *flag)[0] for flag in ([], ["--strict"])] == [0, 3]


@pytest.mark.long
def test_the_status_comes_through_mpirun():
    ended = run(command("optimize", case(TAIL), "--budget", 60, "--strict", "--json", ranks=2))
    assert ended.returncode == 3 and '"undecided"' in ended.stdout


@pytest.mark.parametrize(("lowest", "words"), [(0.9985, "Met"), (0.5, "Undecided")])
def test_a_stored_result_gets_its_verdict_from_its_interval(cli, lowest, words):
    shutil.copytree(ROOT / "tests/released/0.3.0/run-gp-ls-forward", "run")
    found = {"output": "slack", "value": 1, "confidence_interval": [lowest, 1], "met": True}
    keys = {"required": ["slack >= 0 with a probability of 0.999"], "requirements": [found]}
    stored = Path("run/result.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | keys))
    page = Path(cli("report", "run")["page"]).read_text()
    assert f"<td>{words}</td>" in page and ("run succeeded" in page) == (words == "Met")
