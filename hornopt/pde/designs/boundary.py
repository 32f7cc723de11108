"""A shape whose boundary is pushed along its normal, and whose interior follows.

The displacement d solves one linear system on the mesh as it was built. For all w,

    ∫_Γ d·w + r² ∇_Γ d : ∇_Γ w  +  ε ∫_Ω μ sym∇d : sym∇w  =  ∫_Γ (x n + (I - n nᵀ) y)·w.

With ε small, d on Γ is the push x n and the slide y, smoothed over the length r. The interior is an
elastic body that holds on to it.

Pushes alone keep each vertex on its first normal. With slides it can go anywhere, so a search moves
it along the normal that the boundary has by then.
"""

from typing import Any, override

import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.definition import Shape
from hornopt.pde.designs.elastic import WHAT, elasticity, motion_system
from hornopt.pde.designs.facets import ShapeFacets
from hornopt.pde.designs.field import nodal_bound
from hornopt.pde.designs.moving_mesh import MovingMesh
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.designs.part import Nodes
from hornopt.pde.designs.shape import ShapePart
from hornopt.pde.forms import assembly
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.real_parts import Form

_ORIENTED, _TWO_SIDED, _SLIDING = 1, 2, 3  # our own tags of the facets
_SMOOTHING_SHARE = 0.05  # of the boundary's extent, by default
_REACH_SHARE = 0.25  # of that extent: the first move of a boundary that has no bounds
_STIFF = 1e6  # the penalty on leaving a sliding facet


class Motion:
    """The linear system of a free boundary.

    Attributes
    ----------
    moving, facets
        The mesh, and the user's facets of it.
    ds
        Their measure.
    extent
        The diagonal of a box round the boundary.
    """

    def __init__(self, given: Shape, moving: MovingMesh) -> None:
        self.moving, mesh = moving, moving.mesh
        self.facets = facets = ShapeFacets(given, mesh)
        sides = [facets.oriented, facets.two_sided, facets.sides(facets.sliding)]
        degree = 2 * moving.space.ufl_element().degree
        data = list(zip((_ORIENTED, _TWO_SIDED, _SLIDING), sides, strict=True))
        self.ds = ufl.Measure(
            "ds", mesh, subdomain_data=data, metadata={"quadrature_degree": degree}
        )
        vertices = self.vertices(fem.functionspace(mesh, ("Lagrange", 1)))
        self.extent = float(np.linalg.norm([np.ptp(vertices.gather(x)) for x in vertices.points.T]))
        moving.allow(slice(None))
        radius = _SMOOTHING_SHARE * self.extent if given.smoothing is None else given.smoothing
        operator = self._operator(as_size(radius, "smoothing", allow_zero=True))
        self._system = motion_system(moving, operator, self._on(moving.space, facets.fixed))

    def vertices(self, space: Any) -> Numbering:
        """Those that are free to move, in a space of the first degree."""
        is_free = self._on(space, self.facets.boundary) & ~self._on(space, self.facets.fixed)
        if not anywhere(self.moving.mesh.comm, is_free):
            raise InputError("the boundary has no vertex that is free to move; check its tag")
        return Numbering(space, np.flatnonzero(is_free))

    def _on(self, space: Any, facets: Indices) -> np.ndarray:
        """Marks the owned nodes of a space that lie on these facets."""
        marks = np.zeros(Dofs(space.dofmap.index_map, 1).size, bool)
        marks[fem.locate_dofs_topological(space, self.moving.dimension - 1, facets)] = True
        return marks[: space.dofmap.index_map.size_local]

    def _operator(self, radius: float) -> Form:
        moving, mesh, dimension = self.moving, self.moving.mesh, self.moving.dimension
        d, w, n = ufl.TrialFunction(moving.space), moving.test, ufl.FacetNormal(mesh)
        along = ufl.Identity(dimension) - ufl.outer(n, n)
        bending = ufl.inner(ufl.grad(d) * along, ufl.grad(w) * along)
        square = fem.Constant(mesh, np.float64(radius**2))
        form = (ufl.dot(d, w) + square * bending) * self.ds((_ORIENTED, _TWO_SIDED))
        form += _STIFF * ufl.dot(d, n) * ufl.dot(w, n) * self.ds(_SLIDING)
        return form + elasticity(moving)

    def solved(self, local_load: Reals) -> Reals:
        """The local array of the displacement under a load."""
        dofs = self.moving.dofs
        return dofs.with_ghosts(self._system.solve(dofs.summed(local_load)[None])[0])

    def close(self) -> None:
        """Free the solver."""
        self._system.close()


class BoundaryLoad(ShapePart):
    """Variables at each vertex of the boundary that is free to move, of this `shape` for each.

    Attributes
    ----------
    motion
        The system that they load.
    reach
        How far a search moves them at first, if they have no bounds to go by.
    """

    is_field = True

    def __init__(self, motion: Motion, shape: tuple[int, ...]) -> None:
        self.motion, moving = motion, motion.moving
        self._space = space = fem.functionspace(moving.mesh, ("Lagrange", 1, shape))
        self._numbering, test = motion.vertices(space), ufl.TestFunction(space)
        self._values, self._pull = (
            fem.Function(V, dtype=np.float64) for V in (space, moving.space)
        )
        self._load = assembly.LinearForm(self._work(self._values, moving.test), WHAT)
        self._reaction = assembly.LinearForm(self._work(test, self._pull), WHAT)
        whole = (sum(test) if shape else test) * motion.ds((_ORIENTED, _TWO_SIDED))
        areas = self._whole(assembly.LinearForm(whole, WHAT))
        # A slide counts as much as a push, whatever the number of its components.
        self.shares = areas / areas.sum() * space.dofmap.index_map_bs
        self.reach = _REACH_SHARE * motion.extent
        super().__init__(moving, areas.size)

    def _work(self, load: Any, displacement: Any) -> Form:
        """That of a push, which is a number, or of a slide."""
        n, ds = ufl.FacetNormal(self.motion.moving.mesh), self.motion.ds
        if not load.ufl_shape:
            return load * ufl.dot(n, displacement) * ds(_ORIENTED)
        across = ufl.dot(load, n) * ufl.dot(n, displacement) * ds(_ORIENTED)
        return ufl.dot(load, displacement) * ds((_ORIENTED, _TWO_SIDED)) - across

    def _whole(self, form: assembly.LinearForm) -> Reals:
        """A linear form on the vertices, as a number for each variable."""
        return self._numbering.gather(self._numbering.dofs.summed(form()))

    @override
    def displacement(self, variables: Reals) -> Reals:
        if not variables.any():
            return np.zeros(self.local_size)
        entries(self._values)[:] = self._numbering.scatter(variables)
        with self._moving.as_built():
            return self.motion.solved(self._load())

    @override
    def gradient(self, local: Reals) -> Reals:
        entries(self._pull)[:] = self.motion.solved(local)
        with self._moving.as_built():
            return self._whole(self._reaction)

    @override
    def nodes(self) -> Nodes:
        assert self.shares is not None
        return Nodes.of(self._numbering, self.shares, self._moving.dimension - 1)


class Pushes(BoundaryLoad):
    """How far each vertex is pushed along its first normal.

    Attributes
    ----------
    may_slide
        Whether slides are to join them.
    """

    def __init__(self, given: Shape, moving: MovingMesh) -> None:
        super().__init__(Motion(given, moving), ())
        self.lower = nodal_bound(given.lower, self._numbering, self._space, "lower")
        self.upper = nodal_bound(given.upper, self._numbering, self._space, "upper")
        is_free = bool(np.isinf([self.lower, self.upper]).all())
        if not isinstance(given.slides, bool | np.bool_ | None):
            raise InputError(
                "slides must be True or False; to list facets whose nodes may slide, use sliding="
            )
        self.may_slide = moving.dimension > 1 and (
            is_free if given.slides is None else given.slides
        )

    @override
    def close(self) -> None:
        self.motion.close()


class Slides(BoundaryLoad):
    """A vector at each vertex, whose part along the first boundary moves it too."""

    def __init__(self, pushes: Pushes) -> None:
        super().__init__(pushes.motion, (dimension := pushes.motion.moving.dimension,))
        self.upper = np.maximum(-pushes.lower, pushes.upper).repeat(dimension)
        self.lower = -self.upper
