"""The Helmholtz operator, A u = 2ik l, with r = mean of u over the inlet, less 1.

    A = K - k² M + ik B_inlet + (ik + 1/(2R)) B_radiation + Σ (ik/z) B_wall

Its pieces are real, and are assembled once for a geometry; a sample only weights them.
"""

from collections.abc import Sequence

import numpy as np
from ufl import dot, grad

from hornopt.acoustics.fem.jit import compile_form
from hornopt.acoustics.fem.space import Space
from hornopt.acoustics.seam import Complexes, Indices, Reals


class Helmholtz:
    def __init__(
        self,
        space: Space,
        inlet: Indices,
        radiation: Indices,
        walls: Sequence[Indices],
        radius: float,
    ) -> None:
        self.space = space
        self._stiffness_form = compile_form(dot(grad(space.trial), grad(space.test)) * space.dx)
        self._wall_forms = [space.boundary_mass(edges) for edges in walls]
        self.inlet = space.assemble(space.boundary_mass(inlet))
        self.radiation = space.assemble(space.boundary_mass(radiation))
        self.curvature = 1 / (2 * radius)
        self.load: Reals = space.matrix(self.inlet) @ np.ones(space.size)
        self.inlet_length = float(self.load.sum())
        self.assemble()

    def assemble(self) -> None:
        """Assemble the pieces that depend on where the nodes are."""
        self.stiffness = self.space.assemble(self._stiffness_form) + self.curvature * self.radiation
        self.mass = self.space.assemble(self.space.mass)
        self.walls = [self.space.assemble(form) for form in self._wall_forms]
        boundary = [self.inlet + self.radiation, *self.walls]
        self._on_boundary = np.flatnonzero(np.logical_or.reduce(boundary))
        self._damping = np.array([piece[self._on_boundary] for piece in boundary])

    def values(self, k: float, impedances: Reals) -> Complexes:
        """The entries of A. It is complex symmetric, not Hermitian."""
        values = (self.stiffness - k**2 * self.mass).astype(np.complex128)
        values.imag[self._on_boundary] = k * (np.append(1.0, 1 / impedances) @ self._damping)
        return values

    def right_hand_side(self, k: float) -> Complexes:
        return np.asarray(2j * k * self.load, np.complex128)

    def reflection(self, field: Complexes) -> complex:
        return complex(np.sum(self.load * field)) / self.inlet_length - 1
