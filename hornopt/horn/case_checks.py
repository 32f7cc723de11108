"""What must hold between the settings of the horn's case."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hornopt.fem.settings import check_petsc
from hornopt.fem.triangles import MAX_UNKNOWNS
from hornopt.studies.case import Check

if TYPE_CHECKING:
    from hornopt.horn.case import Case

ROUNDING = 1e-3  # of the bounds' width: a design typed with few digits may miss a bound by this


def _design(case: "Case") -> Iterator[str]:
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


def _mesh(case: "Case") -> Iterator[str]:
    with np.errstate(over="ignore"):
        unknowns = case.shape.estimate_unknowns(case.mesh.size, case.mesh.degree)
    if unknowns > MAX_UNKNOWNS:
        yield (
            f"mesh.size: about {unknowns:.2g} unknowns, and the limit is {MAX_UNKNOWNS:,}; "
            "raise the size, or lower the degree or geometry.radius"
        )


def _wave_number(case: "Case") -> Iterator[str]:
    if math.isinf(case.inputs.k.support[1]):
        yield "inputs.k: must be finite"


CHECKS: list[Check] = [
    (_design, ("geometry", "design")),
    (_mesh, ("geometry", "mesh")),
    (_wave_number, ()),
    (check_petsc, ()),
]
