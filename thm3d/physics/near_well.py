"""Between a well's wall and its disc, where the pressure changes most and the mesh cannot follow.

Flow there is steady and radial. So by Kirchhoff's transform, a mobility that follows the pressure
acts with its mean over the pressures from the disc to the wall.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws.fluids import Water
from thm3d.laws.rock import Rock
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

    def __call__(self, simplices: Ints, pressures: Floats) -> Floats:
        """As a share of the present one, for pressures (simplex, trial)."""
        cells, shares = self.cell_of[simplices], np.ones(pressures.shape)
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
            shares *= np.nan_to_num(own.levels(simplices, state)) / own.due[cells, None]
        if self.fluid:
            fluid, T = self.fluid[0], self.fluid[1][cells, None]
            shares *= fluid.mobility(pressures, T) / fluid.mobility(self.p[cells, None], T)
        return shares


def eased_factors(
    disc: Floats,
    relative: Callable[[Floats], Floats],
    rises: Callable[[Floats], tuple[Floats, bool]],
) -> Floats:
    """For each piece, the factor on its index.

    `relative` gives the mobility at pressures (piece, trial), as a share of that of the disc. For
    some factors, `rises` gives the pressure at the wall less `disc`, and whether the well holds it.
    """
    logs = np.zeros(len(disc))
    for _ in range(_ROUNDS):
        rise, held = rises(np.exp(logs))
        shares = relative(disc[:, None] + np.outer(rise, _WAY))
        means = np.maximum(shares[:, :-1] @ _WEIGHTS / 2, _LEAST)
        step = np.log(means) - logs
        if not held:  # Newton's method: under a given rate, a greater factor lowers the rise
            step /= np.clip(shares[:, -1] / means, 0.2, 2 + 1.5 * np.abs(np.log(means)))
        logs = np.maximum(logs + np.clip(step, -_STRIDE, _STRIDE), np.log(_LEAST))
        if np.abs(step).max() < _SETTLED:
            break
    return np.exp(logs)
