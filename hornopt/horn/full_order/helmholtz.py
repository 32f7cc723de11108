"""The Helmholtz operator in the plane, A u = 2ik l, with r = mean of u over the inlet, less 1.

    A = K - k² M + ik B_inlet + (ik + 1/(2R)) B_radiation + Σ (ik/z) B_wall

Its pieces are real, and are assembled once for a geometry; a sample only weights them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hornopt.acoustics.batch import BatchSolver
from hornopt.acoustics.pencil import Pencil
from hornopt.acoustics.sweep import Fields, groups
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.pattern import Pattern
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space

SWEEP_BATCH = 512
_SPREAD = 5.0  # radians
# Of the field. The error in r goes as its square, and that in dr/db as itself.
_SWEEP_TOLERANCE = {False: 2e-3, True: 2e-5}


class Helmholtz:
    """A sample is k, and then the impedance of each wall."""

    def __init__(
        self,
        space: Space,
        inlet: Indices,
        radiation: Indices,
        walls: Sequence[Indices],
        radius: float,
        choice: SolverChoice,
    ) -> None:
        self.space, self._pattern = space, Pattern(space.row_starts, space.columns)
        self._wall_forms = [space.boundary_mass(edges) for edges in walls]
        self.inlet = space.assemble(space.boundary_mass(inlet))
        self.radiation = space.assemble(space.boundary_mass(radiation))
        self.curvature = 1 / (2 * radius)
        self.load: Reals = space.matrix(self.inlet) @ np.ones(space.size)
        self.inlet_length = float(self.load.sum())
        self._extent = float(np.ptp(space.mesh.geometry.x, axis=0).max())
        self.solver = BatchSolver(self._pattern, choice)
        self.batch_size = SWEEP_BATCH if choice.method == "sweep" else 1
        self.assemble()

    def assemble(self) -> None:
        """Assemble the pieces that depend on where the nodes are."""
        space = self.space
        self.stiffness = space.assemble(space.stiffness) + self.curvature * self.radiation
        self.mass = space.assemble(space.mass)
        self.walls = [space.assemble(form) for form in self._wall_forms]
        pieces = self.stiffness, self.mass, self.inlet + self.radiation, *self.walls
        self.pencil = Pencil(self._pattern, pieces)

    @staticmethod
    def weights(samples: Reals) -> Complexes:
        k = samples[:, :1]
        return np.hstack([np.ones_like(k), -(k**2), 1j * k, 1j * (k / samples[:, 1:])])

    def field(self, sample: Reals) -> Complexes:
        return next(self.fields(sample[None]))[1].basis[0]

    def fields(self, samples: Reals, precise: bool = False) -> Iterator[tuple[Indices, Fields]]:
        """Some rows of the samples at a time, and their fields. A gradient needs them `precise`."""
        k, weights = samples[:, 0], self.weights(samples)
        for rows, solve in self.solver.shifts(
            self.pencil, weights, groups(k, self._extent, _SPREAD)
        ):
            yield rows, solve(self.load[:, None], 2j * k[rows, None], _SWEEP_TOLERANCE[precise])

    def reflections(self, fields: Fields) -> Complexes:
        return fields.dot(self.load[:, None])[:, 0] / self.inlet_length - 1

    def close(self) -> None:
        self.solver.close()
