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
from hornopt.core.checks import as_scalar
from hornopt.core.errors import HornoptError, InputError
from hornopt.optimize.arguments import Arguments
from hornopt.optimize.checkpoint import read_checkpoint, refuse_changes, save_checkpoint
from hornopt.optimize.driver import Run
from hornopt.optimize.oracle import Call, as_gradients, sample_generator


class _Unanswered(Exception):
    """The replay has reached points whose results are still to come."""


class _Replay:
    """An oracle that knows only the batches that were told: their points, values and gradients."""

    def __init__(self, has_gradient: bool) -> None:
        self.has_gradient = has_gradient
        self.told: list[dict[str, Any]] = []
        self.used = 0
        self.asked: dict[str, Any] = {}

    def _next(self, points: Reals, draws: Sequence[int], gradient: bool) -> dict[str, Any]:
        if self.used < len(self.told):
            batch = self.told[self.used]
            known, rounding = batch["points"], 1e-9 * abs(points).max(axis=0)
            if known.shape == points.shape and (abs(known - points) <= rounding).all():
                self.used += 1
                return batch
            del self.told[self.used :]
            warnings.warn(
                "the last results that were told belong to points that the method no longer asks "
                "for, because its limits or its libraries have changed; it asks anew",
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
    """Ask for points, evaluate them as you like, and tell the results.

    It takes the keywords of `hornopt.minimize`, less `args` and `workers`, and ends with the same
    result. With `checkpoint`, every `tell` is saved, and an `Optimizer` made with the same keywords
    in another process goes on from there: it may tell what an earlier one asked.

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
                raise InputError(f"Optimizer takes no {name}: you call the function yourself")
        self._path = Path(checkpoint) if checkpoint else None
        self._arguments = Arguments.parse(x0, keywords, self._path)
        self._oracle = _Replay(bool(self._arguments.jac))
        self._f = self._arguments.task.evaluator(self._oracle)
        self._snapshot: dict[str, Any] | None = None
        self._result: OptimizeResult | None = None
        self._began = time.monotonic()
        if self._path and self._path.exists():
            content = read_checkpoint(self._path)
            refuse_changes(self._path, content["settings"], self._arguments.settings)
            self._snapshot, self._oracle.told = content["snapshot"], content.get("told", [])
        self._advance()
        if self._path and not self._path.exists():
            self._save()  # settles a seed that was left to chance, and tries the path

    @property
    def done(self) -> bool:
        return self._result is not None

    @property
    def result(self) -> OptimizeResult:
        """What `minimize` would return. It exists once the run is `done`."""
        if self._result is None:
            raise HornoptError("there is no result yet; ask and tell until `done` is true")
        return self._result

    def ask(self) -> Reals:
        """The points to evaluate next, one a row: the same until they are told; none once done."""
        points: Reals = self._oracle.asked["points"]
        return points.copy()

    def generators(self) -> list[np.random.Generator]:
        """For each point of `ask`, the `rng` that `minimize` would pass with `sampling`."""
        seed = self._arguments.task.seed
        return [sample_generator(seed, draw) for draw in self._oracle.asked["draws"]]

    def tell(self, results: Any) -> None:
        """The value at each point of `ask`, in order; with ``jac=True``, (value, gradient) pairs.

        Tell NaN for a simulation that failed.
        """
        if self.done:
            raise HornoptError("the run is done, and its answer is in `result`")
        asked, jac = self._oracle.asked, self._arguments.jac
        points = asked["points"]
        listed = list(results) if np.iterable(results) else [results]
        if len(listed) != len(points):
            raise InputError(
                f"tell needs {len(points)} results, one for each point of ask, not {len(listed)}"
            )
        batch = {"points": points}
        if callable(jac) and asked["gradient"]:
            seed = self._arguments.sample_seed
            listed = [
                Call(lambda *_, value=value, **__: value, jac, (), seed)((x, draw))
                for value, x, draw in zip(listed, points, asked["draws"], strict=True)
            ]
        if jac is True or asked["gradient"]:
            batch["values"], batch["gradients"] = as_gradients(listed, points.shape[1])
        else:
            batch["values"] = np.array([as_scalar(value) for value in listed])
        self._oracle.told.append(batch)
        try:
            self._advance()
        except InputError:  # a start that failed may be told again
            self._oracle.told = [each for each in self._oracle.told if each is not batch]
            raise
        self._save()

    def _save(self) -> None:
        if self._path:
            told = self._oracle.told
            save_checkpoint(self._path, self._arguments.settings, self._snapshot, told=told)

    def _advance(self) -> None:
        oracle, arguments, limits = self._oracle, self._arguments, self._arguments.limits
        if limits.max_time:
            left = limits.max_time - (time.monotonic() - self._began)
            limits = replace(limits, max_time=max(left, 1e-300))

        def observe(run: Run) -> None:
            self._snapshot = run.snapshot()
            oracle.told, oracle.used = oracle.told[oracle.used :], 0
            arguments.notify(run)

        oracle.used = 0
        try:
            result = Run(self._f, arguments.task, self._snapshot).solve(limits, observe)
        except _Unanswered:
            return
        self._result = arguments.announce(result)
        oracle.asked = {"points": np.zeros((0, result.x.size)), "draws": []}
