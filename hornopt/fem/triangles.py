"""A triangle mesh as plain arrays, between gmsh and DOLFINx."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import InputError, suggestion

log = logging.getLogger(__name__)

MAX_UNKNOWNS = 5_000_000
NODES_PER_WAVELENGTH = 10  # the fewest that give accurate results
_LARGE_CELLS = 0.95  # the quantile of the areas by which resolution is judged


class NodalField(NamedTuple):
    """A complex field at the corners of straight triangles.

    Attributes
    ----------
    points
        Coordinates, of shape (nodes, 2).
    triangles
        Node numbers, of shape (triangles, 3).
    values
        One for each node.
    """

    points: Reals
    triangles: Indices
    values: Complexes


@dataclass(frozen=True)
class TriangleMesh:
    """A plane mesh of first- or second-order triangles, with its tagged curves.

    Attributes
    ----------
    points
        Coordinates, of shape (nodes, 2).
    cells
        Three or six node numbers for each cell, in gmsh's order: the corners come first.
    surfaces
        The gmsh surface of each cell.
    curves
        For each physical tag, the end nodes of its edges, of shape (edges, 2).
    curve_names
        The tags of the curves that have a name.
    """

    points: Reals
    cells: Indices
    surfaces: Indices
    curves: dict[int, Indices]
    curve_names: dict[str, int]

    def signed_areas(self, points: Reals) -> Reals:
        """The area within each cell's corners, for nodes at `points`; negative if clockwise."""
        first, second, third = points[self.cells[:, :3].T]
        u, v = second - first, third - first
        return (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2

    def count_unknowns(self, degree: int) -> int:
        """The size of the Lagrange space, by Euler's formula for a domain with no holes."""
        vertices, cells = np.unique(self.cells[:, :3]).size, len(self.cells)
        edges = vertices + cells - 1
        return vertices + (degree - 1) * edges + (degree - 1) * (degree - 2) // 2 * cells

    def edges(self, tag: str) -> Indices:
        """The end nodes of the edges of the physical curve with this name or number.

        Raises
        ------
        InputError
            If there is no such curve.
        """
        number = self.curve_names.get(tag, int(tag) if tag.isdecimal() else None)
        if number is not None and number in self.curves:
            return self.curves[number]
        if not self.curves:
            raise InputError(
                f"the mesh has no curve '{tag}', nor any tagged curve. Give the boundaries a "
                "Physical Curve in gmsh, and save without Mesh.SaveAll."
            )
        names = {number: f" ({name})" for name, number in self.curve_names.items()}
        present = ", ".join(f"{number}{names.get(number, '')}" for number in sorted(self.curves))
        hint = suggestion(tag, self.curve_names)
        advice = hint if hint.endswith("?") else "use one of these curves."
        raise InputError(f"the mesh has no curve '{tag}'. Its curves are {present}; {advice}")

    def warn_if_coarse(self, k: float, degree: int) -> None:
        """Warn if the largest cells have too few nodes a wavelength at the wave number `k`."""
        area = np.quantile(np.abs(self.signed_areas(self.points)), _LARGE_CELLS)
        size = np.sqrt(area * 4 / 3**0.5)  # the side of an equilateral triangle of that area
        nodes = 2 * np.pi / k / size * degree
        if nodes < NODES_PER_WAVELENGTH:
            log.warning(
                f"At k = {k:g} the mesh has {nodes:.1f} nodes per wavelength, but accurate results "
                f"need {NODES_PER_WAVELENGTH} or more. Use smaller cells or a higher degree."
            )
