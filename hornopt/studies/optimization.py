"""The main job: one optimisation of the horn, saved as it goes and checked at the end."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.acoustics.seam import Progress, Reals
from hornopt.errors import SolverError
from hornopt.files.atomic import write_json
from hornopt.horn.case import Case
from hornopt.horn.objective import sample_statistics
from hornopt.horn.oracle import HornOracle
from hornopt.horn.pictures import draw_run
from hornopt.horn.simulator import Simulator
from hornopt.optimize.driver import Run
from hornopt.optimize.method import Stop
from hornopt.optimize.options import Limits
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import Team
from hornopt.studies.folders import exclusive, prepare_output
from hornopt.studies.plan import limits_of, resolve, task_of
from hornopt.studies.run_folder import FORMAT_VERSION, RunFolder

log = logging.getLogger(__name__)

_CHECKED_SAMPLES = 12
_CHOSEN = ("noise", "noise_kind", "interval", "relaxation", "standard_error")


@dataclass(frozen=True)
class Job:
    out: Path | None
    resume: bool
    wall_time: float | None


def optimize_horn(
    case: Case, job: Job, team: Team, progress: Progress, watch: Callable[[Run, float], None]
) -> dict[str, Any]:
    """`watch` sees each iteration, with the finished share of the run."""
    case = resolve(case)
    task, limits = task_of(case), limits_of(case)
    with ExitStack() as stack:
        stops = stack.enter_context(StopRequests(team, job.wall_time))
        kind = case.solver.kind or "reduced"
        simulator = stack.enter_context(closing(Simulator(case, kind, team, progress)))

        def claim() -> tuple[Path, dict[str, Any] | None]:
            path = prepare_output(job.out, "optimize")
            stack.enter_context(exclusive(path))
            return path, RunFolder(path).open(case, job.resume, team.size)

        path, snapshot = team.once(claim)
        folder = RunFolder(path)
        adjoint = case.optimizer.gradient == "adjoint"
        oracle = HornOracle(simulator, task.cost, task.seed, adjoint)
        run = Run(task.evaluator(oracle), task, snapshot)
        resumed_at = run.iterations
        if snapshot:
            log.info("Resuming %s after iteration %d.", path, resumed_at)
            team.once(lambda: folder.start_history(run))

        def save() -> None:
            if run.iterations == resumed_at + 1:
                folder.drop_outcomes()
            folder.save(case, run)

        def observe(run: Run) -> None:
            team.once(save)
            watch(run, _finished_share(run, limits))
            team.check()

        simulator.solver()
        outcome = run.solve(limits, observe)
        stops.acknowledge()
        result = _summary(case, outcome, path)
        team.once(lambda: write_json(folder.result, result))  # in case the job is killed next
        try:
            _score(simulator, outcome.x, result)
            team.once(lambda: write_json(folder.result, result))
            draw_run(simulator, outcome, path)
        except Stop:
            log.warning("Stopped before the result was scored and drawn; --resume completes it.")
        return result


def _finished_share(run: Run, limits: Limits) -> float:
    by_calls = run.f.counters.evaluations / (limits.max_evals or np.inf)
    return min(max(by_calls, run.iterations / (limits.max_iterations or np.inf)), 1)


def _summary(case: Case, outcome: OptimizeResult, path: Path) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "status": outcome.status.name.lower(),
        "message": outcome.message,
        "design": outcome.x,
        **dict.fromkeys(("objective", "mean", "std", "start_objective")),
        "sample_objective": outcome.fun,
        "iterations": outcome.nit,
        "effort": outcome.nfev * case.objective.samples,
        "time": outcome.history["time"][-1],
        "method": case.optimizer.method,
        "gradient": case.optimizer.gradient,
        "sampling": case.objective.sampling,
        "solver": case.solver.kind,
        "samples": case.objective.samples,
        "seed": case.optimizer.seed,
        **{name: outcome.get(name) for name in _CHOSEN},
        **dict.fromkeys(("dofs", "lu_check", "reduced_model")),
        "out": path,
    }


def _score(simulator: Simulator, design: Reals, result: dict[str, Any]) -> None:
    """Add the check by LU and the true objective, both outside the effort count."""
    case, progress = simulator.case, simulator.progress
    progress("Checking the design by LU", 0, 3)
    samples = simulator.draw(_CHECKED_SAMPLES, np.random.default_rng((case.optimizer.seed, 2)))
    direct = simulator.solver("reference")
    found, expected = (simulator.reflect(design, samples, solver=each) for each in (None, direct))
    ours, by_lu = (sample_statistics(r, case.objective.std_weight) for r in (found, expected))
    error = float(abs(found.values - expected.values).max())
    result["dofs"] = simulator.mesh.triangles.count_unknowns(case.mesh.degree)
    result["lu_check"] = {
        "samples": _CHECKED_SAMPLES,
        "reflection_difference": error,
        "objective_difference": ours.objective - by_lu.objective,
    }
    scorer = direct
    if simulator.kind == "reduced":
        result["reduced_model"] = simulator.reduced().report
        if error <= case.solver.reduced_tolerance:
            scorer = simulator.reduced()
        else:
            log.warning(
                f"At the final design the reduced model is {error:.1e} from LU, above its "
                "tolerance. The objective is therefore computed by LU."
            )
    try:
        progress("Checking the design by LU", 1, 3)
        final = simulator.exact(design, scorer)
        result.update(objective=final.objective, mean=final.mean, std=final.std)
        progress("Checking the design by LU", 2, 3)
        result["start_objective"] = simulator.exact(case.start, scorer).objective
    except SolverError as failure:
        log.warning("The true objective is not known: %s", failure)
    progress("Checking the design by LU", 3, 3)
