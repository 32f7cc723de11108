import json
import os
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from hornopt.horn import load_case
from hornopt.horn.reduced.store import cache_key
from hornopt.horn.simulator import Simulator
from hornopt.parallel.team import Team
from support import COARSE, command, long_case, run

SMALL = """
mesh.size = 1.2
design = {lower = [1.7], upper = [1.8]}
inputs.k = 1.0
"""


@pytest.mark.parametrize("count", [4, long_case(24)])
def test_it_agrees_with_lu_at_unseen_points_and_corners(simulator, count):
    rng, (lower, upper) = np.random.default_rng(7), simulator.case.bounds
    for i in range(count):
        design = np.where(rng.random(6) < 0.5, lower, upper) if i % 2 else rng.uniform(lower, upper)
        samples = np.vstack(
            [simulator.objective().inputs.draw(1, rng), [1.3 + 0.2 * (i % 3 == 0), 36, 64]]
        )
        reduced, direct = (
            simulator.solver(kind).reflect(design, samples, True) for kind in ("reduced", "lu")
        )
        assert 0 < reduced.distance(direct)[0] < 1e-5
        assert reduced.distance(direct)[1] < 1e-3
    assert simulator.reduced().report["reached"]
    assert simulator.exact(design, "reduced")[:3] == pytest.approx(
        simulator.exact(design)[:3], abs=1e-5
    )


def test_outside_its_range_it_uses_the_full_model(simulator):
    reduced, direct, start = simulator.reduced(), simulator.solver("lu"), simulator.case.start
    samples = np.array(
        [[1.7, 50, 50], [1.4, 50, 50], [1.4, 3, 50], [1.31, 49, 52], [1.4, 50, np.inf]]
    )
    found, expected = (solver.reflect(start, samples, True) for solver in (reduced, direct))
    assert (found.values == expected.values).tolist() == [True, False, True, False, True]
    assert found.distance(expected)[0] < 1e-5 and found.distance(expected)[1] < 1e-3
    assert np.array_equal(
        *(solver.reflect(start + 0.19, samples[1:2]).values for solver in (reduced, direct))
    )


def test_a_large_batch_equals_its_parts(simulator):
    samples, start = (
        simulator.objective().inputs.draw(3000, np.random.default_rng(0)),
        simulator.case.start,
    )
    whole, part = (
        simulator.reduced().reflect(start, rows).values for rows in (samples, samples[2500:])
    )
    assert whole[2500:] == pytest.approx(part, abs=1e-14)


def test_an_unreachable_tolerance_is_told_and_the_sweep_takes_over(cli):
    Path("case.toml").write_text(SMALL + "solver = {reduced_tolerance = 1e-15, max_snapshots = 64}")
    found, direct = (
        cli("evaluate", "case.toml", "--samples", 3, "--solver", kind) for kind in ("reduced", "lu")
    )
    assert found["objective"] == pytest.approx(direct["objective"], abs=1e-6)
    assert "cannot reach its tolerance" in found["warnings"][-1]
    assert not found["reduced_model"]["reached"]


@pytest.mark.long
def test_a_damaged_model_is_built_anew_and_a_sound_one_is_kept(cli, monkeypatch, private_cache):
    Path("cache").mkdir()
    (private_cache / "forms").mkdir(parents=True, exist_ok=True)
    Path("cache/forms").symlink_to(private_cache / "forms")  # to save compiling them again
    monkeypatch.setenv("HORNOPT_CACHE", str(Path("cache").absolute()))
    Path("case.toml").write_text(SMALL)
    first = cli("evaluate", "case.toml")
    (entry,) = Path("cache/reduced").glob("*.npz")
    built = entry.stat().st_mtime_ns
    assert cli("evaluate", "case.toml")["objective"] == first["objective"]
    assert entry.stat().st_mtime_ns == built
    entry.write_bytes(entry.read_bytes()[:900])
    mended = cli("evaluate", "case.toml")
    assert any("is damaged" in warning for warning in mended["warnings"])
    assert mended["objective"] == pytest.approx(first["objective"], abs=1e-5)


@pytest.mark.long
def test_jobs_share_the_cache_and_mend_it(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HORNOPT_CACHE", str(tmp_path / "cache"))
    Path("case.toml").write_text(SMALL)
    words = command("evaluate", "case.toml", "--json")
    jobs = [subprocess.Popen(words, stdout=subprocess.PIPE, env=dict(os.environ)) for _ in range(2)]
    first, second = (json.loads(job.communicate(timeout=200)[0]) for job in jobs)
    assert first == second
    (entry,) = Path("cache/reduced").glob("*.npz")
    built = entry.stat().st_mtime_ns
    assert cli("evaluate", "case.toml")["objective"] == first["objective"]
    assert entry.stat().st_mtime_ns == built

    data = bytearray(entry.read_bytes())
    data[len(data) // 2] ^= 0xFF
    entry.write_bytes(data)
    for marker in Path("cache/forms").glob("*.c.cached"):  # as a killed compile leaves it
        marker.unlink()
    mended = run(command("evaluate", "case.toml", "--json", ranks=2))
    assert "is damaged" in mended.stderr
    assert json.loads(mended.stdout)["objective"] == pytest.approx(first["objective"], abs=1e-5)


@pytest.mark.long
def test_a_cache_that_cannot_be_written_stops_nothing():
    Path("case.toml").write_text(SMALL)
    ended = run(command("evaluate", "case.toml"), HORNOPT_CACHE="case.toml/cache")
    assert ended.returncode == 0 and "Set HORNOPT_CACHE" in ended.stderr


def test_the_key_follows_what_the_model_depends_on():
    def key(**tables):
        simulator = Simulator(load_case(COARSE, **tables), "reduced", Team())
        with closing(simulator):
            return cache_key(simulator.mesh, simulator.specification)

    changes = [
        {},
        {"mesh": {"degree": 3}},
        {"mesh": {"size": 0.91}},
        {"geometry": {"radius": 12.5}},
        {"design": {"lower": load_case().start}},
        {"inputs": {"z_upper": 50}},
        {"walls": {"parts": ["duct"]}},
        {"walls": {"lined": ["lower"]}},
        {"solver": {"reduced_tolerance": 1e-4}},
    ]
    assert len({key(**change) for change in changes}) == len(changes)
    assert key(optimizer={"seed": 3}, objective={"samples": 7}) == key()
