"""The main job: one optimisation of any case, saved as it goes and checked at the end."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.errors import SimulationError
from hornopt.files.atomic import write_json
from hornopt.optimize.driver import Run
from hornopt.optimize.methods.options import Limits
from hornopt.optimize.status import Status, Stop
from hornopt.parallel.stopping import StopRequests
from hornopt.robust.batches import Tally
from hornopt.robust.search import Search, check_budget
from hornopt.studies.case import BaseCase
from hornopt.studies.folders import exclusive, prepare_output
from hornopt.studies.plan import plan_of, resolve
from hornopt.studies.run_folder import FORMAT_VERSION, RunFolder
from hornopt.studies.study import Context, Study

log = logging.getLogger(__name__)

_CHOSEN = ("noise", "noise_kind", "interval", "relaxation", "standard_error")
_STOPPED = (Status.INTERRUPTED, Status.MAX_TIME)


@dataclass(frozen=True)
class Job:
    out: Path | None
    resume: bool
    wall_time: float | None


def optimize_case(
    case: BaseCase, job: Job, context: Context, watch: Callable[[Run, float], None]
) -> dict[str, Any]:
    """`watch` sees each iteration, with the finished share of the run."""
    case, team = resolve(case), context.team
    with ExitStack() as stack:
        stops = stack.enter_context(StopRequests(team, job.wall_time))
        study = stack.enter_context(closing(case.open(context)))
        plan, batches = plan_of(case, not study.is_exact), study.objective.batches
        check_budget(study.objective, plan)

        def claim() -> tuple[Path, dict[str, Any] | None]:
            path = prepare_output(job.out, "optimize")
            stack.enter_context(exclusive(path))
            return path, RunFolder(path).open(case, job.resume, team.size)

        path, snapshot = team.once(claim)
        folder, settings = RunFolder(path), case.fixed_settings()
        batches.model.work_in(folder.simulations)
        search = Search(study.objective, plan, snapshot)
        resumed_at = search.run.iterations
        if snapshot:
            log.info("Resuming %s after iteration %d.", path, resumed_at)
            team.once(lambda: folder.start_history(case, search.run))

        def save() -> None:
            if search.run.iterations == resumed_at + 1:
                folder.drop_outcomes(case)
            folder.save(case, settings, search)

        def observe(run: Run) -> None:
            team.once(save)
            watch(run, _finished_share(run, search.limits))
            team.check()

        study.prepare(case.start)
        batches.keep_journal(folder.journal)
        try:
            outcome = search.solve(observe)
        except SimulationError:
            if not search.run.history:  # once mended, the model must be asked again
                team.once(folder.journal.clear)
            raise
        if study.is_exact or outcome.status in _STOPPED:
            stops.acknowledge()
        return _conclude(study, search, outcome, folder)


def _conclude(
    study: Study, search: Search, outcome: OptimizeResult, folder: RunFolder
) -> dict[str, Any]:
    team, batches = study.team, study.objective.batches
    result = _summary(study, outcome, folder.path)

    def write() -> None:
        result.update(_verdict(outcome, batches.tally))
        team.once(lambda: write_json(folder.result, result))

    write()  # in case the job is killed next
    try:
        # A job that has been told to stop starts no more of a user's simulations.
        if study.is_exact or outcome.status not in _STOPPED:
            study.score(search, outcome, result)
            write()
        study.draw(outcome, result, folder.path)
        result["finished"] = outcome.status not in _STOPPED
    except Stop:
        log.warning("Stopped before the result was scored and drawn; --resume completes it.")
    write()
    batches.warn_of_failures()
    if outcome.status == Status.STALLED:
        log.warning("The run is no success. %s", outcome.message)
    return result


def _finished_share(run: Run, limits: Limits) -> float:
    by_effort = run.f.counters.effort / (limits.max_evals or np.inf)
    return min(max(by_effort, run.iterations / (limits.max_iterations or np.inf)), 1)


def _verdict(outcome: OptimizeResult, tally: Tally) -> dict[str, Any]:
    return {
        "status": outcome.status.name.lower(),
        "success": bool(outcome.success),
        "message": outcome.message,
        "simulations": tally.simulations,
        "failures": tally.failures,
        "retries": tally.retries,
    }


def _summary(study: Study, outcome: OptimizeResult, path: Path) -> dict[str, Any]:
    case = study.case
    return {
        "format_version": FORMAT_VERSION,
        "model": case.model.kind,
        "finished": False,
        "names": case.names,
        "design": outcome.x,
        "risk": str(case.objective.measure),
        **dict.fromkeys(("objective", "mean", "std", "start_objective", "checked_samples")),
        "sample_objective": outcome.fun,
        "iterations": outcome.nit,
        "effort": outcome.effort,
        "time": outcome.history["time"][-1],
        "method": case.optimizer.method,
        "gradient": case.optimizer.gradient,
        "sampling": case.objective.sampling,
        "solver": study.solver,
        "samples": outcome.samples,
        "seed": case.optimizer.seed,
        **{name: outcome.get(name) for name in _CHOSEN},
        **dict.fromkeys(("dofs", "lu_check", "reduced_model")),
        "pictures": {name: title for name, title in case.outcomes.items() if title},
        "out": path,
    }
