"""The price of each limit: the derivative of the best objective by it.

By the envelope theorem, that is the derivative of the Lagrangian at the answer. The search's own
model gives it, with no further simulation.
"""

import math
from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.constraints.multipliers import multipliers
from hornopt.optimize.run.search import Search
from hornopt.optimize.searches.sqp.search import SqpSearch
from hornopt.optimize.searches.surrogate.constants import CAUTION
from hornopt.optimize.searches.surrogate.local_model import LocalModel
from hornopt.optimize.searches.surrogate.search import SurrogateSearch
from hornopt.robust.search.sample_average import ConstrainedAverage
from hornopt.robust.search.surrogate import RobustSurrogate
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.requirements import Requirement, on_each_output, outputs_of

_SIGNS = {"lower": -1.0, "upper": 1.0}
# The derivative of what the search lowers, by the limit of a requirement, an output and a sign.
ByLimit = dict[tuple[Requirement, str, float], float]


def prices(search: Search, objective: RobustObjective) -> list[dict[str, Any]]:
    """The entries of each requirement's finding. A price that is not known is NaN."""
    found: ByLimit = defaultdict(lambda: math.nan)
    lowered = math.nan
    if isinstance(search, SurrogateSearch) and isinstance(search.problem, RobustSurrogate):
        if model := search.model_for_slopes():
            found, lowered = _of_surrogate(model, search.problem, search.binding), model.now[0]
    elif isinstance(search, SqpSearch) and isinstance(search.constraints, ConstrainedAverage):
        found, lowered = _of_sqp(search, search.constraints), search.state.here.values[0]
    factor = objective.sign
    if objective.parts:  # the search lowers the log-odds against the yield
        factor *= float(special.expit(lowered) * special.expit(-lowered))
    return [_entries(each, found, factor) for each in objective.requirements]


def _entries(each: Requirement, found: ByLimit, factor: float) -> dict[str, Any]:
    """The price is the first output's dearer one; equal limits move together. `prices` has each."""
    by_output = {}
    for part in on_each_output(each):
        own = {key: factor * found[each, part.output, sign] + 0.0 for key, sign in _SIGNS.items()}
        own = dict.fromkeys(own, sum(own.values())) if part.lower == part.upper else own
        by_output[part.output] = dict(compress(own.items(), np.isfinite(part.limits)))
    first = next(iter(by_output.values()))
    has_several = len(by_output) > 1 or len(first) > 1
    entries: dict[str, Any] = {"price": max(first.values(), key=abs)}
    return entries | {"prices": by_output} if has_several else entries


def _of_surrogate(model: LocalModel, problem: RobustSurrogate, binding: np.ndarray) -> ByLimit:
    stay, found = np.zeros(model.centre.size), defaultdict[Any, float](float)
    gradients = np.array([each(stay)[1] for each in model.forecasts])
    excesses = (model.now + CAUTION * model.doubts)[1:]  # the answer keeps within its doubt
    excesses[binding] = 0  # other samples of the fit may show them a little slack
    weights = multipliers(excesses, gradients, excesses > np.inf, model.room, stay, stay + 1)

    def add(limited: list[tuple[Requirement, str]], number: int, weight: float) -> None:
        """A limit that rises does what a fall of the values beyond it would."""
        forecast = model.forecasts[number]
        slopes: Reals = forecast.goal(forecast.outputs(stay))[1]
        for (each, output), own in zip(limited, slopes.T, strict=True):
            if each.probability is None and number:  # a risk has one goal for each limit
                found[each, output, float(np.sign(own.sum()))] -= weight * own.sum()
            else:
                for sign in (-1.0, 1.0):
                    found[each, output, sign] -= weight * own[sign * own > 0].sum()

    if parts := problem.objective.parts:
        add([(each, name) for each in parts for name in outputs_of(each)], 0, 1.0)
    for number, ((each, _, _), weight) in enumerate(
        zip(problem.constraints, weights, strict=True), 1
    ):
        add([(each, name) for name in outputs_of(each)], number, weight)
    return found


def _of_sqp(search: SqpSearch, oracle: ConstrainedAverage) -> ByLimit:
    f, here, found = search.f, search.state.here, defaultdict[Any, float](float)
    weights = multipliers(
        here.values[1:], here.gradients, oracle.is_equality, f.region, here.x, f.reach(f.start)
    )
    of_yield = oracle.stage.odds_by_limits or [0.0] * len(weights)
    for side, weight, own in zip(oracle.sides, weights, of_yield, strict=True):
        found[side.requirement, side.output, side.sign] = own - side.sign * weight
    return found
