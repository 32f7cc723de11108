"""Starting gmsh, taking meshes out of it and writing them through it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.compat import keeping_signal_handlers, require
from hornopt.fem.triangles import TriangleMesh
from hornopt.files.atomic import replacing

# gmsh's element types of a triangle and of its edges, by the number of nodes of the triangle.
TRIANGLE_TYPES = {3: 2, 6: 9}
EDGE_TYPES = {3: 1, 6: 8}
_GMSH_OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "General.AbortOnError": 2}
_FLATNESS = 1e-9  # the largest range of z in a plane mesh, as a share of that of x and y


class Group(NamedTuple):
    """A physical group: elements of one of gmsh's types, by rows of nodes that count from 0."""

    dimension: int
    tag: int
    name: str
    element: int
    nodes: Indices


@contextmanager
def gmsh_model() -> Iterator[ModuleType]:
    """A silent gmsh with an empty model. A gmsh that the user's script started stays as it was."""
    gmsh = require("gmsh")
    session = _borrowed_session if gmsh.isInitialized() else _new_session
    with session(gmsh):
        yield gmsh


def _set_our_options(gmsh: ModuleType) -> None:
    for name, value in _GMSH_OPTIONS.items():
        gmsh.option.setNumber(name, value)


@contextmanager
def _new_session(gmsh: ModuleType) -> Iterator[None]:
    with keeping_signal_handlers():
        gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        _set_our_options(gmsh)
        yield
    finally:
        # These outlive `finalize`, and would turn up in a session that the user starts later.
        gmsh.parser.clear()
        gmsh.onelab.clear()
        with keeping_signal_handlers():
            gmsh.finalize()


@contextmanager
def _borrowed_session(gmsh: ModuleType) -> Iterator[None]:
    """A new model in the user's gmsh, whose options are put aside lest they change our mesh."""
    with TemporaryDirectory() as folder:
        options, model = str(Path(folder, "user.opt")), gmsh.model.getCurrent()
        terminal = gmsh.option.getNumber("General.Terminal")
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.write(options)
        gmsh.option.restoreDefaults()
        _set_our_options(gmsh)
        gmsh.model.add("hornopt")
        try:
            with _own_variables(gmsh):
                yield
        finally:
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            gmsh.option.restoreDefaults()
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.parser.parse(options)
            gmsh.option.setNumber("General.Terminal", terminal)


@contextmanager
def _own_variables(gmsh: ModuleType) -> Iterator[None]:
    """Restore the parser's variables and remove new ONELAB parameters: all models share both."""
    parser, theirs = gmsh.parser, set(gmsh.onelab.getNames())
    kept = [(name, parser.getNumber(name), parser.getString(name)) for name in parser.getNames()]
    parser.clear()
    try:
        yield
    finally:
        parser.clear()
        for name, numbers, strings in kept:
            if len(strings):
                parser.setString(name, strings)
            else:
                parser.setNumber(name, numbers)
        for name in set(gmsh.onelab.getNames()) - theirs:
            gmsh.onelab.clear(name)


def _elements(gmsh: ModuleType, dimension: int, entity: int) -> Iterator[Indices]:
    """The node tags of an entity's elements: an array for each type, with a row an element."""
    _, elements, nodes = gmsh.model.mesh.getElements(dimension, entity)
    for tags, block in zip(elements, nodes, strict=True):
        yield block.reshape(len(tags), -1).astype(np.int64)


def _distinct(elements: Indices, corners: int) -> Indices:
    """The rows to keep: MSH 2 repeats an element for each physical group that holds it."""
    _, first = np.unique(np.sort(elements[:, :corners]), axis=0, return_index=True)
    return np.sort(first)


def _plane_coordinates(gmsh: ModuleType, nodes: Indices) -> Reals:
    """The coordinates (x, y) of the nodes with these tags."""
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    rows = order[np.searchsorted(tags[order], nodes.astype(tags.dtype))]
    points = coordinates.reshape(-1, 3)[rows]
    if not np.isfinite(points).all() or np.ptp(points[:, 2]) > _FLATNESS * np.ptp(points[:, :2]):
        raise InputError("the nodes do not lie in one x-y plane. Give a 2-D mesh with z = 0.")
    return points[:, :2].copy()


def extract_mesh(gmsh: ModuleType, groups: dict[int, list[int]]) -> TriangleMesh:
    """The triangles of gmsh's current model, with the nodes that they use numbered from 0.

    Parameters
    ----------
    gmsh
        The module, as `gmsh_model` gives it.
    groups
        The curves of each physical tag. A node of theirs that no triangle has is numbered -1.

    Raises
    ------
    InputError
        If the nodes do not lie in one x-y plane.
    """
    blocks = [
        (surface, block)
        for _, surface in gmsh.model.getEntities(2)
        for block in _elements(gmsh, 2, surface)
    ]
    cells = np.concatenate([block for _, block in blocks])
    surfaces = np.concatenate([np.full(len(block), surface) for surface, block in blocks])
    keep = _distinct(cells, 3)
    used, cells = np.unique(cells[keep], return_inverse=True)
    points = _plane_coordinates(gmsh, used)
    curves = {}
    for tag, entities in groups.items():
        parts = [block[:, :2] for entity in entities for block in _elements(gmsh, 1, entity)]
        if parts:
            ends = np.concatenate(parts)
            ends = ends[_distinct(ends, 2)]
            curves[tag] = np.where(np.isin(ends, used), np.searchsorted(used, ends), -1)
    names = {name: tag for tag in curves if (name := gmsh.model.getPhysicalName(1, tag))}
    cells = cells.reshape(len(keep), -1)
    return TriangleMesh(points, cells, surfaces[keep], curves, names)


def write_mesh(mesh: TriangleMesh, points: Reals, path: Path, domain: str = "air") -> None:
    """Write `mesh`, with its nodes at `points`, as MSH 4.1.

    Each named curve is a physical group, and so are all the triangles, under the name `domain`.
    """
    width = mesh.cells.shape[1]
    # For the ends of each edge, a list of its midside node; empty for first-order cells.
    middle = {
        frozenset((cell[i], cell[(i + 1) % 3])): cell[3 + i : 4 + i]
        for cell in mesh.cells.tolist()
        for i in range(3)
    }
    groups = [Group(2, 1, domain, TRIANGLE_TYPES[width], mesh.cells)]
    for name, tag in mesh.curve_names.items():
        edges = np.array([ends + middle[frozenset(ends)] for ends in mesh.curves[tag].tolist()])
        groups.append(Group(1, tag, name, EDGE_TYPES[width], edges))
    write_groups(points, groups, path)


def write_groups(points: Reals, groups: Sequence[Group], path: Path) -> None:
    """Write a mesh as MSH 4.1, or in the format of the path's suffix. Cells come first."""
    with gmsh_model() as gmsh, replacing(path) as scratch:
        model, coordinates = gmsh.model, np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        for group in groups:
            entity = model.addDiscreteEntity(group.dimension)
            if group is groups[0]:
                tags = np.arange(len(points)) + 1
                model.mesh.addNodes(group.dimension, entity, tags, coordinates.ravel())
            model.mesh.addElementsByType(entity, group.element, [], group.nodes.ravel() + 1)
            model.addPhysicalGroup(group.dimension, [entity], group.tag, group.name)
        try:
            gmsh.write(str(written := scratch.with_suffix(path.suffix.lower())))
        except Exception as error:  # gmsh raises nothing more specific
            raise OSError("gmsh could not write the file") from error
        written.replace(scratch)
