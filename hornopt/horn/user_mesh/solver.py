"""The Helmholtz model on a user's own mesh."""

import itertools
import math

import numpy as np

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import InputError
from hornopt.core.names import known_name
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space
from hornopt.fem.triangles import MAX_UNKNOWNS, TriangleMesh
from hornopt.horn.full_order.helmholtz import Helmholtz
from hornopt.horn.user_mesh.boundaries import Boundaries

_STRAIGHTNESS = 1e-9  # points whose spread across a line is this share of that along it lie on it
_RADIUS_TOLERANCE = 0.01  # distances that agree within this share of the radius count as equal


class MeshSolver:
    """Solves for the reflection on a fixed mesh, with any number of lined walls.

    Parameters
    ----------
    mesh, boundaries
        The triangles, and which of their curves have which condition.
    degree
        The degree of the elements.
    choice
        How to solve.

    Attributes
    ----------
    radius
        R of the radiation condition, as given or as measured.
    space, operator
        The finite element space, and the Helmholtz operator on it.

    Raises
    ------
    InputError
        If a curve is missing, is not on the boundary or shares edges with another; if there are
        too many unknowns; or if R is not given and cannot be measured.
    """

    def __init__(
        self, mesh: TriangleMesh, boundaries: Boundaries, degree: int, choice: SolverChoice
    ) -> None:
        tags = [boundaries.inlet, boundaries.radiation, *boundaries.walls]
        curves = [mesh.edges(known_name(tag, mesh.curve_names)) for tag in tags]
        _check_disjoint(tags, curves)
        inlet, radiation, *walls = curves
        unknowns = mesh.count_unknowns(degree)
        if unknowns > MAX_UNKNOWNS:
            raise InputError(
                f"the mesh has {unknowns:,} unknowns, and the limit is {MAX_UNKNOWNS:,}; "
                "use larger cells or a lower --degree"
            )
        self.radius = boundaries.radius or measure_radius(
            mesh.points[np.unique(radiation)], mesh.points[inlet].mean(axis=(0, 1))
        )
        self.space = Space(mesh, degree)
        self.operator = Helmholtz(self.space, inlet, radiation, walls, self.radius, choice)

    def reflect(self, samples: Reals) -> Complexes:
        """The reflection r for each row of k and the impedances of `Boundaries.walls`."""
        values = np.empty(len(samples), np.complex128)
        for rows, fields in self.operator.fields(samples):
            values[rows] = self.operator.reflections(fields)
        return values

    def close(self) -> None:
        """Free the factorisations."""
        self.operator.close()


def _check_disjoint(tags: list[str], curves: list[Indices]) -> None:
    edges = [set(map(frozenset, curve.tolist())) for curve in curves]
    for i, j in itertools.combinations(range(len(tags)), 2):
        if edges[i] & edges[j]:
            raise InputError(
                f"the curves '{tags[i]}' and '{tags[j]}' share edges; "
                "give each boundary one condition"
            )


def measure_radius(points: Reals, inlet: Reals) -> float:
    """R of the circle through the radiation boundary's points; infinite for a straight one.

    The model's R runs from the centre to the inlet, whose corners lie on the circle. Where a
    mesh is laid out that way, that distance is taken.

    Parameters
    ----------
    points
        The nodes of the radiation boundary, of shape (nodes, 2).
    inlet
        The middle of the inlet.

    Raises
    ------
    InputError
        If the points lie neither on a circle nor on a line.
    """
    middle = points.mean(axis=0)
    offsets = points - middle
    spread = np.linalg.svd(offsets, compute_uv=False)
    if spread[-1] <= _STRAIGHTNESS * spread[0]:
        return math.inf
    # A circle about c has |p|² = 2 p·c + constant, which is linear in its unknowns.
    rows = np.column_stack([2 * offsets, np.ones(len(points))])
    centre = np.linalg.lstsq(rows, np.sum(offsets**2, axis=1))[0][:2]
    distances = np.linalg.norm(offsets - centre, axis=1)
    radius = float(distances.mean())
    if np.ptp(distances) > _RADIUS_TOLERANCE * radius:
        raise InputError(
            "the radiation boundary is not a circle, so its radius R cannot be measured; give "
            "--radius (with inf, the term 1/(2R) of the radiation condition is dropped)"
        )
    to_inlet = float(np.linalg.norm(middle + centre - inlet))
    return to_inlet if abs(to_inlet - radius) < _RADIUS_TOLERANCE * radius else radius
