"""Runs compiled forms over the mesh. On polytopes each element tensor A becomes PᵀAP."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, chunks
from thm3d.fem.compiler import routines
from thm3d.fem.kernels import BOUNDARY, INTERIOR, Integrals
from thm3d.fem.matrix import BlockMatrix, add_rows
from thm3d.fem.space import Space
from thm3d.mesh.mesh import Facets
from thm3d.timing import phase

_BY_SIMPLEX, _BY_CELL, _BY_FACET = range(3)
_CHUNK_NUMBERS = 1 << 16  # element tensors stay in the processor's cache


@dataclass(frozen=True)
class OnSimplices:
    """A field in the basis of each simplex, ghosts included."""

    values: Floats


@dataclass(frozen=True)
class OnFacets:
    """Data for each boundary facet, and for each interior facet and, if they differ, its sides."""

    boundary: Floats
    interior: Floats | None = None


# A plain array holds one value for each cell, ghosts included. None is zero.
Data = Mapping[str, Floats | OnSimplices | OnFacets | None]


class Assembler:
    def __init__(
        self, space: Space, boundary: Facets | None = None, interior: Ints | None = None
    ) -> None:
        """`space` has the highest degree in use; the bases of the others are part of its own.

        Boundary integrals go over `boundary`, which may hold sides of interior facets too, and
        interior ones over the rows `interior` of the mesh's. Both are the mesh's own by default.
        """
        self.space, self.mesh = space, (mesh := space.mesh)
        rows = slice(None) if interior is None else interior
        self._facets = {BOUNDARY: mesh.boundary if boundary is None else boundary}
        self._facets[INTERIOR], self._links = mesh.interior[rows], mesh.link_of[rows]
        self._call = routines("assemble.c").call
        self._own: Data = {}
        if mesh.axisymmetric:
            corners = space.tabulate(np.eye(3))[0][:, :3]
            radii = mesh.corners(slice(None))[..., 0]
            self._own = {"radius": OnSimplices(radii @ np.linalg.inv(corners).T)}

    def field(self, values: Floats) -> OnSimplices:
        return OnSimplices(self.space.on_simplices(self.mesh.halo.extend(values)))

    def matrix(self, form: Integrals, data: Data, into: BlockMatrix) -> BlockMatrix:
        with phase("assembly"):
            for kind in form.kinds:
                for part, simplices, tensors in self.tensors(form, kind, data):
                    tensors = self._restrict(form, simplices, tensors)
                    if kind == INTERIOR:
                        into.add_facet_tensors(self._links[part], tensors)
                    else:
                        into.add_cell_tensors(self.mesh.cell_of[simplices[:, 0]], tensors)
        return into

    def vector(
        self, form: Integrals, data: Data, into: Floats, kinds: Sequence[str] = ()
    ) -> Floats:
        with phase("assembly"):
            for kind in kinds or form.kinds:
                for _, simplices, tensors in self.tensors(form, kind, data):
                    add_rows(
                        into, self.mesh.cell_of[simplices], self._restrict(form, simplices, tensors)
                    )
        return into

    def by_facet(self, form: Integrals, data: Data, kind: str = BOUNDARY) -> Floats:
        """A functional's value on each facet; for a linear form, its value for the test function 1."""
        modes, components = form.shapes[0] if form.shapes else (1, 1)
        result = np.zeros((len(self._facets[kind]), components))
        for part, _, tensors in self.tensors(form, kind, data):
            result[part] = tensors.reshape(len(tensors), -1, modes, components)[:, :, 0].sum(axis=1)
        return result / self.space.constant if form.shapes else result

    def tensors(
        self, form: Integrals, kind: str, data: Data
    ) -> Iterator[tuple[slice, Ints, Floats]]:
        """Element tensors in the simplices' own bases, in pieces that share one buffer."""
        mesh, kernel = self.mesh, form.kernel(kind)
        facets, data = self._facets.get(kind), {**data, **self._own}
        count, sides = (mesh.simplex_count, 1) if facets is None else facets.simplices.shape
        # `arrays` keeps alive what `table` points to.
        arrays = [_located(data[name], kind, width) for name, width in kernel.inputs]
        table = np.array(
            [
                (
                    a.ctypes.data,
                    a.shape[2],
                    a.strides[0] // 8,
                    a.strides[1] // 8 * (a.shape[1] - 1),
                    by,
                )
                for a, by in arrays
            ],
            np.int64,
        )
        shape = [sides * modes * components for modes, components in form.shapes]
        size = math.prod(shape)
        buffer = np.empty((max(1, min(count, _CHUNK_NUMBERS // size)), *shape))
        where = (None, None) if facets is None else (facets.simplices, facets.local)
        for part in chunks(count, len(buffer)):
            length = part.stop - part.start
            self._call(
                "integrate", kernel.address, part.start, length, sides, mesh.dimension + 1, *where,
                mesh.simplices, mesh.points, mesh.cell_of, len(table), table, size, buffer,
            )  # fmt: skip
            simplices = (
                np.arange(part.start, part.stop)[:, None]
                if facets is None
                else facets.simplices[part]
            )
            yield part, simplices, buffer[:length]

    def _restrict(self, form: Integrals, simplices: Ints, tensors: Floats) -> Floats:
        if self.space.inclusion is None:
            return tensors
        for axis, (modes, _) in enumerate(form.shapes):
            outer = tensors.shape[1] if axis else 1
            tensors = self.space.restricted(simplices, tensors, modes, outer)
        return tensors


def _located(
    source: Floats | OnSimplices | OnFacets | None, kind: str, width: int
) -> tuple[Floats, int]:
    """The data as (row, side, number), and what indexes its rows."""
    values: Floats | None
    if isinstance(source, OnFacets):
        values, by = (source.interior if kind == INTERIOR else source.boundary), _BY_FACET
    else:
        values, by = (
            (source.values, _BY_SIMPLEX) if isinstance(source, OnSimplices) else (source, _BY_CELL)
        )
    if values is None or not len(values):
        return np.broadcast_to(np.zeros(width), (2, 1, width)), by
    if values.strides[0] == 0:  # the same everywhere, and stored once
        return np.broadcast_to(np.array(values[0], float).reshape(1, width), (2, 1, width)), by
    return np.ascontiguousarray(values, float).reshape(len(values), -1, width), by
