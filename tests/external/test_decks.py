"""What goes into a program, and what is read back: no number is cut, stale or misread."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.external.dakota import Unreadable, read_results
from hornopt.external.fields import FieldSyntax
from hornopt.external.log_file import last_lines, last_value
from programs import TABLES, program, running
from support import history, long_case

ONE = '[design]\nnames = ["x"]\nstart = [2.0]\n[objective]\nrisk = "mean"\n'
PATTERN = "pattern = 'cost = (\\S+)'\n"
FLOATS = st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300)


def write(files):
    for name, text in files.items():
        Path("project", name).parent.mkdir(parents=True, exist_ok=True)
        Path("project", name).write_text(text)


def case(script, settings="", words='["./sim.sh", "{x}"]', tables=ONE):
    return program(script, PATTERN + settings, tables, words)


def cost(cli, path):
    return cli("evaluate", path, "--samples", 1)["objective"]


def failure(cli, path):
    return cli.error("evaluate", path, "--samples", 1, status=1)


@given(FLOATS)
def test_a_plain_field_has_at_most_twenty_characters(value):
    text = FieldSyntax(["x"]).fill("{x}", {"x": value})
    assert len(text) <= 20 and float(text) == pytest.approx(value, rel=1e-12, abs=0)


@given(FLOATS, st.sampled_from(["10", "10.3f", ">10.4e", "010d", "10g"]))
def test_a_stated_width_is_kept_or_refused(value, form):
    try:
        text = FieldSyntax(["x"]).fill(f"{{x:{form}}}", {"x": value})
    except InputError as error:
        assert "10 characters" in str(error) and form != "10"
    else:
        assert len(text) == 10


@pytest.mark.parametrize(
    ("delimiters", "text", "filled"),
    [
        ("{}", "{ {r} } ${r} {s} {3*{r}}", "{ 2.0 } ${r} {s} {3*2.0}"),
        (("<<", ">>"), "{r} <<r:.2f>> <<<r>>>", "{r} 2.00 <2.0>"),
        ("@@", "a@b @r@r@r@", "a@b 2.0r2.0"),
    ],
)
def test_only_fields_are_filled(delimiters, text, filled):
    assert FieldSyntax(["r"], delimiters).fill(text, {"r": 2.0}) == filled


@pytest.mark.parametrize(
    ("name", "encoding"), [("α", "utf-8"), ("Å", "utf-8"), ("α", "utf-16"), ("µ", "latin-1")]
)
def test_names_in_any_script(cli, name, encoding):
    path = case("cat deck", "template = 'deck'", '["./sim.sh"]', ONE.replace('"x"', f'"{name}"'))
    Path("project/deck").write_text(f"cost = {{{name}}}\n", encoding)
    assert cost(cli, path) == 2


def test_a_decks_own_braces_and_a_coarse_format_get_warnings(cli):
    write({"deck": "R1 1 2 {3*X}\ncost = {x:.3f}\n"})
    path = case("cat deck", "template = 'deck'", '["./sim.sh"]', ONE.replace("2.0", "7.85e-9"))
    braces, coarse = cli("evaluate", path, "--samples", 1)["warnings"]
    assert "{3*X}" in braces and "delimiters" in braces and "0.000" in coarse
    write({"deck": "R1 1 2 {3*x}\ncost = <x>\n"})
    path = case("cat deck", "template = 'deck'\ndelimiters = ['<', '>']", '["./sim.sh"]')
    assert cli("evaluate", path, "--samples", 1)["warnings"] == []


@pytest.mark.long
def test_the_design_is_reported_as_it_was_simulated(cli):
    path = case('echo "cost = $((($1 - 7) * ($1 - 7)))"', words='["./sim.sh", "{x:d}"]')
    assert cli("evaluate", path, "--design", 4.4)["design"] == [4]
    result = cli("optimize", path, "--budget", 60, "--out", "run")
    assert result["objective"] == (result["design"][0] - 7) ** 2 < 25
    assert all(float(row["x"]).is_integer() for row in history("run"))


def test_files_keep_their_paths_and_templates_go_within_them(cli):
    names = {"mesh/a.inp": "1", "loads/a.inp": "20", "extra/b.dat": "300", "big/c.bin": "4000"}
    write(names | {"foam/0/U": "{x:d}0000", "foam/system/d.tmpl": "{x:d}00000", "lib/old": "0"})
    read = " + ".join(f"$(cat {name})" for name in [*names, "foam/0/U", "foam/system/d", "old"])
    settings = """files = ["mesh/a.inp", "loads/a.inp", "extra/*.dat", "foam", "lib/old"]
        links = ["big"]
        template = ["foam/0/U", "foam/system/d.tmpl"]"""
    script = f'test -L big/c.bin && touch big/new && echo "cost = $(({read}))"'
    assert cost(cli, case(script, settings, '["./sim.sh"]')) == 224321
    assert (
        Path("project/foam/0/U").read_text() == "{x:d}0000" and not Path("project/big/new").exists()
    )


@pytest.mark.long
def test_the_whole_folder_can_be_copied_even_with_the_run_in_it(cli):
    write({"data/k": "5", "out.log": "cost = 0"})
    script = (
        """test ! -e run && awk "BEGIN { print \\"cost =\\", ($1 - $(cat data/k))^2 }" >> out.log"""
    )
    case(script, "files = ['.']\noutput_file = 'out.log'")
    os.chdir("project")
    for budget in (30, 40):
        result = cli("optimize", "case.toml", "--out", "run", "--resume", "--budget", budget)
    assert result["design"] == pytest.approx([5], abs=0.01) and not result["failures"]


@pytest.mark.parametrize(
    ("settings", "old"),
    [
        (PATTERN + "files = ['job']\noutput_file = 'job/out'", {"job/out": "cost = 1"}),
        (PATTERN + "template = 'deck'\noutput_file = 'deck'", {"deck": "cost = {x}"}),
        ("files = ['.']", {"results.out": "1"}),
    ],
)
def test_an_old_output_is_never_read(cli, settings, old):
    write(old)
    assert "wrote no" in failure(cli, program("true", settings, ONE, '["./sim.sh", "{x}"]'))


def test_simulations_never_write_beside_the_case(cli):
    write({"state": "3", "log/last": "mine", "main.sh": '. "$(dirname "$0")/more"'})
    write({"more": 'echo "cost = $(cat $2)"; echo 9 > $2; echo ours > $3'})
    path = case("", words='["sh", "main.sh", "{x}", "state", "log/last"]')
    assert cli("evaluate", path, "--samples", 3)["objective"] == 3
    assert [Path("project", name).read_text() for name in ("state", "log/last")] == ["3", "mine"]
    write({"dump.m": "mine"})
    cost(cli, case('echo ours > $1; echo "cost = $2"', words='["./sim.sh", "dump.m", "{x}"]'))
    assert Path("project/dump.m").read_text() == "mine"


@pytest.mark.parametrize("key", ["files", "links"])
def test_a_file_that_changes_during_the_job_stops_it(cli, key):
    write({"state": "3"})
    script = f"echo 10 > {Path('project/state').absolute()}"
    assert "changed while the job" in failure(cli, case(script, f"{key} = ['state']"))


def test_a_deck_that_is_an_argument_brings_what_it_includes(cli):
    write({"main.cir": ".include lib/a.lib", "lib/a.lib": ".include 'b.lib'", "b.lib": "cost = 4"})
    assert cost(cli, case("cat b.lib", words='["./sim.sh", "main.cir", "{x}"]')) == 4


@pytest.mark.long
def test_an_answer_that_is_rounded_out_of_its_bounds_is_no_success(cli):
    tables = ONE.replace("start", "upper = [4.7]\nstart")
    path = case('echo "cost = -$1"', words='["./sim.sh", "{x:d}"]', tables=tables)
    result = cli("optimize", path, "--budget", 60)
    assert result["design"] == [5] and not result["success"] and "Rounded" in result["message"]


def test_standard_input_exit_codes_and_a_pattern_of_failure(cli):
    write({"keys.tmpl": "cost = {x}\n"})
    settings = "template = 'keys.tmpl'\nstdin = 'keys'\nexit_codes = [0, 2]\n"
    assert cost(cli, case("cat; exit 2", settings, '["./sim.sh"]')) == 2
    settings += "fail_pattern = 'Convergence failed'"
    error = failure(cli, case("echo VISCAL: Convergence failed; cat", settings, '["./sim.sh"]'))
    assert "matches fail_pattern" in error and "The end of its stdout:" in error


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (r"cost = (\S+)", "cost = 1.5 FAIL"),
        (r"cost = (\S+)", "cost = 1.5 ***"),
        (r"cost = ([\d.]+)", "cost = 1.5\ncost = ******"),
        (r"step \d+: cost =\s*([\d.]+)", "step 1: cost = 1.5\nstep 2: cost =NaN"),
        (r"cost = ([\d.]+)", "cost = 1.5E-03"),
        (r"cost = (\d+)", "cost = 1.5"),
        (r"cost = ([\d.]+)", "cost = 1.5-103"),
        (r"cost = ([\d.]+)", "cost = 1,5"),
        (r"cost = \D*(\d+)", "cost = .5"),
        (r"(?<=cost = )([\d.]+)", "cost = 1.5\ncost = NaN"),
        (r"cost = (\S+)", "*** cost = 1.5 FAIL"),
        (r"cost = (\S+)", "cost = 1.5 kN (failed)"),
        (r"cost.*?([\d.]+)", "cost = -1.5"),
    ],
)
def test_a_marked_or_cut_value_is_a_failure(pattern, text):
    Path("log").write_text(text)
    with pytest.raises(Unreadable):
        last_value(pattern, Path("log"))


@pytest.mark.parametrize(
    "text",
    [
        "*** cost = 1.5 ***",
        "cost = ***\ncost = 1.5",
        "cost = 1.5, FAILED = 0",
        "cost = 1.5 failure index = 0.3",
        "cost = 1.5 (0 failed)",
        "\rcost = 1.5\r\n",
    ],
)
def test_what_only_resembles_a_failure_is_none(text):
    Path("log").write_text(text)
    assert last_value(r"cost = (\S+)", Path("log")) == 1.5


def test_marks_of_failure_in_a_results_file():
    for text in ("1.5 f\nFAIL", "1.5 fail", "1.5 ***", "1.5 f\n******** g"):
        with pytest.raises(Unreadable, match="says"):
            read_results(text, {"f": 1}, 1, 1)
    assert read_results("1.5 fail_rate", {"f": 1}, 1, 1) == read_results(
        "1.5 failure", {"f": 1}, 1, 1
    )


def test_a_result_before_a_long_log_is_found():
    Path("log").write_text("cost = 9\ncost = 1.5\n" + "iteration 1, residual 0.1\n" * 1_000_000)
    assert last_value(r"cost = (\S+)", Path("log")) == 1.5


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("lines", [0, 500])
def test_a_log_in_any_encoding(encoding, lines):
    Path("log").write_text("step 1\r\n" * lines + "T = 1.5 °C at 3 µm\r\n", encoding)
    assert last_value(r"T = (\S+) °C at 3 µm$", Path("log")) == 1.5
    assert last_lines(Path("log"))[-1] == "T = 1.5 °C at 3 µm"


@pytest.mark.parametrize("stray", [b"\xb0", b"\x81", b"\0", b"\0\xff\0\0"])
def test_stray_bytes_in_a_log_hide_no_value_and_no_sign(stray):
    Path("log").write_bytes(stray + b"\nT = 9 \xb0C\n" + "T = \u22121.5 °C\n".encode())
    assert last_value(r"T = (\S+) °C", Path("log")) == -1.5


def test_a_stray_byte_in_a_log_changes_no_other_letter():
    Path("log").write_bytes(b"5 \xb5m\n" + "Überhöhung = 2.5\nT = 1.5°C\n".encode())
    assert last_value(r"T = ([\d.]+)\W", Path("log")) == 1.5
    assert last_value(r"^\w+ = (\S+)\nT", Path("log")) == 2.5


@pytest.mark.parametrize("rest", [b"\xb0\x96\xa0\r\n", b"\x81\0\xff", "\u2212測\r".encode()])
def test_a_deck_keeps_all_its_other_bytes(cli, rest):
    kept = Path("kept").absolute()
    path = case(f"cp deck {kept}; echo cost = 1", "template = 'deck'", '["./sim.sh"]')
    Path("project/deck").write_bytes(b"\xef\xbb\xbfx = {x} " + rest)
    cost(cli, path)
    assert kept.read_bytes() == b"\xef\xbb\xbfx = 2.0 " + rest


DETACHED = (
    f"{sys.executable} -c 'import subprocess as s, sys; s.Popen(sys.argv[1:], start_new_session=1)'"
)


@pytest.mark.parametrize("start", ["", "setsid", DETACHED])
def test_work_in_the_background_is_awaited(cli, start):
    script = f"""echo cost = 1 > out; {start} sh -c 'sleep 0.3; echo cost = 2 >> out' """
    script += "" if start == DETACHED else " >&- 2>&- &"
    assert cost(cli, case(script, "output_file = 'out'")) == 2


@pytest.mark.long
def test_what_idles_in_the_background_is_ended(cli):
    marker = f"902.{os.getpid()}"
    script = f"echo cost = 1 > out; sleep {marker} &"
    assert cost(cli, case(script, "output_file = 'out'")) == 1 and not running(marker)
    script = f"echo cost = 1 > out; (sleep {marker}; echo cost = 2 >> out) &"
    assert "running" in failure(cli, case(script, "output_file = 'out'")) and not running(marker)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("stdin = 'keys'", "no keys"),
        ("template = 'd.tmpl'\nstdin = 'd.tmpl'", "template itself"),
        ("template = ['d.tmpl', 'd']", "d is also the path"),
        ("template = ['d.tmpl', 'wide']\ninput_file = 'e'", "exactly one template"),
        ("template = 'wide'", "does not fit"),
        ("files = ['d', '../d']", "would both become d"),
        ("links = ['*.msh']", "no *.msh"),
        ("fail_pattern = '('", "not a valid regular expression"),
        long_case("delimiters = ['<']", "at least 2"),
    ],
)
def test_bad_settings_are_named(cli, settings, message):
    write({"d.tmpl": "{x} {time}", "d": "", "../d": "", "wide": "{x:4.3f} {time}"})
    assert message in cli.error("evaluate", case("", settings, tables=TABLES))
