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
_CHUNK = 200_000


def check_mesh(mesh: TriangleMesh) -> None:
    """A thin wall of doubled nodes passes, as long as the air reaches round it."""
    corners = mesh.points[mesh.cells[:, :3]]
    if not (has_area := abs(mesh.signed_areas(mesh.points)) > 0).all():
        place = _at(corners[has_area.argmin()].mean(axis=0))
        raise InputError(f"a triangle at {place} has no area. Mesh it again.")
    # Side j of cell i is row 3i + j, and runs anticlockwise.
    turned = np.where(
        mesh.signed_areas(mesh.points)[:, None] > 0, mesh.cells[:, :3], mesh.cells[:, 2::-1]
    )
    sides = np.stack([turned, np.roll(turned, -1, axis=1)], axis=-1).reshape(-1, 2).astype(np.int64)
    _, edge, uses = np.unique(
        np.sort(sides) @ [len(mesh.points), 1], return_inverse=True, return_counts=True
    )
    _check_unfolded(mesh, sides, edge, uses)
    _check_curved_cells(mesh)
    outer = np.flatnonzero(uses[edge] == 1)
    _check_no_overlap(mesh.points[turned], mesh.points[sides[outer]].mean(axis=1), outer // 3)
    _check_connected(mesh, sides[outer], outer // 3, edge)


def _at(point: Reals) -> str:
    return f"({point[0]:.6g}, {point[1]:.6g})"


def _check_unfolded(mesh: TriangleMesh, sides: Indices, edge: Indices, uses: Indices) -> None:
    """Two neighbours run along their common edge in opposite directions, unless one is folded."""
    balance = np.bincount(edge, np.sign(sides[:, 0] - sides[:, 1]))
    for wrong, cause, fix in (
        (uses > 2, "overlap: more than two share an edge", _GLUE),
        (abs(balance) > 1, "are tangled: neighbours lie on top of each other", "Mesh it again."),
    ):
        if wrong.any():
            place = _at(mesh.points[sides[np.argmax(wrong[edge])]].mean(axis=0))
            count = f"at {wrong.sum()} edge{'s' * int(wrong.sum() > 1)}"
            raise InputError(f"its triangles {cause}, {count}; the first is at {place}. {fix}")


def _check_curved_cells(mesh: TriangleMesh) -> None:
    if mesh.cells.shape[1] == 3:
        return
    nodes, sign = mesh.points[mesh.cells], np.sign(mesh.signed_areas(mesh.points))
    for i, j in itertools.product(range(5), repeat=2):
        if i + j <= 4:
            u, v, w = i / 4, j / 4, 1 - (i + j) / 4
            by_u = np.array([1 - 4 * w, 4 * u - 1, 0, 4 * (w - u), 4 * v, -4 * v]) @ nodes
            by_v = np.array([1 - 4 * w, 0, 4 * v - 1, -4 * u, 4 * u, 4 * (w - v)]) @ nodes
            # Quarter-point cells, whose Jacobian vanishes at a corner, are sound.
            if (
                wrong := sign * _cross(by_u, by_v) < -1e-6 * np.sum(by_u**2 + by_v**2, axis=1)
            ).any():
                raise InputError(
                    f"the curved triangle at {_at(nodes[wrong.argmax()].mean(axis=0))} is tangled: "
                    "one of its sides bends through another. Use smaller cells there, or set "
                    "Mesh.HighOrderOptimize = 2."
                )


def _cross(a: Reals, b: Reals) -> Reals:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _check_no_overlap(corners: Reals, middles: Reals, owners: Indices) -> None:
    """Where two parts overlap, the boundary of one runs through cells of the other."""
    centres = corners.mean(axis=1)
    probes = middles + 0.2 * (centres[owners] - middles)  # clear of a thin wall's other face
    tree = spatial.cKDTree(probes)
    reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    near = np.flatnonzero(tree.query(centres)[0] <= reach)
    for cells in np.array_split(near, 1 + len(near) // _CHUNK):
        found = tree.query_ball_point(centres[cells], reach[cells])
        cell, probe = np.repeat(cells, list(map(len, found))), np.concatenate(found).astype(int)
        spokes = corners[cell] - probes[probe, None]
        is_inside = (_cross(spokes, np.roll(spokes, -1, axis=1)) >= 0).all(axis=1)
        if (wrong := is_inside & (cell != owners[probe])).any():
            place = _at(probes[probe[wrong.argmax()]])
            raise InputError(f"two parts of it overlap at {place}. {_GLUE}")


def _check_connected(mesh: TriangleMesh, outer: Indices, owners: Indices, edge: Indices) -> None:
    incidence = sparse.csr_array((np.ones(edge.size), (np.arange(edge.size) // 3, edge)))
    count, piece = sparse.csgraph.connected_components(incidence @ incidence.T, directed=False)
    if count == 1:
        return
    middles, is_first = mesh.points[outer].mean(axis=1), piece[owners] == 0
    gaps = spatial.cKDTree(middles[is_first]).query(middles[~is_first])[0]
    raise InputError(
        f"it is disconnected: no sound can pass between its {count} pieces, which share no edge. "
        f"Two of them come nearest at {_at(middles[~is_first][gaps.argmin()])}. {_GLUE} A piece "
        "that is not meant to be air must be left out of the Physical Surface."
    )
