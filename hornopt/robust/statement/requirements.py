"""Requirements: limits on a model's outputs, and how surely they must hold."""

import math
import numbers
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.robust.statement.risk import Risk, Yield

_MOST_REQUIREMENTS = 1000
_SUREST = 8  # reliability index: beyond it a probability cannot be told from 1


@dataclass(frozen=True)
class Requirement:
    """A lower or an upper limit on an output, or both.

    If any input is random, give either `probability` or `risk`. If the problem's risk is `Yield`,
    neither is needed: the requirement is then one of the limits that define the yield.

    Parameters
    ----------
    output
        The output's name in the dict that the model returns.
    lower, upper
        The limits.
    probability
        The minimum probability that the output lies within the limits.
    risk
        A risk measure of the output, which must lie within the limits. For a lower limit, the
        measure applies to the lower tail.
    reliability_index
        The reliability index β, as another way to give the probability Φ(β).
    all_of
        Instead of `output` and its limits: a list of requirements, each with only an output and
        limits. `probability` is then the probability that all of them hold at once.

    Raises
    ------
    InputError
        If there is no limit, if lower > upper, or if both a probability and a risk are given.

    Examples
    --------
    >>> print(Requirement("stress", upper=4e4, probability=0.999))
    stress <= 40000 with a probability of 0.999
    """

    output: str = ""
    lower: float | None = None
    upper: float | None = None
    probability: float | None = None
    risk: Risk | None = None
    # Checkpoints hold the repr.
    reliability_index: float | None = field(default=None, repr=False, kw_only=True)
    all_of: Sequence["Requirement"] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.reliability_index is not None:
            self._take_index(as_size(self.reliability_index, "a reliability index", below=_SUREST))
        if self.all_of != ():
            self._take_parts()
        else:
            self._check_limits()
        name = f"the requirement on '{self.output}'"
        if self.probability is not None:
            as_size(self.probability, f"the probability of {name}", below=1)
            if self.risk is not None:
                raise InputError(
                    f"{name} has both a probability and a risk; give only one, or state two "
                    "requirements"
                )
        if not isinstance(self.risk, Risk | None) or isinstance(self.risk, Yield):
            raise InputError(f"the risk of {name} must be a risk measure, such as CVaR(0.9)")

    def _take_index(self, index: float) -> None:
        if self.probability not in (None, chance := float(special.ndtr(index))):
            raise InputError(
                "a requirement has both a probability and a reliability index; give only one"
            )
        object.__setattr__(self, "probability", chance)

    def _take_parts(self) -> None:
        parts = tuple(self.all_of) if np.iterable(self.all_of) else (self.all_of,)
        if not (parts and all(isinstance(each, Requirement) for each in parts)):
            raise InputError("all_of must be a list of requirements")
        has_own = any(each.probability or each.risk for each in parts)
        if has_own or self.probability is None or np.isfinite(self.limits).any():
            raise InputError(
                "each entry of all_of takes only an output and its limits. The requirement that "
                "holds all_of takes a probability or a reliability index, and no limits of its own"
            )
        if len({each.output for each in parts}) < len(parts):
            raise InputError("all_of has an output twice; give both of its limits in one entry")
        object.__setattr__(self, "all_of", parts)
        object.__setattr__(self, "output", " and ".join(each.output for each in parts))

    def _check_limits(self) -> None:
        if not (isinstance(self.output, str) and self.output):
            raise InputError(f"a requirement needs the name of an output, not {self.output!r}")
        name = f"the requirement on '{self.output}'"
        if not all(isinstance(end, numbers.Real | None) for end in (self.lower, self.upper)):
            raise InputError(f"the limits of {name} must be numbers")
        if not np.isfinite(self.limits).any():
            raise InputError(f"{name} has no limit; give lower, upper or both")
        if not self.limits[0] <= self.limits[1]:
            raise InputError(f"the limits of {name} cross; give lower <= upper")

    def __str__(self) -> str:
        text = " and ".join(map(str, self.all_of)) + " together" if self.all_of else self._limited
        if self.reliability_index is not None:
            return f"{text} with a reliability index of {self.reliability_index:.12g}"
        if self.probability is None:
            return text
        return f"{text} with a probability of {self.probability:.12g}"

    @property
    def _limited(self) -> str:
        text, (lower, upper) = self.output, self.limits
        if self.risk:
            text = f"{self.risk.name(-1 if math.isinf(upper) else 1)} of {text}"
        if math.isinf(upper):
            return f"{text} >= {lower:g}"
        return f"{text} <= {upper:g}" if math.isinf(lower) else f"{lower:g} <= {text} <= {upper:g}"

    @property
    def limits(self) -> tuple[float, float]:
        """The pair (lower, upper), with -inf or inf for a limit that is not given."""
        lower = -math.inf if self.lower is None else float(self.lower)
        return lower, math.inf if self.upper is None else float(self.upper)


def on_each_output(requirement: Requirement) -> list[Requirement]:
    """Itself; or each of `all_of`, with the probability of the whole."""
    parts = [replace(each, probability=requirement.probability) for each in requirement.all_of]
    return parts or [requirement]


def outputs_of(*requirements: Requirement) -> list[str]:
    """The names of those that they limit."""
    return [part.output for each in requirements for part in each.all_of or [each]]


def limits_on(requirements: Sequence[Requirement], output: str) -> list[Requirement]:
    """Those of them, or of their `all_of`, that limit this output."""
    return [own for each in requirements for own in on_each_output(each) if own.output == output]


def sides(requirement: Requirement) -> Iterator[tuple[float, float]]:
    """For each finite limit a sign and the limit, such that sign (output - limit) must be <= 0."""
    for sign, limit in zip((-1.0, 1.0), requirement.limits, strict=True):
        if math.isfinite(limit):
            yield sign, limit


def all_hold(requirements: Sequence[Requirement], outputs: Mapping[str, Reals]) -> np.ndarray:
    """Marks the samples in which every one of them `holds`."""
    return np.asarray(np.all([holds(each, outputs) for each in requirements], axis=0))


def holds(requirement: Requirement, outputs: Mapping[str, Reals]) -> np.ndarray:
    """Whether each sample is within the limits. One whose simulation failed is not."""
    if requirement.all_of:
        return np.all([holds(each, outputs) for each in requirement.all_of], axis=0)
    (lower, upper), values = requirement.limits, outputs[requirement.output]
    return (lower <= values) & (values <= upper)


def of_yield(requirements: Sequence[Requirement]) -> list[Requirement]:
    """Those that a single part can meet or miss."""
    return [each for each in requirements if each.risk is None]


def requirement_problems(
    requirements: Sequence[Requirement], risk: Risk, is_random: bool, fixed: Collection[str] = ()
) -> Iterator[str]:
    """What is wrong with these requirements beside this objective, one line for each.

    The `fixed` outputs are known not to be random.
    """
    if (count := len(outputs_of(*requirements))) > _MOST_REQUIREMENTS:
        yield (
            f"there may be at most {_MOST_REQUIREMENTS:,} requirements, not {count:,}; let the "
            "model combine them into one output, such as the largest violation"
        )
    elif isinstance(risk, Yield):
        if not of_yield(requirements):
            yield (
                "a yield is the probability that the requirements hold; give at least one "
                "requirement without a risk"
            )
        if not is_random:
            yield "a yield needs something random; give inputs or tolerances"
    elif is_random:
        for each in requirements:
            if each.probability is None and each.risk is None and each.output not in fixed:
                yield (
                    f"how surely must {each} hold? Give a probability, such as 0.999, or a risk "
                    "measure. If only the mean is limited, about half of all samples may break the "
                    "limit"
                )
