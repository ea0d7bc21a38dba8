"""Plain VTU files, read without VTK, which takes longer to load than a small case takes to start."""

import base64
import math
import re
import xml.etree.ElementTree as xml
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Floats, Ints, offsets_of

GHOSTS, POLYHEDRON = "vtkGhostType", 42
_LARGEST = 50e6  # bytes; VTK needs less memory, and its start no longer matters
_NUMBERS = {f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)}
_NUMBERS |= {"Float32", "Float64"}
_APPENDED = re.compile(rb'<AppendedData\s+encoding="(raw|base64)"\s*>\s*_')
Runs = tuple[Ints, Ints]  # where each run starts, and their entries


@dataclass
class Unstructured:
    """A grid as VTK holds it. A cell that is left out has type 0."""

    points: Floats
    types: Ints
    nodes: Runs
    cell_fields: dict[str, Floats]
    point_fields: dict[str, Floats]
    polyhedra: tuple[Runs, Runs] | None = None  # each cell's faces, and each face's nodes


def read_plain_vtu(path: Path) -> Unstructured | None:
    """None if anything is unusual or amiss, which VTK then reads or explains."""
    try:
        return _File(path.read_bytes()).grid() if path.stat().st_size < _LARGEST else None
    except (OSError, ValueError, LookupError, OverflowError, xml.ParseError, zlib.error):
        return None


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("not a plain VTU file")


class _File:
    def __init__(self, content: bytes) -> None:
        self._appended, self._raw = b"", False
        if mark := _APPENDED.search(content):
            _require(content[-99:].rstrip().endswith(b"</VTKFile>"))
            self._appended = content[mark.end() : content.rindex(b"</AppendedData>")]
            content, self._raw = content[: mark.start()] + b"</VTKFile>", mark[1] == b"raw"
        _require(b"<!DOCTYPE" not in content)
        self._root = root = xml.fromstring(content)
        _require(root.tag == "VTKFile" and root.get("type") == "UnstructuredGrid")
        _require(root.get("byte_order", "LittleEndian") == "LittleEndian")
        self._zipped = {"": False, "vtkZLibDataCompressor": True}[root.get("compressor", "")]
        self._header = np.dtype({"UInt32": "<u4", "UInt64": "<u8"}[root.get("header_type", "UInt32")])

    def grid(self) -> Unstructured:
        (piece,) = self._root.findall("UnstructuredGrid/Piece")
        points, cells = (int(piece.attrib[f"NumberOf{each}"]) for each in ("Points", "Cells"))
        _require(points > 0 and cells > 0)
        lists = {item.get("Name"): item for item in piece.findall("Cells/DataArray")}
        types, ends = (self._whole(lists[name], cells) for name in ("types", "offsets"))
        starts = np.append(0, ends)
        _require(np.all(np.diff(starts) > 0) and types.min() > 0 and POLYHEDRON not in types)
        nodes = self._whole(lists["connectivity"], ends[-1])
        (places,) = piece.findall("Points/DataArray")
        return Unstructured(
            self._array(places, points).reshape(points, 3).astype(float),
            types,
            (starts, nodes),
            self._fields(piece.findall("CellData/*"), cells),
            self._fields(piece.findall("PointData/*"), points),
        )

    def _fields(self, items: list[xml.Element], rows: int) -> dict[str, Floats]:
        found = {item.attrib["Name"]: self._array(item, rows).astype(float) for item in items}
        _require(len(found) == len(items) and GHOSTS not in found and "" not in found)
        return found

    def _whole(self, item: xml.Element, rows: int) -> Ints:
        return self._array(item, rows).reshape(rows).astype(np.int64)

    def _array(self, item: xml.Element, rows: int) -> NDArray[Any]:
        _require(item.attrib["type"] in _NUMBERS)
        kind = np.dtype(item.attrib["type"].lower()).newbyteorder("<")
        shape, form = (rows, int(item.get("NumberOfComponents", "1"))), item.attrib["format"]
        if form == "ascii":
            return np.array((item.text or "").split(), kind).reshape(shape)
        if form == "appended":
            stored, raw = self._appended[int(item.attrib["offset"]) :], self._raw
        else:
            _require(form == "binary")
            stored, raw = "".join((item.text or "").split()).encode(), False
        size = int(math.prod(shape)) * kind.itemsize
        return np.frombuffer(self._unpacked(stored, raw, size), kind).reshape(shape)

    def _unpacked(self, stored: bytes, raw: bool, size: int) -> bytes:
        """The `size` bytes that follow a header."""

        def split(stored: bytes, count: int) -> tuple[bytes, bytes]:
            end = count if raw else 4 * math.ceil(count / 3)
            first = stored[:end] if raw else base64.b64decode(stored[:end], validate=True)
            _require(len(first) >= count)
            return first[:count], stored[end:]

        width = self._header.itemsize
        count = int.from_bytes(split(stored, width)[0], "little")
        if not self._zipped:
            _require(count == size)
            return split(stored, width + size)[0][width:]
        header, rest = split(stored, width * (3 + count))
        _, block, _, *lengths = np.frombuffer(header, self._header).tolist()
        _require(0 < block and (count - 1) * block < size)
        starts = offsets_of(np.array(lengths)).tolist()
        packed, blocks = split(rest, starts[-1])[0], []
        for start, length in zip(starts, lengths, strict=False):
            reader = zlib.decompressobj()
            blocks.append(reader.decompress(packed[start : start + length], min(block, size)))
            _require(reader.eof)  # which tests its checksum
        return b"".join(blocks)
