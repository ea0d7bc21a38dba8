"""Each segment gives its heat to a Gaussian cloud that the mesh resolves, and reads that cloud's mean."""

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.yamlfile import Keys
from thm3d.fem.reference import quadrature
from thm3d.fem.space import Sites, covariances
from thm3d.parallel import reduce, total
from thm3d.physics.boreholes.layout import SHORTEST, Layout, in_space
from thm3d.problem.domain import Domain

_WIDTH = 7.5  # a cloud's variance over that of a cell: at degree 1, its deviation is 0.7 cells
_ROUND = (
    3.01  # the simplices of a square or a cube have this ratio of variances, but its cloud is round
)
_REACH = 4.0  # deviations
# Linear elements blur what they are given and what they return, each by this share of a cell's covariance.
# Fourier analysis gives 1.9 for continuous triangles; this is measured on discontinuous ones.
# Round an axis, and at higher degrees, it is negligible.
_BLUR = 0.85
_NARROWER = (
    1.0,
    0.6,
    0.35,
)  # of the variance, for a cloud that the boundary or other rock cuts off
_INSIDE, _ALIKE = (
    0.95,
    0.9,
)  # the shares of a cloud that should lie in the mesh, and in its own rock
_CUT_OFF, _UNLIKE = 0.75, 0.7  # below these shares it is refused, and warned of
_SHORT = 6.5  # deviations of a cell: about two cells
_SPOTS = 64  # at which a cloud's surroundings are sampled


def _sunflower() -> Floats:
    """Points that each stand for an equal share of a round Gaussian."""
    i = np.arange(_SPOTS) + 0.5
    angles = np.pi * (3 - 5**0.5) * i
    return np.transpose(np.sqrt(-2 * np.log(i / _SPOTS)) * [np.cos(angles), np.sin(angles)])


class Clouds:
    def __init__(
        self, domain: Domain, layout: Layout, radii: Floats, conductivity: Floats, keys: list[Keys]
    ) -> None:
        self._domain, self._layout, self._k, mesh = domain, layout, conductivity, domain.mesh
        self._spreads = in_space(covariances(mesh), revolved=mesh.axisymmetric)
        # No point of a convex cell is more than four standard deviations from its centre.
        self._extents = 4 * np.sqrt(np.einsum("caa->ca", self._spreads))[:, : mesh.dimension]
        self._rule = quadrature(mesh.dimension, 2 * domain.space.degree + 5)
        frames, cells = layout.frames, layout.sites.cells
        local = frames @ layout.mean(self._spreads[cells]) @ frames.swapaxes(1, 2)
        self._own, deviations = layout.mean(conductivity[cells]), np.sqrt(local[:, 2, 2])
        roots, inside, alike = self._fitted(local[:, :2, :2], radii)
        spreads = roots @ roots.swapaxes(1, 2)
        halves = np.maximum(layout.lengths, SHORTEST * deviations) / 2
        rows, blurs = zip(*map(self._cloud, range(len(radii)), spreads, halves), strict=True)
        self._matrix = sparse.vstack(rows, format="csr")
        self._loads = (sparse.diags_array(layout.lengths / mesh.thickness) @ self._matrix).T.tocsr()
        self._review(keys, inside * np.any(blurs, axis=(1, 2)), alike, deviations)
        # As the mesh has them, with three axes.
        self.spreads = frames[:, :2].swapaxes(1, 2) @ spreads @ frames[:, :2]
        if domain.space.degree == 1 and not mesh.axisymmetric:
            self.spreads += _BLUR * np.array(blurs)

    def read(self, field: Floats) -> Floats:
        return reduce(self._domain.comm, self._matrix @ field.ravel())

    def load(self, heat: Floats) -> Floats:
        """From each segment's heat per length."""
        return np.reshape(self._loads @ heat, (-1, self._domain.space.modes))

    def _fitted(self, cells: Floats, radii: Floats) -> tuple[Floats, Floats, Floats]:
        """From the cells' covariances across the lines, the roots of the clouds', and their `_shares`."""
        sizes, axes = np.linalg.eigh(cells)
        sizes = np.minimum(sizes[:, 1:], _ROUND * sizes) * _WIDTH / self._domain.space.degree**1.5
        roots, (inside, alike) = np.empty_like(axes), np.zeros((2, len(radii)))
        for share in _NARROWER:
            if len(cut := np.flatnonzero((inside < _INSIDE) | (alike < _ALIKE))):
                # A cloud is never narrower than its hole.
                widths = np.maximum(np.sqrt(share * sizes[cut]), radii[cut, None])
                roots[cut] = axes[cut] * widths[:, None] @ axes[cut].swapaxes(1, 2)
                inside[cut], alike[cut] = self._shares(cut, roots[cut])
        return roots, inside, alike

    def _shares(self, segments: Ints, roots: Floats) -> tuple[Floats, Floats]:
        """How much of each cloud is in the mesh, and how like its own rock that part is."""
        layout, mesh = self._layout, self._domain.mesh
        offsets = _sunflower() @ roots @ layout.frames[segments, :2]
        points = np.reshape(layout.middles[segments, None] + offsets, (-1, 3))
        if mesh.axisymmetric:
            points[:, 0] = np.hypot(points[:, 0], points[:, 2])
        located = self._domain.locator.locate(points[:, : mesh.dimension])
        ratios = self._k[located.sites.cells] / self._own[segments[located.point // _SPOTS]]
        found = located.found, located.gather(np.minimum(ratios, 1 / ratios))
        inside, alike = np.reshape(found, (2, -1, _SPOTS)).mean(axis=2)
        return inside, alike / np.maximum(inside, 1 / _SPOTS)

    def _cloud(self, i: int, spread: Floats, half: float) -> tuple[sparse.coo_array, Floats]:
        """The moments of a density whose integral is 1, and the mean covariance of its cells."""
        space, mesh, layout = self._domain.space, self._domain.mesh, self._layout
        frame, middle, d = layout.frames[i], layout.middles[i], mesh.dimension
        box = _REACH * np.sqrt(np.diag(frame[:2].T @ spread @ frame[:2])) + half * np.abs(frame[2])
        near = np.all(np.abs(mesh.centres - middle[:d]) < self._extents + box[:d], axis=1)
        sites = Sites(mesh, np.flatnonzero(near[mesh.cell_of[: mesh.simplex_count]]), self._rule[0])
        local = (sites.points - middle[:d]) @ frame[:, :d].T
        squares = np.sum(local[..., :2] @ np.linalg.inv(spread) * local[..., :2], axis=-1)
        weights = np.exp(-squares / 2) * (squares < _REACH**2) * (np.abs(local[..., 2]) < half)
        taken = np.minimum(
            1, self._k[sites.cells] / self._own[i]
        )  # less, in rock that conducts less
        weights *= (
            sites.shares(self._rule[1]) * (taken * mesh.simplex_volumes[sites.simplices])[:, None]
        )
        used = np.flatnonzero(weights.any(axis=1))
        sites, weights = sites[used], weights[used] / (total(mesh.comm, weights) or 1)
        moments = np.einsum("sp,spm->sm", weights, space.basis(sites)).ravel()
        columns = (sites.cells[:, None] * space.modes + np.arange(space.modes)).ravel()
        row = sparse.coo_array(
            (moments, (0 * columns, columns)), (1, mesh.cell_count * space.modes)
        )
        return row, reduce(
            mesh.comm, np.tensordot(weights.sum(axis=1), self._spreads[sites.cells], 1)
        )

    def _review(self, keys: list[Keys], inside: Floats, alike: Floats, deviations: Floats) -> None:
        domain, layout = self._domain, self._layout
        holes = layout.lines.holes[layout.line]
        lengths = np.bincount(holes, layout.lengths / deviations)[holes]
        mean_inside, mean_alike = (layout.averaging(holes) @ np.column_stack([inside, alike]))[
            holes
        ].T

        def place(wrong: Bools, shares: Floats) -> list[tuple[Keys, str]]:
            worst = np.flatnonzero(wrong)[np.argsort(shares[wrong], kind="stable")[:1]]
            points = layout.middles[worst, : domain.mesh.dimension]
            return [
                (keys[i], point_text(own))
                for i, own in zip(layout.entries[worst], points, strict=True)
            ]

        for own, point in place((mean_inside < _CUT_OFF) | (inside == 0), inside):
            cause = f"at {point} it lies within half a cell of the boundary; refine the mesh there. A plane of symmetry cannot cut it"
            domain.source.refuse([(own, cause)])
        plane = domain.mesh.dimension == 2 and not domain.mesh.axisymmetric
        for wrong, shares, doubt in (
            (mean_inside < _INSIDE - 0.05, inside, "the boundary is within a cell of it"),
            (
                mean_alike < _UNLIKE,
                alike,
                "rock that conducts differently is within a cell beside it",
            ),
            ((lengths < _SHORT) & (not plane), lengths, "it is shorter than two cells"),
        ):
            for own, point in place(wrong, shares):
                text = f"near {point} {doubt}, so its temperatures are rough; refine the mesh there"
                domain.notes.warn(f"{domain.source.place(own)}: {text}")
