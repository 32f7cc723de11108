"""A user's PDE in a study: its solvers, and the pictures of its fields."""

from pathlib import Path
from typing import ClassVar, cast, override

from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError, SolverError
from hornopt.pde.case import PDECase
from hornopt.pde.problem import STATE_SAMPLES
from hornopt.robust.simulation.model import Model, Wanted
from hornopt.studies.study import Result, Study


class PDEStudy(Study[PDECase]):
    """Runs the PDE that an opened case has built."""

    case_type = PDECase
    files: ClassVar[dict[str, str]] = {
        "design.png": "The design",
        "series.png": "The outputs over the band or over time",
        "series.csv": "",
        "state.png": "The state of the answer",
        **{name: title for name, title in Study.files.items() if name != "design.png"},
        "paraview/*": "",
    }

    @override
    def make_model(self) -> Model:
        from hornopt.pde.model import Memory, PDEModel

        settings, table, simulation = self.case.model, self.case.solver, self.case.simulation
        self.resources.callback(simulation.design.close)

        def model_on(kind: str, rtol: float | None) -> Model:
            choice, memory = (
                table.choice(kind, rtol),
                Memory(table.factor_memory, table.state_memory),
            )
            model = PDEModel(simulation, choice, settings.timeout, settings.check_gradient, memory)
            self.resources.callback(model.close)
            return model

        kind = table.chosen(self.context.wants_solver_noise)
        self.solvers = table.offered(kind, model_on)
        self._model = cast(PDEModel, self.solvers.chosen.model)
        return self._model

    @override
    def prepare(self, design: Reals) -> None:
        try:
            self.case.simulation.design.apply(design)
        except SolverError as error:
            raise InputError(f"{error}; give another design") from error

    @override
    def read_samples(self, path: Path) -> Reals:
        for name in self.case.simulation.inputs.fields:
            raise InputError(f"a table cannot hold the random field '{name}'; use --samples N")
        return super().read_samples(path)

    @override
    def details(self) -> Result:
        return {"dofs": self.case.simulation.unknowns}

    @override
    def draw(self, outcome: OptimizeResult, result: Result, folder: Path) -> None:
        from hornopt.pde.views.writing import write_views

        simulation, start = self.case.simulation, outcome.history["x"][0]
        outcome.message += simulation.remarks(outcome.x)
        super().draw(outcome, result, folder)
        samples = simulation.inputs.spread(STATE_SAMPLES if result["checked_samples"] else 0)
        write_views(simulation, self._model, self.team, outcome.x, folder, samples, start)

    def solve_once(self, design: Reals, folder: Path | None) -> dict[str, float]:
        """The outputs at the middle of every input's distribution. A folder gets the fields."""
        from hornopt.pde.views.writing import write_views

        simulation, dispatcher = self.case.simulation, self.objective.dispatcher
        self.prepare(design)
        nominal = self.objective.inputs.nominal[None]
        found = dispatcher.probe(design, nominal, Wanted(tuple(simulation.outputs)))
        if found.failures:
            raise SimulationError(f"the PDE cannot be solved: {found.failures[0]}")
        if folder:
            write_views(simulation, self._model, self.team, design, folder, nominal)
        return {name: float(values[0]) for name, values in found.values.items()}

    @classmethod
    @override
    def describe(cls, result: Result) -> list[tuple[str, str]]:
        return [("Unknowns", f"{result['dofs']:,}")]
