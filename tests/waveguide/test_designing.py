"""From a table or a case to results and printable files, through the commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import trimesh
from hypothesis import given
from hypothesis import strategies as st

from hornopt import InputError
from hornopt.cli.models import load_any
from hornopt.parallel.team import Team
from hornopt.studies.case_file import amended, load_as
from hornopt.studies.run_folder import RunFolder
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.reach import coverage_in_words, out_of_reach
from hornopt.waveguide.study import WaveguideStudy
from support import ROOT, SMALL_WAVEGUIDE, command, history, is_png, read_csv, run


def write_case(name="w.toml", **tables):
    merged = {
        key: SMALL_WAVEGUIDE.get(key, {}) | tables.get(key, {}) for key in SMALL_WAVEGUIDE | tables
    }
    Path(name).write_text(tomli_w.dumps(merged))
    return name


def table(text):
    Path("p.csv").write_text(text, encoding="utf-8")
    return Path("p.csv")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--frequency", "2e6"], "the limit is 400,000"),
        (["--frequency", "0:100:5"], "positive Hz"),
        (["--frequency", "100:200"], "LOW:HIGH:COUNT"),
        (["--angles", "0,200"], "degrees up to 180"),
        (["--sound-speed", "343000"], "in m/s"),
        (["--dome-height", "-1"], "--dome-height"),
        (["--mounting", "wall"], "--mounting"),
        (["--k", "1"], "cannot be used for a waveguide"),
        (["--solver", "reduced"], "'sweep', 'lu' or 'gmres'"),
    ],
)
def test_bad_flags(cli, flags, cause):
    assert cause in cli.error("solve", "--profile", table("0,12.7\n90,130\n"), *flags)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"geometry": {"mouth_radius": 5}}, "must exceed the throat's"),
        ({"geometry": {"profile": "tractrix"}}, "leave out geometry.depth"),
        ({"geometry": {"profile": "conical"}}, "no design variables"),
        ({"geometry": {"profile": "table"}}, "give both or neither"),
        ({"geometry": {"lip_radius": 2}}, "more than part.wall_thickness"),
        ({"design": {"start": [30, 20, 35, 40]}}, "the radii decrease"),
        ({"design": {"start": [20, 30]}}, "one value for each of r1"),
        ({"geometry": {"throat_angle": 60}}, "cannot end at the mouth"),
        ({"geometry": {"dome_height": 13}}, "at most a hemisphere"),
        ({"part": {"bolt_circle": 30}}, "the holes would cut the wall"),
        ({"band": {"high": 5e6}}, "band.high: a wavelength"),
        ({"target": {"angles": [30, 120]}}, "behind a baffle"),
        ({"target": {"table": "none.csv"}}, "none.csv"),
        ({"inputs": {"temperature": 293}}, "and 200 °C"),
    ],
)
def test_bad_cases(cli, tables, cause):
    assert cause in cli.error("optimize", write_case(**tables))
    assert not Path("runs").exists()


@pytest.mark.long
def test_solve_hands_over_what_it_prints(cli):
    flags = (
        "--profile",
        table("0,12.7\n30,50\n"),
        "--frequency",
        "500:9000:20",
        "--angles",
        "0:90:4",
    )
    found = cli("solve", *flags, "--sound-speed", 340, "--out", "out")
    assert found["frequency"] == pytest.approx(np.geomspace(500, 9000, 20))
    assert np.shape(found["impedance"]) == (20, 2) and found["beamwidth"][0] is None
    assert [float(row["level_30"]) for row in read_csv("out/sweep.csv")] == [
        row[1] for row in found["level"]
    ]
    axial, off = (np.loadtxt(f"out/waveguide hor {angle}.frd", comments="*") for angle in (0, 30))
    assert off[:, 1] - axial[:, 1] == pytest.approx(np.array(found["level"])[:, 1], abs=1e-3)
    # At 500 Hz it is nearly a point source in a baffle: p = ρ f S v / d, a quarter period ahead.
    point_source = 20 * np.log10(1.227 * 500 * np.pi * 0.0127**2 * 0.1 / 2e-5)
    assert axial[0, 1] == pytest.approx(point_source, abs=1) and 60 < axial[0, 2] < 90
    assert all(is_png(f"out/{name}.png") for name in ("profile", "polar-map", "polars"))


@pytest.mark.long
def test_solve_gives_the_same_on_any_ranks(cli):
    arguments = "solve", "--profile", table("0,12.7\n30,50\n"), "--frequency", "500:9000:20"
    shared = run(command(*arguments, "--json", ranks=2))
    assert json.loads(shared.stdout)["level"] == cli(*arguments)["level"]


def test_os_se_follows_its_formula():
    given = {"alpha": 44.43, "alpha0": 10.08, "k": 0.974, "s": 0.652, "n": 3.936}
    case = load_as(WaveguideCase, {"geometry": {"profile": "os-se"}, "os_se": given}, None)
    x, r = case.shape.outline(case.start).T
    assert np.interp([9.7631, 88.5204, 90], x, r) == pytest.approx(
        [17.2898, 118.296, 130.04], abs=0.01
    )


def test_a_target_table_is_interpolated():
    Path("t.csv").write_text("frequency,angle,level\n2000,60,-6\n8000,30,-6\n8000,60,-18\n")
    band = {"low": 2000, "high": 8000, "count": 3}
    cost = load_as(WaveguideCase, {"target": {"table": "t.csv"}, "band": band}, None).cost
    assert cost.levels == pytest.approx(np.array([[-3, -6], [-4.5, -12], [-6, -18]]))


@pytest.mark.long
def test_a_run_improves_and_hands_over(cli):
    case = write_case(optimizer={"iterations": 4, "budget": 60})
    result = cli("optimize", case, "--out", "run")
    assert result["success"] and result["nominal_cost"] < result["start_nominal_cost"]
    assert result["ripple"] <= 0.5 and result["throat_angle"] == pytest.approx(5)
    x, r = np.loadtxt("run/profile.csv", delimiter=",", skiprows=1).T
    angles = np.degrees(np.arctan2(np.diff(r), np.diff(x)))
    assert angles[0] == pytest.approx(5, abs=0.3) and np.diff(angles).min() > -1e-4
    again = cli("solve", case, "--profile", "run/profile.csv", "--solver", "lu")
    assert again["cost"] == pytest.approx(result["nominal_cost"], abs=1e-3)
    assert cli("solve", case, "--design", "run")["cost"] == pytest.approx(again["cost"], abs=1e-3)
    assert all(list(Path("run").glob(name)) for name in WaveguideStudy.files)
    assert trimesh.load("run/waveguide.stl").volume == pytest.approx(
        result["part_volume"], rel=3e-3
    )
    page = Path(cli("report", "run")["page"]).read_text()
    places = [
        page.index(f"<td>{row}") for row in ("Dimensions", "Throat angle", "Coverage", "Ripple")
    ]
    assert [*places, page.index("<td>Design")] == sorted([*places, page.index("<td>Design")])
    assert "5° (half-angle); " in page and " mm from the throat" in page
    assert Path("run/report.html").read_text().count("<img") == 8


def test_the_coverage_is_told_even_where_the_level_never_falls():
    def words(*widths):
        return coverage_in_words(np.array([1e3, 2e3, 4e3]), np.array(widths), None)

    assert words(120, 100, 94) == "median 100°, from 94° to 120°"
    assert words(np.nan, 100, 94).startswith("median 100°, minimum 94°; in part")
    assert words(np.nan, np.nan, np.nan) == "the level never falls by 6 dB"


@pytest.mark.long
def test_a_run_resumes_on_other_ranks(cli):
    case = write_case(optimizer={"iterations": 4, "budget": 60})
    cli("optimize", case, "--out", "run")
    cli("optimize", case, "--iterations", 2, "--out", "halves")
    shutil.rmtree("halves/journal")
    assert run(command("optimize", case, "--out", "halves", "--resume", ranks=2)).returncode == 0
    assert history("halves") == history("run")


@pytest.mark.long
def test_init_evaluate_and_noise(cli):
    cli("init", "default.toml", "--model", "waveguide")
    written, default = load_any(Path("default.toml")), load_as(WaveguideCase, {}, None)
    assert written.shape == default.shape and written.defaults() == default.defaults()
    assert written.model_dump(exclude={"geometry"}) == default.model_dump(exclude={"geometry"})
    tabled = {"profile": "table", "table": str(table("0,12.7\n30,45\n"))}
    costs = [
        cli("evaluate", write_case(geometry=geometry), "--samples", 4)["mean"]
        for geometry in (tabled, {"profile": "conical"})
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)
    case = write_case(band={"count": 2}, design={"control_points": 2})
    found = cli("noise", case, "--kind", "computational", "--samples", 1, "--rtol", 1e-4)["solvers"]
    assert 100 * found["lu"]["noise"] < found["gmres"]["noise"] < 1e-2


@given(
    st.floats(5, 40), st.floats(1.3, 12), st.floats(15, 400), st.floats(0, 0.95), st.integers(2, 30)
)
def test_the_start_keeps_to_the_limits_on_the_wall(throat, widening, depth, share, points):
    angle = share * np.degrees(np.arctan2(throat * (widening - 1), depth))
    geometry = {"throat_radius": throat, "mouth_radius": throat * widening, "depth": depth}
    tables = {"geometry": geometry | {"throat_angle": angle}, "design": {"control_points": points}}
    case = load_as(WaveguideCase, tables | {"band": {"low": 100, "high": 200}}, None)
    rows, (x, r) = case.linear_constraints, case.shape.outline(case.start).T
    found, angles = rows.matrix @ case.start, np.degrees(np.arctan2(np.diff(r), np.diff(x)))
    assert (rows.lower - 1e-9 <= found).all() and (found <= rows.upper + 1e-9).all()
    assert case.shape.profile.throat_angle(case.start) == pytest.approx(angle, abs=1e-6)
    assert np.diff(angles).min() > -1e-5


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({}, []),
        ({"geometry": {"throat_radius": 25}}, ["above about 6.8 kHz: the throat is too wide"]),
        ({"geometry": {"throat_radius": 25, "dome_height": 10}}, []),
        ({"band": {"low": 500}}, ["below about 1.1 kHz: the mouth is too small"]),
        ({"geometry": {"depth": 300}}, ["the horn is too deep"]),
    ],
)
def test_a_coverage_that_is_out_of_reach_is_named(tables, words):
    found = list(out_of_reach(load_as(WaveguideCase, tables, None)))
    assert len(found) == len(words) and all(map(str.__contains__, found, words))


@pytest.mark.long
def test_the_terms_can_be_limited_and_other_methods_still_run(cli):
    start = cli("evaluate", write_case(), "--samples", 4)["outputs"]
    assert start.keys() == {
        "cost",
        "pattern",
        "reflection",
        "ripple",
        "axis_ripple",
        "index_ripple",
    }
    most, case = (
        0.9 * start["reflection"]["mean"],
        write_case(inputs={"wall_error": 0, "temperature": 20}),
    )
    with Path(case).open("a") as file:
        file.write(f'[[requirements]]\noutput = "reflection"\nupper = {most}\n')
    result = cli("optimize", case, "--budget", 24)
    assert result["success"] and result["mean_square_reflection"] <= 1.001 * most
    result = cli("optimize", write_case(), "--method", "gp-ls", "--samples", 2, "--iterations", 1)
    assert "does not enforce ripple <= 0.5" in result["warnings"][0]


def test_a_run_of_the_last_release_keeps_its_meaning(cli):
    shutil.copytree(ROOT / "tests/released/0.2.0/models", "models")
    record = RunFolder(Path("models/waveguide-run"))
    case = load_any(Path("models/waveguide.toml"))
    kept = amended(case, **record.as_begun(case))
    assert case.own_requirements() and not kept.own_requirements() and kept.throat_angle is None
    assert (kept.linear_constraints.matrix == np.diff(np.eye(4), axis=0)).all()
    first = read_csv(record.history)[0]
    assert kept.start == pytest.approx([float(first[name]) for name in kept.names])
    with pytest.raises(InputError, match=r"begun without geometry\.throat_angle"):
        record.as_begun(amended(case, geometry={"throat_angle": 7}))


def test_a_free_horn_gets_a_lip_unless_its_case_or_its_run_says_otherwise(caplog):
    case = load_as(WaveguideCase, {"geometry": {"mounting": "free"}}, None).opened(Team())
    assert case.lip_radius == 22 and "gets a lip of 22 mm" in caplog.text
    assert amended(case, geometry={"lip_radius": 0}).lip_radius == 0
    assert amended(case, **case.as_stored({"geometry": {"lip_radius": 0.0}})).lip_radius == 0
