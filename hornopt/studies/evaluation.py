"""The objective of one design: by quadrature, on drawn samples, or on the user's own."""

import math
from pathlib import Path
from typing import Any

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.oracle import sample_generator
from hornopt.studies.study import Study

DEFAULT_SAMPLES = 256


def evaluate_design(
    study: Study, design: Reals, exact: bool, samples_file: Path | None, gradient: bool
) -> dict[str, Any]:
    case, objective, tick = study.case, study.objective, study.context.tick("Simulating")
    rows = study.read_samples(samples_file) if samples_file else None
    if rows is not None and (problem := case.objective.too_few(len(rows))):
        raise InputError(f"{samples_file}: {problem}")
    study.prepare(design)
    count, error, seed = None, math.nan, case.optimizer.seed
    if exact:
        found = study.exact(design)._asdict()
    else:
        if rows is None and study.is_exact:  # one call of the paper's noisy objective (3.4)
            rows = objective.inputs.draw(case.samples, sample_generator(seed, 0))
        if rows is None:
            count = case.objective.samples or min(DEFAULT_SAMPLES, 8 * case.samples)
            parts = objective.unseen(count, seed, stream=1)
            estimate, costs = objective.estimate(design, parts, gradient, tick)
            found, error = estimate._asdict(), estimate.standard_error
        else:
            costs, count = objective.on(design, rows, gradient, tick), len(rows)
            found = objective.statistics(costs)._asdict()
        objective.insist(costs, "at this design")
    objective.batches.warn_of_failures()
    return {
        **{name: found[name] for name in ("objective", "mean", "std", "gradient")},
        "standard_error": error,
        "risk": str(objective.risk),
        "names": case.names,
        "design": design,
        "samples": count,
        "failures": objective.batches.tally.failures,
        **study.details(),
    }
