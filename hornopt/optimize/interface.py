"""`minimize`, and each method in the form that `scipy.optimize.minimize` accepts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from hornopt.core.calls import Map
from hornopt.core.errors import InputError
from hornopt.core.processes import ProcessPool, process_count
from hornopt.optimize.arguments import DEFAULT_MAX_EVALS, parse_task
from hornopt.optimize.oracle import Call, UserOracle
from hornopt.optimize.run.checkpoint import load_checkpoint, save_checkpoint
from hornopt.optimize.run.driver import Run
from hornopt.optimize.run.status import OWN_ENDS


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    projection: Callable[..., Any] | None = None,
    method: str = "auto",
    jac: Callable[..., Any] | bool | None = None,
    noise: float | None = None,
    max_evals: int | None = DEFAULT_MAX_EVALS,
    seed: int | None = 0,
    callback: Callable[..., Any] | None = None,
    workers: Map | int | None = None,
    sampling: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a noisy function, never evaluating outside its bounds and linear constraints.

    Parameters
    ----------
    fun
        ``fun(x, *args) -> float``. NaN, infinity or a huge value marks a point to stay away from.
    x0
        The start; it is projected on the set.
    args
        Further arguments of `fun` and `jac`.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable; None is no bound.
    constraints
        A `scipy.optimize.LinearConstraint`, or a list of them: inequalities and equalities. "auto"
        takes a `NonlinearConstraint` too, noisy or not. The search may break that on its way.
    projection
        For "gp-ls", "gp-ls-cal" and "gp-f", in place of bounds and constraints:
        ``projection(x)`` returns the point of a closed convex set that is nearest to x.
    method
        "auto", "gp-ls", "gp-ls-cal", "gp-f" or "gp-qn".
    jac
        ``jac(x, *args)``, or True if `fun` returns (value, gradient). With it, a design may have
        100,000 variables and more: see docs/guides/large-designs.md.
    noise
        The noise level ε_f. None has it estimated, within the budget.
    max_evals
        The most calls of `fun`. None needs `max_iterations` or `max_time` in its place.
    seed
        Fixes the method's random choices and the `rng` of `sampling`; None picks one.
    callback
        ``callback(x)`` or ``callback(intermediate_result)`` after each iteration. It may raise
        StopIteration.
    workers
        A map such as ``MPIPoolExecutor().map``, or a number of processes (-1: all processors).
    sampling
        "fresh" or "consistent" (appendix C): `fun` and `jac` then get a keyword ``rng``, new at
        each call or the same throughout an iteration.
    checkpoint
        A file that is saved after each iteration. If it exists, the run continues from it.
    **options
        `max_iterations`, `max_time`, `disp`, `log_scale`, `metric` and the method's own, listed in
        docs/reference/minimize.md. They may also come as ``options={...}``.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `status`, `success`, `message`, `nit`, `nfev`, `njev`, `history`; the
        `search` that ran and its `search_reason`; and the `noise`, `noise_kind`, `interval` and
        `relaxation` that were used. "auto" gives the `standard_error` of `fun`, and its 95%
        `confidence_interval`. Nonlinear constraints add their values `constr`, and the largest
        violation `maxcv`.

    Raises
    ------
    InputError
        If an argument is wrong, the set is empty, `fun` is not finite at the start, or the
        checkpoint is of a run with other settings. Exceptions from `fun` pass unchanged.

    Examples
    --------
    >>> minimize(lambda x: (x[0] - 2) ** 2, [0.0], bounds=[(-1, 1)], max_evals=100).x
    array([1.])
    """
    if not callable(fun):
        raise InputError("fun must be callable")
    named = {
        "bounds": bounds,
        "constraints": constraints,
        "projection": projection,
        "method": method,
        "jac": jac,
        "noise": noise,
        "max_evals": max_evals,
        "seed": seed,
        "callback": callback,
        "sampling": sampling,
    }
    path = Path(checkpoint) if checkpoint else None
    task = parse_task(x0, named | options, path)
    settings, budget = task.settings, task.limits.max_evals
    snapshot = load_checkpoint(path, settings).get("snapshot") or {}
    if snapshot.get("ended_with") not in (None, budget):  # so its last calls are paid for
        snapshot["counters"]["earlier"] += snapshot["last_calls"]
    args = args if isinstance(args, tuple) else (args,)

    def observe(run: Run) -> None:
        nonlocal snapshot
        if path:
            save_checkpoint(path, settings, snapshot := run.snapshot())
        task.notify(run)

    with _mapping(workers) as mapper:
        oracle = UserOracle(Call(fun, args, task.jac, task.sample_seed), mapper)
        result = task.new_run(oracle, snapshot).solve(task.limits, observe)
    if path and result.status in OWN_ENDS:
        counters = snapshot["counters"]
        calls = result.nfev - counters["evaluations"] - counters.setdefault("earlier", 0)
        save_checkpoint(path, settings, snapshot | {"ended_with": budget, "last_calls": calls})
    return task.announce(result)


@contextmanager
def _mapping(workers: Map | int | None) -> Iterator[Map | None]:
    """The user's map, one over so many processes, or None for this process alone."""
    if workers is None or callable(workers):
        yield workers
        return
    count = process_count(workers, "workers, unless a map or -1,")
    pool: ProcessPool | None = None

    def in_processes(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        nonlocal pool  # a run has one function; the pool inherits it, so it need not be pickled
        pool = pool or stack.enter_context(closing(ProcessPool(function, count)))
        return pool.map(items)

    with ExitStack() as stack:
        yield in_processes if count > 1 else None


_SCIPY_DOCSTRING = """{summary}

This is the method "{method}" in the form that `scipy.optimize.minimize` takes as its `method`.

Parameters
----------
fun, x0, args
    As for `hornopt.minimize`.
**options
    SciPy passes `bounds`, `constraints`, `jac`, `callback` and all that its own `options` hold.
    Those may be any keywords of `hornopt.minimize`.

Returns
-------
OptimizeResult
    As from `hornopt.minimize`.
"""


def _for_scipy(method: str, summary: str) -> Callable[..., OptimizeResult]:
    def solve(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **options: Any) -> Any:
        # For jac=True SciPy wraps fun in a cache of its last call, which would hide the noise.
        if type(fun).__name__ == "MemoizeJac":
            fun, options["jac"] = fun.fun, True  # type: ignore[attr-defined]
        return minimize(fun, x0, args, method=method, **options)

    solve.__name__ = solve.__qualname__ = method.replace("-", "_")
    solve.__doc__ = _SCIPY_DOCSTRING.format(method=method, summary=summary)
    return solve


auto = _for_scipy("auto", "Minimise a noisy function by a method that has nothing to tune.")
gp_ls = _for_scipy(
    "gp-ls", "Gradient projection with a relaxed line search: the paper's Algorithm 1."
)
gp_ls_cal = _for_scipy("gp-ls-cal", "GP-LS that calibrates its own relaxation and step.")
gp_f = _for_scipy("gp-f", "Gradient projection with a fixed step.")
gp_qn = _for_scipy("gp-qn", "GP-LS along the direction of a noise-tolerant BFGS model.")
