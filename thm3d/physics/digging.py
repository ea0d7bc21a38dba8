"""What digging and filling add to the equilibrium. A new wall's own load is a boundary condition."""

import functools
from collections.abc import Sequence

import numpy as np

from thm3d.arrays import Floats
from thm3d.fem.assembler import Assembler, Data, OnFacets
from thm3d.fem.kernels import INTERIOR, Integrals
from thm3d.mesh.route import positions
from thm3d.model.latest import latest
from thm3d.model.physics import Physics, Term
from thm3d.model.state import Point, Step, Vector
from thm3d.physics.mechanics import Mechanics
from thm3d.physics.pores import Pores
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain
from thm3d.problem.stage import Gaps, Ledger, fading

ACCOUNT = "digging"  # of the budgets: what fillings have brought, less what has been dug out
ROWS = ("u", "phi")


def account(budget: str) -> str:
    """Its key among a state's totals."""
    return f"{budget} {ACCOUNT}"


class Seams(Physics):
    """The facet terms between a filling and older cells, less what they were when it was put in.

    They do no work along a rigid motion, so they are the mechanics' own, and no external load.
    """

    name = "mechanics"

    def __init__(self, domain: Domain, gaps: Gaps, mechanics: Mechanics) -> None:
        self._domain, self._gaps, self._mechanics = domain, gaps, mechanics
        self._forms = domain.forms
        self._assembler = Assembler(domain.assembler.space, domain.mesh.boundary[:0], gaps.rows)

    def terms(self) -> Sequence[Term]:
        return [Term(row, functools.partial(self._add, row)) for row in ROWS]

    def _add(self, row: str, at: Point, into: Floats) -> None:
        into += self._loads(self._mechanics.elastic(at.step), at.step.end)[row]

    @latest
    def _loads(self, elastic: Elastic, t: float) -> Vector:
        """The mean traction is that of the whole stress, but the equations hold only its change."""
        gaps, domain = self._gaps, self._domain
        left = fading(gaps.column("start"), gaps.column("length"), t)[:, None, None]
        pulls = gaps.signs[:, None, None] * (gaps.column("initial") - left * gaps.column("excess"))
        data = self._data(elastic, gap=gaps.on_rows, pulls=gaps.on_older(pulls))
        return {
            "u": self._supplied(
                self._forms.seam_momentum, data, domain.space.zeros(len(domain.gravity))
            ),
            "phi": self._supplied(self._forms.seam_volume, data, domain.phi_space.zeros()),
        }

    def released(self, step: Step) -> Floats:
        """The load of the initial stress, which a covered wall has lost for good."""
        loads = self._gaps.on_older(-self._gaps.column("initial"))
        data = self._data(self._mechanics.elastic(step), loads=loads)
        zeros = self._domain.space.zeros(self._domain.mesh.dimension)
        return self._supplied(self._forms.seam_momentum, data, zeros)

    def _data(self, elastic: Elastic, **given: Floats) -> Data:
        trace = elastic.data["trace"]
        assert isinstance(trace, OnFacets) and trace.interior is not None
        given["trace"] = trace.interior[self._gaps.rows]
        on_facets = {name: OnFacets(np.zeros(0), values) for name, values in given.items()}
        return {**elastic.data, **dict.fromkeys(("u", "gap", "pulls", "loads")), **on_facets}

    def _supplied(self, form: Integrals, data: Data, zeros: Floats) -> Floats:
        return -self._assembler.vector(form, data, zeros, [INTERIOR])


class Digging(Physics):
    """The weight of fillings, the forces that dug cells still exert, and the budgets' account."""

    name = "digging"

    def __init__(self, domain: Domain, pores: Pores, seams: Seams | None) -> None:
        self._domain, self._pores, self._seams = domain, pores, seams
        # For a "cell", its share of each of the ROWS, which fades from "start" over "length".
        self.releases: Ledger = {}
        self._lasting: Floats | None = None

    def terms(self) -> Sequence[Term]:
        return [
            Term("u", self._add_lasting),
            *(Term(row, functools.partial(self._add_fading, row)) for row in ROWS),
        ]

    def _add_lasting(self, at: Point, into: Floats) -> None:
        if self._seams and self._lasting is None:
            self._lasting = self._of_fillings(at.step)
        if self._lasting is not None:
            into += self._lasting

    def _of_fillings(self, step: Step) -> Floats:
        domain, pores, space = self._domain, self._pores, self._domain.space
        assert self._seams and domain.stage
        loads = self._seams.released(step)
        if domain.gravity.any():
            rock, initial = pores.materials.at(0.0), pores.initial
            fluid = pores.fluid.properties(space.means(initial.p), space.means(initial.T))
            density = (rock.porosity * fluid.density + rock.solid_density) * domain.stage.filled
            loads += space.uniform(density * space.mass)[..., None] * domain.gravity
        return loads

    def _add_fading(self, row: str, at: Point, into: Floats) -> None:
        if own := self._own(self.releases):
            left = fading(own["start"], own["length"], at.step.end)
            np.add.at(into, own["cell"], (own[row].T * left).T)

    @latest
    def _own(self, releases: Ledger) -> Ledger:
        """This rank's rows, by its own numbers of the cells."""
        if not releases:
            return {}
        cells = positions(releases["cell"], self._domain.mesh.cell_ids)
        return {name: values[cells >= 0] for name, values in (releases | {"cell": cells}).items()}

    def tally(self, at: Point) -> Vector:
        totals = at.past.states[0].totals
        return {key: totals[key] for key in map(account, ("fluid", "heat")) if key in totals}
