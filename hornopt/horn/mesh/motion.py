"""One reference mesh whose nodes follow the design, affinely on each macro-triangle.

Meshing each design anew would add noise far above the solver's. With an affine map the operator
is also an exact sum of fixed matrices, which the reduced model needs.
"""

import logging

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.horn.mesh.geometry import HornShape
from hornopt.horn.mesh.meshing import mesh_horn

log = logging.getLogger(__name__)

LAYERS = 4
MAX_DISTORTION = 6.0


class HornMesh:
    """The mesh of the design `reference`; nodes move in y alone, linearly in the design."""

    def __init__(
        self,
        shape: HornShape,
        reference: Reals,
        widest: float,
        size: float,
        degree: int,
        lined_parts: tuple[str, ...],
    ) -> None:
        self.shape, self.reference, self.degree = shape, reference, degree
        self.ceiling = shape.ceiling(widest)
        self.triangles = mesh_horn(shape, reference, self.ceiling, size, degree)
        self.lined_parts = lined_parts

        # horn.geo numbers a surface 10000 * side + 100 * layer + section; layer 0 does not move.
        side, rest = np.divmod(self.triangles.surfaces, 10000)
        layer, section = np.divmod(rest, 100)
        self.cell_side = 3 - 2 * side
        self.cell_macro = np.where(layer > 0, section * LAYERS + layer - 1, -1)

        # A unit change of b_i lifts the point (x, y) of macro-triangle t by planes[t, :, i]·(1,x,y)
        planes = self._lift_planes()
        self.shear_rates, self.stretch_rates = planes[:, 1], planes[:, 2]
        moving = np.flatnonzero(self.cell_macro >= 0)
        nodes, first = np.unique(self.triangles.cells[moving], return_index=True)
        cell = moving[first // self.triangles.cells.shape[1]]
        x, y = self.triangles.points[nodes].T
        lift = np.einsum("pc,pci->pi", np.c_[x * 0 + 1, x, abs(y)], planes[self.cell_macro[cell]])
        lift[abs(lift) < 1e-12] = 0
        rows, columns = lift.nonzero()
        self.velocities = sparse.csr_array(
            ((lift * self.cell_side[cell, None])[rows, columns], (nodes[rows], columns)),
            shape=(len(self.triangles.points), shape.stations),
        )
        self._warned = False

    def _lift_planes(self) -> Reals:
        shape = self.shape
        x, inner = shape.section_edges, shape.half_widths(self.reference)
        outer = inner + shape.wall_thickness * np.linspace(1, 0, len(x))
        heights = {"axis": 0 * x, "inner": inner, "outer": outer, "top": 0 * x + self.ceiling}
        follows = np.eye(len(x))[:, 1:-1]
        planes = []
        for i in range(len(x) - 1):
            for corners in (
                (("axis", i), ("axis", i + 1), ("inner", i + 1)),
                (("axis", i), ("inner", i + 1), ("inner", i)),
                (("outer", i), ("outer", i + 1), ("top", i + 1)),
                (("outer", i), ("top", i + 1), ("top", i)),
            ):
                places = [(1, x[j], heights[level][j]) for level, j in corners]
                lifts = [follows[j] * (level in ("inner", "outer")) for level, j in corners]
                planes.append(np.linalg.solve(places, lifts))
        return np.where(np.abs(planes) < 1e-12, 0.0, planes)

    def points(self, design: Reals) -> Reals:
        """The nodes for `design`, which is refused if it turns a cell over."""
        mesh, change = self.triangles, design - self.reference
        points = mesh.points.copy()
        points[:, 1] += self.velocities @ change
        inverted = ~(mesh.signed_areas(points) / mesh.signed_areas(mesh.points) > 1e-9)
        if inverted.any():
            raise InputError(
                f"the design {design.tolist()} inverts {inverted.sum()} mesh cells. Keep every "
                f"half-width between 0 and {self.ceiling - self.shape.wall_thickness:.4g}, or set "
                "design.lower and design.upper around it in the case."
            )
        shear, stretch = self.shear_rates @ change, 1 + self.stretch_rates @ change
        if not self._warned and np.max((1 + shear**2 + stretch**2) / stretch) > MAX_DISTORTION:
            self._warned = True
            log.warning(
                "This design is far from the one that was meshed: its cells are distorted and "
                "accuracy falls. Set design.lower and design.upper close around it."
            )
        return points

    def wall_sections(self, wall: str) -> tuple[Indices, Indices]:
        """The lined edges of the 'lower' or 'upper' wall, and their sections (-1: the duct)."""
        edges = self.triangles.edges(f"{wall}_wall")
        middles = self.triangles.points[edges, 0].mean(axis=1)
        sections = np.searchsorted(self.shape.section_edges, middles) - 1
        lined = np.isin(np.where(sections < 0, "duct", "flare"), self.lined_parts)
        return edges[lined], sections[lined]
