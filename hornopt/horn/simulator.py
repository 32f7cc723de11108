"""A case's mesh and solvers, and the true objective by quadrature."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.core.errors import HornoptError, SolverError
from hornopt.fem.compat import require_fenicsx
from hornopt.fem.settings import REFERENCE, REFERENCE_SWEEP
from hornopt.horn.box import Box, swap_admittance
from hornopt.horn.case import ROUNDING, Case
from hornopt.horn.interpolation import Interpolation
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.model import IMAGINARY_PART, REAL_PART, HornModel, reflection_in
from hornopt.horn.reduced.model import Specification
from hornopt.horn.reduced.solver import ReducedSolver
from hornopt.horn.reflections import ReflectionSolver
from hornopt.parallel.team import Progress, Team, Tick, no_progress
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.simulation.dispatcher import Dispatcher
from hornopt.robust.simulation.model import COST, Outputs, Wanted
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.risk import Statistics

if TYPE_CHECKING:
    from hornopt.horn.full_order.solver import FullOrderSolver

REDUCED = "reduced"
_NEGLIGIBLE_TERM = 1e-5  # of the polynomial that interpolates r
_CLEAR_OF_NOISE = 30  # times GMRES's tolerance, below which its terms would be noise
_MAX_NODES = 5000


def build_mesh(case: Case) -> HornMesh:
    """The mesh of the design in the middle of the bounds, whose nodes follow any other."""
    lower, upper = case.bounds
    reference = (lower + upper) / 2
    return HornMesh(
        case.shape, reference, upper.max(), case.mesh.size, case.mesh.degree, case.walls.parts
    )


class Simulator:
    """Makes the horn's solvers as they are needed, and holds them until it is closed.

    A solver is named by its kind: "lu", "gmres", "sweep", "reduced", or one of the references of
    `fem.settings`. Where a method is given none, it takes the simulator's own `kind`.
    """

    def __init__(self, case: Case, kind: str, team: Team, progress: Progress = no_progress) -> None:
        require_fenicsx()
        self.case, self.kind, self.team, self.progress = case, kind, team, progress
        self.inputs = case.random_inputs
        self._resources = one_blas_thread()
        self._full_order: dict[tuple[str, float], FullOrderSolver] = {}
        self._reduced: ReducedSolver | None = None
        self._closed = False

    @cached_property
    def mesh(self) -> HornMesh:
        """The one mesh of all solvers."""
        mesh = build_mesh(self.case)
        mesh.triangles.warn_if_coarse(self.inputs.support[1, 0], mesh.degree)
        return mesh

    @cached_property
    def parameters(self) -> Box:
        """Where (k, 1/z_lower, 1/z_upper) lie, but for far tails."""
        return Box.around(swap_admittance(self.inputs.support))

    @property
    def specification(self) -> Specification:
        """Where the reduced model must hold, and how well."""
        settings, designs = self.case.solver, Box.around(np.array(self.case.bounds), ROUNDING)
        return Specification(
            designs, self.parameters, settings.reduced_tolerance, settings.max_snapshots
        )

    @property
    def noise_free_kind(self) -> str:
        """A solver with no noise of its own: the reduced model where that was chosen, or LU."""
        return REDUCED if self.kind == REDUCED else REFERENCE

    @property
    def scoring_kind(self) -> str:
        """The quickest that is accurate: the reduced model where that was chosen, or the sweep."""
        return REDUCED if self.kind == REDUCED else REFERENCE_SWEEP

    def solver(self, kind: str | None = None, rtol: float | None = None) -> ReflectionSolver:
        """The solver of this kind. `rtol` replaces the case's tolerance for GMRES."""
        kind = kind or self.kind
        return self.reduced() if kind == REDUCED else self.full_order(kind, rtol)

    def full_order(self, kind: str, rtol: float | None = None) -> "FullOrderSolver":
        """A solver of any kind but the reduced model, which also gives the field."""
        from hornopt.horn.full_order.solver import FullOrderSolver

        settings = self.case.solver
        key = kind, rtol or settings.rtol
        if key not in self._full_order:
            self._refuse_if_closed()
            self._full_order[key] = FullOrderSolver(self.mesh, settings.choice(kind, rtol))
            self._resources.callback(self._full_order[key].close)
        return self._full_order[key]

    def reduced(self) -> ReducedSolver:
        """The reduced model. All ranks must make the first call together, since it may build."""
        if self._reduced is None:
            self._refuse_if_closed()
            self._reduced = ReducedSolver(
                self.mesh, self.specification, self.full_order, self.team, self.progress
            )
        return self._reduced

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise HornoptError("this HornProblem is closed; use it inside its `with` block")

    def close(self) -> None:
        """Release PETSc's objects."""
        self._closed, self._reduced = True, None
        self._full_order.clear()
        self._resources.close()

    def model(self, kind: str | None = None, rtol: float | None = None) -> HornModel:
        """The horn as a model, on the solver of this kind."""
        return HornModel(partial(self.solver, kind, rtol))

    def objective(
        self, model: HornModel | None = None, team: Team | None = None
    ) -> RobustObjective:
        """The case's objective; perhaps on another solver's model, or on other ranks."""
        dispatcher = Dispatcher(model or self.model(), team or self.team)
        return RobustObjective(dispatcher, self.inputs, self.case.objective.measure)

    def outputs(
        self,
        design: Reals,
        samples: Reals,
        gradient: bool = False,
        kind: str | None = None,
        tick: Tick | None = None,
    ) -> Outputs:
        """All of the model's outputs, with ds/db on request. They count as no run's effort."""
        wanted = Wanted((COST, REAL_PART, IMAGINARY_PART), (COST,) if gradient else ())
        (found,) = Dispatcher(self.model(kind), self.team).run([(design, samples)], wanted, tick)
        if found.failures:
            raise SolverError(f"{next(iter(found.failures.values()))}. Check k and the impedances.")
        return found

    def reflection(self, design: Reals, samples: Reals, kind: str | None = None) -> Complexes:
        """The reflection coefficient r at each sample."""
        return reflection_in(self.outputs(design, samples, kind=kind))

    def outputs_for_user(self, design: Reals, samples: Reals, gradient: bool = False) -> Outputs:
        """As `outputs`, for a design and samples that the case's checks have not seen."""
        self.mesh.check(design)  # before a reduced model is built for nothing
        self.warn_if_coarse(samples)
        return self.outputs(
            design, samples, gradient, tick=lambda share: self.progress("Solving", share, 1)
        )

    def warn_if_coarse(self, samples: Reals) -> None:
        """Warn if the samples have a k that is above the case's, and too high for the mesh."""
        if samples[:, 0].max() > self.parameters.upper[0]:
            self.mesh.triangles.warn_if_coarse(samples[:, 0].max(), self.mesh.degree)

    def quadrature_is_cheap(self, design: Reals) -> bool:
        """Whether `exact` needs no finite element solve at this design."""
        return self.solver().is_instant(design, self.inputs.rule.nodes)

    def interpolation(self, design: Reals, box: Box, kind: str | None = None) -> Interpolation:
        """A polynomial for r over a box of (k, 1/z_lower, 1/z_upper), still to be refined."""
        return Interpolation(lambda rows: self.reflection(design, swap_admittance(rows), kind), box)

    def exact(self, design: Reals, kind: str | None = None) -> Statistics:
        """The true objective (3.3), by quadrature.

        Where solves are slow it interpolates r, which is smooth, and takes the modulus afterwards.
        """
        nodes, weights = self.inputs.rule
        if self.solver(kind).is_instant(design, nodes):
            r = self.reflection(design, nodes, kind)
        else:
            polynomial = self.interpolation(design, self.parameters, kind)
            noise = self.case.solver.rtol if (kind or self.kind) == "gmres" else 0
            if not polynomial.refine(max(_NEGLIGIBLE_TERM, _CLEAR_OF_NOISE * noise), _MAX_NODES):
                raise SolverError(
                    "the reflection r varies too fast over the input distributions for quadrature. "
                    "Narrow the distributions, or estimate the objective from samples with "
                    "`hornopt evaluate --samples N`."
                )
            r = polynomial(swap_admittance(nodes))
        return self.case.objective.measure.weighted(np.abs(r), weights)
