"""The extra stress τ, by which real rock differs from the isotropic, elastic solid of the forms.

It comes from the lifted strain and does work on that of the test function. So it replaces the
stiffness of the cells, and leaves the part of the penalty that keeps the form stable.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, point_text
from thm3d.fem.assembler import Data
from thm3d.fem.space import Sites
from thm3d.laws import mandel
from thm3d.laws.rock import Rock
from thm3d.linalg.twolevel import Levels
from thm3d.model.latest import latest
from thm3d.model.physics import RELAXED, Blocks, Physics, Term
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import anywhere, largest, reduce
from thm3d.physics.pores import Pores
from thm3d.physics.prestress import Prestress
from thm3d.physics.rock.points import Outcome, Points
from thm3d.physics.rock.strain import LiftedStrain
from thm3d.physics.rock.tangents import Tangents
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain

_READS = ("u", "phi", "p", "T")
_WITHHELD, _YIELDS = "withheld_stress", "yields"
# The error allowed in any cell's stress: times the tolerance, and at most, without and with relaxation.
_LOCAL, _LOOSEST = 100, (3e-3, 1e-2)
_LEAST, _LARGE, _ABSURD = 1e-7, 0.2, 10.0  # strains


@dataclass(frozen=True, eq=False)
class Strained:
    strain: Floats
    extra: Floats
    elastic: Floats | None = None  # the change in effective stress, had nothing yielded or crept
    outcome: Outcome | None = None

    @property
    def stress(self) -> Floats:
        """The change in effective stress."""
        assert self.elastic is not None and self.outcome
        return self.elastic + self.outcome.relief


class ExtraStress(Physics):
    name = "mechanics"

    def __init__(
        self,
        domain: Domain,
        levels: Levels,
        pores: Pores,
        prestress: Prestress,
        elastic: Callable[[Step], Elastic],
        data: Callable[[Step], Data],
    ) -> None:
        """`data` are those of the residual forms, at zero."""
        self._domain, self._pores, self._elastic, self._data = domain, pores, elastic, data
        self.strain = LiftedStrain(domain)
        self.points: Points | None = None
        if domain.case.inelastic:
            self.points = Points(domain, pores, prestress, self.strain)
            self.path_dependent = "plastic" in self.points.kinds
            self.searched, self.localises = "u", self.points.localises
            self.watches = {"stress": self.strain.space} if "creep" in self.points.kinds else {}
        self._tangents = Tangents(domain, levels, self.strain, self.points)
        pores.distortions = self._distortions

    @functools.cached_property
    def cells(self) -> Bools:
        """Those in which τ may be other than zero."""
        rock = self._pores.rock(Step())
        sizes = {"u": rock.mu, "p": np.ones(1), "T": np.abs(rock.beta)}
        found = self.points.cells if self.points else np.zeros(len(rock.mu), bool)
        for key, own in self._tangents.slopes(rock).bedding.items():
            found = found | (np.abs(own).reshape(len(own), -1).max(axis=1) > 1e-9 * sizes[key])
        return found

    def strained(self, at: Point) -> Strained:
        changes = self._pores.changes(at.fields)
        return self._strained(at.step, at.past, tuple(changes.get(key) for key in _READS))

    @latest
    def _strained(self, step: Step, past: Past, values: tuple[Floats | None, ...]) -> Strained:
        fields = {key: own for key, own in zip(_READS, values, strict=True) if own is not None}
        strain = self._lifted(self._data(step), self._elastic(step), fields["u"])
        slopes, fields["u"] = self._tangents.slopes(self._pores.rock(step)), strain
        extra = self._tangents.times(slopes.bedding, fields)
        if not self.points:
            return Strained(strain, extra)
        elastic = self._tangents.times(slopes.elastic, fields) - past.states[0].memory.get(
            _WITHHELD, 0
        )
        T = self._pores.whole("T", fields) if "creep" in self.points.kinds else None
        outcome = self.points.respond(step, past, elastic, T)
        return Strained(strain, extra + outcome.relief, elastic, outcome)

    @latest
    def _lifted(self, data: Data, elastic: Elastic, u: Floats) -> Floats:
        return self.strain.of(elastic, u) + self._given(data)

    @latest
    def _given(self, data: Data) -> Floats:
        return self.strain.of_given(data)

    def _distortions(self, at: Point) -> Vector:
        rock = self._pores.rock(at.step)
        dilates = self.path_dependent and self._pores.heating
        if not (rock.fabric or dilates) or at.fields is at.past.states[0].fields:
            return {}
        return self._distorted(rock, self.strained(at))

    @latest
    def _distorted(self, rock: Rock, strained: Strained) -> Vector:
        space, bedding = self._domain.space, self._tangents.slopes(rock).bedding
        found = {name: space.zeros() for name in ("pore_distortion", "heat_distortion")}
        pores, heat = (own[:, : self.strain.space.modes] for own in found.values())
        if bedding:
            pores -= np.einsum("cmk,ck->cm", strained.strain, bedding["p"])
            heat -= np.einsum("cmk,ck->cm", strained.strain, bedding["T"])
        if strained.outcome:  # only the elastic strain cools the rock
            expansion = rock.beta / (3 * rock.lam + 2 * rock.mu)
            heat += expansion[:, None] * strained.outcome.relief[..., :3].sum(axis=2)
        return found

    # The equations

    def terms(self) -> Sequence[Term]:
        terms = [Term("u", self._add_forces, self._blocks)]
        if self._domain.transient and self._pores.rock(Step()).fabric:
            terms += [Term(row, blocks=functools.partial(self._stored, row)) for row in ("p", "T")]
        return terms

    def _add_forces(self, at: Point, into: Floats) -> None:
        self.strain.add_forces(self._elastic(at.step), self.strained(at).extra, into, -1.0)

    def _blocks(self, at: Point) -> Blocks:
        outcome = self.strained(at).outcome
        if outcome and RELAXED in at.fields:
            outcome = self._tangents.creeping(outcome)
        if outcome and not anywhere(self._domain.comm, [len(o.soft) for o in outcome.responses]):
            outcome = None
        slopes = self._tangents.slopes(self._pores.rock(at.step))
        if not outcome and not slopes.bedding:
            return {}
        return {"u": self._tangents.of_forces(self._elastic(at.step), slopes, outcome)}

    def _stored(self, row: str, at: Point) -> Blocks:
        """What the distortion of bedded rock stores."""
        factor = at.step.rate * (self._pores.heating if row == "T" else 1)
        slopes = self._tangents.slopes(self._pores.rock(at.step))
        if not factor or not anywhere(self._domain.comm, slopes.bedding[row]):
            return {}
        build = self._tangents.of_pores if row == "p" else self._tangents.of_heat
        return {"u": build(self._elastic(at.step), slopes, float(factor))}

    # What is remembered

    def remember(self, at: Point) -> Vector:
        own = self.strained(at)
        kept = {"extra_stress": own.extra}
        if self.points and own.outcome and own.elastic is not None:
            kept |= {"elastic_stress": own.elastic, "stress": own.stress}
            kept |= self._memory(own.outcome)
        return kept | self._distortions(at)

    @latest
    def _memory(self, outcome: Outcome) -> Vector:
        assert self.points
        return self.points.memory(outcome)

    def known(self, at: Point) -> Vector:
        """Results begin with the state as it is given."""
        start = at.past.states[0]
        return start.memory if at.fields is start.fields else self.remember(at)

    def tractions(self, at: Point, sites: Sites, normals: Floats) -> Floats:
        """Of τ, with one normal for each simplex."""
        values, d = self.strain.space.values(self.strained(at).extra, sites), normals.shape[1]
        stress = mandel.unpacked(values)
        return np.asarray(np.einsum("sqab,sb->sqa", stress[..., :d, :d], normals))

    def withheld(self, at: Point) -> Vector:
        elastic = self.strained(at).elastic
        if elastic is None:
            return {}
        return {_WITHHELD: elastic - at.past.states[0].memory.get("elastic_stress", 0)}

    def advanced(self, at: Point) -> Vector:
        return {"plastic": self.remember(at)["plastic"]} if self.path_dependent else {}

    # Hints for the solvers

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        """Where rock flows, the displacement grows until it hides forces that are out of balance."""
        own, comm = self.strained(at), self._domain.comm
        if "u" not in estimate or own.elastic is None or not own.outcome:
            return {}
        if not anywhere(comm, own.outcome.relief):
            return {}
        if largest(comm, np.abs(self.strain.space.means(own.strain))) > _ABSURD:
            return {"u": 1e6 / tolerance}
        mu, change = (
            self._pores.rock(at.step).mu,
            self.strain.of(self._elastic(at.step), estimate["u"]),
        )
        error = largest(comm, 2 * mu * np.abs(change).max(axis=(1, 2)))
        # Nothing that grows with the displacement may enter this size.
        size = max(largest(comm, np.abs(own.stress)), _LEAST * largest(comm, mu))
        share = min(_LOCAL * tolerance, _LOOSEST[RELAXED in at.fields])
        return {"u": error / (share * size)}

    def stress_norms(self, at: Point) -> dict[str, float]:
        own = self.strained(at)
        if not self.points or not own.outcome:
            return {}
        return {"stress": self.strain.space.norm(own.stress), "rest": self.points.rest_norm}

    def review(self, at: Point, whole: Vector) -> None:
        if not self.points:
            return
        domain, strains = self._domain, self.strain.space.means(self.strained(at).strain)
        cells = np.flatnonzero(np.linalg.norm(strains, axis=1) > _LARGE)[:1]
        for point in np.concatenate(domain.comm.allgather(domain.mesh.centres[cells]))[:1]:
            domain.notes.warn(
                f"{domain.source.place(('materials',))}: the rock strains by over {_LARGE:.0%}, beyond "
                f"the theory of small strains, for example at {point_text(point)}",
                "large strain",
            )

    def guides(self, at: Point) -> Vector:
        outcome = self.strained(at).outcome
        return (
            {_YIELDS: self.points.yields(outcome).astype(float)} if self.points and outcome else {}
        )

    def unsettled(self, at: Point) -> float:
        if _YIELDS not in at.fields:
            return 0.0
        before, now = at.fields[_YIELDS], self.guides(at)[_YIELDS]
        changed, either = reduce(
            self._domain.comm, [np.sum(now != before), np.sum(now + before > 0)]
        )
        return float((changed - 2) / max(either, 1))

    def suspicion(self, at: Point) -> str | None:
        found = self.weakest(at)
        return found and f"the rock may collapse; it yields most near {found[1]}"

    def weakest(self, at: Point) -> tuple[str, str] | None:
        outcome = self.strained(at).outcome
        found = self.points.most_yield(at.past, outcome) if self.points and outcome else None
        return found and (
            self._domain.source.place(("materials", found[0], "plasticity")),
            found[1],
        )
