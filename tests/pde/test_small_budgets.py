"""A limit on the worst of a band, on a budget that is soon spent."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI  # noqa: F401 - before DOLFINx
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.optimize.run.status import NOT_CONVERGED
from hornopt.pde import PDE, At, Parameter, PDEProblem
from hornopt.robust import Requirement


def spring(comm):
    """The sag is load × case / (1 + stiffness). The least price, without a limit, is 0."""
    rod = mesh.create_unit_interval(comm, 2)
    space = fem.functionspace(rod, ("Lagrange", 1))
    u, v = fem.Function(space), ufl.TestFunction(space)
    stiffness, load, case = (fem.Constant(rod, default_scalar_type(each)) for each in (3.5, 1, 1))
    return PDE(
        ufl.inner((1 + stiffness) * u - load * case, v) * ufl.dx,
        u,
        operating_points={"case": (case, [0.5, 1.0, 0.8])},
        design={"stiffness": Parameter(stiffness, 0, 10)},
        inputs={"load": (load, stats.norm(1, 0.05))},
        outputs={"sag": (np.max, At(u, [0.5])), "price": stiffness * ufl.dx(rod)},
    )


def solved(limit, budget=200, **keywords):
    holds = Requirement("sag", upper=limit, probability=0.95)
    with PDEProblem(spring, minimize="price", requirements=[holds]) as problem:
        return problem.optimize(budget, **keywords)


def test_the_soft_maximum_leaves_the_search_its_last_steps():
    result = solved(limit=10)
    assert result.success and result.x == pytest.approx([0], abs=1e-6)
    assert NOT_CONVERGED not in result.message and result.requirements[0].price == 0


def test_a_search_that_is_cut_short_says_so_and_gives_no_price(caplog):
    result = solved(limit=10, budget=150, max_iterations=1)
    assert result.x[0] > 1 and NOT_CONVERGED in result.message
    assert np.isnan(result.requirements[0].price)
    # The price is not random, so few samples leave no doubt of it.
    assert result.confidence_interval == pytest.approx([result.x[0]] * 2)
    assert "cannot bound" not in caplog.text


@pytest.mark.long
def test_an_earlier_answer_does_not_replace_a_better_start():
    assert solved(limit=0.15, budget=400, checkpoint="tight.npz").x[0] > 6
    assert solved(limit=10, reuse=["tight.npz"], max_iterations=1).x == pytest.approx([3.5])
    assert solved(limit=0.16, reuse=["tight.npz"]).history["x"][1, 0] > 6
