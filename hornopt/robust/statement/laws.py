"""A distribution from its name and its parameters, as an engineer states them."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize, special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.statement.distribution_names import hint, scipy_families, scipy_parameters

_WEIBULL_SHAPES = (0.1, 1e5)  # which have coefficients of variation from 430 to 1.3e-5
_LEAST_KEPT = 1e-6  # of a distribution, by a truncation


def _scipy(name: str, *shapes: float, **keywords: float) -> Any:
    return scipy_families()[name](*shapes, **keywords)


def _normal(mean: float, std: float) -> Any:
    """It does without scipy.stats, which takes half a second to load."""
    return SimpleNamespace(ppf=lambda share: special.ndtri(share) * std + mean)


def _lognormal(mean: float, std: float) -> Any:
    variance = np.log1p((std / mean) ** 2)  # of the logarithm
    return _scipy("lognorm", np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def _gumbel(mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return _scipy("gumbel_r", loc=mean - np.euler_gamma * scale, scale=scale)


def _weibull(mean: float, std: float) -> Any:
    def miss(shape: float) -> float:
        moments = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return float(moments) - math.log1p((std / mean) ** 2)

    if not miss(_WEIBULL_SHAPES[0]) > 0 > miss(_WEIBULL_SHAPES[1]):
        raise InputError(
            f"a weibull distribution cannot have a cov of {std / mean:g}; give a cov from 2e-5 to "
            "400"
        )
    shape = float(f"{optimize.brentq(miss, *_WEIBULL_SHAPES):.9g}")  # the same on any machine
    return _scipy("weibull_min", shape, scale=mean / math.gamma(1 + 1 / shape))


def _gamma(mean: float, std: float) -> Any:
    return _scipy("gamma", (mean / std) ** 2, scale=std**2 / mean)


BY_MOMENTS: dict[str, Callable[[float, float], Any]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gumbel": _gumbel,
    "weibull": _weibull,
    "gamma": _gamma,
}
_POSITIVE = ("lognormal", "weibull", "gamma")


def _uniform(low: float, high: float) -> Any:
    if not low <= high:
        raise InputError(f"low = {low} is above high = {high}; swap them")
    return SimpleNamespace(ppf=lambda share: share * (high - low) + low) if low < high else low


def _triangular(low: float, mode: float, high: float) -> Any:
    if not low <= mode <= high:
        raise InputError("a triangular distribution needs low <= mode <= high")
    return (
        _scipy("triang", (mode - low) / (high - low), loc=low, scale=high - low)
        if low < high
        else low
    )


# Further names of our own, for which SciPy's loc and scale would be a trap.
_BY_VALUES: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "fixed": (lambda value: value, ("value",)),
    "uniform": (_uniform, ("low", "high")),
    "triangular": (_triangular, ("low", "mode", "high")),
}


def law(kind: str, parameters: dict[str, float]) -> Any:
    """The distribution of this kind: something with a quantile function, or a fixed number.

    The parameters `lower` and `upper` truncate the distribution that the others describe.

    Raises
    ------
    InputError
        If there is no such kind, or it has other parameters.
    """
    keys = dict(parameters)
    is_truncated = bool(keys.keys() & {"lower", "upper"})
    ends = keys.pop("lower", -math.inf), keys.pop("upper", math.inf)
    is_scipys = (kind == "uniform" and keys.keys() & {"loc", "scale"}) or (
        kind == "gamma" and "a" in keys
    )
    if kind in BY_MOMENTS and not is_scipys:
        mean, std = _moments(kind, keys)
        if std and is_truncated and kind == "normal":
            return _truncated(_scipy("norm", loc=mean, scale=std), *ends)
        found = BY_MOMENTS[kind](mean, std) if std else mean
    elif kind in _BY_VALUES and not is_scipys:
        make, names = _BY_VALUES[kind]
        if parameters.keys() != set(names):
            raise InputError(f"a {kind} distribution takes {' and '.join(names)}")
        # A real distribution without spread gives a real number, however it is written.
        found = make(**{k: v if kind == "fixed" else float(v) for k, v in keys.items()})
    else:
        found = _named_by_scipy(kind, keys)
    return _truncated(found, *ends) if is_truncated else found


def _moments(kind: str, keys: dict[str, float]) -> tuple[float, float]:
    if keys.keys() not in ({"mean", "std"}, {"mean", "cov"}):
        raise InputError(
            f"a {kind} distribution takes mean and std, or mean and cov, which is std / mean. "
            "Add lower or upper to truncate it"
            + ". SciPy's gamma takes a, loc, scale"
            * (kind == "gamma")
        )
    mean, spread = float(keys["mean"]), float(keys.get("std", keys.get("cov", 0)))
    if not (math.isfinite(mean) and math.isfinite(spread)):
        raise InputError("the mean and the spread must be finite")
    if spread < 0:
        raise InputError(f"{'std' if 'std' in keys else 'cov'} must not be negative")
    if kind in _POSITIVE and mean <= 0:
        raise InputError(f"the mean of a {kind} distribution must be positive, not {mean:g}")
    if "cov" in keys and not mean:
        raise InputError("cov is std / mean, which is undefined for a mean of 0; give std instead")
    return mean, spread * abs(mean) if "cov" in keys else spread


def _named_by_scipy(kind: str, given: dict[str, float]) -> Any:
    if kind not in scipy_families():
        own = dict.fromkeys(BY_MOMENTS, ("mean", "std")) | {k: v[1] for k, v in _BY_VALUES.items()}
        raise InputError(f"there is no distribution '{kind}'; {hint(kind, own)}")
    shapes, optional = scipy_parameters(kind)
    spelt = {key.lower(): key for key in shapes + optional}
    if not {shape.lower() for shape in shapes} <= given.keys() <= spelt.keys():
        raise InputError(f"scipy.stats.{kind} takes {', '.join(shapes + optional)}")
    return _scipy(kind, **{spelt[key]: value for key, value in given.items()})


def _truncated(whole: Any, lower: float, upper: float) -> Any:
    """Each half is found from its own tail, so that both keep their digits."""
    if not hasattr(whole, "pdf"):
        raise InputError(
            "only a continuous distribution with a variance above 0 can be truncated; remove lower "
            "and upper"
        )
    below, above = whole.cdf(lower), whole.sf(upper)
    if not (kept := 1 - below - above) >= _LEAST_KEPT:
        raise InputError(
            f"almost none of the distribution lies between lower = {lower:g} and upper = "
            f"{upper:g}; check both values and their unit"
        )

    def ppf(share: Reals) -> Reals:
        from_below, from_above = below + share * kept, above + (1 - share) * kept
        values = np.where(from_below < 0.5, whole.ppf(from_below), whole.isf(from_above))
        return values.clip(lower, upper)

    return SimpleNamespace(ppf=ppf, cdf=lambda x: ((whole.cdf(x) - below) / kept).clip(0, 1))
