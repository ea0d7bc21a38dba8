"""The process in which Gmsh reads a mesh, or runs a geometry, for `gmsh_file`."""

import json
import math
import re
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

from thm3d.arrays import Ints
from thm3d.mesh.raw import CORNERS, MeshError, RawGroup, RawMesh
from thm3d.mesh.readers.confine import forbid_programs

_SIZE_FACTOR = "Mesh.MeshSizeFactor"


def main(answer: str, name: str, *scale_and_unit: str) -> None:
    path = Path(name)
    about: dict[str, Any]
    try:
        if not forbid_programs() and (scale_and_unit or Path(f"{path}.opt").exists()):
            raise MeshError(
                "Gmsh scripts (.geo, .opt) are run only where Linux's seccomp can keep them from "
                "starting programs, and here it cannot; give a .msh file with no .opt beside it"
            )
        mesh = _mesh_geo(path, *map(float, scale_and_unit)) if scale_and_unit else _read_msh(path)
    except Exception as error:
        if type(error) not in (MeshError, Exception):  # the latter is the one that Gmsh raises
            raise
        blame = "" if isinstance(error, MeshError) else "Gmsh could not use it: "
        about, arrays = {"refusal": f"{blame}{error}"}, []
    else:
        about = {
            "blocks": [block.shape for block in mesh.blocks],
            "groups": [(group.name, group.number, group.dimension) for group in mesh.groups],
            "cell_fields": list(mesh.cell_fields),
            "point_fields": list(mesh.point_fields),
            "curved": mesh.curved,
        }
        arrays = [mesh.points, *(each for b in mesh.blocks for each in (b.ids, b.nodes))]
        arrays += [group.ids for group in mesh.groups]
        arrays += [*mesh.cell_fields.values(), *mesh.point_fields.values()]
    with open(int(answer), "wb") as file:
        np.savez(file, *arrays, about=json.dumps(about))


def _open(path: Path, size_factor: float = 1.0) -> None:
    if gmsh.isInitialized():
        gmsh.clear()
        gmsh.option.restoreDefaults()
        gmsh.finalize()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber(_SIZE_FACTOR, size_factor)
    gmsh.model.add("thm3d")
    gmsh.merge(str(path))


def _read_msh(path: Path) -> RawMesh:
    _open(path)
    _refuse_one_part(path)
    return _extract()


def _refuse_one_part(path: Path) -> None:
    model = gmsh.model
    count = model.getNumberOfPartitions()
    # Format 2.2 does not store the count, so Gmsh takes the highest that it sees.
    if not count or (count == 1 and not re.search("_0*1$", path.stem)):
        return
    held = {
        int(part)
        for entity in model.getEntities(model.getDimension())
        if len(model.mesh.getElementTypes(*entity)) and model.getParent(*entity)[1] > 0
        for part in model.getPartitions(*entity)
    }
    if len(held) == 1 or count == 1:
        raise MeshError(
            f"it holds only one of {count if count > 1 else 'several'} partitions; save the mesh as "
            "one file (Mesh.PartitionSplitMeshFiles = 0), and thm3d will spread it over the ranks"
        )


def _mesh_geo(path: Path, scale: float, unit: float) -> RawMesh:
    _open(path)
    factor = gmsh.option.getNumber(_SIZE_FACTOR) * scale
    if not _is_meshed():
        gmsh.option.setNumber(_SIZE_FACTOR, factor)
        # Only corners are used, and Gmsh aborts on prisms of higher orders.
        order = min(2, gmsh.option.getNumber("Mesh.ElementOrder"))
        gmsh.option.setNumber("Mesh.ElementOrder", order)
        gmsh.model.mesh.generate(max(0, gmsh.model.getDimension()))
    elif scale != 1:
        _open(path, scale)
        if not math.isclose(gmsh.option.getNumber(_SIZE_FACTOR), factor):
            raise MeshError(
                f"it sets {_SIZE_FACTOR} and then meshes itself, so mesh.scale cannot act; "
                f"write {_SIZE_FACTOR} *= ... instead, or remove its Mesh command"
            )
    mesh = _extract()
    # Gmsh applies this as it saves. A mesh.unit of the same size says the same thing.
    if not math.isclose(scaling := gmsh.option.getNumber("Mesh.ScalingFactor"), unit):
        mesh.points *= scaling
    return mesh


def _is_meshed() -> bool:
    """Whether the script has made its own mesh, which it may then have refined."""
    model = gmsh.model
    entities = model.getEntities(model.getDimension())
    drawn = [each for each in entities if not model.getType(*each).startswith("Discrete")]
    return bool(drawn) and all(len(model.mesh.getElementTypes(*each)) for each in drawn)


def _extract() -> RawMesh:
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
        _read_views(mesh, tags, np.concatenate(element_tags))
    return mesh


def _read_views(mesh: RawMesh, node_tags: Ints, element_tags: Ints) -> None:
    for view in gmsh.view.getTags():
        try:
            last = int(gmsh.view.option.getNumber(view, "NbTimeStep")) - 1
            kind, tags, data, _, width = gmsh.view.getHomogeneousModelData(view, last)
        except Exception:  # a view that is not on this mesh, such as a size field
            continue
        if kind in ("NodeData", "ElementData"):
            known = node_tags if kind == "NodeData" else element_tags
            order = np.argsort(known)
            values = np.full((len(known), width), np.nan)
            values[order[np.searchsorted(known, tags, sorter=order)]] = data.reshape(-1, width)
            fields = mesh.point_fields if kind == "NodeData" else mesh.cell_fields
            fields[gmsh.view.option.getString(view, "Name")] = values


if __name__ == "__main__":
    main(*sys.argv[1:])
