"""The keywords that every way of optimising shares: checked, and turned into a task."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals, norm
from hornopt.core.checks import as_count, as_vector
from hornopt.core.errors import InputError, suggestion
from hornopt.core.region import Region, locate
from hornopt.optimize.constraints.linear import Constraints
from hornopt.optimize.constraints.nonlinear import split_constraints
from hornopt.optimize.constraints.projections import ProjectedSet
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.optimize.run.options import METHODS, PAPER_METHODS, Limits
from hornopt.optimize.task import Task

DEFAULT_MAX_EVALS = 3000
_IDEMPOTENT = 1e-6  # the share of its size by which a projection may move its own result
_SCIPY_NAMES = {"maxiter": "max_iterations", "maxfev": "max_evals", "maxfun": "max_evals"}


def parse_task(x0: ArrayLike, keywords: dict[str, Any], checkpoint: Path | None) -> Task:
    """Check the start and the keywords of `minimize`. A seed of None is any `checkpoint`'s."""
    given = _flattened({"max_evals": DEFAULT_MAX_EVALS} | keywords)
    limits = Limits.parse({name: given.pop(name, None) for name in Limits.names()}, "minimize")
    if limits == Limits():
        raise InputError("the run would never end: give max_evals, max_iterations or max_time")
    sampling, jac = given.pop("sampling", None), given.pop("jac", None)
    callback, disp = given.pop("callback", None), given.pop("disp", None)
    bounds, constraints = given.pop("bounds", None), given.pop("constraints", None)
    projection = given.pop("projection", None)
    if sampling not in (None, "fresh", "consistent"):
        raise InputError(f"sampling must be 'fresh', 'consistent' or None, not {sampling!r}")
    if not (callable(jac) or jac is None or isinstance(jac, bool)):
        raise InputError(
            f"jac must be a function, True or None, not {jac!r}; to choose the kind of finite "
            "differences, use the option differences='central'"
        )
    if not (callback is None or callable(callback)):
        raise InputError("callback must be callable")
    method = str(given.pop("method", "auto")).lower()
    seed = _seed(given.pop("seed", 0), checkpoint)
    log_scale, metric = given.pop("log_scale", None), given.pop("metric", None)
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    options = METHODS[method].parse(given, f"method '{method}'")
    start, region = locate(x0, bounds, "x0")
    constraints, nonlinear = split_constraints(constraints)
    if nonlinear and method != "auto":
        raise InputError(
            f"method '{method}' does not accept a NonlinearConstraint; choose method='auto'"
        )
    if linear := Constraints.parse(constraints, start.size):
        start = as_vector(x0, "x0")  # it is projected on the whole set, not first on the box
    metric = _metric(metric, start.size)
    if projection is not None:
        if metric is not None:
            raise InputError(
                "projection cannot be combined with metric, because a projection uses the "
                "Euclidean norm; leave out the metric"
            )
        region = _projected_set(projection, start, method, bounds is not None or bool(linear))
    log_scale = _log_scale(log_scale, start, region, bool(linear))
    problem = start, region, linear, nonlinear, log_scale, metric, jac or False
    return Task(*problem, method, options, limits, seed, sampling, callback, bool(disp))


def _flattened(given: dict[str, Any]) -> dict[str, Any]:
    """Take in ``options={...}`` and SciPy's names, and refuse what no method here handles."""
    nested = given.pop("options", None) or {}
    options = given | dict(nested)
    for name in ("hess", "hessp"):
        if options.pop(name, None) is not None:
            raise InputError(f"{name} is not supported: no method here uses second derivatives")
    for theirs, ours in _SCIPY_NAMES.items():
        if (value := options.pop(theirs, None)) is not None:
            options[ours] = value
    tolerance = options.pop("tol", None)
    if options.get("gtol") is None:  # as in SciPy, the specific name wins
        options["gtol"] = tolerance
    return options


def _metric(given: Any, size: int) -> Reals | None:
    """A user's weights of the norm, checked; None stays None."""
    if given is None:
        return None
    weights = as_vector(given, "metric") if getattr(given, "ndim", 1) < 2 else np.zeros(0)
    if weights.size != size or (weights <= 0).any():
        raise InputError(
            f"metric must be {size:,} weights above 0, one for each variable, such as the "
            "diagonal of a lumped mass matrix"
        )
    return weights


def _log_scale(given: Any, start: Reals, region: Region, has_linear: bool) -> np.ndarray | None:
    marked = np.array(given or False if np.ndim(given) == 0 else given)
    if marked.dtype != bool or marked.shape not in ((), start.shape):
        raise InputError(
            f"log_scale must be True, or a list of {start.size} booleans, one for each variable"
        )
    if not (marked := np.broadcast_to(marked, start.shape)).any():
        return None
    if has_linear or not region.is_box:
        raise InputError(
            "log_scale cannot be combined with linear constraints, because a logarithmic scale "
            "makes them nonlinear; state the constraints as requirements on outputs, or as a "
            "NonlinearConstraint"
        )
    if (is_wrong := marked & ((start <= 0) | (np.nan_to_num(region.lower, neginf=-1) < 0))).any():
        raise InputError(
            f"variable {np.argmax(is_wrong) + 1} is on a logarithmic scale, so it needs a start "
            "above 0, and a lower bound of 0 or more"
        )
    return marked


def _seed(given: Any, checkpoint: Path | None) -> int:
    if given is not None:
        return as_count(given, "seed", 0)
    if checkpoint and checkpoint.exists():
        return int(read_checkpoint(checkpoint)["settings"].get("seed", 0))
    return int.from_bytes(os.urandom(4))


def _projected_set(projection: Any, start: Reals, method: str, has_others: bool) -> Region:
    if not callable(projection):
        raise InputError("projection must be a function that returns the nearest point of the set")
    if method not in PAPER_METHODS:
        raise InputError(
            f"method '{method}' does not accept a projection; choose from "
            f"{', '.join(PAPER_METHODS)}, or describe the feasible set by bounds and constraints"
        )
    if has_others:
        raise InputError(
            "a projection defines the whole feasible set; leave out bounds and constraints, and "
            "make the projection enforce them"
        )
    region = ProjectedSet(np.full(start.size, -np.inf), np.full(start.size, np.inf), projection)
    once = region.project(start)
    if norm(region.project(once) - once) > _IDEMPOTENT * norm(np.append(once, start)):
        raise InputError(
            "projection(projection(x)) differs from projection(x); projection must return the "
            "nearest point of a closed convex set"
        )
    return region
