"""The real job script under a real SLURM, which `scripts/check-cluster` starts."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support import COARSE, ROOT, command, history, run

SRUN = "srun --mpi=pmi2"
SLOW_MODEL = """
import time

def cost(x, inputs):
    time.sleep(0.04)
    return (x[0] - inputs["a"]) ** 2
"""
SLOW_CASE = """
model = { kind = "function", function = "slow.py:cost" }
design = { start = [2.0], lower = [-3.0], upper = [3.0] }
inputs.a = { distribution = "normal", mean = 1.0, std = 0.5 }
optimizer = { method = "gp-f", iterations = 45, interval = 1e-6 }
objective.samples = 16
"""


def slurm(*words, **variables):
    environment = os.environ | variables
    words = list(map(str, words))
    return subprocess.check_output(words, text=True, cwd=ROOT, env=environment, timeout=240)


class Job:
    def __init__(self, arguments, *flags, **variables):
        self.log = Path("job.log").absolute()
        flags = "--parsable", "--ntasks=2", f"--output={self.log}", *flags
        self.id = slurm("sbatch", *flags, "scripts/job.slurm", *arguments, **variables).strip()

    def __getitem__(self, name):
        return re.search(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", self.id))[1]

    def wait_until(self, condition):
        deadline = time.monotonic() + 240
        while True:
            has_failed = self["JobState"] == "FAILED"  # read first, since it may be the condition
            if condition():
                return
            assert time.monotonic() < deadline and not has_failed, self.log.read_text()
            time.sleep(0.1)

    def wait_for_rows(self, count):
        self.wait_until(lambda: Path("run/history.csv").exists() and len(history("run")) >= count)

    def wait_for_state(self, state):
        self.wait_until(lambda: self["JobState"] == state)


def result():
    return json.loads(Path("run/result.json").read_text())


@pytest.fixture(scope="module")
def horn(tmp_path_factory):
    """The arguments of a run by LU, and its history when nothing breaks it."""
    folder = tmp_path_factory.mktemp("horn")
    (folder / "case.toml").write_text(f"mesh.size = {COARSE['mesh']['size']}")
    arguments = (
        "optimize",
        folder / "case.toml",
        "--solver",
        "lu",
        "--samples",
        4,
        "--iterations",
        20,
    )
    assert run(command(*arguments, "--out", folder / "run", ranks=2)).returncode == 0
    return lambda: (*arguments, "--out", Path("run").absolute(), "--resume"), history(
        folder / "run"
    )


@pytest.mark.parametrize("launcher", ["", SRUN])
def test_a_warned_job_requeues_itself_and_ends_like_an_unbroken_one(horn, launcher):
    job = Job(horn[0](), HORNOPT_LAUNCHER=launcher)
    job.wait_for_rows(3)
    slurm("scancel", "--batch", "--signal=USR1", job.id)  # as under cgroups: to the shell alone
    job.wait_until(lambda: job["Restarts"] == "1")
    assert (result()["status"], result()["finished"]) == ("interrupted", False)
    job.wait_for_state("COMPLETED")
    assert result()["finished"] and history("run") == horn[1] and job["Restarts"] == "1"


def test_a_job_without_a_folder_of_its_own_goes_on_after_a_requeue(horn):
    job = Job(horn[0]()[:-3])
    Path("run").symlink_to(folder := ROOT / f"runs/job-{job.id}")
    try:
        job.wait_for_rows(3)
        slurm("scancel", "--batch", "--signal=USR1", job.id)
        job.wait_for_state("COMPLETED")
        assert len(json.loads(Path("run/run.json").read_text())["jobs"]) == 2
        assert history("run") == horn[1]
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@pytest.mark.parametrize("flags", [[], ["--batch", "--signal=TERM"]])
def test_a_cancelled_job_leaves_a_result_and_stays_cancelled(horn, flags):
    job = Job(horn[0](), HORNOPT_LAUNCHER=SRUN)
    job.wait_for_rows(3)
    slurm("scancel", *flags, job.id)
    job.wait_until(lambda: job["JobState"] not in ("RUNNING", "COMPLETING"))
    assert result()["status"] == "interrupted" and job["Restarts"] == "0"
    assert history("run") == horn[1][: len(history("run"))]


def test_a_job_takes_its_wall_time_from_slurm():
    Path("slow.py").write_text(SLOW_MODEL)
    Path("case.toml").write_text(SLOW_CASE)
    arguments = (
        "optimize",
        Path("case.toml").absolute(),
        "--out",
        Path("run").absolute(),
        "--resume",
    )
    job = Job(arguments, "--time=1", "--signal=B:CONT@1", HORNOPT_LAUNCHER=SRUN)
    job.wait_until(lambda: job["Restarts"] == "1")
    assert result()["status"] == "max_time" and "left in SLURM" in job.log.read_text()
    job.wait_for_state("COMPLETED")
    Path("slow.py").write_text(SLOW_MODEL.replace("0.04", "0"))
    assert run(command("optimize", "case.toml", "--out", "whole")).returncode == 0
    assert result()["finished"] and history("run") == history("whole")


def test_a_job_that_fails_is_not_requeued():
    job = Job(["optimize", "no-such-case.toml"])
    job.wait_until(lambda: job["JobState"] == "FAILED")
    assert (job["Restarts"], job["ExitCode"]) == ("0", "2:0")


def test_a_run_without_success_fails_its_job_and_is_not_requeued():
    Path("slow.py").write_text("def cost(x, inputs): return inputs['a']")  # it ignores the design
    Path("case.toml").write_text(SLOW_CASE)
    job = Job(["optimize", Path("case.toml").absolute(), "--out", Path("run").absolute()])
    job.wait_until(lambda: job["JobState"] == "FAILED")
    assert (job["Restarts"], job["ExitCode"]) == ("0", "3:0") and not result()["success"]


def test_two_nodes_each_with_a_cold_cache_of_its_own(horn, tmp_path):
    wrapper = tmp_path / "on-node"
    wrapper.write_text(f'#!/bin/sh\nHORNOPT_CACHE={tmp_path}/$SLURMD_NODENAME exec "$@"\n')
    wrapper.chmod(0o755)
    job = Job(horn[0](), "--nodes=2", HORNOPT_LAUNCHER=f"{SRUN} {wrapper}")
    job.wait_for_state("COMPLETED")
    assert history("run") == horn[1] and job["NumNodes"] == "2"
    assert list(Path("one/forms").glob("*.zip")) and list(Path("two/forms").glob("*.zip"))


def test_independent_tasks_are_separate_jobs(tmp_path):
    run(command("init", "case.toml", "--model", "function"))
    line = f"cd {tmp_path}; {sys.executable} -m hornopt optimize case.toml --out task$SLURM_PROCID"
    slurm(*SRUN.split(), "-n", 2, "sh", "-c", line, HORNOPT_INDEPENDENT_TASKS="1")
    assert history("task0") == history("task1")


def test_one_process_in_an_interactive_step_is_no_foreign_job(tmp_path):
    line = f"[ $SLURM_PROCID != 0 ] || {sys.executable} -m hornopt solve --json >{tmp_path}/out"
    terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    slurm(sys.executable, "-c", terminal, *SRUN.split(), "-n", 4, "--pty", "sh", "-c", line)
    assert json.loads(Path("out").read_text())["s"] > 0
