"""`HornProblem`: the horn for users' own scripts."""

import logging
import sys
from collections.abc import Callable
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hornopt.acoustics.seam import Complexes, Reals
from hornopt.errors import InputError
from hornopt.horn.case_checks import too_few_samples
from hornopt.horn.case_file import CaseSource, load_case
from hornopt.horn.objective import Statistics, sample_statistics
from hornopt.horn.oracle import HornOracle, SampledObjective
from hornopt.horn.simulator import Simulator
from hornopt.horn.tables import as_design, as_samples
from hornopt.parallel.failure import end_job
from hornopt.parallel.team import Team, world

log = logging.getLogger(__name__)


class HornProblem:
    """The robust objective of a horn. Use it in a `with` block, which releases PETSc's objects.

    Under MPI every rank must make the same calls; they share the solves and get the same results.

    Parameters
    ----------
    case
        A TOML file, a mapping of the same tables, or a `Case`. None is the paper's horn.
    solver
        "lu", "gmres" or "reduced". None takes the case's, or else "reduced".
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
        team = world() if comm is None else Team(comm)
        kind = self.case.solver.kind or "reduced"
        self._simulator = Simulator(self.case, kind, team, _log_progress)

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
        oracle = HornOracle(self._simulator, case.objective.samples, case.optimizer.seed, gradient)
        return SampledObjective(oracle, fixed)

    def exact(self, design: ArrayLike) -> float:
        """The true objective (3.3), by quadrature."""
        return self._simulator.exact(as_design(design, self.x0.size)).objective

    def evaluate(
        self, design: ArrayLike, samples: ArrayLike, *, gradient: bool = False
    ) -> Statistics:
        """The objective (3.4) on these rows of (k, z_lower, z_upper)."""
        rows, weight = as_samples(samples), self.case.objective.std_weight
        if problem := too_few_samples(len(rows), weight):
            raise InputError(problem)
        reflections = self._simulator.reflect_given(as_design(design, self.x0.size), rows, gradient)
        return sample_statistics(reflections, weight)

    def reflection(self, design: ArrayLike, samples: ArrayLike) -> Complexes:
        """The reflection coefficient r for each row of (k, z_lower, z_upper)."""
        checked = as_design(design, self.x0.size)
        return self._simulator.reflect_given(checked, as_samples(samples)).values

    def close(self) -> None:
        self._simulator.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()
        if isinstance(error, SystemExit) and error.code and self._simulator.team.size > 1:
            notice = f"hornopt: a rank called sys.exit({error.code!r})"
            end_job(lambda: print(notice, file=sys.stderr), 1)


def _log_progress(task: str, done: float, total: float) -> None:
    log.info("%s: %.0f%%", task, 100 * done / total)
