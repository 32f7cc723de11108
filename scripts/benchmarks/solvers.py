"""`auto` and its peers behind one signature, each with the settings its manual gives for noise."""

import time
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

Reals = NDArray[np.float64]
Function = Callable[[Reals], Any]
Solver = Callable[[Function, Reals, Reals, Reals, int, int], Reals]
_FULL_INTERPOLATION = 16  # variables; past that Py-BOBYQA's noisy default takes hours a run


def auto(
    f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int, jac: bool = False
) -> Reals:
    return _minimize(f, x0, lower, upper, budget, seed, jac).x


def _minimize(
    f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int, jac: bool
) -> optimize.OptimizeResult:
    import hornopt

    bounds = optimize.Bounds(lower, upper)
    return hornopt.minimize(f, x0, bounds=bounds, max_evals=budget, seed=seed, jac=jac)


def scaled(solver: Callable[..., Reals]) -> Solver:
    """Give a peer variables of unit size: by their bounds, or else by twice their start."""

    @wraps(solver)
    def solve(
        f: Function, x0: Reals, lower: Reals, upper: Reals, *rest: int, **options: Any
    ) -> Reals:
        unit = np.where(np.isfinite(upper - lower), upper - lower, 2 * np.where(x0, abs(x0), 1))

        def point(moved: Reals) -> Reals:
            return np.clip(x0 + moved * unit, lower, upper)

        def finite(moved: Reals) -> float:
            value = f(point(moved))
            return value if abs(value) < 1e100 else 1e100

        ends = (lower - x0) / unit, (upper - x0) / unit
        with warnings.catch_warnings(action="ignore"):
            return point(solver(finite, np.zeros(x0.size), *ends, *rest, **options))

    return solve


@scaled
def cobyqa(f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int) -> Reals:
    options = {"maxfev": budget, "initial_tr_radius": 0.25}
    box = optimize.Bounds(lower, upper)
    return optimize.minimize(f, x0, method="COBYQA", bounds=box, options=options).x


@scaled
def bobyqa(f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int) -> Reals:
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002 - Py-BOBYQA draws from the global generator
    found = pybobyqa.solve(
        f,
        x0,
        bounds=(lower.clip(min=-1e20), upper.clip(max=1e20)),
        npt=None if x0.size <= _FULL_INTERPOLATION else 2 * x0.size + 1,
        maxfun=budget,
        objfun_has_noise=True,
        do_logging=False,
    ).x
    return x0 if found is None else found


@scaled
def cmaes(
    f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int, **options: Any
) -> Reals:
    """Under noise the answer of CMA-ES is its distribution's mean."""
    import cma

    options |= {"bounds": [list(lower), list(upper)], "maxfevals": budget, "seed": seed + 1}
    quiet = {"verbose": -9, "verb_log": 0, "verb_disp": 0}
    return np.asarray(cma.fmin2(f, x0, 0.25, options | quiet)[1].result.xfavorite)


SOLVERS: dict[str, Solver] = {
    "auto": auto,
    "auto with jac": partial(auto, jac=True),
    "CMA-ES": cmaes,
    "diagonal CMA-ES": partial(cmaes, CMA_diagonal=True),
    "COBYQA": cobyqa,
    "Py-BOBYQA": bobyqa,
}


def solve(
    solver: str, f: Function, x0: Reals, lower: Reals, upper: Reals, budget: int, seed: int = 0
) -> tuple[Reals, dict[str, Any]]:
    """The answer; and the solver's own seconds a call, with what `auto` claims of its answer."""
    calls, in_f, began = 0, 0.0, time.process_time()

    def timed(x: Reals) -> Any:
        nonlocal calls, in_f
        called = time.process_time()
        result = f(np.array(x, float))
        calls, in_f = calls + 1, in_f + time.process_time() - called
        return result

    details: dict[str, Any] = {}
    if solver.startswith("auto"):
        result = _minimize(timed, x0, lower, upper, budget, seed, jac=solver.endswith("jac"))
        answer, details = result.x, {"success": bool(result.success)}
    else:
        answer = SOLVERS[solver](timed, x0, lower, upper, budget, seed)
    return answer, details | {"overhead": (time.process_time() - began - in_f) / calls}
