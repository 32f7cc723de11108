"""What releases have stored of users' own models and of waveguides still opens."""

import shutil
from pathlib import Path

import pytest
from scipy import stats

from hornopt.robust import RobustProblem
from support import ROOT, history

RELEASED = ROOT / "tests" / "released"


@pytest.fixture(autouse=True)
def unshifted_seeds(monkeypatch):
    """The stored files hold checksums of seeded draws."""
    monkeypatch.delenv("HORNOPT_TEST_SEED_SHIFT", raising=False)


@pytest.mark.quick_every(9)
@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/models/*-run")), ids=lambda p: p.name)
def test_stored_runs_go_on(cli, stored):
    shutil.copytree(stored.parent, "models")
    folder = Path("models", stored.name)
    before = history(folder)
    assert "new samples" in Path(cli("report", folder)["page"]).read_text()
    case = folder.with_name(stored.name.replace("-run", ".toml"))
    limits = "--iterations", len(before), "--budget", 100 if "waveguide" in stored.name else 400
    result = cli("optimize", case, "--out", folder, "--resume", *limits)
    assert history(folder)[: len(before)] == before and result["iterations"] == len(before)


@pytest.mark.parametrize("stored", sorted(RELEASED.glob("*/robust.npz")))
def test_stored_checkpoints_go_on(stored):
    shutil.copy(stored, "robust.npz")
    inputs = {"a": stats.norm(1, 0.5)}
    with RobustProblem(lambda x, given: (x[0] - given["a"]) ** 2, [3.0], inputs=inputs) as problem:
        assert problem.optimize(400, checkpoint="robust.npz").x == pytest.approx([1], abs=0.2)
