"""A PDE in a case: every command, ranks, and resuming. And the examples."""

import json
import runpy
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from hornopt.pde import PDEProblem
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, Requirement, Yield
from reference import SOLVES
from support import ROOT, command, history, is_png, python, read_csv, run
from weak_forms import control


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


@pytest.fixture
def case(cli):
    cli("init", "plate.toml", "--model", "pde")
    edit("plate.py", "24, 24", "12, 12")
    return "plate.toml"


@pytest.mark.long
def test_the_template_runs_and_keeps_its_long_design_out_of_sight(cli, case):
    text = cli.text("optimize", case, "--budget", 200, "--out", "run")
    result = json.loads(Path("run/result.json").read_text())
    assert "heating: 169 values" in text and len(text) < 1500
    assert result["success"] and result["objective"] < 0.15 * result["start_objective"]
    assert result["requirements"][0]["met"] and result["gradient"] == "adjoint"
    assert len(read_csv("run/history.csv")[0]) < 12
    assert all(is_png(f"run/{name}.png") for name in ("design", "state", "convergence", "costs"))
    (state,) = Path("run/paraview").glob("state_u_*.vtu")
    assert 'Name="u_mean"' in state.read_text() and 'Name="u_std"' in state.read_text()
    assert cli("report", "run")["page"]

    found = cli("evaluate", case, "--design", "run", "--samples", 64)
    assert found["objective"] == pytest.approx(result["objective"], rel=0.6)
    assert len(cli.text("evaluate", case, "--samples", 4, "--gradient")) < 1500
    solved = cli("solve", case, "--design", "run", "--out", "one")
    assert solved["outputs"]["power"] == pytest.approx(100, rel=0.01) and is_png("one/state.png")
    Path("run/result.json").unlink()  # as if it had been killed
    assert cli("report", "run")["page"]
    again = cli("optimize", case, "--start", "run", "--budget", 60, "--out", "again")
    assert again["start_objective"] < 0.2 * result["start_objective"]
    assert cli("optimize", "--out", "again", "--resume")["design"] == again["design"]


def test_the_taylor_command(cli, case):
    found = cli("taylor", case)
    assert found["passed"] and found["outputs"]["misfit"]["order"] == pytest.approx(2, abs=0.1)
    edit("plate.py", "heating**2", "abs(heating)")
    status, out, _ = cli.call("taylor", case)
    assert status == 1 and "FAILED" in out
    assert "fails a Taylor test" in cli.error("optimize", case)


def test_the_noise_of_gmres_against_that_of_lu(cli, case):
    edit("plate.py", "12, 12", "30, 30")
    edit("plate.py", "    edge =", "    heating.x.array[:] = 5\n    edge =")
    found = cli("noise", case, "--kind", "computational", "--samples", 2)
    lu, gmres = found["solvers"]["lu"], found["solvers"]["gmres"]
    assert lu["noise"] < 1e-13 and 1e-14 < max(abs(gmres["bias"]), gmres["noise"]) < 1e-5
    assert found["interval"] > 0
    assert cli("noise", case, "--samples", 4, "--repeats", 5)["noise"] > 1e-3


def test_faults_in_a_case(cli, case):
    edit(case, '"misfit"', '"misfat"')
    assert "did you mean 'misfit'" in cli.error("optimize", case)
    edit(case, '"misfat"', '"misfit"')
    assert "the design has 169" in cli.error("optimize", case, "--start", "1,2")
    assert "the 169 variables" in cli.error("evaluate", case, "--design", "1,2")
    edit("plate.py", "ufl.pi", "ufl.pie")
    assert "plate.py, line" in cli.error("evaluate", case)


@pytest.mark.long
def test_a_resumed_run_sees_that_data_have_changed(cli, case):
    Path("goal.txt").write_text("1")
    edit("plate.py", "(1 + y)", "(float(np.loadtxt('goal.txt')) + y)")
    cli("optimize", case, "--iterations", 2, "--out", "run")
    Path("goal.txt").write_text("1.1")
    assert "the model has changed" in cli.error("optimize", case, "--out", "run", "--resume")


@pytest.mark.long
def test_ranks_change_no_result_and_a_run_resumes_on_others(cli, case):
    flags = "optimize", case, "--budget", 200, "--json", "--iterations"
    alone = json.loads(run(command(*flags, 6, "--out", "alone")).stdout)
    spread = json.loads(run(command(*flags, 6, "--out", "spread", ranks=2)).stdout)
    assert spread["design"] == alone["design"] and history("spread") == history("alone")
    assert run(command(*flags, 3, "--out", "moved")).returncode == 0
    edit(case, "# ranks_per", "ranks_per")
    ended = run(command(*flags, 6, "--out", "moved", "--resume", ranks=2))
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout)["design"] == pytest.approx(alone["design"], abs=1e-6)
    assert is_png("moved/state.png") and len(list(Path("moved/paraview").glob("state*.vtu"))) == 2


@pytest.mark.long
@pytest.mark.parametrize("risk", [Mean(), MeanStd(2), CVaR(0.8), Quantile(0.8)], ids=str)
def test_every_risk_is_minimised_and_limited(risk):
    build = partial(control, std=0.4)
    with PDEProblem(build, risk=risk) as problem:
        free = problem.optimize(400)
    assert free.success and free.objective < 0.6 * free.start_objective
    limit = Requirement("cost", upper=(free.objective + free.start_objective) / 2, risk=risk)
    with PDEProblem(build, minimize="power", risk=Mean(), requirements=[limit]) as problem:
        result = problem.optimize(1000)
    assert result.requirements[0].value == pytest.approx(limit.upper, rel=0.04)


@pytest.mark.long
def test_a_chance_and_a_yield():
    build = partial(control, std=0.4)
    limit = Requirement("cost", upper=0.3, probability=0.9)
    with PDEProblem(build, minimize="power", risk=Mean(), requirements=[limit]) as problem:
        result = problem.optimize(1500)
    assert result.requirements[0].value == pytest.approx(0.91, abs=0.06)
    limits = [Requirement("cost", upper=0.3), Requirement("power", upper=result.objective)]
    with PDEProblem(build, risk=Yield(), requirements=limits) as problem:
        assert problem.optimize(1000).objective == pytest.approx(0.91, abs=0.08)


def example(name):
    path = ROOT / "examples" / name / f"{name}.py"
    assert len(path.read_text().splitlines()) < 100
    return runpy.run_path(str(path))


@pytest.mark.long
def test_the_heating_example(cli):
    shutil.copytree(ROOT / "examples/heating", ".", dirs_exist_ok=True)
    assert example("heating")
    edit("heating.py", "cells=40", "cells=12")
    edit("heating.py", "budget=3000", "budget=500")
    ended = run(python("heating.py", ranks=2))
    start, answer = (float(line.split(": ")[1].split()[0]) for line in ended.stdout.splitlines())
    assert answer < 0.5 * start and is_png("heating/state.png")
    assert cli("optimize", "case.toml", "--budget", 500)["objective"] == pytest.approx(
        answer, abs=1e-4
    )


@pytest.mark.long
def test_the_topology_example():
    found = example("topology")["compare"](rows=20, budget=600)
    assert found["robust"] < 0.5 * found["nominal"]
    assert is_png("robust/design.png") and is_png("nominal/design.png")


@pytest.mark.long
def test_the_horn_example_matches_the_reference():
    horn = example("horn")
    with PDEProblem(horn["build"], minimize="s", risk=Mean()) as problem:
        for design, sample, r, _ in SOLVES:
            for (constant, _), value in zip(problem.pde.inputs.values(), sample, strict=True):
                constant.value = value
            found = problem.solve(design - horn["STRAIGHT"][1:-1])
            assert complex(found["real"], found["imag"]) == pytest.approx(r, abs=3e-4)

    for design, sample, _, slopes in (each for each in SOLVES if each[3]):

        def at_sample(comm, sample=sample):
            pde = horn["build"](comm)
            for name, value in zip(list(pde.inputs), sample, strict=True):
                pde.inputs[name] = pde.inputs[name][0], value
            return pde

        with PDEProblem(at_sample, minimize="s") as problem:
            x = design - horn["STRAIGHT"][1:-1]
            assert problem.estimate(x, 1, gradient=True).gradient == pytest.approx(slopes, abs=3e-3)


@pytest.mark.long
def test_doctor_accepts_the_build_that_is_there(cli):
    from petsc4py import PETSc

    checks = cli("doctor")["checks"]
    assert np.dtype(PETSc.ScalarType).name in checks["scalar_type"]["detail"]
    assert checks["solve"]["ok"]


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_picture_that_fails_costs_neither_the_summary_nor_the_status(case, ranks):
    broken = "\nimport matplotlib.axes\ndel matplotlib.axes.Axes.tripcolor\n"
    Path("plate.py").write_text(Path("plate.py").read_text() + broken)
    ended = run(command("optimize", case, "--budget", 40, "--out", "run", "--json", ranks=ranks))
    result = json.loads(ended.stdout)
    assert ended.returncode == 0 and result["finished"] and is_png("run/convergence.png")
    assert any("pictures or exports are missing" in each for each in result["warnings"])


@pytest.mark.long
def test_the_muffler_example():
    muffler = example("muffler")
    limit = Requirement("volume", upper=muffler["MOST_VOLUME"])
    build = partial(muffler["build"], cells=20)
    with PDEProblem(build, minimize="worst", risk=Mean(), requirements=[limit]) as problem:
        result = problem.optimize(120)
    assert result.success and result.objective < 0.6 * result.start_objective


@pytest.mark.long
def test_the_tomography_example():
    tomography = example("tomography")
    with PDEProblem(tomography["build"]) as truth:
        (measured,) = truth.series()["misfit"]
        expected = truth.x0
    with PDEProblem(partial(tomography["build"], measured=measured)) as problem:
        result = problem.optimize(20)
    assert np.linalg.norm(result.x - expected) < 0.5 * np.linalg.norm(1 - expected)


@pytest.mark.long
def test_the_schedule_example_as_a_case_that_is_extended_on_two_ranks(cli):
    shutil.copy(ROOT / "examples" / "schedule" / "schedule.py", ".")
    edit("schedule.py", "2, 61", "2, 13")
    Path("case.toml").write_text(
        '[model]\nkind = "pde"\nfunction = "schedule.py:build"\n'
        '[objective]\nminimize = "miss"\nrisk = "mean"\n'
        '[[requirements]]\noutput = "energy"\nupper = 1.1\n'
    )
    first = cli("optimize", "case.toml", "--budget", 100, "--out", "run")
    flags = "--out", "run", "--resume", "--budget", 200, "--json"
    result = json.loads(run(command("optimize", *flags, ranks=2)).stdout)
    assert result["success"] and result["objective"] < 0.15 * first["start_objective"]
    assert result["requirements"][0]["value"] == pytest.approx(1.1, rel=1e-3)
    assert is_png("run/series.png") and "series.png" in result["pictures"] and cli("report", "run")
    assert cli("solve", "case.toml", "--design", "run")["outputs"]["energy"] <= 1.1 + 1e-9
