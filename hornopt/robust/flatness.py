"""Tells a model that ignores the design: it gives the same outputs at two, on the same samples."""

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.scaling import first_reach
from hornopt.optimize.status import Status, refute
from hornopt.optimize.task import Task
from hornopt.robust.objective import Costs, RobustObjective
from hornopt.robust.streams import Stream

ROUNDING = 1e-12  # of a cost or an output
_POLISH = 1e-3  # of a first move

_FLAT = (
    "The cost is flat: two designs give the same costs on new samples. Check that the model "
    "reads the design, and that it writes enough digits; or start where the design matters."
)


def are_alike(values: Reals, others: Reals) -> bool:
    """Whether the two differ by rounding at most; never if a simulation has failed."""
    return bool(abs(values - others).max() <= ROUNDING * abs(values).max())


def has_barely_moved(x: Reals, task: Task) -> bool:
    """Whether x is so near the start that equal costs at both would say nothing."""
    return bool((abs(x - task.start) <= _POLISH * first_reach(task.start, task.region)).all())


def neighbours(f: Evaluator, seed: int) -> Reals:
    """Up to two designs near the start, one a row."""
    step = f.reach(f.start) * Stream.PROBE.generator(seed).uniform(-1, 1, f.start.size)
    near = [f.expand(f.start + side * step) for side in (1, -1)]
    return np.array([x for x in near if not np.array_equal(x, f.expand(f.start))])


def costs_beside(objective: RobustObjective, designs: Reals, samples: Reals) -> list[Costs]:
    """Simulate the `neighbours` of a start that the search never left. They share the samples."""
    jobs = zip(designs, np.array_split(samples, len(designs)), strict=True)
    return objective.costs_of_each([*jobs], False)


def call_flat(objective: RobustObjective, result: OptimizeResult) -> None:
    """Refute the run. That explains any stall of the search, so it replaces its message."""
    if result.status <= Status.STALLED and not objective.dispatcher.tally.failures:
        result.update(status=Status.STALLED, success=False, message=_FLAT)
    refute(result, _FLAT)
