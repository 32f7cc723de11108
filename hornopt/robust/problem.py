"""`RobustProblem`: robust design of a Python function, for users' own scripts."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import HornoptError, InputError, SimulationError, suggestion
from hornopt.core.region import Region
from hornopt.optimize.arguments import Arguments
from hornopt.optimize.checkpoint import load_checkpoint, save_checkpoint
from hornopt.optimize.driver import Run
from hornopt.optimize.feasible.constraints import Constraints, free_variables
from hornopt.parallel.problem import ParallelProblem
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.batches import Batches, OnFailure
from hornopt.robust.function_model import FunctionModel
from hornopt.robust.inputs import Inputs, with_tolerances
from hornopt.robust.journal import Journal
from hornopt.robust.model import Model, Toleranced
from hornopt.robust.objective import MAX_SAMPLES, Estimate, Objective
from hornopt.robust.risk import MeanStd, Risk
from hornopt.robust.search import (
    DEFAULT_BUDGET,
    SAMPLINGS,
    Plan,
    Search,
    check_budget,
    default_samples,
)


class RobustProblem(ParallelProblem):
    """Minimise a risk measure of a simulation's cost over its random inputs.

    Under MPI every rank must make the same calls; they share the simulations and get the same
    results. Use it in a `with` block.

    Parameters
    ----------
    model
        ``model(x, inputs) -> cost``, where `inputs` maps each name to a float. It fails by raising
        or by returning NaN.
    x0, bounds, constraints
        As for `hornopt.minimize`.
    inputs
        Each name's distribution from `scipy.stats`, fixed number, or list of measured values. A
        tuple of names takes a `multivariate_normal`, or a table with one column for each.
    risk
        `Mean`, `MeanStd` (the default, with a weight of 3), `CVaR` or `Quantile`.
    tolerances
        The error with which each design variable is made: a distribution, the standard deviation
        of a normal one, or None.
    jac
        True if the model returns (cost, gradient in x), or a function like it for the gradient.
    vectorized
        The model gets an array for each input, and returns one cost a sample.
    retries, stand_in, timeout
        A simulation that fails, or takes longer than `timeout` seconds, is tried again so often.
        It then costs `stand_in` or, without one, rejects its design.
    workers
        Without MPI, so many processes share the simulations.
    comm, ranks_per_simulation
        The ranks that work together, by default all; and how many of them run each simulation.
        The model then gets their communicator as a keyword `comm`.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        x0: ArrayLike,
        *,
        bounds: Any = None,
        constraints: Any = None,
        inputs: Mapping[Any, Any] | None = None,
        risk: Risk | None = None,
        tolerances: Any = None,
        jac: Callable[..., Any] | bool = False,
        vectorized: bool = False,
        retries: int = 0,
        stand_in: float | None = None,
        timeout: float | None = None,
        workers: int = 1,
        comm: Any = None,
        ranks_per_simulation: int | None = None,
    ) -> None:
        if not callable(model) or not isinstance(risk, Risk | None):
            raise InputError("model must be callable, and risk a measure such as CVaR(0.9)")
        self.x0: Reals = as_vector(x0, "x0")
        self._set = {"bounds": Region.parse(bounds, self.x0.size), "constraints": constraints}
        free_variables(self.x0, self._set["bounds"], Constraints.parse(constraints, self.x0.size))
        own = Inputs.parse(inputs)
        every, toleranced = with_tolerances(
            own, tolerances, [f"x{i + 1}" for i in range(self.x0.size)]
        )
        if vectorized and not own.names:
            raise InputError("a vectorized model needs an input, whose length is that of the batch")
        on_failure = OnFailure(
            as_count(retries, "retries", 0),
            None if stand_in is None else float(as_vector(stand_in, "stand_in")[0]),
        )
        limit = None if timeout is None else as_size(timeout, "timeout")
        processes = os.cpu_count() or 1 if workers == -1 else as_count(workers, "workers", 1)
        super().__init__(comm)
        group = None
        if ranks_per_simulation is not None:
            group = self._team.split(as_count(ranks_per_simulation, "ranks_per_simulation", 1))
        seam: Model = FunctionModel(model, own.names, jac, vectorized, limit, group)
        seam = Toleranced(seam, toleranced) if toleranced else seam
        batches = Batches(seam, self._team, on_failure, processes)
        self._objective = Objective(batches, every, risk or MeanStd())
        self._resources.enter_context(one_blas_thread())
        self._resources.callback(batches.close)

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
        **options: Any,
    ) -> OptimizeResult:
        """Search, and then estimate the answer's objective on samples that the search never saw.

        `budget` counts the simulations of both. `sampling` is "adaptive" (the default of "auto"),
        "consistent" (that of the others) or "fresh"; those two take N from `samples`. With a
        `checkpoint` the run continues from that file, and repeats no costly simulation. The other
        keywords are those of `hornopt.minimize`.

        The result adds `objective` (also `fun`), `standard_error`, `mean`, `std`,
        `start_objective`, `simulations` and `failures`.
        """
        team, objective, path = self._team, self._open(), Path(checkpoint) if checkpoint else None
        is_adaptive = str(method).lower() == "auto" and samples is None
        sampling = sampling or ("adaptive" if is_adaptive else _fixed_sampling(method))
        if sampling not in SAMPLINGS:
            raise InputError(
                f"there is no sampling '{sampling}'; {suggestion(sampling, SAMPLINGS)}"
            )
        if sampling == "adaptive" and samples is not None:
            raise InputError("adaptive sampling chooses N itself; leave out samples")
        keywords = (
            self._set | options | {"method": method, "callback": callback, "max_evals": budget}
        )
        keywords |= {
            "seed": as_count(seed, "seed", 0),
            "disp": options.get("disp") and team.is_root,
        }
        arguments = Arguments.parse(self.x0, keywords, None)
        count = _sample_count(
            samples or default_samples(objective.risk, objective.inputs.dimension > 0)
        )
        task = replace(arguments.task, effort_per_call=count, consistent=sampling == "consistent")
        has_gradient = objective.batches.model.has_gradient
        plan = Plan(task, arguments.limits, sampling, has_gradient)
        settings = replace(arguments, task=task, jac=has_gradient, sampling=sampling).settings
        settings |= {"risk": str(objective.risk), "inputs": objective.inputs.fingerprint()}
        settings["stand_in"] = objective.batches.on_failure.stand_in

        snapshot = team.once(lambda: load_checkpoint(path, settings)) if path else None
        check_budget(objective, plan)
        search = Search(objective, plan, snapshot)
        journal = Journal(path.with_name(f"{path.name}.journal")) if path else None

        def observe(run: Run) -> None:
            if path:
                team.once(lambda: save_checkpoint(path, settings, search.snapshot()))
            arguments.notify(run)

        try:
            if path and journal and not team.once(path.exists):
                team.once(journal.clear)
                team.once(lambda: save_checkpoint(path, settings, None))
            objective.batches.keep_journal(journal)
            result = search.solve(observe)
            final, start = search.check(result)
        except SimulationError:
            if path and not search.run.history:  # once mended, the model must be asked again
                team.once(path.unlink)
            raise
        finally:
            objective.batches.keep_journal(None)
        tally = objective.batches.tally
        objective.batches.warn_of_failures()
        result.update(asdict(tally), fun=final.objective, start_objective=start.objective)
        result.update(
            {k: getattr(final, k) for k in ("objective", "standard_error", "mean", "std")}
        )
        result["confidence_interval"] = final.confidence_interval
        return arguments.announce(result)

    def estimate(
        self, x: ArrayLike, samples: int = 1024, seed: int = 1, *, gradient: bool = False
    ) -> Estimate:
        """The objective at x and its standard error, from so many simulations."""
        objective, design = self._open(), as_vector(x, "x")
        if design.size != self.x0.size:
            raise InputError(f"x must have {self.x0.size} entries, like x0, not {design.size}")
        if gradient and not objective.batches.model.has_gradient:
            raise InputError("the model gives no gradient; state it with jac")
        parts = objective.unseen(_sample_count(samples), as_count(seed, "seed", 0), stream=1)
        found, costs = objective.estimate(design, parts, gradient)
        objective.insist(costs, "at this design")
        return found

    def _open(self) -> Objective:
        if self._is_closed:
            raise HornoptError("this RobustProblem is closed; use it inside its `with` block")
        return self._objective


def _fixed_sampling(method: str) -> str:
    return "fresh" if str(method).lower() == "auto" else "consistent"


def _sample_count(samples: int) -> int:
    if as_count(samples, "samples", 1) > MAX_SAMPLES:
        raise InputError(f"samples must be at most {MAX_SAMPLES:,}, not {samples}")
    return int(samples)
