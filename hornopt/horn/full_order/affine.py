"""Assembles the fixed matrices that `reduced.weights` combines, on the reference mesh."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from scipy import sparse

from hornopt.core.arrays import Indices, Reals
from hornopt.fem.jit import compile_form
from hornopt.horn.full_order.solver import FullOrderSolver


def affine_terms(solver: FullOrderSolver, macros: Indices) -> Iterator[sparse.csr_array]:
    """The terms of the stiffness, the mass, the damping, the lower wall and the upper wall."""
    solver.move_to(solver.mesh.reference)
    for values in _term_values(solver, macros):
        term = solver.space.matrix(values).copy()
        term.eliminate_zeros()
        yield term


def _term_values(solver: FullOrderSolver, macros: Indices) -> Iterator[Reals]:
    mesh, space, operator = solver.mesh, solver.space, solver.operator
    cells = fem.functionspace(space.mesh, ("DG", 0))
    fields = [fem.Function(cells, dtype=np.float64) for _ in range(4)]
    u, v = space.trial, space.test
    products = u.dx(0) * v.dx(0), u.dx(0) * v.dx(1) + u.dx(1) * v.dx(0), u.dx(1) * v.dx(1), u * v
    form = compile_form(sum(c * p for c, p in zip(fields, products, strict=True)) * space.dx)

    def weighted(**on_cells: Reals) -> Reals:
        for field, name in zip(fields, ("xx", "xy", "yy", "mass"), strict=True):
            values = on_cells[name][space.source_cell] if name in on_cells else 0
            field.x.array[cells.dofmap.list[:, 0]] = values
        return space.assemble(form)

    moving = mesh.cell_macro >= 0
    shear = mesh.shear_rates[mesh.cell_macro].T * moving * mesh.cell_side
    stretch = mesh.stretch_rates[mesh.cell_macro].T * moving

    yield operator.stiffness
    yield from (weighted(xx=d, xy=-s) for s, d in zip(shear, stretch, strict=True))
    yield from (weighted(yy=1.0 * (mesh.cell_macro == macro)) for macro in macros)
    yield operator.mass
    yield from (weighted(mass=d) for d in stretch)
    yield operator.inlet + operator.radiation
    for wall in ("lower", "upper"):
        edges, sections = mesh.wall_sections(wall)
        for section in range(-1, mesh.shape.stations + 1):
            yield space.assemble(space.boundary_mass(edges[sections == section]))
