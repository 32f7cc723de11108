"""A user's PDE in a study: its solvers, and the pictures of its fields."""

from pathlib import Path
from typing import ClassVar, cast, override

from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError, SolverError
from hornopt.pde.case import PDECase
from hornopt.pde.cheap import CheapPDE
from hornopt.pde.problem import STATE_SAMPLES
from hornopt.robust.run import RobustRun
from hornopt.robust.simulation.cheap import Cheap, blaming_cheap
from hornopt.robust.simulation.model import Model, Wanted
from hornopt.studies.functions import load_function
from hornopt.studies.study import Result, Study


class PDEStudy(Study[PDECase]):
    """Runs the PDE that an opened case has built."""

    case_type = PDECase
    files: ClassVar[dict[str, str]] = {
        "design.png": "The design",
        "series.png": "The outputs over the operating points or over time",
        "series.csv": "",
        "state.png": "The state at the final design",
        **{name: title for name, title in Study.files.items() if name != "design.png"},
        "paraview/*": "",
        "shape.msh": "",
        "shape.stl": "",
    }

    @override
    def make_model(self) -> Model:
        from hornopt.pde.meshing.meshes import PDEMeshes
        from hornopt.pde.model import Memory, PDEModel

        settings, table, simulation = self.case.model, self.case.solver, self.case.simulation
        self._meshes = meshes = PDEMeshes(simulation, self.team)
        self.resources.callback(meshes.close)

        def model_on(kind: str, rtol: float | None) -> Model:
            choice, memory = (
                table.choice(kind, rtol),
                Memory(table.factor_memory, table.state_memory),
            )
            model = PDEModel(meshes, choice, settings.timeout, settings.check_gradient, memory)
            self.resources.callback(model.close)
            return model

        kind = table.chosen(self.context.wants_solver_noise)
        self.solvers = table.offered(kind, model_on)
        self._model = cast(PDEModel, self.solvers.chosen.model)
        return self._model

    @override
    def make_cheap(self) -> Cheap | None:
        if not (cheap := self.case.cheap):
            return None
        settings, team = cheap.case.model, self.team
        with blaming_cheap():
            folder = Path(settings.folder)
            build = team.everywhere(lambda: load_function(settings.function, folder, is_cheap=True))
        pde = CheapPDE(build, self.case.simulation, team, settings.ranks_per_simulation)
        self.resources.callback(pde.close)
        return pde.beside(self._model, cheap.cost, settings.timeout)

    @override
    def prepare(self, design: Reals) -> None:
        self._meshes.prepare(design)
        try:
            self._meshes.at(design).design.apply(design)
        except SolverError as error:
            raise InputError(f"{error}; give another design") from error

    @override
    def read_samples(self, path: Path) -> Reals:
        for name in self.case.simulation.inputs.fields:
            raise InputError(
                f"a table of samples cannot describe the random field '{name}'; use --samples N"
            )
        return super().read_samples(path)

    @override
    def details(self) -> Result:
        return {"dofs": self.case.simulation.unknowns}

    @override
    def score(self, run: RobustRun, outcome: OptimizeResult, result: Result) -> None:
        from hornopt.pde.meshing.comparison import compare_with_new_mesh

        super().score(run, outcome, result)
        result["new_mesh"] = compare_with_new_mesh(self._meshes, self.objective, outcome)

    @override
    def draw(self, outcome: OptimizeResult, result: Result, folder: Path) -> None:
        from hornopt.pde.views.writing import write_views

        simulation, start = self._meshes.at(outcome.x), outcome.history["x"][0]
        outcome.message += simulation.remarks(outcome.x)
        super().draw(outcome, result, folder)
        samples = simulation.inputs.spread(STATE_SAMPLES if result["checked_samples"] else 0)
        write_views(self._model, self.team, outcome.x, folder, samples, start)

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
            write_views(self._model, self.team, design, folder, nominal)
        return {name: float(values[0]) for name, values in found.values.items()}

    @classmethod
    @override
    def describe(cls, result: Result) -> list[tuple[str, str]]:
        rows = [("Unknowns", f"{result['dofs']:,}")]
        if meshes := result.get("new_mesh"):
            changes = (
                f"{name} is {value:.5g} (was {meshes['answer'][name]:.5g})"
                for name, value in ((meshes["answer"] and meshes["new"]) or {}).items()
            )
            last = (
                f". On a new mesh of the final shape, {text}"
                if (text := ", ".join(changes))
                else ""
            )
            rows.append(("New meshes", f"{meshes['renewals']} during the search{last}"))
        return rows
