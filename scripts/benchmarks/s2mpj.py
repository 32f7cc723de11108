"""S2MPJ's problems (Gratton and Toint, 2025), from the copy that `optiprofiler` ships.

S2MPJ takes milliseconds a call. Each problem is therefore run once on CasADi's symbols, and the
recorded expression is checked against S2MPJ's own value before it takes its place.
"""

import importlib.util
import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import numpy as np


class Symbol:
    """A CasADi scalar that NumPy keeps as an object, and whose methods NumPy's functions call."""

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __bool__(self) -> bool:
        raise TypeError("a problem that branches cannot be recorded")


def _define(name: str, function: Callable[..., Any]) -> None:
    def method(*operands: Any) -> Symbol:
        scalars = map(_scalar, operands)
        return Symbol(function(*(s.expression if isinstance(s, Symbol) else s for s in scalars)))

    setattr(Symbol, name, method)


for _name in ("add", "sub", "mul", "truediv", "pow"):
    _define(f"__{_name}__", _operator := getattr(operator, _name))
    _define(f"__r{_name}__", lambda a, b, swapped=_operator: swapped(b, a))
for _name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "sinh", "cosh"):
    _define(_name, getattr(casadi, _name))
for _name, _function in {
    "__neg__": operator.neg,
    "__pos__": lambda a: a,
    "__abs__": casadi.fabs,
    "arctan": casadi.atan,
    "arccos": casadi.acos,
    "arctan2": casadi.atan2,
}.items():
    _define(_name, _function)


def _scalar(value: Any) -> Any:
    item = np.asarray(value).flat[0]
    return item if isinstance(item, Symbol) else float(item)


class _Dense:
    """Stands in for a sparse matrix, which cannot multiply symbols."""

    def __init__(self, matrix: Any) -> None:
        self.dot = matrix.toarray().dot


def instance(name: str, arguments: tuple[int, ...], symbolic: bool) -> Any:
    package = importlib.util.find_spec("optiprofiler")
    folder = Path(package.origin).parent / "problem_libs" / "s2mpj" / "src"
    library: dict[str, Any] = {"__name__": "s2mpjlib"}
    exec((folder / "s2mpjlib.py").read_text(encoding="utf-8"), library)
    source = (folder / "python_problems" / f"{name}.py").read_text(encoding="utf-8")
    source = source.replace("from s2mpjlib import *", "")
    if symbolic:
        library["to_scalar"] = _scalar
        source = source.replace("IV_ = np.zeros(", "IV_ = np.zeros(dtype=object, shape=")
    exec(source, library)
    problem = library[name](*arguments)
    if symbolic and hasattr(problem, "H"):
        problem.H = _Dense(problem.H)
    return problem


def load(name: str, *arguments: int) -> tuple[casadi.Function, np.ndarray, np.ndarray, np.ndarray]:
    """The function x -> (f, gradient), the start and the two bounds."""
    native = instance(name, arguments, symbolic=False)
    lower, upper = (np.ravel(end).astype(float) for end in (native.xlower, native.xupper))
    lower[lower <= -1e20], upper[upper >= 1e20] = -np.inf, np.inf
    start = np.clip(np.ravel(native.x0), lower, upper)
    x = casadi.SX.sym("x", start.size)
    symbols = np.array([Symbol(x[i]) for i in range(start.size)])
    f = _scalar(instance(name, arguments, symbolic=True).fx(symbols)).expression
    function = casadi.Function("f", [x], [f, casadi.densify(casadi.gradient(f, x))])
    nearby = start + 1e-3 * np.random.default_rng(0).normal(size=start.size) * (abs(start) + 0.1)
    for point in (start, np.clip(nearby, lower, upper)):
        if not np.isclose(float(function(point)[0]), _scalar(native.fx(point)), rtol=1e-9):
            sys.exit(f"the recording of {name} differs from S2MPJ's own value")
    return function, start, lower, upper
