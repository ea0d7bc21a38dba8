"""Exodus II files: element blocks, side sets, node sets, and the last values of their variables."""

from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import find_rows, row_labels
from thm3d.mesh.raw import Block, MeshError, RawGroup, RawMesh

_SHAPES = {"TET": "tetrahedron", "HEX": "hexahedron", "WED": "prism", "PYR": "pyramid"}
_SHAPES |= {"TRI": "triangle", "QUA": "quadrilateral", "SHE": "quadrilateral"}
_SHAPES |= {"BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line", "SPH": "point"}
_SMALL = 1 << 22  # bytes


def read_exodus(path: Path) -> RawMesh:
    import netCDF4

    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            if file.data_model.startswith("NETCDF3") and _is_cut_short(path, file):
                raise MeshError("it is cut short: it ends before the data that its header lists")
            return _read(file.variables)
    except (OSError, KeyError, IndexError, AttributeError, RuntimeError) as error:
        raise MeshError(f"it is not a whole Exodus file ({error})") from None


def _is_cut_short(path: Path, file: Any) -> bool:
    """Past the end of a file netCDF-3 reads zeros, but past the end of memory it fails."""
    import netCDF4

    image: Any = np.memmap(path, mode="r")
    if len(image) < _SMALL:  # it reads the header in blocks, which may reach past a true end
        image = image.tobytes() + b"\xa5" * _SMALL

    def ends(dataset: Any) -> list[bytes]:
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
        arrays = (each for each in dataset.variables.values() if each.size)
        return [np.asarray(each[(-1,) * each.ndim]).tobytes() for each in arrays]

    try:
        with netCDF4.Dataset(path.name, memory=image) as copy:
            return ends(copy) != ends(file)
    except (OSError, RuntimeError):
        return True


def _names(variables: Any, key: str) -> list[str]:
    rows = variables[key][:] if key in variables else []
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _listed(variables: Any, prefix: str) -> list[tuple[int, int, str]]:
    """Position, number and name of each block or set."""
    key = f"{prefix}_prop1"
    numbers = variables[key][:].tolist() if key in variables else []
    names = _names(variables, f"{prefix}_names") or [""] * len(numbers)
    return [(i + 1, number, names[i] or str(number)) for i, number in enumerate(numbers)]


def _read(variables: Any) -> RawMesh:
    if "coord" in variables:
        axes = list(variables["coord"][:])
    else:
        axes = [
            variables["coordx"][:],
            *(variables[k][:] for k in ("coordy", "coordz") if k in variables),
        ]
    mesh = RawMesh(
        np.column_stack([*axes, *[np.zeros_like(axes[0])] * (3 - len(axes))]).astype(float)
    )
    blocks = {}
    for position, number, name in _listed(variables, "eb"):
        if f"facconn{position}" in variables:
            raise MeshError(
                f"block {name} holds NFACED elements, which are not supported; "
                "polyhedra are read from .vtu files"
            )
        if (connect := variables.get(f"connect{position}")) is None:
            continue
        shape = _SHAPES.get(connect.elem_type[:3].upper())
        if shape is None:
            raise MeshError(
                f"block {name} holds {connect.elem_type} elements, which are not supported"
            )
        ids = mesh.add(shape, connect[:] - 1)
        blocks[position] = mesh.blocks[-1]
        mesh.groups.append(RawGroup(name, number, mesh.blocks[-1].dimension, ids))
    _read_sets(variables, mesh, blocks, len(axes) == 3)
    for index, name in enumerate(_names(variables, "name_nod_var"), 1):
        if len(values := variables.get(f"vals_nod_var{index}", [])):
            mesh.point_fields[name] = np.array(values[-1], float)[:, None]
        elif len(values := variables.get("vals_nod_var", [])):  # older files keep all in one
            mesh.point_fields[name] = np.array(values[-1, index - 1], float)[:, None]
    for index, name in enumerate(_names(variables, "name_elem_var"), 1):
        mesh.cell_fields[name] = np.full((mesh.entity_count, 1), np.nan)
        for position, block in blocks.items():
            if len(values := variables.get(f"vals_elem_var{index}eb{position}", [])):
                mesh.cell_fields[name][block.ids, 0] = values[-1]
    return mesh


def _triangles_are_shells(variables: Any, blocks: dict[int, Block]) -> bool:
    """With three coordinates, Cubit numbers a triangle's edges from 3, but MOOSE from 1."""
    sides, rows = [np.zeros(0, int)], [np.zeros((0, 3), int)]
    for key in (key for key in variables if key.startswith("elem_ss")):
        elements = variables[key][:] - 1
        for block in (block for block in blocks.values() if block.shape == "triangle"):
            own = np.isin(elements, block.ids)
            sides.append(variables[key.replace("elem", "side")][:][own])
            rows.append(block.nodes[elements[own] - block.ids[0]])
    used, triangles = set(np.concatenate(sides).tolist()), np.concatenate(rows)
    if used != {3}:
        return bool(used & {4, 5})
    # Either would do, so take the one that puts more edges on the boundary.
    surfaces = [block for block in blocks.values() if block.dimension == 2]
    edges = np.sort(np.concatenate([nodes for block in surfaces for _, nodes in block.faces()]))
    labels = row_labels(edges)
    outer = edges[np.bincount(labels)[labels] == 1]
    first, third = (
        np.sum(find_rows(np.sort(triangles[:, ends]), outer) >= 0) for ends in ([0, 1], [2, 0])
    )
    return bool(first >= third)


def _read_sets(variables: Any, mesh: RawMesh, blocks: dict[int, Block], in_space: bool) -> None:
    dimension = mesh.dimension
    shell_triangles = in_space and dimension == 2 and _triangles_are_shells(variables, blocks)
    for position, number, name in _listed(variables, "ss"):
        if f"elem_ss{position}" not in variables:
            continue
        elements, sides = variables[f"elem_ss{position}"][:] - 1, variables[f"side_ss{position}"][:]
        members = [np.zeros(0, int)]
        for number_of_block, block in blocks.items():
            if block.dimension != dimension:
                continue
            kind = variables[f"connect{number_of_block}"].elem_type.upper()
            is_shell = "SHELL" in kind or (shell_triangles and kind.startswith("TRI"))
            rows = elements - block.ids[0]
            # A shell's first two sides are its faces.
            for side, (_, nodes) in enumerate(block.faces(), 3 if is_shell else 1):
                chosen = rows[(sides == side) & (rows >= 0) & (rows < len(nodes))]
                members.append(mesh.add("polygon" if dimension == 3 else "line", nodes[chosen]))
        mesh.groups.append(RawGroup(name, number, dimension - 1, np.concatenate(members)))
    for position, _, name in _listed(variables, "ns"):
        if f"node_ns{position}" in variables:
            mesh.node_sets[name] = variables[f"node_ns{position}"][:] - 1
