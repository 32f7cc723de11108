"""`Optimizer`: the methods of `minimize`, for users who run their simulations themselves.

An iteration is replayed from its snapshot on the results told so far, up to the first call that has
none yet. So all that there is to store is that snapshot and those results.
"""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import HornoptError, InputError
from hornopt.optimize.arguments import parse_task
from hornopt.optimize.oracle import Call, as_gradients, as_jobs, sample_generator
from hornopt.optimize.run.checkpoint import (
    load_checkpoint,
    save_checkpoint,
)
from hornopt.optimize.run.driver import Run

_SAME_POINT = 1e-9  # relative; a replay on another machine may round differently
_NO_TIME_LEFT = 1e-300  # seconds; a limit of 0 would mean no limit


class _Unanswered(Exception):
    """The replay has reached points whose results are still to come."""


class _Replay:
    """An `Oracle` that knows only the results that were told.

    Attributes
    ----------
    told
        The batches since the last snapshot, with their "points", "values" and any "gradients".
    used
        How many of them the replay has consumed.
    asked
        The batch at which the replay stopped: its "points", "draws", and whether a "gradient" is
        wanted.
    """

    def __init__(self, has_gradient: bool) -> None:
        self.has_gradient = has_gradient
        self.told: list[dict[str, Any]] = []
        self.used = 0
        self.asked: dict[str, Any] = {}

    def _next(self, points: Reals, draws: Sequence[int], gradient: bool) -> dict[str, Any]:
        """The next batch that was told, if it is for these points; else ask for them."""
        if self.used < len(self.told):
            batch = self.told[self.used]
            known = batch["points"]
            rounding = _SAME_POINT * abs(points).max(axis=0)
            if known.shape == points.shape and (abs(known - points) <= rounding).all():
                self.used += 1
                return batch
            del self.told[self.used :]
            warnings.warn(
                "the last results passed to tell() are discarded: the method no longer asks for "
                "their points, because the run's limits or the installed libraries have changed. "
                "Call ask() again for the new points.",
                stacklevel=1,
            )
        self.asked = {"points": points, "draws": list(draws), "gradient": gradient}
        raise _Unanswered

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        return np.array(self._next(points, draws, gradient=False)["values"])

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        batch = self._next(points, draws, gradient=True)
        return batch["values"], batch["gradients"]


class Optimizer:
    """Minimise a noisy function that you evaluate yourself, through an ask-and-tell interface.

    Call `ask` for points, evaluate them, and pass the values to `tell`, until `done` is true. The
    result is the same as `hornopt.minimize` returns.

    Parameters
    ----------
    x0
        The starting point. It is projected onto the feasible set.
    checkpoint
        A file that is saved at each `tell`. An `Optimizer` made with the same keywords, in any
        process, resumes from this file. So one process may call `ask`, and a later one `tell`.
    **keywords
        The keywords of `hornopt.minimize`, except `args`, `workers` and nonlinear constraints. If
        `jac` is a function, `tell` calls it.

    Attributes
    ----------
    done
        Whether the run has ended.
    result
        The result of the run, available once `done` is true.

    Raises
    ------
    InputError
        If a keyword is invalid, or the checkpoint is damaged or was made with other settings.

    Examples
    --------
    >>> optimizer = Optimizer([0.0], bounds=[(-1, 1)], max_evals=100)
    >>> while not optimizer.done:
    ...     optimizer.tell([(x[0] - 0.5) ** 2 for x in optimizer.ask()])
    >>> optimizer.result.x.round(6)
    array([0.5])
    """

    def __init__(
        self, x0: ArrayLike, *, checkpoint: str | os.PathLike[str] | None = None, **keywords: Any
    ) -> None:
        for name in ("args", "workers"):
            if keywords.pop(name, None):
                raise InputError(
                    f"Optimizer does not accept {name}, because you call the function yourself"
                )
        self._path = Path(checkpoint) if checkpoint else None
        self._task = parse_task(x0, keywords, self._path)
        if self._task.nonlinear:
            raise InputError(
                "Optimizer does not accept a NonlinearConstraint; use hornopt.minimize"
            )
        self._oracle = _Replay(bool(self._task.jac))
        self._result: OptimizeResult | None = None
        self._began = time.monotonic()
        content = load_checkpoint(self._path, self._task.settings)
        self._snapshot, self._oracle.told = content.get("snapshot"), content.get("told", [])
        self._advance()
        if not content:
            self._save()  # settles a seed that was left to chance, and tries the path

    @property
    def done(self) -> bool:
        """Whether the run has ended, so that there is a `result` and nothing more to ask."""
        return self._result is not None

    @property
    def result(self) -> OptimizeResult:
        """The result of the finished run, as `hornopt.minimize` would return it.

        Raises
        ------
        HornoptError
            If the run is not `done`.
        """
        if self._result is None:
            raise HornoptError("there is no result yet; call ask() and tell() until `done` is true")
        return self._result

    def ask(self) -> Reals:
        """Return the points to evaluate next. They stay the same until you call `tell`.

        Returns
        -------
        points
            An array of shape (m, n), one point per row. m varies, and is 0 once the run is `done`.
        """
        points: Reals = self._oracle.asked["points"]
        return points.copy()

    def generators(self) -> list[np.random.Generator]:
        """Return a random generator for each point that `ask` returns.

        Returns
        -------
        generators
            For each point, the `rng` that `hornopt.minimize` would pass with `sampling`.

        Examples
        --------
        >>> def noisy(x, rng):
        ...     return x[0] ** 2 + 0.01 * rng.normal()
        >>> optimizer = Optimizer([1.0], sampling="fresh", max_evals=50)
        >>> while not optimizer.done:
        ...     optimizer.tell(map(noisy, optimizer.ask(), optimizer.generators()))
        """
        seed = self._task.seed
        return [sample_generator(seed, draw) for draw in self._oracle.asked["draws"]]

    def tell(self, results: Any) -> None:
        """Report the results at the points that `ask` returned, and advance to the next points.

        Parameters
        ----------
        results
            The value at each point, in order; with ``jac=True``, a (value, gradient) pair for
            each. Pass NaN for a simulation that failed.

        Raises
        ------
        InputError
            If the number or the form of the results is wrong, or the evaluation at the starting
            point failed. You may then call `tell` again for the same points.
        HornoptError
            If the run is `done`.
        """
        if self.done:
            raise HornoptError("the run is done, and its answer is in `result`")
        batch = self._as_batch(results)
        self._oracle.told.append(batch)
        try:
            self._advance()
        except InputError:  # a start that failed may be told again
            self._oracle.told = [each for each in self._oracle.told if each is not batch]
            raise
        self._save()

    def _as_batch(self, results: Any) -> dict[str, Any]:
        """The user's results, checked, as an entry of `_Replay.told`."""
        asked, jac = self._oracle.asked, self._task.jac
        points = asked["points"]
        listed = list(results) if np.iterable(results) else [results]
        if len(listed) != len(points):
            raise InputError(
                f"tell needs {len(points)} results, one for each point that ask returned, not "
                f"{len(listed)}"
            )
        call = Call(None, (), jac, self._task.sample_seed)
        jobs = as_jobs(points, asked["draws"], asked["gradient"])
        pairs = [call.completed(result, job) for result, job in zip(listed, jobs, strict=True)]
        if jac is True or asked["gradient"]:
            values, gradients = as_gradients(pairs, points.shape[1])
            return {"points": points, "values": values, "gradients": gradients}
        return {"points": points, "values": np.array([value for value, _ in pairs])}

    def _save(self) -> None:
        if self._path:
            told = self._oracle.told
            save_checkpoint(self._path, self._task.settings, self._snapshot, told=told)

    def _advance(self) -> None:
        """Replay from the snapshot, until the run ends or asks for a batch that was not told."""
        oracle, task, limits = self._oracle, self._task, self._task.limits
        if limits.max_time:
            left = limits.max_time - (time.monotonic() - self._began)
            limits = replace(limits, max_time=max(left, _NO_TIME_LEFT))

        def observe(run: Run) -> None:
            self._snapshot = run.snapshot()
            oracle.told = oracle.told[oracle.used :]  # the snapshot accounts for the others
            oracle.used = 0
            task.notify(run)

        oracle.used = 0
        try:
            result = task.new_run(oracle, self._snapshot).solve(limits, observe)
        except _Unanswered:
            return
        self._result = task.announce(result)
        oracle.asked = {"points": np.zeros((0, result.x.size)), "draws": []}
