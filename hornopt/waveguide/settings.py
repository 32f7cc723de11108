"""The tables of a waveguide's case. `case.toml` beside this file explains each setting."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from hornopt.fem.settings import SolverTable
from hornopt.files.settings import Count, Finite, NonNegative, Positive, Settings, Whole, Word
from hornopt.studies.tables import ModelTable, ObjectiveTable, RiskName

MAX_FREQUENCIES = 10_000
HalfAngle = Annotated[NonNegative, Field(lt=90)]
FREE = "free"  # in the place of a limit
Profiles = Literal["spline", "os-se", "conical", "exponential", "tractrix", "table"]


class WaveguideModelTable(ModelTable):
    """[model]."""

    kind: Annotated[Literal["waveguide"], Word] = "waveguide"


class WaveguideGeometryTable(Settings):
    """[geometry]: the kind of profile, and its dimensions in mm and degrees."""

    profile: Annotated[Profiles, Word] = "spline"
    throat_radius: Positive = 12.7
    mouth_radius: Positive | None = None
    depth: Positive | None = None
    mounting: Annotated[Literal["baffle", "free"], Word] = "baffle"
    lip_radius: NonNegative | None = None
    throat_angle: Annotated[HalfAngle | Literal["free"] | None, Word] = None
    dome_height: NonNegative = 0.0
    table: str | None = None
    simplify: NonNegative | None = None


class OsSeTable(Settings):
    """[os_se]: the parameters of that profile, which is also a spline's start."""

    alpha: HalfAngle | None = None
    alpha0: HalfAngle = 5.0
    k: Positive = 1.0
    s: NonNegative | None = None
    n: Annotated[Positive, Field(ge=1)] = 3.5
    q: Annotated[Positive, Field(le=0.9999)] = 0.996


class WaveguideDesignTable(Settings):
    """[design]: the spline's control radii in mm, or OS-SE's alpha, alpha0, k and n."""

    control_points: Annotated[Count, Field(ge=2, le=64)] | None = None
    rising: bool = True
    convex: bool | None = None
    start: list[Finite] | None = None
    lower: list[Finite] | None = None
    upper: list[Finite] | None = None


class BandTable(Settings):
    """[band]: the frequencies in Hz, and how many of them a search simulates."""

    low: Positive = 1500.0
    high: Positive = 16000.0
    count: Annotated[Count, Field(le=MAX_FREQUENCIES)] = 96
    searched: Count | None = None


class TargetTable(Settings):
    """[target]: the pattern to reach, the weights of the cost's two terms, and the most ripple."""

    coverage: Annotated[Positive, Field(le=360)] = 90.0
    table: str | None = None
    angles: Annotated[list[Annotated[Positive, Field(le=180)]], Field(min_length=1)] | None = None
    pattern_weight: NonNegative = 1.0
    reflection_weight: NonNegative = 10.0
    ripple: Annotated[Positive | Literal["free"], Word] = 0.5


def _uniform() -> dict[str, Any]:
    return {"distribution": "uniform", "low": 10.0, "high": 30.0}


class WaveguideInputsTable(Settings):
    """[inputs]: the temperature in °C, and the error of the wall in mm."""

    temperature: Any = Field(default_factory=_uniform)
    wall_error: NonNegative = 0.3
    wall_modes: Annotated[Whole, Field(le=32)] = 4


class PartTable(Settings):
    """[part]: the dimensions of the printed part, in mm."""

    wall_thickness: Annotated[Positive, Field(ge=0.1)] = 4.0
    flange_radius: Positive | None = None
    flange_thickness: Positive = 6.0
    bolt_circle: Positive | None = None
    bolts: Annotated[Count, Field(le=64)] = 4
    bolt_diameter: Positive = 6.5


class WaveguideObjectiveTable(ObjectiveTable):
    """[objective], by default the mean."""

    risk: RiskName = "mean"


class WaveguideSolverTable(SolverTable):
    """[solver], by default the sweep."""

    default_kind: ClassVar[str] = "sweep"

    kind: Annotated[Literal["sweep", "lu", "gmres"], Word] | None = None
