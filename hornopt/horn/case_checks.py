"""What must hold between the settings of a case."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from hornopt.acoustics.petsc_options import parse_petsc_options
from hornopt.acoustics.triangles import MAX_UNKNOWNS
from hornopt.errors import InputError
from hornopt.horn.case import Case
from hornopt.optimize.driver import METHODS

ROUNDING = 1e-3  # of the bounds' width: a design typed with few digits may miss a bound by this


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
        yield f"design: the bounds of b{i + 1} cross: lower {lower[i]:g} > upper {upper[i]:g}"
    if case.design.start and (lower <= upper).all():
        start = np.array(case.design.start)
        for i in np.flatnonzero(abs(start - case.start) > ROUNDING * (upper - lower) + 1e-12):
            yield (
                f"design.start: b{i + 1} = {start[i]:g} is outside its bounds {lower[i]:.6g} to "
                f"{upper[i]:.6g}; move it, or set design.lower and design.upper"
            )
    widest = max(upper.max(), shape.mouth_half_width, shape.duct_half_width)
    if shape.headroom < 1.05 * widest + 2 * shape.wall_thickness:
        yield (
            f"geometry.radius: the circle of radius {shape.radius:g} does not clear the flare, "
            f"which reaches a half-width of {widest:g}; raise the radius"
        )


def _mesh(case: Case) -> Iterator[str]:
    with np.errstate(over="ignore"):
        unknowns = case.shape.estimate_unknowns(case.mesh.size, case.mesh.degree)
    if unknowns > MAX_UNKNOWNS:
        yield (
            f"mesh.size: about {unknowns:.2g} unknowns, and the limit is {MAX_UNKNOWNS:,}; "
            "raise the size, or lower the degree or geometry.radius"
        )


def _wave_number(case: Case) -> Iterator[str]:
    if math.isinf(case.inputs.k.support[1]):
        yield "inputs.k: must be finite"


def too_few_samples(count: int, std_weight: float) -> str | None:
    if count < 2 and std_weight:
        return (
            "one sample has no standard deviation; use two or more, or set objective.std_weight = 0"
        )
    return None


def _samples(case: Case) -> Iterator[str]:
    if problem := too_few_samples(case.objective.samples, case.objective.std_weight):
        yield f"objective.samples: {problem}"


def _petsc(case: Case) -> Iterator[str]:
    try:
        parse_petsc_options(case.solver.petsc_options)
    except InputError as error:
        yield f"solver.petsc_options: {error}"


def _method(case: Case) -> Iterator[str]:
    method = case.optimizer.method
    for name in case.optimizer.method_options:
        if name not in METHODS[method][1].names():
            takers = [other for other, (_, options) in METHODS.items() if name in options.names()]
            yield f"optimizer.{name}: for {', '.join(takers)}, not for {method}; remove it"


# Each check is skipped where a setting that it reads is itself wrong.
_CHECKS: list[tuple[Callable[[Case], Iterator[str]], tuple[str, ...]]] = [
    (_design, ("geometry", "design")),
    (_mesh, ("geometry", "mesh")),
    (_wave_number, ()),
    (_samples, ("objective.std_weight",)),
    (_petsc, ()),
    (_method, ("optimizer.method",)),
]


def conflicts(case: Case, invalid: list[str]) -> Iterator[str]:
    for check, reads in _CHECKS:
        if not any(name.startswith(reads) for name in invalid):
            yield from check(case)
