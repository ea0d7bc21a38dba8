"""Materials, cell by cell."""

from dataclasses import fields, replace

import numpy as np

from thm3d.arrays import Bools, Floats, point_text
from thm3d.case.staging import Staged
from thm3d.errors import InputError
from thm3d.laws.rock import Rock, from_coefficients, from_properties
from thm3d.model.latest import latest
from thm3d.parallel import anywhere, reduce, together
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

_TENSORS = {"K": "flow", "permeability": "flow", "Theta": "heat", "thermal_conductivity": "heat"}
_OTHERS = {*Staged.model_fields, "plasticity", "creep", "strength"}


class Materials:
    def __init__(self, domain: Domain) -> None:
        self._domain, entries = domain, domain.case.materials
        self.of_simplex = domain.materials()
        self.of_cell = np.zeros(domain.mesh.cell_count, np.int32)
        self.of_cell[domain.mesh.cell_of[: len(self.of_simplex)]] = self.of_simplex
        self.names = list(entries)
        self._varies_in_time = varies_in_time(entries)
        self._earlier: Rock | None = None
        self._latest_time = 0.0

    def at(self, t: float) -> Rock:
        """A coefficient stays the same array for as long as it stays equal."""
        return self._evaluate(t if self._varies_in_time else 0.0)

    def all_give(self, name: str) -> bool:
        return all(getattr(entry, name, None) for entry in self._domain.case.materials.values())

    def all_zero(self, name: str) -> bool:
        values = (getattr(entry, name, None) for entry in self._domain.case.materials.values())
        return all(value is None or value.span == (0, 0) for value in values)

    @latest
    def _evaluate(self, t: float) -> Rock:
        case, entries = self._domain.case, list(self._domain.case.materials.values())
        names = [name for name in type(entries[0]).model_fields if name not in _OTHERS]
        given = {name: self._sample(name, t) for name in names}
        if case.physical:
            rigid = [
                "mechanics" not in case.physics
                and bool(getattr(entry, "pore_compressibility", None))
                for entry in entries
            ]
            rock = from_properties(given, np.array(rigid, float)[self.of_cell])
        else:
            rock = from_coefficients(given)
        if "mechanics" in case.physics:
            self.refuse(3 * rock.lam + 2 * rock.mu <= 0, "lambda", "it must be above -2 mu / 3")
        if old := self._earlier:
            names = [each.name for each in fields(Rock)]
            differs = [
                not np.array_equal(getattr(old, name), getattr(rock, name)) for name in names
            ]
            changed = zip(names, reduce(self._domain.comm, differs), strict=True)
            rock = replace(rock, **{name: getattr(old, name) for name, new in changed if not new})
            if "mechanics" in self._domain.case.physics and anywhere(
                self._domain.comm, (rock.mu > old.mu) & (t > self._latest_time)
            ):
                self._domain.notes.warn(
                    f"{self._domain.source.place(('materials',))}: a modulus rises in time, and then acts on all the strain so far, so the rock springs back; this is no model of hardening or of backfill",
                    "stiffening",
                )
        self._earlier, self._latest_time = rock, t
        return rock

    def _sample(self, name: str, t: float) -> Floats:
        """Averaged over each polytope. It is zero where it is not given."""
        domain, mesh, case = self._domain, self._domain.mesh, self._domain.case
        d, entries = mesh.dimension, [getattr(entry, name) for entry in case.materials.values()]
        shape = (d, d) if name in _TENSORS else ()
        used = {*case.physics, *(["heat"] if case.initial.temperature == "steady" else [])}
        if not any(entries) or (shape and _TENSORS[name] not in used):
            return np.broadcast_to(0.0, (mesh.cell_count, *shape))
        values = np.zeros((mesh.simplex_count, *shape))
        for number, value in enumerate(entries):
            own = domain.sampler.middles(np.flatnonzero(self.of_simplex == number))
            if value and shape:
                values[own.simplices] = domain.sampler.tensor(value, own, t)[:, 0, :d, :d]
            elif value:
                values[own.simplices] = domain.sampler.at(value, own, t)[:, 0]
        if mesh.polytopal:
            # About one of its values, so that a constant stays exactly what was given.
            cells, some = mesh.cell_of[: mesh.simplex_count], np.empty((mesh.cell_count, *shape))
            some[cells] = values
            values = some + mesh.mean_to_cells(values - some[cells])
        values = domain.ghosted(values)[: mesh.cell_count]
        if shape:
            self._check_tensor(name, values)
        return values

    def _check_tensor(self, name: str, k: Floats) -> None:
        k = k[:1] if k.strides[0] == 0 else k
        size = np.abs(k).max(axis=(1, 2))
        skew = np.abs(k - k.swapaxes(1, 2)).max(axis=(1, 2))
        self.refuse(skew > 1e-6 * size, name, "the tensor must be symmetric")
        minors = [
            np.linalg.det(k[:, :n, :n] / np.maximum(size, 1e-300)[:, None, None])
            for n in range(1, k.shape[1] + 1)
        ]
        definite = np.all(np.array(minors) > 0, axis=0)
        self.refuse(~definite, name, "the tensor must be positive definite")

    def refuse(self, wrong: Bools, key: str, cause: str) -> None:
        """Stop every rank if any cell is wrong."""
        domain = self._domain
        with together(domain.comm):
            for cell in np.flatnonzero(wrong)[:1]:
                place = domain.source.place(("materials", self.names[self.of_cell[cell]], key))
                raise InputError(
                    f"{place}: {cause}; see the cell at {point_text(domain.mesh.centres[cell])}"
                )
