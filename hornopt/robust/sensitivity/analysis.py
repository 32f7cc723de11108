"""The sensitivities of a design: by a surrogate where that fits, and else by the model itself."""

import logging
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_count
from hornopt.core.errors import InputError, SimulationError
from hornopt.core.names import known_name
from hornopt.parallel.team import Progress, no_progress
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.sensitivity import failures, indices
from hornopt.robust.sensitivity.cheap_fit import CHEAP_SHARE, fit_cheap
from hornopt.robust.sensitivity.fit import (
    MOST_COLUMNS,
    MOST_POINTS,
    Coordinates,
    OutputFit,
    fit_output,
)
from hornopt.robust.sensitivity.reach import reaching_normals
from hornopt.robust.simulation.model import Wanted, is_own_name
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import MAX_SAMPLES, RobustObjective
from hornopt.robust.statement.requirements import Requirement, outputs_of
from hornopt.robust.statement.stated import MOST_INPUTS

log = logging.getLogger(__name__)

DEFAULT_BUDGET = 200
SURROGATE, SAMPLING, CONSTANT = "surrogate", "sampling", "constant"
_REFERENCE_SAMPLES, _PAIRS_ON_FIT = 512, 2048  # the second in each block
_MOST_FIRST = 400  # simulations, before it is decided whether to sample the model
# With so small an error, and so many simulations at the design, no more are made.
_PRECISE, _LEAST_FOR_PRECISE = 0.01, 100
_POOR, _USEFUL = 0.15, 0.5  # a larger error is warned of; with a smaller, a fit helps the sampling
_SAMPLING_ERROR = 3.0  # times 1/√N is about the half-width that N pairs give
_LEAST_PAIRS = 4 * indices.BLOCKS
_REPEATS = 2  # that tell whether the model has noise of its own
_USUAL_WEIGHT = 0.5  # a sample with less is one of those that reach into a tail
_LEAST_WORST = 8  # real samples, to share failures out by

ByInput = dict[str, dict[str, float]]
Intervals = dict[str, dict[str, tuple[float, float]]]


class Sensitivities(NamedTuple):
    """Sobol' indices, which show how much of each output's variance comes from each input.

    The indices and their intervals are dicts by output and then by input, as in
    ``total["stress"]["load"]``. A random field, a table or a correlated group counts as one input.

    Attributes
    ----------
    first_order
        The fraction of the variance that the input causes by itself.
    total
        The fraction of the variance that the input causes, including its interactions with other
        inputs. An input with a small total index can be replaced by a fixed value.
    first_order_interval, total_interval
        Confidence intervals for the indices, which include the surrogate's error. All intervals of
        one output hold simultaneously in at least 95% of cases.
    failure_shares
        For each requirement, each input's share in the failures of that requirement. The keys are
        ``str(requirement)``.
    method
        How each output's indices were computed: "surrogate", "sampling" of the model itself, or
        "constant". The indices of a constant output are 0.
    fit_error
        For each output, the surrogate's root mean square error divided by the output's standard
        deviation.
    simulations, failures, reused
        The numbers of new simulations, of new simulations that failed, and of earlier simulations
        that were available for reuse.
    cheap
        The report on the cheap model, as in the result of `RobustProblem.optimize`; or None.
    """

    first_order: ByInput
    total: ByInput
    first_order_interval: Intervals
    total_interval: Intervals
    failure_shares: ByInput
    method: dict[str, str]
    fit_error: dict[str, float]
    simulations: int
    failures: int
    reused: int
    cheap: Any = None


def as_budget(budget: object) -> int:
    """A user's, checked."""
    if (count := as_count(budget, "the budget", 0)) > MAX_SAMPLES:
        raise InputError(f"the budget of sensitivities is at most {MAX_SAMPLES:,}, not {count:,}")
    return count


class Analysis:
    """That of one `design`, from the `known` simulations on. Every rank makes the calls."""

    def __init__(
        self,
        objective: RobustObjective,
        design: Reals,
        known: Simulations,
        seed: int,
        progress: Progress = no_progress,
    ) -> None:
        self._objective, self._design, self._known = objective, design, known
        self._inputs, self._seed, self._progress = objective.inputs, seed, progress
        self._groups = indices.groups_of(self._inputs)
        if not 0 < self._inputs.dimension <= MOST_INPUTS // 2:
            raise InputError(
                f"sensitivities need 1 to {MOST_INPUTS // 2:,} random inputs, but there are "
                f"{self._inputs.dimension:,}; give inputs with distributions, or tolerances"
            )
        reference = self._inputs.even(_REFERENCE_SAMPLES, Stream.SENSITIVITY.generator(0, 0, 0))
        normals, weights = reaching_normals(2 * _REFERENCE_SAMPLES, self._inputs.dimension, 0)
        reaching = self._inputs.as_given(design, self._inputs.at(special.ndtr(normals)))
        self._coordinates = Coordinates(self._inputs.as_given(design, reference), reaching, weights)
        self._own = Simulations.joined([])  # the new ones, with these normals and weights:
        self._normals, self._weights = np.zeros((0, self._inputs.dimension)), np.zeros(0)
        self._fits: dict[str, OutputFit | None] = {}
        self._priors: dict[str, OutputFit | None] = {}  # the fits of a cheap model
        self._pairs = [reference[:0]]  # on which fits are sampled
        self._sampled: dict[str, indices.Indices] = {}

    def run(self, budget: int) -> Sensitivities:
        """Make at most so many simulations.

        Raises
        ------
        InputError
            If they are too few for any result.
        SimulationError
            If most of them fail.
        """
        can_fit, each_pair = self._coordinates.size <= MOST_COLUMNS, len(self._groups) + 2
        for_sampling = (each_pair + 1) * _LEAST_PAIRS + _REPEATS
        least = 2 * (self._coordinates.size + 2) if can_fit else for_sampling
        self.fit()
        if budget < least and not (self._fits and all(self._fits.values())):
            cause = "the earlier simulations do not suffice, and " * bool(self._known.size)
            raise InputError(
                f"{cause}these inputs need a budget of at least {least:,}; raise the budget"
            )
        if can_fit:
            effort, seed = min(CHEAP_SHARE * budget, budget - least), self._seed + 1
            self._priors, spent = fit_cheap(
                self._objective, self._design, self._coordinates, effort, seed, self._progress
            )
            budget -= spent
        # If the budget affords sampling the model, a first part of it tells whether that is needed.
        first = min(max(budget // 2, least), _MOST_FIRST, budget) if can_fit else 0
        pairs = (budget - first - _REPEATS) // each_pair
        sampling_error = _SAMPLING_ERROR / math.sqrt(max(pairs, 1))
        if pairs >= _LEAST_PAIRS:
            self._extend(first)
        if not can_fit or (pairs >= _LEAST_PAIRS and self._errors_above(sampling_error)):
            self._sample_the_model(budget - first, sampling_error)
        else:
            self._extend(min(budget, MOST_POINTS))
        found = self.result()
        self._warn(found, each_pair, budget)
        return found._replace(cheap=self._objective.cheap and self._objective.cheap.report())

    def fit(self, names: Collection[str] = ()) -> None:
        """Fit these outputs to the simulations so far; by default, all."""
        objective, known = self._objective, Simulations.merged([self._own, self._known])
        usual = known.outputs if objective.further_outputs is None else objective.outputs
        weights = dict(zip((e.tobytes() for e in self._own.samples), self._weights, strict=True))
        self._fits = {
            name: fit_output(
                known, name, self._design, self._coordinates, weights, self._priors.get(name)
            )
            for name in names or self._own.outputs or usual
            if is_own_name(name) and np.isfinite(known.output(name)).any()
        }
        if not (self._own.size or known.with_outputs(objective.outputs).size):
            self._fits = {}

    @property
    def _failed_share(self) -> float:
        """Of the new simulations; without any, of the earlier ones at this design, or of all."""
        if self._own.size:
            return float(np.average(~self._own.worked, weights=self._weights))
        is_here = self._known.are_at(self._design)
        worked = self._known.worked[is_here] if is_here.any() else self._known.worked
        return 1 - float(worked.mean()) if worked.size else 0.0

    def _errors_above(self, threshold: float) -> list[str]:
        return [name for name, fit in self._fits.items() if not fit or fit.error > threshold]

    @property
    def _wanted(self) -> Wanted:
        return Wanted(self._objective.outputs, (), self._objective.further_outputs is None)

    def _simulate(self, samples: Reals, task: str) -> dict[str, Reals]:
        tick = lambda share: self._progress(task, share, 1)  # noqa: E731
        (found,) = self._objective.simulate([(self._design, samples)], self._wanted, tick, 0)
        if 2 * len(found.failures) > len(samples) > _REPEATS:
            raise SimulationError(
                f"the model fails at this design, in {len(found.failures)} of {len(samples)} "
                f"simulations. First, {next(iter(found.failures.values()))}"
            )
        return {name: values for name, values in found.values.items() if is_own_name(name)}

    def _extend(self, count: int) -> None:
        """Bring the even samples to so many, unless the fits are precise already."""
        is_precise = self._fits and not (self._errors_above(_PRECISE) or self._failed_share)
        is_precise = is_precise and all(
            f and f.points >= _LEAST_FOR_PRECISE for f in self._fits.values()
        )
        if count > self._own.size and not is_precise:
            normals, weights = reaching_normals(count, self._inputs.dimension, self._seed)
            normals, weights = normals[self._own.size :], weights[self._own.size :]
            samples = self._inputs.at(special.ndtr(normals))
            self._add(
                samples, self._simulate(samples, "Simulating for the surrogate"), normals, weights
            )
            self.fit()

    def _add(
        self, samples: Reals, outputs: dict[str, Reals], normals: Reals, weights: Reals
    ) -> None:
        given = self._inputs.as_given(self._design, samples)
        if cheap := self._objective.cheap:
            fits = {name: fit for name, fit in self._priors.items() if fit and fit.process}
            cheap.note_pairs(outputs, {name: fit(given) for name, fit in fits.items()})
        new = Simulations.at_one_design(self._design, given, outputs)
        self._own = Simulations.joined([self._own, new])
        self._normals = np.vstack([self._normals, normals])
        self._weights = np.append(self._weights, weights)

    def _sample_the_model(self, budget: int, threshold: float) -> None:
        """For the outputs whose fit is off by more than the `threshold`."""
        inputs, task = self._inputs, "Sampling the model"
        is_noisy = False
        if not self._objective.dispatcher.model.offers.is_repeatable:
            repeats = self._simulate(np.tile(inputs.nominal, (_REPEATS, 1)), "Looking for noise")
            is_noisy = any(np.ptp(values) > 0 for values in repeats.values())
        each = (budget - _REPEATS) // (len(self._groups) + 2 + is_noisy) // indices.BLOCKS
        first, second = indices.sample_pairs(inputs, each, self._seed)
        others = [indices.mixed(first, second, columns) for columns in self._groups.values()]
        outputs = self._simulate(np.vstack([first, second, *others, *[first] * is_noisy]), task)
        for name in self._errors_above(threshold) if self._fits else outputs:
            table, fit, control = outputs[name].reshape(-1, len(first)), self._fits.get(name), None
            if fit and fit.process and fit.error < _USEFUL:
                given = (inputs.as_given(self._design, each) for each in (first, second, *others))
                control = np.array([fit(each) for each in given]), self._of_fit(fit, _PAIRS_ON_FIT)
            table = table if is_noisy else np.vstack([table, table[0]])
            self._sampled[name] = indices.of_model(
                table, self._own.output(name)[self._weights > _USUAL_WEIGHT], control
            )
        own = {name: values[: 2 * len(first)] for name, values in outputs.items()}
        samples = np.vstack([first, second])
        self._add(samples, own, special.ndtri(inputs.shares(samples)[0]), np.ones(len(samples)))

    def _of_fit(self, fit: OutputFit, pairs: int) -> indices.Indices:
        if len(self._pairs[0]) != pairs * indices.BLOCKS:
            drawn = indices.sample_pairs(self._inputs, pairs, self._seed + 1)
            self._pairs = [self._inputs.as_given(self._design, each) for each in drawn]
        first, second = self._pairs
        others = (fit(indices.mixed(first, second, own)) for own in self._groups.values())
        return indices.of_fit(np.array([fit(first), fit(second), *others]))

    def result(self, pairs: int = _PAIRS_ON_FIT) -> Sensitivities:
        """From the samples so far, and the fits on so many `pairs` a block.

        An output that has neither is left out.
        """
        failed = self._failed_share
        found, methods = {}, {}
        for name in {**self._fits, **self._sampled}:
            if name in self._sampled:
                found[name], methods[name] = self._sampled[name], SAMPLING
            elif (fit := self._fits[name]) and fit.process is None:
                found[name], methods[name] = (
                    indices.Indices(*np.zeros((3, 2, len(self._groups)))),
                    CONSTANT,
                )
            elif fit:
                found[name] = self._of_fit(fit, pairs).widened(math.sqrt(fit.error**2 + failed))
                methods[name] = SURROGATE

        def by_input(row: int) -> tuple[ByInput, Intervals]:
            values = {
                k: dict(zip(self._groups, v.values[row].tolist(), strict=True))
                for k, v in found.items()
            }
            ends = {
                k: zip(v.low[row].tolist(), v.high[row].tolist(), strict=True)
                for k, v in found.items()
            }
            return values, {k: dict(zip(self._groups, v, strict=True)) for k, v in ends.items()}

        (first_order, first_ends), (total, total_ends) = by_input(0), by_input(1)
        shares = {str(each): self._shares(each) for each in self._objective.requirements}
        errors = {name: fit.error if (fit := self._fits.get(name)) else math.nan for name in found}
        tally = self._objective.dispatcher.tally
        return Sensitivities(
            first_order, total, first_ends, total_ends, {k: v for k, v in shares.items() if v},
            methods, errors, tally.simulations, tally.failures, int(self._known.worked.sum()),
        )  # fmt: skip

    def _shares(self, each: Requirement) -> dict[str, float]:
        """On the fits; or else in the worst of the real samples. Empty if neither can tell."""
        inputs, names = self._inputs, outputs_of(each)
        spelt = {name: known_name(name, self._fits) for name in names}
        fits = {
            k: fit
            for k, v in spelt.items()
            if (fit := self._fits.get(v)) and v not in self._sampled
        }
        if len(fits) == len(names):
            spreads = {
                name: float(fit(self._coordinates.reference).std()) for name, fit in fits.items()
            }

            def excess_at(normals: Reals) -> Reals:
                samples = inputs.as_given(self._design, inputs.at(special.ndtr(normals)))
                return failures.excess(each, {k: fit(samples) for k, fit in fits.items()}, spreads)

            if not any(spreads.values()):
                return {}
            share, rng = (
                min(1 - (each.probability or 0), failures.WORST),
                Stream.SENSITIVITY.generator(0, 0, 1),
            )
            return failures.shares(
                inputs, failures.worst_normals(excess_at, inputs.dimension, share, rng)
            )
        is_usual = self._weights > _USUAL_WEIGHT
        outputs = {name: self._own.output(name)[is_usual] for name in names}
        count = int(failures.WORST * is_usual.sum())
        spreads = {k: float(np.nanstd(v)) if count else 0.0 for k, v in outputs.items()}
        if count < _LEAST_WORST or not any(spreads.values()):
            return {}
        excesses = np.nan_to_num(failures.excess(each, outputs, spreads), nan=np.inf)
        least = np.sort(excesses)[-count]
        is_worst = excesses >= least if least > excesses.min() else excesses > least
        return failures.shares(inputs, self._normals[is_usual][is_worst])

    def _warn(self, found: Sensitivities, each_pair: int, budget: int) -> None:
        if found.failures or self._failed_share:
            first = self._objective.dispatcher.tally.first_failure
            log.warning(
                f"Some simulations failed, about {self._failed_share:.1%} of all cases. The "
                "indices are estimated from the other simulations, and their intervals are wider."
                + (f" First, {first}" if first else "")
            )
        for name in self._fits.keys() - found.method.keys():
            log.warning(
                f"Too few simulations returned '{name}' to estimate its indices. Raise the budget."
            )
        for name, error in found.fit_error.items():
            fault = (
                f"The surrogate fits '{name}' poorly: its error is {error:.0%} of that output's "
                "standard deviation."
            )
            if found.method[name] == SAMPLING and not math.isnan(error):
                log.warning(f"{fault} So the model itself was sampled.")
            elif error > _POOR:
                needed = each_pair * max((_SAMPLING_ERROR / error) ** 2, _LEAST_PAIRS)
                enough = 100 * math.ceil(1.5 * max(needed + min(needed, _MOST_FIRST), budget) / 100)
                log.warning(
                    f"{fault} So the intervals of the indices are wide. With a budget of about "
                    f"{enough:,} or more, the model itself is sampled, which gives narrower "
                    "intervals."
                )
