"""`auto` and its peers behind one signature, each with the settings its manual gives for noise."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

from problems import Function, Vector

Solver = Callable[[Function, Vector, Vector, Vector, int, int], Vector]


def auto(f: Function, x0: Vector, lower: Vector, upper: Vector, budget: int, seed: int) -> Vector:
    import hornopt

    return hornopt.minimize(
        f, x0, bounds=optimize.Bounds(lower, upper), max_evals=budget, seed=seed
    ).x


def lbfgsb(f: Function, x0: Vector, lower: Vector, upper: Vector, budget: int, seed: int) -> Vector:
    box = optimize.Bounds(lower, upper)
    return optimize.minimize(f, x0, method="L-BFGS-B", bounds=box, options={"maxfun": budget}).x


def cobyqa(f: Function, x0: Vector, lower: Vector, upper: Vector, budget: int, seed: int) -> Vector:
    options = {"maxfev": budget, "scale": True}
    box = optimize.Bounds(lower, upper)
    return optimize.minimize(f, x0, method="COBYQA", bounds=box, options=options).x


def bobyqa(f: Function, x0: Vector, lower: Vector, upper: Vector, budget: int, seed: int) -> Vector:
    import pybobyqa

    np.random.seed(seed)  # noqa: NPY002 - Py-BOBYQA draws from the global generator
    with warnings.catch_warnings(action="ignore"):
        return pybobyqa.solve(
            f,
            x0.copy(),
            bounds=(lower, upper),
            maxfun=budget,
            objfun_has_noise=True,
            scaling_within_bounds=True,
            do_logging=False,
        ).x


def cmaes(
    f: Function,
    x0: Vector,
    lower: Vector,
    upper: Vector,
    budget: int,
    seed: int,
    noise_handler: bool = False,
) -> Vector:
    """CMA-ES on the unit box. Under noise its answer is the distribution's mean."""
    import cma

    width = upper - lower
    options = {"bounds": [0, 1], "maxfevals": budget, "seed": seed + 1, "verbose": -9}
    with warnings.catch_warnings(action="ignore"):
        _, strategy = cma.fmin2(
            lambda unit: f(lower + unit * width),
            (x0 - lower) / width,
            0.25,
            options | {"verb_log": 0, "verb_disp": 0},
            noise_handler=cma.NoiseHandler(x0.size) if noise_handler else None,
        )
    return lower + np.asarray(strategy.result.xfavorite) * width


SOLVERS: dict[str, Solver] = {
    "auto": auto,
    "L-BFGS-B": lbfgsb,
    "COBYQA": cobyqa,
    "CMA-ES": cmaes,
    "CMA-ES, noise handler": partial(cmaes, noise_handler=True),
    "Py-BOBYQA": bobyqa,
}
