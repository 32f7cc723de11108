"""Assembles the fixed matrices that `reduced.weights` combines, on the reference mesh."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from scipy import sparse

from hornopt.core.arrays import Indices, Reals
from hornopt.fem.jit import compile_form
from hornopt.horn.full_order.solver import FullOrderSolver


def affine_terms(solver: FullOrderSolver, macros: Indices) -> Iterator[sparse.csr_array]:
    """The terms of the stiffness, the mass, the damping, the lower wall and the upper wall.

    They come in the order of `AffineWeights.at`.

    Parameters
    ----------
    solver
        Gives the space and the operator. Its mesh is moved to the reference design.
    macros
        The macro-triangles that move, as in `AffineWeights.macros`.
    """
    solver.move_to(solver.mesh.reference)
    for values in _term_values(solver, macros):
        term = solver.space.matrix(values).copy()
        term.eliminate_zeros()
        yield term


def _term_values(solver: FullOrderSolver, macros: Indices) -> Iterator[Reals]:
    mesh, space, operator = solver.mesh, solver.space, solver.operator
    cells = fem.functionspace(space.mesh, ("DG", 0))
    u, v = space.trial, space.test
    products = {
        "xx": u.dx(0) * v.dx(0),
        "xy": u.dx(0) * v.dx(1) + u.dx(1) * v.dx(0),
        "yy": u.dx(1) * v.dx(1),
        "mass": u * v,
    }
    coefficients = {name: fem.Function(cells, dtype=np.float64) for name in products}
    form = compile_form(sum(coefficients[name] * products[name] for name in products) * space.dx)

    def weighted(**on_cells: Reals) -> Reals:
        """The matrix of the named products, each with a coefficient for every cell."""
        for name, coefficient in coefficients.items():
            values = on_cells[name][space.source_cell] if name in on_cells else 0
            coefficient.x.array[cells.dofmap.list[:, 0]] = values
        return space.assemble(form)

    # Rates of shape (stations, cells). Mirroring changes the sign of the shear.
    moving = mesh.cell_macro >= 0
    shear = np.where(moving, mesh.shear_rates[mesh.cell_macro].T, 0.0) * mesh.cell_side
    stretch = np.where(moving, mesh.stretch_rates[mesh.cell_macro].T, 0.0)

    yield operator.stiffness
    yield from (weighted(xx=d, xy=-s) for s, d in zip(shear, stretch, strict=True))
    yield from (weighted(yy=(mesh.cell_macro == macro).astype(float)) for macro in macros)
    yield operator.mass
    yield from (weighted(mass=d) for d in stretch)
    yield operator.inlet + operator.radiation
    for wall in ("lower", "upper"):
        edges, sections = mesh.wall_sections(wall)
        for section in range(-1, mesh.shape.stations + 1):  # -1 is the duct
            yield space.assemble(space.boundary_mass(edges[sections == section]))
