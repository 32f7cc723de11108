"""The options of each method, and the limits that end a run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import InputError, suggestion

_MAY_BE_ZERO = {"noise", "gradient_noise", "relaxation", "relaxation_factor", "gtol"}
_FRACTIONS = {"contraction", "sufficient_decrease"}
_CHOICES = {"differences": ("forward", "central"), "stop_at_noise": (True, False)}
_COUNTS = {"max_backtracks": 0, "memory": 1, "max_iterations": 0, "max_evals": 1}


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise InputError(f"{name} must be one of {_CHOICES[name]}, not {value!r}")
        return value
    if name in _COUNTS:
        return as_count(value, name, _COUNTS[name])
    if name == "interval":
        if isinstance(value, str) and value == "adaptive":
            return value
        return tuple(as_size(h, name) for h in as_vector(value, "interval, unless 'adaptive',"))
    return as_size(value, name, name in _MAY_BE_ZERO, 1 if name in _FRACTIONS else float("inf"))


@dataclass(frozen=True)
class _Checked:
    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name != "chooses_step"]

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        """None stands for an option's default."""
        for name in given:
            if name not in cls.names():
                hint = suggestion(name, cls.names())
                raise InputError(f"{owner} has no option '{name}'; {hint}")
        return cls(**{k: _checked(k, value) for k, value in given.items() if value is not None})


@dataclass(frozen=True)
class Limits(_Checked):
    max_evals: int | None = None
    max_iterations: int | None = None
    max_time: float | None = None


@dataclass(frozen=True)
class Options(_Checked):
    """`noise` is ε_f, `gradient_noise` is ε_g; None has them estimated."""

    noise: float | None = None
    gradient_noise: float | None = None
    gtol: float | None = None


@dataclass(frozen=True)
class ProjectionOptions(Options):
    """`initial_step` is α₀, `interval` is h, and `curvature` is L of (4.3)."""

    initial_step: float = 1.0
    differences: str = "forward"
    interval: tuple[float, ...] | str | None = None
    curvature: float | None = None
    stop_at_noise: bool | None = None
    chooses_step: bool = False  # no `initial_step` was given, so it may follow the scale of f

    @classmethod
    def parse(cls, given: Mapping[str, Any], owner: str) -> Self:
        return replace(super().parse(given, owner), chooses_step=given.get("initial_step") is None)


@dataclass(frozen=True)
class FixedStepOptions(ProjectionOptions):
    """`initial_step` is α of (5.1)."""

    initial_step: float = 1e-2


@dataclass(frozen=True)
class LineSearchOptions(ProjectionOptions):
    """`relaxation` is ε_A, `relaxation_factor` λ, `contraction` ρ, `sufficient_decrease` c."""

    relaxation: float | None = None
    relaxation_factor: float = 1.0
    contraction: float = 0.5
    sufficient_decrease: float = 1e-4
    max_backtracks: int | None = None


@dataclass(frozen=True)
class CalibratedOptions(LineSearchOptions):
    """`memory` is T; α₀ stays between `min_initial_step` and `max_initial_step`."""

    memory: int = 5
    min_initial_step: float | None = None
    max_initial_step: float | None = None
