"""Refuses a measure that covers nothing, over which DOLFINx would give the integral 0."""

from typing import Any

import dolfinx
import numpy as np

from hornopt.core.arrays import Indices
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS", "vertex": "dP"}
_ELSEWHERE = {"ds": "inside the mesh; use dS", "dS": "on the boundary; use ds"}


def check_measures(form: Any, mesh: Any, what: str) -> None:
    """Raise an `InputError` that begins with `what` unless each integral of a form has a domain."""
    for kind in dict.fromkeys(integral.integral_type() for integral in form.integrals()):
        integrals = form.integrals_by_type(kind)
        given = (each.subdomain_data() for each in integrals)
        if len({id(each) for each in given if each is not None}) > 1:
            raise InputError(
                f"{what} has two measures of the same kind with different subdomain_data, which "
                "DOLFINx does not support; put all tags into one MeshTags"
            )
        for integral in integrals:
            _check_domain(integral, mesh, what)


def _check_domain(integral: Any, mesh: Any, what: str) -> None:
    kind, tag, tags = integral.integral_type(), integral.subdomain_id(), integral.subdomain_data()
    measure = _MEASURES.get(kind, "dr")
    cells = mesh.topology.dim
    dimension = {"dx": cells, "dr": cells - 2, "dP": 0}.get(measure, cells - 1)
    if (
        measure == "dS"
        and mesh.comm.size > 1
        and not anywhere(mesh.comm, mesh.topology.index_map(cells).num_ghosts)
    ):
        raise InputError(
            f"{what} integrates with dS, but the mesh is distributed without ghost cells; create "
            "the mesh with GhostMode.shared_facet, or leave out ranks_per_simulation"
        )
    if isinstance(tag, str):
        if measure == "ds" and not anywhere(mesh.comm, _outer_facets(mesh).size):
            raise InputError(
                f"{what} integrates with ds, but the mesh has no boundary; remove that integral"
            )
        return
    over = f"{what} integrates over the tag {tag}"
    if tags is None:
        raise InputError(
            f"{over}, but its measure has no subdomain_data; pass the tags to ufl.Measure as "
            "subdomain_data"
        )
    if not hasattr(tags, "values"):  # pairs of a tag and its integration entities
        if not anywhere(mesh.comm, [len(own) for key, own in tags if np.isin(key, tag)]):
            raise InputError(f"{over}, for which its subdomain_data has no entities")
        return
    if tags.dim != dimension:
        raise InputError(
            f"{over} with {measure}, which needs tags of dimension {dimension}, but its "
            f"subdomain_data has dimension {tags.dim}"
        )
    tagged = tags.indices[np.isin(tags.values, tag)]
    if not anywhere(mesh.comm, tagged.size):
        raise InputError(f"{over}, which the mesh does not have")
    if measure in _ELSEWHERE:
        outer = _outer_facets(mesh)
        is_outer = np.isin(tagged[tagged < mesh.topology.index_map(dimension).size_local], outer)
        if not anywhere(mesh.comm, is_outer == (measure == "ds")):
            raise InputError(
                f"{over} with {measure}, but all facets with that tag are {_ELSEWHERE[measure]}"
            )


def _outer_facets(mesh: Any) -> Indices:
    """Those that this rank owns."""
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    found: Indices = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return found
