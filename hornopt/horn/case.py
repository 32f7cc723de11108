"""A case: every setting of a job on the horn. `case.toml` beside this file explains each."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from hornopt.acoustics.geometry import HornShape
from hornopt.acoustics.seam import Reals
from hornopt.horn.distributions import RIGID, Distribution
from hornopt.studies.settings import Count, Fraction, NonNegative, Positive, Settings, Whole, Word

FORMAT_VERSION = 1
DEFAULT_STATIONS = 6
MAX_STATIONS = 64
MAX_SAMPLES = 2_000_000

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


class Objective(Settings):
    std_weight: NonNegative = 3.0
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] = 100
    sampling: Annotated[Literal["consistent", "fresh"], Word] | None = None


def _joined(value: Any) -> Any:
    """A table of PETSc options, as the string that PETSc itself would take."""
    if not isinstance(value, dict):
        return value
    return " ".join(f"-{name.lstrip('-')} {str(item).lower()}" for name, item in value.items())


class Solver(Settings):
    kind: Annotated[Literal["lu", "gmres", "reduced"], Word] | None = None
    rtol: Fraction = 1e-6
    petsc_options: Annotated[str, BeforeValidator(_joined)] = ""
    reduced_tolerance: Fraction = 1e-5
    max_snapshots: Annotated[Count, Field(ge=64)] = 256


class Optimizer(Settings):
    method: Annotated[Literal["gp-ls", "gp-ls-cal", "gp-f", "gp-qn", "auto"], Word] = "gp-ls"
    gradient: Annotated[Literal["adjoint", "forward", "central"], Word] = "adjoint"
    seed: Annotated[Whole, Field(lt=2**63)] = 0
    iterations: Whole | None = None
    budget: Count | None = None
    noise: NonNegative | None = None
    gradient_noise: NonNegative | None = None
    gtol: NonNegative | None = None
    stop_at_noise: bool | None = None
    initial_step: Positive | None = None
    interval: Annotated[Positive | Literal["adaptive"] | None, Word] = None
    curvature: Positive | None = None
    relaxation: NonNegative | None = None
    relaxation_factor: NonNegative | None = None
    contraction: Fraction | None = None
    sufficient_decrease: Fraction | None = None
    max_backtracks: Whole | None = None
    memory: Count | None = None
    min_initial_step: Positive | None = None
    max_initial_step: Positive | None = None

    @property
    def method_options(self) -> dict[str, Any]:
        """What was set of the options that go to the method itself."""
        general = {"method", "gradient", "seed", "iterations", "budget"}
        return self.model_dump(exclude=general, exclude_none=True)


class Case(Settings):
    """The settings of a job on the horn, table by table as in a case file. Use `load_case`."""

    format_version: Count = FORMAT_VERSION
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
