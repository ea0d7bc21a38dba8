"""The frame of an HDF5 file of plain arrays, after the HDF5 File Format Specification.

The library takes longer to lay out a file than a small case takes for a step. This writes the
superblock of version 0 and object headers of version 1, which HDF5 reads from 1.8 on.
"""

import functools
import math
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Layout = Mapping[str, tuple[tuple[int, ...], Any]]  # shapes and types; a / in a name opens a group

_NOWHERE = 2**64 - 1
_SUPERBLOCK = struct.Struct("<8s8BHHI6Q24x")
_SHAPE, _LINKS, _TYPE, _FILL, _LINK, _LAYOUT, _GROUP, _ATTRIBUTE = 1, 2, 3, 5, 6, 8, 10, 12


class Frame(NamedTuple):
    """A file is the head, the arrays at their offsets, and the tail at its own."""

    head: bytes
    offsets: dict[str, int]
    tail_offset: int
    tail: bytes


def frame(layout: Layout, attributes: Mapping[str, float]) -> Frame:
    sizes = {name: math.prod(shape) * np.dtype(kind).itemsize for name, (shape, kind) in layout.items()}
    offsets, end, tail = {}, _SUPERBLOCK.size, bytearray()
    for name, size in sizes.items():
        offsets[name], end = end, end + size + -size % 8

    def header(*messages: bytes) -> int:
        address, body = end + len(tail), b"".join(messages)
        tail.extend(struct.pack("<BxHII4x", 1, len(messages), 1, len(body)) + body)
        return address

    def dataset(name: str) -> int:
        shape, kind = layout[name]
        place = offsets[name] if sizes[name] else _NOWHERE
        return header(
            _message(_SHAPE, _shape(shape)),
            _message(_TYPE, _type(np.dtype(kind))),
            _message(_FILL, bytes([2, 1, 1, 0])),  # allocated at once, and never filled
            _message(_LAYOUT, struct.pack("<BBQQ", 3, 1, place, sizes[name])),  # contiguous
        )

    def group(path: str, *more: bytes) -> int:
        inside = (name[len(path) :].partition("/") for name in layout if name.startswith(path))
        links = [
            _link(name, group(f"{path}{name}/") if slash else dataset(path + name))
            for name, slash in dict.fromkeys(parts[:2] for parts in inside)
        ]
        in_header = _message(_LINKS, struct.pack("<2xQQ", _NOWHERE, _NOWHERE))
        return header(in_header, _message(_GROUP, bytes(2)), *links, *more)

    root = group("", *(_attribute(name, np.asarray(value)) for name, value in attributes.items()))
    versions_and_widths, tree_sizes = (0, 0, 0, 0, 0, 8, 8, 0), (4, 16)
    addresses = 0, _NOWHERE, end + len(tail), _NOWHERE, 0, root
    head = _SUPERBLOCK.pack(b"\x89HDF\r\n\x1a\n", *versions_and_widths, *tree_sizes, 0, *addresses)
    return Frame(head, offsets, end, bytes(tail))


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 8)


def _message(kind: int, body: bytes) -> bytes:
    body = _padded(body)
    return struct.pack("<HH4x", kind, len(body)) + body


def _shape(shape: tuple[int, ...]) -> bytes:
    return struct.pack(f"<BB6x{len(shape)}Q", 1, len(shape), *shape)


@functools.cache
def _type(kind: np.dtype[Any]) -> bytes:
    size, bits, big_endian = kind.itemsize, 8 * kind.itemsize, kind.str[0] == ">"
    if kind.kind == "f":
        exponent, mantissa = np.finfo(kind).nexp, np.finfo(kind).nmant
        fields = mantissa, exponent, 0, mantissa, 2 ** (exponent - 1) - 1
        return struct.pack("<BBBxIHH4BI", 0x11, 0x20 | big_endian, bits - 1, size, 0, bits, *fields)
    if kind.kind == "b":  # an enumeration, as h5py has it
        names = _padded(b"FALSE\0") + _padded(b"TRUE\0")
        return struct.pack("<BHxI", 0x18, 2, 1) + _type(np.dtype("i1")) + names + bytes([0, 1])
    signed = {"i": 8, "u": 0}[kind.kind]
    return struct.pack("<BB2xIHH", 0x10, signed | big_endian, size, 0, bits)


def _link(name: str, address: int) -> bytes:
    text = name.encode()
    return _message(_LINK, struct.pack(f"<BBH{len(text)}sQ", 1, 1, len(text), text, address))


def _attribute(name: str, value: np.ndarray) -> bytes:
    parts = name.encode() + b"\0", _type(value.dtype), _shape(())
    sizes = struct.pack("<Bx3H", 1, *map(len, parts))
    return _message(_ATTRIBUTE, sizes + b"".join(map(_padded, parts)) + value.tobytes())
