"""A case: every setting of a job on the horn. `case.toml` beside this file explains each."""

import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.settings import PetscSolver
from hornopt.files.settings import Count, Fraction, Positive, Settings, Word
from hornopt.horn.case_checks import CHECKS
from hornopt.horn.inputs import RIGID, Distribution
from hornopt.horn.mesh.geometry import HornShape
from hornopt.horn.samples import as_design
from hornopt.studies import case as base
from hornopt.studies.case_file import amended, load_as, read_toml, stated_kind

if TYPE_CHECKING:
    from hornopt.studies.study import Context, Study

DEFAULT_STATIONS = 6
MAX_STATIONS = 64
DEFAULT_ITERATIONS = 100
_CALIBRATION_CAP = 0.1  # of (5.4)

HalfWidths = Annotated[list[Positive], Field(min_length=1, max_length=MAX_STATIONS)]


class Geometry(Settings):
    stations: Annotated[Count, Field(le=MAX_STATIONS)] | None = None
    duct_length: Positive = 5.0
    duct_half_width: Positive = 0.5
    flare_length: Positive = 5.0
    mouth_half_width: Positive = 3.0
    wall_thickness: Annotated[Positive, Field(ge=1e-5)] = 0.001
    radius: Positive = 12.0


class Design(Settings):
    start: HalfWidths | None = None
    lower: HalfWidths | None = None
    upper: HalfWidths | None = None


class Walls(Settings):
    lined: tuple[Annotated[Literal["lower", "upper"], Word], ...] = ("lower", "upper")
    parts: tuple[Annotated[Literal["duct", "flare"], Word], ...] = ("duct", "flare")


class Mesh(Settings):
    size: Positive = 0.38
    degree: Annotated[Count, Field(le=4)] = 2


class Inputs(Settings):
    k: Distribution = Distribution(distribution="uniform", low=1.3, high=1.5)
    z_lower: Distribution = Distribution(distribution="normal", mean=50, std=3)
    z_upper: Distribution = Distribution(distribution="normal", mean=50, std=3)


class Objective(base.Objective):
    samples: base.Samples = 100


class Solver(PetscSolver):
    kind: Annotated[Literal["lu", "gmres", "sweep", "reduced"], Word] | None = None
    reduced_tolerance: Fraction = 1e-5
    max_snapshots: Annotated[Count, Field(ge=64)] = 256


class Optimizer(base.Optimizer):
    method: Annotated[Literal["gp-ls", "gp-ls-cal", "gp-f", "gp-qn", "auto"], Word] = "gp-ls"
    gradient: Annotated[Literal["adjoint", "forward", "central"], Word] = "adjoint"


class Model(Settings):
    kind: Annotated[Literal["horn"], Word] = "horn"


class Case(base.BaseCase):
    """The settings of a job on the horn, table by table as in a case file. Use `load_case`."""

    outcomes: ClassVar[dict[str, str]] = {
        "convergence.png": "Convergence",
        "flare.png": "The flare before and after",
        "pressure.png": "The pressure field",
        "reflection.png": "Reflection against wave number",
        "reflection.csv": "",
        "field.vtu": "",
    }

    model: Model = Model()
    geometry: Geometry = Geometry()
    design: Design = Design()
    walls: Walls = Walls()
    mesh: Mesh = Mesh()
    inputs: Inputs = Inputs()
    objective: Objective = Objective()
    solver: Solver = Solver()
    optimizer: Optimizer = Optimizer()

    @property
    def stated_stations(self) -> int | None:
        listed = self.design.lower or self.design.upper or self.design.start
        return self.geometry.stations or (len(listed) if listed else None)

    @property
    def shape(self) -> HornShape:
        stations = self.stated_stations or DEFAULT_STATIONS
        return HornShape(**self.geometry.model_dump() | {"stations": stations})

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """By default, the straight flare ± half of its rise from one station to the next."""
        shape, design = self.shape, self.design
        rise = abs(shape.mouth_half_width - shape.duct_half_width) / (shape.stations + 1)
        lower, upper = shape.straight_flare - rise / 2, shape.straight_flare + rise / 2
        return np.array(design.lower or lower), np.array(design.upper or upper)

    @property
    def start(self) -> Reals:
        return np.clip(np.array(self.design.start or self.shape.straight_flare), *self.bounds)

    @property
    def distributions(self) -> tuple[Distribution, Distribution, Distribution]:
        """Of k, z_lower and z_upper; a wall with no lining is rigid."""
        inputs, lined = self.inputs, self.walls.lined if self.walls.parts else ()
        return (
            inputs.k,
            inputs.z_lower if "lower" in lined else RIGID,
            inputs.z_upper if "upper" in lined else RIGID,
        )

    @property
    def names(self) -> list[str]:
        return [f"b{i + 1}" for i in range(self.shape.stations)]

    @classmethod
    def templates(cls, stem: str) -> dict[str, str]:
        return {".toml": (resources.files(__package__) / "case.toml").read_text(encoding="utf-8")}

    def open(self, context: "Context") -> "Study":
        from hornopt.horn.study import HornStudy

        return HornStudy(self, context)

    def checks(self) -> list[base.Check]:
        return CHECKS + super().checks()

    def fitted_to(self, design: Reals) -> base.Tables:
        """The length of the design sets the number of stations where the case does not."""
        return {} if self.stated_stations else {"geometry": {"stations": design.size}}

    def check_design(self, design: Reals) -> None:
        as_design(design, self.shape.stations)

    def defaults(self) -> base.Tables:
        stated, samples, (lower, upper) = self.optimizer, self.objective.samples, self.bounds
        is_auto = stated.method == "auto"
        sampling = self.objective.sampling or ("fresh" if is_auto else "consistent")
        chosen: dict[str, Any] = {}
        if stated.iterations is None and stated.budget is None:
            budget = self.default_budget if sampling == "adaptive" else max(30_000, 300 * samples)
            chosen = {"budget": budget} if is_auto else {"iterations": DEFAULT_ITERATIONS}
            if sampling == "adaptive":  # its batches grow to fill the budget, so it needs one
                chosen["budget"] = budget
        if stated.initial_step is None and stated.method not in ("auto", "gp-qn"):
            chosen["initial_step"] = _initial_step(stated.method, sampling, samples)
        if stated.method == "gp-ls-cal" and stated.max_initial_step is None:
            chosen["max_initial_step"] = max(_CALIBRATION_CAP, stated.initial_step or 0)
        return {
            "geometry": {"stations": lower.size},
            "design": {"start": self.start, "lower": lower, "upper": upper},
            "objective": {"sampling": sampling},
            "solver": {"kind": self.solver.kind or "reduced"},
            "optimizer": chosen,
        }


def _initial_step(method: str, sampling: str, samples: int) -> float:
    """α₀ shrinks as the noise grows: sections 5.1 to 5.4 and appendix C."""
    if method == "gp-f":
        return 0.01
    if sampling == "fresh":
        step = 1.0 if samples >= 100 else 0.25 if samples >= 50 else 0.025
    else:
        step = 0.25 if samples >= 50 else 0.1
    return min(step, _CALIBRATION_CAP) if method == "gp-ls-cal" else step


CaseSource = Case | Mapping[str, Any] | str | os.PathLike[str] | None


def load_case(source: CaseSource = None, **tables: Mapping[str, Any]) -> Case:
    """Read a case from a TOML file, a mapping or another case; None is the default horn.

    Each keyword overrides keys of one table: ``load_case("case.toml", mesh={"size": 0.2})``.
    """
    if isinstance(source, Case):
        return amended(source, **tables)
    if source is None or isinstance(source, Mapping):
        return load_as(Case, source or {}, None, **tables)
    data = read_toml(Path(source))
    if (kind := stated_kind(data)) not in (None, "horn"):
        raise InputError(f"{source} is a case of the model '{kind}'; this needs the paper's horn")
    return load_as(Case, data, Path(source), **tables)
