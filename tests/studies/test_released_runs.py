"""What releases have stored of users' own models, PDEs and waveguides still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import Bounds, NonlinearConstraint

import hornopt
from hornopt.robust import Mean, Requirement, RobustProblem
from support import ROOT, history, python, run

RELEASED = ROOT / "tests" / "released"
GOAL = np.linspace(0, 1, 120)
STIFFNESS = np.geomspace(1, 100, GOAL.size)


pytestmark = pytest.mark.usefixtures("unshifted_seeds")


@pytest.mark.quick_every(9)
@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/models/*-run")), ids=lambda p: p.name)
def test_stored_runs_go_on(cli, stored):
    shutil.copytree(stored.parent, "models")
    folder = Path("models", stored.name)
    before = history(folder)
    assert "new samples" in Path(cli("report", folder)["page"]).read_text()
    case = folder.with_name(stored.name.replace("-run", ".toml"))
    limits = "--iterations", len(before), "--budget", 100 if "waveguide" in stored.name else 400
    result = cli("optimize", case, "--out", folder, "--resume", *limits)
    kept = [{key: row[key] for key in before[0]} for row in history(folder)]  # it may gain a column
    assert kept[: len(before)] == before and result["iterations"] == len(before)


@pytest.mark.long
def test_a_run_of_an_earlier_release_is_reused(cli):
    shutil.copytree(RELEASED / "0.3.0" / "models", "models")
    case, earlier = "models/requirements.toml", Path("models/requirements-run")
    result = cli("optimize", case, "--reuse", earlier, "--budget", 200, "--out", "new")
    assert result["success"] and result["iterations"] > 2


@pytest.mark.long
def test_a_resumed_waveguide_calls_its_budget_spent_only_if_it_is(cli):
    shutil.copytree(RELEASED / "0.2.0" / "models", "models")
    limits = "--iterations", 1000, "--budget", 110
    arguments = "models/waveguide.toml", "--out", "models/waveguide-run", "--resume"
    result = cli("optimize", *arguments, *limits)
    assert result["success"] and result["simulations"] <= 110
    assert result["simulations"] >= 99 or "budget is spent" not in result["message"]


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/robust.npz")))
def test_stored_checkpoints_go_on(stored):
    shutil.copy(stored, "robust.npz")
    inputs = {"a": stats.norm(1, 0.5)}
    with RobustProblem(lambda x, given: (x[0] - given["a"]) ** 2, [3.0], inputs=inputs) as problem:
        assert problem.optimize(400, checkpoint="robust.npz").x == pytest.approx([1], abs=0.2)


def misfit(z):
    return STIFFNESS @ (z - GOAL) ** 2, 2 * STIFFNESS * (z - GOAL)


def bar(x, inputs):
    return {"area": x[0], "stress": inputs["load"] / x[0]}


def large(**keywords):
    return hornopt.minimize(misfit, 0 * GOAL, jac=True, bounds=Bounds(0, 0.5), **keywords)


def nonlinear(**keywords):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 2)
    return hornopt.minimize(sum, [1, 0], constraints=disc, max_evals=120, seed=0, **keywords)


def requirements(**keywords):
    aims = {"minimize": "area", "requirements": [Requirement("stress", upper=1, probability=0.99)]}
    inputs = {"load": stats.norm(3, 0.2)}
    with RobustProblem(bar, [1], bounds=[(0.5, 8)], inputs=inputs, risk=Mean(), **aims) as problem:
        return problem.optimize(200, **keywords)


SEARCHES = {
    "large": (large, np.minimum(GOAL, 0.5)),
    "nonlinear": (nonlinear, [-1, -1]),
    "requirements": (requirements, [stats.norm(3, 0.2).ppf(0.99)]),
}


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/searches/*.npz")), ids=lambda p: p.stem)
def test_stored_searches_reach_their_answers(stored):
    search, answer = SEARCHES[stored.stem]
    shutil.copy(stored, "search.npz")
    assert search(checkpoint="search.npz").x == pytest.approx(answer, abs=0.03)


@pytest.mark.parametrize(
    ("status", "iterations", "words"),
    [
        ("stationary", 0, "run succeeded"),
        ("max_evals", 0, "did not succeed"),
        ("stalled", 3, "did not succeed"),
        ("interrupted", 3, "has not finished"),
    ],
)
def test_a_first_releases_status_gives_its_verdict(cli, status, iterations, words):
    shutil.copytree(RELEASED / "0.1.0" / "run-auto-forward", "run")
    stored = Path("run/result.json")
    changed = json.loads(stored.read_text()) | {"status": status, "iterations": iterations}
    stored.write_text(json.dumps(changed))
    assert words in Path(cli("report", "run")["page"]).read_text()


def stored_result(folder):
    return json.loads(Path(folder, "result.json").read_text())


WEEKS = sorted(RELEASED.glob("*/week"))


@pytest.mark.parametrize("stored", WEEKS, ids=lambda path: path.parent.name)
def test_stored_studies_go_on_without_repeating_a_simulation(cli, stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    before = stored_result("study")
    same = cli("evaluate", "bar.toml", "--samples", 32, "--out", "study")
    assert same["simulations"] == 0 and same["objective"] == pytest.approx(before["objective"])
    assert cli("evaluate", "bar.toml", "--samples", 64, "--out", "study")["reused"] >= 32

    before = stored_result("which")
    same = cli("sensitivity", "bar.toml", "--budget", 60, "--out", "which")
    assert same["reused"] == before["simulations"]
    assert same["total"]["stress"] == pytest.approx(before["total"]["stress"], abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("stored", WEEKS, ids=lambda path: path.parent.name)
def test_a_stored_run_with_reuse_a_curve_and_a_scripts_studies_go_on(cli, stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    before = history("run")
    result = cli("optimize", "--out", "run", "--resume", "--iterations", 50, "--budget", 400)
    assert history("run")[: len(before)] == before and result["success"] and result["reused"]

    before = stored_result("curve")["points"]
    flags = "--output", "stress", "--limits", "90,100,110", "--budget", 100, "--out", "curve"
    *kept, added = cli("tradeoff", "bar.toml", *flags)["points"]
    assert [each["design"] for each in kept] == [each["design"] for each in before]
    assert added["objective"] < kept[-1]["objective"]

    assert int(run(python("script.py")).stdout) < 10  # it repeats a few, to test the model


@pytest.mark.long
@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/remeshed")), ids=lambda p: p.parent.name)
def test_a_stored_shape_goes_on_from_its_new_mesh(cli, stored):
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    before, renewals = history("run"), stored_result("run")["new_mesh"]["renewals"]
    result = cli("optimize", "--out", "run", "--resume", "--iterations", 200)
    assert history("run")[: len(before)] == before and result["success"]
    assert result["new_mesh"]["renewals"] >= renewals > 0
    radius = np.sqrt((4 - 3.81) / np.pi)  # the least loss is known by conformal mapping
    assert result["objective"] == pytest.approx(2 * np.pi / np.log(1.0787 / radius), rel=0.03)
