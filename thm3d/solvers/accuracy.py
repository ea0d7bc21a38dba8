"""How large an error each field may have, in any units."""

import numpy as np

from thm3d.parallel import largest
from thm3d.problem.step import Fields
from thm3d.problem.system import System

# A field that is zero, or does not change, is held to this share of the size that the others imply.
_FLOOR = 1e-6
_ROUNDING = 1e-13


def norms(system: System, fields: Fields) -> dict[str, float]:
    domain = system.domain
    return {name: domain.space.norm(values) for name, values in fields.items()}


class Accuracy:
    def __init__(self, system: System) -> None:
        mesh, solid, pores = system.domain.mesh, system.materials.solid, system.pores
        self._initial = norms(system, {"p": system.initial.p, "T": system.initial.T})
        self._stiffness = 1 / mesh.mean(1 / solid.mu) / mesh.diameter  # stress for each unit of u
        self._thermal_stress = mesh.mean(np.abs(solid.beta) + np.abs(pores.b0) * solid.mu)
        self._alpha = largest(mesh.comm, np.abs(solid.alpha))
        # The warming for each unit of stress, when no heat can escape.
        heated = system.heating * self._thermal_stress
        self._warming = heated and heated / (
            mesh.mean(pores.a0 * solid.mu) + heated * self._thermal_stress
        )

    def _implied(self, change: float) -> dict[str, float]:
        stress = max(change, self._initial["p"], self._thermal_stress * self._initial["T"])
        return {
            "u": stress / self._stiffness,
            "phi": stress,
            "p": stress,
            "T": max(self._initial["T"], self._warming * stress),
        }

    def allowed(self, sizes: dict[str, float], tolerance: float) -> dict[str, float]:
        """`sizes` are the norms of the fields' changes from the initial state."""
        change = max(
            sizes["phi"],
            self._alpha * sizes["p"],
            self._thermal_stress * sizes["T"],
            self._stiffness * sizes["u"],
        )
        implied = self._implied(change)
        # φ matters only as a part of the stress.
        own = sizes | {"phi": change}
        floor = max(_FLOOR * tolerance, _ROUNDING)
        return {name: max(tolerance * own[name], floor * implied[name]) or 1.0 for name in implied}
