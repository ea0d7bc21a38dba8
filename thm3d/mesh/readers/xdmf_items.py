"""The arrays of an XDMF file: as text, in HDF5 or raw files, by reference, or as slabs of others."""

import math
import xml.etree.ElementTree as xml
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.mesh.raw import MeshError

_REFERENCES = 20  # in a row


class Items:
    def __init__(self, root: xml.Element, folder: Path, stack: ExitStack) -> None:
        self._document, self._folder, self._stack = xml.Element("document"), folder, stack
        self._document.append(root)
        self._files: dict[str, Any] = {}

    def find(self, path: str) -> xml.Element | None:
        try:
            return self._document.find("." + path.strip())
        except SyntaxError:  # more of XPath than ElementTree knows
            return None

    def resolved(self, element: xml.Element) -> xml.Element:
        """The element itself, or that to which it refers."""
        for _ in range(_REFERENCES):
            if (reference := element.get("Reference")) is None:
                return element
            path = (element.text or "").strip() if reference == "XML" else reference
            if (target := self.find(path)) is None:
                raise MeshError(f"its Reference to {path} leads nowhere, or is not supported")
            element = target
        raise MeshError("its References go round in a circle")

    def source(self, holder: xml.Element) -> tuple[str, ...]:
        """Equal for two elements that hold the same data."""
        items = map(self.resolved, holder.iter("DataItem"))
        return tuple(f"{item.get('Seek')} {(item.text or '').strip()}" for item in items)

    def read(self, holder: xml.Element, index: int = 0, *, whole: bool | None = False) -> Any:
        """An array of NumPy or h5py. If `whole` is None, text with no type shows its own."""
        item = self.resolved(holder.findall("DataItem")[index])
        form = item.get("ItemType", item.get("Type", "Uniform"))
        shape = [int(size) for size in item.get("Dimensions", "").split()]
        if form.casefold() == "hyperslab":
            starts, strides, counts = self.read(item, whole=True)[:].reshape(3, -1).astype(int)
            slab = tuple(map(slice, starts, starts + strides * counts, strides))
            values = self.read(item, 1, whole=whole)[slab].reshape(counts)
            return values.reshape(shape or counts)
        if item.find("DataItem") is not None:
            raise MeshError(f"its data of ItemType {form} are not supported; store them plainly")
        text = (item.text or "").strip()
        if item.get("Format", "XML") == "HDF":
            file, _, name = text.rpartition(":")
            if file not in self._files:
                import h5py

                opened = h5py.File(self._folder / file, "r", locking=False)
                self._files[file] = self._stack.enter_context(opened)
            values = self._files[file][name]
            flat = values.ndim == 1 and values.size == math.prod(shape) and shape[0] < values.size
            return values[:].reshape(shape) if flat else values
        kind = item.get("DataType", item.get("NumberType", ""))
        if item.get("Format") == "Binary":
            whole = whole or "Int" in kind
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            layout = f"{order}{'i' if whole else 'f'}{item.get('Precision', '4')}"
            skipped = int(item.get("Seek", 0))
            values = np.fromfile(self._folder / text, layout, math.prod(shape), offset=skipped)
            return values.astype(int if whole else float).reshape(shape)
        if whole is None and not kind:
            whole = not set(text) - set("0123456789- \t\n")
        return np.array(text.split(), int if whole or "Int" in kind else float).reshape(shape)
