"""A shape whose boundary is pushed along its normal, and whose interior follows.

The displacement d solves one linear system on the mesh as it was built. For all w,

    ∫_Γ d·w + r² ∇_Γ d : ∇_Γ w  +  ε ∫_Ω μ sym∇d : sym∇w  =  ∫_Γ x n·w.

With ε small, d on Γ is the push x n smoothed over the length r, and the interior is an elastic body
that holds on to it. Small cells are stiff, so that the large ones take up the strain.
"""

from typing import Any, override

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.ranks import anywhere
from hornopt.pde.definition import Shape
from hornopt.pde.designs.field import nodal_bound
from hornopt.pde.designs.moving_mesh import MovingMesh
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.designs.shape import ShapePart
from hornopt.pde.forms import assembly
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.real_parts import Form
from hornopt.pde.matrices.jacobian import Jacobian
from hornopt.pde.matrices.layout import MatrixLayout

_MOVING, _SLIDING = 1, 2  # our own tags of the facets
_SMOOTHING_SHARE = 0.05  # of the boundary's extent, by default
_SOFT = 1e-3  # ε, in sizes of the smallest cell
_STIFF = 1e6  # the penalty on leaving a sliding facet
_WHAT = "the motion of the mesh"


class BoundaryShape(ShapePart):
    """A variable for each vertex of the boundary that is free to move."""

    is_field = True

    def __init__(self, given: Shape, moving: MovingMesh) -> None:
        mesh = moving.mesh
        self._dimension, self._comm = mesh.topology.dim, mesh.comm
        mesh.topology.create_connectivity(self._dimension - 1, self._dimension)
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        boundary = _facets(given.boundary, mesh, "boundary", outer)
        sliding = np.setdiff1d(_facets(given.sliding, mesh, "sliding", outer), boundary)
        free = np.union1d(boundary, sliding)
        fixed = np.union1d(np.setdiff1d(outer, free), _facets(given.fixed, mesh, "fixed"))
        tags = np.where(np.isin(free, boundary), _MOVING, _SLIDING).astype(np.int32)
        tagged = dolfinx.mesh.meshtags(mesh, self._dimension - 1, free, tags)
        ds = ufl.Measure("ds", mesh, subdomain_data=tagged)

        linear = fem.functionspace(mesh, ("Lagrange", 1))
        is_pushed = self._on(linear, boundary) & ~self._on(linear, fixed)
        if not anywhere(self._comm, is_pushed):
            raise InputError("the boundary has no vertex that could move; check its tag")
        self._numbering = numbering = Numbering(linear, np.flatnonzero(is_pushed))
        self.lower = nodal_bound(given.lower, numbering, linear, "lower")
        self.upper = nodal_bound(given.upper, numbering, linear, "upper")
        super().__init__(moving, self.lower.size)
        moving.allow(slice(None))

        self._push, self._pull = (fem.Function(V, dtype=np.float64) for V in (linear, moving.space))
        normal, vertex, on_it = ufl.FacetNormal(mesh), ufl.TestFunction(linear), ds(_MOVING)
        on_it = on_it(degree=2 * moving.space.ufl_element().degree)
        self._load = assembly.LinearForm(self._push * ufl.dot(normal, moving.test) * on_it, _WHAT)
        self._reaction = assembly.LinearForm(vertex * ufl.dot(normal, self._pull) * on_it, _WHAT)
        areas = self._whole(assembly.LinearForm(vertex * on_it, _WHAT))
        self.shares = areas / areas.sum()

        extent = np.linalg.norm([np.ptp(numbering.gather(each)) for each in numbering.points.T])
        radius = _SMOOTHING_SHARE * float(extent) if given.smoothing is None else given.smoothing
        operator = self._operator(ds, as_size(radius, "smoothing", allow_zero=True))
        held = self._on(moving.space, fixed).repeat(self._dimension)
        layout = MatrixLayout(moving.space, operator, _WHAT, held)
        self._system = Jacobian(layout, OptionScope(SolverChoice(options=None)))
        self._system.set(layout.assemble([layout.compile(operator)]))

    def _on(self, space: Any, facets: Indices) -> np.ndarray:
        """Marks the owned nodes of a space that lie on these facets."""
        marks = np.zeros(Dofs(space.dofmap.index_map, 1).size, bool)
        marks[fem.locate_dofs_topological(space, self._dimension - 1, facets)] = True
        return marks[: space.dofmap.index_map.size_local]

    def _whole(self, form: assembly.LinearForm) -> Reals:
        """A linear form on the vertices, as a number for each variable."""
        dofs = self._numbering.dofs
        return self._numbering.gather(dofs.summed(form()))

    def _operator(self, ds: Any, radius: float) -> Form:
        moving, mesh = self._moving, self._moving.mesh
        cells = fem.functionspace(mesh, ("DG", 0))
        dofs, stiffness = Dofs.of(cells), fem.Function(cells, dtype=np.float64)
        measure = assembly.LinearForm(ufl.TestFunction(cells) * ufl.dx, _WHAT)
        volumes = dofs.with_ghosts(dofs.summed(measure()))
        least = self._comm.allreduce(volumes.min(initial=np.inf), op=MPI.MIN)
        entries(stiffness)[:] = _SOFT * least ** (1 / self._dimension) * least / volumes

        d, w, n = ufl.TrialFunction(moving.space), moving.test, ufl.FacetNormal(mesh)
        along = ufl.Identity(self._dimension) - ufl.outer(n, n)
        bending = ufl.inner(ufl.grad(d) * along, ufl.grad(w) * along)
        strains = ufl.inner(ufl.sym(ufl.grad(d)), ufl.sym(ufl.grad(w)))
        degree = 2 * moving.space.ufl_element().degree
        square = fem.Constant(mesh, np.float64(radius**2))
        form = (ufl.dot(d, w) + square * bending) * ds(_MOVING, degree=degree)
        form += _STIFF * ufl.dot(d, n) * ufl.dot(w, n) * ds(_SLIDING, degree=degree)
        return form + stiffness * strains * ufl.dx(degree=degree)

    def _solved(self, local_load: Reals) -> Reals:
        dofs = self._moving.dofs
        return dofs.with_ghosts(self._system.solve(dofs.summed(local_load)[None])[0])

    @override
    def apply(self, variables: Reals) -> None:
        entries(self._push)[:] = self._numbering.scatter(variables)
        with self._moving.as_built():
            load = self._load()
        self._moving.displace(self, self._solved(load).reshape(-1, self._dimension))

    @override
    def gradient(self, local: Reals) -> Reals:
        entries(self._pull)[:] = self._solved(local)
        with self._moving.as_built():
            return self._whole(self._reaction)

    @override
    def close(self) -> None:
        self._system.close()


def _facets(given: Any, mesh: Any, what: str, outer: Indices | None = None) -> Indices:
    """The user's facets, checked. If the `outer` ones are given, they must be among those."""
    facets: np.ndarray = np.zeros(0, np.int32) if given is None else np.asarray(given)
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    is_list = facets.ndim == 1 and (facets.dtype.kind in "iu" or not facets.size)
    count = index_map.size_local + index_map.num_ghosts
    if anywhere(mesh.comm, not is_list or ((facets < 0) | (facets >= count))):
        raise InputError(f"{what} must be facets of the mesh, such as facet_tags.find(3)")
    if given is not None and not anywhere(mesh.comm, facets.size):
        raise InputError(f"{what} has no facets; check its tag")
    facets = np.unique(facets).astype(np.int32)
    if outer is None:
        return facets
    if anywhere(mesh.comm, ~np.isin(owned := facets[facets < index_map.size_local], outer)):
        raise InputError(f"{what} has facets in the interior; move those by modes")
    return owned
