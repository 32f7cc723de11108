"""The Helmholtz operator in the plane, A u = 2ik l, with r = mean of u over the inlet, less 1.

    A = K - k² M + ik B_inlet + (ik + 1/(2R)) B_radiation + Σ (ik/z) B_wall

Its pieces are real, and are assembled once for a geometry; a sample only weights them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hornopt.acoustics.batch import BatchSolver
from hornopt.acoustics.sweep import Fields, groups
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.linear.pencil import Pencil, PencilPattern
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space

SWEEP_BATCH = 512  # the most samples in one rank's piece of work
_SPREAD = 5.0  # radians by which the phases of one shift's samples may part across the mesh
# The sweep's tolerances in the field. The error in r goes as its square, that in dr/db as itself.
_VALUE_TOLERANCE, _GRADIENT_TOLERANCE = 2e-3, 2e-5


class Helmholtz:
    """The operator on one mesh, with its solver. A sample is k, then the impedance of each wall.

    Parameters
    ----------
    space
        The finite element space. After moving its nodes, call `assemble`.
    inlet, radiation
        The edges of these two boundaries, which must not move.
    walls
        The edges of each lined wall. All other boundaries are rigid.
    radius
        R of the radiation condition. An infinite one drops the term 1/(2R).
    choice
        How to solve.

    Attributes
    ----------
    stiffness, mass, inlet, radiation, walls
        The entries of K + B_radiation/(2R), of M, and of the boundary masses B.
    pencil
        A, with the pieces stiffness, mass, inlet + radiation, and each wall.
    curvature
        1/(2R).
    load
        l, the integral of each basis function over the inlet.
    inlet_length
        The sum of `load`.
    solver
        Solves the pencil for batches of samples.
    batch_size
        How many samples make one piece of work for a rank.
    """

    def __init__(
        self,
        space: Space,
        inlet: Indices,
        radiation: Indices,
        walls: Sequence[Indices],
        radius: float,
        choice: SolverChoice,
    ) -> None:
        self.space, self._pattern = space, PencilPattern(space.row_starts, space.columns)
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
        """The pencil's weights (1, -k², ik, and ik/z for each wall), with a row for each sample."""
        k = samples[:, :1]
        return np.hstack([np.ones_like(k), -(k**2), 1j * k, 1j * (k / samples[:, 1:])])

    def field(self, sample: Reals) -> Complexes:
        """The field u of one sample, by LU or GMRES: a single sample is never swept."""
        _, fields = next(self.fields(sample[None]))
        return fields.basis[0]

    def fields(self, samples: Reals, precise: bool = False) -> Iterator[tuple[Indices, Fields]]:
        """Solve the samples, one factorisation at a time.

        Parameters
        ----------
        samples
            One row for each.
        precise
            Whether a sweep must make the fields accurate enough for a gradient.

        Yields
        ------
        rows
            Some rows of `samples`.
        fields
            Their fields, which are valid until the next step.
        """
        k, weights = samples[:, 0], self.weights(samples)
        tolerance = _GRADIENT_TOLERANCE if precise else _VALUE_TOLERANCE
        bands = groups(k, self._extent, _SPREAD)
        for rows, solve in self.solver.shifts(self.pencil, weights, bands):
            yield rows, solve(self.load[:, None], 2j * k[rows, None], tolerance)

    def reflections(self, fields: Fields) -> Complexes:
        """The reflection coefficient r of each field."""
        return fields.dot(self.load[:, None])[:, 0] / self.inlet_length - 1

    def close(self) -> None:
        """Free the solver's factorisations."""
        self.solver.close()
