"""Fits of a cheap model's outputs, which serve as priors for the fits of the true model's."""

import math

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.parallel.team import Progress
from hornopt.robust.sensitivity.fit import MOST_POINTS, Coordinates, OutputFit, fit_output
from hornopt.robust.sensitivity.reach import reaching_normals
from hornopt.robust.simulation.model import Outputs, Wanted, is_own_name
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective

CHEAP_SHARE = 0.25  # of the budget, at most
_LEAST_RATIO = 1.5  # of the cheap model's points to the points that the true model would get
_TRIAL = 8  # simulations that are made first, in case the cheap model fails


def fit_cheap(
    objective: RobustObjective,
    design: Reals,
    coordinates: Coordinates,
    effort: float,
    seed: int,
    progress: Progress,
) -> tuple[dict[str, OutputFit | None], int]:
    """Fit each output of the cheap model, at a cost of at most `effort` true simulations.

    Returns the fits by output, and their cost. There are no fits if there is no cheap model, if it
    fails, or if it would not give many more points than the true model.
    """
    cheap, inputs = objective.cheap_in_use, objective.inputs
    count = int(min(effort / cheap.cost, MOST_POINTS)) if cheap else 0
    if not cheap or count <= max(_LEAST_RATIO * min(effort / CHEAP_SHARE, MOST_POINTS), _TRIAL):
        return {}, 0
    normals, weights = reaching_normals(count, inputs.dimension, seed)
    samples = inputs.at(special.ndtr(normals))
    wanted = Wanted(objective.outputs, (), objective.further_outputs is None)
    tick = lambda share: progress("Simulating the cheap model", share, 1)  # noqa: E731
    parts: list[Outputs] = []
    for rows in np.split(samples, [_TRIAL]):
        parts += objective.simulate_cheap([(design, rows)], wanted, tick)
        if 2 * len((found := Outputs.join(parts)).failures) > found.samples:
            first = next(iter(found.failures.values()))
            cheap.drop(f"the cheap model fails at this design, where {first}")
            return {}, math.ceil(found.samples * cheap.cost)
    known = Simulations.at_one_design(design, inputs.as_given(design, samples), found.values)
    tests = dict(zip(map(bytes, known.samples), weights, strict=True))
    names = filter(is_own_name, found.values)
    fits = {name: fit_output(known, name, design, coordinates, tests) for name in names}
    return fits, math.ceil(count * cheap.cost)
