"""A Lagrange space on a `TriangleMesh`, whole on this rank, and the matrices of its forms."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.jit import compile_form
from hornopt.fem.triangles import TriangleMesh

_GMSH_TO_BASIX = [0, 1, 2, 4, 5, 3]


class Space:
    """All matrices share one sparsity pattern, so each is just its array of values.

    An `axisymmetric` one weights its forms by the distance y from the axis.
    """

    def __init__(self, triangles: TriangleMesh, degree: int, axisymmetric: bool = False) -> None:
        width = triangles.cells.shape[1]
        shape = basix.ufl.element("Lagrange", "triangle", width // 3, shape=(2,))
        cells = np.ascontiguousarray(triangles.cells[:, _GMSH_TO_BASIX[:width]])
        self.mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF, cells, e=ufl.Mesh(shape), x=triangles.points
        )  # by name, since 0.9 has another order
        self.source_node = np.array(self.mesh.geometry.input_global_indices)
        geometry = self.mesh.geometry
        self.cell_nodes = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
        self.source_cell = np.array(self.mesh.topology.original_cell_index)

        variant = basix.LagrangeVariant.equispaced  # what ParaView expects
        element = basix.ufl.element("Lagrange", "triangle", degree, lagrange_variant=variant)
        self.functions = fem.functionspace(self.mesh, element)
        self.size: int = self.functions.dofmap.index_map.size_local
        self.trial, self.test = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        # Exact on straight cells, so that the affine terms add up to the moved mesh's operator.
        self.quadrature_degree = 2 * degree + axisymmetric
        self._quadrature = {"quadrature_degree": self.quadrature_degree}
        self.dx = ufl.Measure("dx", self.mesh, metadata=self._quadrature)
        self.weight = ufl.SpatialCoordinate(self.mesh)[1] if axisymmetric else 1
        slopes = ufl.dot(ufl.grad(self.trial), ufl.grad(self.test))
        self.stiffness = compile_form(self.weight * slopes * self.dx)
        self.mass = compile_form(self.weight * self.trial * self.test * self.dx)
        self._scratch = fem.create_matrix(self.mass)
        self.row_starts = np.array(self._scratch.indptr)
        self.columns = np.array(self._scratch.indices)

        self.mesh.topology.create_connectivity(1, 2)
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        self.mesh.topology.create_entity_permutations()
        ends = self.source_node[dolfinx.mesh.entities_to_geometry(self.mesh, 1, facets)[:, :2]]
        self._facet_of = dict(zip(map(frozenset, ends.tolist()), facets.tolist(), strict=True))

    def move(self, points: Reals) -> None:
        self.mesh.geometry.x[:, :2] = points[self.source_node]

    def ds(self, edges: Indices) -> ufl.Measure:
        """The measure on these boundary edges."""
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
        return compile_form(self.weight * self.trial * self.test * self.ds(edges))

    def assemble(self, form: fem.Form) -> Reals:
        self._scratch.data[:] = 0
        fem.assemble_matrix(self._scratch, form)
        return np.array(self._scratch.data)

    def matrix(self, values: Reals | Complexes) -> sparse.csr_array:
        return sparse.csr_array((values, self.columns, self.row_starts), (self.size, self.size))
