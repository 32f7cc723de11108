"""`hornopt evaluate`: the objective of one design, by quadrature or on samples."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.checking.verdicts import evaluate
from hornopt.robust.sampling.estimate import Estimate, Sampler, estimate_on_rows
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.risk import Statistics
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
    case, tick = study.case, study.context.tick("Simulating")
    objective = replace(study.objective, further_outputs=case.output_names)
    rows = study.read_samples(samples_file) if samples_file else study.evaluation_samples()
    if samples_file and rows is not None and (problem := case.objective.too_few(len(rows))):
        raise InputError(f"{samples_file}: {problem}")
    study.prepare(design)
    if rows is None:
        count = 1 if objective.is_exact else case.objective.samples or _default_count(study)
        sampler = Sampler(
            objective, case.optimizer.seed, Stream.ESTIMATE, progress=study.context.progress
        )
        sampled = sampler(design, count, count, gradient)
    else:
        sampled = estimate_on_rows(objective, design, rows, gradient, tick)
    found = evaluate(objective, sampled)
    objective.warn_of_failures()
    result = _result(study, design, found, found.samples, found.requirements, found.outputs)
    return result | {"confidence_interval": found.confidence_interval if rows is None else None}


def objective_keys(objective: RobustObjective) -> Result:
    """What a result's JSON says was asked for. A yield has no output of its own."""
    output = objective.cost_output
    return {
        "minimize": output if objective.sign > 0 else None,
        "maximize": output if objective.sign < 0 else None,
        "risk": objective.risk.name(objective.sign),
        "required": list(map(str, objective.requirements)),
    }


def _default_count(study: Study) -> int:
    """With random inputs, enough samples for an interval."""
    usual = min(_DEFAULT_SAMPLES, _DEFAULT_BATCHES * study.case.samples)
    if not study.case.is_random:
        return usual
    return max(usual, 2 ** math.ceil(math.log2(study.objective.risk.bounding_samples)))


def _result(
    study: Study,
    design: Reals,
    found: Estimate | Statistics,
    samples: int | None,
    verdicts: Sequence[Any] = (),
    outputs: Mapping[str, Reals] | None = None,
) -> Result:
    return {
        "objective": found.objective,
        "mean": found.mean,
        "std": found.std,
        "gradient": found.gradient,
        "standard_error": found.standard_error if isinstance(found, Estimate) else math.nan,
        "confidence_interval": None,
        **objective_keys(study.objective),
        "requirements": [dict(each) for each in verdicts],
        "outputs": {
            name: {"mean": np.mean(values), "std": np.std(values)}
            for name, values in (outputs or {}).items()
        },
        "names": study.case.names,
        "design": study.objective.dispatcher.model.as_simulated(design),
        "samples": samples,
        "failures": study.objective.dispatcher.tally.failures,
        "solver": study.solver_kind,
        "reduced_model": None,  # released for all models
        **study.details(),
    }
