"""PDEs for the tests and the benchmark of gradients. Each has every kind of design at once."""

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats
from ufl import div, ds, dx, grad, inner

from hornopt.pde import PDE, Field, Parameter, RandomField, Shape


def constant(domain, value, dtype=default_scalar_type):
    return fem.Constant(domain, np.array(value, dtype))


def function(domain, element, values=None, dtype=default_scalar_type):
    found = fem.Function(fem.functionspace(domain, element), dtype=dtype)
    if values:
        found.interpolate(values)
    return found


def side(domain, axis, place):
    dimension = domain.topology.dim - 1
    return mesh.locate_entities_boundary(domain, dimension, lambda x: np.isclose(x[axis], place))


def dofs_on(space, domain, facets):
    return fem.locate_dofs_topological(space, domain.topology.dim - 1, facets)


def bulge(x):
    return np.array([x[0] * x[1] ** 2, np.sin(np.pi * x[0]) * x[1]])


class Parts:
    """A unit square with one of each kind of design on it."""

    def __init__(self, comm, cells, cell_type=mesh.CellType.triangle):
        self.mesh = square = mesh.create_unit_square(comm, cells, cells, cell_type)
        self.pair = constant(square, [0.7, 0.2])
        self.source = function(square, ("Lagrange", 2), lambda x: 1 + x[0] * x[1])
        self.density = function(square, ("DG", 0), lambda x: 0.5 + 0.3 * x[0])
        self.soil = function(square, ("Lagrange", 1))
        self.design = {
            "constants": Parameter(self.pair, 0, 1),
            "field": Field(self.source, -3, 3),
            "smoothed field": Field(self.density, 0.1, 1, smoothing=0.1),
            "modes": Shape(square, [bulge, lambda x: np.array([x[0], 0 * x[0]])], -0.3, 0.3),
            "boundary": Shape(
                square,
                lower=-0.2,
                upper=0.2,
                boundary=side(square, 1, 1),
                sliding=side(square, 0, 1),
            ),
        }
        self.inputs = {"soil": RandomField(self.soil, std=0.3, length=0.4)}


def nonlinear(comm, cells=6):
    """Diffusion that grows with u, with a cubic sink, radiation, and designed Dirichlet values."""
    p = Parts(comm, cells, mesh.CellType.quadrilateral)
    u, level = function(p.mesh, ("Lagrange", 1)), constant(p.mesh, 0.8)
    space, v = u.function_space, ufl.TestFunction(u.function_space)
    profile = fem.Function(space)
    profile.interpolate(lambda x: x[0] ** 2)
    flux = ufl.exp(p.soil) * (p.density + u**2) * grad(u)
    residual = (inner(flux, grad(v)) + inner(p.pair[0] * u**3 - 5 * p.source, v)) * dx(degree=3)
    residual += inner(p.pair[1] * u**4, v) * ds(degree=3)
    bcs = [
        fem.dirichletbc(profile, dofs_on(space, p.mesh, side(p.mesh, 1, 0))),
        fem.dirichletbc(level, dofs_on(space, p.mesh, side(p.mesh, 0, 0)), space),
    ]
    values = {"Dirichlet constant": Parameter(level), "Dirichlet field": Field(profile)}
    ratio = lambda a, b: np.sqrt(a) / b  # noqa: E731
    outputs = {"ratio": (ratio, inner(grad(u), grad(u)) * dx, p.density * dx)}
    return PDE(residual, u, bcs, design=p.design | values, inputs=p.inputs, outputs=outputs)


def mixed(comm, cells=4):
    """Navier-Stokes flow through a porous block, on Taylor-Hood elements."""
    p = Parts(comm, cells)
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    w = function(p.mesh, basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)]))
    space = w.function_space
    (u, pressure), (v, q) = ufl.split(w), ufl.TestFunctions(space)
    drag = ufl.exp(p.soil) * p.density * u + grad(u) * u - p.source * p.pair
    residual = (0.1 * inner(grad(u), grad(v)) + inner(drag, v)) * dx(degree=4)
    residual -= (inner(pressure, div(v)) + inner(div(u), q)) * dx
    inflow = fem.Function(space.sub(0).collapse()[0])
    inflow.interpolate(lambda x: np.array([4 * x[1] * (1 - x[1]), 0 * x[0]]))
    walls = np.concatenate([side(p.mesh, 0, 0), side(p.mesh, 1, 0), side(p.mesh, 1, 1)])
    dofs = dofs_on((space.sub(0), inflow.function_space), p.mesh, np.unique(walls))
    return PDE(
        residual,
        w,
        [fem.dirichletbc(inflow, dofs, space.sub(0))],
        design=p.design | {"Dirichlet field": Field(inflow)},
        inputs=p.inputs,
        outputs={"loss": (inner(grad(u), grad(u)) + pressure**2) * dx},
    )


def wave(comm, cells=6, kerr=0.0):
    """A complex Helmholtz problem. With a Kerr term it is nonlinear, and not holomorphic."""
    p = Parts(comm, cells)
    u = function(p.mesh, ("Lagrange", 2), dtype=np.complex128)
    space, v, k = u.function_space, ufl.TestFunction(u.function_space), constant(p.mesh, 4)
    index = k**2 * (1 + p.density + 0.1j * ufl.exp(p.soil))
    index = index + kerr * abs(u) ** 2 if kerr else index
    drift = ufl.dot(p.pair, grad(u))  # so that the matrix is not symmetric
    residual = (inner(grad(u), grad(v)) + inner(drift - index * u - p.source, v)) * dx(degree=4)
    residual += 1j * k * inner(u, v) * ds
    held = constant(p.mesh, 1 + 0.5j, np.complex128)
    return PDE(
        residual,
        u,
        [fem.dirichletbc(held, dofs_on(space, p.mesh, side(p.mesh, 0, 0)), space)],
        design=p.design,
        inputs=p.inputs | {"k": (k, stats.uniform(3.5, 1))},
        outputs={"echo": (lambda mean, energy: abs(mean - 1) + energy, u * ds, inner(u, u) * dx)},
    )


def kerr_wave(comm, cells=4):
    return wave(comm, cells, kerr=2.0)


BUILDERS = {"nonlinear": nonlinear, "mixed": mixed, "complex": wave, "kerr": kerr_wave}


def orders(problem):
    """For each part of the design: the order of the Taylor remainder along a move of it alone."""
    rng, found = np.random.default_rng(0), {}
    x = problem.x0 + 0.02 * rng.uniform(-1, 1, problem.x0.size)
    here = problem.estimate(x, 1, gradient=True)
    for name, place in problem.places.items():
        move = np.zeros(x.size)
        move[place] = rng.uniform(0.2, 1, move[place].size)
        remainders = [
            abs(
                problem.estimate(x + h * move, 1).objective
                - here.objective
                - h * here.gradient @ move
            )
            for h in (1e-3, 2.5e-4)
        ]
        found[name] = float(np.log(remainders[0] / remainders[1]) / np.log(4))
    return {"orders": found, "value": here.objective, "gradient": here.gradient.tolist()}


def control(comm, cells=8, std=0.0, element=("Lagrange", 1), grading=1.0, is_hard=False):
    """-Δu = z, to bring u near a goal. Without `std`, z = 2π² sin πx sin πy is the optimum.

    Its cost is `LEAST_COST`. A hard one has a goal with steps, a smaller weight, and active bounds.
    """
    square = mesh.create_unit_square(comm, cells, cells)
    u = function(square, ("Lagrange", 1))
    space, v = u.function_space, ufl.TestFunction(u.function_space)
    edges = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    bc = fem.dirichletbc(constant(square, 0), dofs_on(space, square, edges), space)
    square.geometry.x[:] **= grading
    z, soil = function(square, element), fem.Function(space)
    x, y = ufl.SpatialCoordinate(square)
    goal = (1 + 4 * np.pi**4 * WEIGHT) * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)
    weight = WEIGHT / 100 if is_hard else WEIGHT
    if is_hard:
        goal = 0.3 * ufl.tanh(20 * (0.3 - ufl.sqrt((x - 0.4) ** 2 + (y - 0.55) ** 2))) + 0.2
    conduction = ufl.exp(soil) * grad(u) if std else grad(u)
    return PDE(
        (inner(conduction, grad(v)) - inner(z, v)) * dx,
        u,
        [bc],
        design={"source": Field(z, -40, 40)},
        inputs={"soil": RandomField(soil, std, length=0.3)} if std else {},
        outputs={"cost": ((u - goal) ** 2 + weight * z**2) * dx(degree=3), "power": z**2 * dx},
    )


def shaft(comm, cells=12):
    """Torsion of a shaft, from a section that is an ellipse. The disc has the rigidity A²/2π."""
    section = mesh.create_rectangle(
        comm, [[-1, -1], [1, 1]], [cells, cells], diagonal=mesh.DiagonalType.crossed
    )
    x, y = section.geometry.x[:, :2].T.copy()
    rounding = np.maximum(abs(x), abs(y)) / np.hypot(x, y).clip(1e-9)
    section.geometry.x[:, :2] *= rounding[:, None] * [1.4, 1 / 1.4]
    u = function(section, ("Lagrange", 2))
    space, v = u.function_space, ufl.TestFunction(u.function_space)
    edges = mesh.locate_entities_boundary(section, 1, lambda x: np.full(x.shape[1], True))
    return PDE(
        (inner(grad(u), grad(v)) - inner(2, v)) * dx,
        u,
        [fem.dirichletbc(constant(section, 0), dofs_on(space, section, edges), space)],
        design={"outline": Shape(section, lower=-0.8, upper=0.8, boundary=edges)},
        outputs={"rigidity": 2 * u * dx, "area": 1 * dx(section)},
    )


def roundness(problem):
    """The least radius of the mesh's outline about its middle, over the largest."""
    section = problem.pde.state.function_space.mesh
    edges = mesh.exterior_facet_indices(section.topology)
    points = section.geometry.x[np.unique(mesh.entities_to_geometry(section, 1, edges)), :2]
    radii = np.linalg.norm(points - (points.min(axis=0) + points.max(axis=0)) / 2, axis=1)
    return radii.min() / radii.max()


def block(comm, cells=4):
    """A 3D elastic block under its weight, with a stiffness to design and a random side load."""
    box = mesh.create_box(comm, [[0, 0, 0], [2, 1, 1]], [2 * cells, cells, cells])
    u, stiffness = function(box, ("Lagrange", 1, (3,))), function(box, ("Lagrange", 1))
    space, v = u.function_space, ufl.TestFunction(u.function_space)
    stiffness.x.array[:] = 0.5
    load = constant(box, [0, 0, -1])
    stress = stiffness * (2 * ufl.sym(grad(u)) + div(u) * ufl.Identity(3))
    return PDE(
        (inner(stress, grad(v)) - inner(load, v)) * dx,
        u,
        [fem.dirichletbc(constant(box, [0, 0, 0]), dofs_on(space, box, side(box, 0, 0)), space)],
        design={"stiffness": Field(stiffness, 0.05, 1)},
        inputs={"load": (load, [0, stats.norm(0, 0.3), -1])},
        outputs={"compliance": ufl.dot(load, u) * dx, "mean": stiffness / 2 * dx},
    )


def rod(comm, residual, outputs=None, held=True):
    """A rod whose `residual` and `outputs` take u, v, the parameter p and a constant c."""
    line = mesh.create_unit_interval(comm, 16)
    u, p, c = function(line, ("Lagrange", 2)), constant(line, 1), constant(line, 1)
    space = u.function_space
    ends = dofs_on(space, line, np.append(side(line, 0, 0), side(line, 0, 1)))
    rod.c = c
    return PDE(
        residual(u, ufl.TestFunction(space), p, c),
        u,
        [fem.dirichletbc(constant(line, 0), ends, space)] * held,
        design={"p": Parameter(p, 0, 10)},
        outputs=outputs(u, p) if outputs else {"mean": u * dx},
    )


def cavity(comm, cells=6, viscosity=0.02, is_pinned=False, lid=(1, 0)):
    """Navier-Stokes flow under a moving lid. Unless it is pinned, the pressure has no level."""
    square = mesh.create_unit_square(comm, cells, cells)
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    w = function(square, basix.ufl.mixed_element([velocity, basix.ufl.element("P", "triangle", 1)]))
    space, nu = w.function_space, constant(square, viscosity)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(space)
    residual = nu * inner(grad(u), grad(v)) + inner(grad(u) * u, v)
    residual -= inner(p, div(v)) + inner(div(u), q)
    walls = fem.Function(space.sub(0).collapse()[0])
    walls.interpolate(lambda x: np.outer(lid, (x[1] > 0.999) * (abs(x[0] - 0.5) < 0.499)))
    edges = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    dofs = dofs_on((space.sub(0), walls.function_space), square, edges)
    bcs = [fem.dirichletbc(walls, dofs, space.sub(0))]
    if is_pinned:
        dofs = dofs_on(space.sub(1), square, edges)[:1]
        bcs.append(fem.dirichletbc(constant(square, 0), dofs, space.sub(1)))
    outputs = {"energy": inner(u, u) * dx, "pressure": p * dx}
    return PDE(residual * dx, w, bcs, design={"viscosity": Parameter(nu)}, outputs=outputs)


def components(comm, shape=(10,), symmetry=None):
    """A coupled system that is not symmetric. At the start, its solution is the field `goal`."""
    square = mesh.create_unit_square(comm, 3, 3)
    element = basix.ufl.element("Lagrange", "triangle", 1, shape=shape, symmetry=symmetry)
    u, z, goal = (function(square, element) for _ in range(3))
    space, v = u.function_space, ufl.TestFunction(u.function_space)
    x, size = space.tabulate_dof_coordinates()[:, :1], space.dofmap.index_map_bs
    z.x.array[:] = goal.x.array[:] = np.cos(x + np.arange(size)).ravel()
    first, last = (0,) * len(shape), tuple(each - 1 for each in shape)
    gap = u - z
    residual = inner(grad(gap), grad(v)) + inner(gap, v) + inner(gap[first].dx(0), v[last])
    miss = inner(u - goal, u - goal) * dx
    return PDE(residual * dx, u, design={"z": Field(z)}, outputs={"miss": miss})


def without_ghosts(comm):
    line = mesh.create_unit_interval(comm, 8, ghost_mode=mesh.GhostMode.none)
    u, p = function(line, ("Lagrange", 1)), constant(line, 1)
    residual = inner(u - p, ufl.TestFunction(u.function_space)) * dx
    return PDE(residual, u, design={"p": Parameter(p)}, outputs={"sum": u("+") * ufl.dS})


WEIGHT = 1e-3
LEAST_COST = np.pi**4 * WEIGHT * (1 + 4 * np.pi**4 * WEIGHT)
