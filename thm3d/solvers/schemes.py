"""A scheme is block Gauss-Seidel over an ordered list of groups of fields."""

import numpy as np

from thm3d.problem.system import System

Group = tuple[str, ...]
FLOW, HEAT, MECHANICS = ("p",), ("T",), ("phi", "u")
SCHEMES: dict[str, list[Group]] = {
    "FHM": [FLOW + HEAT + MECHANICS],
    "FM-H": [FLOW + MECHANICS, HEAT],
    "F-H-M": [FLOW, HEAT, MECHANICS],
}
WEAK_COUPLING = 0.15


def describe(group: Group) -> str:
    names = {"flow": FLOW, "heat": HEAT, "mechanics": MECHANICS}
    return " and ".join(name for name, fields in names.items() if fields[0] in group)


def coupling_strength(system: System) -> float:
    """The mean share of a change in fluid content that the rock takes up by straining, in this step."""
    solid, pores, mesh = system.materials.solid, system.pores, system.domain.mesh
    strain = system.step.rate * solid.alpha**2 / (solid.lam + 2 * solid.mu)
    drainage = np.einsum("caa->c", pores.K) / mesh.dimension * (np.pi / mesh.diameter) ** 2
    return mesh.mean(strain / (strain + system.step.rate * pores.c0 + drainage))


def choose_scheme(system: System, linear: str) -> str:
    """Weakly coupled mechanics is cheapest on its own. Otherwise splitting only adds sweeps, but it
    lets a factorisation of flow and mechanics outlast the changes in advection."""
    if coupling_strength(system) < WEAK_COUPLING:
        return "F-H-M"
    return "FHM" if linear == "fieldsplit" else "FM-H"


def choose_linear(system: System) -> str:
    """Factorisation wins on small problems, and at high degrees on problems of moderate size."""
    domain = system.domain
    if "pc_type" in system.levels.workspace.options:
        return "ilu"
    limit = {2: 10_000, 3: 3_000}[domain.mesh.dimension] * (10 if domain.space.degree > 3 else 1)
    return "direct" if domain.unknowns <= limit else "fieldsplit"
