"""Risk measures: one number from the costs of a batch, and its gradient from theirs."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, override

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size

_ROUNDING = 1e-13  # a standard deviation below this share of the mean has no gradient
_BOUNDING_SAMPLES = 64  # and half as many for a mean
_TAIL_SAMPLES = 3.7  # to be expected in a tail: with fewer, over 2.5% of batches have none


class Statistics(NamedTuple):
    """A design's objective, with the moments of its cost.

    Attributes
    ----------
    objective
        The risk measure of the cost.
    mean, std
        The mean and the standard deviation of the cost.
    gradient
        The gradient of `objective` with respect to the design, if it was requested.
    """

    objective: float
    mean: float
    std: float
    gradient: Reals | None = None


class _Moments(NamedTuple):
    """The variance is `offsets @ offsets / divisor`, where the offsets are from the mean."""

    mean: float
    std: float
    offsets: Reals
    divisor: int


class Risk(ABC):
    """A risk measure, which reduces a random cost to one number: the objective.

    Attributes
    ----------
    least_samples
        The fewest samples from which the measure can be estimated.
    bounding_samples
        The fewest samples that give the measure a confidence interval. Fewer samples too easily
        miss rare costs that would change the measure.
    most_above
        The largest probability, for any distribution, that the cost exceeds the measure.
    """

    least_samples = 2
    bounding_samples = _BOUNDING_SAMPLES
    most_above = 1.0

    def __call__(
        self,
        costs: Reals,
        gradients: Reals | None = None,
        *,
        even: bool = False,
        smooth: bool = False,
    ) -> Statistics:
        """Estimate the measure from a batch of equally likely costs.

        Parameters
        ----------
        costs
            The cost of each sample.
        gradients
            The costs' gradients with respect to the design, one row for each sample.
        even
            True if the samples are evenly spread, as Sobol points are. The variance then has the
            divisor N instead of N - 1.
        smooth
            If True, use an estimator that is differentiable in the costs, as a search needs.

        Returns
        -------
        Statistics
            The `objective`, `mean` and `std`; and the `gradient`, if `gradients` are given.
        """
        costs, count = costs.astype(float, copy=False), costs.size
        offsets = costs - costs[0]  # makes the variance of equal samples exactly zero
        shift = offsets.sum() / count
        offsets -= shift
        divisor = count if even else max(count - 1, 1)
        mean = float(costs[0] + shift)  # (3.5)
        std = float(np.sqrt(offsets @ offsets / divisor))  # (3.6)
        moments = _Moments(mean, std, offsets, divisor)
        objective, gradient = self._of_batch(costs, gradients, moments, smooth)
        return Statistics(objective, mean, std, gradient)

    @abstractmethod
    def name(self, sign: float = 1.0) -> str:
        """Return the measure's name, as results show it.

        Parameters
        ----------
        sign
            -1 if the measure applies to the lower tail, as for a maximised output or a lower limit.

        Returns
        -------
        str
            With a sign of -1, for example, "mean - 3 std", or "quantile at 0.1" for a level of 0.9.
        """

    def __str__(self) -> str:
        return self.name()

    def weighted(self, costs: Reals, weights: Reals) -> Statistics:
        """Compute the measure with a quadrature rule.

        Parameters
        ----------
        costs
            The cost at each node.
        weights
            The probability of each node. The weights sum to 1.

        Returns
        -------
        Statistics
            The `objective`, `mean` and `std`, without a gradient.
        """
        mean = float(weights @ costs)
        std = float(np.sqrt(weights @ (costs - mean) ** 2))
        order = np.argsort(costs)
        return Statistics(self._of_rule(costs[order], weights[order], mean, std), mean, std)

    @abstractmethod
    def sensitivities(self, costs: Reals) -> Reals:
        """Return the derivative of the estimated measure with respect to each cost.

        It differentiates the smooth estimator that the searches use on Sobol points.

        Parameters
        ----------
        costs
            The cost of each sample.

        Returns
        -------
        array
            One derivative for each sample. The derivatives sum to 1.
        """

    @abstractmethod
    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: _Moments, smooth: bool
    ) -> tuple[float, Reals | None]:
        """The measure and its gradient, for `__call__`."""

    @abstractmethod
    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        """The measure for `weighted`, from the costs in rising order."""


@dataclass(frozen=True)
class MeanStd(Risk):
    """The mean of the cost plus `weight` times its standard deviation.

    This is equation (3.3) in the paper of Lou, Sun and Nocedal.

    Parameters
    ----------
    weight
        The weight of the standard deviation, zero or more.

    Examples
    --------
    >>> print(MeanStd(2))
    mean + 2 std
    """

    weight: float = 3.0

    def __post_init__(self) -> None:
        as_size(self.weight, "the weight of the standard deviation", allow_zero=True)

    @override
    def name(self, sign: float = 1.0) -> str:
        return f"mean {'+' if sign > 0 else '-'} {self.weight:g} std" if self.weight else "mean"

    @property
    def least_samples(self) -> int:  # type: ignore[override]
        """The fewest samples for an estimate: 2, or 1 if the weight is 0."""
        return 2 if self.weight else 1

    @property
    def bounding_samples(self) -> int:  # type: ignore[override]
        """The fewest samples for an interval. A std needs more, as a few extreme costs drive it."""
        return _BOUNDING_SAMPLES if self.weight else _BOUNDING_SAMPLES // 2

    @property
    def most_above(self) -> float:  # type: ignore[override]
        """The bound 1 / (1 + weight²) on P(cost > measure), from Cantelli's inequality."""
        return 1 / (1 + self.weight**2)

    @override
    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: _Moments, smooth: bool
    ) -> tuple[float, Reals | None]:
        mean, std, offsets, divisor = moments
        if gradients is None:
            return mean + self.weight * std, None
        gradient = gradients.mean(axis=0)  # (A.2)
        if std > _ROUNDING * abs(mean):  # (A.3)
            gradient = gradient + self.weight * (offsets @ (gradients - gradient)) / (divisor * std)
        return mean + self.weight * std, gradient

    @override
    def sensitivities(self, costs: Reals) -> Reals:
        offsets, std = costs - costs.mean(), costs.std()
        has_spread = std > _ROUNDING * abs(costs.mean())
        return (1 + self.weight * offsets / (std if has_spread else np.inf)) / costs.size

    @override
    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return mean + self.weight * std


class Mean(MeanStd):
    """The mean of the cost: `MeanStd` with a weight of 0. It takes no arguments.

    Examples
    --------
    >>> import numpy as np
    >>> Mean()(np.array([1.0, 2.0, 6.0])).objective
    3.0
    """

    def __init__(self) -> None:
        super().__init__(0.0)


class Yield(Mean):
    """The probability that all requirements hold at once. It takes no arguments.

    With ``risk=Yield()``, a `RobustProblem` maximises this probability instead of an output.
    """

    @override
    def name(self, sign: float = 1.0) -> str:
        return "yield"


@dataclass(frozen=True)
class _Tail(Risk):
    """A measure of the high costs that is a weighted sum of all costs in rising order."""

    level: float = 0.9
    _needs_both_sides = False  # whether costs below the level must be seen too, to bound it

    def __post_init__(self) -> None:
        as_size(self.level, "the level", below=1)

    @property
    def least_samples(self) -> int:  # type: ignore[override]
        """The fewest samples for an estimate: 1 / (1 - level), so that one lies in the tail."""
        return math.ceil(round(1 / (1 - self.level), 9))

    @property
    def bounding_samples(self) -> int:  # type: ignore[override]
        """The fewest samples for an interval: enough that some almost surely lie in the tail."""
        rarer = min(self.level, 1 - self.level) if self._needs_both_sides else 1 - self.level
        return max(_BOUNDING_SAMPLES, math.ceil(round(_TAIL_SAMPLES / rarer, 9)))

    @property
    def most_above(self) -> float:  # type: ignore[override]
        """An upper bound on the probability that the cost exceeds this measure: 1 - level."""
        return 1 - self.level

    @override
    def _of_batch(
        self, costs: Reals, gradients: Reals | None, moments: _Moments, smooth: bool
    ) -> tuple[float, Reals | None]:
        order = np.argsort(costs, kind="stable")
        highest = costs[order[-1]]  # summing from it keeps equal costs exact
        objective = float(highest + self._shares(costs.size, smooth) @ (costs[order] - highest))
        if gradients is None:
            return objective, None
        return objective, self._shares(costs.size, smooth=True) @ gradients[order]

    @override
    def sensitivities(self, costs: Reals) -> Reals:
        found = np.empty(costs.size)
        found[np.argsort(costs, kind="stable")] = self._shares(costs.size, smooth=True)
        return found

    @abstractmethod
    def _shares(self, count: int, smooth: bool) -> Reals:
        """The weight of each cost, in rising order."""


class CVaR(_Tail):
    """The conditional value at risk: the mean of the highest costs.

    Parameters
    ----------
    level
        Between 0 and 1. The mean is taken over the worst fraction 1 - `level` of all outcomes: at
        0.9, over the worst tenth.

    Examples
    --------
    >>> import numpy as np
    >>> CVaR(0.5)(np.array([1.0, 2.0, 3.0, 6.0])).objective
    4.5
    """

    @override
    def name(self, sign: float = 1.0) -> str:
        lowest = f"mean of the lowest {100 * (1 - self.level):.6g}%"
        return f"CVaR at {self.level:g}" if sign > 0 else lowest

    def _tail(self, edges: Reals) -> Reals:
        """The part of the tail that lies between each two of these cumulative probabilities."""
        return np.diff(np.maximum(edges, self.level)) / (1 - self.level)

    @override
    def _shares(self, count: int, smooth: bool) -> Reals:
        return self._tail(np.linspace(0, 1, count + 1))

    @override
    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return float(self._tail(np.append(0, np.cumsum(weights))) @ rising)


class Quantile(_Tail):
    """The quantile of the cost: the value q with P(cost <= q) = `level`.

    A sample quantile has a kink wherever two costs swap places. So searches and gradients use the
    Harrell-Davis estimator, which is a weighted mean of the sorted costs.

    Parameters
    ----------
    level
        The probability, between 0 and 1.

    Examples
    --------
    >>> import numpy as np
    >>> Quantile(0.5)(np.array([1.0, 2.0, 6.0])).objective
    2.0
    """

    _needs_both_sides = True

    @override
    def name(self, sign: float = 1.0) -> str:
        return f"quantile at {self.level if sign > 0 else 1 - self.level:g}"

    @override
    def _shares(self, count: int, smooth: bool) -> Reals:
        if smooth:
            shape = (count + 1) * self.level, (count + 1) * (1 - self.level)
            return np.diff(special.betainc(*shape, np.linspace(0, 1, count + 1)))
        return np.maximum(1 - abs(np.arange(count) - (count - 1) * self.level), 0)

    @override
    def _of_rule(self, rising: Reals, weights: Reals, mean: float, std: float) -> float:
        return float(np.interp(self.level, np.cumsum(weights) - weights / 2, rising))
