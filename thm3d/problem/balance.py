"""The rates at which fluid and heat are stored and exchanged, from the scheme's own fluxes."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.parallel import reduce, total
from thm3d.problem.step import Fields
from thm3d.problem.system import System

TERMS = ("stored", "boundaries", "wells", "sources")
_RESOLUTION = 1e-6  # of a field's size


class Balance:
    """`rates` holds, for "p" and "T", the TERMS and then the amount moved, per unit thickness."""

    def __init__(self, system: System, state: Fields) -> None:
        self._system, self._state, space, cf = system, state, system.domain.space, system.pores.cf
        self.inflows = {"p": system.flow.inflows(state), "T": system.heat.inflows(state)}
        self._carried = carried = system.heat.carried(state)
        for well in system.wells:
            well.settle(system.flow.excess(state))
        wells, sources = [well.inlet for well in system.wells], system.sources.inlets
        self.well_powers = [inlet.heat(carried, cf) for inlet in wells]
        stored, produced = system.stored(state, "p"), system.loads.get("p", space.zeros())
        # In advective form, fluid that is stored or produced takes its heat along.
        heat_stored = self._by_cell(system.stored(state, "T")) + self._carrying(stored)
        heating = self._by_cell(system.loads.get("T", space.zeros())) + self._carrying(produced)
        terms = {
            "p": [
                [self._by_cell(stored)],
                [self.inflows["p"]],
                [i.rates for i in wells],
                [self._by_cell(produced), *(i.rates for i in sources)],
            ],
            "T": [
                [heat_stored],
                [self.inflows["T"]],
                self.well_powers,
                [heating, *(i.heat(carried, cf) for i in sources)],
            ],
        }
        self.rates: dict[str, Floats] = {}
        for name, parts in terms.items():
            flat = [np.concatenate([np.zeros(0), *part]) for part in parts]
            rates = reduce(
                system.domain.comm,
                [*map(np.sum, flat), sum(np.abs(part).sum() for part in flat) / 2],
            )
            # Where nothing moves, rounding alone would be all of the imbalance.
            size = space.norm(getattr(system.initial, name)) + space.norm(state[name])
            rates[-1] = max(rates[-1], _RESOLUTION * size * self._conductance(name))
            self.rates[name] = rates

    def unsolved(self) -> float:
        """The larger imbalance that is the solver's doing, as a share of the amount moved."""
        residual = self._system.residual(self._state, ("p", "T"))
        left = {
            "p": self._by_cell(residual["p"]),
            "T": self._by_cell(residual["T"]) + self._carrying(residual["p"]),
        }
        return max(
            abs(total(self._system.domain.comm, left[name])) / (self.rates[name][-1] or 1)
            for name in left
        )

    def _by_cell(self, moments: Floats) -> Floats:
        return moments[:, 0] / self._system.domain.space.constant

    def _carrying(self, moments: Floats) -> Floats:
        return np.asarray(self._system.pores.cf * np.einsum("cm,cm->c", self._carried, moments))

    def _conductance(self, name: str) -> float:
        """The rate that a uniform change of unit norm would drive into storage and through the boundary."""
        system, domain = self._system, self._system.domain
        response = system.zeros([name])
        system.add_product({name: domain.space.uniform(domain.mesh.volume**-0.5)}, response)
        return total(domain.comm, np.abs(self._by_cell(response[name])))
