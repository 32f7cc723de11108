"""The rules of docs/reference/tables.md: no row is lost, and no column or label is mistaken."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hornopt import InputError
from hornopt.files.tables import parse_table
from hornopt.horn import load_case
from hornopt.studies.designs import read_design
from hornopt.waveguide.outlines.reading import read_outline
from hornopt.waveguide.target_table import read_target

LOADS = [[12, 1250], [8, 980], [3, 15]]


def read(text, *names):
    return (
        parse_table(text, "t.csv").named(*([name] for name in names or ("wind", "snow"))).tolist()
    )


def saved(text, name="t.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def design(text, names=("width", "height")):
    case = SimpleNamespace(names=list(names), design_words=(), names_for=lambda _: list(names))
    return read_design(str(saved(text)), case).tolist()


def test_a_first_row_with_a_note_counts():
    assert np.mean(read("wind,snow,note\n12,1250,storm\n8,980,\n3,15,\n1,20,\n", "snow")) == 566.25


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    "text",
    [
        "wind,snow,note\n12,1250,storm\n8,980\n3,15",
        "wind,snow,note\n12,1250,7\n8,980,\n3,15,",
        "wind,snow,note\n12,1250,storm\n8,980,5\n3,15,6",
        "wind,snow,note\n12,1250,\n8,980,\n3,15,9",
        "wind,snow,note\n12,1250,#3 gate\n8,980,\n3,15,",
        "site,wind,snow\nPier #1,12,1250\nQuay,8,980\nDock,3,15",
        "site,wind,snow\n#1,12,1250\n#2,8,980\n#3,3,15",
        'site,wind,snow\n"#1",12,1250\n"! B",8,980\n"% C",3,15',
        "site,wind,snow\n50% load,12,1250\n75 % load,8,980\nA // B ! C,3,15 # checked",
        "wind,site,snow\n12,#1,1250\n8,Pier #2,980\n3,,15",
        "grade,wind,snow\nlow,12,1250\nhigh,8,980\nstd,3,15",
        "grade,wind,snow\nmean,12,1250\nvariance,8,980\nmax,3,15",
        "Sample #,wind,snow\n1,12,1250\n2,8,980\n3,3,15",
        "#,wind,snow\n1,12,1250\n2,8,980\n3,3,15",
        "wind,snow # as measured\n12,1250\n# 5,5\n8,980\n#6,6\n3,15",
        "wind,snow\nm/s,kg\n12,1250\n8,980\n3,15",
        "Loads,March\nsite,WIND,Snow\n,knots,kN/m2\nA,12,1250\nB,8,980\nC,3,15",
        '"wind","snow"\n"1",12,1250\n"7",8,980\n"3",3,15',
        "Run,7\nwind,snow\n12,1250\n8,980\n3,15",
    ],
)
def test_notes_labels_units_and_titles_change_nothing(text, delimiter):
    assert read(text.replace(",", delimiter)) == LOADS


@pytest.mark.parametrize(
    "text",
    [
        "wind [m/s]  snow [kg]  temp [C]\n12 1250 -3\n8 980 0\n3 15 4",
        "wind (m / s) snow (kg)\n12 1250\n8 980\n3 15",
        "# wind [m/s] snow [kg]\n12 1250\n8 980\n3 15",
        "air temp  wind  snow\n-3 12 1250\n0 8 980\n4 3 15",
        "Sample # wind snow\n1 12 1250\n2 8 980\n3 3 15",
        "wind snow\nm/s kg\n12 1250\n8 980\n3 15",
        "wind snow note\n12 1250 storm\n8 980\n3 15",
        '"wind" "snow"\n"1" 12 1250\n"2" 8 980\n"3" 3 15',
        '"site" "wind" "snow"\n"a" "Pier #1" 12 1250\n"b" "B" 8 980\n"c" "C" 3 15',
        "wind snow\n1 12 1250\n2 8 980\n3 3 15",
        "   wind  snow\n0    12  1250\n1     8   980\n2     3    15",
        "   wind  snow note\n0    12  1250     \n1     8   980     \n2     3    15     ",
        "   wind  snow  air temp\n4    12  1250        -3\n9     8   980         0\n2     3    15         4",  # noqa: E501
    ],
)
def test_spaces_never_shift_a_column(text):
    assert read(text) == LOADS


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("air temp wind snow\n-3 12 1250\n0 8 980", 2),
        ("wind snow\n12 1250 4\n8 980 5", 2),
        ("site wind snow\nA 12 1250\n8 980\nC 3 15", 3),
        ("site wind snow note\nA 8 980 calm\nPier 1 12 1250\nB 3 15 calm", 3),
        ("site wind snow\nPier #1 12 1250\nB 8 980\nC 3 15", 2),
        ("wind,snow\n12,1250,storm\n8,980\n3,15", 2),
        ("wind,snow\nn/a,n/a\n8,980\n3,15", 2),
        ("site,wind,snow\nA,12,1250\n#B,8,980\nC,3,15", 3),
        ("site,wind,snow\n% load,12,1250\nB,8,980", 2),
        ("site,wind,snow\n1,12,1250\n#2,8,980\n3,3,15", 3),
        ("id,wind,snow\na,12,1250\n#5,99,9999\nc,3,15", 3),
        ("id,wind,snow\na,12,1250\nc,3,15\n#5,99,9999", 4),
        ("A,12,1250\nsite,wind,snow\nB,8,980,\nC,3,15", "[12]"),
        ("site,wind,snow\nA,12,1250\nB,8,980\ntotal,3,15", 4),
        ("site,wind,snow\nA,12,1250\nB,8,980\nmax,12,1250\nC,3,15", 4),
        ("site,wind,snow\nmin,8,980\nusual,12,1250\nmax,12,1250", 4),
        ("site,wind,snow\nA,12,1250\nB,8,980\nmean,10,1119", 4),
    ],
)
def test_what_may_be_misread_is_refused_with_its_line(text, line):
    with pytest.raises(InputError, match=f"t.csv, line {line}: "):
        read(text)


def test_a_spread_is_left_out_only_if_its_numbers_are_right(caplog):
    table = "grade,wind,snow\nA,12,1250\nB,8,980\nC,3,15\n"
    assert read(table + "std,4.5,700") == [*LOADS, [4.5, 700]]
    assert "line 5 resembles a summary, but is read as data" in caplog.text
    for row in ("std,4.51,649", "Std. dev.,3.682,530.1", "variance,20.33,421558"):
        caplog.clear()
        assert read(table + row) == LOADS and "line 5" in caplog.text


def test_a_last_row_that_may_be_the_largest_is_not_left_out_in_silence(caplog):
    assert read("site,wind,snow\nA,12,1250\nB,8,980\nC,3,15\nmax,12,1250") == LOADS
    assert "line 5" in caplog.text


FOUR = "site,wind,snow\na,12,1250\nb,8,980\nc,3,15\nd,1,20\n"
COUNTED = "site,n,wind,snow\na,2,12,1250\nb,3,8,980\nc,5,3,15\nd,4,1,20\n"


@pytest.mark.parametrize(
    "text",
    [
        "site,wind,snow\na,0.31,1250\nb,0.29,980\nc,0.30,15\nd,0.33,20\nSD,0.02,643.16",
        "site,wind,snow\na,0.2,1250\nb,0.4,980\nc,0.3,15\nd,0.2,20\nMean,0.3,566.3",
        FOUR + "All,24,2265",
        FOUR.replace(",", " ") + "Std dev 4.97 643.16",
        FOUR + "All,6.0,566.25",
        FOUR + "mean,6.0E+00,5.66E+02",
    ],
)
def test_a_summary_is_right_if_its_printed_digits_are(text, caplog):
    assert len(read(text)) == 4 and "line 6 is a summary" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        COUNTED + "Mean,14,6,566.25",
        COUNTED + "SD,,5,643\nn,4,4,4",
        *(FOUR + f"{label},6,566.25" for label in ("Overall mean", "", "Keskiarvo", "(avg)")),
        FOUR + "Sample standard deviation,4.97,643.16",
        FOUR + "Yhteensä,24,2265",
        FOUR + "Keskiarvo,6,566.25\nHajonta,4.97,643.16",
    ],
)
def test_a_row_that_sums_up_the_columns_asked_for_is_no_sample(text):
    with pytest.raises(InputError, match="line 6: this row may be a summary"):
        read(text)


@pytest.mark.parametrize(
    "rows", ["low,100\nhigh,300\nmid,200", "a,1\nb,2\nc,4\nd,5\ne,3", "a,5\nb,5\nc,5\nd,5\ne,5"]
)
def test_a_sample_may_agree_with_the_mean_by_chance(rows, caplog):
    assert len(read(f"site,load\n{rows}", "load")) == len(rows.split())
    assert ("resembles a summary" in caplog.text) != rows.endswith("5")


def test_r_has_row_names_even_where_all_notes_are_empty():
    for delimiter in " \t;":
        for note in ("", "storm"):
            text = f'"wind" "snow" "note"\n"1" 12 1250 ""\n"2" 8 980 "{note}"\n"3" 3 15 ""'
            assert read(text.replace(" ", delimiter)) == LOADS


@pytest.mark.parametrize(
    "text",
    [
        " wind snow note\n0 12 1250 \n1 8 980 \n2 3 15 ",
        " wind note snow\n0 12  1250\n1 8  980\n2 3  15",
        *(
            "wind,snow,note\n7,12,1250,\n1,8,980,\n4,3,15,".replace(",", delimiter)
            for delimiter in ",;\t "
        ),
    ],
)
def test_row_names_that_an_empty_column_hides_are_refused(text):
    with pytest.raises(InputError, match=r"line 2: .* row names"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "wind,snow\n12,1250,\n8,980,\n3,15,",
        "wind snow\n12 1250 \n8 980 \n3 15 ",
        "wind,snow,\n12,1250,storm\n8,980,\n3,15,",
        "wind,snow,,\n12,1250,,storm\n8,980,,calm\n3,15,,calm",
        "id,t,note,wind,snow\n1,5,#3 broke,12,1250\n2,5,,8,980\n3,5,,3,15",
        "wind,snow\n12,1250, # was 3,4\n8,980\n3,15",
        "wind,snow\nBft,inch\n12,1250\n8,980\n3,15",
        "id,wind,snow\na,12,1250\n#5 broke, 2 times\nb,8,980\nc,3,15",
    ],
)
def test_spare_separators_notes_and_unknown_units_are_read(text):
    assert read(text) == LOADS


def test_a_note_without_a_heading_is_told_from_a_decimal_comma():
    with pytest.raises(InputError, match="Give every column a heading"):
        read("wind,snow\n12,1250,storm\n8,980")
    with pytest.raises(InputError, match="decimal commas"):
        read("wind,snow,\n12,5,1250\n8,5,980")


def test_names_that_differ_in_case_or_index_stand_side_by_side():
    assert read("T [K],t [s]\n300,2", "t", "T") == [[2, 300]]
    assert read("wind[1],WIND[0] (m/s),wind[seed]\n1,2,3", "wind[0]", "wind[1]") == [[2, 1]]
    assert read("L,m\nm,kg\n1.5,2.5", "m") == read("Spring data\nk m\n1.5 2.5", "m") == [[2.5]]
    with pytest.raises(InputError, match="no column t"):
        read("T,x\n300,2", "t", "T")


@pytest.mark.parametrize(
    "text",
    [
        "Height,2\nWidth,1",
        "2,HEIGHT\n1,width",
        "name,value,unit\nHeight [m],2,m\nwidth [m],1,m",
        "no,name,value\n1,height,2\n2,width,1",
        "height [m]  width [m]\n2 1",
        "name,value\npart 2,2\npart 1,1",
        "#2,2\n#1,1",
        "2  # height\n1  # width",
        "1  # the width in m\n2  # the height",
        "# width, height\n1\n2",
        ",0\nheight,2\nwidth,1",
        "x2,x1\n2,1",
        "# width and height\n1 2",
        json.dumps({"Names": ["Height", "WIDTH"], "Design": [2, 1]}),
    ],
)
def test_a_design_is_read_by_its_names(text):
    assert design(text) == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "height,2\ndepth,1",
        "height,2\nHeight,1",
        "heigth,2\nwidht,1",
        "h,2\nw,1",
        "2 # h\n1 # w",
        "2 # beam height\n1",
        "# height, width\n2\n1",
        "# height\n2\n# width\n1",
        "beam height,2\nbeam width,1",
        "h,w\n2,1",
        "height,depth\n2,1",
        "beam height beam width\n2 1",
        "width,1\nheight,2\ncost,7",
        json.dumps({"names": ["height", "depth"], "design": [2, 1]}),
        json.dumps({"names": ["height"], "design": [2, 1]}),
    ],
)
def test_labels_that_match_only_in_part_are_refused(text):
    with pytest.raises(InputError, match=r"t\.csv"):
        design(text)


def test_a_row_with_a_variables_name_is_no_summary():
    for last in ("length", "total"):
        names = ["t1", "t2", "t3", "t4", last]
        assert design(f"t1,2\nt2,3\nt3,2\nt4,3\n{last},10.05", names) == [2, 3, 2, 3, 10.05]


def test_a_designs_labels_may_be_indexed_or_unknown(caplog):
    assert design("z[1],z[0]\n2,1", ["z[0]", "z[1]"]) == design("E,2\ne,1", "eE") == [1, 2]
    assert read_design(str(saved("B2,1.5\nb1,1.9")), load_case()).tolist() == [1.9, 1.5]
    assert design(",0\nheight,2\nwidth,1") == [1, 2] and not caplog.text
    assert design("Breite,3\nTiefe,2") == [3, 2] and "name no variables" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "x,d,note\n0,25.4,throat\n20,50,\n50.8,254,",
        "x,d,note\n0,25.4,\n20,50,\n50.8,254,mouth",
        "x,d,note\n0,25.4,\n20,50,\n50.8,254,",
        "Point #,x,r\nPoint #1,0,12.7\nB,20,25\nC,50.8,127",
        '"x" "r"\n"1" 0 12.7\n"2" 20 25\n"3" 50.8 127',
        "      x      d\n0   0.0   25.4\n1  20.0   50.0\n2  50.8  254.0",
    ],
)
def test_outlines_follow_the_same_rules(text):
    assert read_outline(saved(text)).tolist() == [[0, 12.7], [20, 25], [50.8, 127]]


def test_a_first_row_without_a_header_is_not_lost():
    for first in ("0,12.7,throat", "O,12.7"):
        with pytest.raises(InputError, match=r"line [12]"):
            read_outline(saved(f"{first}\n20,25\n50.8,127"))
    for text in ("12,storm\n8\n3", "1.5 first\n2.5\n3.1"):
        with pytest.raises(InputError, match="line 1"):
            parse_table(text, "t").series()


def test_a_target_is_not_read_by_position_against_its_header():
    assert read_target(saved("level [dB] angle [deg]\n0 0\n-6 30"))[1, 1:3].tolist() == [30, -6]
    with pytest.raises(InputError, match="line 2"):
        read_target(saved("sound level at the angle\n0 0\n6 30"))


def test_grouped_thousands_are_never_read_as_smaller_numbers():
    with pytest.raises(InputError, match="decimal mark"):
        read_target(saved("frequency;angle;level\n2.000;60;-6,5\n8.000;30;-6,25"))
    with pytest.raises(InputError, match="line 2"):
        parse_table("x;f\n0,1;1 001,51\n0,2;1 001,72\n0,3;1 001,64", "t").series()


@pytest.mark.parametrize("text", ["", " \n\n", "# [geometry]\n# stations = 3\n"])
def test_an_empty_case_is_refused(text):
    with pytest.raises(InputError, match=r"case\.toml is empty"):
        load_case(saved(text, "case.toml"))


def test_a_case_names_variables_and_outputs_in_any_letter_case():
    text = '[objective]\nminimize = "Cost"\n[[constraints]]\nlower = 0.1\ncoefficients = '
    case = load_case(saved(text + "{ B2 = 1, b1 = -1 }", "case.toml"))
    assert case.objective.output == "cost"
    assert case.constraints[0].coefficients == {"b2": 1, "b1": -1}
    with pytest.raises(InputError, match="no variable 'B2'"):
        load_case(saved(text + "{ B2 = 1, b2 = -1 }", "case.toml"))


@pytest.mark.parametrize("gap", [0, 2])
def test_a_gap_in_a_single_column_is_refused(gap):
    values = pd.Series([1.5, 2.25, 3.5, 4.75], name="load")
    values[gap] = None
    with pytest.raises(InputError, match=f"line {gap + 2}: a value is missing"):
        parse_table(values.to_csv(index=False), "loads.csv")
