"""`HornProblem`: the horn for users' own scripts."""

import logging
from collections.abc import Callable
from typing import Any, override

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Complexes, Reals
from hornopt.core.errors import InputError
from hornopt.horn.case import CaseSource, load_case
from hornopt.horn.model import reflection_in
from hornopt.horn.sampled_objective import SampledObjective
from hornopt.horn.samples import as_design, as_samples
from hornopt.horn.simulator import Simulator
from hornopt.parallel.problem import ParallelProblem
from hornopt.robust.search.oracle import SampledOracle
from hornopt.robust.simulation.model import COST
from hornopt.robust.statement.risk import Statistics

log = logging.getLogger(__name__)


class HornProblem(ParallelProblem):
    """Evaluates the robust objective of the paper's horn.

    Use the problem in a `with` block, which releases PETSc's objects at its end::

        with HornProblem() as problem:
            value = problem.exact(problem.x0)

    Under MPI, every rank must make the same calls. The ranks share the solves and get the same
    results.

    Parameters
    ----------
    case
        A TOML file, a mapping with the same tables, or a `Case`. The default is the paper's horn.
    solver
        "lu", "gmres", "sweep" or "reduced". The default is the solver of the case, or "reduced" if
        the case names none.
    comm
        The MPI communicator whose ranks share the work; by default, all ranks. With
        ``MPI.COMM_SELF``, each rank works alone.

    Attributes
    ----------
    case
        The settings, as a `Case`.
    x0, bounds
        The starting design, and a (lower, upper) pair of bounds for each station.

    Raises
    ------
    InputError
        If the case is invalid.
    InstallationError
        If gmsh or DOLFINx is missing.
    """

    def __init__(self, case: CaseSource = None, *, solver: str | None = None, comm: Any = None):
        self.case = load_case(case, solver={"kind": solver})
        self.x0: Reals = self.case.start
        self.bounds = [(low, high) for low, high in np.transpose(self.case.bounds).tolist()]
        super().__init__(comm)
        self._simulator = Simulator(self.case, self.case.solver.chosen(), self._team, _log_progress)
        self._resources.callback(self._simulator.close)

    def sampled(
        self,
        samples: int | None = None,
        seed: int = 0,
        *,
        gradient: bool = False,
        fixed: bool = False,
    ) -> Callable[..., Any]:
        """Return the noisy objective, equation (3.4) of the paper, as a function for any optimiser.

        Parameters
        ----------
        samples
            The number N of samples in each call. The default is the number in the case.
        seed
            The seed of the random samples of all calls.
        gradient
            If true, the function returns (value, adjoint gradient), as ``jac=True`` expects.
        fixed
            If true, every call uses the same samples, so the only noise left is the solver's.

        Returns
        -------
        callable
            A function ``f(b)`` of the half-widths b, which draws new samples at each call. ``f(b,
            rng=...)`` draws them from the given generator, which `hornopt.minimize` needs for its
            `sampling` option.

        Raises
        ------
        InputError
            If `samples` or `seed` is invalid.
        """
        case = load_case(self.case, objective={"samples": samples}, optimizer={"seed": seed})
        objective = self._simulator.objective()
        oracle = SampledOracle(objective, case.objective.samples, case.optimizer.seed, gradient)
        return _CheckedObjective(oracle, fixed, self.x0.size)

    def exact(self, design: ArrayLike) -> float:
        """Compute the true objective, equation (3.3) of the paper, by quadrature.

        Parameters
        ----------
        design
            The half-width at each station.

        Returns
        -------
        float
            The case's risk measure of s = abs(r), where r is the reflection coefficient.

        Raises
        ------
        InputError
            If the design has the wrong length, or inverts cells of the mesh.
        SolverError
            If r varies too fast over the input distributions to be interpolated.
        """
        return self._simulator.exact(as_design(design, self.x0.size)).objective

    def evaluate(
        self, design: ArrayLike, samples: ArrayLike, *, gradient: bool = False
    ) -> Statistics:
        """Compute the sampled objective, equation (3.4) of the paper, on samples that you give.

        Parameters
        ----------
        design
            The half-width at each station.
        samples
            Rows of (k, z_lower, z_upper): the wave number and the impedances of the two walls. An
            infinite z is a rigid wall.
        gradient
            If true, also compute the objective's gradient, by the adjoint.

        Returns
        -------
        Statistics
            The objective, and the mean and standard deviation of s = abs(r), where r is the
            reflection coefficient.

        Raises
        ------
        InputError
            If the design or a sample is invalid, or there are too few samples for the risk measure.
        """
        rows = as_samples(samples)
        if problem := self.case.objective.too_few(len(rows)):
            raise InputError(problem)
        found = self._simulator.outputs_for_user(as_design(design, self.x0.size), rows, gradient)
        return self.case.objective.measure(found.values[COST], found.gradients.get(COST))

    def reflection(self, design: ArrayLike, samples: ArrayLike) -> Complexes:
        """Compute the complex reflection coefficient r for each sample.

        Parameters
        ----------
        design
            The half-width at each station.
        samples
            Rows of (k, z_lower, z_upper): the wave number and the impedances of the two walls. An
            infinite z is a rigid wall.

        Returns
        -------
        array
            The value of r for each row of `samples`.

        Raises
        ------
        InputError
            If the design or a sample is invalid.
        """
        widths = as_design(design, self.x0.size)
        return reflection_in(self._simulator.outputs_for_user(widths, as_samples(samples)))


class _CheckedObjective(SampledObjective):
    def __init__(self, oracle: SampledOracle, fixed: bool, stations: int) -> None:
        super().__init__(oracle, fixed)
        self._stations = stations

    @override
    def checked(self, design: ArrayLike) -> Reals:
        return as_design(design, self._stations)


def _log_progress(task: str, done: float, total: float) -> None:
    log.info("%s: %.0f%%", task, 100 * done / total)
