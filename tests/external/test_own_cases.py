"""Cases of users' own functions and programs, through the commands."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from hornopt.external.dakota import Unreadable, read_results
from programs import COST, DRIVER, TABLES, function, program, running
from support import ROOT, command, history, is_png, long_case, python, run, wait_until


@pytest.mark.parametrize("model", ["function", long_case("command")])
def test_from_init_to_a_report(cli, model):
    assert len(cli("init", "my beam.toml", "--model", model)["files"]) == 2
    assert "--force" in cli.error("init", "my beam.toml", "--model", model)
    result = cli("optimize", "my beam.toml", "--budget", 500, "--out", "run")
    assert result["success"] and result["finished"] and result["simulations"] <= 500
    assert (result["method"], result["sampling"]) == ("auto", "adaptive")
    assert result["design"] == pytest.approx([2.81, 4.04], abs=0.15)  # seeds scatter by 0.05
    assert all(is_png(f"run/{name}.png") for name in ("convergence", "design", "costs"))
    # The answer of `auto` may be one step past its last whole iteration.
    assert float(history("run")[-1]["height"]) == pytest.approx(result["design"][1], rel=1e-2)
    again = cli("evaluate", "my beam.toml", "--design", "run")
    assert abs(again["objective"] - result["objective"]) < 4 * result["standard_error"]
    for path in Path().glob("my beam.*"):  # so the report cannot be running any of it
        path.unlink()
    page = Path(cli("report", "run")["page"]).read_text()
    assert "width = 2." in page and page.count("data:image/png") == 4


def test_the_parameters_file_is_dakotas(cli):
    case = program('cp "$1" ../../../kept; echo "1.5D0 f\n[ 2 3 ]" > "$2"', "gradient = true")
    cli("optimize", case, "--iterations", 0, "--budget", 12, "--out", "run")
    lines = [line.split() for line in Path("kept").read_text().splitlines()]
    assert [tag for _, tag in lines] == [
        *("variables", "x", "time", "a", "functions", "ASV_1:obj_fn", "derivative_variables"),
        *("DVV_1:x", "DVV_2:time", "analysis_components", "eval_id", "metadata"),
    ]
    assert [float(lines[i][0]) for i in (0, 1, 2, 4, 6, 7, 8)] == [3, 2, 0, 1, 2, 1, 2]
    assert cli("evaluate", case, "--samples", 2, "--gradient")["gradient"] == [2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("FAIL: no convergence", "says 'FAIL"),
        ("", "no value"),
        ("1 f\n2 g\n[ 1 2 ]", "2 values"),
        ("1,500 [ 1 2 ]", "is ambiguous"),
        ("1.5 [[ 1 2 ]]", "no gradient"),
        ("1.5 [ 1 ]", "no gradient"),
    ],
)
def test_a_doubtful_results_file_is_a_failure(text, message):
    with pytest.raises(Unreadable, match=message):
        read_results(text, {"f": 3}, 2, 3)


def test_a_program_that_cannot_be_changed(cli):
    script = (
        f"""awk '{{ v[$1] = $2 }} END {{ print "cost = 9"; print "cost =", {COST} }}' "$1" data"""
    )
    settings = "template = 'job.inp.tmpl'\npattern = 'cost = (\\S+)'\nfiles = ['data']"
    case = program(script, settings, words='["./sim.sh", "job.inp", "; touch {a:.1f}"]')
    Path("project/job.inp.tmpl").write_text("x {x}\ntime {time:.3e}\n{ their own } ${HOME}\n")
    Path("project/data").write_text("a -1\n")
    assert cli("evaluate", case, "--samples", 2, "--design", "0,3")["objective"] == 5
    noise = cli("noise", case, "--kind", "computational", "--samples", 1, "--design", "0.3,3.1")
    assert 1e-6 < noise["noise"] < 1e-2  # the digits of the template and of the output
    assert noise["interval"] == pytest.approx(8**0.25 * np.sqrt(noise["noise"] / 2), rel=0.5)


def test_both_noise_studies(cli):
    source = "import numpy as np\ndef cost(x, u): return float(np.float32(x @ x + u['a']))"
    case = function(source, tables=TABLES + "[[constraints]]\ncoefficients = [1, 1]\nupper = 2")
    text = cli.text("noise", case, "--kind", "computational")
    assert "use h = " in text.splitlines()[-1].lower()
    assert 1e-8 < cli("noise", case, "--kind", "computational")["noise"] < 1e-6
    found = cli("noise", case, "--samples", 25, "--points", 2)
    assert found["noise"] == pytest.approx(0.5 * np.sqrt(1 / 25 + 9 / 50), rel=0.3)
    assert "a tolerance" in cli.error("noise", case, "--kind", "computational", "--sweep", "1e-3")


@pytest.mark.long
@pytest.mark.parametrize("method", ["gp-qn", *map(long_case, ["gp-ls", "gp-ls-cal", "gp-f"])])
def test_the_other_methods_and_extending_a_moved_run(cli, method):
    Path("old").mkdir()
    os.chdir("old")
    source = "def cost(x, u): return (x[0] - u['a']) ** 2 + (x[1] - 1) ** 2"
    flags = function(source), "--method", method, "--samples", 8
    cli("optimize", *flags, "--iterations", 5, "--out", "whole")
    cli("optimize", *flags, "--iterations", 2, "--out", "parts")
    os.chdir("..")
    Path("old").rename("new")
    result = cli("optimize", "--iterations", 5, "--out", "new/parts", "--resume")
    assert history("new/parts") == history("new/whole") and "x.time" in history("new/whole")[0]
    assert result["objective"] < result["start_objective"]


def test_inputs_of_every_kind_and_their_samples(cli):
    Path("loads.csv").write_text("Wind [m/s];snow\n1,5;10\n2,5;20\n")
    tables = TABLES.replace("[inputs]", "tolerances = { x = 0.1 }\n[inputs]") + (
        'life = { distribution = "weibull_min", c = 2, scale = 3 }\n'
        'size = { distribution = "lognormal", mean = 4, std = 1 }\n'
        'pair = { distribution = "normal", names = ["p", "q"], mean = [0, 1], std = [1, 2], '
        "correlation = -0.5 }\n"
        'measured = { table = "loads.csv", columns = ["wind", "snow"] }\n'
        '[objective]\nrisk = "mean"\n'
    )
    source = "def cost(x, u): return x[0]**2 + u['life']**2 + u['size']"
    source += " + u['p']*u['q'] + u['snow']/u['wind']"
    found = cli("evaluate", function(source, tables=tables), "--samples", 4096)
    assert found["objective"] == pytest.approx(4.01 + 9 + 4 - 1 + (10 / 1.5 + 8) / 2, abs=0.03)
    Path("samples.csv").write_text("a\n1\n3\n")
    case = function("def cost(x, u): return u['a']", tables=TABLES + "[objective]\nstd_weight = 0")
    assert cli("evaluate", case, "--samples-file", "samples.csv")["objective"] == 2


def test_a_failure_at_the_start_shows_what_to_look_at(cli):
    case = program("echo one >&2; echo 'no licence' >&2; exit 3")
    error = cli.error("optimize", case, "--out", "run", status=1)
    folder = Path("run/simulations/1").absolute()
    for part in ("status 3", "sim.sh params.in results.out", str(folder), "no licence"):
        assert part in error
    assert (folder / "params.in").exists()
    assert cli("optimize", program(), "--out", "run", "--resume", "--budget", 60)["failures"] == 0


@pytest.mark.long
def test_failures_are_counted_and_some_folders_kept(cli):
    fails_on_the_left = """awk '$2 == "x" && $1 < 0 { exit 1 }' "$1" || exit 1\n"""
    case = program(fails_on_the_left + DRIVER, "keep_failed = 3")
    result = cli("optimize", case, "--budget", 400, "--out", "run")
    assert result["failures"] > 3 == len(list(Path("run/simulations").iterdir()))
    assert result["design"][0] >= 0 and "were rejected" in result["warnings"][0]


def test_a_timeout_ends_the_program_and_its_children(cli):
    marker = f"900.{os.getpid()}"
    case = program(f"sleep {marker} & setsid sleep {marker} & wait", "timeout = 0.2")
    assert "timeout of 0.2 s" in cli.error("evaluate", case, "--samples", 2, status=1)
    wait_until(lambda: not running(marker))


@pytest.mark.long
@pytest.mark.parametrize(("number", "workers"), [(signal.SIGTERM, 2), (signal.SIGKILL, 1)])
def test_a_stop_of_the_job_ends_the_program_too(number, workers):
    marker = f"901.{os.getpid()}"
    case = program(f'[ "${{PWD##*/}}" -lt 9 ] || sleep {marker}\n{DRIVER}')
    flags = "--out", "run", "--workers", workers, "--stopped-status", 75
    job = subprocess.Popen(command("optimize", case, *flags))
    wait_until(lambda: running(marker))
    job.send_signal(number)
    assert job.wait(60) == (75 if number == signal.SIGTERM else -number)
    wait_until(lambda: not running(marker))
    if number == signal.SIGTERM:
        result = json.loads(Path("run/result.json").read_text())
        assert (result["status"], result["finished"], result["failures"]) == (
            "interrupted",
            False,
            0,
        )


@pytest.mark.long
@pytest.mark.parametrize(("kills", "budget"), [((20,), 60), ((2, 90), 200)])
def test_after_a_kill_no_finished_simulation_is_repeated(cli, kills, budget):
    log = Path("log").absolute()
    case = program(f'{DRIVER}echo "${{PWD##*/}}" >> {log}')
    arguments = "optimize", case, "--budget", budget, "--resume", "--out"
    for count in kills:
        job = subprocess.Popen(command(*arguments, "run"))
        wait_until(lambda count=count: log.exists() and len(log.read_text().split()) > count)
        job.kill()
        job.wait(60)
    Path("project/other.toml").write_text(Path(case).read_text().replace("std = 0.5", "std = 0.6"))
    assert "inputs.a.std was 0.5" in cli.error(
        "optimize", "project/other.toml", "--resume", "--out", "run"
    )
    result = cli(*arguments, "run")
    assert (
        0 <= len(log.read_text().split()) - result["simulations"] <= len(kills)
    )  # those under way
    assert cli(*arguments, "whole", "--workers", 2)["objective"] == result["objective"]
    assert history("run") == history("whole")


@pytest.mark.parametrize(
    ("settings", "tables", "message"),
    [
        ("", "", "design.start: missing"),
        ("", TABLES.replace("2.0, 0.0", "9.0, 0.0"), "outside its bounds"),
        ("", TABLES.replace('"normal"', '"nromal"'), "did you mean 'normal'"),
        ("", TABLES + "b = { distribution = 'gamma', shape = 2 }", "gamma takes a, loc, scale"),
        ("", TABLES + "x = 1", "names two"),
        ("", TABLES + "[objective]\nlevel = 0.9", 'set risk = "cvar"'),
        ("", TABLES + "[optimizer]\ngradient = 'adjoint'", "has no gradient"),
        ("", TABLES + "[[constraints]]\ncoefficients = { y = 1 }\nupper = 1", "no variable 'y'"),
        ("", TABLES + "[[constraints]]\ncoefficients = { x = 1 }\nlower = 4", "no point meets"),
        ("", TABLES + "[mesh]\nsize = 1", "unknown key"),
        ("template = 'sim.sh'", TABLES, "no field {x}"),
        ("pattern = 'cost'", TABLES, "one group"),
        ("files = ['mesh.dat']", TABLES, "no mesh.dat"),
    ],
)
def test_a_bad_case_is_named_before_anything_runs(cli, settings, tables, message):
    assert message in cli.error("optimize", program("touch ../../ran", settings, tables))
    assert [path.name for path in Path().iterdir()] == ["project"]


def test_a_model_that_cannot_be_used_is_named(cli):
    assert "not found" in cli.error("evaluate", program(words='["./none.sh"]'))
    assert "no solver" in cli.error("evaluate", program(), "--solver", "lu")
    assert "horn" in cli.error("solve", program())
    assert "did you mean 'costs'" in cli.error("evaluate", function("def costs(x, u): ..."))
    assert "model.py, line 2" in cli.error("evaluate", function("\nimport no_such_module"))


@pytest.mark.long
def test_own_models_load_no_solver_and_no_mpi():
    case = function("def cost(x, u): return 1.0")
    script = (
        "import atexit, sys; from hornopt.cli import main\n"
        "atexit.register(lambda: print(sys.modules.keys() & {'mpi4py', 'dolfinx', 'gmsh'})); main()"
    )
    assert run(python("-c", script, "optimize", case, "--budget", 20)).stdout.endswith("set()\n")


@pytest.mark.long
def test_the_inventory_example():
    ended = run(python(ROOT / "examples/inventory/inventory.py"))
    stock = np.array(ended.stdout.split("[")[1].split("]")[0].split(), float)
    assert stock @ [2, 1, 0.5] == pytest.approx(130, abs=0.3), ended.stderr


@pytest.mark.long
def test_the_absorber_example(cli):
    shutil.copytree(ROOT / "examples/absorber", "absorber")
    flags = "absorber/case.toml", "--samples", 2
    slopes = cli("evaluate", *flags, "--gradient")["gradient"]
    ahead, behind = (cli("evaluate", *flags, "--design", f"0.7,{d}") for d in (0.5001, 0.4999))
    assert slopes[1] == pytest.approx((ahead["objective"] - behind["objective"]) / 2e-4, rel=1e-5)
    result = cli("optimize", "absorber/case.toml", "--budget", 60, "--workers", 2)
    assert result["gradient"] == "adjoint" and result["iterations"] > 3
