import json
import os
import runpy
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from hornopt.cli import main
from hornopt.horn import load_case
from hornopt.horn.simulator import Simulator
from hornopt.parallel.team import Team
from support import COARSE, ROOT

SHIFTS_SEEDS = bool(int(os.environ.get("HORNOPT_TEST_SEED_SHIFT") or 0))
if SHIFTS_SEEDS:
    hook = ROOT / "tests" / "shifted_seeds" / "sitecustomize.py"
    runpy.run_path(str(hook))
    paths = str(hook.parent), os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))

# As in an active environment. The examples' drivers ask for python3, and pyenv's is slow to start.
os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])

settings.register_profile(
    "seeded", derandomize=not SHIFTS_SEEDS, deadline=None, database=None, max_examples=40
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test with `quick_every(n)`, every n-th case stays quick, and the others are long."""
    seen = Counter()
    for item in items:
        if (mark := item.get_closest_marker("quick_every")) and not item.get_closest_marker("long"):
            if seen[item.function] % mark.args[0]:
                item.add_marker(pytest.mark.long)
            seen[item.function] += 1


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Cold at the start, and shared by the workers as a user's jobs would share it."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["HORNOPT_CACHE"] = str(shared / "cache")
    with threadpool_limits(1):
        yield shared / "cache"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def coarse(tmp_path):
    """A case file with a mesh of about 6,000 unknowns."""
    path = tmp_path / "coarse.toml"
    path.write_text(f"[mesh]\nsize = {COARSE['mesh']['size']}\n")
    return path


@pytest.fixture(scope="session")
def simulator():
    with closing(Simulator(load_case(COARSE), "lu", Team())) as made:
        yield made


class Cli:
    """The command's own entry point, called in this process to save its start-up."""

    def __init__(self, capfd, monkeypatch):
        self._capfd, self._monkeypatch = capfd, monkeypatch

    def call(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["hornopt", *map(str, arguments)])
        self._capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *self._capfd.readouterr()

    def text(self, *arguments):
        status, out, err = self.call(*arguments)
        assert status == 0, err
        return out

    def __call__(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def error(self, *arguments, status=2):
        found, out, err = self.call(*arguments, "--json")
        assert found == status, err
        assert "Traceback" not in err and "unexpected" not in err
        assert json.loads(out)["error"] in err
        return err


@pytest.fixture
def cli(capfd, monkeypatch):
    return Cli(capfd, monkeypatch)


@pytest.fixture
def unshifted_seeds(monkeypatch):
    """For the files of a release, which hold checksums of seeded draws."""
    monkeypatch.delenv("HORNOPT_TEST_SEED_SHIFT", raising=False)
