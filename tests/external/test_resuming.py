"""A run goes on only with the model that it was made with; and what functions may start."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hornopt.studies.migrations import stored_checksums
from programs import DRIVER, TABLES, function, program
from support import MPIRUN, command, history, long_case, python, run

FLAGS = "--out", "run", "--resume", "--budget"


@pytest.mark.parametrize("edited", ["sim.sh", long_case("data/k"), long_case("argument")])
def test_an_edited_file_is_refused_by_name(cli, edited):
    case = program("shift\n" + DRIVER, "files = ['data']", words='["./sim.sh", "argument"]')
    Path("project/data").mkdir()
    for name in ("data/k", "argument"):
        Path("project", name).write_text("1")
    cli("optimize", case, *FLAGS, 30)
    before = history("run")
    with Path("project", edited).open("a") as file:
        file.write("# edited")
    assert f"{edited} is not the same" in cli.error("optimize", case, *FLAGS, 60)
    assert history("run") == before and Path("run/result.json").exists()


@pytest.mark.long
def test_after_an_accepted_change_the_new_model_is_searched():
    """In processes of their own, which import the helper anew."""
    Path("helper.py").write_text("TARGET = 1")
    source = "import time, helper\ndef cost(x, u):\n time.sleep(1e-3)\n"
    case = function(source + " return (x[0] - u['a']) ** 2 + (x[1] - helper.TARGET) ** 2")
    assert run(command("optimize", case, *FLAGS, 300)).returncode == 0
    Path("helper.py").write_text("TARGET = -20")
    refused = run(command("optimize", case, *FLAGS, 1200))
    assert refused.returncode == 2 and "helper.py" in refused.stderr
    for flags in (["--accept-changes"], []):
        ended = run(command("optimize", case, *FLAGS, 1200, "--json", *flags, ranks=2))
        assert json.loads(ended.stdout)["design"][1] == pytest.approx(-20, abs=0.05)


def test_a_released_runs_template_is_still_guarded():
    record = {"settings": {"model": {"template": "deck"}, "the template's checksum": 7}}
    assert stored_checksums(record, {"deck": 8, "sim.sh": 9}) == {"deck": 7, "sim.sh": 9}


@pytest.mark.long
@pytest.mark.parametrize("in_check", [False, True])
def test_an_outage_stops_the_job_and_resuming_goes_on_as_if_there_had_been_none(cli, in_check):
    whole = cli("optimize", program(DRIVER), "--budget", 120)
    first = whole["simulations"] - 5 if in_check else 30
    away, begun = Path("away").absolute(), Path("begun").absolute()
    script = f'[ "${{PWD##*/}}" != {first} ] || [ -e {begun} ] || touch {away} {begun}\n'
    case = program(f"{script}[ ! -e {away} ] || exit 7\n{DRIVER}", "outage_wait = 0")
    assert "--resume" in cli.error("optimize", case, *FLAGS, 120, status=1)
    assert (
        not Path("run/result.json").exists()
        or '"success": false' in Path("run/result.json").read_text()
    )
    away.unlink()
    result = cli("optimize", case, *FLAGS, 120)
    assert (result["objective"], result["failures"]) == (whole["objective"], 0)


def test_a_name_never_reaches_a_spreadsheet_as_a_formula(cli):
    case = function("def cost(x, u): return x @ x", tables=TABLES.replace('"x"', '"=cmd()"'))
    design = cli("optimize", case, *FLAGS, 40)["design"]
    assert "'=cmd()" in history("run")[0]
    assert len(cli("evaluate", case, "--design", "run/history.csv")["design"]) == len(design)


@pytest.mark.long
def test_a_timeout_that_came_late_says_why(cli):
    source = "import hashlib, time\ndef cost(x, u):\n"
    source += " if u['a'] > 0: hashlib.pbkdf2_hmac('sha256', b'', b'', 5_000_000)\n return 1.0"
    Path("samples.csv").write_text("a\n1\n-1\n")
    case = function(source, "timeout = 0.01\nstand_in = 3")
    found = cli("evaluate", case, "--samples-file", "samples.csv")
    assert found["mean"] == 2 and "compiled code" in found["warnings"][0]


@pytest.mark.long
def test_workers_run_after_openmp_was_used():
    Path("sum.c").write_text(
        "int count(void) { int n = 0;\n#pragma omp parallel num_threads(2) reduction(+: n)\n"
        "n++; return n; }"
    )
    subprocess.check_call(
        [shutil.which("gcc"), "-fopenmp", "-shared", "-fPIC", "sum.c", "-osum.so"]
    )
    source = "import ctypes\ncount = ctypes.CDLL('./sum.so').count\ncount()\n"
    case = function(source + "def cost(x, u): return count()")
    ended = run(command("evaluate", case, "--samples", 8, "--workers", 2, "--json"))
    assert json.loads(ended.stdout)["mean"] == 2


@pytest.mark.long
@pytest.mark.parametrize("launcher", [[], [MPIRUN, "-n", "1"]])
def test_a_function_may_start_an_mpi_program_under_mpirun(launcher):
    words = [*launcher, sys.executable, "-c", "from mpi4py import MPI; print(MPI.COMM_WORLD.size)"]
    case = function(
        f"import subprocess\ndef cost(x, u): return int(subprocess.check_output({words}))"
    )
    ended = run(command("evaluate", case, "--samples", 2, "--json", ranks=2))
    assert json.loads(ended.stdout)["mean"] == 1


@pytest.mark.long
def test_windows_is_refused_in_words():
    """The platform is imitated: it has no such signal, and no module for locks."""
    lacking = "import signal, sys, hornopt; del signal.SIGUSR1; sys.modules['fcntl'] = None\n"
    ended = run(python("-c", lacking + "from hornopt.cli import main; main()"))
    assert ended.returncode == 1 and "WSL" in ended.stderr and "Traceback" not in ended.stderr
    assert "need Linux" in run(python("-c", lacking + "import hornopt.robust")).stderr


@pytest.mark.long
def test_a_file_that_is_given_by_its_whole_path_is_compared_unless_the_program_writes_it(cli):
    data, log = Path("data").absolute(), Path("log").absolute()
    for path in (data, log):
        path.write_text("1")
    case = program('echo >> "$2"; shift 2\n' + DRIVER, words=f'["./sim.sh", "{data}", "{log}"]')
    for budget in (20, 30):
        cli("optimize", case, *FLAGS, budget)
    data.write_text("2")
    assert f"stored: {data} is not the same." in cli.error("optimize", case, *FLAGS, 40)
