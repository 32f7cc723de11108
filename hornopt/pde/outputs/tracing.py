"""The gradient of a user's NumPy function, in one backward pass through what it has done.

A *weight* of a complex value z is ∂J/∂(Re z) + i ∂J/∂(Im z), where J is the function's result.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# Adds to an operand's weights, its second argument, what comes from those of the result.
Backward = Callable[[np.ndarray, np.ndarray], Any]
RULES: dict[Any, Callable[..., Any]] = {}  # what takes the place of each of NumPy's functions

_numbers = itertools.count()


class Untraceable(Exception):
    """The function does something with its arguments that we cannot follow."""


def _method(function: Any) -> Callable[..., Any]:
    return lambda *arguments, **keywords: function(*arguments, **keywords)


def _with_shape(function: Any) -> Callable[..., Any]:
    """As `ndarray.reshape`, which takes its sizes one by one too."""
    return lambda array, *sizes: function(array, *(sizes if len(sizes) < 2 else [sizes]))


class Traced(NDArrayOperatorsMixin):
    """An array that remembers the traced `operands` which it was computed from.

    Unless its `sharpness`, or that of an operand, is 0, its maxima and minima are soft ones.
    It `has_kink` if it comes from one of those, soft or not.
    """

    def __init__(self, value: Any, *operands: tuple[Any, Backward], sharpness: float = 0) -> None:
        self.value, self.number = np.asarray(value), next(_numbers)
        self.operands = [pair for pair in operands if isinstance(pair[0], Traced)]
        self.shape, self.ndim, self.size = self.value.shape, self.value.ndim, self.value.size
        self.dtype = self.value.dtype
        self.has_kink: bool = any(each.has_kink for each, _ in self.operands)
        self.sharpness: float = max([sharpness, *(each.sharpness for each, _ in self.operands)])

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keywords: Any) -> Any:
        if any(map(np.ma.isMaskedArray, operands)) or (ufunc is np.sign and self.dtype.kind == "c"):
            raise Untraceable(f"numpy.{ufunc.__name__} of a masked or complex array")
        if keywords.pop("out", (self,))[0] is not self or ufunc not in RULES:
            raise Untraceable(f"numpy.{ufunc.__name__}")
        if method != "__call__" or keywords:
            raise Untraceable(
                f"numpy.{ufunc.__name__} with keyword arguments or through a method such as reduce"
            )
        return RULES[ufunc](*operands)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        if function not in RULES:
            raise Untraceable(f"numpy.{function.__name__}")
        return RULES[function](*arguments, **keywords)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise Untraceable("numpy.array on its arguments, or a function from outside NumPy")

    def __float__(self) -> float:
        raise Untraceable("float(), or a function of the math module")

    def __bool__(self) -> bool:
        return bool(self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.value[index], (self, lambda own, into: np.add.at(into, index, own)))

    def copy(self) -> "Traced":
        """Itself, since none is ever changed."""
        return self

    item = copy
    real, imag, T = (property(_method(each)) for each in (np.real, np.imag, np.transpose))
    sum, mean, std, var = map(_method, (np.sum, np.mean, np.std, np.var))
    max, min, argmax, argmin = map(_method, (np.max, np.min, np.argmax, np.argmin))
    conj, conjugate, clip, dot = map(_method, (np.conj, np.conj, np.clip, np.dot))
    cumsum, ravel, flatten, squeeze = map(_method, (np.cumsum, np.ravel, np.ravel, np.squeeze))
    reshape, transpose = map(_with_shape, (np.reshape, np.transpose))


def value_of(each: Any) -> Any:
    """What a traced array holds; anything else as it is."""
    return each.value if isinstance(each, Traced) else each


def weights_of(result: Any, arguments: Sequence[Traced]) -> list[np.ndarray]:
    """Those of the arguments, for the real part of a function's scalar `result`."""
    found, pending = {}, [result] if isinstance(result, Traced) else []
    while pending:
        if (node := pending.pop()).number not in found:
            found[node.number] = node
            pending += [operand for operand, _ in node.operands]
    weights = {each.number: np.zeros(each.shape, complex) for each in (*found.values(), *arguments)}
    for number in sorted(found, reverse=True):
        node = found[number]
        weights[number] += node is result
        if node.dtype.kind != "c":
            weights[number].imag = 0
        for operand, backward in node.operands:
            backward(weights[number], weights[operand.number])
    return [weights[each.number] for each in arguments]
