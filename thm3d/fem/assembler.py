"""Runs compiled forms over the mesh. On polytopes each element tensor A becomes PᵀAP."""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints, chunks
from thm3d.fem.kernels import BOUNDARY, INTERIOR, Integrals
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.space import Space
from thm3d.mesh.mesh import Facets
from thm3d.timing import phase

_BY_SIMPLEX, _BY_CELL, _BY_FACET = range(3)
_CHUNK_NUMBERS = 1 << 18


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
                self._integrate(form, kind, data, (into.diagonal, into.upper, into.lower))
        return into

    def vector(
        self, form: Integrals, data: Data, into: Floats, kinds: Sequence[str] = ()
    ) -> Floats:
        with phase("assembly"):
            for kind in kinds or form.kinds:
                self._integrate(form, kind, data, (into, None, None))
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
        """Element tensors in the simplices' own bases, a piece at a time."""
        facets = self._facets.get(kind)
        count, sides = (self.mesh.simplex_count, 1) if facets is None else facets.simplices.shape
        shape = [sides * modes * components for modes, components in form.shapes]
        for part in chunks(count, max(1, _CHUNK_NUMBERS // math.prod(shape))):
            tensors = np.zeros((part.stop - part.start, *shape))
            self._integrate(form, kind, data, (tensors, None, None), part)
            own = np.arange(part.start, part.stop)[:, None]
            yield part, own if facets is None else facets.simplices[part], tensors

    def _integrate(
        self,
        form: Integrals,
        kind: str,
        data: Data,
        into: tuple[Floats, Floats | None, Floats | None],
        apart: slice | None = None,
    ) -> None:
        """Add to the blocks of cells and links; or keep `apart` the tensors of these entities."""
        mesh, facets, data = self.mesh, self._facets.get(kind), {**data, **self._own}
        kernel = form.kernel(kind, "float" if into[0].dtype == np.float32 else "double")
        part = apart or slice(0, mesh.simplex_count if facets is None else len(facets))
        size = math.prod(modes * components for modes, components in form.shapes)
        if not apart and into[0].size != mesh.cell_count * size:
            raise ValueError("the form's arguments do not fit the blocks")
        # `arrays` keeps alive what `table` points to.
        arrays = [_located(data[name], kind, width) for name, width in kernel.inputs]
        table = [
            (a.ctypes.data, a.strides[0] // 8, a.strides[1] // 8 * (a.shape[1] - 1), by)
            for a, by in arrays
        ]
        where = (None, None) if facets is None else (facets.simplices, facets.local)
        kernel.routines.call(
            "integrate", part.start, part.stop, *where, mesh.simplices, mesh.points, mesh.cell_of,
            np.array(table, np.int64), None if apart else self.space.inclusion, self.space.modes,
            -1 if apart else mesh.cell_count, self._links, *into,
        )  # fmt: skip


@functools.cache
def _zeros(width: int) -> Floats:
    return np.broadcast_to(np.zeros(width), (2, 1, width))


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
        return _zeros(width), by
    if values.strides[0] == 0:  # the same everywhere, and stored once
        return np.ndarray((2, 1, width), float, np.array(values[0], float), 0, (0, 0, 8)), by
    return np.ascontiguousarray(values, float).reshape(len(values), -1, width), by
