"""The loop that runs any method: limits, history, snapshots and the result."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.errors import InputError, suggestion
from hornopt.noise.inputs import Region, Vector
from hornopt.optimize.automatic import make_auto
from hornopt.optimize.evaluator import BudgetSpent, Counters, Evaluator
from hornopt.optimize.history import COLUMNS, History
from hornopt.optimize.method import Method, Status, StepRecord, Stop
from hornopt.optimize.options import (
    CalibratedOptions,
    FixedStepOptions,
    Limits,
    LineSearchOptions,
    Options,
)
from hornopt.optimize.oracle import Oracle
from hornopt.optimize.paper import CalibratedLineSearch, FixedStep, LineSearch
from hornopt.optimize.quasi_newton import QuasiNewton

METHODS: dict[str, tuple[Callable[[Evaluator, Any], Method], type[Options]]] = {
    "auto": (make_auto, Options),
    "gp-ls": (LineSearch, LineSearchOptions),
    "gp-ls-cal": (CalibratedLineSearch, CalibratedOptions),
    "gp-f": (FixedStep, FixedStepOptions),
    "gp-qn": (QuasiNewton, LineSearchOptions),
}
_NORMAL_ENDS = (Status.MAX_EVALS, Status.MAX_ITERATIONS, Status.MAX_TIME)


def parse_options(method: str, options: Mapping[str, Any]) -> Options:
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    return METHODS[method][1].parse(options, f"method '{method}'")


@dataclass(frozen=True)
class Task:
    """All that decides the iterates, given the function. `cost` is the effort of one call."""

    method: str
    options: Options
    start: Vector
    region: Region
    seed: int
    consistent: bool
    cost: int = 1


class Run:
    """A run of one method. Its `snapshot` after any iteration is enough to continue it exactly."""

    def __init__(self, oracle: Oracle, task: Task, snapshot: dict[str, Any] | None = None) -> None:
        self.task = task
        self.f = Evaluator(oracle, task.start, task.region, task.seed, task.consistent)
        self.method = METHODS[task.method][0](self.f, task.options)
        self.history = History(np.empty((0, len(COLUMNS) + task.start.size)))
        if snapshot:
            self.method.restore(copy.deepcopy(snapshot["state"]))
            self.f.counters = Counters(**snapshot["counters"])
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
            state, effort = self.method.state, self.f.counters.evaluations * self.task.cost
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
            status = stop.status
        return self._result(status)

    def _iterate(self) -> StepRecord:
        """An iteration that is cut short leaves the point where the history has it."""
        x, value = self.method.state.x, self.method.state.value
        try:
            return self.method.iterate()
        except (BudgetSpent, Stop):
            self.method.state.x, self.method.state.value = x, value
            raise

    def _reason_to_stop(self, limits: Limits, elapsed: float) -> Status | None:
        if not self.f.free.any():
            return Status.STATIONARY
        if (verdict := self.method.verdict()) is not None:
            return verdict
        if limits.max_iterations is not None and self.iterations >= limits.max_iterations:
            return Status.MAX_ITERATIONS
        return Status.MAX_TIME if elapsed >= (limits.max_time or math.inf) else None

    def _result(self, status: Status) -> OptimizeResult:
        try:
            chosen = self.method.conclude(status)
        except Stop as stop:
            status = stop.status
            chosen = self.method.conclude(Status.INTERRUPTED)
        for name, value in chosen.items():
            if isinstance(value, np.ndarray):  # one entry for each free variable
                chosen[name] = np.full(self.f.free.size, np.nan)
                chosen[name][self.f.free] = value
        message = status.message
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
