import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hornopt.paper.claims import judge
from hornopt.paper.curves import moving_average
from hornopt.paper.experiments import CALIBRATED, FULL, LS_10
from support import ROOT, command, is_png, read_csv, run


@pytest.mark.long
def test_the_quick_version_on_two_ranks_and_again(cli, coarse):
    ended = run(command("reproduce", coarse, "--quick", "--out", "o", "--json", ranks=2))
    result = json.loads(ended.stdout)
    assert [figure["figure"] for figure in result["figures"]] == list(range(1, 12))
    for figure in result["figures"]:
        assert is_png(figure["png"]) and Path(figure["pdf"]).read_bytes().startswith(b"%PDF")
        assert len(read_csv(figure["csv"])) > 10
    page = Path(result["page"]).read_text()
    assert page.count("data:image/png") == 11 and "quick version" in page
    assert len(read_csv("o/claims.csv")) == len(result["claims"]) >= 12
    assert 0 < max(abs(float(row["difference"])) for row in read_csv("o/figure04.csv")) < 1e-4

    # A shared run is stored once; what is stored is kept, and one rank gives what two gave.
    stored = {path: path.stat().st_mtime_ns for path in Path("o/experiments").iterdir()}
    assert len(stored) == 26
    (lost,) = Path("o/experiments").glob("*gp-ls-cal*")
    lost.write_bytes(b"cut short")
    again = cli("reproduce", coarse, "--quick", "--out", "o", "--figure", "10")
    assert again["claims"] == [claim for claim in result["claims"] if claim["figure"] == 10]
    assert [path for path, time in stored.items() if path.stat().st_mtime_ns != time] == [lost]
    assert Path(again["page"]).read_text().count("data:image/png") == 11
    assert "--quick" in cli.error("reproduce", coarse, "--out", "o")


@pytest.mark.long
def test_seeds_give_a_curve_each(cli, coarse):
    result = cli("reproduce", coarse, "--quick", "--figure", 7, "--seeds", 3, "--out", "o")
    assert is_png(result["figures"][0]["png"]) and result["claims"]
    assert "quick version" in Path(result["page"]).read_text()
    ends = {(row["curve"], row["seed"]): row["objective"] for row in read_csv("o/figure07.csv")}
    assert len(ends) == len(set(ends.values())) == 12


@pytest.mark.quick_every(2)
@pytest.mark.parametrize("stored", sorted(ROOT.glob("tests/released/*/paper")))
def test_stored_experiments_still_open(cli, coarse, stored):
    shutil.copytree(stored, "o")
    before = {path: path.read_bytes() for path in Path("o/experiments").iterdir()}
    assert cli("reproduce", coarse, "--quick", "--figure", "3,7", "--out", "o")["claims"]
    assert before == {path: path.read_bytes() for path in Path("o/experiments").iterdir()}


@pytest.mark.parametrize(("level", "verdicts"), [(0.058, [True, True]), (0.09, [False, False])])
def test_verdicts_follow_the_data(level, verdicts):
    def seeds(*levels):
        return [
            {"effort": np.array([0, 1e5]), "objective": np.array([0.14, late])} for late in levels
        ]

    claims = judge([10], {CALIBRATED: seeds(0.01, level, 0.2), LS_10: seeds(0.08)}, FULL)
    assert [claim["holds"] for claim in claims] == verdicts


def test_the_moving_average_spans_fifty_iterations():
    average = moving_average({"iteration": np.arange(100), "objective": np.arange(100.0)})
    assert average[[0, 9, 99]].tolist() == [0, 4.5, 74.5]
