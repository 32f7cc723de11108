"""The user's mesh, whose nodes the shapes of a design move."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import basix
import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde.designs.distortion import Distortion, Energy
from hornopt.pde.designs.facets import outer_facets
from hornopt.pde.designs.location import count_inside_other_cells
from hornopt.pde.designs.numbering import cell_nodes
from hornopt.pde.forms.derivatives import differentiable
from hornopt.pde.forms.dofs import Dofs
from hornopt.pde.forms.real_parts import Form

_MOVABLE = 1  # our own tag of such cells
_FLAT = 1e-8  # of its first volume: a cell with less counts as inverted
_MOST_STRETCH = 100.0  # about: of a cell one way, against another


class MovingMesh:
    """The mesh as it was built, and the sum of the displacements that it has been given.

    Attributes
    ----------
    space
        That of the coordinates. A displacement is a local array of it, with a row for each node.
    points
        Where those nodes were at first, with three columns.
    owned_cells
        A row of those nodes for each cell that this rank owns.
    test
        The direction of a shape derivative.
    """

    def __init__(self, mesh: Any) -> None:
        self.mesh, self.dimension = mesh, mesh.geometry.dim
        if self.dimension != mesh.topology.dim:
            raise InputError(
                "a Shape needs a mesh whose geometric and topological dimensions are equal; read a "
                "2D mesh with gdim=2"
            )
        element = mesh.ufl_domain().ufl_coordinate_element()
        self.space = fem.functionspace(mesh, element)
        self.dofs, self.test = Dofs.of(self.space), ufl.TestFunction(self.space)
        self._node = np.zeros(self.dofs.size // self.dimension, int)  # of the geometry, for each
        self._node[self.space.dofmap.list] = cell_nodes(mesh)
        self._built = np.array(mesh.geometry.x)
        self.points = self._built[self._node]
        self._may_move = np.zeros(len(self._node), bool)
        self._displacements: dict[int, Reals] = {}

        # A cell's Jacobian is tested at its vertices and, if it may be curved, between them.
        cell, degree = element.cell_type, element.degree
        lattice = basix.create_lattice(cell, 2 * degree - 1, basix.LatticeType.equispaced, True)
        slopes = np.unique(element.basix_element.tabulate(1, lattice)[1:, ..., 0], axis=1)
        self.owned_cells = self.space.dofmap.list[
            : mesh.topology.index_map(self.dimension).size_local
        ]
        self._distortion = Distortion(self.owned_cells, slopes, self.points[:, : self.dimension])
        self._outer = fem.locate_dofs_topological(
            self.space, self.dimension - 1, outer_facets(mesh)
        )
        self._outer = self._outer[self._outer < self.space.dofmap.index_map.size_local]
        self._overlaps_as_built = self._overlaps()

    def allow(self, nodes: Indices | slice) -> None:
        """Take note that a shape may move these nodes of the `space`."""
        self._may_move[nodes] = True

    def derivative(self, form: Form) -> Form:
        """That of a form without arguments by the nodes. Cells that cannot move are left out."""
        over_cells = form.integrals_by_type("cell")
        if all(each.subdomain_id() == "everywhere" for each in over_cells):
            cells = np.flatnonzero(self._may_move[self.owned_cells].any(axis=1))
            tags = {
                "subdomain_id": _MOVABLE,
                "subdomain_data": [(_MOVABLE, cells.astype(np.int32))],
            }
            others = [each for each in form.integrals() if each.integral_type() != "cell"]
            form = ufl.Form([*(each.reconstruct(**tags) for each in over_cells), *others])
        return ufl.derivative(differentiable(form), ufl.SpatialCoordinate(self.mesh), self.test)

    def on_nodes(self, cells: Indices, places: Reals, forces: Reals) -> Reals:
        """A local array of the `space`, from vectors at these places of these cells."""
        shapes = self.space.ufl_element().basix_element.tabulate(0, places)[0]
        found = np.zeros((len(self._node), self.dimension))
        np.add.at(found, self.space.dofmap.list[cells], shapes * forces[:, None])
        return found.ravel()

    def displace(self, shape: Any, displacement: Reals) -> None:
        """Move the nodes. The displacement takes the place of the last from the same shape."""
        self._displacements[id(shape)] = displacement
        self.mesh.geometry.x[self._node, : self.dimension] = self.points[:, : self.dimension] + sum(
            self._displacements.values()
        )

    @property
    def nodes(self) -> Reals:
        """Where they are now, with a column for each dimension."""
        return np.array(self.mesh.geometry.x[self._node, : self.dimension])

    @property
    def displacement(self) -> Reals:
        """Of the nodes as they stand."""
        return self.nodes - self.points[:, : self.dimension]

    @contextmanager
    def as_built(self) -> Iterator[None]:
        """Within the block, the nodes are where they were at first."""
        moved = np.array(self.mesh.geometry.x)
        self.mesh.geometry.x[:] = self._built
        try:
            yield
        finally:
            self.mesh.geometry.x[:] = moved

    def _overlaps(self) -> int:
        vertices = np.concatenate(self.mesh.comm.allgather(self.nodes[self._outer]))
        return count_inside_other_cells(self.mesh, vertices)

    def refuse_if_tangled(self) -> None:
        """Raise a `SolverError` if a cell is inside out or flat, or if cells overlap."""
        deformations, comm = self._distortion.deformations(self.nodes), self.mesh.comm
        if anywhere(comm, ~(np.linalg.det(deformations) > _FLAT)):
            raise SolverError("the shape inverts a cell of the mesh")
        if anywhere(comm, np.linalg.cond(deformations, "fro") > _MOST_STRETCH):
            raise SolverError(
                "the shape almost inverts a cell of the mesh: the cell is nearly flat"
            )
        if self._overlaps() > self._overlaps_as_built:
            raise SolverError("two parts of the shape's boundary pass through each other")

    def energy(self, allowed: float) -> Energy:
        """That of all cells as they stand, with the local forces; as for `Distortion.energy`."""
        own, comm = self._distortion.energy(self.nodes, allowed), self.mesh.comm
        worst = comm.allreduce(own.worst, op=MPI.MAX)
        return Energy(worst, summed(comm, own.total), own.forces, summed(comm, own.terms))

    def stretches(self) -> tuple[float, float]:
        """The most that a cell is stretched one way against another; and its usual stretch."""
        comm, deformations = self.mesh.comm, self._distortion.deformations(self.nodes)
        stretches = np.linalg.svd(deformations, compute_uv=False)
        worst = comm.allreduce((stretches[..., 0] / stretches[..., -1]).max(initial=1), op=MPI.MAX)
        logarithms = abs(np.log(stretches)).max(axis=2)
        return float(worst), math.exp(
            summed(comm, logarithms.sum()) / summed(comm, logarithms.size)
        )

    def volumes(self, displacement: Reals | float) -> Reals:
        """Of the owned straight simplices, up to a factor; negative where they are inverted."""
        built = self.points[:, : self.dimension]
        before, after = (
            np.linalg.det(np.diff(points[self.owned_cells], axis=1))
            for points in (built, built + displacement)
        )
        return np.asarray(np.sign(before) * after)
