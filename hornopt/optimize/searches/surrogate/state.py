"""What the surrogate search carries from one iteration to the next, and its fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.processes import Poll
from hornopt.optimize.run.search import Iterate
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.problem import Fit, Rehearsal
from hornopt.optimize.searches.surrogate.process import (
    Observations,
    Prior,
    Process,
    first_parameters,
)
from hornopt.optimize.searches.surrogate.warp import Warp


def fit_capacity(dimension: int) -> int:
    """The most points in a fit."""
    least, per_dimension = c.MOST_POINTS
    return max(least, per_dimension * dimension)


def spread_over_designs(designs: Reals, most: int, rng: np.random.Generator) -> np.ndarray:
    """Marks at most so many rows of each design, at random."""
    owners = np.unique(designs, axis=0, return_inverse=True)[1].ravel()
    order = np.lexsort([rng.random(owners.size), owners])
    ranks = np.arange(owners.size) - np.searchsorted(owners[order], owners[order])
    return np.isin(np.arange(owners.size), order[ranks < most])


@dataclass
class SurrogateState(Iterate):
    """`x` and `value` are the latest trial and its forecast. All else is in first reaches.

    Attributes
    ----------
    centre, radius
        The trust region: a cube about the iterate.
    points, values
        Each simulation's design and normals, and its outputs; NaN where it failed.
    parameters, signs, are_warped, gains
        Those of each output's process, once there is a fit. A gain of 0 stands for no prior.
    fits, learners
        How many fits have learnt them; and the outputs that the next is to, or None for all.
    trial, promised, prices
        The design that is yet to be judged, the gain that was forecast for it, and the price of
        each goal there.
    last_batch
        How many simulations were made for it.
    openings
        How many Latin hypercubes there have been.
    rehearsals
        Each `Rehearsal`.
    since_rehearsal
        The iterations since the last.
    is_rough
        Whether the fit was too rough to place a limit, at the last of them.
    has_swept
        Whether each input has been tried at its extremes.
    quiet
        How many iterations in a row have had nothing left to learn.
    has_converged
        Whether that, and real samples, have ended the search.
    reused, is_confirmed
        How many of the points are from earlier runs; and whether more of those have tested it.
    noise
        The noise level of the first output, if the user has stated it.
    """

    centre: Reals
    radius: float
    points: Reals
    values: Reals
    parameters: list[Reals] = field(default_factory=list)
    signs: list[float] = field(default_factory=list)
    fits: int = 0
    trial: Reals | None = None
    promised: float = 0.0
    prices: Reals = field(default_factory=lambda: np.zeros(0))
    last_batch: int = 0
    openings: int = 0
    rehearsals: list[tuple[Reals, Reals, Reals]] = field(default_factory=list)
    since_rehearsal: int = 0
    is_rough: bool = False
    has_swept: bool = False
    quiet: int = 0
    has_converged: bool = False
    reused: int = 0
    is_confirmed: bool = False
    are_warped: list[bool] = field(default_factory=list)
    learners: list[int] | None = None
    gains: list[float] = field(default_factory=list)

    @property
    def worked(self) -> np.ndarray:
        """Whether each simulation did."""
        return np.isfinite(self.values).all(axis=1)

    def is_batch_wild(self) -> bool:
        """Whether an output of the last batch strays far more than earlier ones near the iterate.

        In the opening, where there are none, it is compared with the usual one of its own batch.
        """
        earlier, batch = np.vsplit(self.values, [-self.last_batch])
        if self.fits:
            rows = np.flatnonzero(self.worked[: len(earlier)])
            moves = abs(self.points[rows, : self.centre.size] - self.centre).max(axis=1, initial=0)
            count = max(np.sum(moves <= self.radius), c.FIRST_POINTS[0] * self.points.shape[1])
            near = earlier[rows[np.argsort(moves, kind="stable")[:count]]]
        else:
            near = np.vstack([earlier[:1], batch[np.isfinite(batch).all(axis=1)]])
        middle = np.median(near, axis=0)
        usual = np.quantile(abs(near - middle), 1 if self.fits else 1 / 2, axis=0)
        return bool(((abs(batch - middle) > c.WILD * usual) & (usual > 0)).any())

    def add(self, points: Reals, values: Reals) -> None:
        """Record simulations."""
        self.points = np.vstack([self.points, points])
        self.values = np.vstack([self.values, values])

    def fit(
        self, centre: Reals, steps: int, rng: np.random.Generator, warp: Warp | None, poll: Poll
    ) -> Fit:
        """Fit the nearest simulations about this design, with so many `steps` of learning."""
        size, (simulated, values, counts) = centre.size, self._means()
        points = simulated - np.pad(centre, (0, simulated.shape[1] - size))
        distances = abs(points[:, :size]).max(axis=1, initial=0)
        # Within the region all are as near; those of many calls come first, then any.
        order = np.lexsort([rng.random(len(points)), -counts, distances.clip(self.radius)])
        nearest = order[: c.FIRST_POINTS[0] * (points.shape[1] + 1)]
        deviations = abs(values - np.median(values[nearest], axis=0))
        most = c.WILD**2 * np.median(deviations[nearest], axis=0)
        is_wild = ((deviations > most) & (most > 0)).any(axis=1) & (distances > self.radius)
        order = order[~is_wild[order]][: fit_capacity(points.shape[1])]
        span = max(self.radius, float(np.median(distances[order])))
        guess = first_parameters(size, points.shape[1] - size, span)
        far = np.minimum(distances[order] / span, c.FARTHEST)
        data = [Observations(points[order], own[order], counts[order], far) for own in values.T]
        priors = self._priors(simulated[order], centre, steps, rng, warp, poll)
        processes = [
            self._process(k, data[k], priors[k], guess, steps, warp, poll) for k in range(len(data))
        ]
        self.gains = [each.prior.gain if each.prior else 0.0 for each in processes]
        self.parameters = [each.parameters for each in processes]
        self.signs, self.fits = [each.sign for each in processes], self.fits + bool(steps)
        self.are_warped = [each.warp is not None for each in processes]
        failed = abs(self.points[~self.worked, :size] - centre).max(axis=1, initial=0)
        rehearsals = [Rehearsal(design - centre, *rest) for design, *rest in self.rehearsals]
        return Fit(processes, size, rehearsals, bool((failed <= span).any()), self.learners)

    def _priors(
        self,
        points: Reals,
        centre: Reals,
        steps: int,
        rng: np.random.Generator,
        warp: Warp | None,
        poll: Poll,
    ) -> Sequence[Prior | None]:
        """Each output's at these points, for a `fit` with the other arguments."""
        return [None] * self.values.shape[1]

    def _process(
        self,
        k: int,
        data: Observations,
        prior: Prior | None,
        guess: Reals,
        steps: int,
        warp: Warp | None,
        poll: Poll,
    ) -> Process:
        """That of output k. Now and then it is learnt afresh too, in each form.

        A noise that has once been found tiny hardly affects the likelihood, and would stay so.
        """
        poll()
        steps *= self.learners is None or k in self.learners
        fit, signs = partial(Process.fit, data, poll=poll), np.unique(np.sign(data.values))
        forms = [0.0, float(signs[0])] if signs.size == 1 and signs[0] else [0.0]
        fresh: list[tuple[float, Warp | None, Prior | None]] = [(s, None, None) for s in forms]
        found, fresh = [], fresh + [(0.0, warp, None)] * bool(warp)
        with_prior = forms[: 1 + bool(prior.process.sign)] if prior else []
        fresh += [(sign, None, prior) for sign in with_prior]
        gain = self.gains[k] if self.gains else 0.0
        if self.parameters and self.signs[k] in (with_prior if gain else forms):
            own = warp if self.are_warped and self.are_warped[k] else None
            kept = prior._replace(gain=gain) if prior and gain else None
            found = [fit(self.signs[k], self.parameters[k], guess, steps, warp=own, prior=kept)]
            is_due = steps and self.fits % (2 if self.fits < c.EARLY_FITS else c.FRESH_EVERY) == 0
            fresh = fresh if is_due else []
        first = c.LEARNING_STEPS[0]
        found += [fit(sign, guess, guess, first, warp=own, prior=by) for sign, own, by in fresh]
        best = min(found, key=lambda each: each.loss)
        return best if k or self.noise is None else best.with_noise(data, self.noise)

    def _means(self) -> tuple[Reals, Reals, Reals]:
        """The different points that worked, the mean of the outputs at each, and its calls."""
        worked = self.worked
        points, places, counts = np.unique(
            self.points[worked], axis=0, return_inverse=True, return_counts=True
        )
        sums = np.zeros((len(points), self.values.shape[1]))
        np.add.at(sums, places.ravel(), self.values[worked])
        return points, sums / counts[:, None], counts.astype(float)


@dataclass
class StateWithPrior(SurrogateState):
    """With the simulations and the fits of any `cheap` model, which give each output a prior."""

    cheap: SurrogateState | None = None

    @override
    def _priors(
        self,
        points: Reals,
        centre: Reals,
        steps: int,
        rng: np.random.Generator,
        warp: Warp | None,
        poll: Poll,
    ) -> Sequence[Prior | None]:
        """Where the cheap model has been simulated, its value cancels what a fit would miss."""
        cheap = self.cheap
        if cheap is None or cheap.worked.sum() < points.shape[1] + c.SPARE_POINTS:
            return super()._priors(points, centre, steps, rng, warp, poll)
        cheap.radius, cheap.learners = self.radius, self.learners
        processes, worked = cheap.fit(centre, steps, rng, warp, poll).processes, cheap.worked
        moves = points - np.pad(centre, (0, points.shape[1] - centre.size))
        values = np.column_stack([each.mean_and_gradient(moves)[0] for each in processes])
        pairs = dict(zip(map(bytes, cheap.points[worked]), cheap.values[worked], strict=True))
        for row, point in enumerate(points):
            values[row] = pairs.get(bytes(point), values[row])
        return list(map(Prior, processes, values.T))
