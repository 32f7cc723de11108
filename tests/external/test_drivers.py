"""Drivers and decks get integers as integers, and names match in any letter case."""

from pathlib import Path

import pytest

from hornopt.external.dakota import Unreadable, parameters_text, read_results
from programs import function, program

DESIGN = '[design]\nnames = ["x"]\nstart = [2.0]\n'
INPUTS = """[objective]
risk = "mean"
[inputs]
seed = { distribution = "randint", low = 1073741823, high = 1073741824 }
half = { distribution = "randint", low = 3, high = 4, loc = 0.5 }
cells = 40
real = 40.0
still = { distribution = "normal", mean = 40, std = 0 }
site = { table = "site.csv", columns = ["load", "wind"] }
"""
FIELDS = "{x} {seed} {half} {cells} {real} {still} {load} {wind}"
BOTH = {"mass": 1, "stress": 1}


def received(cli, settings="", deck=None, flags=("--samples", 1)):
    """The parameters file or the filled deck of one simulation."""
    script = f"cp {'deck' if deck else '$DAKOTA_PARAMETERS_FILE'} {Path('kept').absolute()}\n"
    settings += "\ntemplate = 'deck'" if deck else ""
    case = program(script + "echo 1 > results.out", settings, DESIGN + INPUTS)
    Path("project/site.csv").write_text("load,wind\n1250,8\n1250,8.5\n")
    Path("project/deck").write_text(deck or "")
    cli("evaluate", case, *flags)
    return Path("kept").read_text()


def integers_in(parameters):
    pairs = map(str.split, parameters.splitlines()[1:9])
    return {name: int(value) for value, name in pairs if value.isdecimal()}


def test_a_driver_gets_the_inputs_that_have_only_whole_values_as_integers(cli):
    assert integers_in(received(cli)) == {"seed": 1073741823, "cells": 40, "load": 1250}
    assert integers_in(received(cli, "integers = ['SEED']")) == {"seed": 1073741823}


def test_a_file_of_samples_loses_no_fraction(cli):
    Path("samples.csv").write_text("seed,half,cells,real,still,load,wind\n7,3,40,40,40,0.5,8\n")
    parameters = received(cli, flags=("--samples-file", "samples.csv"))
    assert integers_in(parameters) == {"seed": 7, "cells": 40}
    assert "5.0000000000000000e-01 load" in parameters


def test_in_a_deck_fixed_and_measured_numbers_keep_their_point(cli):
    assert received(cli, deck=FIELDS).startswith("2.0 1073741823 3.5 40.0 40.0 40.0 1250.0 8.")
    assert received(cli, "integers = ['cells']", "{x} {seed} {cells}") == "2.0 1073741823.0 40"
    filled = received(cli, deck="{x}|{seed:13}|{seed:10d}|{seed:.1f}")
    assert filled == "2.0| 1073741823.0|1073741823|1073741823.0"


@pytest.mark.parametrize(
    ("settings", "words", "message"),
    [
        ("", '["./sim.sh", "{x}", "{seed:10}"]', "would round the integer 1073741823"),
        ("integers = ['real']", '["./sim.sh"]', "only integer values"),
        ("parameters_format = 'json'", '["./sim.sh"]', "aprepro"),
        ("parameters_format = 'aprepro'", '["./sim.sh", "{x}"]', "no parameters file"),
    ],
)
def test_bad_settings_are_named(cli, settings, words, message):
    case = program("", settings, DESIGN + INPUTS.partition("site")[0], words)
    assert message in cli.error("evaluate", case)


def test_the_aprepro_format(cli):
    assert "{ seed            =             1073741823 }" in received(
        cli, "parameters_format = 'APREPRO'"
    )
    lines = parameters_text({"x": -0.5, "n": 3}, ["x"], {"f": 3}, 7, aprepro=True).splitlines()
    assert [line.removeprefix(" " * 20) for line in lines] == [
        "{ DAKOTA_VARS     =                      2 }",
        "{ x               = -5.0000000000000000e-01 }",
        "{ n               =                      3 }",
        "{ DAKOTA_FNS      =                      1 }",
        "{ ASV_1:f         =                      3 }",
        "{ DAKOTA_DER_VARS =                      1 }",
        "{ DVV_1:x         =                      1 }",
        "{ DAKOTA_AN_COMPS =                      0 }",
        "{ DAKOTA_EVAL_ID  =                      7 }",
        "{ DAKOTA_METADATA =                      0 }",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "1 MASS\n2 Stress",
        "1\n2",
        "1 f1\n2 f2",
        "1 mass\n2",
        '1 kg "mass"\n2 # stress',
        "1 mass_kg\n2 stress_per_mass",
    ],
)
def test_labels_that_agree_with_the_outputs_or_name_none(text):
    assert read_results(text, BOTH, 1, 1)[0] == {"mass": 1, "stress": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 STRESS\n1 Mass", "reorder"),
        ("2 # stress\n1 # mass", "reorder"),
        ("2 max_stress\n1 total_mass", "reorder"),
        ("1 mass\n2 MASS", "reorder"),
        ("1 Mass\n2 strain", "same names"),
        ("1 volume\n2 stress", "same names"),
    ],
)
def test_labels_that_put_the_order_in_doubt(text, message):
    with pytest.raises(Unreadable, match=message):
        read_results(text, BOTH, 1, 1)


@pytest.mark.parametrize("outputs", [("total_mass", "max_stress"), ("mass", "stress")])
@pytest.mark.parametrize(
    "labels",
    [
        ("TotalMass", "MaxStress"),
        ("totalMass", "maxStress"),
        ("total-mass", "max-stress"),
        ("total mass", "max stress"),
        ("TOTALMASS", "MAXSTRESS"),
        ("mass", "stress"),
        ("net_mass", "stress/MPa"),
    ],
)
def test_labels_are_known_in_any_spelling(outputs, labels):
    requests = dict.fromkeys(outputs, 1)
    assert [*read_results("1 {}\n2 {}".format(*labels), requests, 1, 1)[0].values()] == [1, 2]
    with pytest.raises(Unreadable, match="reorder"):
        read_results("2 {1}\n1 {0}".format(*labels), requests, 1, 1)


@pytest.mark.parametrize(
    ("text", "outputs"),
    [
        ("1 m/s\n2 kg", "v m"),
        ("1 m^2\n2 m", "area m"),
        ("1 N\n2 rpm", "force n"),
        ("1 kg\n2 stress", "mass stress"),
        ("1 response_fn_1\n2 response_fn_2", "obj_fn g"),
    ],
)
def test_units_and_common_words_name_no_output(text, outputs):
    assert [*read_results(text, dict.fromkeys(outputs.split(), 1), 1, 1)[0].values()] == [1, 2]


def test_outputs_may_differ_in_their_case_alone_or_be_called_failure():
    assert read_results("1 t\n2 T", {"t": 1, "T": 1}, 1, 1)[0] == {"t": 1, "T": 2}
    with pytest.raises(Unreadable, match="reorder"):
        read_results("2 T\n1 t", {"t": 1, "T": 1}, 1, 1)
    assert read_results("0.5 FAILURE", {"failure": 1}, 1, 1)[0] == {"failure": 0.5}


def test_a_field_may_be_in_another_case_unless_its_name_has_its_own(cli):
    assert received(cli, deck="{X} {SEED} {cells} {CELLS}") == "2.0 1073741823 40.0 {CELLS}"


def test_patterns_are_named_in_any_case(cli):
    settings = "outputs = ['cost', 'b']\npattern = { B = 'b=(\\S+)', Cost = 'a=(\\S+)' }"
    case = program("echo a=$1 b=5", settings, DESIGN, '["./sim.sh", "{x}"]')
    assert cli("evaluate", case, "--samples", 2)["objective"] == 2


def test_variables_are_named_in_any_case(cli):
    design = '[objective]\nrisk = "mean"\n[design]\nnames = ["t", "T", "w"]\nstart = [1, -1, 1]\n'
    error = '{ Distribution = "Normal", STD = 2 }'
    source = "def cost(x, u): return (x[1] + 1) ** 2 + (x[2] - 1) ** 2 + 1e6 * (x[0] - 1) ** 2"
    tables = (
        design
        + f"lower = [0, -5, 0]\nlog_scale = ['W', 't']\ntolerances = {{ W = {error}, T = 1 }}"
    )
    found = cli("evaluate", function(source, tables=tables), "--samples", 1024)
    assert found["objective"] == pytest.approx(5, rel=0.05)
    twice = function(source, tables=design + "tolerances = { w = 1, W = 2 }")
    assert "given twice" in cli.error("evaluate", twice)
