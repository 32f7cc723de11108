"""The one run of a robust optimisation. Scripts, commands and the paper's experiments use it."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Self

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.errors import SimulationError
from hornopt.optimize.driver import Run
from hornopt.optimize.status import Status
from hornopt.parallel.team import Progress, no_progress
from hornopt.robust.adaptive import AdaptiveOracle, Stage
from hornopt.robust.check import Check, Checked
from hornopt.robust.dispatcher import Tally
from hornopt.robust.objective import RobustObjective
from hornopt.robust.oracle import SampledOracle
from hornopt.robust.plan import Plan
from hornopt.robust.sampling import ADAPTIVE
from hornopt.robust.store import Snapshot, Store
from hornopt.robust.streams import Stream


class RobustRun:
    """A search and the check of its answer, continued from a `store` and saved to it.

    Every rank makes the same calls. Simulations are journalled within the `with` block, and its end
    warns of those that failed::

        with RobustRun(objective, plan, store) as run:
            result = run.search()
            answer, start = run.check(result)
    """

    def __init__(self, objective: RobustObjective, plan: Plan, store: Store | None = None) -> None:
        self.objective, self.plan, self._store = objective, plan, store
        self._dispatcher, self._team = objective.dispatcher, objective.dispatcher.team
        snapshot = self._team.once(store.open) if store else None

        task, uses_gradient = plan.arguments.task, bool(plan.arguments.jac)
        self._adaptive: AdaptiveOracle | None = None
        if plan.arguments.sampling == ADAPTIVE:
            self._adaptive = AdaptiveOracle(objective, task.seed, uses_gradient)
            if snapshot:
                self._adaptive.enter(Stage(**snapshot["stage"]))
        self._oracle = self._adaptive or SampledOracle(
            objective, task.effort_per_call, task.seed, uses_gradient
        )
        task = replace(task, effort_per_call=self._oracle.samples)
        f = task.evaluator(self._oracle)
        f.measures = not (plan.is_checked or self._adaptive)
        self._run = Run(f, task, snapshot, self._adaptive)
        # Version 1 of checkpoints kept no tally, and had no failures.
        tally = (snapshot or {}).get("tally", {"simulations": f.counters.effort})
        self._dispatcher.tally = Tally(**tally)

    def __enter__(self) -> Self:
        self._dispatcher.keep_journal(self._store.journal if self._store else None)
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._dispatcher.keep_journal(None)
        if kind is None:
            self._dispatcher.warn_of_failures()

    def search(self, observe: Callable[[Run], None] = lambda run: None) -> OptimizeResult:
        """Iterate to a limit of the plan.

        Parameters
        ----------
        observe
            Sees the start and each iteration, once it is saved. It may raise `Stop`.

        Returns
        -------
        OptimizeResult
            As from `hornopt.minimize`, with the `effort` and the last batch's `samples`.

        Raises
        ------
        SimulationError
            If the model fails at the start.
        """
        store, oracle = self._store, self._oracle

        def after_iteration(run: Run) -> None:
            oracle.must_work = None
            if store:
                self._team.once(lambda: store.save(self._snapshot()))
            observe(run)

        oracle.must_work = None if self._run.history else "at the start"
        try:
            result = self._run.solve(self.plan.search_limits, after_iteration)
        except SimulationError:
            if store and not self._run.history:
                self._team.once(store.forget)
            raise
        is_only_for_its_batch = self._adaptive and not self._adaptive.is_exhaustive
        if result.status == Status.STATIONARY and is_only_for_its_batch:
            # It has stopped because the budget allows no larger batch.
            result.update(status=Status.MAX_EVALS, message=Status.MAX_EVALS.message)
        result.update(effort=self._run.f.counters.effort, samples=oracle.samples)
        return result

    def check(self, result: OptimizeResult, progress: Progress = no_progress) -> Checked:
        """Estimate the answer and the start on new samples, and refute a `result` they belie."""
        f, seed = self._run.f, self.plan.arguments.task.seed
        step = f.reach(f.start) * Stream.PROBE.generator(seed).uniform(-1, 1, f.start.size)
        near = [f.expand(f.start + side * step) for side in (1, -1)]
        neighbours = np.array([x for x in near if not np.array_equal(x, f.expand(f.start))])
        stage = self._adaptive.stage if self._adaptive else Stage(self._oracle.samples)
        return Check(self.objective, self.plan, result, stage, neighbours, progress).run()

    def _snapshot(self) -> Snapshot:
        stage = {"stage": asdict(self._adaptive.stage)} if self._adaptive else {}
        return self._run.snapshot() | stage | {"tally": asdict(self._dispatcher.tally)}
