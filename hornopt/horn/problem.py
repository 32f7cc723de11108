"""`HornProblem`: the horn for users' own scripts."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Complexes, Reals
from hornopt.core.errors import InputError
from hornopt.horn.case import CaseSource, load_case
from hornopt.horn.model import modulus_gradients
from hornopt.horn.samples import as_design, as_samples
from hornopt.horn.simulator import Simulator
from hornopt.parallel.problem import ParallelProblem
from hornopt.robust.objective import SampledObjective, SampledOracle
from hornopt.robust.risk import Statistics

log = logging.getLogger(__name__)


class HornProblem(ParallelProblem):
    """The robust objective of a horn. Use it in a `with` block, which releases PETSc's objects.

    Under MPI every rank must make the same calls; they share the solves and get the same results.

    Parameters
    ----------
    case
        A TOML file, a mapping of the same tables, or a `Case`. None is the paper's horn.
    solver
        "lu", "gmres", "sweep" or "reduced". None takes the case's, or else "reduced".
    comm
        The ranks that work together, by default all. ``MPI.COMM_SELF`` works alone.

    Attributes
    ----------
    case
        The settings.
    x0, bounds
        The start, and a (lower, upper) pair for each station.
    """

    def __init__(self, case: CaseSource = None, *, solver: str | None = None, comm: Any = None):
        self.case = load_case(case, solver={"kind": solver})
        self.x0: Reals = self.case.start
        self.bounds = [(low, high) for low, high in np.transpose(self.case.bounds).tolist()]
        super().__init__(comm)
        kind = self.case.solver.kind or "reduced"
        self._simulator = Simulator(self.case, kind, self._team, _log_progress)
        self._resources.callback(self._simulator.close)

    def sampled(
        self,
        samples: int | None = None,
        seed: int = 0,
        *,
        gradient: bool = False,
        fixed: bool = False,
    ) -> Callable[..., Any]:
        """The noisy objective (3.4) as ``f(b) -> float``, on new draws at each call.

        With `gradient` it returns (value, adjoint gradient), for ``jac=True``. With `fixed` every
        call uses one batch, which leaves only the solver's noise. ``f(b, rng=...)`` draws from
        that generator, as `hornopt.minimize` needs for its `sampling`.
        """
        case = load_case(self.case, objective={"samples": samples}, optimizer={"seed": seed})
        objective = self._simulator.objective()
        oracle = SampledOracle(objective, case.objective.samples, case.optimizer.seed, gradient)
        return _CheckedObjective(oracle, fixed, self.x0.size)

    def exact(self, design: ArrayLike) -> float:
        """The true objective (3.3), by quadrature."""
        return self._simulator.exact(as_design(design, self.x0.size)).objective

    def evaluate(
        self, design: ArrayLike, samples: ArrayLike, *, gradient: bool = False
    ) -> Statistics:
        """The objective (3.4) on these rows of (k, z_lower, z_upper)."""
        rows = as_samples(samples)
        if problem := self.case.objective.too_few(len(rows)):
            raise InputError(problem)
        r, slopes = self._simulator.reflect_given(as_design(design, self.x0.size), rows, gradient)
        gradients = None if slopes is None else modulus_gradients(r, slopes)
        return self.case.objective.measure(np.abs(r), gradients)

    def reflection(self, design: ArrayLike, samples: ArrayLike) -> Complexes:
        """The reflection coefficient r for each row of (k, z_lower, z_upper)."""
        checked = as_design(design, self.x0.size)
        return self._simulator.reflect_given(checked, as_samples(samples)).values


class _CheckedObjective(SampledObjective):
    def __init__(self, oracle: SampledOracle, fixed: bool, stations: int) -> None:
        super().__init__(oracle, fixed)
        self._stations = stations

    def checked(self, design: ArrayLike) -> Reals:
        return as_design(design, self._stations)


def _log_progress(task: str, done: float, total: float) -> None:
    log.info("%s: %.0f%%", task, 100 * done / total)
