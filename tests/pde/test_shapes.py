"""Shapes that move far: their cells, their export, and new meshes."""

import gc
import json
import runpy
import shutil
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import trimesh
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import far_shapes
from far_shapes import (
    CENTRE,
    INNER,
    MIRROR,
    OUTER,
    bar,
    constant,
    equal,
    held,
    inclusion,
    pipe,
    read,
)
from hornopt.core.errors import InputError
from hornopt.pde import PDE, At, Field, PDEProblem, RandomField, Shape, Steps
from hornopt.pde.designs.distortion import Distortion, Folding
from hornopt.robust import CVaR, Mean, Requirement
from support import ROOT, command, is_png, python, run, search_path

PIPE_AREA = 10 * 0.25**2 * np.sin(np.pi / 10)  # of its 20 sides
LEAST_LOSS = 2 * np.pi / np.log(1.0787 / np.sqrt(PIPE_AREA / np.pi))
PIPE = {"minimize": "loss", "requirements": equal(area=PIPE_AREA)}
SHAFT = {"maximize": "roundness", "requirements": equal(area=1)}


def example():
    return runpy.run_path(ROOT / "examples/body/body.py")


def measure(domain, tags=None, tag=None, kind="dx"):
    over = ufl.Measure(kind, domain, subdomain_data=tags)
    return fem.assemble_scalar(fem.form(1 * (over if tag is None else over(tag)))).real


def shifted(problem, by):
    """The design that moves a boundary as a whole, by the linear map of its variables."""
    design = problem._meshes.first.design
    nodes = np.flatnonzero(abs(design.moving.points).max(axis=1) < 0.9999)
    radii = np.linalg.norm(design.moving.points[nodes, :2] - [CENTRE, 0], axis=1)
    nodes = nodes[radii < 0.2501]
    columns = [
        design.displacement(x).reshape(-1, 2)[nodes].ravel() for x in np.eye(problem.x0.size)
    ]
    return np.linalg.lstsq(np.transpose(columns), np.tile(by, nodes.size), 1e-3)[0]


# Far, on one mesh.


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scale": 1e-4},
        {"scale": 1e3},
        {"quadrilaterals": True},
        {"lower": -1, "upper": 1, "slides": True},
    ],
    ids=str,
)
def test_a_bar_loses_its_corners_and_becomes_a_disc(options):
    with PDEProblem(partial(bar, cells=6, **options), **SHAFT) as problem:
        result = problem.optimize(80)
        assert "outline.slide" in problem.places
    assert result.success and result.objective > 0.995 and not result.failures
    assert result.requirements[0].value == pytest.approx(1, abs=1e-7)


@pytest.mark.long
def test_pironneaus_body_and_its_solves_on_four_times_the_cells():
    body, solves = example(), []
    for sides in (40, 80):
        area = body["mesh_the_channel"]("channel.msh", sides)
        with body["problem_on"]("channel.msh", area) as problem:
            result = problem.optimize(100)
        assert result.success and result.objective <= 29.48 and not result.failures
        assert result.requirements[0].value == pytest.approx(area, rel=1e-7)
        gaps = abs(result.history["f"] - result.objective)
        solves.append(result.history["effort"][np.flatnonzero(gaps > 0.03)[-1] + 1])
    assert max(solves) <= 1.5 * min(solves)


@pytest.mark.long
def test_the_body_is_plumper_for_an_uncertain_direction():
    body, lengths = example(), []
    area = body["mesh_the_channel"]("channel.msh", 32)
    for crosswind in (0, 0.6):
        with body["problem_on"]("channel.msh", area, crosswind) as problem:
            result = problem.optimize(120)
            problem.write_mesh(result.x, "body.msh")
        channel, _, tags = read(MPI.COMM_SELF, "body.msh")
        lengths.append(measure(channel, tags, body["BODY"], "ds"))
        assert result.success
    assert np.pi < lengths[1] < 0.95 * lengths[0]


@pytest.mark.long
def test_a_mesh_that_gives_out_is_no_success_and_costs_no_simulation():
    with PDEProblem(partial(pipe, renews=False), **PIPE) as problem:
        result = problem.optimize(150)
    assert not result.success and "rebuild=" in result.message and not result.failures
    assert result.objective < 0.4 * result.start_objective and result.requirements[0].met


def horseshoe(comm):
    """A mode closes the gap between its arms, and then pushes one through the other."""
    ring = mesh.create_rectangle(comm, [[1, 0.2], [1.5, 2 * np.pi - 0.2]], [2, 30])
    radii, angles = ring.geometry.x[:, :2].T.copy()
    ring.geometry.x[:, :2] = (radii * [np.cos(angles), np.sin(angles)]).T
    space = fem.functionspace(ring, ("Lagrange", 1))
    u, v = fem.Function(space), ufl.TestFunction(space)

    def closing(x):
        share = (np.arctan2(x[1], x[0]) % (2 * np.pi) / (2 * np.pi)) ** 2
        return -x[1] * share, x[0] * share

    design = {"arm": Shape(ring, [closing], lower=0, upper=0.8)}
    return PDE(ufl.inner(u - 1, v) * ufl.dx, u, design=design, outputs={"area": u * ufl.dx})


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"method": "gp-ls"}, {"jac": False}], ids=str)
def test_a_boundary_never_passes_through_itself(options):
    with PDEProblem(horseshoe, maximize="area") as problem:
        with pytest.raises(InputError, match="pass through each other"):
            problem.assign([0.7])
        result = problem.optimize(100, **options)
    assert 0.3 < result.x[0] < 0.5 and not result.failures


@given(st.integers(0, 1000), st.sampled_from([(2, 2), (3, 2), (2, 3), (3, 3), (4, 3)]))
@settings(max_examples=20)
def test_the_strain_is_blind_to_rigid_motions_and_has_its_gradient(seed, shape):
    rng, (corners, dimension) = np.random.default_rng(seed), shape
    built = np.eye(corners, dimension, -1) + 0.05 * rng.normal(size=shape)
    distortion = Distortion.of_simplices(np.arange(corners)[None], built)
    rotation = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    assert distortion.energy(built @ rotation + 3, 1).worst == pytest.approx(1)
    points, step = 1.5 * built + 0.05 * rng.normal(size=shape), 1e-6 * rng.normal(size=shape)
    ahead, behind = (distortion.energy(points + side * step, 1).total for side in (1, -1))
    slope = np.sum(distortion.energy(points, 1).forces * step)
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-5, abs=1e-14)


# Interfaces.


@pytest.mark.long
@pytest.mark.parametrize(
    "options", [{}, {"has_inside": True, "lower": -0.1, "upper": 0.1}], ids=str
)
def test_an_interface_is_designed(options):
    build = partial(inclusion, size=0.15, **options)
    with PDEProblem(build, maximize="size") as problem:
        assert problem.taylor_test().passed
        if options:
            x = problem.x0.copy()
            x[problem.places["edge"]] = 0.05
            assert problem.solve()["size"] < 0.8 * problem.solve(x)["size"]
            return
        limits = equal(size=problem.solve(problem.x0)["size"])
    with PDEProblem(build, maximize="heat", requirements=limits) as problem:
        result = problem.optimize(40)
    assert result.success and result.objective > 1.08 * result.start_objective


@pytest.mark.long
def test_an_interface_with_bounds_needs_its_inside():
    with pytest.raises(InputError, match="inside="):
        PDEProblem(partial(inclusion, size=0.15, lower=-0.1, upper=0.1), maximize="heat")


# Export.


@pytest.mark.long
@pytest.mark.parametrize(
    ("dimension", "order", "anew"),
    [
        (2, 1, False),
        (2, 1, True),
        (2, 2, False),
        (3, 1, True),
        (3, 2, False),
    ],
)
def test_a_written_mesh_has_the_shape_and_the_tags(dimension, order, anew):
    build = partial(inclusion, dimension=dimension, size=0.15, order=order, has_inside=True)
    with PDEProblem(build, maximize="heat") as problem:
        x = problem.x0.copy()
        x[problem.places["edge"]] = 0.04
        problem.write_mesh(x, "shape.msh", anew=anew)
        outputs = problem.solve(x)
    with PDEProblem(partial(build, path="shape.msh"), maximize="heat") as problem:
        again = problem.solve()
    assert again["size"] == pytest.approx(outputs["size"], rel=1e-6)
    assert again["heat"] == pytest.approx(outputs["heat"], rel=0.1 if anew else 1e-6)


@pytest.mark.long
@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron", "hexahedron"])
def test_a_mesh_without_tags_is_written_with_its_boundary(cell):
    def build(comm):
        kind = getattr(mesh.CellType, cell)
        is_plane = cell == "quadrilateral"
        box = (mesh.create_unit_square if is_plane else partial(mesh.create_unit_cube, nz=2))(
            comm, 2, 2, cell_type=kind
        )
        space = fem.functionspace(box, ("Lagrange", 1))
        u, v = fem.Function(space), ufl.TestFunction(space)
        design = {"s": Shape(box, [lambda x: (x[0], 0 * x[0], 0 * x[0])])}
        return PDE(ufl.inner(u - 1, v) * ufl.dx, u, design=design, outputs={"size": u * ufl.dx})

    with PDEProblem(build) as problem:
        problem.write_mesh([0.5], "box.msh")
        with pytest.raises(InputError, match=r"must end in \.msh"):
            problem.write_mesh([0.5], "box.vtk")
        if cell != "tetrahedron":
            with pytest.raises(InputError, match="only meshes of straight triangles"):
                problem.write_mesh([0.5], "box.msh", anew=True)
        if cell != "quadrilateral":
            problem.write_mesh([0.5], "box.stl")
            solid = trimesh.load("box.stl")
            assert solid.is_watertight and solid.volume == pytest.approx(1.5)
    box, _, tags = read(MPI.COMM_SELF, "box.msh")
    assert measure(box) == pytest.approx(1.5)
    assert measure(box, tags, 2, "ds") == pytest.approx(5 if cell == "quadrilateral" else 8)
    with far_shapes.session() as model:
        far_shapes.gmsh.merge("box.msh")
        cells = model.mesh.getElements(box.topology.dim)[1][0]
        assert min(model.mesh.getElementQualities(cells, "minSJ")) > 0


@pytest.mark.long
def test_a_tag_of_zero_and_one_of_all_the_rest_are_written():
    def edit(own):
        duct, tags = own["duct"], own["tags"]
        marks = np.zeros(duct.topology.index_map(1).size_local, np.int32)
        marks[tags.indices] = tags.values
        cells = np.arange(duct.topology.index_map(2).size_local, dtype=np.int32)
        every = np.arange(marks.size, dtype=np.int32)
        return {"tags": [mesh.meshtags(duct, 2, cells, 0), mesh.meshtags(duct, 1, every, marks)]}

    with PDEProblem(partial(pipe, edit=edit), **PIPE) as problem:
        for anew in (False, True):
            problem.write_mesh(problem.x0, "pipe.msh", anew=anew)
            _, cell_tags, tags = read(MPI.COMM_SELF, "pipe.msh")
            assert {*cell_tags.values} == {0}
            assert {*tags.values} == {OUTER, INNER, *[0] * (not anew)}


# New meshes.


@pytest.mark.long
def test_a_pipe_crosses_its_duct_on_new_meshes():
    with PDEProblem(pipe, **PIPE) as problem:
        first, result = problem.pde, problem.optimize(60)
        assert problem.estimate(result.x).objective == pytest.approx(result.objective, rel=1e-9)
        assert problem.taylor_test(result.x).passed
        assert problem.solve(result.x)["loss"] == pytest.approx(result.objective, rel=1e-9)
        assert problem.pde is not first and np.array_equal(problem.variables(), result.x)
        assert problem.solve(problem.x0)["loss"] == pytest.approx(result.start_objective)
        assert problem.pde is first
    assert result.success and not result.failures and result.new_mesh["renewals"] > 0
    assert result.objective == pytest.approx(LEAST_LOSS, rel=3e-3)
    assert result.new_mesh["new"]["loss"] == pytest.approx(result.objective, rel=1e-3)
    with PDEProblem(pipe, **PIPE) as problem:  # the answer needs nothing of its run
        assert problem.estimate(result.x).objective == pytest.approx(result.objective, rel=1e-3)


@pytest.mark.long
def test_no_mesh_outlives_its_problem():
    meshes = weakref.WeakSet()

    def edit(own):
        meshes.add(own["duct"])
        return {}

    with PDEProblem(partial(pipe, edit=edit), **PIPE) as problem:
        assert problem.optimize(30).new_mesh["renewals"] > 1
    del problem
    gc.collect()
    assert not meshes


@pytest.mark.long
@pytest.mark.parametrize("stop", [3, 4, 5, 6, 12])
def test_a_run_is_resumed_across_new_meshes(stop):
    def result(**options):
        with PDEProblem(pipe, **PIPE) as problem:
            return problem.optimize(40, **options)

    whole = result()
    result(checkpoint="run.npz", max_iterations=stop)
    assert np.array_equal(result(checkpoint="run.npz").x, whole.x)


def in_time(own):
    """One long step, and a probe."""
    u, v, last = own["u"], own["v"], fem.Function(own["space"])
    residual = (ufl.inner(ufl.grad(u), ufl.grad(v)) + 1e-6 * ufl.inner(u - last, v)) * ufl.dx
    outputs = own["statement"]["outputs"]
    loss = (lambda loss, probe: loss[-1] + 0 * probe[-1, 0], outputs["loss"], At(u, [[-0.8, 0.8]]))
    steps = Steps([0, 1, 2], previous=[last])
    area = (lambda air: 4 - air[-1], 1 * own["dx"])
    return {"residual": residual, "steps": steps, "outputs": {"loss": loss, "area": area}}


def by_modes(own):
    def along(x, i):
        return np.eye(2)[i][:, None] * ((1 - abs(x[:2]).max(axis=0)) / (0.75 - CENTRE)).clip(0, 1)

    modes = [partial(along, i=i) for i in range(2)]
    return {"design": {"pipe": Shape(own["duct"], modes, lower=-1, upper=0.001)}}


@pytest.mark.long
@pytest.mark.parametrize(
    ("built", "stated", "searched"),
    [
        ({"half": True}, {}, {}),
        ({"edit": in_time}, {}, {}),
        ({}, {"solver": "gmres", "rtol": 1e-9}, {}),
        ({"is_random": True}, {"risk": CVaR(0.5), "workers": 2}, {"budget": 500, "batch": 4}),
        ({"edit": by_modes}, {"requirements": []}, {}),
        ({"edit": by_modes}, {"requirements": []}, {"jac": False, "budget": 300}),
        (
            {"edit": by_modes},
            {"requirements": [], "tolerances": 1e-3, "risk": Mean()},
            {"budget": 500},
        ),
        (
            {"edit": by_modes, "is_random": True},
            {"requirements": [Requirement("loss", upper=20, probability=0.9)], "risk": Mean()},
            {"budget": 400},
        ),
    ],
    ids=lambda each: "-".join(each),
)
def test_new_meshes_go_with_other_features(built, stated, searched):
    with PDEProblem(partial(pipe, **built), **PIPE | stated) as problem:
        result = problem.optimize(**{"budget": 80} | searched)
        problem.draw(result.x, "answer", 2)
    assert result.success and result.new_mesh["renewals"] > 0, result.message
    assert result.new_mesh["new"]["loss"] == pytest.approx(LEAST_LOSS, rel=0.01)
    assert is_png("answer/design.png") and Path("answer/shape.msh").exists()


@pytest.mark.long
def test_a_constant_that_the_user_has_changed_holds_on_a_new_mesh(caplog):
    kept = []

    def edit(own):
        weight = fem.Function(own["space"])
        weight.x.array[:] = 1
        kept.append((own["factor"], weight))
        outputs = own["statement"]["outputs"]
        return {"outputs": outputs | {"area": weight * ufl.dx}}

    with PDEProblem(partial(pipe, edit=edit), minimize="loss") as problem:
        start = problem.solve()["loss"]
        kept[0][0].value = 3
        x = shifted(problem, [-CENTRE, 0])
        assert problem.solve(x)["loss"] == pytest.approx(3 * LEAST_LOSS, rel=0.01)
        kept[1][0].value = 2
        assert problem.solve(problem.x0)["loss"] == pytest.approx(2 * start, rel=0.01)
    with PDEProblem(partial(pipe, edit=edit), minimize="loss") as problem:
        kept[-1][1].x.array[:] = 2
        with pytest.raises(InputError, match="inverts"):
            problem.assign(x)
    assert "a Function was changed after build() returned" in caplog.text


def by_coordinates(own):
    def on_the_pipe(x):
        return np.hypot(x[0] - CENTRE, x[1]) < 0.2501

    facets = mesh.locate_entities_boundary(own["duct"], 1, on_the_pipe)
    return {"bcs": [own["statement"]["bcs"][0], held(own["space"], facets, 1)]}


def with_a_number_of_the_mesh(own):
    cells = own["duct"].topology.index_map(2).size_global
    return {"outputs": own["statement"]["outputs"] | {"area": cells * own["dx"]}}


@pytest.mark.long
@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (by_coordinates, "Find the facets by tags"),
        (with_a_number_of_the_mesh, "make that number a fem.Constant"),
        (lambda own: {"rebuild": lambda path: pipe(own["comm"])}, "not on the mesh of the file"),
        (lambda own: {"rebuild": lambda path: 1 / 0}, "ZeroDivisionError"),
        (lambda own: {"rebuild": lambda path: None}, "must return a hornopt.pde.PDE"),
    ],
)
def test_a_rebuild_that_gives_another_problem_is_named_and_not_used(edit, cause, caplog):
    with PDEProblem(partial(pipe, edit=edit), minimize="loss") as problem:
        with pytest.raises(InputError, match="inverts"):
            problem.assign(shifted(problem, [-CENTRE, 0]))
        assert cause in caplog.text


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own: {"tags": None}, "rebuild needs the tags"),
        (lambda own: {"tags": [1, 2]}, "list of MeshTags"),
        (lambda own: {"tags": [own["tags"], own["tags"]]}, "two MeshTags of the same dimension"),
        (lambda own: {"rebuild": "pipe.msh"}, "must be a function"),
    ],
)
def test_a_faulty_statement_of_new_meshes_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        PDEProblem(partial(pipe, edit=change), **PIPE)


@pytest.mark.long
def test_a_field_cannot_go_over_to_a_new_mesh():
    def edit(own):
        weight, statement = fem.Function(own["space"]), own["statement"]
        outputs = statement["outputs"] | {"area": weight * ufl.dx}
        return {"design": statement["design"] | {"z": Field(weight)}, "outputs": outputs}

    with pytest.raises(InputError, match="'z' is a Field"):
        PDEProblem(partial(pipe, edit=edit), **PIPE)


@pytest.mark.long
def test_a_gain_that_is_the_old_meshs_doing_is_warned_of():
    """Linear elements underrate a plate's heat, and the more so as their inner nodes crowd."""

    def build(comm, path=None):
        square = read(comm, path)[0] if path else mesh.create_unit_square(comm, 4, 4)
        space = fem.functionspace(square, ("Lagrange", 1))
        u, v = fem.Function(space), ufl.TestFunction(space)
        edges = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
        crowding = Shape(
            square, [lambda x: (x[:2] * (1 - x[:2])).prod(axis=0) * np.ones((2, 1))], 0, 2.5
        )
        return PDE(
            (ufl.inner(ufl.grad(u), ufl.grad(v)) - ufl.inner(constant(square, 1), v)) * ufl.dx,
            u,
            [held(space, edges)],
            design={"nodes": crowding},
            outputs={"heat": u * ufl.dx},
            tags=[],
            rebuild=partial(build, comm),
        )

    with PDEProblem(build) as problem:
        problem.x0 = [0.1]
        result = problem.optimize(30)
    assert result.objective < result.start_objective
    assert "was therefore discretisation error" in result.message


@pytest.mark.long
def test_a_faulty_rebuild_is_refused_before_any_simulation():
    def edit(own):
        core = fem.Function(fem.functionspace(own["duct"], ("DG", 0)))
        core.interpolate(lambda x: 1.0 + (x[0] < 0))
        return {"outputs": own["statement"]["outputs"] | {"area": core * ufl.dx}}

    problem = PDEProblem(partial(pipe, edit=edit), minimize="loss")
    with problem, pytest.raises(InputError, match="puts a material in a different region"):
        problem.optimize(10)


def quarter_plate(comm, path=None):
    """A square hole in a corner, between two lines of symmetry. Its first mesh is DOLFINx's own."""
    if path:
        plate, _, tags = read(comm, path)
    else:
        whole = mesh.create_unit_square(comm, 10, 10)
        cells = mesh.locate_entities(whole, 2, lambda x: x[:2].max(axis=0) > 0.199)
        plate = mesh.create_submesh(whole, 2, cells)[0]
        edges = mesh.locate_entities_boundary(plate, 1, lambda x: np.full(x.shape[1], True))
        middles = mesh.compute_midpoints(plate, 1, edges)[:, :2]
        places = [middles.max(axis=1) > 0.999, middles.min(axis=1) < 1e-9]
        marks = np.select(places, [OUTER, MIRROR], INNER).astype(np.int32)
        tags = mesh.meshtags(plate, 1, edges, marks)
    space = fem.functionspace(plate, ("Lagrange", 2))
    u, v, dx = fem.Function(space), ufl.TestFunction(space), ufl.dx(plate)
    flux = ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
    return PDE(
        flux,
        u,
        [held(space, tags.find(OUTER)), held(space, tags.find(INNER), 1)],
        design={"hole": Shape(plate, boundary=tags.find(INNER), sliding=tags.find(MIRROR))},
        outputs={"loss": ufl.replace(flux, {v: u}), "area": (lambda a: 1 - a, 1 * dx)},
        tags=[tags],
        rebuild=partial(quarter_plate, comm),
    )


@pytest.mark.long
def test_a_hole_grows_along_its_lines_of_symmetry_and_its_answer_keeps_its_mesh():
    with PDEProblem(quarter_plate, minimize="loss", requirements=equal(area=0.7)) as problem:
        result = problem.optimize(60)
        problem.solve(problem.x0)
        assert problem.solve(result.x)["loss"] == pytest.approx(result.objective, rel=1e-9)
        problem.write_mesh(result.x, "HOLE.MSH")
    assert result.success and result.new_mesh["renewals"] and Path("HOLE.MSH").exists()


@given(st.integers(0, 1000), st.sampled_from([2, 3]))
@settings(max_examples=20)
def test_a_fold_has_a_rising_strain_with_its_gradient(seed, dimension):
    rng, shape = np.random.default_rng(seed), (dimension + 1, dimension)
    built = np.array([[1, 0, 0], [-1, 0.3, 0], [0, 0, 0], [0, 0, 1]])[: shape[0], :dimension]
    folding = Folding(np.arange(dimension + 1)[None], built)
    points, step = built + 0.02 * rng.normal(size=shape), 1e-7 * rng.normal(size=shape)
    points[1, 0] = 1
    assert folding.energy(3 * built, 1).worst == pytest.approx(1)
    assert folding.energy(points, 1).worst > 5
    ahead, behind = (folding.energy(points + side * step, 1).total for side in (1, -1))
    slope = np.sum(folding.energy(points, 1).forces * step)
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-4, abs=1e-9)


@pytest.mark.long
def test_a_random_field_that_the_shape_stretches_is_warned_of():
    def build(comm):
        pde = bar(comm, cells=2, lower=-0.3, upper=0.3)
        field = fem.Function(pde.state.function_space)
        outputs = {"roundness": (1 + 0.1 * field) * pde.state * ufl.dx}
        return replace(pde, inputs={"soil": RandomField(field, 1, 0.3)}, outputs=outputs)

    with PDEProblem(build, maximize="roundness", risk=Mean()) as problem:
        assert "changed its correlation length" in problem.optimize(100).message


@pytest.mark.long
def test_a_mesh_that_stops_a_search_without_limits_is_no_success():
    with PDEProblem(partial(pipe, renews=False, size=0.15), minimize="loss") as problem:
        result = problem.optimize(120)
    assert result.search == "sqp" and not result.success and "mesh allows no more" in result.message


# Cases, and ranks.

CASE = """
[model]
kind = "pde"
function = "duct.py:pipe"
[objective]
minimize = "loss"
[[requirements]]
output = "area"
lower = {area}
upper = {area}
"""


@pytest.fixture
def case():
    Path("duct.py").write_text("from far_shapes import pipe\n")
    Path("duct.toml").write_text(CASE.format(area=PIPE_AREA))
    return "duct.toml"


@pytest.mark.long
def test_every_command_takes_a_shape_that_needs_a_new_mesh(cli, case):
    cli("optimize", case, "--budget", 20, "--out", "run")
    text = cli.text("optimize", "--out", "run", "--resume", "--budget", 70)
    result = json.loads(Path("run/result.json").read_text())
    assert result["success"] and result["new_mesh"]["renewals"] and "New meshes" in text
    duct, _, tags = read(MPI.COMM_SELF, "run/shape.msh")
    assert 4 - measure(duct) == pytest.approx(PIPE_AREA, rel=1e-5)
    assert measure(duct, tags, INNER, "ds") == pytest.approx(np.pi / 2, rel=0.01)
    close = pytest.approx(result["objective"], rel=1e-3)
    assert cli("evaluate", case, "--design", "run", "--out", "study")["objective"] == close
    assert cli("solve", case, "--design", "run", "--out", "one")["outputs"]["loss"] == close
    assert cli("taylor", case, "--design", "run")["passed"] and Path("one/shape.msh").exists()
    for option in ("--start", "--reuse"):
        again = cli("optimize", case, option, "run", "--budget", 16, "--out", option[2:])
        assert again["objective"] == close


@pytest.mark.long
@pytest.mark.parametrize("ranks_per_simulation", [1, 2])
def test_two_ranks_mesh_anew_and_one_resumes(cli, case, ranks_per_simulation):
    text = Path(case).read_text().replace("[obj", f"{ranks_per_simulation = }\n[obj")
    Path(case).write_text(text)
    words = command("optimize", case, "--budget", 30, "--out", "run", "--json", ranks=2)
    ended = run(words, PYTHONPATH=search_path("tests/pde"))
    assert json.loads(ended.stdout)["new_mesh"]["renewals"], ended.stderr
    result = cli("optimize", "--out", "run", "--resume", "--budget", 70)
    assert result["success"] and result["objective"] == pytest.approx(LEAST_LOSS, rel=3e-3)


@pytest.mark.long
def test_a_body_in_three_dimensions_on_two_ranks():
    script = (
        "from far_shapes import body_in_3d, equal; from hornopt.pde import *\n"
        "with PDEProblem(body_in_3d, minimize='drag') as p: volume = p.solve()['volume']\n"
        "keywords = dict(requirements=equal(volume=volume), ranks_per_simulation=2)\n"
        "with PDEProblem(body_in_3d, minimize='drag', **keywords) as p:\n"
        "    found = p.optimize(20)\n"
        "    p.draw(found.x, 'body', 1)\n"
        "assert found.success and found.new_mesh['new']['drag'] < 0.95 * found.start_objective\n"
        "open('volume', 'w').write(str(volume))"
    )
    ended = run(python("-c", script, ranks=2), PYTHONPATH=search_path("tests/pde"))
    assert ended.returncode == 0, ended.stderr
    solid, volume = trimesh.load("body/shape.stl"), float(Path("volume").read_text())
    assert solid.is_watertight and solid.volume == pytest.approx(8 - volume, abs=1e-5)
    body = min(solid.split(), key=lambda part: part.area)
    assert body.extents[0] > 1.5 * body.extents[1]


# Release 0.3.0 had no slides.


@pytest.mark.long
def test_what_is_stated_for_each_variable_has_no_slides():
    build = partial(bar, cells=2)
    with PDEProblem(build, **SHAFT) as problem:
        size = problem.places["outline"].stop
        assert problem.solve(np.full(size, 0.01))["area"] > 1
    level = LinearConstraint(np.ones(size), 0, 0)
    for keywords in ({"constraints": level}, {"tolerances": [1e-3] * size}):
        with PDEProblem(build, maximize="roundness", **keywords) as problem:
            assert problem.x0.size == size and [*problem.places] == ["outline"]
    with PDEProblem(build, **SHAFT) as problem:
        assert problem.x0.size == 3 * size


@pytest.mark.long
def test_a_released_run_of_a_free_boundary_goes_on(cli):
    shutil.copytree(ROOT / "tests/released/0.3.0/shape", ".", dirs_exist_ok=True)
    stored = json.loads(Path("run/result.json").read_text())
    found = cli("evaluate", "bar.toml", "--design", "run")
    assert found["objective"] == pytest.approx(stored["objective"], rel=1e-9)
    started = cli("optimize", "bar.toml", "--start", "run", "--budget", 30, "--out", "again")
    assert started["success"] and len(started["design"]) == 3 * len(stored["design"])
    for budget in (30, 40):
        resumed = cli("optimize", "bar.toml", "--out", "run", "--resume", "--budget", budget)
    assert resumed["requirements"][0]["met"] and resumed["names"] == stored["names"]
    limit = Requirement("area", upper=1.0)
    with PDEProblem(
        runpy.run_path("bar.py")["build"], maximize="rigidity", requirements=[limit]
    ) as p:
        result = p.optimize(40, checkpoint="bar.npz")
    assert result.x.size == len(stored["design"]) and result.objective > 0.153
