"""A coarser mesh, or fewer steps, as the cheap model of a PDE."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st

from far_shapes import bar, equal, pipe
from hornopt import InputError
from hornopt.pde import PDEProblem
from hornopt.pde.designs.part import Nodes
from hornopt.pde.designs.transfer import Layout, transfer
from hornopt.robust import Mean
from staged import staged
from support import command, run
from weak_forms import constant, control


def grid(cells, steps, components):
    x = np.linspace(0, 1, cells + 1)
    weights = np.r_[0.5, np.ones(cells - 1), 0.5] / cells
    points = np.column_stack([each.ravel() for each in np.meshgrid(x, x)])
    nodes = Nodes(points, np.outer(weights, weights).ravel(), components, 2)
    return Layout("field", len(points) * components, nodes, np.ones(steps) / steps)


@given(
    st.integers(9, 30), st.integers(3, 8), st.tuples(*[st.integers(1, 5)] * 2), st.integers(1, 2)
)
def test_a_transfer_keeps_constants_bounds_and_integrals(fine, coarse, steps, components):
    true, cheap = grid(fine, steps[0], components), grid(coarse, steps[1], components)
    matrix = transfer({"z": true}, {"z": cheap})
    ours, theirs = (
        np.kron(each.durations, each.nodes.shares.repeat(components)) for each in (true, cheap)
    )
    assert matrix.min() >= 0 and matrix.sum(axis=1) == pytest.approx(1)
    assert theirs @ matrix == pytest.approx(ours, rel=0.05)
    places = [
        np.tile(e.nodes.points[:, 0].repeat(components), e.durations.size) for e in (true, cheap)
    ]
    assert abs(matrix @ places[0] - places[1]).max() < 0.7 / coarse
    assert transfer({"z": true}, {"z": true}) is None


def test_a_coarse_mesh_does_most_of_the_work_and_the_answer_is_the_fine_ones():
    build, goal = partial(control, std=0.3), {"risk": Mean(), "minimize": "cost"}
    fine, coarse = partial(build, cells=18), partial(build, cells=6)
    with (
        PDEProblem(fine, cheap=coarse, cheap_cost=0.1, **goal) as problem,
        PDEProblem(fine, **goal) as plain,
    ):
        result, alone = problem.optimize(120), plain.optimize(240)
        ours, theirs = (plain.estimate(each.x, 64).objective for each in (result, alone))
    assert result.x.size == 19**2 and result.success and ours < 1.05 * theirs
    assert result.cheap.simulations > result.simulations and result.cheap.agreement["cost"] > 0.9


def test_the_cost_follows_from_the_unknowns_and_the_steps():
    fine, coarse = (partial(staged, features=("steps",), count=count) for count in (6, 2))
    with PDEProblem(fine, cheap=coarse) as problem:
        result = problem.optimize(80)
    assert result.cheap.cost == pytest.approx(1 / 3) and result.cheap.simulations
    assert result.objective < result.start_objective


@pytest.mark.long
@pytest.mark.parametrize(
    ("fine", "coarse", "goal", "best"),
    [
        (partial(bar, cells=8), partial(bar, cells=3), {"maximize": "roundness"}, 1.0),
        (partial(pipe, size=0.08), partial(pipe, size=0.2), {"minimize": "loss"}, None),
    ],
)
def test_a_free_boundary_is_carried_and_ends_as_without(fine, coarse, goal, best):
    with PDEProblem(fine, **goal) as problem:
        goal = goal | {"requirements": equal(area=problem.solve()["area"])}
    with PDEProblem(fine, **goal) as plain:
        best = best or plain.optimize(150).objective
    with PDEProblem(fine, cheap=coarse, **goal) as problem:
        result = problem.optimize(150)
    assert result.success and result.objective == pytest.approx(best, rel=0.01)
    assert result.cheap.simulations > 5


def changed(**changes):
    def build(comm):
        pde = control(comm, cells=4, std=0.3)
        return replace(pde, **{key: change(getattr(pde, key)) for key, change in changes.items()})

    return build


@pytest.mark.parametrize(
    ("cheap", "keywords", "words"),
    [
        (partial(control, cells=8, std=0.3), {}, "81 unknowns and the true model has 81"),
        (partial(control, cells=4), {}, "its inputs are none"),
        (changed(outputs=lambda own: {"cost": own["cost"]}), {}, "lacks the output 'power'"),
        (changed(design=lambda own: {"z": own["source"]}), {}, "has the parts z"),
        (lambda comm: 1 / 0, {}, "the cheap model: the PDE cannot be built"),
        (changed(), {"tolerances": 0.1}, "a variable with a tolerance"),
    ],
)
def test_a_cheap_model_of_another_problem_is_refused(cheap, keywords, words):
    with pytest.raises(InputError, match=words):
        PDEProblem(partial(control, std=0.3), cheap=cheap, minimize="cost", **keywords)


def test_a_warning_from_building_appears_once_or_names_the_cheap_model(caplog):
    def build(comm, cells, empty):
        pde = control(comm, cells)
        space = pde.state.function_space
        nothing = fem.dirichletbc(constant(space.mesh, 0), np.int32([]), space)
        return replace(pde, bcs=[*pde.bcs, *[nothing] * empty])

    fine, coarse = partial(build, cells=8, empty=1), partial(build, cells=4, empty=2)
    for _ in range(2):  # the first problem must not silence or label the second's warnings
        caplog.clear()
        with PDEProblem(fine, cheap=coarse, minimize="cost", solver="sweep"):
            shared, own, sweep = caplog.messages
        assert shared.startswith("Boundary condition 2 of bcs")
        assert own.startswith("In the cheap model: Boundary condition 3 of bcs")
        assert sweep.startswith("The sweep solver does not apply")


@pytest.mark.long
def test_a_case_gives_the_same_on_any_ranks_and_after_a_stop(cli):
    cli("init", "plate.toml", "--model", "pde")
    source = Path("plate.py").read_text()
    Path("coarse.py").write_text(source.replace("24, 24", "8, 8"))
    with Path("plate.toml").open("a") as file:
        file.write('\n[model.cheap]\nfunction = "coarse.py:build"\ncost = 0.1\n')
    flags = "optimize", "plate.toml", "--budget", 150, "--json"
    alone = cli(*flags[:-1], "--out", "alone")
    assert run(command(*flags, "--iterations", 5, "--out", "ranks", ranks=2)).returncode == 0
    shared = run(command(*flags, "--iterations", 999, "--out", "ranks", "--resume", ranks=2))
    assert json.loads(shared.stdout)["design"] == pytest.approx(alone["design"], abs=1e-6)
    assert alone["success"] and alone["cheap"]["simulations"] > alone["simulations"]
    assert "Cheap model" in Path(cli("report", "alone")["page"]).read_text()
