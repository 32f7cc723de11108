"""The tables that the cases of all models share."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hornopt.core.errors import InputError
from hornopt.files.settings import (
    Count,
    Finite,
    Fraction,
    NonNegative,
    Positive,
    Real,
    Settings,
    Whole,
    Word,
)
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.simulation.model import COST
from hornopt.robust.statement.objective import MAX_SAMPLES
from hornopt.robust.statement.requirements import Requirement
from hornopt.robust.statement.risk import CVaR, Mean, MeanStd, Quantile, Risk, Yield

SampleCount = Annotated[Count, Field(le=MAX_SAMPLES)]
RiskName = Annotated[Literal["mean", "mean-std", "cvar", "quantile", "yield"], Word]
MethodName = Annotated[Literal["gp-ls", "gp-ls-cal", "gp-f", "gp-qn", "auto"], Word]
GradientName = Annotated[Literal["adjoint", "forward", "central"], Word]
TAIL_RISKS = {"cvar": CVaR, "quantile": Quantile}


class ModelTable(Settings):
    """[model]: its `kind`, and the `folder` that the case's paths are relative to."""

    kind: Annotated[str, Word] = ""
    folder: str = "."


class ModelWithCheapTable(ModelTable):
    """One that may have the table [model.cheap]: the keys in which that differs, and its cost."""

    cheap: dict[str, Any] | None = None


class RiskKeys(Settings):
    """The keys that describe a risk measure."""

    risk: RiskName | None = None
    std_weight: NonNegative = 3.0
    level: Fraction | None = None

    @property
    def measure(self) -> Risk:
        """The risk measure that they describe."""
        if self.risk in TAIL_RISKS:
            tail = TAIL_RISKS[self.risk]
            return tail() if self.level is None else tail(self.level)
        if self.risk == "yield":
            return Yield()
        return Mean() if self.risk == "mean" else MeanStd(self.std_weight)


class LimitsTable(Settings):
    """One of a requirement's `all_of`."""

    output: str
    lower: Real | None = None
    upper: Real | None = None


class RequirementTable(RiskKeys):
    """One of [[requirements]]: the arguments of a `Requirement`."""

    output: str | None = None
    lower: Real | None = None
    upper: Real | None = None
    probability: Fraction | None = None
    reliability_index: Positive | None = None
    all_of: tuple[LimitsTable, ...] | None = None

    @property
    def outputs(self) -> list[str]:
        """The names of those that it limits."""
        return [each.output for each in self.all_of or [self] if each.output]

    def requirement(self) -> Requirement:
        """The requirement, or an `InputError`."""
        if self.level is not None and self.risk not in TAIL_RISKS:
            raise InputError(
                'a level needs risk = "cvar" or "quantile"; or give a probability instead'
            )
        risk = self.measure if self.risk else None
        if bool(self.output) == bool(self.all_of):
            raise InputError(
                "name its output; or else give several, each with its limits, as all_of"
            )
        parts = tuple(Requirement(**each.model_dump()) for each in self.all_of or ())
        stated = self.output or "", self.lower, self.upper, self.probability, risk
        return Requirement(*stated, reliability_index=self.reliability_index, all_of=parts)


class ObjectiveTable(RiskKeys):
    """[objective]: the output to minimise or maximise, its risk, and how a search samples it."""

    minimize: Annotated[str, Field(min_length=1)] = COST
    maximize: Annotated[str, Field(min_length=1)] | None = None
    risk: RiskName = "mean-std"
    samples: SampleCount | None = None
    sampling: Annotated[Literal["adaptive", "consistent", "fresh"], Word] | None = None

    @property
    def output(self) -> str:
        """The one that is minimised or maximised."""
        return self.maximize or self.minimize

    @property
    def sign(self) -> float:
        """-1 if the objective is maximised, and else 1."""
        return -1.0 if self.maximize or self.risk == "yield" else 1.0

    @property
    def own_samples(self) -> int | None:
        """`samples`, unless that is the model's default, which `hornopt init` writes too."""
        return None if self.samples == type(self).model_fields["samples"].default else self.samples

    @property
    def has_unused_default(self) -> bool:
        """Whether sampling is adaptive, and `samples` is only the model's default."""
        return self.sampling == ADAPTIVE and "samples" not in self.model_fields_set

    def too_few(self, count: int) -> str | None:
        """Why so many samples cannot give the risk, or None if they can."""
        if count < 2 and self.risk == "mean-std" and self.std_weight:
            return (
                "one sample has no standard deviation; use two or more, or set "
                "objective.std_weight = 0"
            )
        return None


class OptimizerTable(Settings):
    """[optimizer]: the method and its limits, and then the options of `hornopt.minimize`."""

    method: MethodName = "auto"
    gradient: GradientName | None = None
    seed: Annotated[Whole, Field(lt=2**63)] = 0
    iterations: Whole | None = None
    budget: Count | None = None
    batch: Count | None = None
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
    def has_limit(self) -> bool:
        """Whether the iterations or the budget are stated."""
        return self.iterations is not None or self.budget is not None

    @property
    def method_options(self) -> dict[str, Any]:
        """What was set of the options that go to the method itself."""
        general = {"method", "gradient", "seed", "iterations", "budget", "batch"}
        return self.model_dump(exclude=general, exclude_none=True)


class ConstraintTable(Settings):
    """One of [[constraints]]: lower <= the coefficients times their variables <= upper."""

    coefficients: dict[str, Finite] | list[Finite]
    lower: Finite | None = None
    upper: Finite | None = None
