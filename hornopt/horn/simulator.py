"""A case's mesh and solvers, with batches of samples spread over the ranks."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import HornoptError, SolverError
from hornopt.fem.compat import require_fenicsx
from hornopt.horn.box import Box, swap_admittance
from hornopt.horn.case import Case
from hornopt.horn.case_checks import ROUNDING
from hornopt.horn.interpolation import Interpolation
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.model import HornInputs, HornModel
from hornopt.horn.reduced.model import Specification
from hornopt.horn.reduced.solver import ReducedSolver
from hornopt.horn.reflections import Reflections, ReflectionSolver
from hornopt.parallel.team import Progress, Team, no_progress
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.batches import Batches
from hornopt.robust.objective import Objective
from hornopt.robust.risk import Statistics

if TYPE_CHECKING:
    from hornopt.horn.full_order.solver import FullOrderSolver

_NEGLIGIBLE_TERM = 1e-5
_MAX_NODES = 5000


def build_mesh(case: Case) -> HornMesh:
    lower, upper = case.bounds
    reference = (lower + upper) / 2
    return HornMesh(
        case.shape, reference, upper.max(), case.mesh.size, case.mesh.degree, case.walls.parts
    )


class Simulator:
    """Solvers are made when first needed. `kind` is "lu", "gmres", "sweep" or "reduced"."""

    def __init__(self, case: Case, kind: str, team: Team, progress: Progress = no_progress) -> None:
        require_fenicsx()
        self.case, self.kind, self.team, self.progress = case, kind, team, progress
        self.distributions = case.distributions
        self._resources = one_blas_thread()
        self._solvers: dict[tuple[Any, ...], Any] = {}
        self._closed = False

    @cached_property
    def mesh(self) -> HornMesh:
        mesh = build_mesh(self.case)
        mesh.triangles.warn_if_coarse(self.distributions[0].support[1], mesh.degree)
        return mesh

    @cached_property
    def parameters(self) -> Box:
        return Box.around(swap_admittance(np.transpose([d.support for d in self.distributions])))

    @property
    def specification(self) -> Specification:
        """Where the reduced model must hold, and how well."""
        settings, designs = self.case.solver, Box.around(np.array(self.case.bounds), ROUNDING)
        return Specification(
            designs, self.parameters, settings.reduced_tolerance, settings.max_snapshots
        )

    def solver(self, kind: str | None = None, rtol: float | None = None) -> ReflectionSolver:
        """Besides those there are "reference" and "smooth": LU and the sweep, with no options."""
        kind = kind or self.kind
        return self.reduced() if kind == "reduced" else self.full_order(kind, rtol)

    def smooth_solver(self) -> ReflectionSolver:
        """One with no noise of its own: the reduced model where that was chosen, or else LU."""
        return self.solver("reduced" if self.kind == "reduced" else "reference")

    def scoring_solver(self) -> ReflectionSolver:
        """The quickest that is accurate: the reduced model where that was chosen, or the sweep."""
        return self.solver("reduced" if self.kind == "reduced" else "reference-sweep")

    def full_order(self, kind: str, rtol: float | None = None) -> "FullOrderSolver":
        from hornopt.horn.full_order.solver import FullOrderSolver

        settings = self.case.solver
        key = kind, rtol or settings.rtol
        if key not in self._solvers:
            self._refuse_if_closed()
            self._solvers[key] = FullOrderSolver(self.mesh, settings.choice(kind, rtol))
            self._resources.callback(self._solvers[key].close)
        solver: FullOrderSolver = self._solvers[key]
        return solver

    def reduced(self) -> ReducedSolver:
        if ("reduced",) not in self._solvers:
            self._refuse_if_closed()
            self._solvers["reduced",] = ReducedSolver(
                self.mesh,
                self.specification,
                self.full_order,
                self.team,
                self.progress,
            )
        solver: ReducedSolver = self._solvers["reduced",]
        return solver

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise HornoptError("this HornProblem is closed; use it inside its `with` block")

    def close(self) -> None:
        self._closed = True
        self._solvers.clear()
        self._resources.close()

    def objective(
        self, solver: ReflectionSolver | None = None, team: Team | None = None
    ) -> Objective:
        batches = Batches(HornModel(lambda: solver or self.solver()), team or self.team)
        return Objective(batches, HornInputs(self.distributions), self.case.objective.measure)

    def reflect(
        self,
        design: Reals,
        samples: Reals,
        gradient: bool = False,
        solver: ReflectionSolver | None = None,
        task: str = "",
    ) -> Reflections:
        """The complex reflections, shared over the ranks. A named `task` reports its progress."""
        chosen = solver or self.solver()
        if chosen.is_instant(design, samples):
            return chosen.reflect(design, samples, gradient)
        size = chosen.batch_size(design, samples)
        pieces = [samples[start : start + size] for start in range(0, len(samples), size)]
        tick = (lambda share: self.progress(task, share, 1)) if task else None
        return Reflections.join(
            self.team.map(lambda piece: chosen.reflect(design, piece, gradient), pieces, tick)
        )

    def warn_if_coarse(self, samples: Reals) -> None:
        if samples[:, 0].max() > self.parameters.upper[0]:
            self.mesh.triangles.warn_if_coarse(samples[:, 0].max(), self.mesh.degree)

    def reflect_given(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections:
        """For the user's own design and samples, which the case's checks have not seen."""
        self.mesh.points(design)  # refuses an inverted cell before a reduced model is built
        self.warn_if_coarse(samples)
        return self.reflect(design, samples, gradient, task="Solving")

    @cached_property
    def _quadrature(self) -> tuple[Reals, Reals]:
        k, *walls = self.distributions
        nodes, weights = zip(k.rule(True), *(wall.rule(k.is_fixed) for wall in walls), strict=True)
        grid = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(3, -1).T
        return grid, np.einsum("i,j,k->ijk", *weights).ravel()

    def quadrature_is_cheap(self, design: Reals, solver: ReflectionSolver | None = None) -> bool:
        return (solver or self.solver()).is_instant(design, self._quadrature[0])

    def exact(self, design: Reals, solver: ReflectionSolver | None = None) -> Statistics:
        """The true objective (3.3), by quadrature.

        Where solves are dear it interpolates r, which is smooth, and takes the modulus afterwards.
        """
        nodes, weights = self._quadrature
        if self.quadrature_is_cheap(design, solver):
            values = self.reflect(design, nodes, solver=solver).values
        else:
            interpolation = Interpolation(
                lambda rows: self.reflect(design, swap_admittance(rows), solver=solver).values,
                self.parameters,
            )
            noise = self.case.solver.rtol if solver is None and self.kind == "gmres" else 0
            if not interpolation.refine(max(_NEGLIGIBLE_TERM, 30 * noise), _MAX_NODES):
                raise SolverError(
                    "r varies too fast over these distributions for quadrature. Narrow them, or "
                    "estimate the objective from samples with `hornopt evaluate --samples N`."
                )
            values = interpolation(swap_admittance(nodes))
        return self.case.objective.measure.weighted(np.abs(values), weights)
