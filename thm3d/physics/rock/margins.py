"""What engineers judge rock by: principal stresses, the margins to failure, and lasting strains."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.settings import ROCK_FIELDS
from thm3d.fem.reference import lattice
from thm3d.fem.space import Sites
from thm3d.laws import mandel
from thm3d.laws.margins import margins, principal
from thm3d.laws.solid import PLASTIC
from thm3d.model.latest import latest
from thm3d.model.physics import Output, Physics, Report, Sampler
from thm3d.model.state import Point, Vector
from thm3d.physics.mechanics import Mechanics
from thm3d.physics.pores import Pores
from thm3d.physics.rock.points import sampled_law
from thm3d.physics.stress import Stresses
from thm3d.problem.domain import Domain

_STRESS = "pressure"


def is_wanted(domain: Domain) -> bool:
    asked = set(domain.case.output.fields) & set(ROCK_FIELDS)
    return bool(asked) or domain.case.has_strength or domain.case.inelastic


class Margins(Physics):
    name = "margins"

    def __init__(
        self,
        domain: Domain,
        pores: Pores,
        mechanics: Mechanics | None,
        means: Callable[[Point], Vector] | None,
    ) -> None:
        """`means` gives further quantities for the extremes, by cell."""
        self._domain, self._pores, self._mechanics, self._means = domain, pores, mechanics, means
        self._points = mechanics.extra.points if mechanics and mechanics.extra else None
        self._kinds = self._points.kinds if self._points else []
        outputs = {f"{kind}_strain": Output(0, "", 4) for kind in self._kinds}
        if mechanics:
            outputs |= {
                f"principal_{own}stress": Output(1, _STRESS, 4) for own in ("", "effective_")
            }
        if mechanics and domain.case.has_strength:
            outputs |= {f"{own}_margin": Output(0, _STRESS, 4) for own in ("tensile", "shear")}
        self.outputs = outputs
        if domain.case.discretization.degree == 1 and self._points:
            domain.notes.warn(
                f"{domain.source.place(('discretization', 'degree'))}: at degree 1 rock that yields or "
                "creeps is too stiff, and may never collapse; this errs on the unsafe side, so use degree 2"
            )

    @latest
    def _state(self, at: Point, p: Floats) -> tuple[Stresses, Vector]:
        assert self._mechanics
        stresses, points = self._mechanics.stresses(at, p), self._points
        return stresses, {key: points.field(stresses.known, key) for key in self._kinds if points}

    @latest
    def _values(self, stresses: Stresses, lasting: Vector, sites: Sites) -> Vector:
        effective = mandel.packed(stresses.effective(sites))
        found = {
            f"principal_{name}stress": principal(own.reshape(-1, 6)).reshape(*sites.shape, 3)
            for name, own in (("", mandel.packed(stresses.total(sites))), ("effective_", effective))
        }
        plastic = np.zeros((*sites.shape, PLASTIC))
        for kind, field in lasting.items():
            assert self._mechanics and self._mechanics.extra
            own = self._mechanics.extra.strain.space.values(field, sites)
            if kind == "plastic":
                plastic = own
                found["plastic_strain"] = own[..., -1] = np.maximum(own[..., -1], 0)
            else:
                found["creep_strain"] = (2 / 3) ** 0.5 * np.linalg.norm(own[..., :6], axis=2)
        if "shear_margin" in self.outputs:
            found["tensile_margin"], found["shear_margin"] = self._margins(
                sites, effective, plastic
            )
        return found

    def _margins(self, sites: Sites, effective: Floats, plastic: Floats) -> Floats:
        """Not a number where no strength bounds the stress."""
        found = np.full((2, *sites.shape), np.nan)
        numbers = self._pores.materials.of_simplex[sites.simplices]
        for number, entry in enumerate(self._domain.case.materials.values()):
            yields, strength = (getattr(entry, key, None) for key in ("plasticity", "strength"))
            record, rows = strength or yields, np.flatnonzero(numbers == number)
            if record is None:
                continue
            law = sampled_law(self._domain, record, sites[rows])
            own = margins(effective[rows].reshape(-1, 6), law, plastic[rows].reshape(-1, PLASTIC))
            # Between its points and a cell's corners, the stress is extrapolated beyond the strength.
            least = -np.inf if strength else 0.0
            found[:, rows] = np.maximum(own, least).reshape(2, len(rows), sites.shape[1])
        return np.where(np.isinf(found), np.nan, found)

    def _at(self, at: Point, whole: Vector) -> Callable[[Sites], Vector]:
        state = self._state(at, whole.get("pressure", self._pores.initial.p))
        return functools.partial(self._values, *state)

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        if not self._mechanics:
            return {}
        values, frame = self._at(at, whole), list(self._domain.mesh.plane.frame)

        def sample(name: str, sites: Sites) -> Floats:
            own = values(sites)[name]
            # The writer turns vectors into the file's axes, and these are none.
            return own[..., frame] if own.ndim == 3 else own

        return {name: functools.partial(sample, name) for name in self.outputs}

    def report(self, at: Point, whole: Vector) -> Report:
        """The extremes in each material, at the cells' corners."""
        domain, materials = self._domain, self._pores.materials
        means = self._means(at) if self._means else {}
        values = self._at(at, whole) if self._mechanics else lambda _: {}
        found: list[Extreme] = []
        for sites in domain.space.everywhere(lattice(domain.mesh.dimension, 1)):
            points, numbers = (
                domain.mesh.plane.in_file(sites.points),
                materials.of_simplex[sites.simplices],
            )
            own = values(sites) | {key: each[sites.cells, None] for key, each in means.items()}
            for number in np.unique(numbers):
                rows = numbers == number
                for quantity, each in own.items():
                    places = points[rows]
                    if quantity in means:
                        places = places.mean(axis=1, keepdims=True)
                    found += _extremes(materials.names[number], quantity, each[rows], places)
        table: dict[str, dict[str, Any]] = {}
        everyone = (each for part in domain.comm.allgather(found) for each in part)
        for material, quantity, end, signed, place in sorted(everyone):  # the greatest comes last
            entry = table.setdefault(material, {}).setdefault(quantity, {})
            entry[end] = {"value": signed if end == "max" else -signed, "place": place}
        return {"rock": table}


Extreme = tuple[str, str, str, float, list[float]]  # its value is negated for a minimum


def _extremes(material: str, quantity: str, values: Floats, places: Floats) -> list[Extreme]:
    """Of principal stresses, those of the least and of the greatest."""
    if not np.isfinite(values).all():
        return []
    low, high = (values[..., 0], values[..., -1]) if values.ndim == 3 else (values, values)
    return [
        (material, quantity, end, float(own.max()), places.reshape(-1, 3)[own.argmax()].tolist())
        for end, own in (("min", -low), ("max", high))
    ]
