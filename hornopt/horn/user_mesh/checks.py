"""Refuses meshes on which a solve would give a number that means nothing."""

import itertools

import numpy as np
from scipy import sparse, spatial

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.triangles import TriangleMesh

_GLUE = (
    "Make the surfaces share their curves (in gmsh: BooleanFragments, or occ.fragment), and mesh "
    "again."
)
_CHUNK = 200_000  # cells that are tested for overlap at a time, which bounds the memory
_LATTICE = 4  # a curved cell's Jacobian is tested on a lattice with so many steps a side
_JACOBIAN_SLACK = 1e-6  # of |J|²: quarter-point cells, where det J = 0 at a corner, are valid
_PROBE_DEPTH = 0.2  # of the way from an edge to its cell's centre: clear of a thin wall's far face


def check_mesh(mesh: TriangleMesh) -> None:
    """Check that the triangles cover one connected region, and cover it once.

    A thin wall of doubled nodes passes, as long as the air reaches round it.

    Raises
    ------
    InputError
        If a cell has no area, cells are tangled or overlap, or the mesh is in several pieces. The
        message says where.
    """
    corners = mesh.cells[:, :3]
    areas = mesh.signed_areas(mesh.points)
    has_area = abs(areas) > 0
    if not has_area.all():
        place = _at(mesh.points[corners[has_area.argmin()]].mean(axis=0))
        raise InputError(f"a triangle at {place} has no area. Generate the mesh again.")

    # Side j of cell i is row 3i + j, and runs anticlockwise.
    anticlockwise = np.where(areas[:, None] > 0, corners, corners[:, ::-1])
    following = np.roll(anticlockwise, -1, axis=1)
    sides = np.stack([anticlockwise, following], axis=-1).reshape(-1, 2).astype(np.int64)
    # The edge that each side lies on, and the number of sides on each edge.
    keys = np.sort(sides) @ [len(mesh.points), 1]
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    _check_unfolded(mesh, sides, edge, uses)
    _check_curved_cells(mesh)

    outer = np.flatnonzero(uses[edge] == 1)
    owners = outer // 3
    _check_no_overlap(mesh.points[anticlockwise], mesh.points[sides[outer]].mean(axis=1), owners)
    _check_connected(mesh, sides[outer], owners, edge)


def _at(point: Reals) -> str:
    return f"({point[0]:.6g}, {point[1]:.6g})"


def _check_unfolded(mesh: TriangleMesh, sides: Indices, edge: Indices, uses: Indices) -> None:
    """Two neighbours run along their common edge in opposite directions, unless one is folded."""
    balance = np.bincount(edge, np.sign(sides[:, 0] - sides[:, 1]))
    for wrong, cause, fix in (
        (uses > 2, "overlap: more than two share an edge", _GLUE),
        (
            abs(balance) > 1,
            "are tangled: neighbours lie on top of each other",
            ("Generate the mesh again."),
        ),
    ):
        if wrong.any():
            place = _at(mesh.points[sides[np.argmax(wrong[edge])]].mean(axis=0))
            count = "at 1 edge" if wrong.sum() == 1 else f"at {wrong.sum()} edges"
            raise InputError(f"its triangles {cause}, {count}; the first is at {place}. {fix}")


def _check_curved_cells(mesh: TriangleMesh) -> None:
    """The Jacobian of a six-node cell must keep the sign of the triangle of its corners."""
    if mesh.cells.shape[1] == 3:
        return
    nodes, sign = mesh.points[mesh.cells], np.sign(mesh.signed_areas(mesh.points))
    for i, j in itertools.product(range(_LATTICE + 1), repeat=2):
        if i + j > _LATTICE:
            continue
        # The derivatives of the quadratic map, at the barycentric coordinates (w, u, v).
        u, v, w = i / _LATTICE, j / _LATTICE, 1 - (i + j) / _LATTICE
        by_u = np.array([1 - 4 * w, 4 * u - 1, 0, 4 * (w - u), 4 * v, -4 * v]) @ nodes
        by_v = np.array([1 - 4 * w, 0, 4 * v - 1, -4 * u, 4 * u, 4 * (w - v)]) @ nodes
        wrong = sign * _cross(by_u, by_v) < -_JACOBIAN_SLACK * np.sum(by_u**2 + by_v**2, axis=1)
        if wrong.any():
            raise InputError(
                f"the curved triangle at {_at(nodes[wrong.argmax()].mean(axis=0))} is tangled: "
                "one of its sides bends through another. Use smaller cells there, or set "
                "Mesh.HighOrderOptimize = 2."
            )


def _cross(a: Reals, b: Reals) -> Reals:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _check_no_overlap(corners: Reals, middles: Reals, owners: Indices) -> None:
    """Where two parts overlap, the boundary of one runs through cells of the other.

    So a point just inside each boundary edge, whose middle and cell are given, must lie in no other
    cell. The `corners` of each cell run anticlockwise.
    """
    centres = corners.mean(axis=1)
    probes = middles + _PROBE_DEPTH * (centres[owners] - middles)
    tree = spatial.cKDTree(probes)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = np.flatnonzero(tree.query(centres)[0] <= reach)
    for cells in np.array_split(near, 1 + len(near) // _CHUNK):
        found = tree.query_ball_point(centres[cells], reach[cells])
        # Every pair of a cell and a probe within its reach.
        cell = np.repeat(cells, list(map(len, found)))
        probe = np.concatenate(found).astype(int)
        spokes = corners[cell] - probes[probe, None]
        is_inside = (_cross(spokes, np.roll(spokes, -1, axis=1)) >= 0).all(axis=1)
        wrong = is_inside & (cell != owners[probe])
        if wrong.any():
            place = _at(probes[probe[wrong.argmax()]])
            raise InputError(f"two parts of the mesh overlap at {place}. {_GLUE}")


def _check_connected(mesh: TriangleMesh, outer: Indices, owners: Indices, edge: Indices) -> None:
    """Every cell must be reached from every other across shared edges."""
    incidence = sparse.csr_array((np.ones(edge.size), (np.arange(edge.size) // 3, edge)))
    count, piece = sparse.csgraph.connected_components(incidence @ incidence.T, directed=False)
    if count == 1:
        return
    middles, is_first = mesh.points[outer].mean(axis=1), piece[owners] == 0
    gaps = spatial.cKDTree(middles[is_first]).query(middles[~is_first])[0]
    raise InputError(
        f"the mesh is disconnected: no sound can pass between its {count} pieces, which share no "
        f"edge. Two of the pieces are closest at {_at(middles[~is_first][gaps.argmin()])}. {_GLUE} "
        "A piece that is not meant to be air must be left out of the Physical Surface."
    )
