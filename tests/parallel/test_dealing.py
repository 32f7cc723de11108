"""Users' own models under mpirun: who does what, and what a launcher may be."""

import json
from pathlib import Path

import pytest

from hornopt.parallel.wall_time import parse_duration, seconds_allowed
from support import command, history, long_case, python, run

SCRIPT = """
from mpi4py import MPI
from scipy import stats
from hornopt.robust import RobustProblem
rank = MPI.COMM_WORLD.rank
def model(x, inputs, **group):
    %s
    return (x[0] - inputs["a"]) ** 2
with RobustProblem(model, [0], inputs={"a": stats.norm(1, 1)}, %s) as problem:
    %s
"""


def script(inside, after, settings="", ranks=3):
    return run(python("-c", SCRIPT % (inside, settings, after), ranks=ranks))


# The slow rank holds its first simulation until the others have done all the rest.
ONE_SLOW_RANK = """
import json, sys, time
from pathlib import Path
from mpi4py import MPI
from scipy import stats
from hornopt.robust import RobustProblem
rank, slow, ends = MPI.COMM_WORLD.rank, int(sys.argv[1]), []
deadline = time.monotonic() + 90
def wait_until(condition):
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
def model(x, inputs):
    if rank != slow:
        wait_until(Path("held").exists)
        Path(f"done-{rank}-{len(ends)}").touch()
    elif not ends:
        Path("held").touch()
        wait_until(lambda: len(list(Path().glob("done-*"))) == 63)
        time.sleep(1)  # the span in which the idle ranks' use of the processor is measured
    ends.append(time.process_time())
    return inputs["a"]
with RobustProblem(model, [0], inputs={"a": stats.norm(1, 1)}) as problem:
    failures = problem.estimate([0], 64).failures
    idle = time.process_time() - ends[-1] if ends else 0
    found = MPI.COMM_WORLD.gather((len(ends), idle, failures))
    if rank == 0:
        print(json.dumps(found))
"""


@pytest.mark.long
@pytest.mark.parametrize("slow", [0, long_case(2)])
def test_simulations_go_to_the_ranks_that_are_free_and_waiting_costs_nothing(slow):
    ended = run(python("-c", ONE_SLOW_RANK, slow, ranks=3))
    assert ended.returncode == 0, ended.stderr
    counts, idle_seconds, failures = zip(*json.loads(ended.stdout), strict=True)
    assert counts[slow] == 1 and sum(counts) == 64 and not any(failures)
    assert max(idle_seconds) < 0.3


@pytest.mark.long
def test_ranks_change_no_result(cli):
    cli("init", "case.toml", "--model", "command")
    arguments = "optimize", "case.toml", "--budget", 150, "--out"
    shared = json.loads(run(command(*arguments, "shared", "--json", ranks=3)).stdout)
    assert cli(*arguments, "alone")["objective"] == shared["objective"]
    assert history("alone") == history("shared")
    assert "leave out either" in run(command(*arguments, "x", "--workers", 2, ranks=2)).stderr


@pytest.mark.long
def test_a_group_gets_its_own_communicator_and_fails_as_one():
    ended = script(
        "assert group['comm'].allreduce(1) == 2; 1 / (rank % 2 == 0 or inputs['a'] < 2)",
        "found = problem.estimate([0], 64); rank or print(found.failures, found.costs.max())",
        "ranks_per_simulation=2, stand_in=99",
        ranks=4,
    )
    failures, largest = ended.stdout.split()
    assert 6 < int(failures) < 15 and largest == "99.0"


def test_ranks_that_ask_for_different_things_are_told():
    ended = script("pass", "problem.estimate([rank], 8)", ranks=2)
    assert ended.returncode != 0 and ended.stderr.count("out of step") == 1


@pytest.mark.long
def test_a_rank_that_polls_while_another_simulates_is_told():
    work = "problem._team.poll_together() if rank else problem.estimate([0], 8)"
    ended = script("pass", f"problem.estimate([0], 8); {work}", ranks=2)
    assert ended.returncode != 0 and ended.stderr.count("out of step") == 1


@pytest.mark.parametrize(("wish", "folders"), [("1", 2), long_case("0", 1)])
@pytest.mark.long
def test_independent_tasks_under_a_working_launcher(coarse, wish, folders):
    line = 'exec "$@" --out "task${PMI_RANK:-$OMPI_COMM_WORLD_RANK}"'
    words = command("solve", coarse, ranks=2)
    ended = run([*words[:3], "sh", "-c", line, "sh", *words[3:]], HORNOPT_INDEPENDENT_TASKS=wish)
    assert len(list(Path().glob("task*/field.vtu"))) == folders, ended.stderr


@pytest.mark.long
def test_a_pmix_launcher_is_named_before_mpich_can_abort(cli, coarse):
    pmix = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "job", "SLURM_PROCID": "0"}
    if "MPICH" not in cli("doctor")["checks"]["mpi"]["detail"]:
        pmix = {"PMI_RANK": "0", "PMI_SIZE": "2"}  # to Open MPI it is MPICH's that is foreign
    ended = run(command("solve", coarse), **pmix, SLURM_STEP_NUM_TASKS="2")
    assert ended.returncode == 1 and "each is rank 0" in ended.stderr
    assert run(command("solve", coarse), **pmix, SLURM_PTY_PORT="1").returncode == 0


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("30:00", 1800), ("1-12", 129_600), ("1-12:30", 131_400), ("2:03:04", 7384), ("90s", 90)],
)
def test_sbatchs_durations(text, seconds, caplog):
    assert parse_duration(text) == seconds and not caplog.text


def test_a_bare_number_is_seconds_with_a_warning(caplog):
    assert parse_duration("120") == 120 and "minutes to sbatch" in caplog.text


def test_slurms_limit_is_the_default(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(Path().stat().st_mtime) + 3000))
    assert seconds_allowed(None) == pytest.approx(2700, abs=30) and seconds_allowed("1h") == 3600
