"""Lines through the plan's nodes, which lean with the faults and stay on the outline's sides.

The plan is moved up and down in steps, like a membrane that the faults push. Where they would
crush it, against each other or the outline, they let go of their nodes.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from thm3d.arrays import Bools, Floats, Ints, sum_by
from thm3d.mesh.geology.faults import Fault
from thm3d.mesh.geology.outline import cross
from thm3d.mesh.geology.plan import RIM, Plan

_TRIES = 40  # of one step


@dataclass(frozen=True)
class Pillars:
    heights: Floats  # rising
    places: Floats  # (node, height, axis); straight between the heights, and beyond them

    def at(self, nodes: Ints, z: Floats) -> Floats:
        leg = np.clip(np.searchsorted(self.heights, z) - 1, 0, len(self.heights) - 2)
        share = (z - self.heights[leg]) / np.diff(self.heights)[leg]
        first, second = self.places[nodes, leg], self.places[nodes, leg + 1]
        return np.asarray(first + share[:, None] * (second - first))

    def in_plan(self, points: Floats, plan: Plan) -> Floats:
        """Where the pillars through these points cross the plan."""
        levels = np.abs(points[:, 2:] - self.heights).argmin(axis=1)
        nodes = np.zeros(len(points), int)
        for level in np.unique(levels):
            own = levels == level
            nodes[own] = KDTree(self.places[:, level]).query(points[own, :2])[1]
        return np.asarray(points[:, :2] + plan.points[nodes] - self.at(nodes, points[:, 2]))


def raise_pillars(
    plan: Plan, faults: list[Fault], heights: tuple[float, float, float], squeeze: float
) -> Pillars:
    """`heights` are the lowest, the plan's and the highest. `squeeze` is the least share of its width that a triangle keeps."""
    low, middle, high = heights
    if not any(fault.lean or fault.bends for fault in faults):
        return Pillars(np.array([low, high]), np.stack([plan.points] * 2, axis=1))
    stride = np.ptp(plan.points, axis=0).min() / 40
    lean, curved = max(abs(fault.lean) for fault in faults), any(f.bends for f in faults)
    found = {middle: plan.points}
    for end in (low, high):
        count = int(np.clip(np.ceil(abs(end - middle) * lean / stride), 12 if curved else 2, 40))
        membrane = _Membrane(plan, faults, squeeze)
        stops = middle + (end - middle) * np.linspace(0, 1, count + 1) ** 1.5  # close at the wells
        for last, z in itertools.pairwise(stops.tolist()):
            found[z] = membrane.move(z, abs(z - last) * max(lean, 0.1))
    order = sorted(found)
    return Pillars(np.array(order), np.stack([found[z] for z in order], axis=1))


def _edges(points: Floats, triangles: Ints) -> Floats:
    return points[triangles[:, 1:]] - points[triangles[:, :1]]


class _Membrane:
    def __init__(self, plan: Plan, faults: list[Fault], squeeze: float) -> None:
        self._plan, self._faults, self._squeeze = plan, faults, squeeze
        self._points, self._held = plan.points, plan.faulted.copy()
        self._inverse = np.linalg.inv(_edges(plan.points, plan.triangles))
        count, rim = len(plan.points), plan.edges[plan.owners == RIM]
        normals = np.diff(plan.points[rim], axis=1)[:, 0, ::-1] * [1, -1]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        squares = np.repeat(normals[:, :, None] * normals[:, None], 2, axis=0)
        self._walls = sum_by(rim.ravel(), squares, count)
        strengths, axes = np.linalg.eigh(self._walls)
        self._slides = np.einsum("nak,nk,nbk->nab", axes, strengths < 1e-12, axes)
        self._nodes = [np.unique(plan.edges[plan.owners == k]) for k in range(len(faults))]
        self._tips = np.bincount(plan.edges.ravel(), minlength=count) == 1

    def _widths(self, points: Floats) -> Floats:
        """The least stretch of each triangle; negative if it has turned over."""
        stretch = self._inverse @ _edges(points, self._plan.triangles)
        (a, b), (c, d) = stretch.transpose(1, 2, 0)
        return np.asarray((np.hypot(a + d, b - c) - np.hypot(a - d, b + c)) / 2)

    def move(self, z: float, travel: float) -> Floats:
        before = self._widths(self._points)
        stiffness, trial = before**-2.0, self._points
        for attempt in range(_TRIES):
            trial = self._points + self._shift(z, stiffness, trial)
            crushed = ~(self._widths(trial) >= np.minimum(self._squeeze, 0.97 * before))
            if crushed.any():
                stiffness[crushed] *= 4 if attempt < 6 else 1
                if attempt > 1:
                    self._let_go(crushed, travel * (attempt - 2) / 2)
                trial = self._points
            elif attempt or not any(fault.bends for fault in self._faults):
                self._points = trial
                break
        return self._points

    def _let_go(self, crushed: Bools, reach: float) -> None:
        held = np.flatnonzero(self._held)
        if len(held):
            corners = self._points[np.unique(self._plan.triangles[crushed])]
            distances = KDTree(corners).query(self._points[held])[0]
            self._held[held[distances <= distances.min() + reach]] = False

    def _constraints(self, z: float, trial: Floats) -> tuple[Floats, sparse.csr_array]:
        """A shift that keeps nodes on their faults and sides, and the directions left free."""
        squares, pulls = self._walls.copy(), np.zeros_like(trial)
        for fault, own in zip(self._faults, self._nodes, strict=True):
            nodes = own[self._held[own]]
            short = (trial - self._points)[nodes] @ fault.normal - fault.across(trial[nodes], z)
            squares[nodes] += np.outer(fault.normal, fault.normal)
            pulls[nodes] += np.outer(short, fault.normal)
            squares[nodes[self._tips[nodes]]] += np.outer(fault.strike, fault.strike)
        strengths, axes = np.linalg.eigh(squares)
        free = strengths < 1e-12
        yields = np.where(free, 0, 1 / np.maximum(strengths, 1e-12))
        shift = np.einsum("nak,nk,nbk,nb->na", axes, yields, axes, pulls)
        nodes, which = np.nonzero(free)
        rows, columns = 2 * nodes[:, None] + [0, 1], np.repeat(np.arange(len(nodes)), 2)
        basis = sparse.csr_array(
            (axes[nodes, :, which].ravel(), (rows.ravel(), columns)), (trial.size, len(nodes))
        )
        return np.einsum("nab,nb->na", self._slides, shift).ravel(), basis

    def _shift(self, z: float, stiffness: Floats, trial: Floats) -> Floats:
        triangles = self._plan.triangles
        corners = self._points[triangles]
        sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        weights = stiffness / np.abs(cross(sides[:, 0], sides[:, 1]))
        entries = np.einsum("t,tia,tja->tij", weights, sides, sides).ravel()
        rows, columns = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
        laplacian = sparse.kron(sparse.csr_array((entries, (rows, columns))), sparse.eye(2), "csr")
        shift, basis = self._constraints(z, trial)
        if basis.shape[1]:
            matrix = (basis.T @ laplacian @ basis).tocsc()
            # The matrix is positive definite, and pivoting would undo the ordering.
            factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            shift = shift - basis @ factors.solve(basis.T @ (laplacian @ shift))
        return shift.reshape(-1, 2)
