"""`minimize`, and each method in the form that `scipy.optimize.minimize` accepts."""

import inspect
import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from hornopt.errors import InputError
from hornopt.noise.inputs import Workers, as_count, locate
from hornopt.optimize.checkpoint import load_checkpoint, save_checkpoint
from hornopt.optimize.driver import Run, Task, parse_options
from hornopt.optimize.method import Status, Stop
from hornopt.optimize.options import Limits
from hornopt.optimize.oracle import UserOracle

DEFAULT_MAX_EVALS = 3000
_SCIPY_NAMES = {"maxiter": "max_iterations", "maxfev": "max_evals", "tol": "gtol"}


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    bounds: Any = None,
    method: str = "auto",
    jac: Callable[..., Any] | bool | None = None,
    noise: float | None = None,
    max_evals: int | None = DEFAULT_MAX_EVALS,
    seed: int | None = 0,
    callback: Callable[..., Any] | None = None,
    workers: Workers | int | None = None,
    sampling: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a noisy function within bounds, never evaluating outside them.

    Parameters
    ----------
    fun
        ``fun(x, *args) -> float``. NaN or infinity marks a point to stay away from.
    x0
        The start; it is projected on the bounds.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable; None is no bound.
    method
        "auto", "gp-ls", "gp-ls-cal", "gp-f" or "gp-qn".
    jac
        ``jac(x, *args)``, or True if `fun` returns (value, gradient).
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
        `max_iterations`, `max_time` and the method's own, listed in docs/library.md. They may
        also come as ``options={...}``.

    Returns
    -------
    OptimizeResult
        With `x`, `fun`, `status`, `success`, `message`, `nit`, `nfev`, `njev`, `history`, and the
        `noise`, `noise_kind`, `interval` and `relaxation` that were used.
    """
    options = _gather_options({"max_evals": max_evals, "noise": noise, **options})
    limits = Limits.parse({name: options.pop(name, None) for name in Limits.names()}, "minimize")
    if limits == Limits():
        raise InputError("the run would never end: give max_evals, max_iterations or max_time")
    if sampling not in (None, "fresh", "consistent"):
        raise InputError(f"sampling must be 'fresh', 'consistent' or None, not {sampling!r}")
    if not (callable(jac) or jac is None or isinstance(jac, bool)):
        raise InputError(
            f"jac must be a function, True or None, not {jac!r}; "
            "the option differences='central' chooses the kind of finite differences"
        )
    if not callable(fun) or not (callback is None or callable(callback)):
        raise InputError("fun and callback must be callable")
    name = str(method).lower()
    seed = int.from_bytes(os.urandom(4)) if seed is None else as_count(seed, "seed", 0)
    task = Task(
        name,
        parse_options(name, options),
        *locate(x0, bounds, "x0"),
        seed,
        sampling == "consistent",
    )
    settings = asdict(task) | {"jac": bool(jac), "sampling": sampling}
    notify = _notifier(callback)

    def observe(run: Run) -> None:
        if checkpoint:
            save_checkpoint(Path(checkpoint), settings, run.snapshot())
        if callback and run.iterations:
            notify(run.progress())

    snapshot = load_checkpoint(Path(checkpoint), settings) if checkpoint else None
    args = args if isinstance(args, tuple) else (args,)
    with _mapping(workers) as mapper:
        oracle = UserOracle(fun, jac or False, args, mapper, seed if sampling else None)
        return Run(oracle, task, snapshot).solve(limits, observe)


def _gather_options(given: dict[str, Any]) -> dict[str, Any]:
    """Flatten ``options={...}``, take SciPy's names, and refuse what no method here handles."""
    nested = given.pop("options", None) or {}
    options = given | dict(nested)
    constraints = options.pop("constraints", None)
    if not (constraints is None or (isinstance(constraints, list | tuple) and not constraints)):
        raise InputError("general constraints are not supported; give bounds, or use a penalty")
    for name in ("hess", "hessp"):
        if options.pop(name, None) is not None:
            raise InputError(f"{name} is not supported: no method here uses second derivatives")
    for theirs, ours in _SCIPY_NAMES.items():
        if (value := options.pop(theirs, None)) is not None:
            options[ours] = value
    return options


def _notifier(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], None]:
    try:
        wants_result = set(inspect.signature(callback or id).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def notify(result: OptimizeResult) -> None:
        assert callback is not None
        try:
            callback(intermediate_result=result) if wants_result else callback(result.x)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    return notify


@contextmanager
def _mapping(workers: Workers | int | None) -> Iterator[Workers | None]:
    if workers is None or callable(workers):
        yield workers
    elif workers == 1:
        yield None
    else:
        count = None if workers == -1 else as_count(workers, "workers, unless a map or -1,", 1)
        with multiprocessing.Pool(count) as pool:
            yield pool.map


def _for_scipy(method: str) -> Callable[..., OptimizeResult]:
    def solve(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **options: Any) -> Any:
        # For jac=True SciPy wraps fun in a cache of its last call, which would hide the noise.
        if type(fun).__name__ == "MemoizeJac":
            fun, options["jac"] = fun.fun, True  # type: ignore[attr-defined]
        return minimize(fun, x0, args, method=method, **options)

    solve.__name__ = solve.__qualname__ = method.replace("-", "_")
    solve.__doc__ = f'Method "{method}" for `scipy.optimize.minimize`; see `hornopt.minimize`.'
    return solve


auto = _for_scipy("auto")
gp_ls = _for_scipy("gp-ls")
gp_ls_cal = _for_scipy("gp-ls-cal")
gp_f = _for_scipy("gp-f")
gp_qn = _for_scipy("gp-qn")
