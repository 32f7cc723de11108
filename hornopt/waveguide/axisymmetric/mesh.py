"""The mesh of the air for the highest wave number, whose nodes follow the outline."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.meshing import gmsh_model
from hornopt.fem.triangles import TriangleMesh
from hornopt.waveguide.axisymmetric.air import Air
from hornopt.waveguide.axisymmetric.boundary import Boundary, Sizes, corner_sizes, place_nodes
from hornopt.waveguide.axisymmetric.polyline import cross

DEGREE = 6  # of the finite elements
MAX_UNKNOWNS = 400_000
_UNKNOWNS_SLACK = 1.5  # the limit is for an estimate; a finished mesh may exceed it by this factor
_CELL = 0.85  # the largest edge, in wavelengths
_MISFIT, _MOVING_MISFIT = 3e-5, 1e-4  # that of `Sizes`, for a fixed mesh and for one that will move
_LEAST_JACOBIAN = 0.25  # within a cell, as a share of its largest
_MOST_ATTEMPTS = 12  # at a mesh without twisted cells
# The limits within which a moved mesh is kept.
_MOST_STRETCH = 1.5  # the factor by which a cell may be stretched or squeezed
_MOST_MISFIT = 4.0  # times what is allowed in a new mesh
_MOVED_LENIENCY = 0.5  # the factor on the least Jacobian
_SIDES = np.array([[0, 1], [1, 2], [2, 0]])  # the vertices of a triangle's sides
_THROAT, _SPHERE = 1, 2  # tags of boundaries


def check_size(outline: Reals, k: float) -> None:
    """Raise `InputError` if the air's area alone needs too many unknowns at the wave number `k`."""
    wavelength = 2 * np.pi / k
    cell_area = 3**0.5 / 4 * (_CELL * wavelength) ** 2  # of an equilateral triangle
    cells = Air.around(outline, wavelength).area / cell_area
    if not (unknowns := cells * DEGREE**2 / 2) <= MAX_UNKNOWNS:
        share = (MAX_UNKNOWNS / unknowns) ** 0.5
        raise InputError(
            f"a wavelength of {wavelength:.3g} mm needs about {unknowns:.2g} unknowns here, and "
            f"the limit is {MAX_UNKNOWNS:,}. Lower the highest frequency to {0.9 * share:.2g} "
            "times its present value, or check that lengths are in mm and frequencies in Hz."
        )


class AirMesh:
    """Six-node triangles that fill the air around an outline.

    Nodes are numbered in this order: the boundary's vertices, the inner ones, the edges' middles.

    Parameters
    ----------
    outline
        Rows (x, r) in mm, which `check_outline` accepts.
    k
        The highest wave number to resolve, per mm.
    fineness, margin
        These divide the cells' size, and multiply the gap to the sphere. They serve to show that
        results depend on neither.
    will_move
        Whether `points` will move it to other outlines. It then cannot keep a close fit to the
        wall, and so saves the cells for that.
    dome
        The height of the source, in mm.

    Attributes
    ----------
    air
        The domain.
    triangles
        The mesh, with the boundaries "throat" and "sphere".

    Raises
    ------
    InputError
        If it would have too many unknowns.
    SolverError
        If no valid mesh is found.
    """

    def __init__(
        self,
        outline: Reals,
        k: float,
        fineness: float = 1,
        margin: float = 1,
        will_move: bool = False,
        dome: float = 0.0,
    ) -> None:
        check_size(outline, k)
        self.k, self.air = k, Air.around(outline, 2 * np.pi / k, margin, dome)
        cell = _CELL * 2 * np.pi / k / fineness
        misfit = (_MOVING_MISFIT if will_move else _MISFIT) / fineness**2
        corners, sizes = corner_sizes(self.air, cell, misfit)
        for _ in range(_MOST_ATTEMPTS):
            self._boundary = place_nodes(self.air, corners, sizes)
            self.triangles = self._mesh(self._boundary, sizes)
            unknowns = self.triangles.count_unknowns(DEGREE)
            if unknowns > _UNKNOWNS_SLACK * MAX_UNKNOWNS:
                raise InputError(
                    f"the outline's details need {unknowns:,} unknowns, and the limit is "
                    f"{MAX_UNKNOWNS:,}. Smooth the outline, or write its coordinates with more "
                    "digits."
                )
            nodes = self.triangles.points[self.triangles.cells]
            if not (is_bad := _is_twisted(nodes)).any():
                return
            # Halve the sides of the twisted cells, and try again.
            lengths = np.linalg.norm(np.diff(nodes[is_bad][:, _SIDES], axis=2)[:, :, 0], axis=2)
            sizes.limit(nodes[is_bad, 3:].reshape(-1, 2), 0.5 * lengths.ravel())
        raise SolverError("gmsh cannot make a valid mesh of this outline; widen its narrowest gap")

    def _mesh(self, boundary: Boundary, sizes: Sizes) -> TriangleMesh:
        """Triangulate within the boundary, and add a node in the middle of each edge.

        This sets `_ends`, the two vertices of each edge, and `_curved`, the middle nodes of the
        boundary's edges.
        """
        ring = self.air.ring
        rim, rim_middles = np.split(boundary.nodes(ring), 2)
        vertices, cells = _triangulate(rim, sizes)
        count = len(vertices)

        # The edge between the vertices i < j has the key i · count + j.
        keys, cell_edges = np.unique(np.sort(cells[:, _SIDES]) @ [count, 1], return_inverse=True)
        self._ends = np.column_stack(np.divmod(keys, count))
        rim_edges = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
        self._curved = count + np.searchsorted(keys, np.sort(rim_edges) @ [count, 1])
        points = np.vstack([vertices, vertices[self._ends].mean(axis=1)])
        points[self._curved] = rim_middles
        cells = np.hstack([cells, count + cell_edges.reshape(-1, 3)])

        starts = boundary.starts
        arc_first, arc_last = self.air.end + 1, len(ring) - 2
        curves = {
            _THROAT: rim_edges[: starts[self.air.rim]],
            _SPHERE: rim_edges[starts[arc_first] : starts[arc_last]],
        }
        names = {"throat": _THROAT, "sphere": _SPHERE}
        return TriangleMesh(points, cells, np.ones(len(cells), np.int64), curves, names)

    @cached_property
    def _springs(self) -> tuple[SuperLU, sparse.csr_array]:
        """The stiffness among inner vertices, factorised, and their coupling to the boundary's.

        Each edge is a spring of stiffness 1/length², so that small cells keep their shape best.
        """
        points, outer = self.triangles.points, self._curved.size
        lengths = np.linalg.norm(np.diff(points[self._ends], axis=1)[:, 0], axis=1)
        entries = np.outer(1 / lengths, [1, -1]).ravel(), self._ends.ravel()
        strains = sparse.csr_array((*entries, 2 * np.arange(lengths.size + 1)))
        stiffness = sparse.csr_array(strains.T @ strains)[outer:]
        return splu(sparse.csc_array(stiffness[:, outer:])), stiffness[:, :outer]

    def points(self, outline: Reals) -> Reals | None:
        """The nodes, moved to another outline with the same ends and number of points.

        Returns None if this mesh does not fit it: if cells would be stretched or twisted, or edges
        would stray from the wall.
        """
        ring, boundary, mesh = self.air.ring.copy(), self._boundary, self.triangles
        ring[self.air.outline] = outline
        if np.array_equal(ring, self.air.ring):
            return mesh.points
        inner, pull = self._springs
        rim, rim_middles = np.split(boundary.nodes(ring), 2)
        shifts = rim - mesh.points[: len(rim)]
        shifts = np.vstack([shifts, -inner.solve(pull @ shifts)])
        points = mesh.points + np.vstack([shifts, shifts[self._ends].mean(axis=1)])
        points[self._curved] = rim_middles
        fits = (
            _largest_strain(mesh.points, points, mesh.cells) <= np.log(_MOST_STRETCH)
            and boundary.misfits(ring).max() <= _MOST_MISFIT
            and not _is_twisted(points[mesh.cells], _MOVED_LENIENCY).any()
        )
        return points if fits else None

    def pull_back(self, slopes: Reals) -> Reals:
        """From a gradient by the nodes to that by the outline's points: `points`, transposed."""
        inner, pull = self._springs
        outer, boundary = self._curved.size, self._boundary
        # The middle of a straight edge follows its two ends, each by half.
        straight = slopes.copy()
        straight[self._curved] = 0
        vertices, middles = np.split(straight, [len(slopes) - len(self._ends)])
        np.add.at(vertices, self._ends, middles[:, None] / 2)
        on_rim = vertices[:outer] - pull.T @ inner.solve(vertices[outer:])
        on_ring = boundary.pull_back(np.vstack([on_rim, slopes[self._curved]]))
        return on_ring[self.air.outline]


def _largest_strain(before: Reals, after: Reals, cells: Indices) -> float:
    """The largest |log| of a principal stretch of any cell, when the nodes move."""
    old_sides = before[cells[:, 1:3]] - before[cells[:, :1]]
    new_sides = after[cells[:, 1:3]] - after[cells[:, :1]]
    stretches = np.linalg.svd(np.linalg.solve(old_sides, new_sides), compute_uv=False)
    return float(abs(np.log(stretches + 1e-300)).max())  # a flattened cell has a stretch of 0


def _is_twisted(nodes: Reals, leniency: float = 1.0) -> np.ndarray:
    """Whether each cell's Jacobian is negative, or too small beside its largest, at any node.

    `nodes` has the shape (cells, 6, 2), with the vertices anticlockwise.
    """
    a, b, c, ab, bc, ca = nodes.transpose(1, 0, 2)
    # The map's two derivatives at each vertex. They are linear, so the middles have their means.
    corners = np.array(
        [
            (4 * ab - 3 * a - b, 4 * ca - 3 * a - c),
            (a + 3 * b - 4 * ab, a - c + 4 * (bc - ab)),
            (a - b + 4 * (bc - ca), a + 3 * c - 4 * ca),
        ]
    )
    tangents = np.vstack([corners, corners[_SIDES].mean(axis=1)])
    jacobians = cross(tangents[:, 0], tangents[:, 1])
    return ~(jacobians.min(axis=0) > leniency * _LEAST_JACOBIAN * abs(jacobians).max(axis=0))


def _triangulate(rim: Reals, sizes: Sizes) -> tuple[Reals, Indices]:
    """The vertices and the straight, anticlockwise cells of a mesh of the polygon `rim`.

    The polygon's vertices come first, and its sides are not divided.
    """
    with gmsh_model() as gmsh:
        geo, count = gmsh.model.geo, len(rim)
        for x, r in rim.tolist():
            geo.addPoint(x, r, 0)
        lines = [geo.addLine(i + 1, (i + 1) % count + 1) for i in range(count)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        geo.addPlaneSurface([geo.addCurveLoop(lines)])
        geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1)  # the edges are given
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, r, z, size: sizes.at(np.array([[x, r]]))[0] if dim == 2 else size
        )
        try:
            gmsh.model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(f"gmsh cannot mesh this outline ({error}); smooth it") from error
        finally:
            gmsh.model.mesh.removeSizeCallback()
        tags, coordinates, _ = gmsh.model.mesh.getNodes()  # those of points first, and in order
        corners = gmsh.model.mesh.getElementsByType(2)[1]
    order = np.argsort(tags)
    cells = order[np.searchsorted(tags[order], corners)].reshape(-1, 3)
    vertices = coordinates.reshape(-1, 3)[:, :2].copy()
    a, b, c = vertices[cells.T]
    return vertices, np.where(cross(b - a, c - a)[:, None] > 0, cells, cells[:, ::-1])
