"""The tags that the mesh of a shape keeps when it is written, or meshed anew."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dolfinx

from hornopt.core.errors import InputError
from hornopt.pde.definition import PDE
from hornopt.pde.forms.real_parts import Form

_OF_MESH_DATA = ("cell_tags", "facet_tags", "ridge_tags", "peak_tags")


class Tags(NamedTuple):
    """The `MeshTags` of each dimension that has any, and the names of (dimension, tag)."""

    by_dimension: dict[int, Any]
    names: dict[tuple[int, int], str]


def tags_of(pde: PDE, forms: Sequence[Form]) -> Tags:
    """Those that the PDE states, or else those of the measures in its forms.

    Raises
    ------
    InputError
        If what it states is not tags of its mesh.
    """
    given, names = pde.tags, {}
    if given is None:
        data = (integral.subdomain_data() for form in forms for integral in form.integrals())
        return Tags({each.dim: each for each in data if _is_tags(each)}, {})
    if groups := getattr(given, "physical_groups", None):
        names = {(int(dimension), int(tag)): name for name, (dimension, tag) in groups.items()}
    if hasattr(given, "cell_tags"):
        given = [getattr(given, name, None) for name in _OF_MESH_DATA]
    listed = given if isinstance(given, Sequence) else [given]
    listed = [each for each in listed if each is not None]
    if not all(map(_is_tags, listed)):
        raise InputError("tags must be a list of MeshTags, such as [cell_tags, facet_tags]")
    if len({each.dim for each in listed}) < len(listed):
        raise InputError("tags has two MeshTags of the same dimension; merge them into one")
    topology = pde.state.function_space.mesh.topology
    for each in listed:
        entities = topology.index_map(each.dim)
        if each.topology.index_map(each.dim).size_global != entities.size_global:
            raise InputError("the tags belong to another mesh; give tags of the state's mesh")
    return Tags({each.dim: each for each in listed}, names)


def _is_tags(given: Any) -> bool:
    return isinstance(given, dolfinx.mesh.MeshTags)
