"""The one run of a robust optimisation. Scripts, commands and the paper's experiments use it."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Self

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.errors import InputError, SimulationError
from hornopt.optimize.choose import REGRESSION, SQP, SURROGATE
from hornopt.optimize.run.driver import Renewal, Run
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.history import HOLDS
from hornopt.optimize.run.measurement import with_rounding
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.search import Choice, Search, restored
from hornopt.optimize.run.status import NOT_CONVERGED, OWN_ENDS, Status, refute, restate_budget
from hornopt.optimize.searches.sqp.search import SqpSearch
from hornopt.optimize.searches.surrogate.search import SurrogateSearch
from hornopt.parallel.team import Progress, no_progress
from hornopt.robust.accounts import Accounts
from hornopt.robust.checking.check import Check, Checked, refute_if_rounded_outside
from hornopt.robust.checking.sizes import FEW_SAMPLES, attempts
from hornopt.robust.checking.taylor import refuse_wrong_gradients
from hornopt.robust.plan import Plan
from hornopt.robust.reuse.earlier import Earlier, Reuse
from hornopt.robust.reuse.known import known_of
from hornopt.robust.sampling.estimate import Sampler, as_given
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.search.cheap_schedule import CheapSchedule
from hornopt.robust.search.control_variate import ControlledAverage, ControlledConstrainedAverage
from hornopt.robust.search.oracle import SampledOracle
from hornopt.robust.search.prices import prices
from hornopt.robust.search.sample_average import ConstrainedAverage, SampleAverage, Stage
from hornopt.robust.search.schedule import BatchSchedule
from hornopt.robust.search.surrogate import RobustSurrogate
from hornopt.robust.search.surrogate_first import SurrogateFirst
from hornopt.robust.simulation.cheap import journal_of_cheap
from hornopt.robust.simulation.dispatcher import Tally
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import Wanted
from hornopt.robust.simulation.recall import Recall
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.store import Snapshot, Store, take_over

log = logging.getLogger(__name__)

_ONLY_CHEAP = (
    "So far the search has used only the cheap model. Raise the budget, or the limit on iterations "
    "or time."
)


class RobustRun:
    """A search and the check of its answer, continued from a `store` and saved to it.

    A new run takes the simulations of `reuse`. Every rank makes the same calls. Simulations
    are journalled within the `with` block::

        with RobustRun(objective, plan, store) as run:
            result = run.search()
            answer, start = run.check(result)
    """

    def __init__(
        self,
        objective: RobustObjective,
        plan: Plan,
        store: Store | None = None,
        reuse: Reuse | None = None,
    ) -> None:
        self.objective, self.plan, self._store = objective, plan, store
        self._dispatcher, self._team = objective.dispatcher, objective.dispatcher.team
        self._dispatcher.witnesses = []
        self._saved = saved = (self._team.once(store.open) if store else None) or {}
        self._dispatcher.tally, self._cheap = Tally(), objective.cheap
        self._meshes = self._dispatcher.model.offers.meshes
        if self._meshes:  # workers hold a copy of the old mesh, and so must end with it
            self._meshes.begin(plan.task.start, saved.get("meshes"), self._dispatcher.close)
        self._earlier = self._take_earlier(reuse or Reuse())
        self._is_outdated = store is not None and take_over(store, self._dispatcher, saved)
        if self._is_outdated and saved:
            self._earlier = Earlier()
        elif store and reuse and reuse.paths and not saved:
            self._team.once(lambda: self._earlier.keep(store.journal))
        self._check_seed: int = saved.get("check_seed", self._earlier.unseen(plan.task.seed))
        self._reused: int = 0 if self._is_outdated else saved.get("reused", 0)
        self._recall = Recall(None if self._is_outdated else saved.get("checked"))
        if saved and "tally" not in saved:  # version 1 of checkpoints had none, and no failures
            calls = saved["counters"]["evaluations"]
            saved["tally"] = {"simulations": calls * plan.task.effort_per_call}
        self._has_other_cheap = self._take_cheap()
        budget = plan.task.limits.max_evals
        self._accounts = Accounts(objective, saved, budget, self._has_other_cheap)
        if self._is_outdated:
            self._dispatcher.tally.ceilings = {}

    def _take_cheap(self) -> bool:
        """Go on with the cheap model. Returns whether the stored run had another, or this none."""
        cheap, stored, store = self._cheap, self._saved.get("cheap"), self._store
        if not cheap:
            if stored and not stored["dropped"]:
                log.warning("This run had a cheap model, and now continues without it.")
            return bool(stored)
        cheap.begin(stored)
        if has_changed := bool(store and cheap.has_changed(journal_of_cheap(store.journal))):
            self._earlier = self._earlier._replace(cheap=Earlier().cheap)
        return has_changed

    def _take_earlier(self, reuse: Reuse) -> Earlier:
        """A run that goes on has what it took at its start."""
        store = self._store
        if reuse.paths and not self._saved:
            try:
                return reuse.take(self.objective, self.plan.task.start)
            except InputError:
                if store:
                    self._team.once(store.forget)
                raise
        found = self._team.once(lambda: Earlier.kept_in(store.journal)) if store else Earlier()
        if reuse.paths and not found.simulations.size and found.answer is None:
            log.warning(
                "Only a new run can reuse earlier simulations. This run is resumed, so reuse is "
                "ignored."
            )
        return found

    def __enter__(self) -> Self:
        self._keep_journal(self._store.journal if self._store else None)
        return self

    def __exit__(self, *exception: object) -> None:
        self._keep_journal(None)

    def _keep_journal(self, journal: Journal | None) -> None:
        self._dispatcher.keep_journal(journal)
        if self._cheap:
            self._cheap.dispatcher.keep_journal(journal and journal_of_cheap(journal))

    def _withheld(self) -> float:
        """The part of the search's budget that its calls must leave unspent."""
        return self._accounts.withheld() + (self._schedule.kept_effort if self._schedule else 0)

    def _choose(self) -> Choice:
        """The stored search, or else the plan's.

        A function or a program may give the gradient of its cost alone. One simulation tells, if
        the design is small enough for a surrogate to stand in.
        """
        plan, objective, task = self.plan, self.objective, self.plan.task
        if self._saved:
            return task.stored_choice(self._saved)
        is_sure = self._dispatcher.model.offers.has_adjoint or plan.traits.is_large
        if not (objective.requirements and plan.choice.search == SQP) or is_sure:
            return plan.choice
        self._dispatcher.tally.simulations += 1
        with suppress(InputError):
            wanted, inputs = Wanted(objective.outputs, objective.outputs), objective.inputs
            nominal = inputs.as_given(task.start, inputs.nominal[None])
            if not self._dispatcher.probe(task.start, nominal, wanted).failures:
                return plan.choice
        return task.checked_choice(replace(plan.traits, limits_have_gradients=False))

    def _new_run(self) -> Run:
        """The chosen search, on the oracle and the schedule that it needs."""
        objective, saved, choice = self.objective, self._saved, self._choose()
        task = self.plan.task_for(choice)
        self.uses_gradient = bool(task.jac)
        stored = None if self._is_outdated else saved.get("stage")
        stage = restored(Stage, stored) if stored else Stage(self.plan.first_samples(objective))
        if has_lost_cheap := self._has_other_cheap and stage.split is not None:
            stage = Stage(self.plan.first_samples(objective))
        oracle: SampledOracle
        if objective.requirements and choice.search == SQP:
            oracle = ControlledConstrainedAverage(objective, stage, task.seed)
        elif task.sampling == ADAPTIVE and not objective.requirements:
            oracle = ControlledAverage(objective, stage, task.seed, self.uses_gradient)
        else:
            oracle = SampledOracle(objective, task.effort_per_call, task.seed, self.uses_gradient)
        self._oracle, f = oracle, task.evaluator(oracle, choice)
        f.meshes = self._meshes
        if not (f.start.size or objective.requirements) and choice.search == SURROGATE:
            choice = Choice(REGRESSION, "No variable is free.")
        self._schedule: BatchSchedule | None = None
        f.effort_per_call = oracle.samples
        if isinstance(oracle, ControlledAverage):
            has_cheap = self._cheap is not None
            self._schedule = (
                CheapSchedule(oracle, task.limits) if has_cheap else BatchSchedule(oracle)
            )
            f.effort_per_call = oracle.effort_per_call
        f.effort_per_call = 1 if choice.search == SURROGATE else f.effort_per_call
        if self._has_other_cheap and saved and choice.search == SURROGATE:
            saved["state"]["cheap"] = None
        f.measures = not (self.plan.is_checked or self._schedule)
        if objective.parts:  # a search lowers the log-odds against the yield
            f.reported = lambda odds: -float(special.expit(-odds))
        f.under_way, answer = self.plan.batch or 1, self._earlier.answer
        if answer is not None and f.start.size:
            f.earlier_answer = f.region.project(f.locate(task.region.project(answer)[None])[0][0])
        search, keeps = self._new_search(f, choice), task.keeps_iterates(choice)
        self._advise(search, f)
        as_simulated = self._dispatcher.model.as_simulated
        run = Run(f, search, choice, saved, keeps, self._schedule, as_simulated, objective.sign)
        if not saved:
            f.counters.effort = self._dispatcher.tally.simulations
        elif self._is_outdated or has_lost_cheap:
            run.renewal = Renewal.EVERYTHING
        elif self._may_mend_failures() or "recent" in (stored or ()):
            run.renewal = Renewal.VALUES  # version 3, which had that field, lowered other terms
        return run

    def _may_mend_failures(self) -> bool:
        """Whether designs that the search has given up may work now, with more time or tries."""
        now = self._dispatcher.on_failure
        timeout, retries = self._saved.get("patience", (now.timeout, now.retries))
        has_grown = (now.timeout or math.inf) > (timeout or math.inf) or now.retries > retries
        return has_grown and self._dispatcher.tally.failures > 0

    def _new_search(self, f: Evaluator, choice: Choice) -> Search:
        oracle, task = self._oracle, self.plan.task
        if isinstance(oracle, ConstrainedAverage):
            return SqpSearch(f, task.options, oracle)
        if choice.search != SURROGATE:
            return task.search_on(f, choice)
        is_new = len(self._saved.get("history", ())) <= 2  # the search takes them at its start
        known = known_of(self._earlier.simulations, self.objective) if is_new else None
        self._reused = len(known.outputs) if known else self._reused
        problem = RobustSurrogate(oracle)
        problem.known, cheap = known, self.objective.cheap_in_use
        if is_new and cheap and cheap.transfer is None:
            problem.known_cheap = known_of(self._earlier.cheap, self.objective)
        if isinstance(oracle, SampleAverage):
            return SurrogateFirst(f, task.options, oracle, problem)
        return SurrogateSearch(
            f, problem, task.options if self.objective.cost_output else Options()
        )

    def _advise(self, search: Search, f: Evaluator) -> None:
        """Say if workers would idle, or if earlier simulations cannot serve."""
        if self._earlier.simulations.size and not search.reuses and not self._saved:
            if f.earlier_answer is None:
                log.warning(
                    "Only the surrogate search can reuse a table or a study. This run uses another "
                    "search, so those simulations are ignored."
                )
            else:
                log.info(
                    "Only the surrogate search can reuse simulations. This run uses another "
                    "search, and takes only the earlier answer, as a design to start from."
                )
        usual = search.least_batch if isinstance(search, SurrogateSearch) else self._oracle.samples
        is_in_rounds = isinstance(search, SurrogateSearch) or (
            isinstance(search, SqpSearch) and self._schedule and self.objective.inputs.dimension
        )
        if is_in_rounds and not self.plan.batch and (slots := self._dispatcher.slots) >= 2 * usual:
            log.warning(
                f"The search asks for about {usual:.0f} simulations at a time, so most of the "
                f"{slots} workers will idle. Give --batch {2 * slots}, or batch= in a script."
            )

    def search(self, observe: Callable[[Run], None] = lambda run: None) -> OptimizeResult:
        """Iterate to a limit of the plan.

        Parameters
        ----------
        observe
            Sees the start and each iteration, once it is saved. It may raise `Stop`.

        Returns
        -------
        OptimizeResult
            As from `hornopt.minimize`, with the `effort`, the last batch's `samples`, and whether
            the search ended on `modelled` outputs.

        Raises
        ------
        SimulationError
            If the model fails at the start, or the simulator stays away.
        """
        store, task = self._store, self.plan.task
        self._run = run = self._new_run()
        run.f.withheld = self._withheld
        self._saved = self._saved | {"charged": self._accounts.charged}

        def after_iteration(run: Run) -> None:
            self._oracle.must_work = None
            self._accounts.note_iteration()
            if store:
                self._saved = self._snapshot()
                self._team.once(lambda: self._save(store))
            observe(run)

        self._oracle.must_work = None if run.history else "at the start"
        try:
            is_tested = self.uses_gradient and self._dispatcher.model.offers.tests_gradient
            if is_tested and not run.history:
                refuse_wrong_gradients(self.objective, task.start, task.region, task.seed)
            if self._cheap and not run.history:
                self._open_on_cheap(run)
            result = run.solve(self.plan.search_limits, after_iteration)
        except SimulationError as error:
            if store and not run.history:
                self._team.once(store.forget)
            elif not store and run.iterations and task.keeps_iterates(run.choice):
                error.add_note(f"The last design was {run.progress().x.tolist()}.")
            raise
        if run.renewal is Renewal.EVERYTHING:
            refute(
                result,
                "The model has changed, but the run had already reached its limits, so the new "
                "model was not optimised. Raise the budget, or the limit on iterations or time.",
            )
        if isinstance(self._schedule, CheapSchedule) and self._schedule.is_opening:
            result.update(success=False, message=f"{result.message} {_ONLY_CHEAP}")
        refute_if_rounded_outside(result, task, run.f.expand(run.search.state.x))
        samples = 1 if result.search == SURROGATE else self._oracle.samples
        result.update(effort=math.ceil(run.f.counters.effort), samples=samples)
        result.update(modelled=result.search == SURROGATE, method=task.method, reused=self._reused)
        if self.objective.requirements:
            result.history[HOLDS] = np.array(run.history.holds)
        could_grow = self._schedule and not result.modelled and not self._schedule.is_exhaustive
        if result.status == Status.STATIONARY and could_grow:
            # It has stopped because the budget allows no larger batch.
            result.update(status=Status.MAX_EVALS, message=Status.MAX_EVALS.message)
            restate_budget(result, result.effort, run.f.budget)
        return result

    def _open_on_cheap(self, run: Run) -> None:
        """Let a search on batches begin on the cheap model; or say why it cannot."""
        assert self._cheap
        if run.choice.search == SURROGATE or not run.f.start.size:
            return
        if not isinstance(self._schedule, CheapSchedule):
            log.warning(
                "Only adaptive sampling can search on a cheap model, so the cheap model is used "
                "only in the check of the answer."
            )
        elif self.uses_gradient and not self._cheap.dispatcher.model.offers.has_gradient:
            log.warning(
                "The cheap model has no gradient, so it is used only in the check of the answer."
            )
        else:
            self._schedule.open(run.f)

    def check(self, result: OptimizeResult, progress: Progress = no_progress) -> Checked:
        """Estimate the answer and the start on new samples, which may refute the `result`."""
        objective, f, search = self.objective, self._run.f, self._run.search
        task, budget = self.plan.task, self.plan.task.limits.max_evals
        fit, is_settled, has_own_end = None, False, result.status in OWN_ENDS
        if isinstance(search, SurrogateSearch) and search.last_model and objective.requirements:
            fit = search.last_model.fit
            is_settled = search.state.has_converged and not search.state.is_rough
        sizes = attempts(objective, budget, f.remaining * f.effort_per_call, fit, is_settled)
        sampler = Sampler(objective, self._check_seed, Stream.CHECK, fit=fit, progress=progress)
        if not objective.requirements:
            stage = self._oracle.stage if isinstance(self._oracle, SampleAverage) else Stage(0)
            jointly = stage.has_rare_costs or sizes[0].plain <= FEW_SAMPLES
            sampler = replace(sampler, jointly=jointly, known=stage.extremes)
        self._dispatcher.recall = self._recall
        try:
            answer, start = Check(sampler, task, f, result).run(sizes)
        finally:
            self._dispatcher.recall = None
        for found, own in zip(answer.requirements, prices(search, objective), strict=True):
            # Short of the minimum, a limit with slack may yet become active.
            is_known = found.met and (own["price"] or NOT_CONVERGED not in result.message)
            found.update(own if is_known else {"price": math.nan})
        if answer.std == 0 and objective.cost_output:
            ends = with_rounding(f, result, answer.objective, answer.confidence_interval)
            answer = answer._replace(confidence_interval=ends)
        self._accounts.note_check()
        restate_budget(result, self._accounts.effort(), budget or 0)
        if (store := self._store) and self._run.renewal is not Renewal.EVERYTHING:
            self._team.once(lambda: store.write(self._ending(budget if has_own_end else None)))
        return Checked(as_given(objective, answer), as_given(objective, start))

    def _save(self, store: Store) -> None:
        store.save(self._saved)
        for journal in (store.journal, journal_of_cheap(store.journal)):
            journal.drop_arrays()

    def _snapshot(self) -> Snapshot:
        oracle, dispatcher = self._oracle, self._dispatcher
        return self._run.snapshot() | {
            "stage": asdict(oracle.stage) if isinstance(oracle, SampleAverage) else None,
            "tally": asdict(dispatcher.tally),
            "witnesses": dispatcher.witnesses,
            "patience": (dispatcher.on_failure.timeout, dispatcher.on_failure.retries),
            "checked": self._recall.stored(),
            "charged": self._accounts.charged,
            "check_seed": self._check_seed,
            "reused": self._reused,
            "meshes": self._meshes and self._meshes.stored(),
            "cheap": self._cheap and self._cheap.stored(),
        }

    def _ending(self, budget: int | None) -> Snapshot:
        """The last snapshot, with the simulations that have followed it."""
        ending = {"checked": self._recall.stored(), "ended_with": budget}
        return self._saved | self._accounts.ending(self._saved) | ending
