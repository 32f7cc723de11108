"""One goal to minimise and others to keep at or below 0; their forecasts, and the best move."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize

from hornopt.core.arrays import Indices, Reals
from hornopt.core.region import Region
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.cross_section import CrossSection
from hornopt.optimize.searches.surrogate.process import Process

_SAMPLES_FOR_DEVIATION = 32
_LEAST_SAY = 0.01
_ITERATIONS = 40  # of the search for the best step


class Goal(Protocol):
    """A number that is made of some outputs' values at some samples of the inputs.

    Attributes
    ----------
    outputs
        The places of those outputs.
    normals
        The samples as standard normals, one a row. Without random inputs it is one empty row.
    """

    outputs: Sequence[int]
    normals: Reals

    def __call__(self, values: Reals, blur: Reals | float = 0.0) -> tuple[float, Reals]:
        """The number, and its derivative by each of the values.

        Parameters
        ----------
        values
            A row for each sample, and a column for each output.
        blur
            The standard deviation of an error in each of them.
        """


class Forecast:
    """A goal on the processes' means, as a function of the move from the iterate."""

    def __init__(self, goal: Goal, processes: Sequence[Process]) -> None:
        self.goal, self.processes = goal, [processes[k] for k in goal.outputs]
        self._sections = [CrossSection(each, goal.normals) for each in self.processes]

    def outputs(self, move: Reals) -> Reals:
        """The values that the goal takes."""
        return np.column_stack([section.at(move)[0] for section in self._sections])

    def __call__(self, move: Reals) -> tuple[float, Reals]:
        """The goal, and its gradient."""
        outputs, gradients = zip(*(section.at(move) for section in self._sections), strict=True)
        value, weights = self.goal(np.column_stack(outputs))
        parts = (gradient(own) for gradient, own in zip(gradients, weights.T, strict=True))
        return value, np.sum(list(parts), axis=0)

    def points(self, move: Reals, rows: Indices | slice = slice(None)) -> Reals:
        """The design at some of the samples, as the processes take them."""
        normals = self.goal.normals[rows]
        return np.hstack([np.tile(move, (len(normals), 1)), normals])

    def influences(self, move: Reals) -> Reals:
        """How much each value may matter to the goal, given what the processes do not know."""
        doubt = np.column_stack([each.deviation(self.points(move)) for each in self.processes])
        return abs(self.goal(self.outputs(move), c.BLUR * doubt)[1])

    def noise(self, move: Reals) -> float:
        """The change of the goal if each output were off by its noise level."""
        totals = abs(self.goal(self.outputs(move))[1]).sum(axis=0)
        return float(np.linalg.norm(totals * [each.noise for each in self.processes]))

    def misfits(self, move: Reals) -> Reals:
        """The usual error of one forecast of each output, where the goal depends on it.

        It is 0 for an output that has next to no say, beside the others.
        """
        found, weights = np.zeros(len(self.processes)), abs(self.goal(self.outputs(move))[1])
        says = weights.sum(axis=0) * [each.seen_range for each in self.processes]
        for k in np.flatnonzero(says >= _LEAST_SAY * says.sum()):
            points = self.points(move, resampled(weights[:, k], _SAMPLES_FOR_DEVIATION))
            found[k] = np.hypot(self.processes[k].noise, self.processes[k].deviation(points).mean())
        return found

    def deviation(self, move: Reals) -> float:
        """The goal's standard deviation under the posteriors, to first order."""
        variance, slopes = 0.0, self.goal(self.outputs(move))[1]
        for process, weights in zip(self.processes, slopes.T, strict=True):
            if total := abs(weights).sum():
                rows = resampled(abs(weights), _SAMPLES_FOR_DEVIATION)
                shares = np.sign(weights[rows]) * total / rows.size
                variance += shares @ process.covariance(self.points(move, rows)) @ shares
        return float(np.sqrt(max(variance, 0)))


def resampled(weights: Reals, count: int, offset: float = 0.5) -> Indices:
    """So many places, each as often as its weight asks: systematic resampling."""
    edges = np.cumsum(weights)
    found = np.searchsorted(edges, (np.arange(count) + offset) / count * edges[-1])
    return found.clip(0, weights.size - 1)


class Step(NamedTuple):
    """A move, and the price of each goal there: 1 for the objective, then the multipliers."""

    move: Reals
    prices: Reals


def best_step(
    goals_at: Callable[[Reals], tuple[Reals, Reals]],
    units: Reals,
    margins: Reals,
    room: Region,
    radius: float,
) -> Step:
    """The move that minimises the objective plus a steep penalty on violations: SLSQP with slacks.

    Parameters
    ----------
    goals_at
        Gives the objective and then the constraints after a move, and a row of gradient for each.
    units
        How much each of them changes over the region.
    margins
        What is added to each of them, for safety.
    room, radius
        The feasible moves, and the most that one may have in any variable.
    """
    size, count = room.lower.size, units.size - 1
    shift = np.append(-goals_at(np.zeros(size))[0][0], margins[1:])

    def goals(v: Reals) -> tuple[Reals, Reals]:
        values, gradients = goals_at(radius * v[:size])
        return (values + shift) / units, radius * gradients / units[:, None]

    def cost(v: Reals) -> tuple[float, Reals]:
        values, gradients = goals(v)
        return values[0] + c.PENALTY * v[size:].sum(), np.append(gradients[0], [c.PENALTY] * count)

    matrix, limits = room.inequalities
    linear = np.hstack([-radius * matrix, np.zeros((len(matrix), count))])
    inequalities = {
        "type": "ineq",
        "fun": lambda v: np.append(v[size:] - goals(v)[0][1:], limits + linear @ v),
        "jac": lambda v: np.vstack([np.hstack([-goals(v)[1][1:], np.eye(count)]), linear]),
    }
    lower, upper = np.maximum(room.lower / radius, -1), np.minimum(room.upper / radius, 1)
    bounds = optimize.Bounds(np.append(lower, np.zeros(count)), np.append(upper, [np.inf] * count))
    stay = room.project(np.zeros(size)) / radius
    first = np.append(stay, goals(stay)[0][1:].clip(0))
    found = optimize.minimize(
        cost,
        first,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=inequalities if count or len(matrix) else (),
        options={"maxiter": _ITERATIONS, "ftol": 1e-9},
    )
    moved = room.project(radius * np.nan_to_num(found.x[:size]).clip(lower, upper)) / radius
    moved = min(moved, stay, key=lambda v: cost(np.append(v, goals(v)[0][1:].clip(0)))[0])
    values, gradients = goals(moved)
    is_free = (moved > room.lower / radius + c.AT_LIMIT) & (
        moved < room.upper / radius - c.AT_LIMIT
    )
    multipliers = _multipliers(values, gradients[:, is_free])
    return Step(radius * moved, np.append(1, multipliers) * units[0] / units)


def _multipliers(values: Reals, gradients: Reals) -> Reals:
    """By least squares for the active constraints; the whole penalty for those that are broken."""
    found = np.where(values[1:] > c.AT_LIMIT, c.PENALTY, 0.0)
    active = np.flatnonzero(abs(values[1:]) <= c.AT_LIMIT)
    if active.size and gradients.size:
        pull = gradients[0] + found @ gradients[1:]
        found[active] = optimize.nnls(gradients[1:][active].T, -pull)[0].clip(0, c.PENALTY)
    return found
