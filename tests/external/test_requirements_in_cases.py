"""Cases with several outputs and requirements, through the commands."""

import json
import shutil
from pathlib import Path

import pytest

from hornopt.external.dakota import Unreadable, read_results
from programs import function, program
from support import ROOT, command, history, is_png, run

BAR = (
    "def cost(x, u): return {'area': x[0], 'slack': 5 * x[0] - u['load'], 'gain': -(x[0] - 3) ** 2}"
)
TABLES = """
[design]
start = [1.0]
lower = [0.5]
upper = [8.0]
log_scale = true
[inputs]
load = { distribution = "normal", mean = 10, std = 1 }
[objective]
minimize = "area"
[[requirements]]
Output = "slack"
lower = 0
probability = 0.99865
"""


@pytest.mark.long
def test_from_a_case_to_its_report(cli):
    case = function(BAR, tables=TABLES)
    result = cli("optimize", case, "--budget", 200, "--out", "run")
    assert result["success"] and result["design"] == pytest.approx([2.6], abs=0.01)
    keys = {"output", "value", "confidence_interval", "met", "verdict", "price"}
    assert result["requirements"][0].keys() == keys
    assert (
        is_png("run/costs.png")
        and "slack &gt;= 0" in Path(cli("report", "run")["page"]).read_text()
    )
    assert not cli("evaluate", case, "--design", 2.3)["requirements"][0]["met"]
    assert cli("noise", case, "--output", "slack", "--samples", 16)["noise"] > 0.1

    cli("optimize", case, "--budget", 200, "--iterations", 2, "--out", "parts")
    ended = run(
        command("optimize", "--out", "parts", "--resume", "--budget", 200, "--json", ranks=2)
    )
    assert json.loads(ended.stdout)["requirements"] == result["requirements"]
    assert history("parts") == history("run")


@pytest.mark.long
def test_a_maximised_output(cli):
    case = function(BAR, tables=TABLES.split("minimize")[0] + 'maximize = "gain"')
    result = cli("optimize", case, "--budget", 300, "--out", "run")
    assert result["design"] == pytest.approx([3], abs=0.01) and result["maximize"] == "gain"
    assert result["start_objective"] == float(history("run")[0]["f"]) == -4


def test_a_driver_is_asked_only_for_the_responses_that_are_needed(cli):
    script = f'grep ASV "$1" > {Path("asked").absolute()}; echo "2 area\n3 slack" > "$2"'
    case = program(script, 'outputs = ["area", "unused", "slack"]', TABLES)
    cli("optimize", case, "--budget", 12, "--iterations", 0)
    assert Path("asked").read_text().split()[::2] == ["1", "0", "1"]


def test_several_responses_are_read_in_their_order():
    requests = {"a": 1, "b": 0, "c": 3}
    for text in ("1 a\n3 c\n[ 5 6 ]", "1\n2\n3\n[ 0 0 ] [ 0 0 ] [ 5 6 ]"):
        values, gradients = read_results(text, requests, 2, 4)
        assert values == {"a": 1, "c": 3} and gradients["c"].tolist() == [5, 6]
    for text in ("3 c\n1 a\n[ 5 6 ]", "1 a\n[ 5 6 ]", "1 a\n3 c\n[ 0 0 ] [ 5 6 ]"):
        with pytest.raises(Unreadable):
            read_results(text, requests, 2, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("probability = 0.99865", ""), "how surely"),
        (('"slack"', '"slak"'), "did you mean 'slack'"),
        (("probability", "probabilty"), "did you mean 'probability'"),
        (("probability", "level"), "a level needs"),
        (('minimize = "area"', ""), "no output 'cost'"),
        (('"area"', '"area"\nrisk = "yield"'), "the yield is the objective"),
        (("0.5", "-1"), "lower bound of 0"),
    ],
)
def test_a_bad_case_is_named(cli, change, message):
    case = program("", 'outputs = ["area", "slack"]', TABLES.replace(*change))
    assert message in cli.error("optimize", case)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "budget", "objective"),
    [("cantilever", 200, (9.5, 9.56)), ("bracket", 150, (388, 398)), ("filter", 500, (0.93, 1))],
)
def test_the_examples_on_real_programs(cli, name, budget, objective):
    """They need ngspice and CalculiX, which .ci/run installs."""
    shutil.copytree(ROOT / "examples" / name, name)
    result = cli("optimize", f"{name}/case.toml", "--budget", budget)
    assert objective[0] < result["objective"] <= objective[1] and not result["failures"]


def test_evaluate_gives_every_output_of_a_function(cli):
    Path("model.py").write_text(
        "def run(x, u):\n"
        "    rare = {'rare': 1.0} if u['a'] > 0 else {}\n"
        "    return {'cost': u['a'], 'mass': 2 * x[0], 'note': 'text'} | rare\n"
    )
    Path("case.toml").write_text(
        'model = { kind = "function", function = "model.py:run" }\n'
        'design = { names = ["w"], start = [3.0] }\n'
        'inputs.a = { distribution = "normal", mean = 0.0, std = 1.0 }\n'
    )
    found = cli("evaluate", "case.toml")
    assert list(found["outputs"]) == ["cost", "mass", "rare"] and not found["failures"]
    assert (found["outputs"]["mass"]["mean"], found["outputs"]["rare"]["mean"]) == (6, None)
