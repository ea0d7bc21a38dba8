"""Budgets of fluid and heat, from the scheme's own fluxes, and the forces on boundaries."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.parallel import reduce, total
from thm3d.problem.balance import TERMS, Balance
from thm3d.problem.prestress import Prestress
from thm3d.problem.step import Fields, Step
from thm3d.problem.system import System
from thm3d.results.tables import Row


@dataclass
class Account:
    """Running totals of TERMS, and of the amount moved. A checkpoint stores them."""

    totals: list[float] = field(default_factory=lambda: [0.0] * (len(TERMS) + 1))
    last: list[float] = field(default_factory=lambda: [0.0] * (len(TERMS) + 1))

    def book(self, rates: Floats, step: Step) -> None:
        """Integrate as the scheme does, so that what is stored adds up exactly."""
        self.last = (
            (rates * (step.length or 1) + step.lag * np.array(self.last)) / step.lead
        ).tolist()
        self.totals = np.add(self.totals, self.last).tolist()

    @property
    def imbalance(self) -> float:
        stored, *gains, moved = self.totals
        return (stored - sum(gains)) / moved if moved > 0 else 0.0


class Budgets:
    def __init__(self, system: System, prestress: Prestress) -> None:
        self._system, boundaries, d = system, system.boundaries, system.domain.mesh.dimension
        self.accounts = {"fluid": Account(), "heat": Account()}
        stress = np.einsum(
            "fqab,q->fab", prestress.at(boundaries.sites)[..., :d, :d], boundaries.weights
        )
        self._initial_forces = np.einsum(
            "fab,fb,f->fa", stress, boundaries.normals, boundaries.areas
        )
        self.boundaries: dict[str, dict[str, Any]] = {}
        self.wells: dict[str, dict[str, float]] = {}

    def close_step(self, state: Fields, shown: Fields) -> None:
        system, domain = self._system, self._system.domain
        balance, thickness = Balance(system, state), domain.mesh.thickness
        for account, name in zip(self.accounts.values(), ("p", "T"), strict=True):
            account.book(balance.rates[name] * thickness, system.step)
        volumes = balance.inflows["p"] / system.pores.density_ratio[domain.mesh.boundary_cells]
        forces = system.mechanics.forces(state) + self._initial_forces
        by_facet = np.column_stack([volumes, balance.inflows["T"], forces])
        for name, mask in system.boundaries.masks.items():
            sums = (reduce(domain.comm, by_facet[mask].sum(axis=0)) * thickness).tolist()
            self.boundaries[name] = {
                "fluid_inflow": sums[0],
                "heat_inflow": sums[1],
                "force": sums[2:],
            }
        for well, powers in zip(system.wells, balance.well_powers, strict=True):
            self.wells[well.name] = well.report(system.step, shown["T"]) | {
                "power": total(domain.comm, powers) * thickness
            }

    def balance_row(self) -> Row:
        row: dict[str, tuple[float, str]] = {}
        for (name, account), quantity in zip(
            self.accounts.items(), ("volume", "energy"), strict=True
        ):
            row |= {
                f"{name}_{term}": (amount, quantity)
                for term, amount in zip((*TERMS, "moved"), account.totals, strict=True)
            }
            row[f"{name}_imbalance"] = (account.imbalance, "")
        return row

    def boundary_row(self, axes: str) -> Row:
        row: dict[str, tuple[float, str]] = {}
        for name, sums in self.boundaries.items():
            row |= {
                f"{name}.fluid_inflow": (sums["fluid_inflow"], "rate"),
                f"{name}.heat_inflow": (sums["heat_inflow"], "power"),
            }
            row |= {
                f"{name}.force_{axis}": (force, "force")
                for axis, force in zip(axes, sums["force"], strict=True)
            }
        return row

    def well_row(self) -> Row:
        return {
            f"{name}.{quantity}": (value, quantity)
            for name, values in self.wells.items()
            for quantity, value in values.items()
        }
