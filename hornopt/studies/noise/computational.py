"""Computational noise: ECNoise on fixed samples, for each solver that the model offers."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import override

import numpy as np

from hornopt import noise
from hornopt.core.arrays import Reals
from hornopt.core.calls import Batched
from hornopt.files.tables import write_table
from hornopt.noise.table import FOUND
from hornopt.optimize.probes.chords import nearby
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.search.oracle import SampledOracle
from hornopt.robust.simulation.solvers import Solver
from hornopt.studies.folders import prepare_output
from hornopt.studies.noise.intervals import curvatures, intervals, on_fixed_batch
from hornopt.studies.study import Result, Study

log = logging.getLogger(__name__)

_TABLE, _PICTURE = "tolerance.csv", "tolerance.png"
_HEADLINE_KEYS = ("noise", "inform", "bias", "interval", "intervals", "curvature")


def computational_noise(
    study: Study,
    design: Reals,
    samples: int,
    spacing: float | None,
    tolerances: Sequence[float],
    out: Path | None,
) -> Result:
    """Measure the noise of the case's solver, beside that of the model's reference solver.

    Parameters
    ----------
    study, design
        What to measure, and where.
    samples
        So many are held fixed.
    spacing
        Where ECNoise's search for a spacing starts, or None for its default.
    tolerances
        The iterative solver is measured at each of these too, and they are plotted. The model must
        offer solvers.
    out
        The folder for that plot, or None for a new one.
    """
    team, solvers = study.team, study.solvers
    files = _TABLE, _PICTURE
    folder = team.once(lambda: prepare_output(out, "noise", files)) if tolerances else None
    if solvers:
        chosen = solvers.chosen
        compared = {solvers.reference.kind: solvers.reference, chosen.kind: chosen}
        iterative = [solvers.iterative(rtol) for rtol in sorted(tolerances)]
    else:
        chosen = Solver("model", "the model", study.objective.dispatcher.model)
        compared, iterative = {chosen.kind: chosen}, []

    measured = {
        kind: _measure(study, solver, design, samples, spacing) for kind, solver in compared.items()
    }
    own = measured[chosen.kind]
    by_tolerance = [
        own
        if (solver.kind, solver.rtol) == (chosen.kind, chosen.rtol)
        else _measure(study, solver, design, samples, spacing)
        for solver in iterative
    ]
    curvature = curvatures(study, design, samples, own["noise"])
    for entry in (*measured.values(), *by_tolerance):
        entry.update(intervals(entry["noise"], curvature))
    if folder and solvers:
        reference = measured[solvers.reference.kind]
        team.once(lambda: _write_tolerances(folder, by_tolerance, iterative[0].label, reference))
    return {
        "kind": "computational",
        **{name: own[name] for name in _HEADLINE_KEYS},
        "names": study.case.names,
        "design": design,
        "solver": study.solver_kind,
        "samples": samples,
        "solvers": measured,
        "sweep": by_tolerance,
        "out": folder,
    }


class _RecordedObjective(Batched):
    """The objective about a design, on one fixed batch. It remembers where it was called."""

    def __init__(self, study: Study, solver: Solver, design: Reals, samples: int, task: str):
        objective = study.objective_on(solver.model)
        oracle = SampledOracle(objective, samples, study.case.optimizer.seed)
        oracle.tick, oracle.must_work = study.context.tick(task), "at this design"
        f = on_fixed_batch(study.case, oracle, design)
        self.along = nearby(f, f.start)
        self._points: dict[bytes, Reals] = {}

    def __call__(self, point: Reals) -> float:
        return float(self.batch(point[None])[0])

    @override
    def batch(self, points: Reals) -> Reals:
        values = self.along.batch(points)
        self._points[values.tobytes()] = points
        return values

    def points_of(self, values: Reals) -> Reals:
        """The points of the call of `batch` that gave these values."""
        return self._points[values.tobytes()]


def _measure(
    study: Study, solver: Solver, design: Reals, samples: int, spacing: float | None
) -> Result:
    """One solver's noise, and its mean difference from the reference solver on ECNoise's line."""
    task = f"ECNoise with {solver}"
    f = _RecordedObjective(study, solver, design, samples, task)
    rng = Stream.STUDY.generator(study.case.optimizer.seed)
    found = noise.computational_noise(f, f.along.start, f.along.inner, spacing=spacing, seed=rng)
    if found.inform != FOUND:
        log.warning(
            f"ECNoise did not settle for {solver}, so its lowest estimate is shown. Try --spacing."
        )
    bias = None
    if study.solvers:
        reference, bias = study.solvers.reference, 0.0
        if solver.kind != reference.kind:
            exact = _RecordedObjective(study, reference, design, samples, task)
            bias = float(np.mean(found.values - exact.batch(f.points_of(found.values))))
    return {
        "name": str(solver),
        "rtol": solver.rtol,
        "noise": found.noise,
        "inform": found.inform,
        "bias": bias,
        "spacing": found.spacing,
        "values": found.values,
        "levels": noise.ecnoise(found.values, check_range=False).levels,
        "differences": [np.diff(found.values, order) for order in range(1, found.values.size)],
    }


def _write_tolerances(folder: Path, entries: list[Result], label: str, reference: Result) -> None:
    from hornopt.studies.style import BLUE, GREY, VERMILION, figure  # matplotlib is slow to load

    names = ("rtol", "noise", "bias", "inform", "spacing", "interval")
    table = {name: [entry[name] for entry in entries] for name in names}
    write_table(folder / _TABLE, table)
    with figure(folder / _PICTURE, 6.4, 4) as drawing:
        axes, direct = drawing.subplots(), reference["name"]
        axes.loglog(table["rtol"], table["noise"], "o-", color=BLUE, label="noise, by ECNoise")
        bias = np.abs(table["bias"])
        axes.loglog(table["rtol"], bias, "s-", color=VERMILION, label=f"|bias| against {direct}")
        axes.axhline(reference["noise"], color=GREY, linestyle="--", label=f"noise of {direct}")
        axes.set(xlabel=f"relative tolerance of {label}", ylabel="error in the objective")
        axes.grid()
        drawing.legend(loc="outside lower center", ncols=3)
