"""`hornopt evaluate`: the objective of one design, by quadrature or on samples."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.checking.verdicts import evaluate, with_verdicts
from hornopt.robust.reuse.earlier import Earlier
from hornopt.robust.sampling.estimate import Estimate, Sampler, as_given, estimate_on_rows
from hornopt.robust.sampling.interval import order_statistics
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import ANY, default_output, is_own_name
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.risk import Quantile, Statistics
from hornopt.studies import study_folder
from hornopt.studies.evaluation_words import lead_of, sections_of
from hornopt.studies.report import page_title
from hornopt.studies.run_folder import RunFolder
from hornopt.studies.samples import write_samples
from hornopt.studies.study import Quadrature, Result, Study
from hornopt.studies.study_folder import Keeping

log = logging.getLogger(__name__)

QUANTILES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
_PICTURES = {
    "outputs.png": "The distribution of each output",
    "inputs.png": "The outputs against the inputs",
}
_DEFAULT_SAMPLES = 256
_DEFAULT_BATCHES = 8  # of a search's N, if that is less: with nothing random, a few repeats do


def evaluate_by_quadrature(study: Study, quadrature: Quadrature, design: Reals) -> Result:
    """The true objective, by the study's `quadrature`."""
    study.prepare(design)
    return _result(study, design, quadrature(design), None)


def evaluate_on_samples(
    study: Study, design: Reals, samples_file: Path | None, gradient: bool, asked: Keeping
) -> Result:
    """The objective on the samples of a file, on those that the model picks, or on Sobol points.

    Any folder gets the table and the pictures, even if simulations fail.
    """
    case, inputs = study.case, study.objective.inputs
    objective = replace(study.objective, further_outputs=case.output_names)
    rows = study.evaluation_samples()
    if samples_file:
        rows = inputs.as_drawn(design, study.read_samples(samples_file))
        if problem := case.objective.too_few(len(rows)):
            raise InputError(f"{samples_file}: {problem}")
    with study_folder.opened(study, objective, "study", design, asked, gradient) as (folder, kept):
        if rows is None:
            count = 1 if objective.is_exact else case.objective.samples or _default_count(study)
            seed, progress = case.optimizer.seed, study.context.progress
            sampler = Sampler(objective, seed, Stream.ESTIMATE, progress=progress)
            sampler = sampler.extending(design, count, kept.recall, kept.earlier.seeds)
            sampled = sampler(design, count, count, gradient)
        else:
            sampled = estimate_on_rows(
                objective, design, rows, gradient, study.context.tick("Simulating")
            )
        outputs = {k: v for k, v in sampled.costs.outputs.items() if is_own_name(k)}
        table = Simulations.at_one_design(design, inputs.as_given(design, sampled.samples), outputs)
        if folder:
            study.team.once(lambda: _write(folder, table, objective, case.names))
    if folder and 0 < (failed := sampled.estimate.failures) < table.size:
        found = as_given(objective, with_verdicts(objective, sampled))
        outputs = {name: values[table.worked] for name, values in outputs.items()}
        log.warning(
            f"{failed:,} of {table.size:,} samples failed, so the figures describe only the "
            f"samples that worked. The first failure: {next(iter(sampled.costs.failures.values()))}"
        )
    else:
        found = evaluate(objective, sampled)
        objective.warn_of_failures()
    result = _result(study, design, found, found.samples, found.requirements, outputs)
    result |= {"confidence_interval": found.confidence_interval if rows is None else None}
    result |= {"minimize": default_output(outputs)} if result["minimize"] == ANY else {}
    result |= {"simulations": objective.dispatcher.tally.simulations, "out": folder}
    result |= {"reused": kept.recall.recalled if kept.recall else 0}
    if folder:
        title = page_title("Study", study.context.case_name, case.model.kind)
        shown = lead_of(result), result, sections_of(result), _PICTURES, study.context.warnings
        study.team.once(lambda: study_folder.conclude(folder, title, *shown))
    return result


def unseen_seed(design: str | None) -> int | None:
    """For the answer of a run that has reused simulations: its search may have seen a study's."""
    if not (design and os.path.isdir(design)):  # noqa: PTH112 - never raises
        return None
    taken = Earlier.kept_in(Journal(RunFolder(Path(design)).journal))
    return taken.unseen(0) % 2**32 or None


def _write(folder: Path, table: Simulations, objective: RobustObjective, names: list[str]) -> None:
    from hornopt.studies import sample_pictures  # matplotlib is slow to load

    write_samples(folder, table, names, objective.inputs.names, is_numbered=False)
    if table.size > 1:
        sample_pictures.draw_outputs(folder / "outputs.png", table.outputs, objective.requirements)
        sample_pictures.draw_against_inputs(folder / "inputs.png", table, objective)


def _distribution(values: Reals) -> Result:
    """Its moments; and the quantiles that so many samples can bound, with their 95% intervals."""
    rising, found = np.sort(values), {}
    for level in QUANTILES if np.isfinite(values).all() else ():
        if values.size >= Quantile(level).bounding_samples:
            found[f"{level:g}"] = np.quantile(rising, level), order_statistics(rising, level)
    return {
        "mean": np.mean(values),
        "std": np.std(values - values[:1]),  # exactly 0 if all are equal
        "quantiles": {level: value for level, (value, _) in found.items()},
        "quantile_intervals": {level: ends for level, (_, ends) in found.items()},
    }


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
        "outputs": {name: _distribution(values) for name, values in (outputs or {}).items()},
        "names": study.case.names,
        "design": study.objective.dispatcher.model.as_simulated(design),
        "samples": samples,
        "failures": study.objective.dispatcher.tally.failures,
        "cheap": study.objective.cheap and study.objective.cheap.report(),
        "solver": study.solver_kind,
        "reduced_model": None,  # released for all models
        **study.details(),
    }
