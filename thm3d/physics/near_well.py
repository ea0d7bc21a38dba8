"""Between a well's wall and its disc, where the pressure changes most and the mesh cannot follow.

Flow there is steady and radial. So by Kirchhoff's transform, a mobility that follows the pressure
acts with its mean over the pressures from the disc to the wall. Of a tensor, only the part across
the well counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws.fluids import Water
from thm3d.laws.rock import Rock
from thm3d.parallel import reduce
from thm3d.physics.diffusion import Conductivity
from thm3d.physics.perforations import Perforations
from thm3d.physics.properties import Current

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_WAY = np.append((_NODES + 1) / 2, 1.0)  # from the disc to the wall
_ROUNDS, _SETTLED, _STRIDE = 60, 1e-11, 3.0
_LEAST = 1e-9  # a well that chokes its rock further has a pressure of which there is a warning


@dataclass(frozen=True, eq=False)
class Easing:
    """How the mobility would change if the pressure alone were another."""

    cell_of: Ints
    p: Floats  # each cell's mean
    rock: Rock
    permeability: Current | None
    fluid: tuple[Water, Floats] | None  # with each cell's temperature

    def __call__(self, simplices: Ints, pressures: Floats) -> tuple[Floats | None, Floats]:
        """At pressures (simplex, trial), as shares of the present means: the tensors, and the fluid's part."""
        cells, tensors, shares = self.cell_of[simplices], None, np.ones(pressures.shape)
        if own := self.permeability:
            # Round a line, the rock's volume answers to the local pressure as in uniaxial strain.
            mu, lam, alpha = (
                a[cells, None] for a in (self.rock.mu, self.rock.lam, self.rock.alpha)
            )
            rise = pressures - self.p[cells, None]
            strain = alpha * rise / np.maximum(lam + 2 * mu, 1e-200)
            changes = {"p": rise, "volumetric_strain": strain}
            changes["mean_effective_stress"] = (lam + 2 * mu / 3) * strain
            state = {
                key: of[cells, None] + changes.get(key, 0 * rise) for key, of in own.state.items()
            }
            tensors = own.trials(simplices, state) / own.due[cells, None, None, None]
        if self.fluid:
            fluid, T = self.fluid[0], self.fluid[1][cells, None]
            shares = fluid.mobility(pressures, T) / fluid.mobility(self.p[cells, None], T)
        return tensors, shares


class Controlled(Protocol):
    @property
    def pressure(self) -> float: ...

    @property
    def holds_pressure(self) -> bool: ...


class NearWell:
    def __init__(self, pieces: Perforations, path: Floats, first: Conductivity) -> None:
        """The pieces' indices were found with the `first` mobility."""
        self._pieces, self._sites = pieces, pieces.located.sites
        self._mesh = mesh = self._sites.mesh
        planes = np.eye(2)[None, :1] if mesh.axisymmetric else np.eye(2)[None]
        if mesh.dimension == 3:
            planes = np.linalg.svd(_directions(path, pieces.middles)[:, None])[2][pieces.piece, 1:]
        self._planes, tensors = planes[:, None], first.base[self._sites.cells, None]
        self._first = self._across(
            tensors / np.einsum("stii->st", tensors)[..., None, None] * mesh.dimension
        )

    def _across(self, tensors: Floats) -> Floats:
        """The geometric mean of tensors (hit, trial) in the plane across the well."""
        within = self._planes @ tensors @ self._planes.swapaxes(2, 3)
        return np.asarray(np.maximum(np.linalg.det(within), 0) ** (1 / within.shape[-1]))

    def _relative(self, k: Conductivity, pressures: Floats) -> Floats:
        """The mobility at pressures (piece, trial), as a share of that which the indices have."""
        assert k.eased
        pieces, weights = self._pieces, self._pieces.weights * k.in_cells(self._sites.cells)
        tensors, shares = k.eased(self._sites.simplices, pressures[pieces.piece])
        if tensors is not None:
            shares = shares * self._across(tensors) / self._first
        sums = np.zeros((len(pressures), pressures.shape[1] + 1))
        np.add.at(sums, pieces.piece, np.column_stack([weights, weights[:, None] * shares]))
        whole, parts = np.split(reduce(self._mesh.comm, sums), [1], axis=1)
        return np.where(whole > 0, parts / np.maximum(whole, 1e-300), 1.0)

    def settled[State: Controlled](
        self,
        k: Conductivity,
        disc: Floats,
        rise: Floats,
        control: Callable[[Floats | float], State],
    ) -> State:
        """`control` gives the well's state, for factors on its indices.

        `disc` is the pressure of each piece's disc; at its wall, that at the head gains the `rise`.
        """
        state, logs = control(1.0), np.zeros(len(disc))
        for _ in range(_ROUNDS):
            shares = self._relative(k, disc[:, None] + np.outer(state.pressure + rise - disc, _WAY))
            means = np.maximum(shares[:, :-1] @ _WEIGHTS / 2, _LEAST)
            step = np.log(means) - logs
            if not state.holds_pressure:  # Newton's method: a greater factor needs less pressure
                step /= np.clip(shares[:, -1] / means, 0.2, 2 + 1.5 * np.abs(np.log(means)))
            before, logs = logs, np.maximum(logs + np.clip(step, -_STRIDE, _STRIDE), np.log(_LEAST))
            state = control(np.exp(logs))
            if np.abs(logs - before).max() < _SETTLED:
                break
        return state


def _directions(path: Floats, points: Floats) -> Floats:
    """Of the stretch of the path that is nearest to each point."""
    stretches, offsets = np.diff(path, axis=0), points[:, None] - path[:-1]
    along = np.einsum("psa,sa->ps", offsets, stretches) / np.sum(stretches**2, axis=1)
    gaps = offsets - np.clip(along, 0, 1)[..., None] * stretches
    return np.asarray(stretches[np.linalg.norm(gaps, axis=2).argmin(axis=1)])
