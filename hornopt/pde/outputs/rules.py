"""The backward step of each of NumPy's functions that `tracing` can follow."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from hornopt.pde.outputs.tracing import RULES, Backward, Traced, Untraceable, value_of, weights_of

_LEAST_SPREAD = 0.03  # of their mean: it keeps a soft maximum smooth where all values meet


def gradient(
    function: Callable[..., Any], arguments: Sequence[Any], sharpness: float = 0
) -> tuple[Any, list[Any]]:
    """A function's value, and the weights of its arguments; with a `sharpness`, by soft maxima.

    Raises
    ------
    Untraceable
        If it does with them what there is no rule for.
    """
    traced = [Traced(each, sharpness=sharpness) for each in arguments]
    try:
        result = function(*traced)
        return value_of(result), weights_of(result, traced)
    except (TypeError, AttributeError, ValueError) as error:
        raise Untraceable(
            f"an operation that fails with the {type(error).__name__} '{error}'"
        ) from error


def has_kink(function: Callable[..., Any], arguments: Sequence[Any]) -> bool:
    """Whether a function can be traced at these arguments, and takes a maximum or a minimum."""
    try:
        return bool(function(*map(Traced, arguments)).has_kink)
    except Exception:  # it may fail in any way
        return False


def _adding(share: Callable[[np.ndarray], Any]) -> Backward:
    """The step that adds this function of the result's weights, summed where it was broadcast."""

    def backward(weights: np.ndarray, into: np.ndarray) -> None:
        own = np.asarray(share(weights))
        own = own.sum(axis=tuple(range(own.ndim - into.ndim)))
        into += own.sum(tuple(i for i, size in enumerate(into.shape) if size == 1), keepdims=True)

    return backward


# The derivative of each function by each operand, from the operands and then the result. Where the
# result is real and an operand complex, it is the conjugate of the gradient.
_SLOPES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda a, b, r: 1, lambda a, b, r: 1),
    np.subtract: (lambda a, b, r: 1, lambda a, b, r: -1),
    np.multiply: (lambda a, b, r: b, lambda a, b, r: a),
    np.divide: (lambda a, b, r: 1 / b, lambda a, b, r: -r / b),
    np.power: (lambda a, b, r: b * a ** (b - 1.0), lambda a, b, r: r * np.log(a)),
    np.maximum: (lambda a, b, r: a >= b, lambda a, b, r: a < b),
    np.minimum: (lambda a, b, r: a <= b, lambda a, b, r: a > b),
    np.hypot: (lambda a, b, r: a / (r + (r == 0)), lambda a, b, r: b / (r + (r == 0))),
    np.arctan2: (lambda a, b, r: b / (a**2 + b**2), lambda a, b, r: -a / (a**2 + b**2)),
    np.logaddexp: (lambda a, b, r: np.exp(a - r), lambda a, b, r: np.exp(b - r)),
    np.positive: (lambda a, r: 1,),
    np.negative: (lambda a, r: -1,),
    np.real: (lambda a, r: 1,),
    np.imag: (lambda a, r: -1j,),
    np.angle: (lambda a, r: -1j / a,),
    np.absolute: (lambda a, r: np.conj(a) / (r + (r == 0)),),
    np.square: (lambda a, r: 2 * a,),
    np.sqrt: (lambda a, r: 0.5 / r,),
    np.exp: (lambda a, r: r,),
    np.expm1: (lambda a, r: r + 1,),
    np.log: (lambda a, r: 1 / a,),
    np.log10: (lambda a, r: 1 / (a * math.log(10)),),
    np.log2: (lambda a, r: 1 / (a * math.log(2)),),
    np.log1p: (lambda a, r: 1 / (1 + a),),
    np.sin: (lambda a, r: np.cos(a),),
    np.cos: (lambda a, r: -np.sin(a),),
    np.tan: (lambda a, r: 1 + r**2,),
    np.arcsin: (lambda a, r: 1 / np.cos(r),),
    np.arccos: (lambda a, r: -1 / np.sin(r),),
    np.arctan: (lambda a, r: 1 / (1 + a**2),),
    np.sinh: (lambda a, r: np.cosh(a),),
    np.cosh: (lambda a, r: np.sinh(a),),
    np.tanh: (lambda a, r: 1 - r**2,),
    special.erf: (lambda a, r: 2 / math.sqrt(math.pi) * np.exp(-(a**2)),),
    special.expit: (lambda a, r: r * (1 - r),),
}


def _elementwise(function: Any, *operands: Any) -> Traced:
    values = [np.asarray(value_of(each)) for each in operands]
    result = function(*values)

    def share(slope: Callable[..., Any], weights: np.ndarray) -> np.ndarray:
        own = np.conj(1.0 * slope(*values, result))
        return np.where((weights == 0) | (own == 0), 0, weights * own)  # as for a norm at 0

    steps = (_adding(partial(share, slope)) for slope in _SLOPES[function])
    return Traced(result, *zip(operands, steps, strict=True))


def _rearranged(function: Callable[..., Any], array: Any, *rest: Any, **keywords: Any) -> Traced:
    """For a function that only moves entries, which it is made to do with their places."""
    places = function(np.arange(array.size).reshape(array.shape), *rest, **keywords)
    flat = Traced(array.value.ravel(), (array, _adding(lambda w: w.reshape(array.shape))))
    return flat[places]


def _joined(function: Callable[..., Any], arrays: Any, *rest: Any, **keywords: Any) -> Traced:
    """As `_rearranged`, for a function of several arrays."""
    values = [np.asarray(value_of(each)) for each in arrays]
    ends = np.cumsum([each.size for each in values])
    pairs = zip(values, ends, strict=True)
    places = [np.arange(end - each.size, end).reshape(each.shape) for each, end in pairs]
    steps = (_adding(partial(np.take, indices=own)) for own in places)
    flat = Traced(np.concatenate(values, axis=None), *zip(arrays, steps, strict=True))
    return flat[function(places, *rest, **keywords)]


def _sum(array: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    kept = array.value.sum(axis, keepdims=True)
    backward = _adding(lambda w: np.broadcast_to(w.reshape(kept.shape), array.shape))
    return Traced(kept if keepdims else kept.squeeze(axis), (array, backward))


def _mean(array: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    total = _sum(array, axis, keepdims)
    return total * (total.size / array.size)


def _extreme(function: Any, array: Traced, axis: Any = None, keepdims: bool = False) -> Traced:
    """Entries that tie share the weight."""
    kept = function(array.value, axis, keepdims=True)
    if array.sharpness and array.size > kept.size and array.value.any():
        soft = _soft_extreme(array, kept, 1 if function in (np.max, np.amax) else -1, axis)
        return soft if keepdims else np.squeeze(soft, axis)
    shares = (is_extreme := array.value == kept) / is_extreme.sum(axis, keepdims=True)
    backward = _adding(lambda w: w.reshape(kept.shape) * shares)
    found = Traced(kept if keepdims else kept.squeeze(axis), (array, backward))
    found.has_kink |= array.size > kept.size
    return found


def _soft_extreme(array: Any, extreme: np.ndarray, sign: int, axis: Any) -> Any:
    """τ log mean exp(a / τ), which stays among the values. τ goes with their spread."""
    mean = array.mean()
    scale = np.sqrt(np.mean((array - mean) ** 2) + (_LEAST_SPREAD * mean) ** 2)
    width = sign * scale / array.sharpness
    return extreme + width * np.log(_mean(np.exp((array - extreme) / width), axis, keepdims=True))


def _cumsum(array: Any, axis: Any = None) -> Traced:
    array, axis = (array.ravel(), 0) if axis is None else (array, axis)
    backward = _adding(lambda w: np.flip(np.flip(w, axis).cumsum(axis), axis))
    return Traced(array.value.cumsum(axis), (array, backward))


def _product(a: Any, b: Any) -> Traced:
    """The matrix product, where one of the two has at most two axes."""
    left, right = np.asarray(value_of(a)), np.asarray(value_of(b))
    if not (left.ndim and right.ndim):
        return np.multiply(a, b)
    if right.ndim > 2:
        raise Untraceable("a matrix product whose second factor has more than two axes")
    rows, columns = left.reshape(-1, len(right)), right.reshape(len(right), -1)
    return Traced(
        left @ right,
        (a, _adding(lambda w: (w.reshape(len(rows), -1) @ columns.conj().T).reshape(left.shape))),
        (b, _adding(lambda w: (rows.conj().T @ w.reshape(len(rows), -1)).reshape(right.shape))),
    )


def _fourier(is_half: bool, array: Traced, n: None = None, axis: int = -1) -> Traced:
    """The discrete Fourier transform; of a real array, perhaps its first half alone."""
    if n is not None:
        raise Untraceable("a Fourier transform with the argument n")
    size = array.shape[axis]
    backward = _adding(lambda w: size * np.fft.ifft(w, size, axis))
    return Traced(
        (np.fft.rfft if is_half else np.fft.fft)(array.value, None, axis), (array, backward)
    )


def _where(condition: Any, a: Any, b: Any) -> Traced:
    holds = value_of(condition)
    return Traced(
        np.where(holds, value_of(a), value_of(b)),
        (a, _adding(lambda w: np.where(holds, w, 0))),
        (b, _adding(lambda w: np.where(holds, 0, w))),
    )


def _sort(array: Any, axis: Any = -1) -> Traced:
    order = np.argsort(array.value, axis)
    return _rearranged(np.take_along_axis, array, order, axis)


def _quantile(array: Any, q: float, axis: Any = None) -> Traced:
    ordered = np.moveaxis(np.sort(array, axis), axis or 0, 0)
    below, share = divmod(float(q) * (len(ordered) - 1), 1)
    return (1 - share) * ordered[int(below)] + share * ordered[math.ceil(below + share)]


def _variance(array: Any, axis: Any = None, ddof: int = 0) -> Traced:
    squares = np.sum(abs(array - array.mean(axis, keepdims=True)) ** 2, axis)
    return squares / (array.size / squares.size - ddof)


def _norm(array: Any, ord: Any = None, axis: Any = None) -> Traced:
    if ord is not None and axis is None and array.ndim > 1 and ord != "fro":
        raise Untraceable("a matrix norm other than the Frobenius norm")
    if ord == math.inf:
        return np.max(abs(array), axis)
    power = 2 if ord in (None, "fro") else ord
    return np.sum(abs(array) ** power, axis) ** (1 / power)


def _difference(array: Any, n: int = 1, axis: int = -1) -> Traced:
    for _ in range(n):
        places = np.arange(array.shape[axis])
        array = np.take(array, places[1:], axis) - np.take(array, places[:-1], axis)
    return array


def _trapezoid(y: Any, x: Any = None, dx: float = 1.0, axis: int = -1) -> Any:
    last, widths = np.moveaxis(y, axis, -1), dx if x is None else np.diff(x)
    return np.sum(widths * (last[..., 1:] + last[..., :-1]), -1) / 2


def _average(array: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return array.mean(axis)
    if np.shape(weights) != array.shape:
        return np.moveaxis(array, axis, -1) @ weights / np.sum(weights)
    return np.sum(array * weights, axis) / np.sum(weights, axis)


def _clip(array: Any, lower: Any = None, upper: Any = None) -> Traced:
    array = array if lower is None else np.maximum(array, lower)
    return array if upper is None else np.minimum(array, upper)


def _constant(function: Callable[..., Any], *operands: Any, **keywords: Any) -> Any:
    return function(*map(value_of, operands), **keywords)


_MOVING: list[Any] = [np.reshape, np.ravel, np.transpose, np.moveaxis, np.swapaxes, np.squeeze]
_MOVING += [np.take, np.expand_dims, np.flip, np.roll, np.repeat, np.tile, np.broadcast_to]
_JOINING = (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack)
_WITHOUT_SLOPE: list[Any] = [np.less, np.less_equal, np.greater, np.greater_equal, np.equal]
_WITHOUT_SLOPE += [np.not_equal, np.sign, np.isfinite, np.isnan, np.argmax, np.argmin, np.argsort]
_WITHOUT_SLOPE += [np.shape, np.ndim, np.size, np.zeros_like, np.ones_like]

RULES |= {each: partial(_elementwise, each) for each in _SLOPES}
RULES |= {each: partial(_rearranged, each) for each in _MOVING}
RULES |= {each: partial(_joined, each) for each in _JOINING}
RULES |= {each: partial(_constant, each) for each in _WITHOUT_SLOPE}
RULES |= {each: partial(_extreme, each) for each in (np.max, np.min, np.amax, np.amin)}
RULES |= {
    np.conjugate: lambda a: Traced(a.value.conj(), (a, _adding(np.conj))),
    np.sum: _sum,
    np.mean: _mean,
    np.average: _average,
    np.var: _variance,
    np.std: lambda *arguments, **keywords: np.sqrt(_variance(*arguments, **keywords)),
    np.ptp: lambda a, axis=None: a.max(axis) - a.min(axis),
    np.cumsum: _cumsum,
    np.diff: _difference,
    np.trapezoid: _trapezoid,
    np.matmul: _product,
    np.dot: _product,
    np.vdot: lambda a, b: np.sum(np.conj(a) * b),
    np.linalg.norm: _norm,
    np.fft.fft: partial(_fourier, False),
    np.fft.rfft: partial(_fourier, True),
    np.where: _where,
    np.clip: _clip,
    np.sort: _sort,
    np.quantile: _quantile,
    np.percentile: lambda a, q, axis=None: _quantile(a, q / 100, axis),
    np.median: lambda a, axis=None: _quantile(a, 0.5, axis),
    np.append: lambda a, b, axis=None: np.concatenate([a, b], axis),
}
