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
    """Minimise a noisy function.

    The function is never evaluated outside the bounds and the linear constraints.

    Parameters
    ----------
    fun
        The objective, ``fun(x, *args) -> float``. NaN, infinity or a huge value means that the
        evaluation failed, and the search avoids that point.
    x0
        The starting point. It is projected onto the feasible set.
    args
        Further arguments of `fun` and `jac`.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable. None in a pair means
        no bound.
    constraints
        A `scipy.optimize.LinearConstraint`, or a list of them: inequalities and equalities. The
        method "auto" also accepts a `NonlinearConstraint`, with or without noise. The search may
        evaluate points that violate a nonlinear constraint.
    projection
        For "gp-ls", "gp-ls-cal" and "gp-f", in place of bounds and constraints:
        ``projection(x)`` returns the point of a closed convex set that is nearest to x.
    method
        "auto", which needs no tuning, or a gradient projection method: "gp-f" (fixed step),
        "gp-ls" (relaxed line search), "gp-ls-cal" (self-calibrating line search) or "gp-qn"
        (line search along a quasi-Newton direction).
    jac
        The gradient, ``jac(x, *args)``, or True if `fun` returns (value, gradient). With a
        gradient, a design may have 100,000 variables or more: see docs/guides/large-designs.md.
    noise
        The noise level ε_f, the standard deviation of the noise in `fun`. If None, it is
        estimated, and the calls for the estimate count towards `max_evals`.
    max_evals
        The budget: the maximum number of calls of `fun`. If None, `max_iterations` or `max_time`
        must be given.
    seed
        The seed of the method's random choices, and of the `rng` that `sampling` passes to `fun`.
        If None, a seed is chosen at random.
    callback
        Called after each iteration, as ``callback(x)`` or ``callback(intermediate_result)``. It
        may raise StopIteration to end the run.
    workers
        Evaluates points in parallel: a map function such as ``MPIPoolExecutor().map``, or a number
        of processes (-1 for one per processor).
    sampling
        If given, `fun` and `jac` receive a random generator as the keyword ``rng``. With "fresh",
        every call gets new random numbers. With "consistent", all calls in an iteration get the
        same random numbers (appendix C of the paper).
    checkpoint
        A file that is saved after each iteration. If it exists, the run continues from it.
    **options
        `max_iterations`, `max_time`, `disp`, `log_scale`, `metric` and the options of the chosen
        method, listed in docs/reference/minimize.md. They may also be passed as ``options={...}``.

    Returns
    -------
    OptimizeResult
        It has the fields `x`, `fun`, `status`, `success`, `message`, `nit`, `nfev`, `njev` and
        `history`. `search` names the search that ran, and `search_reason` says why it was chosen.
        `noise`, `noise_kind`, `interval` (the finite-difference step) and `relaxation` are the
        values that the run used. The method "auto" also reports the `standard_error` of `fun`, and
        its 95% `confidence_interval`. With nonlinear constraints, `constr` holds their values and
        `maxcv` the largest violation.

    Raises
    ------
    InputError
        If an argument is invalid, the feasible set is empty, `fun` is not finite at the start, or
        the checkpoint was made with other settings. Exceptions from `fun` propagate unchanged.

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
    count = process_count(workers, "workers (if not a map function or -1)")
    pool: ProcessPool | None = None

    def in_processes(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        nonlocal pool  # a run has one function; the pool inherits it, so it need not be pickled
        pool = pool or stack.enter_context(closing(ProcessPool(function, count)))
        return pool.map(items)

    with ExitStack() as stack:
        yield in_processes if count > 1 else None


_SCIPY_DOCSTRING = """{summary}

Pass this function as the `method` of `scipy.optimize.minimize` to run hornopt's "{method}".

Parameters
----------
fun, x0, args
    As for `hornopt.minimize`.
**options
    SciPy passes `bounds`, `constraints`, `jac`, `callback` and every entry of its `options`.
    Any keyword of `hornopt.minimize` may be such an entry.

Returns
-------
OptimizeResult
    The same result as `hornopt.minimize` returns.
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


auto = _for_scipy("auto", "Minimise a noisy function by the default method, which needs no tuning.")
gp_ls = _for_scipy(
    "gp-ls", "Minimise by gradient projection with a relaxed line search (the paper's Algorithm 1)."
)
gp_ls_cal = _for_scipy(
    "gp-ls-cal", "Minimise by GP-LS, and calibrate its relaxation and initial step during the run."
)
gp_f = _for_scipy("gp-f", "Minimise by gradient projection with a fixed step length.")
gp_qn = _for_scipy(
    "gp-qn", "Minimise by GP-LS along a noise-tolerant BFGS (quasi-Newton) direction."
)
