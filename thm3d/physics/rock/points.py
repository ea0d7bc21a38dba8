"""The laws of plasticity and creep, at the quadrature points of the materials that have them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, chunks, point_text, sum_by
from thm3d.case.fields import Record
from thm3d.case.values import Value
from thm3d.errors import InputError
from thm3d.fem.space import Rule, Sites
from thm3d.laws import mandel
from thm3d.laws.margins import margins
from thm3d.laws.rock import Rock
from thm3d.laws.solid import CREEP, PLASTIC, Law, Response, Solid, objection, respond
from thm3d.model.latest import latest
from thm3d.model.state import Past, State, Step, Vector
from thm3d.parallel import anywhere, largest, together
from thm3d.physics.pores import Pores
from thm3d.physics.prestress import Prestress
from thm3d.physics.rock.strain import LiftedStrain
from thm3d.problem.domain import Domain

WIDTHS = {"plastic": PLASTIC, "creep": CREEP}  # of what is remembered at each point
_BEYOND = 1e-3  # of the stress


@dataclass(frozen=True, eq=False)
class Outcome:
    relief: Floats  # the field of the stress, less the elastic one
    responses: Sequence[Response]  # by material


def sampled_law(domain: Domain, record: Record, sites: Sites) -> Law:
    """A plain strength is Mohr-Coulomb's. It does not communicate."""
    values = ((key, own) for key, own in record if isinstance(own, Value))
    parameters = {key: domain.sampler.unchecked(own, sites, 0.0).reshape(-1) for key, own in values}
    return Law(getattr(record, "model", "mohr_coulomb"), parameters)


def biot(rock: Rock, cells: Ints) -> Floats:
    """The tensor."""
    return rock.fabric.biot[cells] if rock.fabric else np.outer(rock.alpha[cells], mandel.UNIT)


class Points:
    def __init__(
        self, domain: Domain, pores: Pores, prestress: Prestress, strain: LiftedStrain
    ) -> None:
        self._domain, self._pores, self._prestress = domain, pores, prestress
        self._space, self._width, self._rule = strain.space, strain.width, Rule(strain.space)
        self._entries = {
            name: entry
            for name, entry in domain.case.materials.items()
            if getattr(entry, "plasticity", None) or getattr(entry, "creep", None)
        }
        numbers = map(pores.materials.names.index, self._entries)
        self._sites = [
            self._rule.sites[np.flatnonzero(pores.materials.of_simplex == n)] for n in numbers
        ]
        self.cells: Bools = np.zeros(domain.mesh.cell_count, bool)
        for sites in self._sites:
            self.cells[sites.cells] = True
        laws = {"plastic": "plasticity", "creep": "creep"}
        entries = self._entries.values()
        self.kinds = [key for key, law in laws.items() if any(getattr(e, law) for e in entries)]
        self._slots, self._most = self._number_simplices()
        self._initial_rock = pores.rock(Step())
        given = [
            own.plasticity.parameters for own in self._solids(self._initial_rock) if own.plasticity
        ]
        unequal = [
            np.any(own.get("friction_angle", 0) > own.get("dilation_angle", 0)) for own in given
        ]
        self.rest_norm = self._space.norm(
            self._projected([own.rest for own in self._solids(self._initial_rock)], 6)
        )
        self.localises = anywhere(domain.comm, unequal)

    # Memory is kept by cell, so that it can move between ranks and stages.

    def _number_simplices(self) -> tuple[Ints, int]:
        """Each simplex's place in its cell, and the most places that a cell has."""
        mesh = self._domain.mesh
        cells = mesh.cell_of[: mesh.simplex_count]
        order = np.lexsort((mesh.simplex_ids[: len(cells)], cells))
        slots = np.empty(len(cells), int)
        slots[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        return slots, int(largest(mesh.comm, slots)) + 1

    def _recalled(self, state: State, key: str) -> list[Floats]:
        kept = state.memory.get(key)
        if kept is None:
            counts = (math.prod(own.shape) for own in self._sites)
            return [np.broadcast_to(0.0, (count, WIDTHS[key])) for count in counts]
        kept = np.pad(kept, ((0, 0), (0, max(0, self._most - kept.shape[1])), (0, 0), (0, 0)))
        return [
            kept[own.cells, self._slots[own.simplices]].reshape(-1, WIDTHS[key])
            for own in self._sites
        ]

    def memory(self, outcome: Outcome) -> Vector:
        found = {}
        for key in self.kinds:
            shape = len(self._rule.weights), WIDTHS[key]
            found[key] = kept = np.zeros((self._domain.mesh.cell_count, self._most, *shape))
            for own, response in zip(self._sites, outcome.responses, strict=True):
                values = getattr(response, key).reshape(-1, *shape)
                kept[own.cells, self._slots[own.simplices]] = values
        return found

    def field(self, memory: Vector, key: str) -> Floats:
        """The projection of what is remembered."""
        return self._projected(self._recalled(State(0.0, {}, memory), key), WIDTHS[key])

    def _projected(self, values: Sequence[Floats], width: int) -> Floats:
        local = np.zeros((self._domain.mesh.simplex_count, self._space.modes, width))
        for sites, own in zip(self._sites, values, strict=True):
            shaped = own[:, :width].reshape(*sites.shape, width)
            local[sites.simplices] = self._rule.moments(shaped, sites)
        return self._space.from_moments(local)

    # The laws

    def rest(self, sites: Sites) -> Floats:
        """The initial effective stress. It does not communicate."""
        pores = self._pores
        pressure = self._domain.space.values(pores.initial.p, sites)
        pushed = pressure[..., None] * biot(self._initial_rock, sites.cells)[:, None]
        return np.asarray(mandel.packed(self._prestress.at(sites)) + pushed)

    @latest
    def _solids(self, rock: Rock) -> list[Solid]:
        pairs = zip(self._entries, self._sites, strict=True)
        return [self._solid(rock, name, sites) for name, sites in pairs]

    def _solid(self, rock: Rock, name: str, sites: Sites) -> Solid:
        domain, cells = self._domain, np.repeat(sites.cells, sites.shape[1])
        mu, bulk, stiffness = rock.mu[cells], rock.lam[cells] + 2 * rock.mu[cells] / 3, None
        if rock.fabric:
            own, first = rock.fabric.stiffness[sites.cells], slice(None, None, sites.shape[1])
            excess = own - mandel.isotropic(mu[first], bulk[first])
            if anywhere(domain.comm, np.abs(excess).max(axis=(1, 2), initial=0) > 1e-9 * mu[first]):
                stiffness = rock.fabric.stiffness[cells]
        records = (getattr(self._entries[name], key) for key in ("plasticity", "creep"))
        laws = []
        for record in records:
            for _, value in record or ():
                if isinstance(value, Value):
                    domain.sampler.at(value, sites, 0.0)  # refuses what is impossible
            laws.append(sampled_law(domain, record, sites) if record else None)
        solid = Solid(mu, bulk, stiffness, self.rest(sites).reshape(-1, 6), *laws)
        with together(domain.comm):
            if found := objection(solid):
                point, key, cause = found
                place = domain.source.place(("materials", name, *key.split(".")))
                where = point_text(sites.points.reshape(len(cells), -1)[point])
                raise InputError(f"{place}: {cause}; see {where}")
        if solid.plasticity:
            self._warn_if_beyond_strength(name, solid, solid.plasticity, sites)
        return solid

    def _warn_if_beyond_strength(self, name: str, solid: Solid, law: Law, sites: Sites) -> None:
        domain, count = self._domain, len(solid.rest)
        tensile, shear = margins(solid.rest, law, np.broadcast_to(0.0, (count, PLASTIC)))
        least = np.minimum(tensile, shear) if law.model == "mohr_coulomb" else shear
        beyond = np.flatnonzero(least < -_BEYOND * np.linalg.norm(solid.rest, axis=1))[:1]
        points = sites[beyond // sites.shape[1]].points.mean(axis=1)
        for point in np.concatenate(domain.comm.allgather(points))[:1]:
            place = domain.source.place(("materials", name, "plasticity"))
            domain.notes.warn(
                f"{place}: the rock is beyond its strength in the initial state, for example at "
                f"{point_text(point)}, and so yields at once; if it should be at rest, check initial.stress",
                place,
            )

    def respond(self, step: Step, past: Past, elastic: Floats, T: Floats | None) -> Outcome:
        """To this field of the change in the elastic effective stress, at the whole temperature."""
        responses, reliefs = [], []
        solids = self._solids(self._pores.rock(step))
        for sites, solid, before in zip(self._sites, solids, self._before(past), strict=True):
            stress = solid.rest.copy()
            stress[:, : self._width] += self._space.values(elastic, sites).reshape(-1, self._width)
            warmth = np.zeros(sites.shape) if T is None else self._domain.space.values(T, sites)
            length = step.rate and 1 / step.rate
            responses.append(respond(solid, stress, *before, length, warmth.ravel()))
            reliefs.append(responses[-1].stress - stress)
        return Outcome(self._projected(reliefs, self._width), responses)

    @latest
    def _before(self, past: Past) -> list[tuple[Floats, Floats]]:
        """Plastic strain knows no time, but creep is integrated like any content."""
        states = past.states if "creep" in self.kinds else ()
        crept = zip(*(self._recalled(state, "creep") for state in states), strict=True)
        creep = map(past.combine, crept) if states else self._recalled(past.states[0], "creep")
        return list(zip(self._recalled(past.states[0], "plastic"), creep, strict=True))

    def softness(self, outcome: Outcome) -> tuple[Ints, Floats]:
        """The cells in which the relief follows the elastic stress, and its derivative there."""
        mesh, modes, k = self._domain.mesh, self._space.modes, self._width
        cells, blocks = [np.zeros(0, int)], [np.zeros((0, modes * k, modes * k))]
        for everywhere, response in zip(self._sites, outcome.responses, strict=True):
            simplex, point = np.divmod(response.soft, everywhere.shape[1])
            chosen, row = np.unique(simplex, return_inverse=True)
            slopes = np.zeros((len(chosen), everywhere.shape[1], k * k))
            slopes[row, point] = np.reshape(response.tangent[:, :k, :k] - np.eye(k), (-1, k * k))
            for part in chunks(len(chosen), 1 << 12):
                sites = everywhere[chosen[part]]
                basis = self._space.basis(sites)
                shares = mesh.simplex_volumes[sites.simplices] / mesh.volumes[sites.cells]
                weights = sites.shares(self._rule.weights) * shares[:, None]
                products = np.einsum("sqm,sqn,sq->smnq", basis, basis, weights)
                own = products.reshape(len(basis), modes**2, -1) @ slopes[part]
                own = own.reshape(-1, modes, modes, k, k).swapaxes(2, 3) / self._space.constant**2
                cells.append(sites.cells)
                blocks.append(own.reshape(-1, modes * k, modes * k))
        if not mesh.polytopal:
            return np.concatenate(cells), np.concatenate(blocks)
        unique, rows = np.unique(np.concatenate(cells), return_inverse=True)
        return unique, sum_by(rows, np.concatenate(blocks), len(unique))

    def yields(self, outcome: Outcome) -> Bools:
        return np.concatenate([own.yields for own in outcome.responses])

    def most_yield(self, past: Past, outcome: Outcome) -> tuple[str, str] | None:
        """The material and the point at which the plastic strain has grown most."""
        found = []
        for name, sites, own, (before, _) in zip(
            self._entries, self._sites, outcome.responses, self._before(past), strict=True
        ):
            grown = np.nan_to_num(own.plastic[:, -1] - before[:, -1])
            if grown.any():
                simplex, point = divmod(int(grown.argmax()), sites.shape[1])
                place = point_text(sites[np.array([simplex])].points[0, point])
                found.append((float(grown.max()), name, place))
        everyone = [each for own in self._domain.comm.allgather(found) for each in own]
        return max(everyone)[1:] if everyone else None
