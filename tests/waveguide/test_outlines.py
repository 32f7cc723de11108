"""Outlines as people have them, and the parts that are made of them."""

import re
from pathlib import Path

import numpy as np
import pytest
import shapely
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.fem.meshing import gmsh_model
from hornopt.studies.case_file import load_as
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.outlines.reading import read_outline
from hornopt.waveguide.part.section import Bolts, Flange, closed, section
from hornopt.waveguide.part.writing import write_part
from support import long_case

ANGLES = np.radians(np.arange(0, 151, 5))
ROLLED = np.vstack(
    [[0, 12.7], [40, 50] + 15 * np.column_stack([np.sin(ANGLES), 1 - np.cos(ANGLES)])]
)


def table(text):
    Path("p.csv").write_text(text, encoding="utf-8")
    return Path("p.csv")


def rows(points):
    return table("x,r\n" + "\n".join(f"{x:.17g},{r:.17g}" for x, r in points))


def ath(stretch=1.0, blank="\n"):
    """Eight profiles in cm; with a `stretch`, of an elliptical mouth."""
    blocks = [
        "".join(
            f"{r * np.cos(a) * wide:.9f};{r * np.sin(a):.9f};{z}\n"
            for z, r, wide in ((0, 1.27, 1), (5.08, 12.7, stretch))
        )
        for a in np.arange(8) * np.pi / 4
    ]
    return blank.join(blocks)


@pytest.mark.parametrize(
    "text",
    [
        "0,12.7\n50.8,127\n",
        "x,r\n0,12.7\n0,12.7\n50.8,127\n",
        "x,r\n0,0\n0,12.7\n50.8,127\n",
        "Radius (cm);Length (cm)\n1,27;0\n12,7;5,08\n",
        "x_m,r_m\n0,0.0127\n0.0508,0.127\n",
        "x [in]\tdiameter [in]\n0\t1\n2\t10\n",
        "x [mm] dia [inches]\n0 1\n50.8 10\n",
        "x in cm,r in cm\n0,1.27\n5.08,12.7\n",
        "z,d\n[cm],[mm]\n0,25.4\n5.08,254\n",
        "x,r\ncm,cm\n0,1.27\n5.08,12.7\n",
        "# units: inch\n# x r\n0 0.5\n2 5\n",
        "# all in inches\nx,r\n0,0.5\n2,5\n",
        "# for a 1 inch driver\nx,r\n0,12.7\n50.8,127\n",
        "# x and diameter in mm\n0 25.4\n50.8 254\n",
        "# x and diameter in mm\n0,25.4\n50.8,254\n",
        "# x in cm and diameter in mm\n0 25.4\n5.08 254\n",
        "# the second column is the diameter\nx;y\n0;25.4\n50.8;254\n",
        "# throat diameter 25.4\n0 12.7\n50.8 127\n",
        "! unit = mm\n! diameter = True\n0 25.4\n50.8 254\n",
        "! diameter = True\n# x r\n0 0.0254\n0.0508 0.254\n",
        "! unit = mm\n! diameter = False\n0 12.7\n50.8 127\n",
        "! version = 0.12\n! unit = m\n! diameter = True\n0 0.0508 0.0254 0.254 linear\n",
        "x [cm],S [cm2]\n0,5.0670748\n5.08,506.70748\n",
        "x [mm] S [cm2]\n0 5.0670748\n50.8 506.70748\n",
        "x (m);area (m²)\n0;0.00050670748\n0.0508;0.050670748\n",
        "# x in mm, area in cm^2\n0 5.0670748\n50.8 506.70748\n",
        "# distance from the throat (mm), diameter (mm)\n0 25.4\n50.8 254\n",
        "# distance from throat and diameter in mm\n0,25.4\n50.8,254\n",
        "# The second column is the diameter. 1 in driver\n0,25.4\n50.8,254\n",
        "# col 1: x in cm\n# col 2: diameter in mm\n0,25.4\n5.08,254\n",
        "# x and diameter in mm, measured 2024-03-01\n0,25.4\n50.8,254\n",
        "# diameters, cm\n0,2.54\n5.08,25.4\n",
        "# in cm\n0 1.27\n5.08 12.7\n",
        "# x r\n# [cm] [mm]\n0 12.7\n5.08 127\n",
        "# Scanned in inches by a friend\n0,0.5\n2,5\n",
        "Abstand [cm];Halbmesser [cm]\n0;1,27\n5,08;12,7\n",
        "x,d measured\n0,25.4\n50.8,254\n",
        "x [mm],outer radius [mm],inner diameter [mm]\n0,17,25.4\n50.8,131,254\n",
        "s,r\n0,12.7\n50.8,127\n",
        "x [mm],y [mm],z [mm]\n0,12.7,0\n0,127,50.8\n",
        ath(),
        ath(blank=""),
        ath().replace("\n", "\n\n", 2),
        "# x and diameter in mm for a 1.4 inch driver\n0,25.4\n50.8,254\n",
        "# x and diameter in mm (throat first)\n0,25.4\n50.8,254\n",
        "# x and diameter in mm from throat to mouth\n0,25.4\n50.8,254\n",
        "# diameter in mm every 40 mm\n0,25.4\n50.8,254\n",
        "# x and diameter in mm measured 2024-05-01\n0,25.4\n50.8,254\n",
        "# x and r in cm (throat at x = 0)\n0,1.27\n5.08,12.7\n",
        "# units: inches (1 in = 25.4 mm)\n0,0.5\n2,5\n",
        "0,25.4\n50.8,254\n# x and diameter in mm\n",
        "0,25.4 # x and diameter in mm\n50.8,254\n",
        "0,12.7 # throat diameter: 1 inch\n50.8,127 # mouth\n",
        "# second column: diameter, not radius\n0,25.4\n50.8,254\n",
        "# radius, not diameter\n0,12.7\n50.8,127\n",
        "# x  D(x)\n0,25.4\n50.8,254\n",
        "# scale: cm\nx,r\n0,1.27\n5.08,12.7\n",
        "x,2r\n0,25.4\n50.8,254\n",
        "x [mm],⌀ [mm]\n0,25.4\n50.8,254\n",
        "x [mm],half diameter [mm]\n0,12.7\n50.8,127\n",
        "x [mm],D/2 [mm]\n0,12.7\n50.8,127\n",
        "# version = 2\nx,r\n0,12.7\n50.8,127\n",
        "# diameter = 254\nx [mm],diameter [mm]\n0,25.4\n50.8,254\n",
        "! unit = mm\n! diameter = True # of the bore\n0 25.4\n50.8 254\n",
        "xcm,rcm\n0,1.27\n5.08,12.7\n",
        "My horn\npoint,Length (cm),Radius (cm),Diameter (cm),Area (sq cm)\n1,0,1.27,2.54,5\n2,5.08,12.7,25.4,507\n",  # noqa: E501
    ],
)
def test_an_outline_is_read_in_any_unit(text):
    assert read_outline(table(text)) == pytest.approx(np.array([[0, 12.7], [50.8, 127]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,10\n50,60\n50,30\n10,60\n", "crosses or touches itself"),
        ("0,10\n50,10\n20,10\n20,30\n", "crosses or touches"),
        ("0,10\n30,-2\n50,40\n", "crosses the axis at x = 30"),
        ("0,10\n50,60\n60,0\n", "shuts the horn"),
        ("0,10\n60,70\n50,30\n", "the baffle"),
        ("90,130\n0,12.7\n", "from the throat"),
        ("x [ft],r [ft]\n0,1\n1,2\n", "'ft' is not understood"),
        ("# diameters\nx,r\n0,1\n1,2\n", "mention the diameter and the radius"),
        (
            "# the area doubles along the length\n0 1\n1 2\n",
            "not clear whether the values are radii",
        ),
        ("# diameter (mm): 140\n0 1\n1 2\n", "not clear whether the values are radii"),
        ("! diameter = False\nx diameter\n0 1\n1 2\n", "mention the diameter and the radius"),
        ("# in cm\n# all in inches\n0 1\n1 2\n", "two units"),
        ("# drawn in inches; converted to mm\n0 1\n1 2\n", "two units"),
        ("# Mouth area and diameter\n0 1\n1 2\n", "not clear whether the values are radii"),
        ("# in feet\n0 1\n1 2\n", "'feet' is not understood"),
        (ath(stretch=1.2), "not round"),
        ("! unit = mm\n! version = 1\n0 50 10 20 bessel 0.7\n", "not a straight piece"),
        ("0,10,3\n50,60,4\n", "which columns"),
    ],
)
def test_an_impossible_outline_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_outline(table(text))


TITLES = (
    *("Bob's horn", "rev D", "A conical horn", "Made with a script", "do not edit", "Jan 2024"),
    *("Horn for 1 inch driver", "mouth diameter 145 mm", '1" waveguide', "throat area", "rev B"),
    *("Scanned by A. Smith", "made in Spain", "Model S", "a horn", "diameter 25.4 mm", "v2"),
    *("diameter at the mouth in cm", "145 mm diameter", "throat diameter (in): 1", "2024-05-01"),
    *(
        "2D profile",
        "D = 180 mm",
        "Ø180 x 100 mm",
        "a = 45",
        "s = 0.7",
        "S1 = 5.07 cm2",
        "m = 0.02",
    ),
    *("Wall thickness (in): 0.25", "Speed of sound [m/s] = 343", "M6", "section A", "rev. D"),
    *("D. B. Keele", "Author: Batik, M.", "D (mm) = 180", "Length in inches: 3.94"),
)


@pytest.mark.long
@given(
    st.lists(st.sampled_from(TITLES), min_size=1, max_size=3),
    st.sampled_from(",; "),
    st.sampled_from(["", "x,r\n", "# x,r\n"]),
)
@settings(max_examples=400)
def test_a_title_changes_nothing(phrases, delimiter, header):
    data = f"{header}5,12.7\n50.8,127\n".replace(",", delimiter)
    outline = read_outline(table(f"# {', '.join(phrases)}\n{data}"))
    assert outline.tolist() == [[5, 12.7], [50.8, 127]]
    beside = read_outline(table(f"{data.rstrip()} # {phrases[0]}\n# {phrases[-1]}\n"))
    assert beside.tolist() == outline.tolist()


@given(st.sampled_from(TITLES), st.sampled_from([" ({})", " - {}", ", {}", ". {}"]))
@settings(max_examples=200)
def test_no_remark_hides_that_the_rows_are_diameters(remark, layout):
    text = f"# x in cm and diameter in cm{layout.format(remark)}\n0,2.54\n5.08,25.4\n"
    try:
        assert read_outline(table(text)) == pytest.approx(np.array([[0, 12.7], [50.8, 127]]))
    except InputError as error:  # a remark with a unit of its own may leave a doubt
        assert "not clear whether the values are radii" in str(error) and re.search(
            r"\((mm|in)\)|\[|inches|^m ", remark
        )


@pytest.mark.parametrize("name", ["ID", "bore", "width", "Duct D", "circumference"])
@pytest.mark.parametrize("mark", ["", "# "])
def test_a_heading_that_is_not_understood_is_warned_of(mark, name, caplog):
    caplog.set_level("WARNING", "hornopt")  # an earlier command may have lowered it
    read_outline(table("# Bob's horn, rev D\n0,13\n10,15\n"))
    read_outline(table("x [mm],y [mm]\n0,13\n10,15\n"))
    assert not caplog.text
    read_outline(table(f"{mark}x [mm],{name} [mm]\n0,13\n10,15\n"))
    assert f"the heading '{name} [mm]' is not understood" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0,70\n40,35\n80,18\n", "widest at its first row"),
        ("# r is really the diameter\nx,r\n0,13\n10,15\n", "read as radii, as the file names them"),
        ("# originally in inches\nx,r\n0,1\n1,2\n", "taken from 'originally in inches'"),
        ("x [mm],r_in\n0,1\n100,2\n", "but the radius in inch"),
    ],
)
def test_a_reading_that_may_not_be_meant_is_warned_of(text, words, caplog):
    read_outline(table(text))
    assert words in caplog.text


def test_whole_numbers_beside_a_comma_are_two_columns_and_the_reading_is_told(caplog):
    with caplog.at_level("INFO", "hornopt"):
        assert read_outline(table("0,13\n10,13\n20,15\n")).tolist() == [[0, 13], [10, 13], [20, 15]]
    assert "x in mm in column 1, and the radius in mm in column 2" in caplog.text


def test_an_impossible_throat_angle_is_refused_by_solve_too():
    geometry = {"throat_angle": 30, "mouth_radius": 50, "depth": 120}
    with pytest.raises(InputError, match="cannot end at the mouth"):
        load_as(WaveguideCase, {"model": {"kind": "waveguide"}, "geometry": geometry}, None)


SOUND = "--frequency", "200,1000,4000"


@pytest.mark.long
def test_a_table_that_is_rounded_to_whole_millimetres_is_solved(cli):
    x = np.linspace(0, 700, 71)
    points = np.column_stack([x, 12.7 * np.exp(x / 700 * np.log(200 / 12.7))])
    exact, rounded = (
        cli("solve", "--profile", rows(each), *SOUND) for each in (points, points.round())
    )
    assert (rounded["throat_radius"], rounded["mouth_radius"], rounded["depth"]) == (13, 200, 700)
    assert rounded["directivity_index"] == pytest.approx(exact["directivity_index"], abs=0.3)


@pytest.mark.long
def test_a_scanned_bore_is_simplified_within_a_stated_tolerance(cli, caplog):
    x = np.linspace(0, 300, 3000)
    smooth = np.column_stack([x, 10 * np.exp(x / 160)])
    rough = smooth + np.pad(np.random.default_rng(0).normal(0, 0.05, (2998, 1)), ((1, 1), (1, 0)))
    exact, found = (cli("solve", "--profile", rows(each), *SOUND) for each in (smooth, rough))
    stated = float(re.search(r"tolerance of (\S+) mm", found["warnings"][0])[1])
    outline = read_outline(rows(rough))
    assert abs(np.interp(x, *outline.T) - rough[:, 1]).max() < 1.15 * stated < 0.5
    assert np.array(found["impedance"]) == pytest.approx(np.array(exact["impedance"]), abs=0.04)
    assert not exact["warnings"]
    read_outline(rows(rough), 0.02)
    assert "still rough" in caplog.text


def test_a_lip_that_rolls_back_is_warned_of_or_closed(cli):
    flags = "solve", "--profile", rows(ROLLED), "--frequency", 2000
    assert "baffle behind its mouth" in cli(*flags)["warnings"][0]
    assert not cli(*flags, "--mounting", "baffle")["warnings"]
    free = cli(*flags, "--mounting", "free", "--out", "out")
    assert free["mounting"] == "free" and not free["warnings"]
    assert trimesh.load("out/waveguide.stl").is_watertight
    assert "throat radius 12.7, mouth radius 65, depth 55" in cli.text(*flags)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(0.5, 6))
def test_any_wall_is_closed_to_a_sound_body(seed, thickness):
    rng = np.random.default_rng(seed)
    wall = np.column_stack(
        [np.cumsum(rng.uniform(0.5, 15, 12)), 30 + np.cumsum(rng.uniform(-2, 12, 12))]
    )
    body = closed(wall, thickness)
    check_outline(body)
    assert np.array_equal(body[:12], wall) and body[-1, 1] == 0


def test_a_wall_that_bends_sharply_at_its_throat_is_closed():
    check_outline(closed(np.array([[0, 33], [2, 34], [3, 43], [30, 48.0]]), 6))


def profile(**geometry):
    case = load_as(WaveguideCase, {"geometry": geometry}, None)
    return case.shape.printed(case.start)


@pytest.mark.parametrize(
    ("outline", "bolts"),
    [
        (profile(), Bolts(4, 76, 6.5)),
        (ROLLED, None),
        long_case(profile(lip_radius=15, mounting="free"), Bolts(3, 57, 5)),
        long_case(profile(profile="os-se", lip_radius=6), None),
        long_case(profile(profile="conical"), None),
        long_case(profile(profile="tractrix"), None),
        long_case(np.array([[0, 12.7], [30, 13], [50, 60], [55, 30], [90, 130], [90, 134]]), None),
        long_case(
            np.array([[0, 12.7], [60, 70], [60, 80], [-20, 20], [-20, 0]]), Bolts(2, 90, 6.5)
        ),
    ],
)
def test_the_part_is_one_closed_named_solid_of_the_right_size(outline, bolts, tmp_path, caplog):
    ring, volume, _ = write_part(tmp_path, outline, 4, Flange(50, 6, bolts))
    part, (front, r) = trimesh.load("waveguide.stl"), outline.max(axis=0)
    assert part.is_watertight and part.is_winding_consistent and not caplog.text
    assert part.euler_number == -2 * (bolts.number if bolts else 0)
    assert part.volume == pytest.approx(volume, rel=2e-3)
    assert part.bounds[1] == pytest.approx([front, r, r], abs=0.02)
    assert np.hypot(*part.vertices.T[1:]).min() == pytest.approx(12.7, abs=0.05)
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        shapes = occ.importShapes("waveguide.step", highestDimOnly=False)
        occ.synchronize()
        (solid,) = [each for each in set(shapes) if not len(gmsh.model.getAdjacencies(*each)[0])]
        assert solid[0] == 3 and len(occ.getEntities(2)) < 90
        assert occ.getMass(*solid) == pytest.approx(volume, rel=3e-3)
    step = Path("waveguide.step").read_text()
    assert "PRODUCT('waveguide'" in step and step.count("PRODUCT(") == 1 and ring[:, 1].min() > 0
    assert "MANIFOLD_SOLID_BREP('waveguide'" in step and "GEOMETRIC_CURVE_SET" not in step


def test_a_free_bodys_part_has_its_flange_at_the_throat_as_its_walls_has():
    wall, flange = np.array([[0, 12.7], [30, 30], [60, 70.0]]), Flange(50, 6)
    of_wall, of_body = (section(each, 4, flange) for each in (wall, closed(wall, 4)))
    assert of_body[:, 0].min() == 0 and of_body[0] == pytest.approx(wall[0])
    assert shapely.Polygon(of_body).area == pytest.approx(shapely.Polygon(of_wall).area, rel=0.01)


def test_holes_that_would_cut_the_wall_are_left_out_with_a_warning(tmp_path, caplog):
    write_part(
        tmp_path, np.array([[0, 12.7], [20, 80], [20, 84]]), 4, Flange(60, 6, Bolts(4, 60, 6))
    )
    assert "no bolt holes" in caplog.text and trimesh.load("waveguide.stl").euler_number == 0
