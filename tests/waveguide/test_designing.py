"""From a table or a case to results and printable files, through the commands."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import trimesh

from hornopt import InputError
from hornopt.cli.models import load_any
from hornopt.fem.meshing import gmsh_model
from hornopt.studies.case_file import load_as
from hornopt.waveguide.axisymmetric.solids import revolved_volume, write_step, write_stl
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.study import WaveguideStudy
from hornopt.waveguide.tables import read_outline
from support import SMALL_WAVEGUIDE, command, history, is_png, read_csv, run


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
        ("x,area\n0,1\n1,2\n", "'area' is not understood"),
        ("0,10,3\n50,60,4\n", "which columns"),
    ],
)
def test_an_impossible_outline_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        read_outline(table(text))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--frequency", "2e6"], "the limit is 400,000"),
        (["--frequency", "0:100:5"], "positive Hz"),
        (["--frequency", "100:200"], "LOW:HIGH:COUNT"),
        (["--angles", "0,200"], "degrees up to 180"),
        (["--sound-speed", "343000"], "in m/s"),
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
        ({"design": {"start": [30, 20, 35, 40]}}, "the radii fall"),
        ({"design": {"start": [20, 30]}}, "one for each of r1"),
        ({"band": {"high": 5e6}}, "band.high: a wavelength"),
        ({"target": {"angles": [30, 120]}}, "behind a baffle"),
        ({"target": {"table": "none.csv"}}, "none.csv"),
        ({"inputs": {"temperature": 293}}, "in °C"),
    ],
)
def test_bad_cases(cli, tables, cause):
    assert cause in cli.error("optimize", write_case(**tables))
    assert not Path("runs").exists()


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


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"geometry": {"lip_radius": 15, "mounting": "free"}},
        {"geometry": {"profile": "os-se", "lip_radius": 6}, "part": {"wall_thickness": 2}},
        {"design": {"start": [12.7, 12.7, 60, 30, 130], "rising": False}},
    ],
)
def test_the_part_is_a_closed_solid_of_the_right_size(tables):
    case = load_as(WaveguideCase, tables, None)
    section = case.shape.section(case.start, *case.flange)
    write_stl(section, Path("part.stl"))
    write_step(section, Path("part.step"))
    (_, r), volume, part = section.max(axis=0), revolved_volume(section), trimesh.load("part.stl")
    assert part.is_watertight and part.is_winding_consistent
    assert part.volume == pytest.approx(volume, rel=2e-3)
    assert part.bounds == pytest.approx(np.array([[0, -r, -r], [90, r, r]]), abs=0.02)
    assert np.hypot(*part.vertices.T[1:]).min() == pytest.approx(12.7, abs=0.05)
    with gmsh_model() as gmsh:
        (solid,) = gmsh.model.occ.importShapes("part.step", highestDimOnly=False)[:1]
        assert gmsh.model.occ.getEntities(3) == [solid] and len(gmsh.model.occ.getEntities(2)) < 80
        assert gmsh.model.occ.getMass(*solid) == pytest.approx(volume, rel=3e-3)


@pytest.mark.long
def test_a_run_improves_and_hands_over(cli):
    case = write_case(optimizer={"iterations": 4, "budget": 60})
    result = cli("optimize", case, "--out", "run")
    assert result["success"] and result["nominal_cost"] < result["start_nominal_cost"]
    assert np.diff(result["design"]).min() > -1e-9
    again = cli("solve", case, "--profile", "run/profile.csv", "--solver", "lu")
    assert again["cost"] == pytest.approx(result["nominal_cost"], abs=1e-3)
    assert cli("solve", case, "--design", "run")["cost"] == pytest.approx(again["cost"], abs=1e-3)
    assert all(list(Path("run").glob(name)) for name in WaveguideStudy.files)
    assert trimesh.load("run/waveguide.stl").volume == pytest.approx(
        result["part_volume"], rel=3e-3
    )
    cli("report", "run")
    assert Path("run/report.html").read_text().count("<img") == 7


@pytest.mark.long
def test_a_run_resumes_on_other_ranks(cli):
    case = write_case(optimizer={"iterations": 4, "budget": 60})
    cli("optimize", case, "--out", "run")
    cli("optimize", case, "--iterations", 2, "--out", "halves")
    shutil.rmtree("halves/journal")
    assert run(command("optimize", case, "--out", "halves", "--resume", ranks=2)).returncode == 0
    assert history("halves") == history("run")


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
