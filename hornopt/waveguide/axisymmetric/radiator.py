"""The axisymmetric horn by finite elements: A p = ik l, for the pressure p in units of ρcv.

    A = K - k² M + Σₙ dₙ(k) uₙ uₙᵀ,   l = ∫ φ nₓ r ds on the source, uₙ = ∫ φ Pₙ r ds on the sphere

A is symmetric, so the adjoint state comes from the same factorisation.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from hornopt.acoustics.batch import BatchSolver, Solve
from hornopt.acoustics.sweep import Fields, groups
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.jit import compile_form
from hornopt.fem.linear.pencil import Pencil, PencilPattern
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.space import Space
from hornopt.waveguide.axisymmetric.mesh import DEGREE, AirMesh
from hornopt.waveguide.axisymmetric.node_gradient import NodeGradient
from hornopt.waveguide.axisymmetric.radiation import Response, legendre_from_cosines

_TOLERANCE, _ADJOINT_TOLERANCE = 1e-4, 5e-3  # of the sweep
_SPREAD = 4.0  # radians by which the phases of wave numbers that share a shift part over the air
_SHIFTS_A_PIECE = 4  # in one rank's share of the work
_NEGLIGIBLE = 1e-12  # a moment below this share of the largest is rounding error
_MOMENT_DEGREE = 31  # of the quadrature, since cos(mθ) oscillates along an edge

# For some rows of k and the response there: an output's slopes g by the impedance and by the
# amplitudes, such that its change is Re(g · their change).
Slopes = Callable[[Indices, Response], tuple[Complexes, Complexes]]


class _Solved(NamedTuple):
    """The solution at the wave numbers that share one factorisation, and a solver with that."""

    rows: Indices
    response: Response
    fields: Fields
    far_factors: Complexes
    solve: Solve


class Radiator:
    """The sound of a piston or a dome in the throat, on one mesh of the air. Close it after use.

    Parameters
    ----------
    mesh
        It sets the highest wave number that is resolved. Wave numbers are per mm.
    choice
        The linear solver.
    """

    def __init__(self, mesh: AirMesh, choice: SolverChoice) -> None:
        self.mesh, self.sphere = mesh, mesh.air.sphere
        self.space = Space(mesh.triangles, DEGREE, axisymmetric=True)
        self._orders = self.sphere.orders(mesh.k)
        self._lead = mesh.air.ring[mesh.air.outline, 0].max() - self.sphere.centre
        self._throat = mesh.air.ring[mesh.air.rim, 1] ** 2 / 2  # ∫ nₓ r ds over it
        load = self._load()
        modes = self._moments(self._orders)
        coupled = np.flatnonzero(abs(modes).max(axis=1) > _NEGLIGIBLE * abs(modes).max())
        # The columns are l and then the uₙ. They are both the sources and the outputs.
        self._outputs = np.zeros((self.space.size, 1 + self._orders.size))
        self._outputs[:, :1] = np.where(abs(load) > _NEGLIGIBLE * abs(load).max(), load, 0)
        self._outputs[coupled, 1:] = modes[coupled] @ legendre_from_cosines(self._orders)
        self._pattern = PencilPattern(self.space.row_starts, self.space.columns, coupled)
        self.solver = BatchSolver(self._pattern, choice, far=True)
        self.move(mesh.triangles.points)

    def _load(self) -> Reals:
        """l, as a column. The source moves along the axis as a whole."""
        space, load = self.space, np.zeros(self.space.size)
        along_axis = -ufl.FacetNormal(space.mesh)[0]
        ds = space.ds(self.mesh.triangles.edges("throat"))
        fem.assemble_vector(load, compile_form(along_axis * space.weight * space.test * ds))
        return load[:, None]

    def _moments(self, orders: Indices) -> Reals:
        """∫ φ cos(mθ) r ds on the sphere, with a row a basis function φ and a column an order m."""
        space = self.space
        order = fem.Constant(space.mesh, np.float64(0))
        centre = fem.Constant(space.mesh, np.float64(self.sphere.centre))
        x, r = ufl.SpatialCoordinate(space.mesh)
        edges = self.mesh.triangles.edges("sphere")
        ds = space.ds(edges)(metadata={"quadrature_degree": _MOMENT_DEGREE})
        form = compile_form(ufl.cos(order * ufl.atan2(r, x - centre)) * r * space.test * ds)
        moments = np.zeros((orders.size, space.size))
        for row, m in zip(moments, orders, strict=True):
            order.value = m
            fem.assemble_vector(row, form)
        return moments.T

    def move(self, points: Reals) -> None:
        """Put the nodes at `points`, and assemble again. The throat and sphere must not move."""
        space = self.space
        space.move(points)
        pieces = space.assemble(space.stiffness), space.assemble(space.mass)
        self._pencil = Pencil(self._pattern, pieces, self._outputs[self._pattern.coupled, 1:])

    def _groups(self, k: Reals) -> list[Indices]:
        return groups(k, float(np.ptp(self.mesh.air.ring, axis=0).max()), _SPREAD)

    def pieces(self, k: Reals) -> list[Indices]:
        """Divide the indices of `k` into sets that are best solved together, for ranks to share."""
        if not self.solver.is_swept:
            return list(np.arange(k.size)[:, None])
        shifts, size = self._groups(k), _SHIFTS_A_PIECE
        return [np.concatenate(shifts[i : i + size]) for i in range(0, len(shifts), size)]

    def _solve(self, k: Reals) -> Iterator[_Solved]:
        """Solve shift by shift. Each one's `solve` holds only until the next is taken."""
        radiation, far = self.sphere.factors(k, self._orders)
        weights = np.column_stack([np.ones_like(k), -(k**2), radiation])
        for rows, solve in self.solver.shifts(self._pencil, weights, self._groups(k)):
            fields = solve(self._outputs[:, :1], 1j * k[rows, None], _TOLERANCE)
            moments = fields.dot(self._outputs)
            response = Response(
                k=k[rows],
                impedance=moments[:, 0] / self._throat,
                amplitudes=moments[:, 1:] * far[rows],
                orders=self._orders,
                is_baffled=self.sphere.is_baffled,
                lead=self._lead,
            )
            yield _Solved(rows, response, fields, far[rows], solve)

    def respond(self, k: Reals) -> Response:
        """The impedance and the far field at these wave numbers."""
        return Response.join([(solved.rows, solved.response) for solved in self._solve(k)])

    def field(self, k: float) -> Complexes:
        """The pressure over ρcv at one wave number, as coefficients in `space`."""
        return next(self._solve(np.array([k]))).fields.one(0)

    @cached_property
    def _node_gradient(self) -> NodeGradient:
        return NodeGradient(self.space)

    def respond_with_gradients(
        self, k: Reals, slopes: Sequence[Slopes]
    ) -> tuple[Response, list[Reals]]:
        """The response, and by the adjoint method the gradients of outputs that are sums over k.

        Parameters
        ----------
        k
            The wave numbers.
        slopes
            For each output: gives its derivatives by the response, for some indices of `k`.

        Returns
        -------
        response
            As from `respond`.
        gradients
            By the outline's points, with a row (∂/∂x, ∂/∂r) for each. They hold for changes that
            leave the throat and the sphere in place.
        """
        parts, products = [], [np.zeros(1) for _ in slopes]
        for rows, response, fields, far, solve in self._solve(k):
            states = fields.all() if slopes else fields.basis
            for i, slopes_of in enumerate(slopes):
                by_impedance, by_amplitudes = slopes_of(rows, response)
                loads = np.column_stack([by_impedance / self._throat, by_amplitudes * far])
                adjoints = solve(self._outputs, loads, _ADJOINT_TOLERANCE).all()
                products[i] = products[i] + self._node_gradient.products(adjoints, states, k[rows])
            parts.append((rows, response))
        gradients = [-self.mesh.pull_back(self._node_gradient(each)) for each in products]
        return Response.join(parts), gradients

    def close(self) -> None:
        """Free the solver's factorisations."""
        self.solver.close()
