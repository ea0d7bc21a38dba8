"""A permeability or a conductivity that follows the state, cell by cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case import expressions
from thm3d.case.bedding import Bedded
from thm3d.case.following import formulas, rock_key, rock_state
from thm3d.case.values import Formula, Value
from thm3d.fem.space import Sites
from thm3d.laws import bedding
from thm3d.parallel import largest, reduce, smallest
from thm3d.problem.domain import Domain
from thm3d.problem.materials import Materials
from thm3d.problem.sampler import varies_in_time

Local = Mapping[str, Floats]  # the state, by the names that expressions use
_Sample = Callable[[Value, Sites], Floats]
_UNITS = {"p": " Pa", "T": " K", "mean_effective_stress": " Pa"}
_RANGE = 1e-60, 1e30  # beyond it, products of these values leave the range of numbers
_USUAL = {"permeability": 1e-15}  # where nothing else is known; otherwise 1


@dataclass(frozen=True, eq=False)
class Evaluated:
    """If there is an `objection` on any rank, some tensors are stand-ins that let an iteration go on."""

    tensors: Floats
    objection: str | None


class Following:
    def __init__(self, domain: Domain, materials: Materials, physics: str) -> None:
        self._domain, self._materials, case = domain, materials, domain.case
        self.key, self.names = rock_key(case, physics), rock_state(case, physics)
        self._symbol = "K" if physics == "flow" else "Theta"
        given = [getattr(entry, self.key) for entry in case.materials.values()]
        self._entries = [
            (name, own, domain.sampler.middles(np.flatnonzero(materials.of_simplex == number)))
            for number, (name, own) in enumerate(zip(materials.names, given, strict=True))
            if any(formulas(own))
        ]
        self._cells = np.array([any(formulas(own)) for own in given])[materials.of_cell]
        self.varies_in_time = varies_in_time(case.materials)

    def given(self, t: float) -> Floats:
        """The tensors of the other cells."""
        return np.asarray(getattr(self._materials.at(t), self._symbol))

    def tensors(self, t: float, state: Local) -> Evaluated:
        """From the state of each cell."""
        mesh, d = self._domain.mesh, self._domain.mesh.dimension
        values, objection = np.zeros((mesh.simplex_count, d, d)), None
        for name, given, sites in self._entries:
            local = {key: own[sites.cells, None] for key, own in state.items()}
            with np.errstate(all="ignore"):
                own = self._sampled(given, sites, t, self._sampling(t, local, capped=False))[:, 0]
                wrong = ~_is_possible(own)
            for i in np.flatnonzero(wrong)[:1]:
                here = {key: float(local[key][i, 0]) for key in sorted(local)}
                objection = objection or self._words(name, given, own[i], here, sites.points[i, 0])
            usual, huge = self._stand_in(own[~wrong]), (own[wrong] >= _RANGE[1]).any(axis=(1, 2))
            own[wrong] = np.multiply.outer(np.where(huge, _RANGE[1], usual), np.eye(d))
            values[sites.simplices] = own
        tensors = np.where(self._cells[:, None, None], mesh.mean_to_cells(values), self.given(t))
        return Evaluated(tensors, objection)

    def _stand_in(self, possible: Floats) -> float:
        """For a value that has no meaning: the geometric mean of the material's other cells."""
        logs = np.log(possible[:, 0, 0])
        total, count = reduce(self._domain.comm, [logs.sum(), len(logs)])
        return float(np.exp(total / count)) if count else _USUAL.get(self.key, 1.0)

    def levels(self, t: float, state: Local) -> Floats:
        """In proportion to the tensor's trace, under states (simplex, trial). NaN unless it is positive."""
        found = np.ones(next(iter(state.values())).shape)
        for _, given, sites in self._entries:
            local = {key: own[sites.simplices] for key, own in state.items()}
            with np.errstate(all="ignore"):
                found[sites.simplices] = self._trace(given, sites, t, local)
        return np.where(found > _RANGE[0], np.minimum(found, _RANGE[1]), np.nan)

    def trials(self, t: float, simplices: Ints, state: Local) -> Floats:
        """The tensors in a few simplices, under states (simplex, trial). Zero where they are impossible."""
        mesh, width = self._domain.mesh, next(iter(state.values())).shape[1]
        found = np.repeat(self.given(t)[mesh.cell_of[simplices], None], width, axis=1)
        middles = np.full((width, mesh.dimension + 1), 1 / (mesh.dimension + 1))
        for name, given, _ in self._entries:
            rows = self._materials.of_simplex[simplices] == self._materials.names.index(name)
            sites = Sites(mesh, simplices[rows], middles)
            sample = self._sampling(t, {k: own[rows] for k, own in state.items()}, capped=True)
            with np.errstate(all="ignore"):
                found[rows] = self._sampled(given, sites, t, sample)
        with np.errstate(all="ignore"):
            found[~_is_possible(found.reshape(-1, *found.shape[2:])).reshape(-1, width)] = 0
        return found

    def _trace(self, given: Any, sites: Sites, t: float, state: Local) -> Floats:
        mesh, d = self._domain.mesh, self._domain.mesh.dimension
        sample = self._sampling(t, state, capped=True)
        if isinstance(given, Bedded):
            across = np.sum(self._materials.normals(t)[sites.cells, None, :d] ** 2, axis=-1)
            return (d - across) * sample(given.along, sites) + across * sample(given.across, sites)
        if isinstance(given, Value):
            return sample(given, sites)
        axes = mesh.plane.axes if len(given) == 3 else (0, 1)
        diagonal = (given[i][i] if isinstance(given[i], tuple) else given[i] for i in axes)
        return np.asarray(sum(sample(each, sites) for each in diagonal))

    def _sampling(self, t: float, state: Local, *, capped: bool) -> _Sample:
        """If it is `capped`, it does not check the values that do not follow, and does not communicate."""
        sampler, most = self._domain.sampler, _RANGE[1] * (0.1 if capped else 10)

        def sample(value: Value, sites: Sites) -> Floats:
            if not (isinstance(value, Formula) and value.state):
                return (sampler.unchecked if capped else sampler.at)(value, sites, t)
            points = np.zeros(3)
            if expressions.variables(value.tree) & set("xyz"):
                points = self._domain.mesh.plane.in_space(sites.points)
            points = np.broadcast_to(points, (*next(iter(state.values())).shape, 3))
            return np.minimum(expressions.evaluate(value.tree, points, t, state), most)

        return sample

    def _sampled(self, given: Any, sites: Sites, t: float, sample: _Sample) -> Floats:
        d = self._domain.mesh.dimension
        if isinstance(given, Bedded):
            pair = sample(given.along, sites), sample(given.across, sites)
            return bedding.tensor(pair, self._materials.normals(t)[sites.cells, None])[..., :d, :d]
        return self._domain.sampler.tensor(given, sites, t, sample=sample)[..., :d, :d]

    def _words(
        self, name: str, given: Any, tensor: Floats, state: dict[str, float], point: Floats
    ) -> str:
        used = {key for formula in formulas(given) for key in formula.state}
        listed = ", ".join(
            f"{k} = {v:.5g}{_UNITS.get(k, '')}" for k, v in state.items() if k in used
        )
        cause = "the tensor is not symmetric and positive definite"
        if not np.isfinite(tensor).all():
            cause = "the value is not a finite number"
        elif isinstance(given, Value):
            rule = "above 0" if tensor[0, 0] <= 0 else f"between {_RANGE[0]:g} and {_RANGE[1]:g}"
            cause = f"the value is {tensor[0, 0]:.4g}, but must be {rule}"
        place = self._domain.source.place(("materials", name, self.key))
        return f"{place}: with {listed}, {cause}; see {point_text(point)}"

    def review(self, tensors: Floats) -> None:
        """Warn of implausible values."""
        domain, sizes = self._domain, np.einsum("caa->ca", tensors)
        for name, given, sites in self._entries:
            span = (
                smallest(domain.comm, sizes[sites.cells]),
                largest(domain.comm, sizes[sites.cells]),
            )
            if span[0] <= span[1] and (doubt := next(formulas(given)).kind.doubt(*span)):
                place = domain.source.place(("materials", name, self.key))
                domain.notes.warn(f"{place}: {doubt}, and its expression", place)


def _is_possible(k: Floats) -> Bools:
    size = np.abs(k).max(axis=(1, 2))
    k = np.nan_to_num(k / size[:, None, None], posinf=0, neginf=0)
    minors = [k[:, 0, 0], k[:, 0, 0] * k[:, 1, 1] - k[:, 0, 1] * k[:, 1, 0]]
    if k.shape[1] == 3:
        minors.append(np.einsum("ca,ca->c", k[:, 0], np.cross(k[:, 1], k[:, 2])))
    symmetric = np.abs(k - k.swapaxes(1, 2)).max(axis=(1, 2)) <= 1e-6
    return np.asarray(
        (size > _RANGE[0]) & (size < _RANGE[1]) & symmetric & (np.min(minors, axis=0) > 0)
    )
