"""The options of each method, and the limits that end a run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import InputError, suggestion

_MAY_BE_ZERO = {"noise", "gradient_noise", "relaxation", "relaxation_factor", "gtol"}
_FRACTIONS = {"contraction", "sufficient_decrease"}
_CHOICES = {"differences": ("forward", "central"), "stop_at_noise": (True, False)}
_LEAST_COUNTS = {"max_backtracks": 0, "memory": 1, "max_iterations": 0, "max_evals": 1}


def _checked(name: str, value: Any) -> Any:
    """The value of an option as it is stored; one that is not valid raises an `InputError`."""
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"{name} must be one of {_CHOICES[name]}, not {value!r}")
        return value
    if name in _LEAST_COUNTS:
        return as_count(value, name, _LEAST_COUNTS[name])
    if name == "interval":
        if isinstance(value, str) and value == "adaptive":
            return value
        return tuple(as_size(h, name) for h in as_vector(value, "interval (if not 'adaptive')"))
    below = 1 if name in _FRACTIONS else float("inf")
    return as_size(value, name, allow_zero=name in _MAY_BE_ZERO, below=below)


@dataclass(frozen=True)
class _Checked:
    """Options that are read from a user's keywords."""

    @classmethod
    def names(cls) -> list[str]:
        """The names of the options that a user may give."""
        return [field.name for field in fields(cls) if field.name != "chooses_step"]

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        """Check the `given` options, of which None stands for the default.

        An unknown name or a wrong value raises an `InputError`; `owner` names what takes them.
        """
        for name in given:
            if name not in cls.names():
                hint = suggestion(name, cls.names())
                raise InputError(f"{owner} has no option '{name}'; {hint}")
        return cls(**{k: _checked(k, value) for k, value in given.items() if value is not None})


@dataclass(frozen=True)
class Limits(_Checked):
    """The limits that end a run; None is no limit.

    Attributes
    ----------
    max_evals
        The budget of effort: calls, times the samples in each.
    max_iterations
        The most iterations.
    max_time
        The most seconds.
    """

    max_evals: int | None = None
    max_iterations: int | None = None
    max_time: float | None = None


@dataclass(frozen=True)
class Options(_Checked):
    """The options of every method.

    Attributes
    ----------
    noise
        ε_f, the noise level of the values. None has it estimated where it is needed.
    gradient_noise
        ε_g, the norm of the noise in the gradient. None has it estimated where it is needed.
    gtol
        The norm of the projected gradient at which a point counts as stationary.
    """

    noise: float | None = None
    gradient_noise: float | None = None
    gtol: float | None = None


@dataclass(frozen=True)
class ProjectionOptions(Options):
    """The further options of the gradient projection methods.

    Attributes
    ----------
    initial_step
        α₀.
    differences
        "forward" or "central".
    interval
        h: one for all variables or one for each, "adaptive" for a search, or None for (4.3).
    curvature
        L of (4.3). None has it estimated for each variable.
    stop_at_noise
        Whether to stop once the gradient is lost in the noise. None does so if the noise is
        deterministic.
    chooses_step
        Whether `initial_step` was left out, so that α₀ may follow the scale of f. `parse` sets it.
    """

    initial_step: float = 1.0
    differences: str = "forward"
    interval: tuple[float, ...] | str | None = None
    curvature: float | None = None
    stop_at_noise: bool | None = None
    chooses_step: bool = False

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        """Check the `given` options, and note whether `initial_step` is among them."""
        return replace(super().parse(given, owner), chooses_step=given.get("initial_step") is None)


@dataclass(frozen=True)
class FixedStepOptions(ProjectionOptions):
    """The options of GP-F, whose `initial_step` is α of (5.1)."""

    initial_step: float = 1e-2


@dataclass(frozen=True)
class LineSearchOptions(ProjectionOptions):
    """The further options of the methods with a line search.

    Attributes
    ----------
    relaxation
        ε_A. None is λ ε_f, equation (4.2).
    relaxation_factor
        λ.
    contraction
        ρ, the factor of each backtrack.
    sufficient_decrease
        c of the Armijo condition (4.1).
    max_backtracks
        The most backtracks in a search. None is 60, or 3T for GP-LS-cal.
    """

    relaxation: float | None = None
    relaxation_factor: float = 1.0
    contraction: float = 0.5
    sufficient_decrease: float = 1e-4
    max_backtracks: int | None = None


@dataclass(frozen=True)
class CalibratedOptions(LineSearchOptions):
    """The further options of GP-LS-cal.

    Attributes
    ----------
    memory
        T, the number of iterations between calibrations.
    min_initial_step
        The floor of α₀ in (5.3). None is 1e-4 of the first α₀.
    max_initial_step
        The cap of α₀ in (5.4). None is the larger of 1 and `initial_step`, rescaled if α₀ is.
    """

    memory: int = 5
    min_initial_step: float | None = None
    max_initial_step: float | None = None


# For each method, the class of its options.
METHODS: dict[str, type[Options]] = {
    "auto": Options,
    "gp-ls": LineSearchOptions,
    "gp-ls-cal": CalibratedOptions,
    "gp-f": FixedStepOptions,
    "gp-qn": LineSearchOptions,
}
PAPER_METHODS = ("gp-ls", "gp-ls-cal", "gp-f")
