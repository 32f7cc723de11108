"""The CPU time in which a PDE reaches an objective, with a cheap model and without.

A time includes the meshes, the Taylor test and the check. The forms are compiled beforehand. Each
answer is scored on the true mesh, on the same new samples.
"""

import argparse
import logging
import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ufl
from mpi4py import MPI  # noqa: F401 - before DOLFINx, whose wheels need it
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.pde import PDE, Field, PDEProblem, RandomField
from hornopt.robust import CVaR, Mean, Requirement
from measuring import table

EXAMPLES = Path(__file__).parents[2] / "examples"


def plate(comm: Any, cells: int) -> PDE:
    """That of docs/tutorials/weak-form.md."""
    square = mesh.create_unit_square(comm, cells, cells)
    space = fem.functionspace(square, ("Lagrange", 1))
    u, z, m = (fem.Function(space) for _ in range(3))
    v, g = ufl.TestFunction(space), fem.Constant(square, default_scalar_type(0))
    edges = fem.locate_dofs_geometrical(space, lambda x: abs(x[0] - 0.5) > 0.499)
    x, y = ufl.SpatialCoordinate(square)
    return PDE(
        (ufl.inner(ufl.exp(m) * ufl.grad(u), ufl.grad(v)) - ufl.inner(z, v)) * ufl.dx,
        u,
        bcs=[fem.dirichletbc(g, edges, space)],
        design={"heater": Field(z, lower=0, upper=25)},
        inputs={"edge": (g, stats.norm(0, 0.05)), "material": RandomField(m, std=0.3, length=0.3)},
        outputs={"misfit": (u - (1 + y) * ufl.sin(ufl.pi * x)) ** 2 * ufl.dx, "power": z * ufl.dx},
    )


def example(name: str, **fixed: Any) -> Callable[..., PDE]:
    return partial(runpy.run_path(str(EXAMPLES / name / f"{name}.py"))["build"], **fixed)


class Case(NamedTuple):
    """The true and the cheap model; budgets, of which the last has both; samples of a score."""

    true: Callable[..., PDE]
    cheap: Callable[..., PDE]
    keywords: dict[str, Any]
    budgets: tuple[int, ...]
    samples: int


CASES = {
    "plate": Case(
        partial(plate, cells=256),
        partial(plate, cells=24),
        {"minimize": "misfit", "risk": CVaR(0.9), "requirements": [Requirement("power", upper=8)]},
        (1000, 100),
        256,
    ),
    "topology": Case(
        example("topology", spread=15),
        example("topology", spread=15, rows=20),
        {
            "minimize": "compliance",
            "risk": Mean(),
            "requirements": [Requirement("volume", upper=0.3)],
        },
        (1500, 300, 300),
        256,
    ),
    "horn": Case(
        example("horn"),
        example("horn", size=1.0),
        {"minimize": "s", "solver": "sweep"},
        (600, 200, 120),
        1024,
    ),
}


def rows(name: str, seeds: int) -> Iterator[list[Any]]:
    case = CASES[name]
    with PDEProblem(case.cheap, **case.keywords) as warm:
        warm.optimize(max_iterations=1)
    with PDEProblem(case.true, **case.keywords) as judge:
        times = []
        for cheap, budget in [
            *((None, b) for b in case.budgets[:-1]),
            (case.cheap, case.budgets[-1]),
        ]:
            began, results = time.process_time(), []
            for seed in range(seeds):
                with PDEProblem(case.true, cheap=cheap, **case.keywords) as problem:
                    results.append(problem.optimize(budget, seed))
            times.append((time.process_time() - began) / seeds)
            scores = [judge.estimate(each.x, case.samples).objective for each in results]
            its = [each.cheap.simulations for each in results if each.cheap] or [0]
            counts = np.mean([each.simulations for each in results]), np.mean(its)
            yield [
                name + (", with the cheap model" if cheap else ""),
                *(f"{each:,.0f}" for each in (budget, *counts)),
                ", ".join(f"{each:.4g}" for each in scores),
                f"{sum(each.success for each in results)} of {seeds}",
                f"{times[-1] / times[0]:.2g} ({times[-1]:.0f} s)",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    header = ["Case", "Budget", "True simulations", "Cheap ones", "True objectives", "Successes"]
    found = (row for name in options.case or CASES for row in rows(name, options.seeds))
    table([*header, "CPU time"], found)


if __name__ == "__main__":
    main()
