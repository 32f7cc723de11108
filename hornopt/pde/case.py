"""The case of a user's PDE. Its design, inputs and outputs are known once it has been opened."""

import zlib
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, override

import numpy as np
from pydantic import PrivateAttr

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import require_dolfinx
from hornopt.fem.settings import SolverTable
from hornopt.files.settings import Count, Finite, NonNegative, Positive, Settings, Word
from hornopt.parallel.team import Team
from hornopt.pde.building import build_simulation
from hornopt.pde.definition import FACTOR_MEMORY, STATE_MEMORY
from hornopt.robust.simulation.dispatcher import OnFailure
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.studies.case import PROBLEM_SETTINGS, BaseCase, Tables
from hornopt.studies.case_file import amended
from hornopt.studies.cheap_case import CheapCase, cheap_case
from hornopt.studies.functions import find_function, load_function, source_files, with_file_name
from hornopt.studies.tables import ModelWithCheapTable

if TYPE_CHECKING:
    from hornopt.pde.simulation import Simulation


class PDEModelTable(ModelWithCheapTable):
    """[model] for a PDE."""

    kind: Annotated[Literal["pde"], Word] = "pde"
    function: str = ""
    ranks_per_simulation: Count = 1
    check_gradient: bool = True
    timeout: Positive | None = None
    stand_in: Finite | None = None


class PDESolverTable(SolverTable):
    """[solver] for a PDE."""

    kind: Annotated[Literal["lu", "gmres", "sweep"], Word] | None = None
    factor_memory: NonNegative = FACTOR_MEMORY
    state_memory: NonNegative = STATE_MEMORY


class PDEDesignTable(Settings):
    """[design]: a start in the place of what the objects hold, as `--start` gives.

    Without `slides`, the vertices of a free boundary move along their first normals alone.
    """

    start: list[Finite] | None = None
    slides: bool = True


class PDECase(BaseCase):
    """A case whose function builds a `PDE`."""

    problem_settings: ClassVar[tuple[str, ...]] = (*PROBLEM_SETTINGS, "inputs")

    model: PDEModelTable = PDEModelTable()
    solver: PDESolverTable = PDESolverTable()
    design: PDEDesignTable = PDEDesignTable()
    _simulation: Any = PrivateAttr(None)

    @override
    def opened(self, team: Team) -> Self:
        """Build the PDE. Its one output is the default, and without inputs so is no risk at all."""
        settings, objective, case = self.model, self.objective, self.model_copy()
        team.everywhere(require_dolfinx)  # before the user's file starts MPI in its own way
        build = team.everywhere(lambda: load_function(settings.function, Path(settings.folder)))
        case._simulation = build_simulation(build, team, settings.ranks_per_simulation)
        stated = objective.model_fields_set
        defaults: dict[str, str] = {}
        if not stated & {"minimize", "maximize"} and objective.risk != "yield":
            only, *others = case.simulation.outputs
            defaults |= {} if others else {"minimize": only}
        if "risk" not in stated and not case.is_random:
            defaults["risk"] = "mean"
        return amended(case, objective=defaults)

    @property
    def cheap(self) -> "CheapCase[PDECase] | None":
        """That of [model.cheap]."""
        stated = self.model.cheap
        return None if stated is None else cheap_case(self, stated, {"pde": PDECase})

    @property
    def simulation(self) -> "Simulation":
        """A rank's share of the PDE, which `opened` has built."""
        if self._simulation is None:
            raise InputError("the PDE of this case has not been built")
        built: Simulation = self._simulation
        if self.constraints or not self.design.slides:
            built.design.drop_slides()
        return built

    @property
    @override
    def names(self) -> list[str]:
        return self.simulation.design.names

    @property
    @override
    def start(self) -> Reals:
        stated, design = self.design.start, self.simulation.design
        return design.start if stated is None else design.completed(np.array(stated))

    @property
    @override
    def bounds(self) -> tuple[Reals, Reals]:
        return self.simulation.design.region.lower, self.simulation.design.region.upper

    @property
    @override
    def random_inputs(self) -> RandomInputs:
        return self.simulation.inputs.random

    @property
    @override
    def has_gradient(self) -> bool:
        return True

    @property
    @override
    def output_names(self) -> list[str]:
        return list(self.simulation.outputs)

    @property
    @override
    def fixed_outputs(self) -> set[str]:
        return self.simulation.fixed_outputs

    @property
    @override
    def on_failure(self) -> OnFailure:
        return OnFailure(stand_in=self.model.stand_in, timeout=self.model.timeout)

    @classmethod
    @override
    def templates(cls, stem: str) -> dict[str, str]:
        files = resources.files(__package__) / "templates"
        case, program = ((files / name).read_text("utf-8") for name in ("case.toml", "model.txt"))
        return {".toml": with_file_name(case, f"{stem}.py"), ".py": program}

    @override
    def names_for(self, count: int) -> list[str]:
        return self.names[:count] if self.simulation.design.lacks_slides(count) else self.names

    @override
    def fitted_to(self, design: Reals) -> Tables:
        return self._without_slides(design.size)

    @override
    def as_stored(self, settings: dict[str, Any]) -> Tables:
        """Up to release 0.3.0, no boundary had slides."""
        return self._without_slides(settings.get("the number of variables", 0))

    def _without_slides(self, size: int) -> Tables:
        return {"design": {"slides": False}} if self.simulation.design.lacks_slides(size) else {}

    @override
    def model_files(self) -> dict[str, Path]:
        return source_files(self.model.function, Path(self.model.folder))

    @override
    def fixed_settings(self) -> dict[str, Any]:
        """The ranks may change. A mesh or table that the function reads shows in what it builds."""
        settings, simulation = super().fixed_settings(), self.simulation
        for name in ("ranks_per_simulation", "check_gradient", "timeout"):
            del settings["model"][name]
        for name in ("factor_memory", "state_memory"):
            del settings["solver"][name]
        if self.design.start is not None:
            settings["design"]["start"] = f"checksum {zlib.crc32(self.start.tobytes()):08x}"
        return settings | {
            "the number of variables": self.start.size,
            "the number of unknowns": simulation.unknowns,
            "inputs": self.random_inputs.fingerprint(),
            "random fields": {name: list(own) for name, own in simulation.inputs.fields.items()},
        }

    @override
    def conflicts(self, invalid: list[str]) -> list[str]:
        if self._simulation is None:
            problems, cheap = list(_function(self)), self.cheap
            return [*(problems or (cheap.problems if cheap else ())), *self.solver.problems()]
        return list(_start(self)) or super().conflicts(invalid)


def _function(case: PDECase) -> Iterator[str]:
    try:
        find_function(case.model.function, Path(case.model.folder))
    except InputError as error:
        yield f"model.function: {error}"


def _start(case: PDECase) -> Iterator[str]:
    start, (lower, upper) = case.start, case.bounds
    if start.size != lower.size:
        yield (
            f"design.start: has {start.size:,} values, but the design has {lower.size:,} "
            "variables; give one value for each variable"
        )
    elif (outside := np.flatnonzero((start < lower) | (start > upper))).size:
        first = outside[0]
        yield (
            f"design.start: {case.names[first]} = {start[first]:g} is outside its bounds "
            f"{lower[first]:g} to {upper[first]:g}"
        )
