"""A Lagrange space on a `TriangleMesh`, whole on this rank, and the matrices of its forms."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import fem
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.jit import compile_form
from hornopt.fem.triangles import TriangleMesh

_GMSH_TO_BASIX = [0, 1, 2, 4, 5, 3]  # the two number a triangle's midside nodes differently


def _create_mesh(triangles: TriangleMesh) -> dolfinx.mesh.Mesh:
    nodes_a_cell = triangles.cells.shape[1]
    order = 1 if nodes_a_cell == 3 else 2
    coordinates = basix.ufl.element("Lagrange", "triangle", order, shape=(2,))
    cells = np.ascontiguousarray(triangles.cells[:, _GMSH_TO_BASIX[:nodes_a_cell]])
    # By keyword, since DOLFINx 0.9 takes these two in another order.
    return dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells, e=ufl.Mesh(coordinates), x=triangles.points
    )


class Space:
    """A scalar Lagrange space, with the measures and the usual forms on it.

    All matrices share one sparsity pattern, so each is just its array of values.

    Parameters
    ----------
    triangles
        The mesh.
    degree
        The degree of the elements.
    axisymmetric
        Whether the forms are weighted by the distance y from the axis.

    Attributes
    ----------
    mesh, functions
        DOLFINx's mesh and function space.
    source_node, source_cell
        For each of DOLFINx's nodes and cells, its number in `triangles`.
    cell_nodes
        The nodes of each cell, both in DOLFINx's numbering.
    size
        The number of unknowns.
    trial, test, dx, weight
        UFL's parts for writing forms. The weight is y or 1, and the measures do not include it.
    quadrature_degree
        That of all the measures.
    stiffness, mass
        The compiled forms ∫ ∇u·∇v and ∫ u v, with the weight.
    row_starts, columns
        The sparsity pattern, in compressed sparse rows.
    """

    def __init__(self, triangles: TriangleMesh, degree: int, axisymmetric: bool = False) -> None:
        self.mesh = _create_mesh(triangles)
        self.source_node = np.array(self.mesh.geometry.input_global_indices)
        geometry = self.mesh.geometry
        self.cell_nodes = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
        self.source_cell = np.array(self.mesh.topology.original_cell_index)

        variant = basix.LagrangeVariant.equispaced  # what ParaView expects
        element = basix.ufl.element("Lagrange", "triangle", degree, lagrange_variant=variant)
        self.functions = fem.functionspace(self.mesh, element)
        self.size: int = self.functions.dofmap.index_map.size_local
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        # Exact on straight cells, so that terms assembled apart add up to the whole operator.
        self.quadrature_degree = 2 * degree + 1 if axisymmetric else 2 * degree
        self._quadrature = {"quadrature_degree": self.quadrature_degree}
        self.dx = ufl.Measure("dx", self.mesh, metadata=self._quadrature)
        self.weight = ufl.SpatialCoordinate(self.mesh)[1] if axisymmetric else 1
        gradients = ufl.dot(ufl.grad(self.trial), ufl.grad(self.test))
        self.stiffness = compile_form(self.weight * gradients * self.dx)
        self.mass = compile_form(self.weight * self.trial * self.test * self.dx)
        self._scratch = fem.create_matrix(self.mass)
        self.row_starts = np.array(self._scratch.indptr)
        self.columns = np.array(self._scratch.indices)
        self._facet_of = self._boundary_facets()

    def _boundary_facets(self) -> dict[frozenset[int], int]:
        """DOLFINx's number of each boundary edge, by its end nodes in the `TriangleMesh`."""
        self.mesh.topology.create_connectivity(1, 2)
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        self.mesh.topology.create_entity_permutations()
        ends = self.source_node[dolfinx.mesh.entities_to_geometry(self.mesh, 1, facets)[:, :2]]
        return dict(zip(map(frozenset, ends.tolist()), facets.tolist(), strict=True))

    def move(self, points: Reals) -> None:
        """Put the nodes at `points`, which are numbered as in the `TriangleMesh`."""
        self.mesh.geometry.x[:, :2] = points[self.source_node]

    def ds(self, edges: Indices) -> ufl.Measure:
        """The measure on these boundary edges, each given by its end nodes in the `TriangleMesh`.

        Raises
        ------
        InputError
            If an edge is not on the boundary.
        """
        try:
            facets = [self._facet_of[frozenset(ends)] for ends in edges.tolist()]
        except KeyError:
            raise InputError(
                "a tagged curve does not lie on the boundary of the triangles. Give walls a "
                "thickness, or cut the mesh open along them, and tag boundary curves only."
            ) from None
        return self._measure("ds", 1, np.array(facets))

    def dx_on(self, cells: Indices) -> ufl.Measure:
        """The measure on these cells of the `TriangleMesh`."""
        return self._measure("dx", 2, np.flatnonzero(np.isin(self.source_cell, cells)))

    def _measure(self, kind: str, dimension: int, entities: Indices) -> ufl.Measure:
        # One tag for every subset lets all of them share one compiled kernel.
        ordered = np.unique(entities).astype(np.int32)
        tags = dolfinx.mesh.meshtags(self.mesh, dimension, ordered, np.ones_like(ordered))
        return ufl.Measure(kind, self.mesh, 1, self._quadrature, tags)

    def boundary_mass(self, edges: Indices) -> fem.Form:
        """The compiled form ∫ u v on these boundary edges, with the weight."""
        return compile_form(self.weight * self.trial * self.test * self.ds(edges))

    def assemble(self, form: fem.Form) -> Reals:
        """The entries of a real bilinear form's matrix, in the order of the pattern."""
        self._scratch.data[:] = 0
        fem.assemble_matrix(self._scratch, form)
        return np.array(self._scratch.data)

    def matrix(self, values: Reals | Complexes) -> sparse.csr_array:
        """The sparse matrix with these entries, which it does not copy."""
        return sparse.csr_array((values, self.columns, self.row_starts), (self.size, self.size))
