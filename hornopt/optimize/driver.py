"""The loop that runs any method: limits, history, snapshots and the result."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.region import Region
from hornopt.optimize import audit
from hornopt.optimize.automatic import Auto
from hornopt.optimize.evaluator import BudgetSpent, Counters, Evaluator
from hornopt.optimize.feasible.constraints import Constraints
from hornopt.optimize.feasible.scaling import first_reach
from hornopt.optimize.history import COLUMNS, History
from hornopt.optimize.methods.options import (
    CalibratedOptions,
    FixedStepOptions,
    Limits,
    LineSearchOptions,
    Options,
)
from hornopt.optimize.methods.paper import CalibratedLineSearch, FixedStep, LineSearch
from hornopt.optimize.methods.protocol import Method, StepRecord
from hornopt.optimize.methods.quasi_newton import QuasiNewton
from hornopt.optimize.oracle import Oracle
from hornopt.optimize.status import Status, Stop

METHODS: dict[str, tuple[Callable[[Evaluator, Any], Method], type[Options]]] = {
    "auto": (Auto, Options),
    "gp-ls": (LineSearch, LineSearchOptions),
    "gp-ls-cal": (CalibratedLineSearch, CalibratedOptions),
    "gp-f": (FixedStep, FixedStepOptions),
    "gp-qn": (QuasiNewton, LineSearchOptions),
}
PAPER_METHODS = ("gp-ls", "gp-ls-cal", "gp-f")
_NORMAL_ENDS = (Status.MAX_EVALS, Status.MAX_ITERATIONS, Status.MAX_TIME)


def parse_options(method: str, options: Mapping[str, Any]) -> Options:
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    return METHODS[method][1].parse(options, f"method '{method}'")


@dataclass(frozen=True)
class Task:
    """All that decides the iterates, given the function. A call on N samples has the effort N."""

    method: str
    options: Options
    start: Reals
    region: Region
    seed: int
    consistent: bool
    effort_per_call: int = 1
    constraints: Constraints | None = None

    def evaluator(self, oracle: Oracle) -> Evaluator:
        # The paper's methods project in the user's own units. The others are free to choose.
        unit = None if self.method in PAPER_METHODS else first_reach(self.start, self.region)
        unit = None if unit is None else np.where(unit > 0, unit, 1.0)
        settings = self.start, self.region, self.seed, self.consistent, self.constraints, unit
        return Evaluator(oracle, *settings)


class Schedule(Protocol):
    """Makes the function more accurate, and dearer, as a run goes on."""

    def next_size(self, f: Evaluator, method: Method) -> int | None: ...

    def change(self, size: int, f: Evaluator, method: Method) -> None: ...


class Run:
    """A run of one method. Its `snapshot` after any iteration is enough to continue it exactly."""

    def __init__(
        self,
        f: Evaluator,
        task: Task,
        snapshot: dict[str, Any] | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        self.f, self.task, self._schedule = f, task, schedule
        self.method = METHODS[task.method][0](f, task.options)
        self.history = History(np.empty((0, len(COLUMNS) + task.start.size)))
        f.counters, f.effort_per_call = Counters(), task.effort_per_call
        if snapshot:
            stored = snapshot["counters"]  # version 1 had no effort
            f.counters = Counters(
                **{"effort": stored["evaluations"] * task.effort_per_call} | stored
            )
            self.method.restore(copy.deepcopy(snapshot["state"]))
            self.history = History(snapshot["history"].copy())

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 0)

    def snapshot(self) -> dict[str, Any]:
        return {
            "state": asdict(self.method.state),
            "counters": asdict(self.f.counters),
            "history": self.history.rows,
        }

    def progress(self) -> OptimizeResult:
        """The iterate, as a callback sees it."""
        state, counters = self.method.state, self.f.counters
        return OptimizeResult(
            x=self.f.expand(state.x),
            fun=state.value,
            nit=self.iterations,
            nfev=counters.evaluations,
            njev=counters.gradients,
        )

    def solve(
        self, limits: Limits, observe: Callable[["Run"], None] = lambda run: None
    ) -> OptimizeResult:
        """Iterate to a limit. `observe` sees the start and each iteration, and may raise `Stop`."""
        self.f.budget = limits.max_evals or math.inf
        began = time.monotonic()
        earlier = self.history.last("time") if self.history else 0.0

        def record(step: StepRecord) -> None:
            state, effort = self.method.state, self.f.counters.effort
            elapsed = earlier + time.monotonic() - began
            self.history.append(self.f.expand(state.x), state.value, step, effort, elapsed)
            observe(self)

        try:
            if not self.history:
                self.method.start(self.f.start)
                record(StepRecord())
            while (status := self._reason_to_stop(limits, time.monotonic() - began)) is None:
                record(self._iterate())
        except BudgetSpent:
            status = Status.MAX_EVALS
        except Stop as stop:
            if not self.history:
                raise
            return self._result(stop.status)
        try:
            with self.f.reserving(self._kept_for_audit()):
                self.method.conclude()
            return self._result(status, self._audit(status))
        except Stop as stop:
            return self._result(stop.status)

    def _is_in_doubt(self) -> bool:
        state = self.method.state
        values = np.append(self.history.column("f")[:-1], state.value)
        if self._schedule:  # later values are of other batches, and may be higher for that alone
            values[-1] = values[1:].min(initial=values[-1])
        return audit.is_in_doubt(values, state.noise)

    def _is_stuck(self) -> bool:
        """A step length that the user chose is taken to suit the scales."""
        is_checked = getattr(self.task.options, "chooses_step", False)
        is_checked &= not (self._schedule or self.f.consistent)  # those change f as they go
        return is_checked and audit.is_stuck(self.history.column("f"), self.method.state.noise)

    def _kept_for_audit(self) -> int:
        calls = audit.MOST_CALLS * self._is_in_doubt()
        calls += (4 * self.f.start.size + 16) * self._is_stuck()
        return int(min(calls, self.f.budget / self.f.effort_per_call / 10))

    def _iterate(self) -> StepRecord:
        """An iteration that is cut short leaves the point where the history has it."""
        x, value = self.method.state.x, self.method.state.value
        try:
            if self._schedule and (size := self._next_size()):
                self._schedule.change(size, self.f, self.method)
                return StepRecord()
            with self.f.reserving(self._kept_for_audit()):
                return self.method.iterate()
        except (BudgetSpent, Stop):
            self.method.state.x, self.method.state.value = x, value
            raise

    def _next_size(self) -> int | None:
        if self._schedule is None or self.method.fault():
            return None
        return self._schedule.next_size(self.f, self.method)

    def _reason_to_stop(self, limits: Limits, elapsed: float) -> Status | None:
        if not self.f.start.size:
            return Status.STATIONARY
        if (verdict := self.method.verdict()) is not None and not self._next_size():
            return verdict
        if limits.max_iterations is not None and self.iterations >= limits.max_iterations:
            return Status.MAX_ITERATIONS
        return Status.MAX_TIME if elapsed >= (limits.max_time or math.inf) else None

    def _audit(self, status: Status) -> str | None:
        """Why the run is no success, if that can be told."""
        f, state, first = self.f, self.method.state, self.history.column("f")[0]
        if not (self.iterations and f.start.size):
            return None
        fault = self.method.fault()
        if fault is None and self._is_in_doubt():
            fault = audit.examine(f, state.x, first, state.value, state.noise)
        is_own_test = status == Status.STATIONARY and self.task.options.gtol is None
        if fault is None and (is_own_test or self._is_stuck()) and not self.method.knows_scales:
            fault = audit.examine_stationary(f, state.x, first, state.value, state.noise or 0)
        if fault and fault.start_value is not None:
            self.method.fall_back(fault.start_value)
        return fault.message if fault else None

    def _result(self, status: Status, fault: str | None = None) -> OptimizeResult:
        status = Status.STALLED if fault else status
        chosen = self.method.report()
        for name, value in chosen.items():
            if isinstance(value, np.ndarray):  # one entry for each free variable
                chosen[name] = self.f.variables.full_sizes(value)
        message = fault or status.message
        if status == Status.MAX_EVALS and not self.iterations:
            message += " It did not cover the set-up and one iteration: raise it."
        return OptimizeResult(
            **self.progress(),
            status=status,
            success=status == Status.STATIONARY or (status in _NORMAL_ENDS and self.iterations > 0),
            message=message,
            method=self.task.method,
            history=self.history.columns(),
            **chosen,
        )
