"""`hornopt optimize`: its folder, resuming, and the report."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from hornopt.horn import load_case, pictures
from support import ROOT, command, history, is_png, long_case, python, read_csv, run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a short run's time."""
    monkeypatch.setattr(pictures, "draw_run", lambda *arguments: None)


def test_the_main_job(cli, coarse):
    result = cli("optimize", coarse)
    folder = Path(result["out"])
    assert result["objective"] < 0.045 and result["start_objective"] == pytest.approx(
        0.143, abs=1e-3
    )
    assert (result["iterations"], result["status"], result["solver"]) == (
        100,
        "max_iterations",
        "reduced",
    )
    assert 0 < result["lu_check"]["reflection_difference"] < 1e-5
    assert (
        json.loads((folder / "result.json").read_text()) | {"warnings": result["warnings"]}
        == result
    )
    rows = history(folder)
    assert len(rows) == 101 and int(rows[-1]["effort"]) == result["effort"]
    assert [float(rows[-1][f"b{i}"]) for i in range(1, 7)] == result["design"]
    assert all(
        is_png(folder / f"{name}.png")
        for name in ("convergence", "flare", "pressure", "reflection")
    )
    assert "pressure_real" in (folder / "field.vtu").read_text()
    assert load_case(folder / "case.toml").optimizer.initial_step == 0.25
    assert {"dolfinx", "petsc", "gmsh"} < json.loads((folder / "run.json").read_text())[
        "versions"
    ].keys()
    assert cli("evaluate", coarse, "--design", folder)["objective"] == result["objective"]
    middle = read_csv(folder / "reflection.csv")[100]
    assert cli("solve", coarse, "--design", folder)["s"] == pytest.approx(
        float(middle["s_final"]), abs=2e-5
    )

    page = Path(cli("report", folder)["page"]).read_text()
    assert re.findall(r'src="(.{5})', page) == ["data:"] * 4


@pytest.mark.quick_every(3)
@pytest.mark.parametrize(
    ("method", "gradient"),
    [
        ("gp-ls", "forward"),
        ("gp-ls-cal", "adjoint"),
        ("auto", "adjoint"),
        *(long_case(method, "adjoint") for method in ("gp-ls", "gp-f", "gp-qn")),
        *(long_case(method, "forward") for method in ("gp-ls-cal", "gp-f", "gp-qn", "auto")),
    ],
)
def test_every_method_descends_and_can_be_extended(cli, coarse, no_pictures, method, gradient):
    flags = "--method", method, "--gradient", gradient, "--samples", 50
    whole = cli("optimize", coarse, *flags, "--iterations", 14, "--out", "whole")
    assert whole["objective"] < whole["start_objective"]
    cli("optimize", coarse, *flags, "--budget", 600, "--out", "parts", "--resume")
    extended = cli("optimize", "--iterations", 14, "--out", "parts", "--resume")
    assert history("parts") == history("whole")
    assert (extended["design"], extended["effort"]) == (whole["design"], whole["effort"])


def test_the_budget_holds_with_fresh_central_differences(cli, coarse, no_pictures):
    result = cli(
        "optimize", coarse, "--gradient", "central", "--sampling", "fresh", "--budget", "2e4"
    )
    assert result["status"] == "max_evals" and 18_000 < result["effort"] <= 20_000
    assert result["noise"] == pytest.approx(3e-3, rel=0.7)


def test_an_earlier_run_is_safe(cli, coarse, no_pictures):
    start = "optimize", coarse, "--iterations", 2, "--out"
    assert "Status" in cli.text(*start, "run")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert "earlier run" in cli.error(*start, "run")
    assert "samples was 100 and is now 9" in cli.error(*start, "run", "--resume", "--samples", 9)
    assert "method was gp-ls and is now auto" in cli.error(
        "optimize", "--out", "run", "--resume", "--method", "auto"
    )
    with FileLock("run/.lock"):
        assert "another job" in cli.error(*start, "run", "--resume")
    assert before == {path: path.read_bytes() for path in Path("run").iterdir()}
    assert cli("optimize", "--out", "run", "--resume")["iterations"] == 2

    Path("run/checkpoint.npz").write_bytes(before[Path("run/checkpoint.npz")][:900])
    assert "damaged" in cli.error(*start, "run", "--resume")
    shutil.copy(coarse, "case.toml")
    assert "already holds case.toml" in cli.error(*start, ".", "--resume")


def test_a_case_with_a_rigid_wall_resumes_from_its_folder(cli, no_pictures):
    Path("rigid.toml").write_text("mesh.size = 1.2\ninputs = {k = 1.0, z_lower = inf}")
    cli("optimize", "rigid.toml", "--solver", "lu", "--samples", 2, "--iterations", 1, "--out", "o")
    assert cli("optimize", "--out", "o", "--resume", "--iterations", 2)["iterations"] == 2


@pytest.mark.long
def test_the_wall_time_stops_a_run_with_its_result(cli, coarse, no_pictures, simulator):
    simulator.reduced()
    result = cli("optimize", coarse, "--iterations", 10**6, "--wall-time", "5s")
    assert result["status"] == "max_time" and result["objective"] < result["start_objective"]


@pytest.mark.long
def test_a_full_disk_leaves_the_last_checkpoint_whole(cli, coarse, no_pictures):
    cli("optimize", coarse, "--iterations", 70, "--out", "whole")
    program = (
        "import resource; from hornopt.cli import main; from mpi4py import MPI\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)); main()"
    )
    ended = run(python("-c", program, "optimize", coarse, "--iterations", 70, "--out", "run"))
    assert ended.returncode == 1 and "cannot write run/" in ended.stderr
    assert "no result yet" in Path(cli("report", "run")["page"]).read_text()
    cli("optimize", "--out", "run", "--resume")
    assert history("run") == history("whole")


@pytest.mark.quick_every(3)
@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests" / "released").glob("*/run-*")), ids=lambda path: path.name
)
def test_stored_runs_still_open(cli, no_pictures, stored):
    shutil.copytree(stored, "run")
    before = history("run")
    assert load_case("run/case.toml").mesh.size == 0.9
    page = Path(cli("report", "run")["page"]).read_text()
    assert "by quadrature" in page and "The run succeeded" in page
    result = cli("optimize", "--out", "run", "--resume", "--iterations", len(before) + 1)
    assert history("run")[: len(before)] == before and result["iterations"] == len(before) + 1
    assert not [each for each in result["warnings"] if "samples" in each]


@pytest.mark.parametrize(("gradient", "budget"), [("adjoint", 600), long_case("forward", 1000)])
def test_adaptive_sampling_needs_few_solves(cli, coarse, no_pictures, gradient, budget):
    flags = "--method", "auto", "--sampling", "adaptive", "--gradient", gradient, "--budget", budget
    result = cli("optimize", coarse, *flags)
    assert result["objective"] < 0.0428 and result["effort"] <= budget


@pytest.mark.long
def test_the_horn_takes_other_risks_and_constraints(cli, coarse, no_pictures):
    tables = '[objective]\nrisk = "cvar"\n'
    tables += "[[constraints]]\ncoefficients = { b3 = 1, b2 = -1 }\nupper = 0.4"
    coarse.write_text(coarse.read_text() + tables)
    flags = "--sampling", "adaptive", "--budget", 1500
    results = [cli("optimize", coarse, *flags, "--seed", seed) for seed in range(3)]
    slacks = [0.4 - (each["design"][2] - each["design"][1]) for each in results]
    assert min(slacks) > -1e-9 and np.median(slacks) < 0.02  # it holds, and it binds
    assert all(each["objective"] < 0.8 * each["start_objective"] for each in results)
    result = results[0]
    sampled = cli("evaluate", coarse, "--design", result["out"], "--samples", 200_000)
    assert result["objective"] == pytest.approx(sampled["objective"], rel=5e-3)


@pytest.mark.long
def test_workers_share_the_horns_solves(cli, coarse):
    arguments = "evaluate", coarse, "--samples", 6, "--solver", "lu", "--gradient"
    shared = json.loads(run(command(*arguments, "--json", "--workers", 2)).stdout)
    assert cli(*arguments)["gradient"] == shared["gradient"]
