"""The Helmholtz model on a user's own mesh."""

import itertools
import math

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.core.errors import InputError
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space
from hornopt.fem.triangles import MAX_UNKNOWNS, TriangleMesh
from hornopt.horn.full_order.helmholtz import Helmholtz
from hornopt.horn.user_mesh.boundaries import Boundaries


class MeshSolver:
    def __init__(
        self, mesh: TriangleMesh, boundaries: Boundaries, degree: int, choice: SolverChoice
    ) -> None:
        tags = [boundaries.inlet, boundaries.radiation, *boundaries.walls]
        edges = inlet, radiation, *walls = [mesh.edges(tag) for tag in tags]
        sets = [set(map(frozenset, curve.tolist())) for curve in edges]
        for i, j in itertools.combinations(range(len(tags)), 2):
            if sets[i] & sets[j]:
                raise InputError(
                    f"the curves '{tags[i]}' and '{tags[j]}' share edges; "
                    "give each boundary one condition"
                )
        if (unknowns := mesh.count_unknowns(degree)) > MAX_UNKNOWNS:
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
        values = np.empty(len(samples), np.complex128)
        for rows, fields in self.operator.fields(samples):
            values[rows] = self.operator.reflections(fields)
        return values

    def close(self) -> None:
        self.operator.close()


def measure_radius(points: Reals, inlet: Reals) -> float:
    """R of the circle through the radiation boundary's points; infinite for a straight one.

    The model's R runs from the centre to the inlet, whose corners lie on the circle. Where a
    mesh is laid out that way, that distance is taken.
    """
    middle = points.mean(axis=0)
    offsets = points - middle
    spread = np.linalg.svd(offsets, compute_uv=False)
    if spread[-1] <= 1e-9 * spread[0]:
        return math.inf
    rows = np.column_stack([2 * offsets, np.ones(len(points))])
    centre = np.linalg.lstsq(rows, np.sum(offsets**2, axis=1))[0][:2]
    distances = np.linalg.norm(offsets - centre, axis=1)
    radius = float(distances.mean())
    if np.ptp(distances) > 0.01 * radius:
        raise InputError(
            "the radiation boundary is not a circle, so R cannot be measured; give --radius "
            "(inf drops the term 1/(2R))"
        )
    to_inlet = float(np.linalg.norm(middle + centre - inlet))
    return to_inlet if abs(to_inlet - radius) < 0.01 * radius else radius
