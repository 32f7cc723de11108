"""A Python function as a model."""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_scalar
from hornopt.core.errors import InputError
from hornopt.optimize.oracle import as_gradients
from hornopt.parallel.failure import abort_job
from hornopt.parallel.waiting import wait_for
from hornopt.robust.model import Costs, Model

_LARGEST_BATCH = 65_536
_GROUP_GRACE = 10  # seconds, and as long again as the simulation has taken


class _TimedOut(BaseException):
    """Not an Exception, so that the function's own handlers let it through."""


@dataclass
class FunctionModel(Model):
    """``function(x, inputs)``, with a keyword `comm` if there is a `group`.

    `jac` is a function with the same arguments, or True if the cost comes with its gradient.
    """

    function: Callable[..., Any]
    names: Sequence[str]
    jac: Callable[..., Any] | bool = False
    vectorized: bool = False
    timeout: float | None = None
    group: Any = None

    def __post_init__(self) -> None:
        self.has_gradient = bool(self.jac)
        self._meeting = self.group and self.group.Dup()

    def batch_size(self, design: Reals, samples: Reals) -> int:
        return _LARGEST_BATCH if self.vectorized else 1

    def simulate(self, design: Reals, samples: Reals, gradient: bool, number: int) -> Costs:
        began, reason = time.monotonic(), None
        try:
            with _time_limit(self.timeout):
                result = self._call(self.function, design, samples)
                if gradient and callable(self.jac):
                    result = result, self._call(self.jac, design, samples)
        except _TimedOut:
            reason = f"it took longer than the timeout of {self.timeout:g} s"
        except (Exception, SystemExit) as error:
            reason = described(error)
        if self._meeting and self._meeting.size > 1:
            reason = self._groups_failure(reason, time.monotonic() - began)
        if reason or (self.group and self.group.rank):  # the group's first rank speaks for it
            return Costs.failed(len(samples), design.size if gradient else None, reason or "")
        if self.jac is True or gradient:
            values, gradients = self._with_gradients(result, len(samples), design.size)
            return Costs(values, gradients if gradient else None)
        return Costs(self._costs(result, len(samples)))

    def _call(self, function: Callable[..., Any], design: Reals, samples: Reals) -> Any:
        columns = samples.T.copy() if self.vectorized else samples[0].tolist()
        keywords = {"comm": self.group} if self.group else {}
        return function(design.copy(), dict(zip(self.names, columns, strict=True)), **keywords)

    def _costs(self, result: Any, count: int) -> Reals:
        if not self.vectorized:
            if isinstance(result, tuple) and len(result) == 2:
                raise InputError(
                    "the model returns a pair; if that is its cost and gradient, say so with "
                    "jac=True, or in a case with gradient = true"
                )
            return np.array([np.nan if result is None else as_scalar(result)])
        costs = np.ma.asarray(result)
        if costs.size != count or costs.dtype.kind not in "fiub":
            raise InputError(
                f"a vectorized model must return {count} costs, one a sample, not {result!r:.80}"
            )
        return np.ma.filled(costs.astype(float), np.nan).ravel()

    def _with_gradients(self, result: Any, count: int, size: int) -> tuple[Reals, Reals]:
        if not self.vectorized:
            values, gradients = as_gradients([np.nan if result is None else result], size)
            return values, gradients
        if not (isinstance(result, tuple) and np.shape(result[-1]) == (count, size)):
            raise InputError(
                f"a vectorized model with a gradient must return {count} costs, and gradients of "
                f"shape ({count}, {size}): one row a sample"
            )
        return self._costs(result[0], count), np.array(result[1], float)

    def _groups_failure(self, reason: str | None, seconds: float) -> str | None:
        """A failure on any rank. If the others hang on in the model, the job has to end."""
        if not wait_for(self._meeting.Ibarrier(), _GROUP_GRACE + seconds if reason else np.inf):
            message = (
                "hornopt: error: a simulation failed on one of its ranks, and the others still "
                f"wait for that one. Let it fail on all of them together. The cause: {reason}"
            )
            abort_job(lambda: print(message, file=sys.stderr), 1)
        return next(filter(None, self._meeting.allgather(reason)), None)


def described(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parent.parent), "<frozen"
    theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
    if not theirs:
        return f"it raised {type(error).__name__}: {error}"
    own = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
    place = f"{Path(own.filename).name}, line {own.lineno}"
    return f"it raised {type(error).__name__}: {error} ({place})"


@contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    if seconds is None:
        yield
        return
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("a timeout works in the main thread only")

    def ring(*_: object) -> None:
        raise _TimedOut

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
