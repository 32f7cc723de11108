"""One small PDE that takes any set of the features of several solves, with every kind of design."""

import numpy as np
import ufl
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import default_scalar_type, fem
from scipy import stats
from ufl import ds, dx, grad, inner

from hornopt.pde import PDE, At, Equation, Field, Misfit, Parameter, Steps
from weak_forms import Parts, constant, dofs_on, side

FEATURES = ("points", "steps", "chain", "probes")
PLACES = [[0.31, 0.43], [0.77, 0.58], [0.12, 0.9]]


def staged(comm, features=FEATURES, kind="linear", count=3):
    """Diffusion with a drift. `kind` may also be "nonlinear" or "complex"."""
    p = Parts(comm, 4)
    space = fem.functionspace(p.mesh, ("Lagrange", 1))
    dtype = np.complex128 if kind == "complex" else default_scalar_type
    u, old, older, heat, cold = (fem.Function(space, dtype=dtype) for _ in range(5))
    v = ufl.TestFunction(space)
    k, t, level, wall, push = (constant(p.mesh, each) for each in (1, 0, 0.8, 0.2, 0.4))
    design, inputs = p.design | {"Dirichlet constant": Parameter(level)}, dict(p.inputs)
    left, bottom = (dofs_on(space, p.mesh, side(p.mesh, axis, 0)) for axis in (0, 1))
    bcs, keywords = [fem.dirichletbc(level, left, space)], {}
    conduction = ufl.exp(p.soil) * p.density + (u**2 if kind == "nonlinear" else 0)
    sink = ufl.dot(p.pair, grad(u)) + k**2 * (1j if kind == "complex" else 1) * u - k * p.source
    if "points" in features:
        keywords["operating_points"] = {"k": (k, np.linspace(1, 2, count))}
    if "steps" in features:  # by BDF2, from a designed and a random state
        old.x.array[:], lamp = 0.3, fem.Function(space)
        sink += (3 * u - 4 * old + older) / 0.2 - push * ufl.sin(3 * t) - lamp
        design |= {"initial state": Field(old), "field per step": Field(lamp, per_step=True)}
        design |= {"constant per step": Parameter(push, per_step=True)}
        design["Dirichlet constant"] = Parameter(level, per_step=True)
        bcs.append(fem.dirichletbc(wall, bottom, space))
        data = {"wall": (wall, np.cos)}
        keywords["steps"] = Steps(np.arange(count + 1) / 10, t, [old, older], data=data)
    if "chain" in features:
        rate = (heat - cold) / 0.1 + 0.3 * old if "steps" in features else heat
        before = (p.density * inner(grad(heat), grad(v)) + inner(rate - k * p.source, v)) * dx(
            degree=3
        )
        earlier = [cold] if "steps" in features else []
        own = [fem.dirichletbc(level, bottom, space)]
        keywords["before"] = [Equation(before, heat, own, previous=earlier)]
        conduction, sink = conduction + 0.1 * heat**2, sink - heat
        bcs.append(fem.dirichletbc(heat, dofs_on(space, p.mesh, side(p.mesh, 0, 1))))
    values = [inner(u, u) * dx, (u + heat) * ds]
    if "probes" in features:
        shape = (count,) * len({"points", "steps"} & {*features}) + (len(PLACES),)
        values.append(At(ufl.exp(p.pair[0] * u) * grad(u) + heat * p.pair, PLACES))
        values.append(Misfit(At(u, PLACES), np.full(shape, 0.5), std=2))

    def cost(energy, edge, *rest):
        return (
            np.mean(energy) + np.max(abs(edge)) + sum(np.sum(abs(each) ** 2) for each in rest) / 9
        )

    inputs["drift"] = (shift := constant(p.mesh, 0), stats.norm(0, 0.1))
    residual = (inner(conduction * grad(u), grad(v)) + inner(sink + shift * u, v)) * dx(degree=3)
    outputs = {"cost": (cost, *values)}
    return PDE(residual, u, bcs, design=design, inputs=inputs, outputs=outputs, **keywords)
