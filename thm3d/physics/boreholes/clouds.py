"""Each segment gives its heat to a Gaussian cloud that the mesh resolves, and reads that cloud's mean."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.yamlfile import Keys
from thm3d.fem.space import Sites, covariances, quadrature
from thm3d.parallel import reduce
from thm3d.physics.boreholes.layout import SHORTEST, Layout, in_space
from thm3d.problem.domain import Domain

_WIDTH = 7.5  # a cloud's variance over that of a cell: at degree 1, its deviation is 0.7 cells
_ROUND = (
    3.01  # the simplices of a square or a cube have this ratio of variances, but its cloud is round
)
_REACH = 4.0  # deviations
# Linear elements blur what they are given and what they return, each by this share of a cell's covariance.
# Fourier analysis gives 1.9 for continuous triangles; this is measured on discontinuous ones.
_BLUR = 1.4
_NARROWER = (
    1.0,
    0.6,
    0.35,
)  # of the variance, for a cloud that the boundary or other rock cuts off
_INSIDE, _ALIKE = (
    0.96,
    0.9,
)  # the shares of a cloud that should lie in the mesh, and in its own rock
_CUT_OFF, _UNLIKE = 0.75, 0.7  # below these shares it is refused, and warned of


@dataclass(frozen=True)
class _Cloud:
    cells: Ints
    moments: Floats  # (cell, mode), of a density whose integral is 1
    inside: float
    alike: float
    blur: Floats  # the mean covariance of its cells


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
        self._own = layout.mean(conductivity[cells])
        self._halves = np.maximum(layout.lengths, SHORTEST * np.sqrt(local[:, 2, 2])) / 2
        sizes, axes = np.linalg.eigh(local[:, :2, :2])
        sizes = np.minimum(sizes[:, 1:], _ROUND * sizes) * _WIDTH / domain.space.degree**1.5
        found = [self._fitted(i, sizes[i], axes[i], radii[i]) for i in range(len(radii))]
        clouds = [cloud for cloud, _ in found]
        self._review(clouds, keys, np.sqrt(local[:, 2, 2]))
        across, blur = frames[:, :2], _BLUR * (domain.space.degree == 1)
        # As the mesh has them, with three axes.
        self.spreads = across.swapaxes(1, 2) @ np.array([own for _, own in found]) @ across
        self.spreads += blur * np.array([cloud.blur for cloud in clouds])
        self._matrix = sparse.vstack([self._row(cloud) for cloud in clouds], format="csr")
        self._loads = (sparse.diags_array(layout.lengths / mesh.thickness) @ self._matrix).T.tocsr()

    def read(self, field: Floats) -> Floats:
        return reduce(self._domain.comm, self._matrix @ field.ravel())

    def load(self, heat: Floats) -> Floats:
        """From each segment's heat per length."""
        return np.reshape(self._loads @ heat, (-1, self._domain.space.modes))

    def _row(self, cloud: _Cloud) -> sparse.coo_array:
        space = self._domain.space
        columns = (cloud.cells[:, None] * space.modes + np.arange(space.modes)).ravel()
        shape = 1, space.mesh.cell_count * space.modes
        return sparse.coo_array((cloud.moments.ravel(), (0 * columns, columns)), shape)

    def _fitted(self, i: int, sizes: Floats, axes: Floats, radius: float) -> tuple[_Cloud, Floats]:
        """With its covariance across the line. It is never narrower than the hole."""
        for share in _NARROWER:
            spread = axes * np.maximum(share * sizes, radius**2) @ axes.T
            cloud = self._cloud(i, spread)
            if cloud.inside > _INSIDE and cloud.alike > _ALIKE:
                break
        return cloud, spread

    def _cloud(self, i: int, spread: Floats) -> _Cloud:
        domain, mesh, layout = self._domain, self._domain.mesh, self._layout
        line, d = layout.line[i], mesh.dimension
        frame, half = layout.lines.frames[line], self._halves[i]
        middle = layout.lines.starts[line] + (layout.low[i] + layout.high[i]) / 2 * frame[2]
        box = _REACH * np.sqrt(np.diag(frame[:2].T @ spread @ frame[:2])) + half * np.abs(frame[2])
        near = np.all(np.abs(mesh.centres - middle[:d]) < self._extents + box[:d], axis=1)
        simplices = np.flatnonzero(near[mesh.cell_of[: mesh.simplex_count]])
        sites = Sites(mesh, simplices, self._rule[0])
        local = (sites.points - middle[:d]) @ frame[:, :d].T
        squares = np.sum(local[..., :2] @ np.linalg.inv(spread) * local[..., :2], axis=-1)
        weights = (
            np.exp(-squares / 2)
            * (squares < _REACH**2)
            / (2 * np.pi * np.sqrt(np.linalg.det(spread)))
        )
        weights *= sites.shares(self._rule[1]) * mesh.simplex_volumes[simplices, None]
        if d == 3 or mesh.axisymmetric:
            weights *= (np.abs(local[..., 2]) < half) / (2 * half)
        used = np.flatnonzero(weights.any(axis=1))
        sites, weights = sites[used], weights[used]
        ratios, shares = self._k[sites.cells] / self._own[i], weights.sum(axis=1)
        taken = np.minimum(1, ratios)  # rock that conducts less takes less
        sums = shares.sum(), shares @ np.minimum(ratios, 1 / ratios), shares @ taken
        blur = np.tensordot(shares * taken, self._spreads[sites.cells], 1)
        inside, alike, whole, *blurs = reduce(domain.comm, [*sums, *blur.ravel()])
        whole = whole or 1.0
        moments = np.einsum(
            "sp,spm->sm", weights * taken[:, None] / whole, domain.space.basis(sites)
        )
        return _Cloud(
            sites.cells, moments, inside, alike / (inside or 1), np.reshape(blurs, (3, 3)) / whole
        )

    def _review(self, clouds: list[_Cloud], keys: list[Keys], deviations: Floats) -> None:
        domain, layout = self._domain, self._layout
        holes = layout.lines.holes[layout.line]
        inside, alike = np.array([(own.inside, own.alike) for own in clouds]).T
        cells = np.bincount(holes, layout.lengths / (5 * deviations))[holes]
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
            (mean_inside < _ALIKE, inside, "the boundary is within a cell of it"),
            (
                mean_alike < _UNLIKE,
                alike,
                "rock that conducts differently is within a cell beside it",
            ),
            ((cells < 1.9) & (not plane), cells, "it is shorter than two cells"),
        ):
            for own, point in place(wrong, shares):
                text = f"near {point} {doubt}, so its temperatures are rough; refine the mesh there"
                domain.notes.warn(f"{domain.source.place(own)}: {text}")
