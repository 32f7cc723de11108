"""The paper's claims, each as a rule on our data.

Runs are scored on the true objective, averaged over effort; with several seeds, by the median.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hornopt.paper import experiments as runs
from hornopt.paper.curves import held
from hornopt.paper.experiments import Descent, Size
from hornopt.paper.runner import Data, Results

TERMS = (
    "Early is the mean of the true objective over the first third of the effort, late over the "
    "last third, and overall over all of it. Swing is its standard deviation over the last third."
)
_ABOUT = 0.2  # the relative difference that still counts as "about" or "close to"
_GRID_POINTS = 5000  # at which a run is read, evenly in effort

Values = dict[str, float]


class Scores:
    """The measures of `TERMS`, and of noise, on the results of the experiments at one size."""

    def __init__(self, results: Results, size: Size) -> None:
        self.results, self._effort = results, size.effort

    def _over(self, run: Descent, start: float, end: float, statistic: Callable[..., Any]) -> float:
        """A statistic of the true objective between two shares of the effort; the seeds' median."""
        grid = self._effort * np.linspace(start, end, _GRID_POINTS)
        seeds = [held(data["effort"], data["objective"], grid) for data in self.results[run]]
        return float(np.median(statistic(seeds, axis=1)))

    def early(self, run: Descent) -> float:
        """The mean of the true objective over the first third of the effort."""
        return self._over(run, 0, 1 / 3, np.mean)

    def late(self, run: Descent) -> float:
        """The mean of the true objective over the last third of the effort."""
        return self._over(run, 2 / 3, 1, np.mean)

    def overall(self, run: Descent) -> float:
        """The mean of the true objective over all of the effort."""
        return self._over(run, 0, 1, np.mean)

    def swing(self, run: Descent) -> float:
        """The standard deviation of the true objective over the last third of the effort."""
        return self._over(run, 2 / 3, 1, np.std)

    def level(self, samples: int) -> float:
        """The noise level (2.5) with N = `samples`, averaged over the slice, for the first seed."""
        return float(self.results[runs.LEVELS[samples]][0]["height"].mean())

    def gmres_error(self) -> Data:
        """The standard deviation, "noise", and the mean, "bias", of GMRES − LU over the zoom."""
        (data,) = self.results[runs.Zoom()]
        error = data["gmres"] - data["lu"]
        return {"noise": float(error.std(ddof=1)), "bias": float(error.mean())}


class Claim(NamedTuple):
    """A statement of the paper, and the rule by which we judge it.

    Attributes
    ----------
    figure
        The number of the figure that it rests on.
    claim, rule
        The statement and the rule, in words.
    measure
        Gives the values that the rule needs, by name.
    holds
        The rule. It takes the measured values in their order.
    """

    figure: int
    claim: str
    rule: str
    measure: Callable[[Scores], Values]
    holds: Callable[..., bool]


def _reaches(figure: int, who: str, run: Descent, level: float) -> Claim:
    """The claim that the method `who` ends at about this `level` of the objective."""
    return Claim(
        figure,
        f"{who} reaches about {level:g} at N = {run.samples}",
        f"late within {_ABOUT:.0%} of it",
        lambda s: {"late": s.late(run)},
        lambda late: abs(late - level) <= _ABOUT * level,
    )


CLAIMS = [
    Claim(
        3,
        "The noise level at N = 100 is between 1e-3 and 1e-2",
        "the mean over the slice lies there",
        lambda s: {"level": s.level(100)},
        lambda level: 1e-3 <= level <= 1e-2,
    ),
    Claim(
        3,
        "The noise level falls as N grows",
        "the mean over the slice falls",
        lambda s: {f"N = {n}": s.level(n) for n in runs.LEVELS},
        lambda at_10, at_50, at_100: at_10 > at_50 > at_100,
    ),
    Claim(
        4,
        "GMRES(1e-6) is noisy, but far less so than the samples",
        "GMRES − LU has a standard deviation between 1e-11 and 1e-4",
        Scores.gmres_error,
        lambda noise, bias: 1e-11 < noise < 1e-4,
    ),
    Claim(
        5,
        "GP-F is sensitive to α: 0.001 is slow",
        "early is 10% or more above that of α = 0.01",
        lambda s: {f"α = {a:g}": s.early(runs.FIXED_100[a]) for a in (1e-3, 1e-2)},
        lambda small, tuned: small >= 1.1 * tuned,
    ),
    Claim(
        5,
        "GP-F is sensitive to α: 0.1 oscillates",
        "swing is at least twice that of α = 0.01",
        lambda s: {f"α = {a:g}": s.swing(runs.FIXED_100[a]) for a in (1e-1, 1e-2)},
        lambda large, tuned: large >= 2 * tuned,
    ),
    Claim(
        5,
        "GP-LS is ahead of the tuned GP-F early on",
        "early is lower",
        lambda s: {"GP-LS": s.early(runs.LS_100), "GP-F": s.early(runs.FIXED_100[1e-2])},
        lambda search, fixed: search < fixed,
    ),
    _reaches(5, "GP-LS", runs.LS_100, 0.06),
    Claim(
        6,
        "ε_A = 0.01 oscillates",
        "swing is at least twice that of ε_A = 0.001",
        lambda s: {f"ε_A = {e:g}": s.swing(runs.RELAXED[e]) for e in (1e-2, 1e-3)},
        lambda large, tuned: large >= 2 * tuned,
    ),
    Claim(
        6,
        "Too small an ε_A does little harm",
        f"late is at most {_ABOUT:.0%} above that of ε_A = 0.001",
        lambda s: {f"ε_A = {e:g}": s.late(runs.RELAXED[e]) for e in (1e-4, 1e-3)},
        lambda small, tuned: small <= (1 + _ABOUT) * tuned,
    ),
    Claim(
        7,
        "h = 0.01 comes close to the analytic gradient",
        f"late is at most {_ABOUT:.0%} above",
        lambda s: {"h = 0.01": s.late(runs.LS_100), "analytic": s.late(runs.ANALYTIC)},
        lambda differences, analytic: differences <= (1 + _ABOUT) * analytic,
    ),
    Claim(
        7,
        "h = 0.01, which the noise level implies, is the best of the three intervals",
        "late is the lowest",
        lambda s: {f"h = {h:g}": s.late(run) for h, run in runs.INTERVALS.items()},
        lambda chosen, *others: chosen < min(others),
    ),
    Claim(
        8,
        "α₀ = 0.25 is best at N = 50",
        "overall is the lowest",
        lambda s: (
            {f"α₀ = {a:g}": s.overall(run) for a, run in runs.STEPS_50.items()}
            | {"GP-F": s.overall(runs.FIXED_50)}
        ),
        lambda chosen, *others: chosen < min(others),
    ),
    _reaches(8, "GP-LS", runs.LS_50, 0.06),
    _reaches(9, "GP-LS", runs.LS_10, 0.08),
    Claim(
        10,
        "GP-LS-cal is ahead of GP-LS",
        "late is lower",
        lambda s: {"GP-LS-cal": s.late(runs.CALIBRATED), "GP-LS": s.late(runs.LS_10)},
        lambda calibrated, plain: calibrated < plain,
    ),
    _reaches(10, "GP-LS-cal", runs.CALIBRATED, 0.06),
    Claim(
        11,
        "With consistent samples GP-LS converges at each N",
        "late is below 0.06, the paper's best with fresh samples",
        lambda s: {f"N = {n}": s.late(run) for n, run in runs.CONSISTENT.items()},
        lambda *late: max(late) < 0.06,
    ),
]


def judge(figures: list[int], results: Results, size: Size) -> list[dict[str, Any]]:
    """The verdict on each claim of these figures, with its rule and the measured values."""
    scores, verdicts = Scores(results, size), []
    for claim in CLAIMS:
        if claim.figure in figures:
            values = claim.measure(scores)
            holds = bool(claim.holds(*values.values()))
            verdicts.append(
                {
                    "figure": claim.figure,
                    "claim": claim.claim,
                    "rule": claim.rule,
                    "measured": "; ".join(f"{name}: {value:.3g}" for name, value in values.items()),
                    "verdict": "holds" if holds else "does not hold",
                    "holds": holds,
                    "values": values,
                }
            )
    return verdicts
