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

DEGREE = 6
MAX_UNKNOWNS = 400_000
_CELL = 0.85  # wavelengths
_MISFIT = {False: 3e-5, True: 1e-4}
_LEAST_JACOBIAN = 0.25  # within a cell, as a share of its largest
_MOST_STRETCH, _MOST_MISFIT = 1.5, 4.0
_SIDES = np.array([[0, 1], [1, 2], [2, 0]])
_THROAT, _SPHERE = 1, 2


def check_size(outline: Reals, k: float) -> None:
    """Refuse at once what the area alone shows to be too large."""
    wavelength = 2 * np.pi / k
    cells = Air.around(outline, wavelength).area / (3**0.5 / 4 * (_CELL * wavelength) ** 2)
    if not (unknowns := cells * DEGREE**2 / 2) <= MAX_UNKNOWNS:
        share = (MAX_UNKNOWNS / unknowns) ** 0.5
        raise InputError(
            f"a wavelength of {wavelength:.3g} mm needs about {unknowns:.2g} unknowns here, "
            f"and the limit is {MAX_UNKNOWNS:,}. Lower the highest frequency to {0.9 * share:.2g} "
            "times what it is, or check that lengths are in mm and frequencies in Hz."
        )


class AirMesh:
    """Six-node triangles. Nodes are numbered: the boundary's vertices, the others, the middles.

    One that `will_move` cannot keep a close fit to the wall, and so saves the cells for that.
    `fineness` and `margin` are there to show that results depend on neither.
    """

    def __init__(
        self,
        outline: Reals,
        k: float,
        fineness: float = 1,
        margin: float = 1,
        will_move: bool = False,
    ) -> None:
        check_size(outline, k)
        self.k, self.air = k, Air.around(outline, 2 * np.pi / k, margin)
        cell, misfit = _CELL * 2 * np.pi / k / fineness, _MISFIT[will_move] / fineness**2
        corners, sizes = corner_sizes(self.air, cell, misfit)
        for _ in range(12):
            self._boundary = place_nodes(self.air, corners, sizes)
            self.triangles = self._mesh(self._boundary, sizes)
            if (unknowns := self.triangles.count_unknowns(DEGREE)) > 1.5 * MAX_UNKNOWNS:
                raise InputError(
                    f"the outline's details need {unknowns:,} unknowns, and the limit is "
                    f"{MAX_UNKNOWNS:,}. Smooth it, or give its points more digits."
                )
            nodes = self.triangles.points[self.triangles.cells]
            if not (is_bad := _is_twisted(nodes)).any():
                return
            lengths = np.linalg.norm(np.diff(nodes[is_bad][:, _SIDES], axis=2)[:, :, 0], axis=2)
            sizes.limit(nodes[is_bad, 3:].reshape(-1, 2), 0.5 * lengths.ravel())
        raise SolverError("gmsh finds no sound mesh of this outline; widen its narrowest gap")

    def _mesh(self, boundary: Boundary, sizes: Sizes) -> TriangleMesh:
        ring = self.air.ring
        rim, bends = np.split(boundary.nodes(ring), 2)
        vertices, cells = _triangulate(rim, sizes)
        keys = np.sort(cells[:, _SIDES]) @ [len(vertices), 1]
        keys, middles = np.unique(keys, return_inverse=True)
        self._ends = np.column_stack(np.divmod(keys, len(vertices)))
        edges = np.column_stack([np.arange(len(rim)), np.roll(np.arange(len(rim)), -1)])
        self._curved = len(vertices) + np.searchsorted(keys, np.sort(edges) @ [len(vertices), 1])
        points = np.vstack([vertices, vertices[self._ends].mean(axis=1)])
        points[self._curved] = bends
        starts, arc = boundary.starts, self.air.outline_points + 1
        curves = {_THROAT: edges[: starts[1]], _SPHERE: edges[starts[arc] : starts[len(ring) - 2]]}
        cells = np.hstack([cells, len(vertices) + middles.reshape(-1, 3)])
        names = {"throat": _THROAT, "sphere": _SPHERE}
        return TriangleMesh(points, cells, np.ones(len(cells), np.int64), curves, names)

    @cached_property
    def _springs(self) -> tuple[SuperLU, sparse.csr_array]:
        """Inner vertices hang on springs, which are stiffer where cells are small."""
        points, outer = self.triangles.points, self._curved.size
        lengths = np.linalg.norm(np.diff(points[self._ends], axis=1)[:, 0], axis=1)
        entries = np.outer(1 / lengths, [1, -1]).ravel(), self._ends.ravel()
        strains = sparse.csr_array((*entries, 2 * np.arange(lengths.size + 1)))
        stiffness = sparse.csr_array(strains.T @ strains)[outer:]
        return splu(sparse.csc_array(stiffness[:, outer:])), stiffness[:, :outer]

    def points(self, outline: Reals) -> Reals | None:
        """The nodes for an outline with the same ends, or None if this mesh does not fit it."""
        ring, boundary, mesh = self.air.ring.copy(), self._boundary, self.triangles
        ring[1 : len(outline) + 1] = outline
        if np.array_equal(ring, self.air.ring):
            return mesh.points
        inner, pull = self._springs
        rim, bends = np.split(boundary.nodes(ring), 2)
        shifts = rim - mesh.points[: len(rim)]
        shifts = np.vstack([shifts, -inner.solve(pull @ shifts)])
        points = mesh.points + np.vstack([shifts, shifts[self._ends].mean(axis=1)])
        points[self._curved] = bends
        before, after = (
            each[mesh.cells[:, 1:3]] - each[mesh.cells[:, :1]] for each in (mesh.points, points)
        )
        stretches = np.linalg.svd(np.linalg.solve(before, after), compute_uv=False)
        fits = abs(np.log(stretches + 1e-300)).max() <= np.log(_MOST_STRETCH)
        fits = fits and boundary.misfits(ring).max() <= _MOST_MISFIT
        return points if fits and not _is_twisted(points[mesh.cells], 0.5).any() else None

    def pull_back(self, slopes: Reals) -> Reals:
        """From a gradient by the nodes to that by the outline's points: `points`, transposed."""
        (inner, pull), outer, boundary = self._springs, self._curved.size, self._boundary
        straight = slopes.copy()
        straight[self._curved] = 0
        vertices, middles = np.split(straight, [len(slopes) - len(self._ends)])
        np.add.at(vertices, self._ends, middles[:, None] / 2)
        on_rim = vertices[:outer] - pull.T @ inner.solve(vertices[outer:])
        on_ring = boundary.pull_back(np.vstack([on_rim, slopes[self._curved]]))
        return on_ring[1 : self.air.outline_points + 1]


def _is_twisted(nodes: Reals, leniency: float = 1.0) -> np.ndarray:
    """By the Jacobian at the six nodes of each anticlockwise cell."""
    a, b, c, ab, bc, ca = nodes.transpose(1, 0, 2)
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
    """Straight, anticlockwise triangles in a polygon, whose vertices come first."""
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
