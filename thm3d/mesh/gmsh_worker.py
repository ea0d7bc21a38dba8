"""Gmsh meshes and geometries, through the Gmsh library."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Ints
from thm3d.mesh.raw import CORNERS, MeshError, RawGroup, RawMesh

_FORBIDDEN = re.compile(
    r"\b(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess|Exit)\b"
)
_LOADS = re.compile(r"\b(?:Include|Merge|MergeWithBoundingBox)\b\s*(?:\"([^\"\\]*)\"\s*;)?")
_TEXT_OR_COMMENT = re.compile(
    r"(\"(?:\\.|[^\"\\])*\"|'(?:\\.|[^'\\])*')|//[^\n]*|/\*.*?\*/", re.DOTALL
)
_CAD = (".step", ".stp", ".brep", ".iges", ".igs", ".stl")


def read_msh(path: Path) -> RawMesh:
    # Gmsh would run a file without this header as a script.
    if not _is_msh(path):
        raise MeshError("it is not a Gmsh mesh, which starts with $MeshFormat")
    with _model(path) as gmsh:
        _refuse_one_part(gmsh)
        return _extract(gmsh)


def _refuse_one_part(gmsh: Any) -> None:
    model = gmsh.model
    if (count := model.getNumberOfPartitions()) < 2:
        return
    held = {
        int(part)
        for entity in model.getEntities(model.getDimension())
        if len(model.mesh.getElementTypes(*entity)) and model.getParent(*entity)[1] > 0
        for part in model.getPartitions(*entity)
    }
    if len(held) == 1:
        raise MeshError(
            f"it holds only one of {count} partitions; save the mesh as one file "
            "(Mesh.PartitionSplitMeshFiles = 0), and thm3d will spread it over the ranks"
        )


def mesh_geo(path: Path, scale: float) -> RawMesh:
    _refuse_commands(path, set())
    with _model(path) as gmsh:
        factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
        gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * scale)
        # Only corners are used, and Gmsh aborts on prisms of higher orders.
        gmsh.option.setNumber(
            "Mesh.ElementOrder", min(2, gmsh.option.getNumber("Mesh.ElementOrder"))
        )
        gmsh.model.mesh.generate(max(0, gmsh.model.getDimension()))
        return _extract(gmsh)


def _is_msh(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(11).startswith((b"$MeshFormat", b"$NOD", b"$Comments"))


def _refuse_commands(path: Path, seen: set[Path]) -> None:
    """Refuse a script that could start a program, itself or through a file that it loads."""
    seen.add(path)
    text = path.read_text(encoding="latin-1")
    # Blanked, not removed, so that line numbers stay right.
    code = _TEXT_OR_COMMENT.sub(lambda m: m[1] or re.sub(r"[^\n]", " ", m[0]), text)
    words = _TEXT_OR_COMMENT.sub(lambda m: re.sub(r"[^\n]", " ", m[0]), text)

    def place(match: re.Match[str]) -> str:
        return f"{path.name}:{text.count('\n', 0, match.start()) + 1}"

    for match in _FORBIDDEN.finditer(words):
        raise MeshError(
            f"{place(match)}: {match[0]} is not allowed; a geometry may not run or end programs"
        )
    for match in _LOADS.finditer(code):
        if words[match.start()] == " ":
            continue
        loaded = (path.parent / (match[1] or "")).resolve()
        suffix = loaded.suffix.lower()
        if not match[1] or suffix not in (*_CAD, ".geo", ".pos", ".msh") or not loaded.is_file():
            raise MeshError(
                f"{place(match)}: Include and Merge need the plain, quoted name of an existing "
                f"file of one of the types .geo .pos .msh {' '.join(_CAD)}"
            )
        is_data = match[0].startswith("Merge") and (suffix in _CAD or _is_msh(loaded))
        if not is_data and loaded not in seen:
            _refuse_commands(loaded, seen)


@contextmanager
def _model(path: Path) -> Iterator[Any]:
    import gmsh

    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.add("thm3d")
    try:
        gmsh.merge(str(path))
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # the one type that Gmsh raises
            raise
        raise MeshError(f"Gmsh could not use it: {error}") from None
    finally:
        gmsh.model.remove()
        if ours:
            gmsh.finalize()


def _extract(gmsh: Any) -> RawMesh:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    tags, mesh = tags[order], RawMesh(coordinates.reshape(-1, 3)[order])
    members: dict[tuple[int, int], list[Ints]] = {}
    element_tags = []
    count = 0
    for dimension, entity in gmsh.model.getEntities():
        for kind, elements, nodes in zip(
            *gmsh.model.mesh.getElements(dimension, entity), strict=True
        ):
            shape = gmsh.model.mesh.getElementProperties(kind)[0].split()[0].lower()
            if shape not in CORNERS:
                raise MeshError(f"it holds elements of the unknown shape {shape}")
            rows = np.searchsorted(tags, nodes).reshape(len(elements), -1)
            ids = mesh.add(shape, rows, count + np.arange(len(rows)))
            count += len(rows)
            element_tags.append(elements)
            for number in gmsh.model.getPhysicalGroupsForEntity(dimension, entity):
                # The sign only says which way the entity faces.
                members.setdefault((dimension, abs(int(number))), []).append(ids)
    for (dimension, number), parts in sorted(members.items()):
        name = gmsh.model.getPhysicalName(dimension, number) or str(number)
        mesh.groups.append(RawGroup(name, number, dimension, np.concatenate(parts)))
    if element_tags:
        _read_views(gmsh, mesh, tags, np.concatenate(element_tags))
    return mesh


def _read_views(gmsh: Any, mesh: RawMesh, node_tags: Ints, element_tags: Ints) -> None:
    for view in gmsh.view.getTags():
        try:
            kind, tags, data, _, width = gmsh.view.getHomogeneousModelData(view, 0)
        except Exception:  # a view that is not on this mesh, such as a size field
            continue
        if kind in ("NodeData", "ElementData"):
            known = node_tags if kind == "NodeData" else element_tags
            order = np.argsort(known)
            values = np.full((len(known), width), np.nan)
            values[order[np.searchsorted(known, tags, sorter=order)]] = data.reshape(-1, width)
            fields = mesh.point_fields if kind == "NodeData" else mesh.cell_fields
            fields[gmsh.view.option.getString(view, "Name")] = values
