"""The seam filled by PETSc solves, with LU or GMRES, on the moved mesh."""

from functools import cached_property

import numpy as np

from hornopt.acoustics.fem.adjoint import ShapeGradient
from hornopt.acoustics.fem.helmholtz import Helmholtz
from hornopt.acoustics.fem.linear import LinearSolver
from hornopt.acoustics.fem.space import Space
from hornopt.acoustics.motion import HornMesh
from hornopt.acoustics.petsc_options import SolverChoice
from hornopt.acoustics.seam import Complexes, Reals, Reflections


class FullOrderSolver:
    def __init__(self, mesh: HornMesh, choice: SolverChoice) -> None:
        self.mesh = mesh
        self.space = Space(mesh.triangles, mesh.degree)
        self.operator = Helmholtz(
            self.space,
            inlet=mesh.triangles.edges("inlet"),
            radiation=mesh.triangles.edges("radiation"),
            walls=[mesh.wall_sections(name)[0] for name in ("lower", "upper")],
            radius=mesh.shape.radius,
        )
        self.linear = LinearSolver(self.space, choice)
        self._design = np.full_like(mesh.reference, np.nan)

    @cached_property
    def shape_gradient(self) -> ShapeGradient:
        return ShapeGradient(self.mesh, self.operator)

    def move_to(self, design: Reals) -> None:
        if not np.array_equal(design, self._design):
            self.space.move(self.mesh.points(design))
            self.operator.assemble()
            self._design = design.copy()

    def field(self, design: Reals, sample: Reals) -> Complexes:
        self.move_to(design)
        k, impedances = sample[0], sample[1:]
        operator = self.operator
        return self.linear.solve(operator.values(k, impedances), operator.right_hand_side(k))

    def reflection_of(self, field: Complexes, sample: Reals, gradient: bool) -> Reflections:
        """r, and dr/db on request, of a field at the design last solved."""
        value = np.array([self.operator.reflection(field)])
        if not gradient:
            return Reflections(value)
        return Reflections(value, self.shape_gradient(field, sample[0], sample[1:])[None])

    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        return Reflections.join(
            [self.reflection_of(self.field(design, sample), sample, gradient) for sample in samples]
        )

    def batch_size(self, design: Reals, samples: Reals) -> int:
        return 1

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        return False

    def close(self) -> None:
        self.linear.close()
