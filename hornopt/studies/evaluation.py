"""`hornopt evaluate`: the objective of one design, by quadrature or on samples."""

import math
from pathlib import Path

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.objective import Estimate
from hornopt.robust.risk import Statistics
from hornopt.robust.streams import Stream
from hornopt.studies.study import Quadrature, Result, Study

_DEFAULT_SAMPLES = 256
_DEFAULT_BATCHES = 8  # of a search's N, if that is less: with nothing random, a few repeats do


def evaluate_by_quadrature(study: Study, quadrature: Quadrature, design: Reals) -> Result:
    """The true objective, by the study's `quadrature`."""
    study.prepare(design)
    return _result(study, design, quadrature(design), None)


def evaluate_on_samples(
    study: Study, design: Reals, samples_file: Path | None, gradient: bool
) -> Result:
    """The objective on the samples of a file, on those that the model picks, or on Sobol points."""
    case, objective, tick = study.case, study.objective, study.context.tick("Simulating")
    rows = study.read_samples(samples_file) if samples_file else study.evaluation_samples()
    if samples_file and rows is not None and (problem := case.objective.too_few(len(rows))):
        raise InputError(f"{samples_file}: {problem}")
    study.prepare(design)
    found: Estimate | Statistics
    if rows is None:
        count = case.objective.samples or _default_count(study)
        scramblings = objective.scramblings(count, case.optimizer.seed, Stream.ESTIMATE)
        found, costs = objective.estimate(design, scramblings, gradient, tick)
        objective.warn_of_doubts(found)
    else:
        costs = objective.costs(design, rows, gradient, tick)
        found = objective.statistics(costs)
    objective.raise_if_failed(costs, "at this design")
    objective.dispatcher.warn_of_failures()
    return _result(study, design, found, costs.values.size)


def _default_count(study: Study) -> int:
    """With random inputs, enough samples for an interval."""
    usual = min(_DEFAULT_SAMPLES, _DEFAULT_BATCHES * study.case.samples)
    if not study.case.is_random:
        return usual
    return max(usual, 2 ** math.ceil(math.log2(study.objective.risk.bounding_samples)))


def _result(
    study: Study, design: Reals, found: Estimate | Statistics, samples: int | None
) -> Result:
    estimate = found if isinstance(found, Estimate) else None
    return {
        "objective": found.objective,
        "mean": found.mean,
        "std": found.std,
        "gradient": found.gradient,
        "standard_error": estimate.standard_error if estimate else math.nan,
        "confidence_interval": estimate and estimate.confidence_interval,
        "minimize": study.objective.output,
        "risk": str(study.objective.risk),
        "names": study.case.names,
        "design": study.objective.dispatcher.model.as_simulated(design),
        "samples": samples,
        "failures": study.objective.dispatcher.tally.failures,
        "solver": study.solver_kind,
        "reduced_model": None,  # released for all models
        **study.details(),
    }
