"""Chooses the reader for a file, and joins boundary files to their mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import scipy

from thm3d.arrays import point_text
from thm3d.case.yamlfile import Source
from thm3d.errors import InputError
from thm3d.mesh.raw import MeshError, RawGroup, RawMesh
from thm3d.mesh.readers.abaqus_file import read_abaqus
from thm3d.mesh.readers.exodus_file import read_exodus
from thm3d.mesh.readers.gmsh_file import mesh_geo, read_med, read_msh, read_unv
from thm3d.mesh.readers.vtk_file import read_vtk
from thm3d.mesh.readers.xdmf_file import read_xdmf
from thm3d.mesh.readers.xdmf_parallel import can_stream

_READERS: dict[str, Callable[[Path], RawMesh]] = {
    ".msh": read_msh,
    ".msh2": read_msh,
    ".msh4": read_msh,
    ".med": read_med,
    ".unv": read_unv,
    ".inp": read_abaqus,
}
_READERS |= dict.fromkeys((".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti"), read_vtk)
_READERS |= dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus)
_READERS |= dict.fromkeys((".xdmf", ".xmf"), read_xdmf)
_DECKS = (".grdecl", ".data")


@contextmanager
def blaming(source: Source, path: Path | None, *keys: str) -> Iterator[None]:
    try:
        yield
    except (MeshError, OSError) as error:
        place = source.place(("mesh", *(keys or (("file",) if path else ()))))
        raise InputError(f"{place}: {path.name + ': ' if path else ''}{error}") from None


def is_deck(path: Path) -> bool:
    return path.suffix.lower() in _DECKS


def is_streamable(path: Path) -> bool:
    return _READERS.get(path.suffix.lower()) is read_xdmf and can_stream(path)


def read_mesh(path: Path, scale: float = 1.0, unit: float = 1.0) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return mesh_geo(path, scale, unit)
    if suffix == ".unv":
        return read_unv(path, unit)
    if is_deck(path):
        from thm3d.mesh.readers.corner_point import read_grdecl

        return read_grdecl(path, unit)
    if suffix not in _READERS:
        raise MeshError(
            f"this type of file is not a known mesh; use one of .geo {' '.join([*_READERS, *_DECKS])}"
        )
    return _READERS[suffix](path)


def attach(raw: RawMesh, surface: RawMesh, name: str) -> None:
    """Add a surface mesh as a group, and its own groups, matching its nodes by position."""
    blocks = [block for block in surface.blocks if block.dimension == raw.dimension - 1]
    if not blocks or surface.dimension > raw.dimension:
        raise MeshError(
            f"it must hold the {'faces' if raw.dimension == 3 else 'edges'} of a boundary"
        )
    used = np.unique(
        np.concatenate([b.nodes.ravel() for b in raw.blocks if b.dimension == raw.dimension])
    )
    distances, nearest = scipy.spatial.KDTree(raw.points[used]).query(surface.points)
    # Files often hold single precision.
    slack = 1e-6 * max(np.abs(raw.points[used]).max(), np.ptp(raw.points[used], axis=0).max())
    for block in blocks:
        for stray in block.nodes[distances[block.nodes] > slack]:
            raise MeshError(
                f"its node at {point_text(surface.points[stray])} is no node of the mesh"
            )
    added = np.full(surface.entity_count, -1)
    for block in blocks:
        added[block.ids] = raw.add(block.shape, used[nearest[block.nodes]])
    raw.groups = [g for g in raw.groups if g.name != name or g.dimension != raw.dimension - 1]
    raw.groups.append(RawGroup(name, None, raw.dimension - 1, added[added >= 0]))
    own = [group for group in raw.groups if group.dimension == raw.dimension - 1]
    taken = {group.name.casefold() for group in own} | {str(group.number) for group in own}
    for group in surface.groups:
        if group.dimension == raw.dimension - 1 and group.name.casefold() not in taken:
            number = None if str(group.number) in taken else group.number
            raw.groups.append(RawGroup(group.name, number, group.dimension, added[group.ids]))
