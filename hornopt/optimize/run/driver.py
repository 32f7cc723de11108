"""The loop that runs any search: limits, history, snapshots and the result."""

import copy
import enum
import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.constraints.nonlinear import ConstrainedOracle
from hornopt.optimize.run.evaluator import BudgetSpent, Counters, Evaluator
from hornopt.optimize.run.history import COLUMNS, History
from hornopt.optimize.run.measurement import Measurement, with_rounding
from hornopt.optimize.run.options import Limits
from hornopt.optimize.run.search import REPORTED, Choice, Course, Search, StepRecord
from hornopt.optimize.run.status import Status, Stop, restate_budget
from hornopt.optimize.run.verdict import Verdict, judge

log = logging.getLogger(__name__)

_NORMAL_ENDS = (Status.MAX_EVALS, Status.MAX_ITERATIONS, Status.MAX_TIME)
_CALLS_ON_A_NEW_MESH = 4  # that must be left for the search, to make it worth having
_LARGE_JUMP = 0.05  # of the objective's size, from one mesh to the next


class Schedule(Protocol):
    """A rule that changes the number of samples in a call, and so its accuracy, during a run."""

    def next_size(self, f: Evaluator, search: Search) -> int | None:
        """Decide whether it is time for another number of samples.

        A `Run` asks before each iteration, and also before it accepts a search's own end. So the
        question may come twice in one state.

        Parameters
        ----------
        f
            The function, with what remains of the budget.
        search
            The search; see its `standing`.

        Returns
        -------
        size
            The number of samples to go on with, or None to leave it as it is.
        """

    def change(self, size: int, f: Evaluator, search: Search) -> None:
        """Go over to another number of samples. This takes the place of an iteration.

        Parameters
        ----------
        size
            What `next_size` returned.
        f
            The function, whose `effort_per_call` is to be updated.
        search
            The search, which is to be given the changed function by its `restart`.
        """

    def conclude(self, f: Evaluator, search: Search) -> None:
        """Make any last change to the function, before the search hands in its answer.

        Parameters
        ----------
        f, search
            As for `change`. `BudgetSpent` must not escape.
        """


class Renewal(enum.Enum):
    """What a run must drop, because its function is no longer quite that of its snapshot."""

    VALUES = "the calls so far, with their failures"
    EVERYTHING = "all but the iterate"


class Run:
    """A run of one search. Its `snapshot` after any iteration is enough to continue it exactly.

    Parameters
    ----------
    f, search
        The function and the search on it. Both are restored from any `snapshot`. The final calls
        check any nonlinear constraints of the function's oracle.
    choice
        The name of that search, and the reason for it.
    snapshot
        That of an earlier run of the same task, to continue from.
    keeps_iterates
        Whether the history has every iterate, and not just the first and the last.
    schedule
        A rule that changes the number of samples on the way.
    as_simulated
        Turns a point into the one to report, if the function rounds it.
    sign
        -1 if f is minus what the user maximises. The history and the result have the user's sign.

    Attributes
    ----------
    history
        A row for the start and for each iteration.
    renewal
        What the next iteration is to drop, if anything.
    """

    def __init__(
        self,
        f: Evaluator,
        search: Search,
        choice: Choice,
        snapshot: dict[str, Any] | None = None,
        keeps_iterates: bool = True,
        schedule: Schedule | None = None,
        as_simulated: Callable[[Reals], Reals] = lambda x: x,
        sign: float = 1.0,
    ) -> None:
        self.f, self.search, self.choice = f, search, choice
        constraints = f.oracle if isinstance(f.oracle, ConstrainedOracle) else None
        self._constraints = constraints
        self._schedule, self._as_simulated, self._sign = schedule, as_simulated, sign
        self.renewal: Renewal | None = None
        width = len(COLUMNS) + keeps_iterates * f.variables.free.size
        self.history = History(np.empty((0, width)), None if keeps_iterates else [])
        if snapshot:
            counters = copy.deepcopy(snapshot["counters"])
            # Checkpoints of format version 1 hold no effort.
            counters.setdefault("effort", counters["evaluations"] * f.effort_per_call)
            f.counters = Counters(**counters)
            search.restore(copy.deepcopy(snapshot["state"]))
            self.history = History.of(snapshot)
            if constraints:
                constraints.learn_sizes(snapshot["constraint_sizes"])
                constraints.ceilings = snapshot.get("constraint_ceilings")

    @property
    def iterations(self) -> int:
        """The number of whole iterations, those before a snapshot included."""
        return max(len(self.history) - 1, 0)

    def snapshot(self) -> dict[str, Any]:
        """The search's name and state, the counters and the history, as a checkpoint has them."""
        return {
            "choice": self.choice._asdict(),
            "state": asdict(self.search.state),
            "counters": asdict(self.f.counters),
            "history": self.history.rows,
            "ends": self.history.ends,
            "holds": np.array(self.history.holds),
            "constraint_sizes": self._constraints and self._constraints.sizes,
            "constraint_ceilings": self._constraints and self._constraints.ceilings,
        }

    @property
    def _course(self) -> Course:
        return Course(self._sign * self.history.column("f"), self._schedule is not None)

    @property
    def _point(self) -> Reals:
        return self._as_simulated(self.f.expand(self.search.state.x))

    def progress(self) -> OptimizeResult:
        """The iterate, as a callback sees it."""
        counters = self.f.counters
        return OptimizeResult(
            x=self._point,
            fun=self._sign * self.search.state.value,
            nit=self.iterations,
            nfev=counters.evaluations + counters.earlier,
            njev=counters.gradients,
        )

    def solve(
        self, limits: Limits, observe: Callable[["Run"], None] = lambda run: None
    ) -> OptimizeResult:
        """Iterate until a limit or the search's own end, and then judge the answer.

        Parameters
        ----------
        limits
            Those on effort and iterations count from the start of the run, that on time from this
            call.
        observe
            Called with the run after the start and after each iteration. It may raise `Stop`.

        Returns
        -------
        OptimizeResult
            As `hornopt.minimize` describes it.

        Raises
        ------
        InputError
            If the function fails at the start.
        Stop
            If it comes before the start has been evaluated. A later one ends the run with a result.
        """
        self.f.budget = limits.max_evals or math.inf
        began = time.monotonic()
        earlier = self.history.last("time") if self.history else 0.0

        def record(step: StepRecord) -> None:
            self.search, self.choice = self.search.successor or (self.search, self.choice)
            value, effort = self._sign * self.search.state.value, math.ceil(self.f.counters.effort)
            seconds = earlier + time.monotonic() - began
            self.history.append(self._point, value, step, effort, seconds, self.search.state.holds)
            observe(self)

        try:
            status = Status.MAX_EVALS
            with suppress(BudgetSpent):
                if not self.history:
                    self.search.start(self.f.start)
                    record(StepRecord())
                while (reason := self._reason_to_stop(limits, time.monotonic() - began)) is None:
                    record(self._iterate())
                status = reason
            if self._schedule:
                self._schedule.conclude(self.f, self.search)
            found = self.search.conclude(self._course)
            return self._result(status, judge(self.f, found, self._constraints), found.remark)
        except Stop as stop:
            if not self.history:
                raise
            verdict = Verdict(self.search.state.x, Measurement(), None)
            if known := self._constraints:
                verdict = verdict._replace(fields=known.fields(known.outputs_at(self._point)))
            return self._result(stop.status, verdict)

    def _iterate(self) -> StepRecord:
        """One iteration or change of size. If it is cut short, the iterate stays as it was."""
        search = self.search
        x, value = search.state.x, search.state.value
        try:
            if self.renewal:
                return self._renew()
            if not self.iterations and self.f.earlier_answer is not None and not search.reuses:
                return self._take_earlier_answer(self.f.earlier_answer)
            if self._needs_new_mesh(x):
                return self._mesh_anew()
            if self._schedule and (size := self._schedule.next_size(self.f, search)):
                self._schedule.change(size, self.f, search)
                return StepRecord()
            with self.f.reserving(search.kept_calls(self._course)):
                return search.iterate()
        except (BudgetSpent, Stop):
            search.state.x, search.state.value = x, value
            raise

    def _take_earlier_answer(self, x: Reals) -> StepRecord:
        """Go on from x, unless the start meets the constraints and is lower."""
        f, start = self.f, self.search.state
        is_remeshed = f.meshes and self._needs_new_mesh(x) and f.meshes.renew(f.expand(x))
        self._start_anew(x)
        if start.holds == 1 and start.value < self.search.state.value and not is_remeshed:
            self.search.state = start
        return StepRecord()

    def _renew(self) -> StepRecord:
        """Go on from the iterate; or from the start, if the function now fails there."""
        x = self.search.state.x
        if self.renewal is Renewal.EVERYTHING:
            self._start_anew(x)
        elif self.search.restart(x):
            self.search.distrust()
        self.renewal = None
        return StepRecord()

    def _needs_new_mesh(self, x: Reals) -> bool:
        f = self.f
        if f.meshes is None or not f.meshes.is_worn(f.expand(x)):
            return False
        return f.remaining >= _CALLS_ON_A_NEW_MESH + self.search.kept_calls(self._course)

    def _mesh_anew(self) -> StepRecord:
        """Go on from the iterate on a new mesh, or on the old one if the function fails there."""
        f, search = self.f, self.search
        x, before = search.state.x, search.state.value
        if not (f.meshes and f.meshes.renew(f.expand(x))):
            return StepRecord()
        if search.reuses:  # all values that it keeps are of the old mesh
            self._start_anew(x)
        elif not search.restart(x):
            log.warning("A simulation fails on the new mesh, so the search keeps the old mesh.")
            f.meshes.revert()
        else:
            self._note_jump(before, search.state.value)
        return StepRecord()

    def _note_jump(self, before: float, after: float) -> None:
        if abs(after - before) > _LARGE_JUMP * max(abs(before), abs(self._course.values[0])):
            self.f.counters.jump = (
                f"Remeshing changed the objective from {self._sign * before:.4g} to "
                f"{self._sign * after:.4g}. The mesh may be too coarse, or your `rebuild` function "
                "may locate a coefficient or a load by coordinates instead of by mesh tags."
            )
            log.warning("%s", self.f.counters.jump)

    def _start_anew(self, x: Reals) -> None:
        try:
            self.search.start(x)
        except InputError:
            self.search.start(self.f.start)

    def _reason_to_stop(self, limits: Limits, elapsed: float) -> Status | None:
        if not self.f.start.size:
            return Status.STATIONARY
        will_change = self.renewal or self._needs_new_mesh(self.search.state.x)
        own, schedule = None if will_change else self.search.reason_to_stop(), self._schedule
        if own is not None and not (schedule and schedule.next_size(self.f, self.search)):
            return own
        if limits.max_iterations is not None and self.iterations >= limits.max_iterations:
            return Status.MAX_ITERATIONS
        return Status.MAX_TIME if elapsed >= (limits.max_time or math.inf) else None

    def _result(self, status: Status, verdict: Verdict, remark: str = "") -> OptimizeResult:
        f, state, measured = self.f, self.search.state, verdict.measured
        state.x = verdict.x
        state.value = state.value if math.isnan(measured.value) else measured.value
        status = Status.STALLED if verdict.fault else status
        remarks = [verdict.fault or status.message, remark or measured.remark, f.counters.jump]
        if verdict.fault and f.counters.refusal:
            remarks.append(f"A trial design was rejected because {f.counters.refusal}.")
        if status == Status.MAX_EVALS and not self.iterations:
            remarks.append("The budget did not cover the set-up and one iteration; raise it.")
        elif f.start.size and np.array_equal(state.x, f.start):
            remarks.append("The starting point is returned.")
        result = OptimizeResult(
            self.progress(),
            status=status,
            success=status == Status.STATIONARY or (status in _NORMAL_ENDS and self.iterations > 0),
            message=" ".join(filter(None, remarks)),
            search=self.choice.search,
            search_reason=self.choice.reason,
            history=self.history.columns(),
            standard_error=measured.standard_error,
            confidence_interval=measured.interval,
            **dict.fromkeys(REPORTED) | (verdict.fields or {}),
        )
        for name, value in self.search.report().items():  # an array is of the free variables
            result[name] = f.variables.full_sizes(value) if np.ndim(value) else value
        result.noise = measured.noise or result.noise
        if measured.standard_error == 0:
            result.confidence_interval = with_rounding(f, result, state.value, measured.interval)
        restate_budget(result, f.counters.effort + f.counters.earlier + f.withheld(), f.budget)
        return result
