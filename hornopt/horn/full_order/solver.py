"""The paper's horn by PETSc solves on the moved mesh: LU, GMRES or a sweep."""

from functools import cached_property
from typing import override

import numpy as np

from hornopt.acoustics.sweep import Fields
from hornopt.core.arrays import Complexes, Reals
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space
from hornopt.horn.full_order.adjoint import ShapeGradient
from hornopt.horn.full_order.helmholtz import Helmholtz
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.reflections import Reflections, ReflectionSolver


class FullOrderSolver(ReflectionSolver):
    """Solves the finite element system itself, with the whole mesh on this rank.

    Parameters
    ----------
    mesh
        The reference mesh, and how it follows a design.
    choice
        How to solve.

    Attributes
    ----------
    space, operator
        The finite element space and the Helmholtz operator, at the design last moved to.
    """

    def __init__(self, mesh: HornMesh, choice: SolverChoice) -> None:
        self.mesh = mesh
        self.space = Space(mesh.triangles, mesh.degree)
        self.operator = Helmholtz(
            self.space,
            inlet=mesh.triangles.edges("inlet"),
            radiation=mesh.triangles.edges("radiation"),
            walls=[mesh.wall_sections(name)[0] for name in ("lower", "upper")],
            radius=mesh.shape.radius,
            choice=choice,
        )
        self._design = np.full_like(mesh.reference, np.nan)  # equals no design

    @cached_property
    def shape_gradient(self) -> ShapeGradient:
        """The adjoint gradient, whose forms are compiled when it is first needed."""
        return ShapeGradient(self.mesh, self.operator)

    def move_to(self, design: Reals) -> None:
        """Move the nodes to `design` and assemble the operator, unless they are there already."""
        if not np.array_equal(design, self._design):
            self.space.move(self.mesh.points(design))
            self.operator.assemble()
            self._design = design.copy()

    def field(self, design: Reals, sample: Reals) -> Complexes:
        """The field u of one design and one sample (k, z_lower, z_upper)."""
        self.move_to(design)
        return self.operator.field(sample)

    def reflection_of(self, field: Complexes, sample: Reals) -> Reflections:
        """The r and dr/db of a field that `field` gave, while the mesh is still at its design."""
        value = self.operator.reflections(Fields.of(field))
        return Reflections(value, self.shape_gradient(field, sample[0], sample[1:])[None])

    @override
    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        self.move_to(design)
        values = np.empty(len(samples), np.complex128)
        gradients = np.empty((len(samples), design.size), np.complex128) if gradient else None
        for rows, fields in self.operator.fields(samples, precise=gradient):
            values[rows] = self.operator.reflections(fields)
            if gradients is not None:
                for i, row in enumerate(rows):
                    k, impedances = samples[row, 0], samples[row, 1:]
                    gradients[row] = self.shape_gradient(fields.one(i), k, impedances)
        return Reflections(values, gradients)

    @override
    def batch_size(self, design: Reals, samples: Reals) -> int:
        return self.operator.batch_size

    @override
    def is_instant(self, design: Reals, samples: Reals) -> bool:
        return False

    @override
    def close(self) -> None:
        self.operator.close()
