"""The one run of a robust optimisation. Scripts, commands and the paper's experiments use it."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Self

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.errors import InputError, SimulationError
from hornopt.optimize.driver import Renewal, Run, Task
from hornopt.optimize.feasible.scaling import first_reach
from hornopt.optimize.status import Status
from hornopt.optimize.surrogate.method import SurrogateSearch
from hornopt.parallel.team import Progress, no_progress
from hornopt.robust.adaptive import AdaptiveOracle, Stage
from hornopt.robust.aims import RequirementAims
from hornopt.robust.check import Check, Checked, refute
from hornopt.robust.dispatcher import Tally
from hornopt.robust.objective import RobustObjective
from hornopt.robust.oracle import SampledOracle
from hornopt.robust.plan import Plan
from hornopt.robust.requirement_check import check_requirements
from hornopt.robust.sampling import ADAPTIVE
from hornopt.robust.store import Snapshot, Store
from hornopt.robust.streams import Stream
from hornopt.robust.witness import Witness, difference

log = logging.getLogger(__name__)

_SIZE_RANGE = 3  # upper bound over lower
_CHANGES_SHOWN = 10
_OUTSIDE = 1e-4  # of a first move, by which a rounded design may break a bound or a constraint


def _sizes_marked(task: Task) -> np.ndarray:
    """The variables on a logarithmic scale: those stated, and any whose bounds look like a size's.

    Outputs are often near powers of sizes, which their logarithms make linear.
    """
    lower, upper = task.region.lower, task.region.upper
    found = (lower > 0) & np.isfinite(upper) & (upper >= _SIZE_RANGE * lower)
    return found if task.log_scale is None else found | task.log_scale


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
        self._dispatcher.witnesses = []
        snapshot = self._team.once(store.open) if store else None
        is_outdated = self._take_over(store, snapshot or {}) if store else False

        task, uses_gradient = plan.arguments.task, bool(plan.arguments.jac)
        self._adaptive: AdaptiveOracle | None = None
        self._aims = RequirementAims(objective) if objective.requirements else None
        if plan.arguments.sampling == ADAPTIVE and not self._aims:
            self._adaptive = AdaptiveOracle(objective, task.seed, uses_gradient)
            if snapshot and not is_outdated:
                self._adaptive.enter(Stage(**snapshot["stage"]))
        self._oracle = self._adaptive or SampledOracle(
            objective, task.effort_per_call, task.seed, uses_gradient
        )
        task = replace(task, effort_per_call=self._oracle.samples)
        if self._aims and not task.constraints:
            task = replace(task, log_scale=_sizes_marked(task))
        f = task.evaluator(self._oracle)
        f.measures = not (plan.is_checked or self._adaptive)
        self._run = Run(
            f,
            task,
            snapshot,
            self._adaptive,
            self._dispatcher.model.as_simulated,
            self._aims,
            1.0 if self._aims else objective.sign,
        )
        # Version 1 of checkpoints kept no tally, and had no failures.
        tally = (snapshot or {}).get("tally", {"simulations": f.counters.effort})
        self._dispatcher.tally = Tally(**tally)
        if snapshot and is_outdated:
            self._run.renewal = Renewal.EVERYTHING
        elif snapshot and self._may_mend_failures(snapshot):
            self._run.renewal = Renewal.VALUES

    def _take_over(self, store: Store, snapshot: Snapshot) -> bool:
        """Go on in the store. Returns whether its simulations are of another model, and set aside.

        Raises
        ------
        InputError
            If they are, and the store does not accept that.
        """
        team, dispatcher = self._team, self._dispatcher
        witnesses = [Witness(*each) for each in snapshot.get("witnesses", ())]
        changes, flag = team.once(store.file_changes), "--accept-changes"
        if changes is None:
            witness = witnesses[-1] if witnesses else team.once(store.journal.witness)
            found = witness and difference(witness, dispatcher.probe)
            changes, flag = [found] if found else [], "accept_changes=True"
        text = "; ".join(changes[:_CHANGES_SHOWN])
        if changes and not store.accepts_changes:
            raise InputError(
                f"the model has changed since this run was stored: {text}. Restore it, start a "
                f"new run elsewhere, or give {flag} to search anew from the run's last design."
            )
        if changes:
            log.warning("The model has changed, so its earlier simulations are not used: %s.", text)
            team.once(store.journal.set_aside)
        dispatcher.witnesses = [] if changes else witnesses
        team.once(store.begin)
        return bool(changes)

    def _may_mend_failures(self, snapshot: Snapshot) -> bool:
        """Whether designs that the search has given up may work now, with more time or tries."""
        now = self._dispatcher.on_failure
        timeout, retries = snapshot.get("patience", (now.timeout, now.retries))
        has_grown = (now.timeout or math.inf) > (timeout or math.inf) or now.retries > retries
        return has_grown and self._dispatcher.tally.failures > 0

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
            If the model fails at the start, or the simulator stays away.
        """
        store, oracle = self._store, self._aims or self._oracle
        self._run.f.withheld = self._dispatcher.tally.probes

        def after_iteration(run: Run) -> None:
            oracle.must_work, run.f.withheld = None, self._dispatcher.tally.probes
            if store:
                self._team.once(lambda: store.save(self._snapshot()))
            observe(run)

        oracle.must_work = None if self._run.history else "at the start"
        try:
            result = self._run.solve(self.plan.search_limits, after_iteration)
        except SimulationError as error:
            if store and not self._run.history:
                self._team.once(store.forget)
            elif not store and self._run.iterations:
                error.add_note(f"The last design was {self._run.progress().x.tolist()}.")
            raise
        if self._run.renewal is Renewal.EVERYTHING:
            refute(result, "The model has changed, and no work was left for it: raise the limits.")
        self._refute_if_rounded_outside(result)
        is_only_for_its_batch = self._adaptive and not self._adaptive.is_exhaustive
        if result.status == Status.STATIONARY and is_only_for_its_batch:
            # It has stopped because the budget allows no larger batch.
            result.update(status=Status.MAX_EVALS, message=Status.MAX_EVALS.message)
        result.update(effort=self._run.f.counters.effort, samples=self._oracle.samples)
        return result

    def check(self, result: OptimizeResult, progress: Progress = no_progress) -> Checked:
        """Estimate the answer and the start on new samples, and refute a `result` they belie."""
        method = self._run.method
        if isinstance(method, SurrogateSearch):
            kept, outlook = self.plan.kept_for_check, method.last_outlook
            fit = outlook.fit if outlook else None
            size = kept + int(min(self._run.f.remaining, kept))  # and some of what the search left
            seed = self.plan.arguments.task.seed
            checked = check_requirements(self.objective, result, fit, size, seed, progress)
        else:
            checked = self._check_objective(result, progress)
        return Checked(*map(self.objective.as_given, checked))

    def _check_objective(self, result: OptimizeResult, progress: Progress) -> Checked:
        f, seed = self._run.f, self.plan.arguments.task.seed
        step = f.reach(f.start) * Stream.PROBE.generator(seed).uniform(-1, 1, f.start.size)
        near = [f.expand(f.start + side * step) for side in (1, -1)]
        neighbours = np.array([x for x in near if not np.array_equal(x, f.expand(f.start))])
        stage = self._adaptive.stage if self._adaptive else Stage(self._oracle.samples)
        return Check(self.objective, self.plan, result, stage, neighbours, progress).run()

    def _refute_if_rounded_outside(self, result: OptimizeResult) -> None:
        task, x = self._run.task, result.x
        slack = _OUTSIDE * first_reach(x, task.region)
        is_inside = (abs(task.region.project(x) - x) <= slack).all()
        if linear := task.constraints:
            rows, slack = linear.matrix @ x, abs(linear.matrix) @ slack
            is_inside &= ((linear.lower - slack <= rows) & (rows <= linear.upper + slack)).all()
        if not is_inside and not np.array_equal(x, self._run.f.expand(self._run.method.state.x)):
            refute(
                result,
                "Rounded as the model reads it, the answer breaks a bound or a constraint. Give "
                "its fields more digits, or choose limits that they can write.",
            )

    def _snapshot(self) -> Snapshot:
        stage = {"stage": asdict(self._adaptive.stage)} if self._adaptive else {}
        dispatcher = self._dispatcher
        simulations = {
            "tally": asdict(dispatcher.tally),
            "witnesses": dispatcher.witnesses,
            "patience": (dispatcher.on_failure.timeout, dispatcher.on_failure.retries),
        }
        return self._run.snapshot() | stage | simulations
