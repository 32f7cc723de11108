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

LAYERS = 4  # macro-triangles in a section: at the axis, under the wall, over it, at the ceiling
MAX_DISTORTION = 6.0  # of |J|²/det J, in Frobenius's norm; an unmoved cell has 2
_LEAST_AREA_RATIO = 1e-9  # a cell that shrinks to this share of its area counts as inverted
_ROUNDING = 1e-12  # a smaller rate of motion is an exact zero but for rounding

# horn.geo numbers a surface 10000 * side + 100 * layer + section, with the sides 1 (upper) and 2.
_SIDE_STRIDE, _LAYER_STRIDE = 10000, 100


class HornMesh:
    """The mesh of one design, whose nodes move in y alone, linearly in the design.

    On a macro-triangle of the upper half the map has the Jacobian J = [[1, 0], [shear, stretch]].
    The lower half is its mirror image, and shares the numbers of the macro-triangles.

    Parameters
    ----------
    shape
        The horn's dimensions.
    reference
        The design that is meshed.
    widest
        The largest half-width that designs are expected to have.
    size
        The size of the cells far from the horn.
    degree
        The degree of the elements.
    lined_parts
        Which of "duct" and "flare" have an impedance on their inner faces.

    Attributes
    ----------
    triangles
        The mesh at `reference`.
    ceiling
        The height up to which nodes move.
    cell_side
        For each cell, 1 in the upper half and -1 in the lower.
    cell_macro
        The macro-triangle of each cell, or -1 for a cell outside them, which never moves.
    shear_rates, stretch_rates
        The derivatives of shear and stretch by the design, of shape (macro-triangles, stations).
    velocities
        The derivative of each node's y by the design: sparse, of shape (nodes, stations).
    """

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

        side, rest = np.divmod(self.triangles.surfaces, _SIDE_STRIDE)
        layer, section = np.divmod(rest, _LAYER_STRIDE)
        self.cell_side = np.where(side == 1, 1, -1)
        self.cell_macro = np.where(layer > 0, section * LAYERS + layer - 1, -1)

        planes = self._lift_planes()
        self.shear_rates, self.stretch_rates = planes[:, 1], planes[:, 2]
        self.velocities = self._node_velocities(planes)
        self._warned = False

    def _lift_planes(self) -> Reals:
        """How each station moves each macro-triangle of the upper half.

        A unit change of b_i lifts the point (x, y) of triangle t by planes[t, :, i] · (1, x, y).
        """
        shape = self.shape
        x, inner = shape.section_edges, shape.half_widths(self.reference)
        heights = {
            "axis": np.zeros_like(x),
            "inner": inner,
            "outer": inner + shape.wall_thickness * np.linspace(1, 0, len(x)),
            "top": np.full_like(x, self.ceiling),
        }
        # Both faces of the wall follow their station. Throat, lip, axis and ceiling stay.
        on_wall = np.eye(len(x))[:, 1:-1]
        fixed = np.zeros_like(on_wall)
        rates = {"axis": fixed, "inner": on_wall, "outer": on_wall, "top": fixed}
        planes = []
        for i in range(len(x) - 1):
            for corners in (
                (("axis", i), ("axis", i + 1), ("inner", i + 1)),
                (("axis", i), ("inner", i + 1), ("inner", i)),
                (("outer", i), ("outer", i + 1), ("top", i + 1)),
                (("outer", i), ("top", i + 1), ("top", i)),
            ):
                places = [(1, x[j], heights[level][j]) for level, j in corners]
                lifts = [rates[level][j] for level, j in corners]
                planes.append(np.linalg.solve(places, lifts))
        return np.where(np.abs(planes) < _ROUNDING, 0.0, planes)

    def _node_velocities(self, planes: Reals) -> sparse.csr_array:
        mesh = self.triangles
        moving = np.flatnonzero(self.cell_macro >= 0)
        # The map is continuous, so any one cell of a node tells how it moves.
        nodes, first = np.unique(mesh.cells[moving], return_index=True)
        cell = moving[first // mesh.cells.shape[1]]
        x, y = mesh.points[nodes].T
        places = np.column_stack([np.ones_like(x), x, abs(y)])
        lift = np.einsum("pc,pci->pi", places, planes[self.cell_macro[cell]])
        lift[abs(lift) < _ROUNDING] = 0
        rows, stations = lift.nonzero()
        velocities = lift[rows, stations] * self.cell_side[cell[rows]]
        return sparse.csr_array(
            (velocities, (nodes[rows], stations)), shape=(len(mesh.points), self.shape.stations)
        )

    def check(self, design: Reals) -> None:
        """Refuse a design that inverts cells, and warn of the first that distorts them badly.

        No node is moved: the ratio of a cell's new area to its old one is det J, the stretch of
        its macro-triangle.

        Raises
        ------
        InputError
            If a cell is turned over, or has next to no area left.
        """
        change = design - self.reference
        stretch = 1 + self.stretch_rates @ change
        is_upright = stretch > _LEAST_AREA_RATIO
        if not is_upright.all():
            count = np.isin(self.cell_macro, np.flatnonzero(~is_upright)).sum()
            raise InputError(
                f"the design {design.round(4).tolist()} inverts {count} mesh cells. Keep every "
                f"half-width between 0 and {self.ceiling - self.shape.wall_thickness:.4g}, or set "
                "design.lower and design.upper around this design in the case."
            )
        shear = self.shear_rates @ change
        distortion = (1 + shear**2 + stretch**2) / stretch
        if not self._warned and distortion.max() > MAX_DISTORTION:
            self._warned = True
            log.warning(
                "This design is far from the design that was meshed, so the cells are distorted "
                "and the results are less accurate. Set design.lower and design.upper close to "
                "this design."
            )

    def points(self, design: Reals) -> Reals:
        """The nodes' coordinates for `design`, which must pass `check`."""
        self.check(design)
        points = self.triangles.points.copy()
        points[:, 1] += self.velocities @ (design - self.reference)
        return points

    def wall_sections(self, wall: str) -> tuple[Indices, Indices]:
        """The lined edges of the 'lower' or 'upper' wall, and their sections (-1: the duct)."""
        edges = self.triangles.edges(f"{wall}_wall")
        middles = self.triangles.points[edges, 0].mean(axis=1)
        sections = np.searchsorted(self.shape.section_edges, middles) - 1
        lined = np.isin(np.where(sections < 0, "duct", "flare"), self.lined_parts)
        return edges[lined], sections[lined]
