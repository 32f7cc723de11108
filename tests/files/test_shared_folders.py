"""File systems without locks, and caches that several nodes share."""

import errno
import fcntl
import json
import subprocess
from pathlib import Path

import pytest

from support import command, python, run

NO_LOCKS = "import fcntl; fcntl.flock = lambda *_: None; from hornopt.cli import main; main()"


@pytest.mark.quick_every(4)
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524])
def test_without_locks_a_run_warns_and_a_leftover_blocks_nothing(cli, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    cli("init", "case.toml", "--model", "function")
    Path("run").mkdir()
    Path("run/.lock").write_text("4242\nanother-node\n")
    result = cli("optimize", "case.toml", "--budget", 30, "--out", "run", "--resume")
    assert any("cannot be locked" in warning for warning in result["warnings"])


@pytest.mark.long
def test_forms_survive_nodes_that_share_no_locks_or_have_no_compiler(coarse, tmp_path, monkeypatch):
    monkeypatch.setenv("HORNOPT_CACHE", str(tmp_path / "cache"))
    words = python("-c", NO_LOCKS, "solve", coarse, "--json")
    jobs = [subprocess.Popen(words, stdout=subprocess.PIPE) for _ in range(3)]
    assert len({json.loads(job.communicate(timeout=200)[0])["s"] for job in jobs}) == 1
    built = sorted(Path("cache/forms").glob("*.zip"))
    ended = run(command("solve", coarse, "--gradient"), CC="false")
    assert ended.returncode == 1 and "cannot compile" in ended.stderr
    assert sorted(Path("cache/forms").glob("*.zip")) == built
    assert run(command("solve", coarse), CC="false").returncode == 0
    built[0].write_bytes(built[0].read_bytes()[:-900])
    assert run(command("solve", coarse)).returncode == 0
