"""The horn's case: what its tables mean together, and the paper's defaults."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.triangles import MAX_UNKNOWNS
from hornopt.horn import settings
from hornopt.horn.inputs import HornInputs, input_problems
from hornopt.horn.mesh.geometry import HornShape
from hornopt.horn.samples import as_design
from hornopt.robust.sampling.kinds import ADAPTIVE, FRESH
from hornopt.studies.case import BaseCase, CaseCheck, Tables
from hornopt.studies.case_file import amended, load_as, read_toml, stated_kind

DEFAULT_STATIONS = 6
DEFAULT_ITERATIONS = 100
ROUNDING = 1e-3  # of the bounds' width: a design typed with few digits may miss a bound by this
_CALIBRATION_CAP = 0.1  # of (5.4)
_AUTO_CALLS, _LEAST_AUTO_BUDGET = 300, 30_000  # on fresh samples
_CLEARANCE = 1.05  # times the widest half-width, up to which the circle must leave room


class Case(BaseCase):
    """Contains the settings for the paper's horn, in the same tables as a case file.

    Create a case with `load_case`.

    Attributes
    ----------
    format_version
        The version of the case file's format.
    model, geometry, design, walls, mesh, inputs, objective, solver, optimizer, constraints
        The tables, which are read-only. The keys of a table are its attributes, as in
        ``case.mesh.size``. `hornopt init` writes a case file that explains the keys.
    requirements
        Always empty: the paper's horn does not support requirements.
    """

    design_words: ClassVar[tuple[str, ...]] = ("b", "half-width")
    design_tables: ClassVar[tuple[str, ...]] = ("design", "geometry")

    model: settings.HornModelTable = settings.HornModelTable()
    geometry: settings.HornGeometryTable = settings.HornGeometryTable()
    design: settings.HornDesignTable = settings.HornDesignTable()
    walls: settings.WallsTable = settings.WallsTable()
    mesh: settings.MeshTable = settings.MeshTable()
    inputs: settings.HornInputsTable = settings.HornInputsTable()
    objective: settings.HornObjectiveTable = settings.HornObjectiveTable()
    solver: settings.HornSolverTable = settings.HornSolverTable()
    optimizer: settings.HornOptimizerTable = settings.HornOptimizerTable()

    @property
    def stated_stations(self) -> int | None:
        """The number of stations that [geometry] or a list in [design] sets, or else None."""
        listed = self.design.lower or self.design.upper or self.design.start
        return self.geometry.stations or (len(listed) if listed else None)

    @property
    def shape(self) -> HornShape:
        """The horn's dimensions."""
        stations = self.stated_stations or DEFAULT_STATIONS
        return HornShape(**self.geometry.model_dump() | {"stations": stations})

    @property
    def names(self) -> list[str]:
        """The names of the half-widths: b1, b2 and so on."""
        return [f"b{i + 1}" for i in range(self.shape.stations)]

    @property
    def start(self) -> Reals:
        """The half-widths that a search starts from; by default the straight flare."""
        return np.clip(np.array(self.design.start or self.shape.straight_flare), *self.bounds)

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """The lower and upper bounds of the half-widths.

        By default they are the straight flare ± half of its rise from one station to the next.
        """
        shape, design = self.shape, self.design
        rise = abs(shape.mouth_half_width - shape.duct_half_width) / (shape.stations + 1)
        lower, upper = shape.straight_flare - rise / 2, shape.straight_flare + rise / 2
        return np.array(design.lower or lower), np.array(design.upper or upper)

    @property
    def random_inputs(self) -> HornInputs:
        """The inputs k, z_lower and z_upper. A wall with no lining is rigid."""
        lined = self.walls.lined if self.walls.parts else ()
        rigid = [f"z_{wall}" for wall in ("lower", "upper") if wall not in lined]
        return HornInputs(self.inputs.entries, Path(self.model.folder), rigid)

    @property
    @override
    def has_gradient(self) -> bool:
        return True

    @override
    def checks(self) -> list[CaseCheck]:
        return [
            CaseCheck(_design, ("geometry", "design")),
            CaseCheck(_mesh, ("geometry", "mesh")),
            CaseCheck(lambda case: input_problems(case.inputs.entries, Path(case.model.folder))),
            CaseCheck(lambda case: case.solver.problems()),
            *super().checks(),
        ]

    @override
    def fitted_to(self, design: Reals) -> Tables:
        return {} if self.stated_stations else {"geometry": {"stations": design.size}}

    @override
    def check_design(self, design: Reals) -> None:
        as_design(design, self.shape.stations)

    @override
    def fixed_settings(self) -> dict[str, Any]:
        fixed = super().fixed_settings()
        if any("table" in entry for entry in self.inputs.entries.values()):
            fixed["the inputs"] = self.random_inputs.fingerprint()
        return fixed

    @override
    def defaults(self) -> Tables:
        stated, objective, (lower, upper) = self.optimizer, self.objective, self.bounds
        optimizer: dict[str, Any] = {}
        if not stated.has_limit:
            if objective.sampling == ADAPTIVE:  # its batches grow to fill a budget
                optimizer = super().defaults()["optimizer"]
            elif stated.method == "auto":
                optimizer["budget"] = max(_LEAST_AUTO_BUDGET, _AUTO_CALLS * objective.samples)
            if stated.method != "auto":
                optimizer["iterations"] = DEFAULT_ITERATIONS
        if stated.initial_step is None and stated.method not in ("auto", "gp-qn"):
            is_fresh = objective.sampling == FRESH
            optimizer["initial_step"] = _initial_step(stated.method, is_fresh, objective.samples)
        if stated.method == "gp-ls-cal" and stated.max_initial_step is None:
            optimizer["max_initial_step"] = max(_CALIBRATION_CAP, stated.initial_step or 0)
        return {
            "geometry": {"stations": lower.size},
            "design": {"start": self.start, "lower": lower, "upper": upper},
            "solver": {"kind": self.solver.chosen()},
            "optimizer": optimizer,
        }


def _initial_step(method: str, is_fresh: bool, samples: int) -> float:
    """The paper's α₀, which shrinks as the noise grows: sections 5.1 to 5.4 and appendix C."""
    if method == "gp-f":
        return 0.01
    if is_fresh:
        step = 1.0 if samples >= 100 else 0.25 if samples >= 50 else 0.025
    else:
        step = 0.25 if samples >= 50 else 0.1
    return min(step, _CALIBRATION_CAP) if method == "gp-ls-cal" else step


def _design(case: Case) -> Iterator[str]:
    shape = case.shape
    lists = case.design.model_dump(exclude_none=True)
    if wrong := [name for name, values in lists.items() if len(values) != shape.stations]:
        for name in wrong:
            yield (
                f"design.{name}: {len(lists[name])} half-widths for {shape.stations} stations; "
                "give one for each"
            )
        return
    lower, upper = case.bounds
    for i in np.flatnonzero(lower > upper):
        yield (
            f"design: the lower bound of b{i + 1} is above its upper bound: {lower[i]:g} > "
            f"{upper[i]:g}"
        )
    if case.design.start and (lower <= upper).all():
        start = np.array(case.design.start)
        for i in np.flatnonzero(abs(start - case.start) > ROUNDING * (upper - lower) + 1e-12):
            yield (
                f"design.start: b{i + 1} = {start[i]:g} is outside its bounds {lower[i]:.6g} to "
                f"{upper[i]:.6g}; move it, or set design.lower and design.upper"
            )
    widest = max(upper.max(), shape.mouth_half_width, shape.duct_half_width)
    if shape.headroom < _CLEARANCE * widest + 2 * shape.wall_thickness:
        yield (
            f"geometry.radius: the circle of radius {shape.radius:g} does not clear the flare, "
            f"which reaches a half-width of {widest:g}; increase the radius"
        )


def _mesh(case: Case) -> Iterator[str]:
    with np.errstate(over="ignore"):
        unknowns = case.shape.estimate_unknowns(case.mesh.size, case.mesh.degree)
    if unknowns > MAX_UNKNOWNS:
        yield (
            f"mesh.size: the mesh would have about {unknowns:.2g} unknowns, and the limit is "
            f"{MAX_UNKNOWNS:,}; increase the size, or lower the degree or geometry.radius"
        )


CaseSource = Case | Mapping[str, Any] | str | os.PathLike[str] | None


def load_case(source: CaseSource = None, **tables: Mapping[str, Any]) -> Case:
    """Read and check a case of the paper's horn.

    Parameters
    ----------
    source
        A TOML file, a mapping with the same tables, or another case. None is the default horn.
    **tables
        Settings that override `source`, as one dict for each table: ``mesh={"size": 0.5}``.

    Returns
    -------
    Case
        The case, with defaults for all settings that are not given.

    Raises
    ------
    InputError
        If the case is invalid. The message lists all of its errors.

    Examples
    --------
    >>> load_case(geometry={"stations": 3}).names
    ['b1', 'b2', 'b3']
    """
    if isinstance(source, Case):
        return amended(source, **tables)
    if source is None or isinstance(source, Mapping):
        return load_as(Case, source or {}, None, **tables)
    data = read_toml(Path(source))
    if (kind := stated_kind(data)) not in (None, "horn"):
        raise InputError(
            f"{source} is a case of the model '{kind}', but a case of the paper's horn is needed "
            "here"
        )
    return load_as(Case, data, Path(source), **tables)
