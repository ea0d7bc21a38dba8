"""Chooses the reader for a file, and joins boundary files to their mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from thm3d.arrays import point_text
from thm3d.case.yamlfile import Source
from thm3d.errors import InputError
from thm3d.mesh.boxes import close_pairs
from thm3d.mesh.raw import MeshError, RawGroup, RawMesh

# Each reader is loaded when a file needs it: its module, and its function.
_XDMF = "xdmf_file", "read_xdmf"
_READERS = dict.fromkeys((".msh", ".msh2", ".msh4"), ("gmsh_file", "read_msh"))
_READERS |= {".med": ("gmsh_file", "read_med"), ".unv": ("gmsh_file", "read_unv")}
_READERS |= {".inp": ("abaqus_file", "read_abaqus")}
_READERS |= dict.fromkeys(
    (".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti"), ("vtk_file", "read_vtk")
)
_READERS |= dict.fromkeys(
    (".e", ".exo", ".ex2", ".exii", ".g", ".gen"), ("exodus_file", "read_exodus")
)
_READERS |= dict.fromkeys((".xdmf", ".xmf"), _XDMF)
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


def _reader(module: str, function: str) -> Callable[..., RawMesh]:
    found: Callable[..., RawMesh] = getattr(import_module(f"{__package__}.{module}"), function)
    return found


def is_streamable(path: Path) -> bool:
    if _READERS.get(path.suffix.lower()) != _XDMF:
        return False
    from thm3d.mesh.readers.xdmf_parallel import can_stream

    return can_stream(path)


def read_mesh(path: Path, scale: float = 1.0, unit: float = 1.0) -> RawMesh:
    suffix = path.suffix.lower()
    if suffix == ".geo":
        return _reader("gmsh_file", "mesh_geo")(path, scale, unit)
    if suffix == ".unv":
        return _reader(*_READERS[suffix])(path, unit)
    if is_deck(path):
        return _reader("corner_point", "read_grdecl")(path, unit)
    if suffix not in _READERS:
        raise MeshError(
            f"this type of file is not a known mesh; use one of .geo {' '.join([*_READERS, *_DECKS])}"
        )
    return _reader(*_READERS[suffix])(path)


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
    # Files often hold single precision.
    slack = 1e-6 * max(np.abs(raw.points[used]).max(), np.ptp(raw.points[used], axis=0).max())
    ours, theirs = close_pairs(raw.points[used], surface.points, slack)
    matched, first = np.unique(theirs, return_index=True)
    nearest = np.full(len(surface.points), -1)
    nearest[matched] = ours[first]
    for block in blocks:
        for stray in block.nodes[nearest[block.nodes] < 0]:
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
