"""Materials, cell by cell."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats, point_text
from thm3d.case.bedding import FABRIC, Bedded, fabric_keys, sides
from thm3d.case.following import formulas
from thm3d.case.staging import Staged
from thm3d.errors import InputError
from thm3d.laws import bedding
from thm3d.laws.rock import Fabric, Rock, from_coefficients, from_properties
from thm3d.model.latest import latest
from thm3d.parallel import anywhere, reduce, together
from thm3d.problem.bedding import cell_normals
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

_TENSORS = {"K": "flow", "permeability": "flow", "Theta": "heat", "thermal_conductivity": "heat"}
_OTHERS = {*Staged.model_fields, "plasticity", "creep", "strength", "bedding", "dispersivity"}


def _equal(old: Floats | Fabric | None, new: Floats | Fabric | None) -> bool:
    if isinstance(old, Fabric) and isinstance(new, Fabric):
        return all(map(np.array_equal, vars(old).values(), vars(new).values()))
    return old is new or (
        (old is not None and new is not None)
        and bool(np.array_equal(np.asarray(old), np.asarray(new), equal_nan=True))
    )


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
            rock = self._physical(given, np.array(rigid, float)[self.of_cell], t)
        else:
            rock = from_coefficients(given)
        if "mechanics" in case.physics:
            self.refuse(3 * rock.lam + 2 * rock.mu <= 0, "lambda", "it must be above -2 mu / 3")
        if old := self._earlier:
            names = [each.name for each in fields(Rock)]
            differs = [not _equal(getattr(old, name), getattr(rock, name)) for name in names]
            changed = zip(names, reduce(self._domain.comm, differs), strict=True)
            rock = replace(rock, **{name: getattr(old, name) for name, new in changed if not new})
            if "mechanics" in self._domain.case.physics and anywhere(
                self._domain.comm, (rock.mu > old.mu) & (t > self._latest_time)
            ):
                self._domain.notes.warn(
                    f"{self._domain.source.place(('materials',))}: a modulus rises in time, and then acts on all the strain so far, so the rock springs back; this is no model of hardening, and backfill is a material with `from`",
                    "stiffening",
                )
        self._earlier, self._latest_time = rock, t
        return rock

    def _physical(self, given: dict[str, Floats], rigid: Floats, t: float) -> Rock:
        case = self._domain.case
        bedded = np.array([bool(fabric_keys(entry)) for entry in case.materials.values()])
        if not bedded.any():
            return from_properties(given, rigid)
        pairs = {
            name: (given[name], self._averaged([sides(each)[1] for each in self._given(name)], t))
            for name in FABRIC
        }
        young, poisson, strains = (
            pairs["young_modulus"],
            pairs["poisson_ratio"],
            "mechanics" in case.physics,
        )
        cells = bedded[self.of_cell] & (young[0] > 0)
        self.refuse(cells & ~bedding.is_stable(young, poisson), "poisson_ratio", bedding.UNSTABLE)
        normals = self.normals(t)
        if strains and self._domain.mesh.dimension == 2:
            askew = (normals[:, 2] != 0) & normals[:, :2].any(axis=1)
            cause = "the normal lies neither in the section nor square to it, so the rock would shear out of the plane; turn it, or use a 3D mesh"
            self.refuse(cells & askew, "bedding", cause)
        # Along the beds, the ratio may be one that isotropic rock cannot have.
        given = given | {"poisson_ratio": np.where(bedded[self.of_cell], 0.0, poisson[0])}
        rock, shear = from_properties(given, rigid), given["shear_modulus_across"]
        return bedding.with_bedding(
            rock, pairs, shear, normals, cells & (rigid == 0), strains=strains
        )

    def normals(self, t: float) -> Floats:
        """Of the bedding, by cell, with the mesh's own axes first. Zero where there is none."""
        return self._normals(t if self._varies_in_time else 0.0)

    @latest
    def _normals(self, t: float) -> Floats:
        return cell_normals(self._domain, self.of_simplex, t)

    def dispersivities(self, t: float) -> tuple[Floats, Floats]:
        """Along the flow and across it, by cell."""
        return self._dispersivities(t if self._varies_in_time else 0.0)

    @latest
    def _dispersivities(self, t: float) -> tuple[Floats, Floats]:
        given = self._given("dispersivity")
        along = self._averaged([own and own.along for own in given], t)
        return along, self._averaged([own and own.across for own in given], t)

    def _given(self, name: str) -> list[Any]:
        return [getattr(entry, name) for entry in self._domain.case.materials.values()]

    def _sample(self, name: str, t: float) -> Floats:
        """It is zero where it is not given, and NaN where it follows the state.

        Of a number that is bedded, this is the one along the beds.
        """
        domain, case, entries = self._domain, self._domain.case, self._given(name)
        if name not in _TENSORS:
            return self._averaged([sides(each)[0] for each in entries], t)
        d = domain.mesh.dimension
        used = {*case.physics, *(["heat"] if case.initial.temperature == "steady" else [])}
        if not any(entries) or _TENSORS[name] not in used:
            return self._averaged([], t, (d, d))
        follows = np.array([any(formulas(each)) for each in entries])
        entries = [None if own else each for own, each in zip(follows, entries, strict=True)]
        bedded = [each if isinstance(each, Bedded) else None for each in entries]
        plain = [None if isinstance(each, Bedded) else each for each in entries]
        values = self._averaged(plain, t, (d, d))
        if any(bedded):
            along, across = (self._averaged([sides(each)[i] for each in bedded], t) for i in (0, 1))
            values = values + bedding.tensor((along, across), self.normals(t))[:, :d, :d]
            values = domain.ghosted(values)[: domain.mesh.cell_count]
        if not follows.any():
            self._check_tensor(name, values)
            return values
        unknown = follows[self.of_cell, None, None]
        self._check_tensor(name, np.where(unknown, np.eye(d), values))
        return np.where(unknown, np.nan, values)

    def _averaged(self, entries: list[Any], t: float, shape: tuple[int, ...] = ()) -> Floats:
        """From one value for each material, its mean over each polytope."""
        domain, mesh, d = self._domain, self._domain.mesh, self._domain.mesh.dimension
        if not any(entries):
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
        return domain.ghosted(values)[: mesh.cell_count]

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
