"""The table [model.cheap] of a function or a program."""

from pathlib import Path

import pytest

from programs import DRIVER, function, program
from support import read_csv

SOURCE = "def cost(x, u):\n    return (x[0] - u['a'] - SHIFT) ** 2 + (x[1] - 1) ** 2\n"
CHEAP = '[model.cheap]\nfunction = "formula.py:cost"\ncost = 0.05\n'


def formula(shift, folder="."):
    Path(folder, "formula.py").write_text(SOURCE.replace("SHIFT", str(shift)))


@pytest.fixture
def case():
    formula(0.2)
    return function(SOURCE.replace("SHIFT", "0"), CHEAP)


def test_a_run_reports_both_models_and_tabulates_the_true_one(cli, case):
    text = cli.text("optimize", case, "--budget", 50, "--out", "run")
    result = cli("optimize", "--out", "run", "--resume")
    assert "Cheap model" in text and "correlation" in text
    assert result["design"] == pytest.approx([-1, 1], abs=0.05)
    assert result["simulations"] + 0.05 * result["cheap"]["simulations"] <= 50
    assert len(read_csv("run/samples.csv")) == result["simulations"]
    formula(-0.125)  # which leaves the true model as it was
    later = cli("optimize", case, "--budget", 30, "--reuse", "run", "--out", "next")
    assert later["reused"] and "cheap model has changed" in later["warnings"][0]


def test_the_studies_take_it_too(cli, case):
    found = cli("evaluate", case, "--samples", 64, "--out", "study")
    assert found["cheap"]["simulations"] > 64 == found["simulations"]
    assert cli("evaluate", case, "--samples", 64, "--out", "study")["cheap"]["simulations"] == 0
    assert "Cheap model" in cli.text("sensitivity", case, "--budget", 20, "--out", "indices")


@pytest.mark.parametrize("is_function", [True, False])
def test_a_program_may_have_another_or_a_function_for_its_cheap_model(cli, is_function):
    keys = (
        'Kind = "Function"\nfunction = "formula.py:cost"' if is_function else "command = 'sh b.sh'"
    )
    case = program(settings=f"[model.cheap]\n{keys}\nCost = '0.1'")
    formula(0.01, "project")
    Path("project/b.sh").write_text(DRIVER.replace("- 1)", "- 1.5)"))
    found = cli("evaluate", case, "--samples", 8)
    assert found["cheap"]["agreement"]["cost"] > 0.999 and found["cheap"]["bias"]["cost"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cost = 0.05", "", "model.cheap.cost: missing"),
        ("0.05", "20", "model.cheap.cost: should be between 0 and 1"),
        ("formula.py", "formul.py", "model.cheap.function: there is no file"),
        ("formula.py:cost", "formula.py:coast", "the cheap model: "),
        ("formula.py", "model.py", "it is the same as [model]"),
        ("cost = 0.05", "cost = 0.05\ntimout = 3", "model.cheap.timout: unknown key"),
        ("cost = 0.05", "cost = 0.05\nretries = 3", "give it under [model]"),
        ("cost = 0.05", "cost = 0.05\nkind = 'pde'", "model.cheap.kind: cannot be 'pde'"),
    ],
)
def test_a_faulty_table_is_refused(cli, case, old, new, words):
    Path(case).write_text(Path(case).read_text().replace(old, new))
    assert words in cli.error("optimize", case)
