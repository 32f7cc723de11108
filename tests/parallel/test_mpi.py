"""Real jobs under mpirun: equal results, kills, and failures that must not hang."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from support import COARSE, MPIRUN, command, history, long_case, python, run, wait_until

BY_LU = "--solver", "lu", "--samples", 4, "--iterations", 20, "--json"


def ranks_of(launcher):
    """The Python processes below mpirun."""
    found, queue = [], [launcher.pid]
    while queue:
        pid = queue.pop()
        with suppress(OSError):
            queue += map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())
            if pid != launcher.pid and b"hornopt" in Path(f"/proc/{pid}/cmdline").read_bytes():
                found.append(pid)
    return found


def start_and_wait(coarse, rows):
    """A two-rank run, once its history has so many rows."""
    words = command("optimize", coarse, *BY_LU, "--out", "run", "--resume", ranks=2)
    job = subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, env=dict(os.environ)
    )

    def has_the_rows():
        assert job.poll() is None
        written = len(history("run")) if Path("run/history.csv").exists() else 0
        return Path("run/run.json").exists() and written >= rows

    wait_until(has_the_rows)
    return job


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "case.toml").write_text(f"mesh.size = {COARSE['mesh']['size']}")
    ended = run(command("optimize", folder / "case.toml", *BY_LU, "--out", folder / "run"))
    return json.loads(ended.stdout), history(folder / "run")


@pytest.mark.long
@pytest.mark.xdist_group("unbroken")
def test_two_ranks_give_the_design_of_one_from_a_cold_form_cache(coarse, unbroken, tmp_path):
    ended = run(command("optimize", coarse, *BY_LU, ranks=2), HORNOPT_CACHE=str(tmp_path / "cold"))
    result = json.loads(ended.stdout)
    assert result["design"] == pytest.approx(unbroken[0]["design"], abs=1e-9)
    assert result["objective"] == pytest.approx(unbroken[0]["objective"], abs=1e-9)
    assert len(list(Path("runs").iterdir())) == 1


@pytest.mark.long
@pytest.mark.xdist_group("unbroken")
def test_a_killed_run_resumes_to_the_unbroken_history(coarse, unbroken):
    for rows, victims in ((0, slice(None)), (2, slice(1)), (6, slice(1, None))):
        job = start_and_wait(coarse, rows)
        for pid in ranks_of(job)[victims]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        job.communicate(timeout=60)
        assert job.returncode != 0
    assert run(command("optimize", coarse, *BY_LU, "--out", "run", "--resume")).returncode == 0
    assert history("run") == unbroken[1]


@pytest.mark.long
@pytest.mark.xdist_group("unbroken")
def test_signals_stop_a_run_cleanly(coarse, unbroken):
    done = 0
    # Open MPI's launcher passes on SIGUSR1 alone, and kills its ranks on the others.
    passes_all = "Open MPI" not in run([MPIRUN, "--version"]).stdout
    for number, to_launcher in (
        (signal.SIGTERM, passes_all),
        (signal.SIGUSR1, not passes_all),
        (signal.SIGINT, passes_all),
    ):
        job = start_and_wait(coarse, done + 2)
        os.kill(job.pid if to_launcher else max(ranks_of(job)), number)
        out = job.communicate(timeout=120)[0]
        result = json.loads(Path("run/result.json").read_text())
        assert job.returncode == 0 and '"interrupted"' in out
        assert result["objective"] > 0 and result["iterations"] == len(history("run")) - 1
        done = result["iterations"]
    run(command("optimize", "--out", "run", "--resume", ranks=2))
    assert history("run") == unbroken[1]


@pytest.mark.long
def test_two_ranks_stop_at_a_signal_and_one_goes_on(cli, coarse):
    job = start_and_wait(coarse, 2)
    os.kill(max(ranks_of(job)), signal.SIGTERM)
    assert '"interrupted"' in job.communicate(timeout=120)[0] and job.returncode == 0
    before = history("run")
    cli("optimize", "--out", "run", "--resume", "--iterations", len(before))
    assert history("run")[:-1] == before


@pytest.mark.long
@pytest.mark.parametrize("solver", ["lu", long_case("reduced")])
def test_more_ranks_than_samples(cli, coarse, solver):
    arguments = "evaluate", coarse, "--samples", 2, "--gradient", "--solver", solver
    alone = cli(*arguments)
    assert (
        json.loads(run(command(*arguments, "--json", ranks=3)).stdout)["gradient"]
        == alone["gradient"]
    )


SCRIPT = f"""
import sys
from hornopt.horn import HornProblem
from mpi4py import MPI
with HornProblem({COARSE}, solver="lu") as horn:
    f = horn.sampled(samples=4)
    f(horn.x0)
    if MPI.COMM_WORLD.rank == 1:
        %s
    for _ in range(1000):
        f(horn.x0)
"""


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        long_case("f([1, 2])", "2 half-widths"),
        long_case("sys.exit(3)", "sys.exit(3)"),
        long_case("sys.exit()", "rank 1 ended"),
    ],
)
@pytest.mark.long
def test_one_failing_rank_ends_a_users_script(fault, message):
    ended = run(python("-c", SCRIPT % fault, ranks=2))
    assert ended.returncode != 0
    assert ended.stderr.count(message) == 1, ended.stderr


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["--k", "-1"], 2),
        long_case(["--wrong"], 2),
        long_case(["--solver", "gmres", "--petsc", "-ksp_max_it 1"], 1),
    ],
)
def test_an_error_is_told_once(coarse, arguments, status):
    ended = run(command("solve", coarse, *arguments, "--json", ranks=2))
    assert (ended.returncode, ended.stderr.count("hornopt: error")) == (status, 1)
    assert json.loads(ended.stdout)["exit_status"] == status


def test_another_mpis_launcher_is_named():
    ended = run(command("optimize"), OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK="0")
    assert ended.returncode == 1 and "each is rank 0" in ended.stderr
    assert not Path("runs").exists()


def test_a_scripts_signal_handlers_survive_petsc_and_gmsh():
    program = (
        "import signal; signal.signal(signal.SIGTERM, lambda *_: print('caught'))\n"
        "from hornopt.horn import HornProblem\n"
        f"with HornProblem({COARSE}, solver='lu') as horn: horn.reflection(horn.x0, [1, 50, 50])\n"
        "signal.raise_signal(signal.SIGTERM)"
    )
    assert run(python("-c", program)).stdout == "caught\n"


@pytest.mark.parametrize("chosen", ["", long_case("2")])
def test_one_blas_thread_unless_the_user_chooses(chosen):
    program = (
        "from hornopt.horn import HornProblem; import threadpoolctl\n"
        "def threads(): return max(p['num_threads'] for p in threadpoolctl.threadpool_info())\n"
        "before = threads()\n"
        "with HornProblem(solver='lu'): print(before, threads())"
    )
    before, during = run(
        python("-c", program), OMP_NUM_THREADS=chosen, OPENBLAS_NUM_THREADS=chosen
    ).stdout.split()
    assert during == (chosen or "1") or (chosen and during == before)  # a serial BLAS stays at 1
