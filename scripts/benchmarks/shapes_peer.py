"""Pironneau's body by cashocs, on the mesh that `shapes.py --keep FILE` writes.

It needs legacy FEniCS; see docs/reference/development.md to install. It runs L-BFGS with the
stiffnesses of that package's own demo of this problem. The area and the centre are held by the
demo's penalties, by softer ones and by stiffer ones.
"""

import sys
import tempfile
from pathlib import Path

import cashocs
import fenics
import numpy as np
from fenics import div, grad, inner

INLET, WALLS, OUTLET, BODY = 1, 2, 3, 4


def solved(path, penalties):
    """After each solve of the state: the dissipation, and the relative miss of the body's area."""
    mesh, _, tags, dx, *_ = cashocs.import_mesh(str(path))
    cell = mesh.ufl_cell()
    elements = [fenics.VectorElement("CG", cell, 2), fenics.FiniteElement("CG", cell, 1)]
    space = fenics.FunctionSpace(mesh, fenics.MixedElement(elements))
    state, adjoint = fenics.Function(space), fenics.Function(space)
    (u, p), (v, q) = fenics.split(state), fenics.split(adjoint)
    residual = (inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx
    inflow, rest = (
        fenics.Expression(("1 - x[1] * x[1] / 4", "0"), degree=2),
        fenics.Constant((0, 0)),
    )
    values = {INLET: inflow, WALLS: rest, BODY: rest}
    bcs = [fenics.DirichletBC(space.sub(0), value, tags, tag) for tag, value in values.items()]
    dissipation, one = inner(grad(u), grad(u)) * dx, fenics.Constant(1) * dx
    fluid, seen = fenics.assemble(one), []

    settings = {
        "StateSystem": {"is_linear": True},
        "OptimizationRoutine": {
            "algorithm": "lbfgs",
            "rtol": 5e-4,
            "max_iter": 250,
            "soft_exit": True,
        },
        "ShapeGradient": {"shape_bdry_def": [BODY], "shape_bdry_fix": [INLET, WALLS, OUTLET]}
        | {"mu_def": 500, "mu_fix": 1, "damping_factor": 0},
        "Output": dict.fromkeys(["verbose", "save_results", "save_txt"], False),
    }
    settings["Regularization"] = {
        **dict(zip(["factor_volume", "factor_barycenter"], penalties, strict=True)),
        **dict.fromkeys(["use_initial_volume", "use_initial_barycenter"], True),
    }
    config = cashocs.io.Config()
    for section, own in settings.items():
        for key, value in own.items():
            config.set(section, key, str(value))

    class Noting(cashocs.IntegralFunctional):
        def evaluate(self):
            found = super().evaluate(), abs(fenics.assemble(one) - fluid) / (36 - fluid)
            if found not in seen[-1:]:
                seen.append(found)
            return found[0]

    stated = residual, bcs, Noting(dissipation), state, adjoint, tags
    cashocs.ShapeOptimizationProblem(*stated, config=config).solve()
    return np.array(seen)


if __name__ == "__main__":
    cashocs.log.set_log_level(cashocs.log.ERROR)
    print("| Area held by | End | Area's miss | Solves needed | In all |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        cashocs.convert(sys.argv[1], str(converted := Path(folder, "mesh.xdmf")), quiet=True)
        for penalties in ((1e4, 1e5), (1e3, 1e4), (1e6, 1e6)):
            values, misses = solved(converted, penalties).T
            gaps = abs(values - values[-1])
            needed = np.flatnonzero(gaps > 0.01 * gaps[0])[-1] + 2
            name = f"Penalties {penalties}"
            print(
                f"| {name} | {values[-1]:.4f} | {misses[-1]:.0e} | {needed} | {len(values)} |",
                flush=True,
            )
