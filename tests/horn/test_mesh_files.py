"""Users' meshes, on a duct whose solution is known, and the meshes that we write."""

from pathlib import Path

import numpy as np
import pytest

from hornopt.fem.meshing import gmsh_model
from hornopt.horn import load_case
from hornopt.horn.simulator import build_mesh
from support import ROOT, is_png, long_case, read_csv

K, LENGTH, RADIUS = 2.0, 2.0, 1.5


def duct(path="duct.msh", cells=8, order=2, version=4.1, binary=0, quads=False, solid=False):
    with gmsh_model() as gmsh:
        model = gmsh.model
        surface = model.occ.addRectangle(0, 0, 0, LENGTH, 1)
        if solid:
            model.occ.extrude([(2, surface)], 0, 0, 1)
        model.occ.synchronize()
        if not solid:
            for tag, name, curves in ((7, "mouth in", [4]), (8, "far", [2]), (9, "liner", [1, 3])):
                model.addPhysicalGroup(1, curves, tag, name)
            model.addPhysicalGroup(2, [surface], 1)
            for curve in range(1, 5):
                model.mesh.setTransfiniteCurve(curve, 1 + cells * (1 + curve % 2))
            model.mesh.setTransfiniteSurface(surface)
        options = {
            "ElementOrder": order,
            "MshFileVersion": version,
            "Binary": binary,
            "RecombineAll": quads,
        }
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2 + solid)
        gmsh.write(str(path))
    return Path(path)


def solve_duct(path, *more):
    return "solve", "--mesh", path, "--inlet", "mouth in", "--radiation", 8, "--k", K, *more


def known_reflection():
    """u = exp(-ikx) + r exp(ikx), with u' + (ik + 1/(2R))u = 0 at the far end."""
    return -np.exp(-2j * K * LENGTH) / (1 + 4j * K * RADIUS)


@pytest.mark.parametrize("degree", [long_case(1), 2, long_case(3)])
@pytest.mark.long
def test_the_reflection_converges_at_twice_the_degree(cli, degree):
    def error(cells):
        found = cli(*solve_duct(duct(cells=cells), "--radius", RADIUS, "--degree", degree))
        return abs(complex(*found["reflection"]) - known_reflection())

    assert np.log2(error(4) / error(8)) == pytest.approx(2 * degree, abs=0.2)


@pytest.mark.parametrize(
    ("version", "binary", "order"),
    [
        (2.2, 0, 1),
        (4.1, 1, 2),
        long_case(2.2, 1, 2),
        long_case(4.1, 1, 1),
        long_case(4.1, 0, 2),
        long_case(2.2, 0, 2),
    ],
)
def test_every_form_of_msh(cli, version, binary, order):
    found = cli(*solve_duct(duct(version=version, binary=binary, order=order), "--radius", RADIUS))
    assert complex(*found["reflection"]) == pytest.approx(known_reflection(), abs=1e-5)
    assert found["dofs"] == 17 * 33


@pytest.mark.parametrize("encoding", [long_case("utf-8-sig"), "utf-16"])
def test_a_mesh_that_passed_through_windows(cli, encoding):
    path = duct()
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert cli(*solve_duct(path))["s"] < 1e-5  # a straight end has R = inf, and reflects nothing


@pytest.mark.long
def test_impedance_walls_damp_as_theory_says(cli):
    rigid, lined = (
        cli(*solve_duct(duct(), "--radius", 1e-6, "--wall", f"liner={z}"))["s"]
        for z in ("inf", 200)
    )
    assert rigid == pytest.approx(1, abs=1e-5)
    assert lined == pytest.approx(np.exp(-2 * LENGTH / 200), abs=3e-3)


def test_wrong_tags_are_explained(cli):
    path = duct()
    assert "7 (mouth in), 8 (far), 9 (liner)" in cli.error("solve", "--mesh", path, "--k", 1)
    assert "share edges" in cli.error(*solve_duct(path, "--wall", "far=3"))


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"solid": True}, "3-D"),
        long_case({"quads": True}, "only triangles"),
        long_case({"order": 3}, "second order"),
    ],
)
def test_other_cells_are_refused(cli, form, message):
    assert message in cli.error(*solve_duct(duct(**form)))


@pytest.mark.parametrize("binary", [long_case(0), 1])
def test_damaged_files_are_refused(cli, binary):
    path = duct(binary=binary)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 9 // 10])
    assert "cut short" in cli.error(*solve_duct(path))
    path.write_bytes(whole[:3000] + whole[9000:])
    assert "again" in cli.error(*solve_duct(path))


def test_a_script_is_not_run(cli):
    Path("script.msh").write_text('Printf("ran") > "evidence.txt";\n')
    assert "not a gmsh mesh" in cli.error(*solve_duct("script.msh"))
    assert not Path("evidence.txt").exists()


@pytest.mark.long
def test_a_sweep_goes_to_csv_and_a_plot(cli):
    arguments = *solve_duct(duct(), "--radius", RADIUS), "--k", "1:2:5", "--out", "sweep"
    found = cli(*arguments)
    expected = 1 / abs(1 + 4j * np.linspace(1, 2, 5) * RADIUS)
    assert found["s"] == pytest.approx(expected, abs=1e-5)
    assert [float(row["s"]) for row in read_csv("sweep/sweep.csv")] == found["s"]
    assert is_png("sweep/sweep.png")
    assert "already holds" in cli.error(*arguments)


def test_the_written_mesh_is_the_solvers(cli, coarse):
    design, sample = ("--design", "1.2,1.6,2.5"), ("--k", 1.4, "--z-lower", 9, "--z-upper", 70)
    written = cli("mesh", coarse, *design)
    read, direct = (
        cli("solve", "--mesh", "horn.msh", *sample),
        cli("solve", coarse, *design, *sample),
    )
    assert read["reflection"] == pytest.approx(direct["reflection"], abs=1e-9)
    assert written["dofs"] == read["dofs"] == direct["dofs"]
    assert "--force" in cli.error("mesh", coarse)


def test_the_geo_file_is_the_default_horn(simulator):
    geo = ROOT / "meshes" / "horn.geo"
    assert geo.read_text() == (ROOT / "hornopt" / "horn" / "mesh" / "horn.geo").read_text()
    with gmsh_model() as gmsh:
        gmsh.open(str(geo))
        gmsh.model.mesh.generate(2)
        opened = gmsh.model.mesh.getNodesForPhysicalGroup(2, 1)[1].reshape(-1, 3)[:, :2]
    ours = build_mesh(load_case()).triangles.points
    assert len(opened) == pytest.approx(len(ours), rel=0.01)
    corners = np.transpose(simulator.case.shape.outline(simulator.case.start))
    assert np.linalg.norm(opened[:, None] - corners, axis=2).min(axis=0).max() < 1e-12
    assert np.ptp(opened, axis=0) == pytest.approx(np.ptp(ours, axis=0))


def rectangles(*corners, glue=False, crack=False, parts=0, **options):
    """Unit squares, with the inlet at x = 0 and the far end at x = 2."""
    with gmsh_model() as gmsh:
        model = gmsh.model
        surfaces = [(2, model.occ.addRectangle(x, y, 0, w, 1)) for x, y, w in corners]
        slit = [
            (1, model.occ.addLine(*(model.occ.addPoint(x, 0.5, 0) for x in (0.3, 0.8))))
        ] * crack
        if glue or crack:
            slit = model.occ.fragment(surfaces, slit)[1][-1]
        model.occ.synchronize()
        for tag, name, x in ((7, "mouth in", 0), (8, "far", 2)):
            ends = model.getEntitiesInBoundingBox(x - 0.01, -9, -1, x + 0.01, 9, 1, 1)
            model.addPhysicalGroup(1, [curve for _, curve in ends], tag, name)
        model.addPhysicalGroup(2, [surface for _, surface in model.getEntities(2)], 1, "air")
        for name, value in {"MeshSizeMax": 0.1, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(2)
        if crack:
            gmsh.plugin.setNumber("Crack", "PhysicalGroup", model.addPhysicalGroup(1, [slit[0][1]]))
            gmsh.plugin.run("Crack")
        if parts:
            model.mesh.partition(parts)
        gmsh.write("duct.msh")
    return "duct.msh"


@pytest.mark.long
def test_pieces_that_were_never_glued_are_refused(cli):
    halves = (0, 0, 1), (1, 0, 1)
    error = cli.error(*solve_duct(rectangles(*halves)))
    assert "disconnected" in error and "at (1, 0." in error and "fragment" in error
    assert "overlap at (" in cli.error(*solve_duct(rectangles((0, 0, 1.2), (1, 0, 1))))
    assert cli(*solve_duct(rectangles(*halves, glue=True)))["s"] < 1e-4


def test_a_thin_wall_of_doubled_nodes_is_sound(cli):
    whole, slit = (cli(*solve_duct(rectangles((0, 0, 2), crack=crack))) for crack in (False, True))
    assert slit["s"] < 1e-4 and slit["dofs"] != whole["dofs"]


@pytest.mark.parametrize(("order", "shift"), [long_case(1, 0.3), (2, 0.1)])
def test_a_tangled_mesh_is_refused(cli, order, shift):
    path = duct(order=order)
    with gmsh_model() as gmsh:
        gmsh.merge(str(path))
        node = gmsh.model.mesh.getElements(2)[2][0].reshape(-1, 3 * order)[100, -1]
        gmsh.model.mesh.setNode(node, gmsh.model.mesh.getNode(node)[0] + [shift, -shift / 2, 0], [])
        gmsh.write(str(path))
    assert "tangled" in cli.error(*solve_duct(path))


@pytest.mark.parametrize(
    "options",
    [
        long_case({"MshFileVersion": 2.2, "parts": 3}),
        long_case({"MshFileVersion": 2.2, "parts": 3, "Binary": 1, "PartitionOldStyleMsh2": 0}),
        long_case({"MshFileVersion": 2.2, "SaveParametric": 1}),
        long_case({"parts": 3, "PartitionOldStyleMsh2": 0}),
        {"parts": 3, "PartitionCreateGhostCells": 1, "SaveAll": 1},
    ],
    ids=str,
)
def test_a_mesh_reads_the_same_however_gmsh_saved_it(cli, options):
    plain, saved = (
        cli(*solve_duct(rectangles((0, 0, 2), **o), "--radius", 1)) for o in ({}, options)
    )
    assert saved["reflection"] == pytest.approx(plain["reflection"], abs=1e-10)


def test_one_partition_alone_is_refused(cli):
    rectangles((0, 0, 2), parts=2, PartitionSplitMeshFiles=1)
    assert "one partition" in cli.error(*solve_duct("duct_1.msh"))


def test_meshing_leaves_a_users_gmsh_as_it_was(simulator):
    with gmsh_model() as gmsh:
        theirs = {"size": [7.0], "b": [1.0, 2.0, 3.0], "i": [4.0]}
        for name, values in theirs.items():
            gmsh.parser.setNumber(name, values)
        gmsh.parser.setString("title", ["mine"])
        assert np.array_equal(
            build_mesh(simulator.case).triangles.points, simulator.mesh.triangles.points
        )
        assert set(gmsh.parser.getNames()) == {*theirs, "title"}
        assert {name: list(gmsh.parser.getNumber(name)) for name in theirs} == theirs
        assert gmsh.parser.getString("title") == ["mine"]
        assert not gmsh.onelab.getNames("Horn/.*")
