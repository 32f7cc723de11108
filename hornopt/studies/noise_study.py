"""A model's stochastic noise, from its samples, and its computational noise, from its solver."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hornopt import noise
from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.core.calls import Batched
from hornopt.core.region import Region
from hornopt.files.tables import write_table
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.gradients.chords import nearby
from hornopt.optimize.gradients.intervals import estimate_curvature, optimal_interval
from hornopt.robust.objective import Objective, SampledOracle
from hornopt.studies.folders import prepare_output
from hornopt.studies.study import Study
from hornopt.studies.style import BLUE, GREY, VERMILION, figure

log = logging.getLogger(__name__)

_SWEEP_FILES = ("tolerance.csv", "tolerance.png")
_CURVATURE_SAMPLES = 100
_CURVATURE_PROBE = 1e-6  # the noise level that sizes the second differences of a smooth solver
_HERE = "at this design"


def _on_fixed_batch(study: Study, objective: Objective, design: Reals, samples: int) -> Evaluator:
    """The objective within the case's set; for a design beyond it, within bounds as wide."""
    case, constraints = study.case, study.case.linear_constraints
    region = Region(*case.bounds)
    if not np.allclose(region.project(design), design, rtol=0, atol=1e-12):
        reach = np.minimum(region.width, np.where(design, abs(design), 1)) / 2
        region, constraints = Region(design - reach, design + reach), None
    oracle = SampledOracle(objective, samples, case.optimizer.seed)
    f = Evaluator(oracle, design, region, oracle.seed, True, constraints)
    if not np.allclose(f.expand(f.start), design, rtol=1e-9, atol=1e-12):
        f = Evaluator(oracle, design, region, oracle.seed, True)
    f.next_sample()
    return f


def _curvatures(study: Study, design: Reals, samples: int, level: float | None) -> Reals:
    """L of (4.3) for each variable, on one fixed batch. `level` is the noise there, if known."""
    smooth = study.on_solver("smooth")
    f = _on_fixed_batch(study, smooth, design, min(samples, _CURVATURE_SAMPLES))
    if not f.start.size:
        return np.full(design.size, np.nan)
    along, value = nearby(f, f.start), f(f.start)
    if study.solver:
        level = _CURVATURE_PROBE
    elif level is None:
        level = noise.estimate_noise(along, along.start, along.inner, seed=f.generator()).noise
    found = estimate_curvature(along, value, max(level, ROUNDOFF * (abs(value) or 1)))
    return f.variables.full_sizes(along.on_axes(found))


def _intervals(level: float, curvatures: Reals) -> dict[str, Any]:
    """h of (4.3): one that suits every variable, and each one's own."""
    each = optimal_interval(level or ROUNDOFF, curvatures)
    if np.isnan(each).all():
        return {"curvature": None, "interval": None, "intervals": each}
    return {"curvature": np.nanmax(curvatures), "interval": np.nanmin(each), "intervals": each}


def _random_designs(study: Study, design: Reals, count: int) -> Reals:
    """Within the bounds, or the variables' own size where there are none; and the constraints."""
    lower, upper = study.case.bounds
    size = np.where(design, abs(design), 1)
    lower, upper = (np.where(np.isinf(e), design + np.sign(e) * size, e) for e in (lower, upper))
    rng = np.random.default_rng((study.case.optimizer.seed, 2))
    points = rng.uniform(lower, upper, (count, lower.size))
    if study.case.linear_constraints is None:
        return points
    f = _on_fixed_batch(study, study.objective, study.case.start, 1)
    return np.array([f.expand(f.variables.locate(x)) for x in points]).reshape(points.shape)


def stochastic_study(
    study: Study, design: Reals, repeats: int, points: int | None
) -> dict[str, Any]:
    """(2.5) and appendix B at the design, and (2.7) over so many `points` of the box."""
    case, objective = study.case, study.objective
    oracle = SampledOracle(objective, case.samples, case.optimizer.seed)
    designs = np.vstack([design, _random_designs(study, design, points or 0)])
    table, pooled = np.empty((len(designs), repeats)), []
    for i, j in np.ndindex(table.shape):
        costs = objective.on(designs[i], oracle.batch(i * repeats + j), gradient=False)
        objective.insist(costs, f"at the design {designs[i].tolist()}" if i else _HERE)
        table[i, j] = objective.statistics(costs).objective
        pooled += [costs.values] * (i == 0 and not study.is_exact)
        study.context.progress("Sampling", i * repeats + j + 1, table.size)
    levels, values = np.std(table - table[:, :1], axis=1, ddof=1), table[0]
    true = (study.exact(design) if study.is_exact else objective.risk(np.hstack(pooled))).objective
    spread = None
    if points:
        spread = {"mean": levels[1:].mean(), "min": levels[1:].min(), "max": levels[1:].max()}
    samples = oracle.samples if study.is_exact else min(oracle.samples, 8)
    return {
        "kind": "stochastic",
        "noise": levels[0],
        "names": case.names,
        "design": design,
        "solver": study.solver,
        "samples": oracle.samples,
        "values": values,
        "objective": true,
        "exact": study.is_exact,
        "bounds": {
            "chebyshev": noise.chebyshev_bound(values, true),
            "maximum": noise.maximum_bound(values, true),
            "range": noise.range_bound(values),
        },
        "global": spread,
        "relaxation": noise.relaxation(float(levels[0])),
        **_intervals(levels[0], _curvatures(study, design, samples, None)),
    }


class _Line(Batched):
    """f on one fixed batch. It remembers the last points that it was given."""

    def __init__(self, f: Evaluator) -> None:
        self.along = nearby(f, f.start)
        self.points_of: dict[bytes, Reals] = {}

    def __call__(self, point: Reals) -> float:
        return float(self.batch(point[None])[0])

    def batch(self, points: Reals) -> Reals:
        values = self.along.batch(points)
        self.points_of[values.tobytes()] = points
        return values


def _measure(
    study: Study,
    design: Reals,
    samples: int,
    kind: str,
    rtol: float | None,
    spacing: float | None,
) -> dict[str, Any]:
    def line_by(solver: str) -> _Line:
        f = _on_fixed_batch(study, study.on_solver(solver, rtol), design, samples)
        assert isinstance(f.oracle, SampledOracle)
        f.oracle.tick, f.oracle.must_work = study.context.tick(f"ECNoise with {name}"), _HERE
        return _Line(f)

    names = {"lu": "LU", "reduced": "the reduced model", "sweep": "the sweep", "model": "the model"}
    name = names.get(kind) or f"GMRES({rtol:g})"
    # PETSc options meant for GMRES must not reach the LU that it is compared with.
    line = line_by("reference" if kind == "lu" and study.solver != "lu" else kind)
    seed = np.random.default_rng((study.case.optimizer.seed, 2))
    found = noise.computational_noise(
        line, line.along.start, line.along.inner, spacing=spacing, seed=seed
    )
    if found.inform != 1:
        log.warning("ECNoise did not settle for %s; its least level is given. Try --spacing.", name)
    bias = 0.0 if study.solver else None
    if study.solver and kind != "lu":
        bias = np.mean(
            found.values - line_by("reference").batch(line.points_of[found.values.tobytes()])
        )
    return {
        "name": name,
        "rtol": rtol,
        "noise": found.noise,
        "inform": found.inform,
        "bias": bias,
        "spacing": found.spacing,
        "values": found.values,
        "levels": noise.ecnoise(found.values, check_range=False).levels,
        "differences": [np.diff(found.values, order) for order in range(1, found.values.size)],
    }


def computational_study(
    study: Study,
    design: Reals,
    samples: int,
    spacing: float | None,
    tolerances: Sequence[float],
    out: Path | None,
) -> dict[str, Any]:
    """ECNoise on fixed samples: for the model, or for LU, its solver and GMRES at `tolerances`."""
    kind, team, default = study.solver or "model", study.team, study.rtol
    folder = team.once(lambda: prepare_output(out, "noise", _SWEEP_FILES)) if tolerances else None
    solvers = {
        each: _measure(study, design, samples, each, default if each == "gmres" else None, spacing)
        for each in dict.fromkeys(("lu", kind) if study.solver else (kind,))
    }
    sweep = [
        dict(solvers["gmres"])
        if rtol == default and kind == "gmres"
        else _measure(study, design, samples, "gmres", rtol, spacing)
        for rtol in sorted(tolerances)
    ]
    curvatures = _curvatures(study, design, samples, solvers[kind]["noise"])
    for entry in (*solvers.values(), *sweep):
        entry.update(_intervals(entry["noise"], curvatures))
    if folder:
        team.once(lambda: _write_sweep(folder, sweep, solvers["lu"]["noise"]))
    shown = "noise", "inform", "bias", "interval", "intervals", "curvature"
    return {
        "kind": "computational",
        **{name: solvers[kind][name] for name in shown},
        "names": study.case.names,
        "design": design,
        "solver": study.solver,
        "samples": samples,
        "solvers": solvers,
        "sweep": sweep,
        "out": folder,
    }


def _write_sweep(folder: Path, sweep: list[dict[str, Any]], direct: float) -> None:
    names = ("rtol", "noise", "bias", "inform", "spacing", "interval")
    table = {name: [entry[name] for entry in sweep] for name in names}
    write_table(folder / "tolerance.csv", table)
    with figure(folder / "tolerance.png", 6.4, 4) as drawing:
        axes = drawing.subplots()
        axes.loglog(table["rtol"], table["noise"], "o-", color=BLUE, label="noise, by ECNoise")
        axes.loglog(
            table["rtol"], np.abs(table["bias"]), "s-", color=VERMILION, label="|bias| against LU"
        )
        axes.axhline(direct, color=GREY, linestyle="--", label="noise of LU")
        axes.set(xlabel="relative tolerance of GMRES", ylabel="error in the objective")
        axes.grid()
        drawing.legend(loc="outside lower center", ncols=3)
