"""Carries out any of the experiments, and returns its data as arrays."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.case import load_case
from hornopt.horn.simulator import Simulator
from hornopt.paper.experiments import Descent, Experiment, Size, Slice, Zoom
from hornopt.parallel.team import Team
from hornopt.robust.objective import SampledObjective, SampledOracle
from hornopt.robust.search import Search
from hornopt.studies.plan import plan_of, resolve

Data = dict[str, Any]
Results = dict[Experiment, list[Data]]  # one entry for each seed

SLICE_AXES = [2, 3]  # b₃ and b₄
_SCORED_BY_PETSC = 200  # iterates; each costs about a hundred solves
_ZOOM_RTOL = 1e-6
_ZOOM_RISE = 6  # noise levels by which f changes from the zoom's centre to its edge


class Trial(NamedTuple):
    experiment: Experiment
    seed: int

    @property
    def name(self) -> str:
        fields = [str(value) for value in asdict(self.experiment).values()]
        return "_".join([type(self.experiment).__name__, *fields, f"seed{self.seed}"]).lower()

    def cost(self, size: Size) -> float:
        """Roughly the number of designs, which is what the reduced model charges for."""
        if isinstance(self.experiment, Descent):
            return size.effort / self.experiment.samples
        return 2.0 * size.surface_points**2


def carry_out(trial: Trial, simulator: Simulator, size: Size, team: Team) -> Data:
    match trial.experiment:
        case Descent() as descent:
            return _descend(descent, trial.seed, simulator, size, team)
        case Slice() as cut:
            return _sample_slice(cut, trial.seed, simulator, size, team)
        case Zoom():
            return _zoom(trial.seed, simulator, size)


def _descend(descent: Descent, seed: int, simulator: Simulator, size: Size, team: Team) -> Data:
    settings = asdict(descent)
    objective = {name: settings.pop(name) for name in ("samples", "sampling")}
    gradient = "forward" if descent.interval else "adjoint"
    physics = simulator.case.model_dump(exclude={"optimizer"}, exclude_none=True)
    optimizer = settings | {"gradient": gradient, "seed": seed, "budget": size.effort}
    case = resolve(load_case(physics, objective=objective, optimizer=optimizer))
    search = Search(simulator.objective(team=team), plan_of(case, is_checked=False), None)
    history = search.solve().history

    count = len(history["x"])
    most = count if simulator.quadrature_is_cheap(case.start) else min(count, _SCORED_BY_PETSC)
    scored = np.linspace(0, count - 1, most).round().astype(int)
    data = {name: column[scored] for name, column in history.items()}
    true = [simulator.exact(design).objective for design in data["x"]]
    return data | {"objective": np.array(true), "ranks": team.size}


def _grid(centre: Reals, b3: Reals, b4: Reals) -> Reals:
    designs = np.tile(centre, (b3.size, b4.size, 1))
    designs[..., SLICE_AXES] = np.stack(np.meshgrid(b3, b4, indexing="ij"), axis=-1)
    return designs


def _sample_slice(cut: Slice, seed: int, simulator: Simulator, size: Size, team: Team) -> Data:
    points, repeats = (
        (size.level_points, size.repeats) if cut.repeated else (size.surface_points, 1)
    )
    lower, upper = simulator.case.bounds
    b3, b4 = np.linspace(lower[SLICE_AXES], upper[SLICE_AXES], points).T
    f = SampledObjective(SampledOracle(simulator.objective(team=team), cut.samples, seed))
    rows = [f.batch(np.repeat(row, repeats, axis=0)) for row in _grid(simulator.case.start, b3, b4)]
    values = np.reshape(rows, (points, points, repeats))
    height = values.std(axis=-1, ddof=1) if cut.repeated else values[..., 0]
    return {"b3": b3, "b4": b4, "height": height}


def _zoom(seed: int, simulator: Simulator, size: Size) -> Data:
    """A short pilot line measures the noise, and so sets the zoom."""
    start, samples = simulator.case.start, size.zoom_samples
    direct = simulator.solver("reference")
    oracles = [
        SampledOracle(simulator.objective(solver), samples, seed)
        for solver in (direct, simulator.solver("gmres", _ZOOM_RTOL))
    ]
    lu, gmres = (SampledObjective(oracle, fixed=True) for oracle in oracles)
    (centre,) = oracles[0].statistics(start[None], [0], gradient=True)
    assert centre.gradient is not None
    slope = abs(centre.gradient[SLICE_AXES]).sum()
    pilot = _grid(start, start[2] + 1e-6 * np.arange(5), start[3:4])[:, 0]
    noise = np.std(gmres.batch(pilot) - lu.batch(pilot), ddof=1)
    reach = float(f"{np.clip(_ZOOM_RISE * noise / max(slope, 1e-12), 1e-12, 1e-2):.0e}")
    offsets = np.linspace(-reach, reach, size.zoom_points)
    heights = np.empty((2, offsets.size, offsets.size))
    for i, row in enumerate(_grid(start, start[2] + offsets, start[3] + offsets)):
        simulator.progress("Solving by LU and GMRES", i, offsets.size)
        heights[:, i] = lu.batch(row), gmres.batch(row)
    simulator.progress("Solving by LU and GMRES", 1, 1)
    return {
        "offsets": offsets,
        "b3": start[2] + offsets,
        "b4": start[3] + offsets,
        "centre": centre.objective,
        "lu": heights[0],
        "gmres": heights[1],
    }
