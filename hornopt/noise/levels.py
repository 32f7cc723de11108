"""The noise level ε_f of a function: at a point, along a line, and over a region."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.calls import Function, Map, evaluate_all
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import InputError
from hornopt.core.region import Region, locate
from hornopt.noise.table import FOUND, SPACING_TOO_LARGE, SPACING_TOO_SMALL, ecnoise

Seed = int | np.random.Generator | None

DISCRETE_REPEATS = 80  # so many equal outcomes leave little room for another one


class NoValuesError(InputError):
    """The function fails on every line through the point."""


@dataclass(frozen=True)
class NoiseEstimate:
    """A noise level, and how it was found.

    Attributes
    ----------
    noise
        ε_f. If `inform` is not 1, ECNoise did not settle, and this is its least level.
    kind
        "stochastic" if repeated calls differ, else "deterministic".
    evaluations
        The calls spent.
    values
        The repeated values, or those along the last line.
    spacing, inform
        The distance between the points of that line, and ECNoise's verdict on it.
    """

    noise: float
    kind: str
    evaluations: int
    values: Reals
    spacing: float = 0.0
    inform: int = FOUND


def pointwise_noise(
    fun: Function, x: ArrayLike, repeats: int = 50, *, workers: Map | None = None
) -> float:
    """The standard deviation of `repeats` calls at x, equation (2.5)."""
    points = np.tile(as_vector(x, "x"), (as_count(repeats, "repeats", 2), 1))
    values = as_vector(evaluate_all(fun, points, workers), "the function's values")
    return float(np.std(values - values[0], ddof=1))


def line_through(x: Reals, step: Reals, points: int, region: Region) -> Reals:
    """Equally spaced points about x, shifted as a whole to lie within the bounds."""
    offsets = np.arange(points) - (points - 1) / 2
    centre = region.centre_for(x, offsets[-1] * abs(step))
    return region.project(centre + np.outer(offsets, step))


def computational_noise(
    fun: Function,
    x: ArrayLike,
    bounds: Any = None,
    *,
    spacing: float | None = None,
    points: int = 9,
    max_tries: int = 6,
    seed: Seed = 0,
    workers: Map | None = None,
) -> NoiseEstimate:
    """ECNoise along a random line through x that stays within the bounds.

    The search starts from `spacing` (default: 1e-4 of the variables' scale), moves it by factors
    of 100 until the right one is bracketed, and then bisects, `max_tries` times at most.
    """
    x, region = locate(x, bounds)
    points, max_tries = as_count(points, "points", 4), as_count(max_tries, "max_tries", 1)
    direction = np.random.default_rng(seed).normal(size=x.size)
    direction *= region.local_scale(x) / np.linalg.norm(direction)
    length = float(np.linalg.norm(direction))
    if length == 0:
        raise InputError("the bounds fix every variable, so there is no line to sample")
    direction /= length
    moving = direction != 0
    widest = min(length, np.min(region.width[moving] / (points - 1) / abs(direction[moving])))
    trial = min(1e-4 * length if spacing is None else as_size(spacing, "spacing"), widest)

    too_small, too_large, best, calls = 0.0, np.inf, None, 0
    for _ in range(max_tries):
        values = evaluate_all(fun, line_through(x, trial * direction, points, region), workers)
        calls += points
        inform = SPACING_TOO_LARGE
        if np.isfinite(values).all():
            # The range test would fire at every spacing near f = 0; the levels' test suffices.
            table = ecnoise(values, check_range=False)
            inform = table.inform
            level = table.noise if inform == FOUND else float(table.levels.min())
            if inform == FOUND or best is None or not best.noise or 0 < level < best.noise:
                best = NoiseEstimate(level, "deterministic", calls, values, float(trial), inform)
        if inform == FOUND or (inform == SPACING_TOO_SMALL and trial == widest):
            break
        too_small, too_large = (
            (trial, too_large) if inform == SPACING_TOO_SMALL else (too_small, trial)
        )
        if too_small and too_large < np.inf:
            trial = np.sqrt(too_small * too_large)
        else:
            trial = min(100 * trial, widest) if too_small else trial / 100
    if best is None:
        raise NoValuesError("the function is not finite around x; choose another point")
    return replace(best, evaluations=calls)


def estimate_noise(
    fun: Function,
    x: ArrayLike,
    bounds: Any = None,
    *,
    repeats: int = 10,
    seed: Seed = 0,
    workers: Map | None = None,
) -> NoiseEstimate:
    """Find out whether `fun` is stochastic at x, and use (2.5) if it is and ECNoise if not."""
    x, region = locate(x, bounds)
    repeats = as_count(repeats, "repeats", 3)

    def repeated(count: int) -> Reals:
        return evaluate_all(fun, np.tile(x, (max(count, 0), 1)), workers)

    values, on_lines = repeated(3), 0
    if _all_equal(values):
        found = computational_noise(fun, x, region, seed=seed, workers=workers)
        on_lines = found.evaluations
        # A count or a yes/no outcome repeats by chance, and then takes few values on a line too.
        is_discrete = np.unique(found.values).size <= found.values.size / 2
        while is_discrete and _all_equal(values) and values.size < DISCRETE_REPEATS:
            values = np.append(values, repeated(10))
        if _all_equal(values):
            return replace(found, evaluations=on_lines + values.size)
    values = np.append(values, repeated(repeats - values.size))
    calls, values = on_lines + values.size, values[np.isfinite(values)]
    if values.size < 2:
        raise InputError("the function is not finite at x; choose another point")
    return NoiseEstimate(float(np.std(values, ddof=1)), "stochastic", calls, values)


def _all_equal(values: Reals) -> bool:
    return bool((values == values[0]).all() and np.isfinite(values[0]))


def global_noise(
    fun: Function,
    bounds: Any,
    *,
    points: int = 10,
    repeats: int = 10,
    combine: str = "mean",
    seed: Seed = 0,
    workers: Map | None = None,
) -> float:
    """The "mean" (2.7) or the "min" (section 5.1) of the levels at random points of the box."""
    region = Region.parse(bounds)
    if not np.isfinite(region.width).all():
        raise InputError("a global noise level needs finite bounds around the region of interest")
    if combine not in ("mean", "min"):
        raise InputError(f"combine must be 'mean' or 'min', not {combine!r}")
    rng = np.random.default_rng(seed)
    shape = as_count(points, "points", 1), region.lower.size
    levels = [
        estimate_noise(fun, x, region, repeats=repeats, seed=rng, workers=workers).noise
        for x in rng.uniform(region.lower, region.upper, shape)
    ]
    return float(np.mean(levels) if combine == "mean" else min(levels))


def relaxation(noise: float, factor: float = 1.0) -> float:
    """ε_A = λ ε_f, equation (4.2). The paper advises λ between 1 and 2."""
    return as_size(factor, "factor", allow_zero=True) * as_size(noise, "noise", allow_zero=True)
