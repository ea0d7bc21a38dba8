"""A stage: a span of time in which no cell is dug out or put in."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import Bools, Floats, Ints
from thm3d.case.entries import Timed
from thm3d.fem.assembler import OnFacets
from thm3d.fem.space import Space
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.route import Route, positions
from thm3d.mesh.subset import side_ids
from thm3d.solvers.schedule import CLOSE

ORIGIN = -1.0  # when the first stage began, and when the original rock was put in

# Columns of equal length. Its rows lie along walls, so they are few, and every rank has them all.
Ledger = dict[str, NDArray[Any]]


def fading(starts: Floats, lengths: Floats, t: float) -> Floats:
    """The share that is left."""
    return np.clip(1 - (t - starts) / lengths, 0, 1)


def acts_within(entry: Timed, began: float, ends: float) -> bool:
    first = max(began, entry.start or 0) * (1 + CLOSE)
    return first < ends and entry.acts(first)


@dataclass(frozen=True, eq=False)
class Stage:
    began: float
    ends: float
    mesh: Mesh
    whole: Mesh
    route: Route  # to its simplices from those of the whole
    materials: Ints  # by simplex
    since: Floats  # by cell, when it was put in
    fill_times: list[float]  # those of all ranks
    walls: Bools  # (simplex, facet): the cell beyond has been dug out
    # For the older "side" of each facet that a filling has covered, at the facet's points and at
    # that time: the "displacement", the traction of the "initial" stress, and the "excess" of the
    # cell's own traction over the wall's load, which fades from "start" over "length".
    seams: Ledger = field(default_factory=dict)

    @property
    def filled(self) -> Bools:
        return np.asarray(self.since != ORIGIN)


class Gaps:
    """The jumps in displacement that fillings were put in with. They strain nothing.

    Boundary facets have none: their given displacements already count from the filling's time.
    """

    def __init__(self, stage: Stage, space: Space) -> None:
        self._space, self._seams, mesh = space, stage.seams, stage.mesh
        ids = side_ids(mesh, mesh.interior)
        found = positions(ids.ravel(), stage.seams["side"]).reshape(ids.shape)
        self.rows: Ints = np.flatnonzero((found >= 0).any(axis=1))  # among the interior facets
        self._older = found[self.rows].argmax(axis=1)
        self._entries = found[self.rows].max(axis=1)
        self.signs: Floats = np.where(self._older, -1.0, 1.0)  # of the older side's normal

    def column(self, name: str) -> Floats:
        return np.asarray(self._seams[name][self._entries])

    def _fitted(self, values: Floats, sides: Ints | int) -> Floats:
        return self._space.fit_on_facets(self._space.mesh.interior.local[self.rows, sides], values)

    def on_older(self, values: Floats) -> Floats:
        """(row, side, mode, component) from values at the points: zero on the newer side."""
        result = np.zeros((len(self.rows), 2, self._space.modes, values.shape[-1]))
        result[np.arange(len(self.rows)), self._older] = self._fitted(values, self._older)
        return result

    @functools.cached_property
    def on_rows(self) -> Floats:
        """(row, mode, component): u⁺ - u⁻, in the basis of the first side's simplex."""
        return self._fitted(self.signs[:, None, None] * self.column("displacement"), 0)

    @functools.cached_property
    def on_facets(self) -> OnFacets:
        """The same for all interior facets."""
        values = np.zeros((len(self._space.mesh.interior), *self.on_rows.shape[1:]))
        values[self.rows] = self.on_rows
        return OnFacets(np.zeros(0), values)
