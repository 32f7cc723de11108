"""The axisymmetric horn by finite elements: A p = ik l, for the pressure p in units of ρcv.

    A = K - k² M + Σₙ dₙ(k) uₙ uₙᵀ,   l = ∫ φ r ds on the throat,   uₙ = ∫ φ Pₙ r ds on the sphere

A is symmetric, so the adjoint state comes from the same factorisation.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from hornopt.acoustics.batch import BatchSolver, Solve
from hornopt.acoustics.pencil import Pencil
from hornopt.acoustics.sweep import Fields, groups
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.jit import compile_form
from hornopt.fem.pattern import Pattern
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space
from hornopt.waveguide.axisymmetric.mesh import DEGREE, AirMesh
from hornopt.waveguide.axisymmetric.node_gradient import NodeGradient
from hornopt.waveguide.axisymmetric.radiation import Response, legendre_from_cosines

_TOLERANCE, _ADJOINT_TOLERANCE = 1e-4, 5e-3
_SPREAD = 4.0  # radians
_SHIFTS_A_PIECE = 4

# For some rows of k and the response there: a cost's slopes g by the impedance and by the
# amplitudes, such that its change is Re(g · their change).
Slopes = Callable[[Indices, Response], tuple[Complexes, Complexes]]


class Radiator:
    def __init__(self, mesh: AirMesh, choice: SolverChoice) -> None:
        self.mesh, self.sphere = mesh, mesh.air.sphere
        self.space = Space(mesh.triangles, DEGREE, axisymmetric=True)
        self._orders = self.sphere.orders(mesh.k)
        self._lead = mesh.air.ring[: mesh.air.outline_points + 1, 0].max() - self.sphere.centre
        self._throat = mesh.air.ring[1, 1] ** 2 / 2
        load = self._moments("throat", np.zeros(1, np.int64))
        modes = self._moments("sphere", self._orders)
        coupled = np.flatnonzero(abs(modes).max(axis=1) > 1e-12 * abs(modes).max())
        self._outputs = np.zeros((self.space.size, 1 + self._orders.size))
        self._outputs[:, :1] = np.where(abs(load) > 1e-12 * abs(load).max(), load, 0)
        self._outputs[coupled, 1:] = modes[coupled] @ legendre_from_cosines(self._orders)
        self._pattern = Pattern(self.space.row_starts, self.space.columns, coupled)
        self.solver = BatchSolver(self._pattern, choice, far=True)
        self.move(mesh.triangles.points)

    def _moments(self, boundary: str, orders: Indices) -> Reals:
        """∫ φ cos(mθ) r ds, a column an order m."""
        space = self.space
        order, centre = (fem.Constant(space.mesh, np.float64(c)) for c in (0, self.sphere.centre))
        x, r = ufl.SpatialCoordinate(space.mesh)
        ds = space.ds(self.mesh.triangles.edges(boundary))(metadata={"quadrature_degree": 31})
        form = compile_form(ufl.cos(order * ufl.atan2(r, x - centre)) * r * space.test * ds)
        moments = np.zeros((orders.size, space.size))
        for row, m in zip(moments, orders, strict=True):
            order.value = m
            fem.assemble_vector(row, form)
        return moments.T

    def move(self, points: Reals) -> None:
        """The throat and the sphere stay where they are."""
        space = self.space
        space.move(points)
        pieces = space.assemble(space.stiffness), space.assemble(space.mass)
        self._pencil = Pencil(self._pattern, pieces, self._outputs[self._pattern.coupled, 1:])

    def _groups(self, k: Reals) -> list[Indices]:
        return groups(k, float(np.ptp(self.mesh.air.ring, axis=0).max()), _SPREAD)

    def pieces(self, k: Reals) -> list[Indices]:
        """Rows that are best solved together, for ranks to share."""
        if not self.solver.is_swept:
            return list(np.arange(k.size)[:, None])
        shifts, size = self._groups(k), _SHIFTS_A_PIECE
        return [np.concatenate(shifts[i : i + size]) for i in range(0, len(shifts), size)]

    def _solve(self, k: Reals) -> Iterator[tuple[Indices, Response, Fields, Complexes, Solve]]:
        outward, far = self.sphere.factors(k, self._orders)
        weights = np.column_stack([np.ones_like(k), -(k**2), outward])
        for rows, solve in self.solver.shifts(self._pencil, weights, self._groups(k)):
            fields = solve(self._outputs[:, :1], 1j * k[rows, None], _TOLERANCE)
            found = fields.dot(self._outputs)
            outputs = k[rows], found[:, 0] / self._throat, found[:, 1:] * far[rows]
            response = Response(*outputs, self._orders, self.sphere.is_baffled, self._lead)
            yield rows, response, fields, far[rows], solve

    def respond(self, k: Reals) -> Response:
        return Response.join([(rows, response) for rows, response, *_ in self._solve(k)])

    def field(self, k: float) -> Complexes:
        return next(self._solve(np.array([k])))[2].one(0)

    @cached_property
    def _node_gradient(self) -> NodeGradient:
        return NodeGradient(self.space)

    def respond_with_gradient(self, k: Reals, slopes: Slopes) -> tuple[Response, Reals]:
        """And the gradient by the outline's points of a cost that is a sum over k."""
        parts, products = [], np.zeros(1)
        for rows, response, fields, far, solve in self._solve(k):
            by_impedance, by_amplitudes = slopes(rows, response)
            loads = np.column_stack([by_impedance / self._throat, by_amplitudes * far])
            states, adjoints = fields.all(), solve(self._outputs, loads, _ADJOINT_TOLERANCE).all()
            products = products + self._node_gradient.products(adjoints, states, k[rows])
            parts.append((rows, response))
        return Response.join(parts), -self.mesh.pull_back(self._node_gradient(products))

    def close(self) -> None:
        self.solver.close()
