"""Several solves in one simulation: loads, bands, batches, checkpoints, and many probes.

Name some of the parts to run those alone. `memory` must come first, for its peak.
"""

import logging
import runpy
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import ufl
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import default_scalar_type, fem, mesh
from ufl import ds, dx, grad, inner

from hornopt.pde import PDE, At, Field, PDEProblem, Steps
from hornopt.robust import Mean
from measuring import peak_megabytes, seconds, show

horn = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "horn" / "horn.py"))["build"]


def timed(build, samples=1, gradient=True, **keywords):
    """The time and the result of an estimate at a new design, once the forms are compiled."""
    with PDEProblem(build, risk=Mean(), **keywords) as problem:
        problem.estimate(problem.x0, min(samples, 2), gradient=gradient)
        found, x = [], problem.x0 + 0.01
        return seconds(
            lambda: found.append(problem.estimate(x, samples, gradient=gradient))
        ), found[0]


def beam(comm, count):
    plate = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [256, 128])
    space = fem.functionspace(plate, ("Lagrange", 1, (2,)))
    u, v = fem.Function(space), ufl.TestFunction(space)
    density = fem.Function(fem.functionspace(plate, ("DG", 0)))
    density.x.array[:] = 0.5
    pull, angles = fem.Constant(plate, np.zeros(2, default_scalar_type)), np.arange(count) + 1
    stress = density**3 * (2 * ufl.sym(grad(u)) + ufl.div(u) * ufl.Identity(2))
    wall = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    return PDE(
        inner(stress, grad(v)) * dx - inner(pull, v) * ds,
        u,
        [fem.dirichletbc(np.zeros(2, default_scalar_type), wall, space)],
        design={"density": Field(density, 0.1, 1)},
        operating_points={"pull": (pull, np.column_stack([np.cos(angles), np.sin(angles)]))},
        outputs={"compliance": (np.mean, ufl.dot(pull, u) * ds)},
    )


def loads():
    one, many = (min(timed(partial(beam, count=n))[0] for _ in range(2)) for n in (1, 20))
    show(
        "20 loads against one, with the gradient, on 66,306 unknowns", f"{many / one:.1f}× the time"
    )


def compare(words, build, samples, **keywords):
    for gradient in (False, True):
        (direct, exact), (swept, found) = (
            timed(build, samples, gradient, solver=kind, **keywords) for kind in ("lu", "sweep")
        )
        gaps = f"{abs(found.costs / exact.costs - 1).max():.0e}"
        if gradient:
            gaps += (
                f"; {abs(found.gradient - exact.gradient).max() / abs(exact.gradient).max():.0e}"
            )
        how = "with the gradient" if gradient else "values"
        show(
            f"{words}, {how}",
            f"{direct / swept:.1f}× as fast as LU ({direct:.1f} s); errors {gaps}",
        )


def over_an_octave(comm):
    pde = horn(comm)
    (k, _), r = pde.inputs["k"], pde.outputs["s"][1]
    outputs = {"band": (lambda r: np.mean(abs(r) ** 2), r)}
    return replace(
        pde, inputs={}, operating_points={"k": (k, np.linspace(1, 2, 101))}, outputs=outputs
    )


def band():
    compare("The horn at 101 frequencies over an octave", over_an_octave, 1)
    found = []
    for kind in ("lu", "sweep"):
        with PDEProblem(over_an_octave, solver=kind) as problem:
            found.append(problem.series()["band"][0])
    show("The largest error of any frequency's reflection", f"{abs(found[0] - found[1]).max():.0e}")


def batch():
    compare("The horn at N = 100", horn, 100, minimize="s")


def heated(comm, steps, cells, probes=0):
    square = mesh.create_unit_square(comm, cells, cells)
    space = fem.functionspace(square, ("Lagrange", 1))
    (u, old, source), v = (fem.Function(space) for _ in range(3)), ufl.TestFunction(space)
    places = np.random.default_rng(0).random((probes, 2))
    return PDE(
        (inner(steps * (u - old) - source, v) + inner(grad(u), grad(v))) * dx,
        u,
        steps=Steps(np.linspace(0, 1, steps + 1), previous=[old]),
        design={"source": Field(source)},
        outputs={"cost": (lambda e: np.mean((e - 1) ** 2), At(u, places) if probes else u**2 * dx)},
    )


def memory():
    def run(**keywords):
        with PDEProblem(partial(heated, steps=10_000, cells=99), **keywords) as problem:
            return seconds(
                partial(problem.estimate, problem.x0 + 1, gradient=True)
            ), peak_megabytes()

    timed(partial(heated, steps=10, cells=3))
    (limited, peak), (whole, most) = run(), run(state_memory=1000)
    show(
        "10,000 steps of 10,000 unknowns",
        f"{peak:.0f} MB against {most:.0f} MB, in {limited / whole:.2f}× the time ({whole:.0f} s)",
    )


def probes():
    none, some = (timed(partial(heated, steps=1000, cells=31, probes=n))[0] for n in (0, 100))
    show(
        "1,000 steps of 100 probes against an integral",
        f"{some / none:.1f}× the time ({none:.1f} s)",
    )


if __name__ == "__main__":
    logging.getLogger("hornopt").setLevel(logging.ERROR)
    for name in sys.argv[1:] or ["memory", "loads", "band", "batch", "probes"]:
        globals()[name]()
