"""The horn's stochastic noise, from its samples, and its computational noise, from its solver."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hornopt import noise
from hornopt.acoustics.seam import Reals, ReflectionSolver
from hornopt.files.tables import write_table
from hornopt.horn.oracle import HornOracle, SampledObjective
from hornopt.horn.simulator import Simulator
from hornopt.noise.inputs import ROUNDOFF, Batched, Region
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.intervals import estimate_curvature, optimal_interval
from hornopt.studies.folders import prepare_output
from hornopt.studies.style import BLUE, GREY, VERMILION, figure

log = logging.getLogger(__name__)

_SWEEP_FILES = ("tolerance.csv", "tolerance.png")
_CURVATURE_SAMPLES = 100
_CURVATURE_PROBE = 1e-6  # the noise level that sizes the second differences


def _oracle(
    simulator: Simulator, solver: ReflectionSolver | None = None, most: float = np.inf
) -> HornOracle:
    case = simulator.case
    samples = int(min(case.objective.samples, most))
    return HornOracle(simulator, samples, case.optimizer.seed, solver=solver)


def _region(simulator: Simulator, design: Reals) -> Region:
    """The bounds; for a design beyond them, bounds as wide around it."""
    region = Region(*simulator.case.bounds)
    if np.allclose(region.project(design), design, rtol=0, atol=1e-12):
        return region
    return Region(np.maximum(design - region.width / 2, design / 2), design + region.width / 2)


def _curvature(simulator: Simulator, design: Reals) -> float | None:
    """L of (4.3): the largest second derivative along an axis, on one fixed batch."""
    solver = simulator.smooth_solver()
    oracle = _oracle(simulator, solver, _CURVATURE_SAMPLES)
    f = Evaluator(oracle, design, _region(simulator, design), oracle.seed, consistent=True)
    f.next_sample()
    if not f.start.size:
        return None
    return float(estimate_curvature(f, f.start, f(f.start), _CURVATURE_PROBE).max())


def _interval(level: float, curvature: float | None) -> float | None:
    return None if curvature is None else float(optimal_interval(max(level, ROUNDOFF), curvature))


def stochastic_study(
    simulator: Simulator, design: Reals, repeats: int, points: int | None
) -> dict[str, Any]:
    """(2.5) and appendix B at the design, and (2.7) over so many `points` of the box."""
    oracle = _oracle(simulator)
    f = SampledObjective(oracle)
    lower, upper = simulator.case.bounds
    others = np.random.default_rng((oracle.seed, 2)).uniform(
        lower, upper, (points or 0, lower.size)
    )
    table = np.empty((1 + len(others), repeats))
    for i, j in np.ndindex(table.shape):
        table[i, j] = f.batch((others[i - 1] if i else design)[None])[0]
        simulator.progress("Sampling", i * repeats + j + 1, table.size)
    levels = np.std(table - table[:, :1], axis=1, ddof=1)
    values, exact, curvature = table[0], simulator.exact(design), _curvature(simulator, design)
    spread = None
    if points:
        spread = {"mean": levels[1:].mean(), "min": levels[1:].min(), "max": levels[1:].max()}
    return {
        "kind": "stochastic",
        "noise": levels[0],
        "design": design,
        "solver": simulator.kind,
        "samples": oracle.samples,
        "values": values,
        "objective": exact.objective,
        "bounds": {
            "chebyshev": noise.chebyshev_bound(values, exact.objective),
            "maximum": noise.maximum_bound(values, exact.objective),
            "range": noise.range_bound(values),
        },
        "global": spread,
        "relaxation": noise.relaxation(float(levels[0])),
        "curvature": curvature,
        "interval": _interval(levels[0], curvature),
    }


class _Line(Batched):
    """f on one fixed batch. It remembers the last points it was given, and shows its progress."""

    def __init__(self, simulator: Simulator, solver: ReflectionSolver, name: str) -> None:
        self._f = SampledObjective(_oracle(simulator, solver), fixed=True)
        self._progress, self._task = simulator.progress, f"ECNoise with {name}"
        self.points_of: dict[bytes, Reals] = {}

    def __call__(self, design: Reals) -> float:
        return float(self._f.batch(design[None])[0])

    def batch(self, designs: Reals) -> Reals:
        values = np.empty(len(designs))
        for i, design in enumerate(designs):
            values[i] = self(design)
            self._progress(self._task, i + 1, len(designs))
        self.points_of[values.tobytes()] = designs
        return values


def _measure(
    simulator: Simulator, design: Reals, kind: str, rtol: float | None, spacing: float | None
) -> dict[str, Any]:
    name = {"lu": "LU", "reduced": "the reduced model"}.get(kind) or f"GMRES({rtol:g})"
    # PETSc options meant for GMRES must not reach the LU that it is compared with.
    is_yardstick = kind == "lu" and simulator.kind != "lu"
    line = _Line(simulator, simulator.solver("reference" if is_yardstick else kind, rtol), name)
    seed = np.random.default_rng((simulator.case.optimizer.seed, 2))
    found = noise.computational_noise(
        line, design, _region(simulator, design), spacing=spacing, seed=seed
    )
    if found.inform != 1:
        log.warning("ECNoise did not settle for %s; its least level is given. Try --spacing.", name)
    errors = np.zeros(1)
    if kind != "lu":
        direct = SampledObjective(_oracle(simulator, simulator.solver("reference")), fixed=True)
        errors = found.values - direct.batch(line.points_of[found.values.tobytes()])
    return {
        "name": name,
        "rtol": rtol,
        "noise": found.noise,
        "inform": found.inform,
        "bias": errors.mean(),
        "spacing": found.spacing,
        "values": found.values,
        "levels": noise.ecnoise(found.values, check_range=False).levels,
        "differences": [np.diff(found.values, order) for order in range(1, found.values.size)],
    }


def computational_study(
    simulator: Simulator,
    design: Reals,
    spacing: float | None,
    tolerances: Sequence[float],
    out: Path | None,
) -> dict[str, Any]:
    """ECNoise on fixed samples, for LU, the simulator's solver, and GMRES at `tolerances`."""
    kind, team, default = simulator.kind, simulator.team, simulator.case.solver.rtol
    folder = team.once(lambda: prepare_output(out, "noise", _SWEEP_FILES)) if tolerances else None
    solvers = {
        each: _measure(simulator, design, each, default if each == "gmres" else None, spacing)
        for each in dict.fromkeys(("lu", kind))
    }
    sweep = [
        dict(solvers["gmres"])
        if rtol == default and kind == "gmres"
        else _measure(simulator, design, "gmres", rtol, spacing)
        for rtol in sorted(tolerances)
    ]
    curvature = _curvature(simulator, design)
    for entry in (*solvers.values(), *sweep):
        entry["interval"] = _interval(entry["noise"], curvature)
    if folder:
        team.once(lambda: _write_sweep(folder, sweep, solvers["lu"]["noise"]))
    return {
        "kind": "computational",
        **{name: solvers[kind][name] for name in ("noise", "inform", "bias", "interval")},
        "design": design,
        "solver": kind,
        "samples": simulator.case.objective.samples,
        "curvature": curvature,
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
