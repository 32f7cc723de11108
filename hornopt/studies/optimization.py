"""`hornopt optimize`: a `RobustRun` of any case, in a run folder, scored and drawn at its end."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from scipy.optimize import OptimizeResult

from hornopt.core.errors import HornoptError, SimulationError
from hornopt.files.atomic import write_json
from hornopt.optimize.run.driver import Run
from hornopt.optimize.run.options import Limits
from hornopt.optimize.run.status import Status, Stop
from hornopt.parallel.stopping import StopRequests
from hornopt.robust.run import RobustRun
from hornopt.robust.simulation.journal import Journal
from hornopt.studies import sensitivity
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended
from hornopt.studies.evaluation import objective_keys
from hornopt.studies.folders import exclusive, prepare_output
from hornopt.studies.model_changes import reuse_for
from hornopt.studies.plan import plan_of, resolve
from hornopt.studies.result_words import verdict
from hornopt.studies.run_folder import FORMAT_VERSION, FolderStore, RunFolder
from hornopt.studies.samples import SAMPLES, write_samples
from hornopt.studies.study import Context, Result, Study

log = logging.getLogger(__name__)

_STOPPED = (Status.INTERRUPTED, Status.MAX_TIME)
# Keys that every result has: those that `Study.score` fills, those that the method reports, and
# those that were released for all models and that a model fills if they apply to it.
_SCORED = ("objective", "mean", "std", "start_objective", "checked_samples", "confidence_interval")
_REPORTED = ("noise", "noise_kind", "interval", "relaxation", "standard_error")
_OPTIONAL = ("dofs", "lu_check", "reduced_model")


@dataclass(frozen=True)
class Job:
    """What a command asks of one job of a run.

    Attributes
    ----------
    out
        The folder to write, or None for a new one.
    resume, accepts_changes
        Whether to go on with the run in it; and to do so even if the model's files have changed.
    wall_time
        The seconds allowed.
    reuse
        Where a new run takes simulations from.
    """

    out: Path | None
    resume: bool
    wall_time: float | None
    accepts_changes: bool = False
    reuse: Sequence[Path] = ()


def optimize_case(
    study_type: type[Study],
    case: BaseCase,
    job: Job,
    context: Context,
    watch: Callable[[Run, float], None],
) -> Result:
    """Optimise a case, and return what its result.json holds.

    `watch` sees each iteration, with the share of the run that is done. A signal or the wall time
    ends the search at its last whole iteration.
    """
    team = context.team
    if job.resume and (out := job.out):
        case = amended(case, **team.once(lambda: RunFolder(out).as_begun(case)))
    case = resolve(case)
    with ExitStack() as stack:
        stops = stack.enter_context(StopRequests(team, job.wall_time))
        study = stack.enter_context(closing(study_type(case, context)))
        plan = plan_of(case, study.objective, is_checked=study.quadrature is None)

        def claim_folder() -> Path:
            path = prepare_output(job.out, "optimize")
            stack.enter_context(exclusive(path))
            return path

        def observe(run: Run) -> None:
            watch(run, _finished_share(run, plan.search_limits))
            team.poll_together()

        folder = RunFolder(team.once(claim_folder))
        files = [*study.files, *sensitivity.PICTURE, SAMPLES]
        store = FolderStore(folder, case, files, job.resume, job.accepts_changes, context)
        study.objective.work_in(folder.simulations)
        if job.reuse:  # whose test may simulate
            study.prepare(case.start)
        reuse = reuse_for(case, job.reuse, job.accepts_changes)
        with RobustRun(study.objective, plan, store, reuse) as run:
            study.prepare(case.start)
            outcome = run.search(observe)
            # A job that was told to stop starts no check, since that may take hours. Quadrature is
            # quick, so only a second signal stops that.
            was_stopped = outcome.status in _STOPPED
            if was_stopped or not plan.is_checked:
                stops.acknowledge()
            is_scored = not (was_stopped and plan.is_checked)
            return _conclude(study, run, outcome, folder, is_scored)


def _conclude(
    study: Study, run: RobustRun, outcome: OptimizeResult, folder: RunFolder, is_scored: bool
) -> Result:
    """Score and draw. The result is written after each step, in case the job is killed next."""
    result = _summary(study, outcome, folder.path)
    if result["gradient"] == "adjoint" and not run.uses_gradient:
        result["gradient"] = "forward"  # requirements were met by a model of the outputs

    def write() -> None:
        result.update(study.objective.dispatcher.tally.counts, status=outcome.status.name.lower())
        result["cheap"] = study.objective.cheap and study.objective.cheap.report()
        result.update(success=bool(outcome.success), message=outcome.message)
        last_word = [] if result["success"] and result["finished"] else [verdict(result)]
        result["warnings"] = [*study.context.warnings, *last_word]
        study.team.once(lambda: write_json(folder.result, result))

    write()
    try:
        if is_scored:
            study.score(run, outcome, result)
            write()
        _draw(study, outcome, result, folder.path)
        result["finished"] = outcome.status not in _STOPPED
    except Stop:
        log.warning("Stopped before the result was scored and drawn; --resume completes it.")
    except SimulationError as error:
        outcome.update(status=Status.INTERRUPTED, success=False, message=f"Not checked: {error}")
        write()
        raise
    result["pictures"] = study.team.once(lambda: _drawn(result["pictures"], folder.path))
    study.objective.warn_of_failures()
    write()
    return result


def _draw(study: Study, outcome: OptimizeResult, result: Result, folder: Path) -> None:
    """No picture may cost a run its result. A full disk is an error all the same."""
    try:
        with study.team.sharing_errors():
            result["sensitivities"] = study.team.once(
                lambda: _from_journal(study, outcome, result, folder)
            )
            study.draw(outcome, result, folder)
    except Exception as error:
        if type(error) is HornoptError or os.environ.get("HORNOPT_DEBUG"):
            raise
        log.warning(f"Some pictures or exports are missing, but the result is valid: {error}")


def _from_journal(
    study: Study, outcome: OptimizeResult, result: Result, folder: Path
) -> Result | None:
    """Write the table of all simulations. Returns the sensitivities that they give, if any."""
    objective, journal = study.objective, Journal(RunFolder(folder).journal)
    found = journal.simulations().completed(objective.dispatcher.model.offers.fixed_outputs)
    if not found.size:
        return None
    write_samples(folder, found, study.case.names, objective.inputs.names, is_numbered=True)
    if result["objective"] is None or not (
        indices := sensitivity.at_no_cost(objective, outcome.x, found)
    ):
        return None
    sensitivity.draw(folder, indices)
    return indices


def _drawn(pictures: dict[str, str], folder: Path) -> dict[str, str]:
    return {name: title for name, title in pictures.items() if (folder / name).exists()}


def _finished_share(run: Run, limits: Limits) -> float:
    by_effort = run.f.counters.effort / (limits.max_evals or math.inf)
    return min(max(by_effort, run.iterations / (limits.max_iterations or math.inf)), 1)


def _summary(study: Study, outcome: OptimizeResult, path: Path) -> Result:
    case = study.case
    return {
        "format_version": FORMAT_VERSION,
        "model": case.model.kind,
        "finished": False,
        "names": case.names,
        "design": outcome.x,
        **objective_keys(study.objective),
        "requirements": [],
        **dict.fromkeys(_SCORED),
        "sample_objective": outcome.fun,
        "iterations": outcome.nit,
        "effort": outcome.effort,
        "time": outcome.history["time"][-1],
        "method": case.optimizer.method,
        "search": outcome.search,
        "search_reason": outcome.search_reason,
        "gradient": case.optimizer.gradient,
        "sampling": case.objective.sampling,
        "solver": study.solver_kind,
        "samples": outcome.samples,
        "modelled": outcome.modelled,
        "seed": case.optimizer.seed,
        **{name: outcome.get(name) for name in _REPORTED},
        **dict.fromkeys(_OPTIONAL),
        **study.details(),
        "pictures": {name: title for name, title in study.files.items() if title}
        | sensitivity.PICTURE,
        "sensitivities": None,
        "reused": outcome.reused,
        "batch": case.optimizer.batch,
        "out": path,
    }
