"""Running the real command, alone or under the environment's own mpirun."""

import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
COARSE = {"mesh": {"size": 0.9}}


def long_case(*values):
    """One case of a parametrized test, which plain scripts/test leaves out."""
    return pytest.param(*values, marks=pytest.mark.long)


def python(*arguments, ranks=None):
    launcher = [MPIRUN, "-n", ranks] if ranks else []
    return [str(word) for word in (*launcher, sys.executable, *arguments)]


def command(*arguments, ranks=None):
    return python("-m", "hornopt", *arguments, ranks=ranks)


def search_path(folder):
    """A PYTHONPATH with this folder of the checkout, which keeps the hook that shifts seeds."""
    paths = str(ROOT), str(ROOT / folder), os.environ.get("PYTHONPATH")
    return os.pathsep.join(filter(None, paths))


def run(words, stdin="", **variables):
    return subprocess.run(
        words, input=stdin, capture_output=True, text=True, timeout=240, env=os.environ | variables
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.005)


def read_csv(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def history(folder):
    """The rows of a run, less the one column that cannot repeat."""
    return [row | {"time": None} for row in read_csv(Path(folder, "history.csv"))]


def is_png(path):
    return Path(path).read_bytes().startswith(b"\x89PNG") and Path(path).stat().st_size > 5000


SMALL_WAVEGUIDE = {
    "model": {"kind": "waveguide"},
    "geometry": {"depth": 30, "mouth_radius": 45},
    "design": {"control_points": 4},
    "band": {"low": 3000, "high": 9000, "count": 5},
}
