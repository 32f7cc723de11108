"""The commands of an engineer's week: a study, sensitivities, reuse, and a trade-off curve."""

import json
import shutil
from pathlib import Path

import pytest
from scipy import stats

from hornopt.robust import Mean, Requirement, RobustProblem
from support import command, is_png, read_csv, run

MODEL = """
def beam(x, u):
    with open("calls", "a") as log:
        log.write(".")
    size = x[0] if len(x) else 2
    if u["load"] > u.get("crash", 1e9):
        raise ValueError("too heavy")
    stress = u["load"] * u["factor"] / size**2
    return {"mass": size, "stress": stress, "load": u["load"], "note": "ok"}
"""
INPUTS = """
[model]
kind = "function"
function = "beam.py:beam"

[inputs]
load = { distribution = "gumbel", mean = 100, cov = "15%" }
factor = { distribution = "weibull", mean = 1, std = 0.05 }
"""
PROBLEM = """
[design]
names = ["size"]
start = [2]
lower = [0.5]
upper = [5]
tolerances = { size = "1%" }

[objective]
minimize = "mass"
risk = "mean"

[optimizer]
budget = 200

[[requirements]]
output = "stress"
upper = 30
reliability_index = 2
"""


@pytest.fixture(autouse=True)
def files():
    Path("beam.py").write_text(MODEL)
    Path("bare.toml").write_text(INPUTS)
    Path("beam.toml").write_text(INPUTS + PROBLEM)


def calls():
    count = len(Path("calls").read_text()) if Path("calls").exists() else 0
    Path("calls").unlink(missing_ok=True)
    return count


@pytest.mark.long
def test_a_study_needs_no_design_and_goes_on(cli):
    first = cli("evaluate", "bare.toml", "--samples", 50, "--out", "study")
    assert calls() == first["simulations"] == 50 and first["minimize"] == "mass"
    found = cli("evaluate", "bare.toml", "--samples", 128, "--out", "study")
    assert (calls(), found["simulations"], found["reused"]) == (78, 78, 50)
    assert found["outputs"] == cli("evaluate", "bare.toml", "--samples", 128)["outputs"]
    rows = read_csv("study/samples.csv")
    assert len(rows) == 128 and list(rows[0]) == ["load", "factor", "mass", "stress", "output.load"]
    assert float(rows[7]["stress"]) == float(rows[7]["load"]) * float(rows[7]["factor"]) / 4
    low, high = found["outputs"]["load"]["quantile_intervals"]["0.5"]
    assert low < 97.54 < high and "0.99" not in found["outputs"]["load"]["quantiles"]
    assert is_png("study/outputs.png") and is_png("study/inputs.png")
    assert "median" in Path(cli("report", "study")["page"]).read_text()
    assert "design.start: missing" in cli.error("optimize", "bare.toml")
    assert "seed was 0 and is now 1" in cli.error(
        "evaluate", "bare.toml", "--seed", 1, "--out", "study"
    )
    calls()
    for source in ("study", "study/samples.csv"):
        indices = cli("sensitivity", "bare.toml", "--reuse", source, "--budget", 0)
        assert indices["simulations"] == 0 and indices["reused"] == 128 and calls() <= 2
        assert indices["total"]["stress"]["load"] == pytest.approx(0.9, abs=0.02)
    assert is_png(Path(indices["out"], "sensitivities.png"))


@pytest.mark.long
def test_a_study_keeps_its_table_when_simulations_fail(cli):
    Path("bare.toml").write_text(INPUTS + "crash = 120")
    found = cli("evaluate", "bare.toml", "--samples", 64, "--out", "study")
    assert found["objective"] is None and found["outputs"]["load"]["mean"] < 100
    assert "too heavy" in found["warnings"][0] and Path("study/report.html").exists()
    rows = read_csv("study/samples.csv")
    assert [not row["stress"] for row in rows] == [float(row["load"]) > 120 for row in rows]
    found = cli("sensitivity", "bare.toml", "--reuse", "study/samples.csv", "--budget", 0)
    assert found["reused"] == sum(bool(row["stress"]) for row in rows) < 64
    assert found["total_interval"]["stress"]["load"][0] < 0.8 and "failed" in found["warnings"][-1]


@pytest.mark.long
def test_a_run_has_a_table_prices_and_sensitivities_and_is_reused(cli):
    first = cli("optimize", "beam.toml", "--out", "run")
    rows = read_csv("run/samples.csv")
    assert calls() == len(rows) == first["simulations"]
    assert float(rows[9]["mass"]) == float(rows[9]["size"]) + float(rows[9]["size_error"])
    assert first["requirements"][0]["price"] == pytest.approx(-first["objective"] / 60, 0.03)
    assert first["sensitivities"]["total"]["mass"]["size_error"] == pytest.approx(1, abs=0.02)
    assert read_csv("run/history.csv")[-1]["requirements_hold"] == "1"
    assert "Which inputs matter" in Path(cli("report", "run")["page"]).read_text() and not calls()

    Path("beam.toml").write_text((INPUTS + PROBLEM).replace("30", "28").replace("0.05", "0.06"))
    words = cli.error("optimize", "beam.toml", "--out", "run", "--resume")
    assert "requirements[1].upper was 30.0 and is now 28.0" in words and "--reuse run" in words
    assert "inputs.factor.std was 0.05 and is now 0.06" in words and "{" not in words
    second = cli("optimize", "beam.toml", "--out", "next", "--reuse", "run", "--batch", 6)
    assert (
        second["success"]
        and second["effort"] < first["effort"]
        and calls() == second["simulations"] + 1
    )

    Path("beam.py").write_text(MODEL + "# edited")
    assert "beam.py is not the same" in cli.error("optimize", "beam.toml", "--reuse", "run")
    assert cli("evaluate", "beam.toml", "--samples", 8, "--reuse", "run", "--accept-changes")
    Path("beam.py").write_text(MODEL.replace("**2", "**2.01"))
    ended = run(command("optimize", "beam.toml", "--reuse", "run", "--accept-changes"))
    assert ended.returncode == 2 and "run comes from another model" in ended.stderr


@pytest.mark.long
def test_a_curve_shares_its_simulations_on_any_number_of_ranks(cli):
    words = "tradeoff", "beam.toml", "--output", "Stress", "--limits", "24:36:3", "--out"
    found = cli(*words, "curve")
    assert found["success"] and calls() <= found["simulations"] + 3
    left, middle, right = found["points"]
    assert left["effort"] + right["effort"] < middle["effort"]
    assert left["objective"] / right["objective"] == pytest.approx(1.5**0.5, 3e-3)
    assert middle["price"] == pytest.approx((right["objective"] - left["objective"]) / 12, 0.06)
    assert [row["limit"] for row in read_csv("curve/tradeoff.csv")] == ["24.0", "30.0", "36.0"]
    assert cli(*words, "curve")["points"] == found["points"] and not calls()
    assert is_png("curve/tradeoff.png")
    *kept, added = cli(*words[:-2], "40", "--out", "curve")["points"]
    assert kept == found["points"] and added["effort"] < middle["effort"]
    shutil.rmtree("curve")
    shared = run(command(*words, "curve", "--json", ranks=2))
    assert json.loads(shared.stdout)["points"] == found["points"], shared.stderr
    assert (
        cli("sensitivity", "beam.toml", "--design", "curve/limit_24", "--reuse", "curve")["reused"]
        > left["simulations"] + right["simulations"]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tradeoff beam.toml --limits 1:2", "LOW:HIGH:COUNT"),
        ("tradeoff beam.toml --limits 1,2 --output stres", "did you mean"),
        ("tradeoff beam.toml --limits 1,2 --which 2", "1: upper = 30 on stress"),
        ("optimize beam.toml --reuse nowhere", "there is no nowhere"),
        ("optimize beam.toml --reuse .", "holds no run or study"),
        ("optimize beam.toml --batch 0", "optimizer.batch"),
        ("sensitivity beam.toml --budget 3", "a budget of at least"),
        ("evaluate beam.toml --resume", "add --out"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(cli, words, message):
    assert message in cli.error(*words.split()) and not calls()


@pytest.mark.long
def test_data_that_a_function_reads_is_compared_and_an_answer_gets_unseen_samples(cli):
    Path("beam.py").write_text(MODEL.replace("size**2", 'size**2 * float(open("k").read())'))
    Path("k").write_text("1")
    cli("evaluate", "beam.toml", "--samples", 16, "--out", "study")
    cli("optimize", "beam.toml", "--reuse", "study", "--out", "run", "--budget", 40)
    cli("evaluate", "beam.toml", "--design", "run", "--samples", 16, "--out", "later")
    seen, new = (
        {row["load"] for row in read_csv(f"{each}/samples.csv")} for each in ("study", "later")
    )
    assert not seen & new
    Path("k").write_text("1.2")
    assert "comes from another model" in cli.error("evaluate", "beam.toml", "--reuse", "study")


@pytest.mark.long
def test_a_curve_has_the_price_of_its_own_limit(cli):
    Path("beam.toml").write_text(INPUTS + PROBLEM + "lower = 2")
    (point,) = cli("tradeoff", "beam.toml", "--limits", 3, "--which", 1)["points"]
    assert (
        point["price"] == pytest.approx(0, abs=1e-4) and point["requirements"][0]["price"] < -0.01
    )


@pytest.mark.long
def test_a_limit_that_is_reached_in_every_direction_has_its_price():
    def ring(x, inputs):
        return {"cost": x[0], "shake": sum(each**2 for each in inputs.values()) / x[0]}

    stated = {"inputs": dict.fromkeys("abc", stats.norm()), "bounds": [(1, 40)], "risk": Mean()}
    limit = Requirement("shake", upper=1, probability=0.99)
    for seed in range(3):
        with RobustProblem(ring, [20.0], requirements=[limit], **stated) as problem:
            price = problem.optimize(200, seed).requirements[0].price
        assert price == pytest.approx(-stats.chi2(3).ppf(0.99), rel=0.15)


@pytest.mark.long
def test_a_table_with_failures_and_stray_lines_is_read_or_its_fault_named(cli):
    cli("evaluate", "bare.toml", "--samples", 16, "--out", "study")
    header, first, *rows = Path("study/samples.csv").read_text().splitlines()
    Path("fenced.csv").write_text("\n".join(["```csv", header, first, *rows, "```"]))
    assert cli("sensitivity", "bare.toml", "--reuse", "fenced.csv", "--budget", 0)["reused"] == 16
    Path("wild.csv").write_text("\n".join([header, "inf" + first[first.index(",") :], *rows]))
    assert "line 2: 'inf'" in cli.error("sensitivity", "bare.toml", "--reuse", "wild.csv")
