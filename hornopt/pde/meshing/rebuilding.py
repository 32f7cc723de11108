"""Calls a user's `rebuild` on a new mesh, and sees that it gives the same problem there."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from ufl.algorithms import extract_type
from ufl.classes import ScalarValue

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde.building import stated_pde
from hornopt.pde.definition import PDE, Field
from hornopt.pde.designs.carried import CarriedShape, Carrier
from hornopt.pde.designs.moving_mesh import MovingMesh
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.real_parts import Form
from hornopt.pde.meshing.anew import NewMesh
from hornopt.pde.meshing.whole import WholeMesh
from hornopt.pde.simulation import Simulation

_SAME_POINT = 1e-9  # of the mesh's extent
_FEW_VALUES, _SAME_VOLUME = 16, 1e-4  # of a function that stands for materials


def check_rebuild(pde: PDE, has_shape: bool) -> None:
    """Raise an `InputError` if a PDE that has a `rebuild` cannot be meshed anew."""
    if not callable(pde.rebuild):
        raise InputError("rebuild must be a function that takes the path of a gmsh file")
    if not has_shape:
        raise InputError("rebuild is only for a design with a Shape; leave out rebuild")
    if pde.tags is None:
        raise InputError(
            "rebuild needs the tags that a new mesh must keep; give the PDE tags=[cell_tags, "
            "facet_tags]"
        )
    for name in (name for name, each in pde.design.items() if isinstance(each, Field)):
        raise InputError(
            f"the design '{name}' is a Field, which cannot be transferred to a new mesh; leave out "
            "rebuild"
        )


def rebuilt(first: Simulation, whole: WholeMesh, mesh: NewMesh, anchor: Reals) -> Simulation:
    """The first simulation's like on a new mesh, which is that of the design `anchor`.

    Raises
    ------
    InputError
        If `rebuild` fails, or gives another problem.
    """
    rebuild, design = first.pde.rebuild, first.design
    assert rebuild is not None
    with TemporaryDirectory() as folder:  # each rank has a copy, since they may share no disk
        mesh.write(whole, path := Path(folder, "shape.msh"))
        pde = stated_pde(lambda: rebuild(str(path)))
    if not isinstance(pde, PDE):
        raise InputError(f"rebuild must return a hornopt.pde.PDE, not {type(pde).__name__}")
    if pde.state is first.pde.state:
        raise InputError(
            "rebuild() returns the original PDE again; it must build a new PDE on the mesh in the "
            "file"
        )
    rows: list[sparse.csr_array] = []

    def carry(moving: MovingMesh) -> dict[str, CarriedShape]:
        rows.append(_weights_on(moving, mesh, len(whole.points)))
        carrier, places = Carrier(whole.numbering, moving, rows[0]), design.places
        return {k: CarriedShape(v, carrier, anchor[places[k]]) for k, v in design.shapes.items()}

    new = Simulation(pde, first.comm, carry)
    try:
        _refuse_other_statement(first, new)
        _refuse_other_conditions(first, whole, new, rows[0])
        _refuse_other_materials(first, new, anchor)
    except InputError:
        new.design.close()
        raise
    return new


def _weights_on(moving: MovingMesh, mesh: NewMesh, nodes: int) -> sparse.csr_array:
    """The rows of the mesh's weights, for the local nodes of what the user has read."""
    count = moving.space.dofmap.index_map.size_global
    if moving.dimension == mesh.points.shape[1] and count == len(mesh.points):
        gaps, rows = KDTree(mesh.points).query(moving.nodes)
        if not anywhere(moving.mesh.comm, gaps > _SAME_POINT * np.ptp(mesh.points)):
            return sparse.csr_array(mesh.weights(nodes)[rows])
    raise InputError(
        "the PDE that rebuild() returns is not on the mesh of the file that was passed to it; read "
        "that file, and neither scale nor refine the mesh"
    )


def _refuse_other_statement(first: Simulation, new: Simulation) -> None:
    def outline(simulation: Simulation) -> list[Any]:
        inputs, (constants, _) = simulation.inputs.random, simulation.data()
        names = simulation.design.places, [*simulation.outputs], inputs.fingerprint()
        return [*names, [each.shape for each in constants], simulation.stages.shape]

    if outline(first) != outline(new):
        raise InputError(
            "rebuild() defines different designs, inputs, outputs or boundary conditions than "
            "build(); both must define the same problem"
        )
    if [*map(_numbers_in, first.forms)] != [*map(_numbers_in, new.forms)]:
        raise InputError(
            "rebuild() returns different forms than build(). If a form contains a number that is "
            "computed from the mesh, such as the initial area, make that number a fem.Constant, "
            "which keeps its original value after remeshing"
        )


def _numbers_in(form: Form) -> list[str]:
    """Its literal numbers, and the domains of its integrals."""
    numbers = (repr(each.value()) for each in extract_type(form, ScalarValue))
    domains = (f"{each.integral_type()} {each.subdomain_id()}" for each in form.integrals())
    return sorted([*numbers, *domains])


def _refuse_other_materials(first: Simulation, new: Simulation, anchor: Reals) -> None:
    """A function with a few values, one in each cell, must give each the same volume as before."""
    assert first.design.moving and new.design.moving
    moved = first.design.displacement(anchor).reshape(-1, first.design.moving.dimension)
    volumes = first.design.moving.volumes(moved), new.design.moving.volumes(0.0)
    for pair in zip(first.fixed_functions(), new.fixed_functions(), strict=True):
        dofmaps = [each.function_space.dofmap for each in pair]
        if any(each.list.shape[1] > 1 for each in dofmaps):
            continue
        before, after = (
            entries(function).reshape(-1, dofmap.bs)[dofmap.list[: own.size, 0]]
            for function, dofmap, own in zip(pair, dofmaps, volumes, strict=True)
        )
        values = np.unique(np.concatenate(first.comm.allgather(np.unique(before))))
        for value in values if values.size <= _FEW_VALUES else ():
            old, now = (
                summed(first.comm, own @ np.isclose(each, value, _SAME_VOLUME, 0))
                for own, each in zip(volumes, (before, after), strict=True)
            )
            if (abs(now - old) > _SAME_VOLUME * abs(old)).any():
                raise InputError(
                    "rebuild() puts a material in a different region than build(). Assign "
                    "materials by cell tags of 0 or more, and pass the cell tags in tags="
                )


def _refuse_other_conditions(
    first: Simulation, whole: WholeMesh, new: Simulation, weights: sparse.csr_array
) -> None:
    """A vertex of the first skeleton must be held as it was."""
    before = whole.gathered(_held(first)[:, None].repeat(whole.dimension, axis=1))[:, 0]
    was_there = np.diff(weights.indptr) == 1
    if anywhere(first.comm, (weights @ before != _held(new)) & was_there):
        raise InputError(
            "rebuild() puts Dirichlet conditions on different facets than build(). Find the facets "
            "by tags, since their coordinates change with the shape"
        )


def _held(simulation: Simulation) -> Reals:
    """At each local vertex, the number of its degrees of freedom that conditions hold."""
    moving = simulation.design.moving
    assert moving is not None
    vertices = moving.space.dofmap.list
    found = np.zeros((len(simulation.equations), len(moving.points)))
    for own, equation in zip(found, simulation.equations, strict=True):
        space = equation.state[0].function_space
        fixed = Dofs.of(space).with_ghosts(equation.dirichlet.fixed.astype(float))
        fixed = fixed.reshape(-1, space.dofmap.index_map_bs).sum(axis=1)
        for corner, nodes in enumerate(vertices.T):
            places = space.dofmap.dof_layout.entity_dofs(0, corner)
            own[nodes] = fixed[space.dofmap.list[:, places]].sum(axis=1)
    return np.asarray(found.sum(axis=0))
