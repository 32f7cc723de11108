"""Why a run ends."""

import enum

from scipy.optimize import OptimizeResult

_SPENT = 0.9  # of a budget, at least
_NO_FURTHER_STEP = "The budget allows no further step of the search."
NOT_CONVERGED = "The search had not converged, so a longer run should improve the answer."


class Status(enum.IntEnum):
    """Why a run ended: the `status` of a result.

    A run on a noisy function normally ends by reaching a limit. So `success` is true for
    `STATIONARY`, and also for `MAX_EVALS`, `MAX_ITERATIONS` and `MAX_TIME` if at least one
    iteration was completed.

    Attributes
    ----------
    STATIONARY
        The norm of the projected gradient is at most `gtol`, or no further decrease can be
        distinguished from noise and rounding. A run with no free variable also has this status.
    MAX_EVALS
        The next calls would exceed the budget, `max_evals`.
    MAX_ITERATIONS
        `max_iterations` iterations were made.
    MAX_TIME
        `max_time` seconds have passed.
    STALLED
        No acceptable step was found, or the final check found a fault, such as a gradient of the
        wrong sign or a final point worse than the start. The result's `message` names the likely
        cause.
    CALLBACK
        The callback raised StopIteration.
    INTERRUPTED
        The run was asked to stop, for example by a signal, and ended at its last complete
        iteration.

    Examples
    --------
    >>> import hornopt
    >>> result = hornopt.minimize(lambda x: x[0] ** 4, [0.4], method="gp-ls", max_iterations=2)
    >>> result.status.name, result.success
    ('MAX_ITERATIONS', True)
    """

    STATIONARY = 0
    MAX_EVALS = 1
    MAX_ITERATIONS = 2
    MAX_TIME = 3
    STALLED = 4
    CALLBACK = 5
    INTERRUPTED = 6

    @property
    def message(self) -> str:
        """The reason as text for the user."""
        return _MESSAGES[self]


OWN_ENDS = (Status.STATIONARY, Status.MAX_EVALS, Status.STALLED)  # of a run that was not cut short
_MESSAGES = {
    Status.STATIONARY: "The point is stationary to within the noise.",
    Status.MAX_EVALS: "The budget is spent.",
    Status.MAX_ITERATIONS: "The iteration limit is reached.",
    Status.MAX_TIME: "The time limit is reached.",
    Status.STALLED: (
        "No acceptable step was found. Check the gradient, or give a larger noise level."
    ),
    Status.CALLBACK: "The callback raised StopIteration.",
    Status.INTERRUPTED: "The run was interrupted.",
}


class Stop(BaseException):
    """Raised in an evaluation or an observer, to end the run at its last whole iteration.

    It is no `Exception`, so that a handler of failed simulations does not catch it.

    Attributes
    ----------
    status
        The reason, which becomes that of the result.
    """

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


def refute(result: OptimizeResult, message: str) -> None:
    """Mark a run as unsuccessful, for this reason, unless it has ended badly or early anyway."""
    if result.status < Status.STALLED:
        result.update(success=False, status=Status.STALLED, message=message)


def restate_budget(result: OptimizeResult, spent: float, budget: float) -> None:
    """Let the message of a run that its budget has ended call that spent only if it is."""
    both = Status.MAX_EVALS.message, _NO_FURTHER_STEP
    true, false = both if spent >= _SPENT * budget else both[::-1]
    result.message = result.message.replace(false, true)
