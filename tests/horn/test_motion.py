"""`HornMesh.check`, which moves no node, against the moved cells themselves."""

import copy

import numpy as np
import pytest

from hornopt.core.errors import InputError
from hornopt.horn.mesh.motion import MAX_DISTORTION


@pytest.fixture
def mesh(simulator):
    """A copy that has not warned yet, whatever other tests did with the shared mesh."""
    fresh = copy.copy(simulator.mesh)
    fresh._warned = False
    return fresh


def wild_designs(mesh, seed):
    """From near the reference to far below the axis and above the ceiling."""
    rng = np.random.default_rng(seed)
    for scale in np.geomspace(0.05, 10, 60):
        yield mesh.reference + scale * rng.normal(size=mesh.reference.size)


def moved_points(mesh, design):
    points = mesh.triangles.points.copy()
    points[:, 1] += mesh.velocities @ (design - mesh.reference)
    return points


def count_inverted(mesh, design):
    cells = mesh.triangles
    ratios = cells.signed_areas(moved_points(mesh, design)) / cells.signed_areas(cells.points)
    return np.count_nonzero(ratios <= 1e-9)


def largest_distortion(mesh, design):
    """|J|²/det J, with each cell's Jacobian J taken from two of its sides."""

    def sides(points):
        corners = points[mesh.triangles.cells[:, :3]]
        return corners[:, 1:] - corners[:, :1]

    jacobians = np.linalg.solve(sides(mesh.triangles.points), sides(moved_points(mesh, design)))
    return np.max(np.sum(jacobians**2, axis=(1, 2)) / np.linalg.det(jacobians))


@pytest.mark.parametrize("seed", range(4))
def test_it_counts_the_cells_whose_signed_areas_turn(mesh, seed):
    refused = []
    for design in wild_designs(mesh, seed):
        count = count_inverted(mesh, design)
        refused.append(count > 0)
        if count:
            for method in (mesh.check, mesh.points):
                with pytest.raises(InputError, match=f"inverts {count} mesh cells"):
                    method(design)
        else:
            mesh.check(design)
            assert np.array_equal(mesh.points(design), moved_points(mesh, design))
    assert any(refused) and not all(refused)


@pytest.mark.parametrize("seed", range(4))
def test_it_warns_once_where_the_cells_are_distorted(mesh, seed, monkeypatch):
    warnings, distorted = [], []
    monkeypatch.setattr("hornopt.horn.mesh.motion.log.warning", warnings.append)
    for design in wild_designs(mesh, seed):
        if not count_inverted(mesh, design):
            warnings.clear()
            fresh = copy.copy(mesh)
            fresh.check(design)
            fresh.check(design)
            distorted.append(largest_distortion(mesh, design) > MAX_DISTORTION)
            assert len(warnings) == (1 if distorted[-1] else 0)
    assert any(distorted) and not all(distorted)


@pytest.mark.parametrize("station", [0, 3, 5])
def test_a_wall_may_come_near_the_axis_and_the_ceiling_but_not_touch_them(mesh, station):
    thickness = mesh.shape.wall_thickness * (1 - (station + 1) / (mesh.shape.stations + 1))
    design = mesh.reference.copy()
    for limit, inwards in ((0.0, 1e-6), (mesh.ceiling - thickness, -1e-6)):
        design[station] = limit + inwards
        mesh.check(design)
        design[station] = limit
        with pytest.raises(InputError, match=f"inverts {count_inverted(mesh, design)} mesh cells"):
            mesh.check(design)


def test_a_design_that_is_not_a_number_is_refused(mesh):
    with pytest.raises(InputError, match="inverts"):
        mesh.check(np.append(mesh.reference[:-1], np.nan))
