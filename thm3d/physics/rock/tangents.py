"""The derivatives of the extra stress, and the blocks of the Jacobian that follow from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from thm3d.arrays import Floats, Ints
from thm3d.fem.sparse import Matrix, blocks, scaled
from thm3d.laws import mandel
from thm3d.laws.rock import Rock
from thm3d.linalg.jacobian import Wide
from thm3d.linalg.twolevel import Levels
from thm3d.model.latest import latest
from thm3d.model.state import Vector
from thm3d.physics.rock.points import Outcome, Points
from thm3d.physics.rock.strain import LiftedStrain
from thm3d.physics.rock.zone import SoftZone
from thm3d.physics.stiffness import Elastic
from thm3d.problem.domain import Domain

_LEFT = 1e-8  # of the stiffness: what the Jacobian keeps where the rock has none


@dataclass(frozen=True, eq=False)
class Slopes:
    """By field: (cell, component) for a scalar, and (cell, component, component) for the strain."""

    rock: Rock
    bedding: Vector  # of τ; empty without bedding
    elastic: Vector  # of the elastic effective stress; empty without laws


class Tangents:
    def __init__(
        self, domain: Domain, levels: Levels, strain: LiftedStrain, points: Points | None
    ) -> None:
        self._domain, self._strain, self._points = domain, strain, points
        self._zone: SoftZone | None = None
        if points and not domain.mesh.polytopal:  # polytopes have no continuous functions
            self._zone = SoftZone(domain, levels, strain, creeps="creep" in points.kinds)

    @latest
    def slopes(self, rock: Rock) -> Slopes:
        k, unit = self._strain.width, mandel.UNIT[: self._strain.width]

        bedding: Vector = {}
        if fabric := rock.fabric:
            excess = fabric.stiffness - mandel.isotropic(rock.mu, rock.lam + 2 * rock.mu / 3)
            bedding["u"] = np.ascontiguousarray(excess[:, :k, :k])
            bedding["p"] = np.outer(rock.alpha, unit) - fabric.biot[:, :k]
            bedding["T"] = np.outer(rock.beta, unit) - fabric.thermal[:, :k]
        if not self._points:
            return Slopes(rock, bedding, {})
        # φ carries the volumetric part, as it does in the forms.
        stiffness = mandel.isotropic(rock.mu, rock.elastic_lam + 2 * rock.mu / 3)[:, :k, :k]
        elastic = {
            "u": stiffness + bedding.get("u", 0),
            "phi": np.broadcast_to(unit, (len(rock.mu), k)),
            "p": np.outer(rock.alpha, unit),
        }
        return Slopes(rock, bedding, elastic | ({"T": bedding["T"]} if bedding else {}))

    def times(self, slopes: Vector, fields: Vector, cells: Ints | slice = slice(None)) -> Floats:
        """`fields` has the strain in place of the displacement."""
        stress = self._strain.zeros()[cells]
        for key in (key for key in slopes if key in fields):
            own = fields[key][cells]
            if key == "u":
                stress += own @ slopes[key][cells]
            else:
                stress += self._strain.lowered(own)[..., None] * slopes[key][cells, None]
        return stress

    @latest
    def creeping(self, outcome: Outcome) -> Outcome:
        """With the tangents of only those points that do not yield."""
        kept = [(own, ~own.yields[own.soft]) for own in outcome.responses]
        responses = [
            replace(own, soft=own.soft[rows], tangent=own.tangent[rows]) for own, rows in kept
        ]
        return replace(outcome, responses=responses)

    @latest
    def of_forces(self, elastic: Elastic, slopes: Slopes, outcome: Outcome | None) -> Wide:
        soft = self._points.softness(outcome) if self._points and outcome else None
        if soft:
            np.multiply(soft[1], 1 - _LEFT, out=soft[1])

        def add_product(x: Vector, into: Floats) -> None:
            fields = x | ({"u": self._strain.of(elastic, x["u"])} if "u" in x else {})
            stress = self.times(slopes.bedding, fields)
            if soft:
                cells, softness = soft
                own = self.times(slopes.elastic, fields, cells)
                stress[cells] += (softness @ own.reshape(*softness.shape[:2], 1)).reshape(own.shape)
            self._strain.add_forces(elastic, stress, into, 1.0)

        def matrix(column: str) -> Matrix:
            parts = [self._matrix(elastic, slopes.bedding, column)]
            if soft and (own := self._matrix(elastic, slopes.elastic, column)) is not None:
                cells, softness = soft
                whole = np.zeros((len(self._strain.space.mass), *softness.shape[1:]))
                whole[cells] = softness
                diagonal = blocks(whole, np.arange(len(whole)), len(whole)).copy()
                diagonal.eliminate_zeros()
                parts.append(diagonal @ own)
            if not (parts := [own for own in parts if own is not None]):
                return None
            return self._strain.matrices(elastic)[1] @ sum(parts[1:], parts[0])

        def correction() -> SoftZone:
            assert soft and self._zone
            self._zone.update(slopes.rock, elastic, *soft)
            return self._zone

        return Wide(add_product, matrix, correction if soft and self._zone else None)

    def _matrix(self, elastic: Elastic, slopes: Vector, column: str) -> Matrix:
        """Of `times`, for one field."""
        if column not in slopes:
            return None
        count, modes = self._strain.space.zeros().shape
        if column == "u":
            own = blocks(
                np.repeat(slopes["u"], modes, axis=0), np.arange(count * modes), count * modes
            )
            return own @ self._strain.matrices(elastic)[0]
        space = self._domain.phi_space if column == "phi" else self._domain.space
        own = np.einsum("ck,mn->cmkn", slopes[column], np.eye(modes, space.modes))
        return blocks(own.reshape(count, -1, space.modes), np.arange(count), count)

    @latest
    def of_pores(self, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        return self._storing("p", elastic, slopes, factor)

    @latest
    def of_heat(self, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        return self._storing("T", elastic, slopes, factor)

    def _storing(self, row: str, elastic: Elastic, slopes: Slopes, factor: float) -> Wide:
        factors, modes = -factor * self._strain.space.mass, self._strain.space.modes

        def add_product(x: Vector, into: Floats) -> None:
            if "u" in x:
                own = np.einsum("cmk,ck->cm", self._strain.of(elastic, x["u"]), slopes.bedding[row])
                into[:, :modes] += factors[:, None] * own

        def matrix(column: str) -> Matrix:
            if column != "u":
                return None
            tested = sparse.csr_array(self._matrix(elastic, slopes.bedding, row).T)
            rows = np.repeat(factors, self._domain.space.modes)
            return scaled(rows, tested @ self._strain.matrices(elastic)[0])

        return Wide(add_product, matrix)
