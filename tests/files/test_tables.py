"""One reader for every table: each way of saving gives the same numbers, or a clear error."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.files.tables import parse_table, read_table
from hornopt.files.text import decode, read_bytes
from hornopt.horn import load_case
from hornopt.horn.samples import read_samples
from hornopt.studies.designs import read_design

PLAIN = "k,z_lower,z_upper\n1.35,48.5,51.25\n1.45,52.0,0.005\n"
SAMPLES = [[1.35, 48.5, 51.25], [1.45, 52.0, 0.005]]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 with no mark": PLAIN.encode("utf-16-be"),
    "Windows code page": f"Messung März\n{GERMAN}".encode("cp1252"),
    "Shift JIS": f"# 測定\n{PLAIN}".encode("shift_jis"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "decimal commas": GERMAN,
    "Fortran": PLAIN.replace("0.005", "5.0D-3").replace("48.5", "0.485d+02"),
    "comments": "# drawn on Monday\n" + PLAIN.replace("51.25", "51.25 # first"),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n"),
    "title": f"Run 7, 2 samples\n\n{PLAIN}",
    "letter case": PLAIN.upper(),
    "column order": "Z upper,note,K,z-lower\n51.25,a,1.35,48.5\n0.005,b,1.45,52\n",
    "quotes": "\n".join(",".join(f'"{c}"' for c in line.split(",")) for line in PLAIN.split()),
    "NumPy's header": "# " + PLAIN.replace(",", " "),
    "pandas' index": ",k,z_lower,z_upper\n0,1.35,48.5,51.25\n1,1.45,52.0,0.005\n",
}


def saved(content, name="table.csv"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


@pytest.mark.parametrize("form", FORMS)
def test_samples_read_the_same_however_saved(form):
    assert read_samples(saved(FORMS[form])).tolist() == SAMPLES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace(".", ","), "line 2: this row has 6 values.*semicolons"),
        (PLAIN.replace("52.0", "5z.0"), "line 3: '5z.0' is not a finite number"),
        (PLAIN.replace("48.5", ""), "line 2: a value is missing"),
        (PLAIN.replace("48.5", "NaN"), "line 2"),
        (PLAIN.replace("1.45", "-1.45"), "line 3: k must be positive"),
        (PLAIN.replace("48.5", "0"), "line 2: .* each z positive"),
        (GERMAN.replace("52,0", "1.052"), "line 2: .*line 3 has a decimal point"),
        (PLAIN.replace("z_upper", "z_lower"), "twice"),
        (PLAIN.replace("z_upper", "zz"), "no column z_upper"),
        ("1.4,50,50\n1.3,50,50\n", "no header"),
        ("", "no values"),
        (b"PK\x03\x04\x00\x00\x01\x02" * 9, "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read_samples(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n2.25\n3.125\n",
        "1,5\n2,25\n3,125\n".replace("1,5", "f\n1,5"),
        "1.5 2.25 3.125",
        "1.5,2.25,3.125\n",
        "x,f\n0.1,1.5\n0.2,2.25\n0.3,3.125\n",
        "f,x\n1.5,0.1\n2.25,0.2\n3.125,0.3\n",
        "Values of run 3\n\n 0.15D+01\n 0.225D+01\n 0.3125D+01\n",
    ],
)
def test_a_series_of_values(content):
    assert read_table(saved(content)).series().tolist() == [1.5, 2.25, 3.125]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n2,25\n3,12\n", "line 1: .* decimal comma, or two columns"),
        ("f,g\n1.1,5\n1.7,6\n1.2,9\n", "--column: f, g"),
        ("x,f\nn/a,1.5\n2,1.7\n3,1.2\n", "line 2: 'n/a'"),
        ("x,f\n0.1,\n0.2,\n0.3,\n", "like an index"),
        ("x,f\n", "no numbers"),
        ("1.O5\n2.0\n3.0\n4.0\n", "line 1"),
        ("1.0\n2.0\nfailed\n4.0\n", "line 3"),
        ("1.0\n#N/A\n3.0\n4.0\n", "line 2"),
    ],
)
def test_a_series_is_never_guessed(content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).series()


@pytest.mark.parametrize(
    "content",
    [
        "0.9\n1.25\n1.6\n",
        "b3;B1;b2\n1,6;0,9;1,25\n",
        "station,b\n2,1.25\n1,0.9\n3,1.6\n",
        "iteration,b1,b2,b3\n0,1,2,3\n1,0.9,1.25,1.6\n",
        json.dumps({"design": [0.9, 1.25, 1.6]}).encode("utf-16"),
    ],
)
def test_designs_from_files(content):
    assert read_design(str(saved(content)), load_case()).tolist() == [0.9, 1.25, 1.6]


@given(
    rows=st.lists(st.tuples(*[st.floats(1e-30, 1e30)] * 3), min_size=1, max_size=6),
    style=st.sampled_from([",.", ";.", ";,", "\t.", " .", "|."]),
    exponent=st.sampled_from("eEdD"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_digit_survives(rows, style, exponent, encoding, line_end):
    cells = [[repr(x).replace("e", exponent).replace(".", style[1]) for x in row] for row in rows]
    text = line_end.join(style[0].join(row) for row in [["a", "b", "c"], *cells])
    table = parse_table(decode(text.encode(encoding), "table"), "table")
    assert np.array_equal(table.named("a", "b", "c"), rows)


@given(st.text('0123456789.,;\t \n"#eD-+kx', max_size=60))
def test_any_text_gives_numbers_or_a_message(text):
    try:
        values = parse_table(text, "table").series()
    except InputError as error:
        assert "table" in str(error)
    else:
        assert np.isfinite(values).all()


def test_a_title_that_may_be_a_value_is_pointed_out(caplog):
    assert read_table(saved("about 1.5\n2.5\n3.0\n")).series().tolist() == [2.5, 3]
    assert "line 1: 'about 1.5' is taken as a title" in caplog.text


def test_a_file_past_the_limit_is_refused():
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(saved("1\n" * 100), limit=50)


def test_quoted_cells_may_hold_line_breaks_and_comment_marks():
    text = 'note,f\n"one\n2.5, and ""three""",1.5\n"run #7 % of all",2.5\nplain,x\n'
    assert parse_table(text.replace(",x", ",3.5"), "t").series("f").tolist() == [1.5, 2.5, 3.5]
    with pytest.raises(InputError, match="line 5"):
        parse_table(text, "t").series("f")


@pytest.mark.parametrize("first", ["10,#DIV/0!", "10,about 3", "about 3,10"])
def test_a_spoilt_first_row_of_whole_numbers_is_no_title(first):
    with pytest.raises(InputError, match="line 2"):
        parse_table(f"angle,level\n{first}\n30,-2.5\n60,-10.5\n", "t").named(["angle"], ["level"])


LOADS = "case,load\nA1,1.5\nA2,2\nA3,2.5\nA4,4\n"


@pytest.mark.parametrize(
    "end",
    [
        "Total,10",
        "SUM:,10.0",
        "Total load,10",
        "Mean,2.5\nStDevP,0.94\nVariance,1.17",
        ",10",
        "Yhteensä,10",
        "Mean,2.5\nStd dev,1.08\nMax,4\nTotal,10",
    ],
)
def test_rows_that_sum_up_a_table_are_left_out(end, caplog):
    table = parse_table(LOADS + end, "loads.csv")
    assert table.named(["load"]).ravel().tolist() == [1.5, 2, 2.5, 4] and "line 6" in caplog.text


def test_a_row_that_only_resembles_a_summary_is_kept_or_refused():
    assert len(parse_table("case,w,T\nmin,10,20\nusual,12,20\nmax,40,20", "cases.csv").rows) == 3
    for end in ("A5,10", "max,7"):
        assert len(parse_table(LOADS + end, "loads.csv").named(["load"])) == 5
    with pytest.raises(InputError, match="line 6: this row may be a total"):
        parse_table(LOADS + "Total,99", "loads.csv").named(["load"])
