"""Reads users' gmsh files.

gmsh can crash on a damaged file, and runs a file that is no mesh as a script. So the file is
checked first, and gmsh then reads a copy in a process of its own.
"""

import codecs
import json
import re
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

from hornopt.core.errors import InputError
from hornopt.fem.compat import require
from hornopt.fem.meshing import TRIANGLE_TYPES, extract_mesh, gmsh_model
from hornopt.fem.triangles import TriangleMesh
from hornopt.files.archive import load_archive, save_archive
from hornopt.files.atomic import writing
from hornopt.files.text import decode, read_bytes
from hornopt.horn.user_mesh.checks import check_mesh
from hornopt.parallel.launcher import without_launcher

MAX_MESH_BYTES = 1_000_000_000
_SAVE_AGAIN = "Save it again from gmsh as MSH 2 or 4."
# The name that gmsh gives to one partition's share of a physical group: its tag and dimension.
_PART_OF_GROUP = re.compile(r"_part\{[\d,]*\}_physical\{(\d+)\}_dim\{(\d)\}")
# The start of a file: the format's version, and 1 if it is binary.
_HEADER = re.compile(rb"\s*(?:\$Comments.*?\$EndComments\s*)*\$MeshFormat\s+([\d.]+)\s+(\d)", re.S)


def read_mesh(path: Path) -> TriangleMesh:
    """First- or second-order triangles from MSH 2 or 4, text or binary.

    Raises
    ------
    InputError
        If the file cannot be read, is no such mesh, or fails `check_mesh`.
    """
    require("gmsh")
    data = _checked(read_bytes(path, MAX_MESH_BYTES), path)
    with TemporaryDirectory(prefix="hornopt-mesh-") as folder:
        copy, result = Path(folder, "mesh.msh"), Path(folder, "mesh.npz")
        with writing(copy):
            copy.write_bytes(data)
        _convert_in_subprocess(copy, result, path.stem)
        if not result.exists():
            raise InputError(f"{path} is damaged: gmsh cannot read it. {_SAVE_AGAIN}")
        content = load_archive(result, version=0)
    if "error" in content:
        raise InputError(f"{path}: {content['error']}")
    curves = {int(tag): edges for tag, edges in content.pop("curves").items()}
    return TriangleMesh(curves=curves, **content)


def _convert_in_subprocess(source: Path, target: Path, name: str) -> None:
    """Run `convert` with this process's import path. If gmsh crashes, there is no `target`."""
    program = (
        f"import json, sys; sys.path[:] = json.loads(sys.argv[1]); import {__name__} as reader;"
        "reader.convert(*sys.argv[2:])"
    )
    arguments = json.dumps(sys.path), str(source), str(target), name
    subprocess.run(
        [sys.executable, "-P", "-c", program, *arguments],
        env=without_launcher(),
        capture_output=True,
        stdin=subprocess.DEVNULL,
        check=False,
    )


def _checked(data: bytes, path: Path) -> bytes:
    """The file from $MeshFormat on, with text as UTF-8, if it looks like a whole MSH 2 or 4."""
    header = _HEADER.match(data)
    is_binary = header is not None and header[2] == b"1"
    if not is_binary:
        # Without its zero bytes, text in UTF-16 is recognised too.
        looks_like_text = b"MeshFormat" in data[:100_000].replace(b"\0", b"")
        data = decode(data, str(path)).lstrip().encode() if looks_like_text else b""
        header = _HEADER.match(data.removeprefix(codecs.BOM_UTF8))
    if not header:
        raise InputError(
            f"{path} is not a gmsh mesh: it does not start with $MeshFormat. "
            "Mesh a .geo file first, with `gmsh -2`."
        )
    if header[1][:1] not in b"24":
        raise InputError(
            f"{path} is MSH version {header[1].decode()}, which is not supported. {_SAVE_AGAIN}"
        )
    ends = data.replace(b"$EndParametricNodes", b"$EndNodes")
    if missing := [name for name in ("EndNodes", "EndElements") if f"${name}".encode() not in ends]:
        raise InputError(f"{path} is cut short or empty: it has no ${missing[0]}. {_SAVE_AGAIN}")
    return data[data.index(b"$MeshFormat") :].rstrip() + b"\n"


def convert(source: str, target: str, name: str) -> None:
    """Read a mesh with gmsh, and save its arrays or the reason why there are none.

    This is the work of the process that `read_mesh` starts.

    Parameters
    ----------
    source, target
        The paths of the checked copy, and of the archive to write.
    name
        The stem of the user's file. gmsh ends that of a single partition in _1, _2 and so on.
    """
    is_numbered = bool(re.search(r"_\d+$", name))
    try:
        with gmsh_model() as gmsh:
            content = asdict(_read_with(gmsh, source, is_numbered))
    except InputError as error:
        content = {"error": str(error)}
    save_archive(Path(target), 0, content)


def _read_with(gmsh: ModuleType, source: str, is_numbered: bool) -> TriangleMesh:
    with Path(source).open("rb") as file:
        is_version_2 = file.read(100).split()[1].startswith(b"2")
    _merge(gmsh, source)
    _check_elements(gmsh)
    _check_whole(gmsh, is_numbered)
    model = gmsh.model
    user_tags = _user_tags(gmsh)
    names = {name: tag for tag in user_tags.values() if (name := model.getPhysicalName(1, tag))}
    if is_version_2:
        groups = _reread_groups(gmsh, source, user_tags)
    else:
        groups = {}
        for tag, user_tag in user_tags.items():
            groups.setdefault(user_tag, []).extend(model.getEntitiesForPhysicalGroup(1, tag))
    mesh = extract_mesh(gmsh, groups)
    mesh.curve_names.clear()
    mesh.curve_names.update({name: tag for name, tag in names.items() if tag in mesh.curves})
    check_mesh(mesh)
    return mesh


def _user_tags(gmsh: ModuleType) -> dict[int, int]:
    """For each physical curve in the file, the user's own tag; partitioning makes them differ."""
    model = gmsh.model
    user_tags = {}
    for _, tag in model.getPhysicalGroups(1):
        user_tag = tag
        if part := _PART_OF_GROUP.fullmatch(model.getPhysicalName(1, tag)):
            if part[2] != "1":  # not part of a curve
                continue
            user_tag = int(part[1])
        # A cut between partitions inherits its surface's tag, which may be a curve's number too.
        is_cut = (
            tag != user_tag
            and not model.getPhysicalName(1, user_tag)
            and model.getPhysicalName(2, user_tag)
        )
        if user_tag and not is_cut:
            user_tags[tag] = user_tag
    return user_tags


def _reread_groups(
    gmsh: ModuleType, source: str, user_tags: dict[int, int]
) -> dict[int, list[int]]:
    """Read an MSH 2 file again, and return the curves of each of the user's tags.

    Converters may give curves of different tags one elementary number, and gmsh would merge them.
    Reading the physical tag as the elementary one keeps them apart.
    """
    gmsh.clear()
    gmsh.option.setNumber("Mesh.SwitchElementTags", 1)
    _merge(gmsh, source)
    groups: dict[int, list[int]] = {}
    for _, curve in gmsh.model.getEntities(1):
        parent_dimension, parent = gmsh.model.getParent(1, curve)
        if parent_dimension < 0:  # not partitioned
            tag = curve
        elif parent_dimension == 1:
            tag = parent
        else:  # a cut between partitions
            continue
        if tag in user_tags:
            groups.setdefault(user_tags[tag], []).append(curve)
    return groups


def _check_whole(gmsh: ModuleType, is_numbered: bool) -> None:
    """Refuse a single partition of a larger mesh, whose cut would be taken for a rigid wall."""
    model = gmsh.model
    surfaces = [tag for _, tag in model.getEntities(2) if len(model.mesh.getElementTypes(2, tag))]
    present = {part for tag in surfaces for part in model.getPartitions(2, tag)}
    if len(present) == 1 and (is_numbered or model.getNumberOfPartitions() > 1):
        raise InputError(
            "the file contains only one partition of a larger mesh. Save the whole mesh as one "
            "file, with Mesh.PartitionSplitMeshFiles = 0."
        )


def _merge(gmsh: ModuleType, source: str) -> None:
    try:
        gmsh.merge(source)
    except Exception as error:  # gmsh raises nothing more specific
        cause = str(error).replace(source, "the file")
        raise InputError(f"gmsh cannot read it ({cause}). {_SAVE_AGAIN}") from error


def _check_elements(gmsh: ModuleType) -> None:
    mesh = gmsh.model.mesh
    if len(mesh.getElementTypes(3)):
        raise InputError("this is a 3-D mesh, and the model is 2-D. Mesh a plane with `gmsh -2`.")
    types = list(mesh.getElementTypes(2))
    if not types:
        raise InputError(
            "the mesh has no triangles. Give the air a Physical Surface, and mesh in 2-D."
        )
    if len(types) > 1 or types[0] not in TRIANGLE_TYPES.values():
        found = ", ".join(mesh.getElementProperties(kind)[0] for kind in types)
        raise InputError(
            f"the mesh's cells are {found}. Use only triangles, of first or second order."
        )
