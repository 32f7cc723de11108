"""The methods by name, and the settings that a run of one has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.region import Region
from hornopt.optimize.automatic import Auto
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.constraints import Constraints
from hornopt.optimize.feasible.scaling import first_reach
from hornopt.optimize.methods.options import (
    CalibratedOptions,
    FixedStepOptions,
    LineSearchOptions,
    Options,
)
from hornopt.optimize.methods.paper import CalibratedLineSearch, FixedStep, LineSearch
from hornopt.optimize.methods.protocol import Method
from hornopt.optimize.methods.quasi_newton import QuasiNewton
from hornopt.optimize.oracle import Oracle

# For each name, the class of the method and that of its options.
METHODS: dict[str, tuple[Callable[[Evaluator, Any], Method], type[Options]]] = {
    "auto": (Auto, Options),
    "gp-ls": (LineSearch, LineSearchOptions),
    "gp-ls-cal": (CalibratedLineSearch, CalibratedOptions),
    "gp-f": (FixedStep, FixedStepOptions),
    "gp-qn": (QuasiNewton, LineSearchOptions),
}
PAPER_METHODS = ("gp-ls", "gp-ls-cal", "gp-f")


def parse_options(method: str, options: Mapping[str, Any]) -> Options:
    """The checked options of a method; an unknown method or option raises an `InputError`."""
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'; {suggestion(method, METHODS)}")
    _, options_class = METHODS[method]
    return options_class.parse(options, f"method '{method}'")


@dataclass(frozen=True)
class Task:
    """All that decides the iterates, given the function.

    Attributes
    ----------
    method, options
        A key of `METHODS`, and the options of that method.
    start
        x₀, in all variables.
    region
        The bounds, or the convex set of a user's projection.
    seed
        Fixes the random numbers of the method and of the samples.
    consistent
        Whether the calls of an iteration share one sample (appendix C).
    effort_per_call
        What a call takes from the budget: N for a function of N samples.
    constraints
        The linear constraints, if any.
    log_scale
        Marks the variables to search on a logarithmic scale, if any.
    """

    method: str
    options: Options
    start: Reals
    region: Region
    seed: int
    consistent: bool
    effort_per_call: int = 1
    constraints: Constraints | None = None
    log_scale: np.ndarray | None = None

    def evaluator(self, oracle: Oracle) -> Evaluator:
        """The oracle as a function of this task's free variables."""
        # The paper's methods project in the user's own units. The others are free to choose.
        unit = None
        if self.method not in PAPER_METHODS:
            reach = first_reach(self.start, self.region)
            unit = np.where(reach > 0, reach, 1.0)
        start, region, stretches = self.start, self.region, self.method == "auto"
        return Evaluator(
            oracle,
            start,
            region,
            self.seed,
            self.consistent,
            self.constraints,
            unit,
            stretches,
            self.log_scale,
        )

    def method_on(self, f: Evaluator) -> Method:
        """The method that this task names, for that function."""
        method_class, _ = METHODS[self.method]
        return method_class(f, self.options)
