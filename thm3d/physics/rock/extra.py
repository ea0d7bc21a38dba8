"""The extra stress τ, by which real rock differs from the isotropic, elastic solid of the forms.

It comes from the lifted strain and does work on that of the test function. So it replaces the
stiffness of the cells, and leaves the part of the penalty that keeps the form stable.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from thm3d.arrays import Bools, Floats, Ints
from thm3d.fem.assembler import Data
from thm3d.fem.space import Sites
from thm3d.fem.sparse import Matrix, blocks, scaled
from thm3d.laws import mandel
from thm3d.laws.rock import Rock
from thm3d.linalg.jacobian import Wide
from thm3d.linalg.twolevel import Levels
from thm3d.model.latest import latest
from thm3d.model.physics import RELAXED, Blocks, Physics, Term
from thm3d.model.state import Past, Point, Step, Vector
from thm3d.parallel import anywhere, largest, reduce
from thm3d.physics.pores import Pores
from thm3d.physics.prestress import Prestress
from thm3d.physics.rock.points import Outcome, Points
from thm3d.physics.rock.strain import LiftedStrain
from thm3d.physics.rock.zone import SoftZone
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain

_READS = ("u", "phi", "p", "T")
_WITHHELD, _YIELDS = "withheld_stress", "yields"
_LEFT = 1e-8  # of the stiffness: what the Jacobian keeps where the rock has none
# Times the tolerance, and at most: the error allowed in any cell's stress.
_LOCAL, _LOOSEST = 100, 3e-3


@dataclass(frozen=True, eq=False)
class Slopes:
    """By field: (cell, component) for a scalar, and (cell, component, component) for the strain."""

    rock: Rock
    bedding: Vector  # of τ; empty without bedding
    elastic: Vector  # of the elastic effective stress; empty without laws


@dataclass(frozen=True, eq=False)
class Strained:
    strain: Floats
    extra: Floats
    elastic: Floats | None = None  # the change in effective stress, had nothing yielded or crept
    outcome: Outcome | None = None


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
        self._zone: SoftZone | None = None
        if domain.case.inelastic:
            self.points = Points(domain, pores, prestress, self.strain)
            self.path_dependent = "plastic" in self.points.kinds
            self.searched, self.localises = "u", self.points.localises
            self.watches = {"stress": self.strain.space} if "creep" in self.points.kinds else {}
        if self.points and not domain.mesh.polytopal:
            self._zone = SoftZone(domain, levels, self.strain, creeps=bool(self.watches))
        pores.distortions = self._distortions

    @latest
    def _slopes(self, rock: Rock) -> Slopes:
        k, unit = self.strain.width, mandel.UNIT[: self.strain.width]

        bedding: Vector = {}
        if fabric := rock.fabric:
            excess = fabric.stiffness - mandel.isotropic(rock.mu, rock.lam + 2 * rock.mu / 3)
            bedding["u"] = np.ascontiguousarray(excess[:, :k, :k])
            bedding["p"] = np.outer(rock.alpha, unit) - fabric.biot[:, :k]
            bedding["T"] = np.outer(rock.beta, unit) - fabric.thermal[:, :k]
        if not self.points:
            return Slopes(rock, bedding, {})
        # φ carries the volumetric part, as it does in the forms.
        stiffness = mandel.isotropic(rock.mu, rock.elastic_lam + 2 * rock.mu / 3)[:, :k, :k]
        elastic = {
            "u": stiffness + bedding.get("u", 0),
            "phi": np.broadcast_to(unit, (len(rock.mu), k)),
            "p": np.outer(rock.alpha, unit),
        }
        return Slopes(rock, bedding, elastic | ({"T": bedding["T"]} if bedding else {}))

    @functools.cached_property
    def cells(self) -> Bools:
        """Those in which τ may be other than zero."""
        rock = self._pores.rock(Step())
        sizes = {"u": rock.mu, "p": np.ones(1), "T": np.abs(rock.beta)}
        found = self.points.cells if self.points else np.zeros(len(rock.mu), bool)
        for key, own in self._slopes(rock).bedding.items():
            found = found | (np.abs(own).reshape(len(own), -1).max(axis=1) > 1e-9 * sizes[key])
        return found

    def _times(self, slopes: Vector, fields: Vector, cells: Ints | slice = slice(None)) -> Floats:
        """`fields` has the strain in place of the displacement."""
        stress = self.strain.zeros()[cells]
        for key in (key for key in slopes if key in fields):
            own = fields[key][cells]
            if key == "u":
                stress += own @ slopes[key][cells]
            else:
                stress += self.strain.lowered(own)[..., None] * slopes[key][cells, None]
        return stress

    def strained(self, at: Point) -> Strained:
        changes = self._pores.changes(at.fields)
        return self._strained(at.step, at.past, tuple(changes.get(key) for key in _READS))

    @latest
    def _strained(self, step: Step, past: Past, values: tuple[Floats | None, ...]) -> Strained:
        fields = {key: own for key, own in zip(_READS, values, strict=True) if own is not None}
        strain = self._lifted(self._data(step), self._elastic(step), fields["u"])
        slopes, fields["u"] = self._slopes(self._pores.rock(step)), strain
        extra = self._times(slopes.bedding, fields)
        if not self.points:
            return Strained(strain, extra)
        elastic = self._times(slopes.elastic, fields) - past.states[0].memory.get(_WITHHELD, 0)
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
        space, bedding = self._domain.space, self._slopes(rock).bedding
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
            outcome = self._creeping(outcome)
        if outcome and not anywhere(self._domain.comm, [len(o.soft) for o in outcome.responses]):
            outcome = None
        slopes = self._slopes(self._pores.rock(at.step))
        if not outcome and not slopes.bedding:
            return {}
        return {"u": self._tangent(self._elastic(at.step), slopes, outcome)}

    @latest
    def _creeping(self, outcome: Outcome) -> Outcome:
        """With the tangents of only those points that do not yield."""
        kept = [(own, ~own.yields[own.soft]) for own in outcome.responses]
        responses = [
            replace(own, soft=own.soft[rows], tangent=own.tangent[rows]) for own, rows in kept
        ]
        return replace(outcome, responses=responses)

    @latest
    def _tangent(self, elastic: Elastic, slopes: Slopes, outcome: Outcome | None) -> Wide:
        soft = self.points.softness(outcome) if self.points and outcome else None
        if soft:
            np.multiply(soft[1], 1 - _LEFT, out=soft[1])

        def add_product(x: Vector, into: Floats) -> None:
            fields = x | ({"u": self.strain.of(elastic, x["u"])} if "u" in x else {})
            stress = self._times(slopes.bedding, fields)
            if soft:
                cells, softness = soft
                own = self._times(slopes.elastic, fields, cells)
                stress[cells] += (softness @ own.reshape(*softness.shape[:2], 1)).reshape(own.shape)
            self.strain.add_forces(elastic, stress, into, 1.0)

        def matrix(column: str) -> Matrix:
            parts = [self._matrix(elastic, slopes.bedding, column)]
            if soft and (own := self._matrix(elastic, slopes.elastic, column)) is not None:
                cells, softness = soft
                whole = np.zeros((len(self.strain.space.mass), *softness.shape[1:]))
                whole[cells] = softness
                diagonal = blocks(whole, np.arange(len(whole)), len(whole)).copy()
                diagonal.eliminate_zeros()
                parts.append(diagonal @ own)
            if not (parts := [own for own in parts if own is not None]):
                return None
            return self.strain.matrices(elastic)[1] @ sum(parts[1:], parts[0])

        def correction() -> SoftZone:
            assert soft and self._zone
            self._zone.update(slopes.rock, elastic, *soft)
            return self._zone

        return Wide(add_product, matrix, correction if soft and self._zone else None)

    def _matrix(self, elastic: Elastic, slopes: Vector, column: str) -> Matrix:
        """Of `_times`, for one field."""
        if column not in slopes:
            return None
        count, modes = self.strain.space.zeros().shape
        if column == "u":
            own = blocks(
                np.repeat(slopes["u"], modes, axis=0), np.arange(count * modes), count * modes
            )
            return own @ self.strain.matrices(elastic)[0]
        space = self._domain.phi_space if column == "phi" else self._domain.space
        own = np.einsum("ck,mn->cmkn", slopes[column], np.eye(modes, space.modes))
        return blocks(own.reshape(count, -1, space.modes), np.arange(count), count)

    def _stored(self, row: str, at: Point) -> Blocks:
        """What the distortion of bedded rock stores."""
        factor = at.step.rate * (self._pores.heating if row == "T" else 1)
        slopes = self._slopes(self._pores.rock(at.step))
        if not factor or not anywhere(self._domain.comm, slopes.bedding[row]):
            return {}
        build = self._pore_block if row == "p" else self._heat_block
        return {"u": build(self._elastic(at.step), slopes, float(factor))}

    @latest
    def _pore_block(self, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        return self._storing("p", elastic, slopes, factor)

    @latest
    def _heat_block(self, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        return self._storing("T", elastic, slopes, factor)

    def _storing(self, row: str, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        factors, modes = -factor * self.strain.space.mass, self.strain.space.modes

        def add_product(x: Vector, into: Floats) -> None:
            if "u" in x:
                own = np.einsum("cmk,ck->cm", self.strain.of(elastic, x["u"]), slopes.bedding[row])
                into[:, :modes] += factors[:, None] * own

        def matrix(column: str) -> Matrix:
            if column != "u":
                return None
            tested = sparse.csr_array(self._matrix(elastic, slopes.bedding, row).T)
            rows = np.repeat(factors, self._domain.space.modes)
            return scaled(rows, tested @ self.strain.matrices(elastic)[0])

        return Wide(add_product, matrix)

    # What is remembered

    def remember(self, at: Point) -> Vector:
        own = self.strained(at)
        kept = {"extra_stress": own.extra}
        if self.points and own.outcome and own.elastic is not None:
            kept |= {"elastic_stress": own.elastic, "stress": own.elastic + own.outcome.relief}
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
        change = self.strain.of(self._elastic(at.step), estimate["u"])
        error = 2 * self._pores.rock(at.step).mu * np.abs(change).max(axis=(1, 2))
        size = largest(comm, np.abs(own.elastic + own.outcome.relief))
        size = max(size, 1e-4 * largest(comm, np.abs(own.elastic)))
        share = min(_LOCAL * tolerance, _LOOSEST * (10 if RELAXED in at.fields else 1))
        usual = allowed["phi"] / self._domain.mesh.volume**0.5 / self.strain.space.constant
        if not anywhere(comm, own.outcome.relief):
            return {}
        return {"u": largest(comm, error) / max(share * size, 1e-3 * usual)}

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
