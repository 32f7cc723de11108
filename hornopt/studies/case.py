"""What the cases of all models share: the objective, the optimiser and linear constraints."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.region import Region
from hornopt.files.settings import (
    Count,
    Finite,
    Fraction,
    NonNegative,
    Positive,
    Settings,
    Whole,
    Word,
)
from hornopt.optimize.driver import METHODS
from hornopt.optimize.feasible.constraints import Constraints, free_variables
from hornopt.robust.objective import MAX_SAMPLES
from hornopt.robust.risk import CVaR, Mean, MeanStd, Quantile, Risk
from hornopt.robust.search import DEFAULT_BUDGET, default_samples

if TYPE_CHECKING:
    from hornopt.studies.study import Context, Study

FORMAT_VERSION = 1
Samples = Annotated[Count, Field(le=MAX_SAMPLES)]
Tables = dict[str, dict[str, Any]]
# A check of what must hold between settings, and the settings that must be valid for it to run.
Check = tuple[Callable[[Any], Iterator[str]], tuple[str, ...]]


class Objective(Settings):
    risk: Annotated[Literal["mean", "mean-std", "cvar", "quantile"], Word] = "mean-std"
    std_weight: NonNegative = 3.0
    level: Fraction | None = None
    samples: Samples | None = None
    sampling: Annotated[Literal["adaptive", "consistent", "fresh"], Word] | None = None

    @property
    def measure(self) -> Risk:
        if self.risk in ("cvar", "quantile"):
            return (CVaR if self.risk == "cvar" else Quantile)(self.level or 0.9)
        return Mean() if self.risk == "mean" else MeanStd(self.std_weight)

    def too_few(self, count: int) -> str | None:
        if count < 2 and self.risk == "mean-std" and self.std_weight:
            return (
                "one sample has no standard deviation; use two or more, or set "
                "objective.std_weight = 0"
            )
        return None


class Optimizer(Settings):
    method: Annotated[Literal["gp-ls", "gp-ls-cal", "gp-f", "gp-qn", "auto"], Word] = "auto"
    gradient: Annotated[Literal["adjoint", "forward", "central"], Word] | None = None
    seed: Annotated[Whole, Field(lt=2**63)] = 0
    iterations: Whole | None = None
    budget: Count | None = None
    noise: NonNegative | None = None
    gradient_noise: NonNegative | None = None
    gtol: NonNegative | None = None
    stop_at_noise: bool | None = None
    initial_step: Positive | None = None
    interval: Annotated[Positive | Literal["adaptive"] | None, Word] = None
    curvature: Positive | None = None
    relaxation: NonNegative | None = None
    relaxation_factor: NonNegative | None = None
    contraction: Fraction | None = None
    sufficient_decrease: Fraction | None = None
    max_backtracks: Whole | None = None
    memory: Count | None = None
    min_initial_step: Positive | None = None
    max_initial_step: Positive | None = None

    @property
    def method_options(self) -> dict[str, Any]:
        """What was set of the options that go to the method itself."""
        general = {"method", "gradient", "seed", "iterations", "budget"}
        return self.model_dump(exclude=general, exclude_none=True)


class Constraint(Settings):
    """lower <= the sum of the coefficients times their variables <= upper."""

    coefficients: dict[str, Finite] | list[Finite]
    lower: Finite | None = None
    upper: Finite | None = None


class BaseCase(Settings):
    """Each model adds its own tables, and says what its design is."""

    default_budget: ClassVar[int] = DEFAULT_BUDGET
    outcomes: ClassVar[dict[str, str]] = {}  # the files of a finished run; pictures have a title

    format_version: Count = FORMAT_VERSION
    model: Any = None
    objective: Objective = Objective()
    optimizer: Optimizer = Optimizer()
    constraints: tuple[Constraint, ...] | None = None

    @classmethod
    def templates(cls, stem: str) -> dict[str, str]:
        """What `hornopt init` writes, by the suffix of each file."""
        raise NotImplementedError

    def open(self, context: "Context") -> "Study":
        raise NotImplementedError

    @property
    def names(self) -> list[str]:
        """Of the design variables."""
        raise NotImplementedError

    @property
    def start(self) -> Reals:
        raise NotImplementedError

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        raise NotImplementedError

    @property
    def has_gradient(self) -> bool:
        return True

    @property
    def is_random(self) -> bool:
        return True

    @property
    def samples(self) -> int:
        """N, where the sampling has one."""
        return self.objective.samples or default_samples(self.objective.measure, self.is_random)

    def fitted_to(self, design: Reals) -> Tables:
        """The settings that a design given on its own implies."""
        return {}

    def check_design(self, design: Reals) -> None:
        if design.size != len(self.names):
            raise InputError(
                f"the design has {design.size} numbers; "
                f"give one for each of {', '.join(self.names)}"
            )

    def require_design(self) -> None:
        """Refuse a case that has nothing to vary."""

    def defaults(self) -> Tables:
        """The settings of an optimisation that depend on others."""
        stated = self.optimizer
        sampling = self.objective.sampling or (
            "adaptive" if stated.method == "auto" else "consistent"
        )
        gradient = stated.gradient or ("adjoint" if self.has_gradient else "forward")
        is_unlimited = stated.iterations is None and stated.budget is None
        return {
            "objective": {"sampling": sampling},
            "optimizer": {
                "gradient": gradient,
                "budget": self.default_budget if is_unlimited else None,
            },
        }

    def fixed_settings(self) -> dict[str, Any]:
        """All that a resumed run must keep: everything but its limits."""
        return self.model_dump(exclude={"optimizer": {"iterations", "budget"}})

    def own_constraints(self) -> tuple[Constraint, ...]:
        """Those that the model adds to the user's."""
        return ()

    @property
    def linear_constraints(self) -> Constraints | None:
        rows, names = [*(self.constraints or ()), *self.own_constraints()], self.names
        matrix = [
            [each.get(name, 0) for name in names] if isinstance(each, dict) else each
            for each in (row.coefficients for row in rows)
        ]
        lower = [-math.inf if row.lower is None else row.lower for row in rows]
        upper = [math.inf if row.upper is None else row.upper for row in rows]
        return (
            Constraints(np.array(matrix, float), np.array(lower), np.array(upper)) if rows else None
        )

    def checks(self) -> list[Check]:
        return [
            (_objective, ("objective.std_weight", "objective.risk")),
            (_method, ("optimizer.method", "model")),
        ]

    def conflicts(self, invalid: list[str]) -> list[str]:
        """What is wrong between the settings, apart from those `invalid` in themselves."""
        found = [
            problem
            for check, reads in self.checks()
            if not any(name.startswith(reads) for name in invalid)
            for problem in check(self)
        ]
        is_design_sound = not any(
            text.startswith(("design", "geometry")) for text in found + invalid
        )
        return found + list(_constraints(self) if is_design_sound else ())


def _objective(case: BaseCase) -> Iterator[str]:
    objective = case.objective
    if problem := objective.too_few(objective.samples or 2):
        yield f"objective.samples: {problem}"
    if objective.level is not None and objective.risk not in ("cvar", "quantile"):
        yield f'objective.level: {objective.risk} has none; remove it, or set risk = "cvar"'


def _method(case: BaseCase) -> Iterator[str]:
    method = case.optimizer.method
    for name in case.optimizer.method_options:
        if name not in METHODS[method][1].names():
            takers = [other for other, (_, options) in METHODS.items() if name in options.names()]
            yield f"optimizer.{name}: for {', '.join(takers)}, not for {method}; remove it"
    if case.optimizer.gradient == "adjoint" and not case.has_gradient:
        yield "optimizer.gradient: the model gives none; set model.gradient = true, or use forward"


def _constraints(case: BaseCase) -> Iterator[str]:
    names, problems = case.names, []
    for number, row in enumerate(case.constraints or (), 1):
        place = f"constraints[{number}]"
        if isinstance(row.coefficients, dict):
            for name in sorted(row.coefficients.keys() - set(names)):
                problems.append(
                    f"{place}: there is no variable '{name}'; {suggestion(name, names)}"
                )
        elif len(row.coefficients) != len(names):
            problems.append(f"{place}: give one coefficient for each of {', '.join(names)}")
        if row.lower is None and row.upper is None:
            problems.append(f"{place}: give lower, upper or both")
    if not problems and case.constraints:
        try:
            free_variables(case.start, Region(*case.bounds), case.linear_constraints)
        except InputError as error:
            problems.append(f"constraints: {error}")
    yield from problems
