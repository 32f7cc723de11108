"""`RobustProblem`: robust design of a Python function, for users' own scripts."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_count, as_vector
from hornopt.core.errors import HornoptError, InputError
from hornopt.core.processes import process_count
from hornopt.core.region import Region
from hornopt.optimize.constraints.linear import Constraints
from hornopt.optimize.task import refuse_if_empty
from hornopt.parallel.problem import ParallelProblem
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.checking.taylor import TaylorTest, taylor_test
from hornopt.robust.design_study import DesignStudy
from hornopt.robust.plan import DEFAULT_BUDGET, Plan
from hornopt.robust.reuse.earlier import Reuse
from hornopt.robust.run import RobustRun
from hornopt.robust.sampling.estimate import Estimate
from hornopt.robust.sampling.kinds import as_sample_count
from hornopt.robust.search.fixed_batch import FixedBatch, as_functions
from hornopt.robust.search.sample_average import ConstrainedAverage, Stage
from hornopt.robust.sensitivity import analysis
from hornopt.robust.sensitivity.analysis import Sensitivities, as_budget
from hornopt.robust.simulation.cheap import COST_ADVICE, Cheap, CheapModel, as_cheap_cost
from hornopt.robust.simulation.dispatcher import OUTAGE_WAIT, Dispatcher, OnFailure
from hornopt.robust.simulation.function_model import FunctionModel
from hornopt.robust.simulation.model import COST, Model, Toleranced
from hornopt.robust.statement.inputs import RandomInputs, variable_names
from hornopt.robust.statement.objective import Statement
from hornopt.robust.statement.requirements import Requirement, requirement_problems
from hornopt.robust.statement.risk import MeanStd, Risk, Yield
from hornopt.robust.statement.tolerances import with_tolerances
from hornopt.robust.store import CheckpointFile

log = logging.getLogger(__name__)

Paths = Sequence[str | os.PathLike[str]] | str | os.PathLike[str] | None

_FROM_ESTIMATE = ("objective", "standard_error", "confidence_interval", "mean", "std")


def as_statement(minimize: Any, maximize: Any, risk: Any, requirements: Any) -> Statement:
    """From the keywords of `RobustProblem`; a wrong one raises an `InputError`."""
    if not isinstance(risk, Risk | None):
        raise InputError("risk must be a risk measure, such as CVaR(0.9)")
    if not isinstance(minimize, str):
        raise InputError(f"minimize must be the name of one output, not {minimize!r}")
    if maximize is not None and (minimize != COST or not isinstance(maximize, str)):
        raise InputError("give the name of one output, to either minimize or maximize")
    listed = tuple(requirements if np.iterable(requirements) else filter(None, [requirements]))
    if not all(isinstance(each, Requirement) for each in listed):
        raise InputError("requirements must be a list of hornopt.robust.Requirement")
    if isinstance(risk, Yield) and (maximize or minimize != COST):
        raise InputError(
            "with risk=Yield() the objective is the yield; leave out minimize and maximize"
        )
    return Statement(risk or MeanStd(), maximize or minimize, bool(maximize), listed)


class RobustProblem(ParallelProblem):
    """Minimise a risk measure of a simulation's cost over its random inputs.

    Use the problem in a `with` block. Under MPI, every rank must make the same calls; the ranks
    share the simulations and get the same results.

    Parameters
    ----------
    model
        The function ``model(x, inputs)``, where `inputs` maps each input's name to a float. It
        returns a dict of named outputs, or a single number, which is the output "cost". A
        simulation fails if the function raises an exception or returns NaN.
    x0, bounds, constraints
        As for `hornopt.minimize`. For a model without design variables, x0 is empty.
    inputs
        Maps each input's name to a distribution from `scipy.stats`, a fixed number, a list of
        measured values, or settings as in a case file:
        ``{"distribution": "gumbel", "mean": 100, "cov": 0.15}``. A tuple of names maps to a
        `multivariate_normal`, or to a table with one column for each name.
    minimize, maximize
        The name of the output to minimise, which is called the cost; or else the name of an output
        to maximise. For a maximised output, the risk measure applies to the lower tail.
    risk
        The risk measure of the cost: `Mean`, `MeanStd` (the default, with a weight of 3), `CVaR` or
        `Quantile`. Or `Yield`, which maximises the probability that all requirements hold.
    requirements
        A list of `Requirement`: limits on outputs. The start need not meet them.
    log_scale
        Which variables to search on a logarithmic scale: True for all, or a bool for each variable.
    tolerances
        The manufacturing error of each design variable: a distribution; the standard deviation of
        a normal error, as a number or as a percentage of the variable such as "2%"; or None.
    jac
        True if the model returns (outputs, gradients with respect to x); or a function with the
        model's arguments that returns the gradients. If the outputs are a dict, the gradients are
        a dict with the same names.
    vectorized
        If True, the model receives an array of samples for each input, and returns an array for
        each output.
    retries, stand_in, timeout
        A simulation that fails, or takes longer than `timeout` seconds, is repeated up to `retries`
        times. If it still fails, its cost is `stand_in`; without a stand-in, its design is
        rejected. A timeout cannot interrupt compiled code, and waits for that code to return.
    outage_wait
        How many seconds to wait for a simulator that is unavailable. The simulator counts as
        unavailable if a simulation that worked earlier fails too. The simulations that failed
        during the outage are then repeated.
    workers
        The number of processes that share the simulations, without MPI; -1 means one for each
        processor.
    comm, ranks_per_simulation
        The MPI communicator of the ranks that work together, by default all ranks; and how many
        ranks run each simulation. With `ranks_per_simulation`, the model receives the communicator
        of its ranks as the keyword `comm`.
    cheap, cheap_cost
        A cheaper function with the same arguments and outputs, such as the model on a coarse mesh;
        and the time of a cheap simulation divided by the time of a simulation of `model`. The cheap
        model does most of the work, but the results still describe `model`.
    cheap_jac
        Like `jac`, for the cheap model. The default is True if `jac` is True, and False otherwise.

    Attributes
    ----------
    x0
        The start, as an array.

    Raises
    ------
    InputError
        If an argument is invalid, or no point meets the bounds and constraints.

    Examples
    --------
    >>> from scipy import stats
    >>> def miss(x, inputs):
    ...     return (x[0] - inputs["target"]) ** 2
    >>> with RobustProblem(miss, [0.0], inputs={"target": stats.norm(2, 0.1)}) as problem:
    ...     print(problem.optimize(budget=1000).x.round(1))
    [2.]
    """

    _all_outputs: Sequence[str] | None = None  # of the model, if they are known
    _cheap: Cheap | None = None

    def __init__(
        self,
        model: Callable[..., Any],
        x0: ArrayLike,
        *,
        bounds: Any = None,
        constraints: Any = None,
        inputs: Mapping[Any, Any] | None = None,
        minimize: str = COST,
        maximize: str | None = None,
        risk: Risk | None = None,
        requirements: Sequence[Requirement] = (),
        log_scale: bool | Sequence[bool] = False,
        tolerances: Any = None,
        jac: Callable[..., Any] | bool = False,
        vectorized: bool = False,
        retries: int = 0,
        stand_in: float | None = None,
        timeout: float | None = None,
        outage_wait: float = OUTAGE_WAIT,
        workers: int = 1,
        comm: Any = None,
        ranks_per_simulation: int | None = None,
        cheap: Callable[..., Any] | None = None,
        cheap_cost: float | None = None,
        cheap_jac: Callable[..., Any] | bool | None = None,
    ) -> None:
        if not callable(model):
            raise InputError("model must be callable")
        cost = as_cheap_cost(cheap, cheap_cost)
        if cheap and cost is None:
            raise InputError(f"give cheap_cost too: {COST_ADVICE}")
        if not (
            cheap_jac is None or (cheap and (callable(cheap_jac) or cheap_jac in (True, False)))
        ):
            raise InputError("cheap_jac needs a cheap model, and must be True, False or a function")
        statement = as_statement(minimize, maximize, risk, requirements)
        start = as_vector(x0, "x0", at_least=0)
        own_inputs = RandomInputs.parse(inputs, variable_names(start.size))
        if vectorized and not own_inputs.names:
            raise InputError(
                "a vectorized model needs at least one input, since the length of the input arrays "
                "is the number of samples; add an input, or leave out vectorized"
            )
        on_failure = OnFailure.parse(retries, stand_in, timeout, outage_wait)
        processes = process_count(workers)
        super().__init__(comm)
        ranks, name = ranks_per_simulation, "ranks_per_simulation"
        group = None if ranks is None else self._team.split(as_count(ranks, name, 1))
        how = vectorized, on_failure.timeout, group
        simulated = FunctionModel(model, own_inputs.names, jac, *how)
        if cheap and cost:
            its_jac = jac is True if cheap_jac is None else cheap_jac
            self._cheap = Cheap(FunctionModel(cheap, own_inputs.names, its_jac, *how), cost)
        self._set_design(start, bounds, constraints, log_scale)
        self._set_objective(simulated, own_inputs, tolerances, statement, on_failure, processes)

    def _set_design(self, x0: Reals, bounds: Any, constraints: Any, log_scale: Any) -> None:
        self.x0: Reals = x0
        self._bounds, self._constraints = Region.parse(bounds, x0.size), constraints
        self._log_scale = log_scale
        if x0.size:
            refuse_if_empty(x0, self._bounds, Constraints.parse(constraints, x0.size))

    def _set_objective(
        self,
        model: Model,
        own_inputs: RandomInputs,
        tolerances: Any,
        statement: Statement,
        on_failure: OnFailure,
        processes: int,
    ) -> None:
        self._names = variable_names(self.x0.size)
        inputs = with_tolerances(own_inputs, tolerances, self._names)
        inputs.check_means(self.x0, self._bounds, model.offers.has_gradient)
        model = Toleranced(model, inputs.toleranced) if inputs.toleranced else model
        stated, is_random = (statement.requirements, statement.risk), inputs.dimension > 0
        for problem in requirement_problems(*stated, is_random, model.offers.fixed_outputs):
            raise InputError(problem)
        dispatcher = Dispatcher(model, self._team, on_failure, processes)
        cheap = self._cheap and CheapModel(self._cheap, dispatcher, self.x0.size, inputs.toleranced)
        self._objective = statement.objective(dispatcher, inputs, cheap)
        self._resources.enter_context(one_blas_thread())
        self._resources.callback(self._objective.end_workers)

    def optimize(
        self,
        budget: int | None = DEFAULT_BUDGET,
        seed: int = 0,
        *,
        method: str = "auto",
        sampling: str | None = None,
        samples: int | None = None,
        callback: Callable[..., Any] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        accept_changes: bool = False,
        reuse: Paths = (),
        batch: int | None = None,
        **options: Any,
    ) -> OptimizeResult:
        """Search for the best design, and then check the answer on new samples.

        Parameters
        ----------
        budget
            The maximum number of simulations, for the search and the check together. A cheap
            simulation counts as `cheap_cost` simulations. With None, give `max_iterations` or
            `max_time` instead.
        seed
            The seed of all samples, and of the method's own random choices.
        method
            "auto", "gp-ls", "gp-ls-cal", "gp-f" or "gp-qn".
        sampling
            "adaptive": all designs share one batch of Sobol points, which grows when needed; on a
            small budget, a surrogate of the cost is used instead. "consistent": a new random batch
            for each iteration. "fresh": a new random batch for each call. By default, the method
            "auto" uses "adaptive", or "fresh" if `samples` is given; the others use "consistent".
        samples
            N, the size of a consistent or fresh batch. The default is 32, or more if a `CVaR` or a
            `Quantile` needs more.
        callback
            As for `hornopt.minimize`.
        checkpoint
            A file in which the run is saved after each iteration. If the file exists, the run
            resumes from it. Only one simulation is then repeated, to detect a changed model.
        accept_changes
            If True, and the model has changed since the checkpoint was saved, start a new search
            from the stored design with the rest of the budget.
        reuse
            Checkpoints, folders of runs or studies, or tables, with earlier simulations of this
            model. A new run uses those simulations at no cost to its budget. The limits, bounds,
            objective and distributions may have changed since.
        batch
            How many simulations to have under way at once; twice the number of workers is a good
            choice. The search's steps depend on `batch`, but not on the number of workers.
        **options
            The stopping limits and the method's options, as for `hornopt.minimize`. `max_evals` is
            another name for `budget`. With `differences` or ``jac=False``, the model's gradients
            are not used.

        Returns
        -------
        OptimizeResult
            The result of `hornopt.minimize`, with these further fields:

            - `objective` (also `fun`), its `standard_error` and `confidence_interval`, the cost's
              `mean` and `std`, and `start_objective`. All are estimated from the check's new
              samples, whose number is `checked_samples`.
            - `requirements`: for each requirement, its `output`, `value`, `confidence_interval`,
              `met`, `verdict` and `price`. A run succeeds only if every verdict is "met".
            - `simulations`, `failures`, `retries`, `probes` and `reused`: counts of simulations.
            - `modelled`: whether the search ended on a surrogate of the outputs.
            - `cheap`: None without a cheap model. Otherwise the cheap model's `simulations`,
              `failures` and `cost`; for each output, its `agreement` (the correlation with the true
              model) and its `bias`; and in `dropped`, the reason if the cheap model was dropped.

        Raises
        ------
        InputError
            If an argument is invalid, or the checkpoint belongs to a run with other settings or
            another model.
        SimulationError
            If the model fails at the start, or the simulator is unavailable for too long.
        """
        if not np.size(self.x0):
            raise InputError("x0 is empty, so there is nothing to optimise; give a start")
        if checkpoint:
            self._fit_to_checkpoint(Path(checkpoint))
        objective, sources = self._objective, Reuse.parse(reuse, self._names)
        keywords = {"bounds": self._bounds, "constraints": self._constraints}
        keywords |= {"log_scale": self._log_scale} | options
        keywords |= {"budget": budget, "seed": seed, "method": method, "callback": callback}
        keywords |= {"sampling": sampling, "samples": samples, "batch": batch}
        keywords["disp"] = options.get("disp") and self._team.is_root
        has_gradient, jac = objective.dispatcher.model.offers.has_gradient, options.get("jac")
        if jac and not has_gradient:
            log.warning(
                "The model has no gradient, so jac is not used. To supply a gradient, pass jac to "
                "RobustProblem."
            )
        uses_gradient = has_gradient and jac is not False and options.get("differences") is None
        plan = Plan.parse(objective, self._design(self.x0, "x0"), keywords, uses_gradient)
        store = None
        if checkpoint:
            store = CheckpointFile(Path(checkpoint), objective, plan, accept_changes)
        with self._simulating(), RobustRun(objective, plan, store, sources) as run:
            result = run.search(plan.task.notify)
            answer, start = run.check(result)
            self._conclude(result)
        objective.warn_of_failures()
        tally = objective.dispatcher.tally
        result.update(tally.counts, first_failure=tally.first_failure, fun=answer.objective)
        result.update({name: getattr(answer, name) for name in _FROM_ESTIMATE})
        result.update(start_objective=start.objective, checked_samples=answer.samples)
        result.requirements = list(answer.requirements)
        result.cheap = objective.cheap and objective.cheap.report()
        return plan.task.announce(result)

    def estimate(
        self,
        x: ArrayLike,
        samples: int = 1024,
        seed: int = 1,
        *,
        gradient: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
        reuse: Paths = (),
    ) -> Estimate:
        """Estimate the objective of any design, on scrambled Sobol points.

        Parameters
        ----------
        x
            The design. It need not be within the bounds.
        samples
            The number of simulations. Requirements with a probability, and a yield above 98%, take
            the same number again where failure is most likely (importance sampling), and a few
            more to locate that region. A PDE without random inputs is solved once.
        seed
            The seed of the samples. They differ from the samples of `optimize`, whatever its seed.
        gradient
            If True, also return the objective's gradient. The problem must have `jac`.
        checkpoint
            A file for storing the simulations. A later call with this file does not repeat them.
        reuse
            As for `optimize`. An earlier simulation is used if it has the same design and the same
            sample, as the simulations from a run's check of this design do.

        Returns
        -------
        Estimate
            The objective, its standard error, each sample's cost, and the `requirements`.

        Raises
        ------
        InputError
            If an argument is invalid.
        SimulationError
            If a simulation fails and there is no stand-in, or if all simulations fail.
        """
        objective, design = self._objective, self._design(x)
        if gradient and not objective.dispatcher.model.offers.has_gradient:
            raise InputError("the model gives no gradient; pass jac to RobustProblem")
        count, seed = as_sample_count(samples), as_count(seed, "seed", 0)
        study = DesignStudy(objective, design, seed, checkpoint, Reuse.parse(reuse, self._names))
        with self._simulating(design):
            return study.estimate(count, gradient)

    def sensitivities(
        self,
        x: ArrayLike | None = None,
        budget: int = analysis.DEFAULT_BUDGET,
        seed: int = 0,
        *,
        checkpoint: str | os.PathLike[str] | None = None,
        reuse: Paths = (),
    ) -> Sensitivities:
        """Find out which inputs matter: estimate every output's Sobol' indices, with intervals.

        The indices are computed from a surrogate. If the surrogate fits an output poorly, and the
        budget allows, the model itself is sampled instead.

        Parameters
        ----------
        x
            The design. The default is the start.
        budget
            The maximum number of new simulations.
        seed
            The seed of the samples.
        checkpoint
            As for `estimate`.
        reuse
            As for `optimize`. The surrogate is fitted to the earlier simulations too.

        Returns
        -------
        Sensitivities
            The indices by output and input, as in ``found.total["stress"]["load"]``.

        Raises
        ------
        InputError
            If an argument is invalid, no input is random, or the budget is too small.
        SimulationError
            If most simulations fail.
        """
        design, seed = self._design(self.x0 if x is None else x), as_count(seed, "seed", 0)
        budget, objective = as_budget(budget), self._objective.on_all_outputs(self._all_outputs)
        study = DesignStudy(objective, design, seed, checkpoint, Reuse.parse(reuse, self._names))
        with self._simulating(design):
            return study.sensitivities(budget)

    def fixed_batch(self, samples: int = 64, seed: int = 0, *, gradient: bool = True) -> FixedBatch:
        """Return the problem on one fixed batch of Sobol points, for use with another optimiser.

        A design that is optimised on one batch looks better on that batch than it really is. So
        check the answer with `estimate`.

        Parameters
        ----------
        samples
            The number of simulations for each design. If no input is random, one is made.
        seed
            The seed of the samples. `optimize` uses the same samples for the same seed.
        gradient
            Whether to use the model's gradients, if it has any.

        Returns
        -------
        FixedBatch
            The arguments for ``scipy.optimize.minimize(**batch._asdict(), method="SLSQP")``.
        """
        objective, count = self._objective, as_sample_count(samples)
        stage = Stage(count if objective.inputs.dimension else 1, failed_share=0.0)
        oracle = ConstrainedAverage(objective, stage, as_count(seed, "seed", 0))
        gradient = gradient and objective.dispatcher.model.offers.has_gradient

        def terms(x: Reals) -> tuple[Reals, Reals]:
            with self._simulating(design := self._design(x)):
                return oracle.terms(design[None], gradient)[0][:2]

        (fun, jac, limits), box = as_functions(terms, oracle.is_equality, gradient), self._bounds
        if rows := Constraints.parse(self._constraints, self.x0.size):
            limits.insert(0, LinearConstraint(rows.matrix, rows.lower, rows.upper))
        return FixedBatch(fun, self.x0.copy(), Bounds(box.lower, box.upper), jac, limits)

    def taylor_test(self, x: ArrayLike | None = None, seed: int = 0) -> TaylorTest:
        """Check the model's gradients against its values, along a random direction d.

        If the gradient g is correct, the remainder f(x + hd) - f(x) - h gᵀd falls as h².

        Parameters
        ----------
        x
            The design. The default is the start.
        seed
            The seed of the direction, and of the one sample of the inputs that is used.

        Returns
        -------
        TaylorTest
            The order of each output's remainder, and whether the test has `passed`. The result
            prints as a table.

        Raises
        ------
        InputError
            If the model gives no gradient.
        SimulationError
            If the model fails at or near the design.
        """
        design, seed = self._design(self.x0 if x is None else x), as_count(seed, "seed", 0)
        with self._simulating(design):
            return taylor_test(self._objective, design, self._bounds, seed, self._all_outputs)

    def _design(self, x: ArrayLike, name: str = "x") -> Reals:
        if (design := as_vector(x, name, at_least=0)).size != (size := self._bounds.lower.size):
            raise InputError(f"{name} must have {size} entries, like the design, not {design.size}")
        return design

    def _fit_to_checkpoint(self, path: Path) -> None:
        """Take the variables that an earlier release had, if it has stored this run."""

    def _conclude(self, result: OptimizeResult) -> None:
        """Look at the answer, while the model can still be simulated."""

    @contextmanager
    def _simulating(self, design: Reals | None = None) -> Iterator[None]:
        """The block in which a method calls the model: at or near one `design`, if it is given."""
        if self._is_closed:
            raise HornoptError(
                f"this {type(self).__name__} is closed; use it inside its `with` block"
            )
        yield
