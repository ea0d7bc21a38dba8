"""The initial state in a later stage: that of time zero, and each filling's own."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.schema import Hydrostatic
from thm3d.case.values import Value
from thm3d.errors import InputError
from thm3d.fem.space import Sites
from thm3d.laws.fluids import Fluid
from thm3d.mesh.route import Route
from thm3d.mesh.subset import by_cell
from thm3d.model.state import Step
from thm3d.parallel import together
from thm3d.physics.column import Column
from thm3d.physics.initial import Initial
from thm3d.problem.domain import Domain


@dataclass(frozen=True)
class Origin:
    """What was found on the mesh of time zero. A mesh with a hole would give something else."""

    cell_ids: Ints
    fields: dict[str, Floats]
    fluid: Fluid
    column: Column
    limited: bool

    @classmethod
    def of(cls, domain: Domain, initial: Initial, overburden: Floats | None) -> "Origin":
        fields = {"p": initial.p, "T": initial.T, "projected_T": initial.projected_T}
        fields |= {} if overburden is None else {"overburden": overburden}
        return cls(domain.mesh.cell_ids, fields, initial.fluid, initial.column, initial.limited)


class Carried(Initial):
    def __init__(self, domain: Domain, origin: Origin) -> None:
        assert domain.stage
        self._domain, self._stage, space = domain, domain.stage, domain.space
        self.fluid, self.column, self.limited = origin.fluid, origin.column, origin.limited
        route = Route(domain.comm, origin.cell_ids, domain.mesh.cell_ids)
        fields = {name: route.fetch(values) for name, values in origin.fields.items()}
        self.overburden = fields.get("overburden")
        self.column_p = space.uniform(self.fluid.pressure)
        if self.column.gravity:
            self.column_p = space.project(self.column.pressure_at)
        self.p, self.T, self.projected_T = fields["p"], fields["T"], fields["projected_T"]
        self._own: dict[str, Bools] = {}  # the cells that do not have the case's initial value
        if self._stage.fill_times:
            self._fill("pressure", self.p, ~route.found)
            self._fill("temperature", self.T, ~route.found)
            self.projected_T[self._stage.filled] = self.T[self._stage.filled]
            self._refuse_steam_and_ice()

    def _fill(self, name: str, field: Floats, unknown: Bools) -> None:
        """The `unknown` cells were empty at time zero."""
        domain, stage, case = self._domain, self._stage, self._domain.case
        materials, own = by_cell(domain.mesh, stage.materials), np.zeros(len(field), bool)
        # A prescribed field strains a filling only by what it changes afterwards.
        if prescribed := getattr(case.prescribed, name):
            for t in stage.fill_times:
                own |= self._set(field, stage.since == t, prescribed, Step(t).time)
        for number, entry in enumerate(case.materials.values()):
            if entry.initial and (value := getattr(entry.initial, name)):
                own |= self._set(field, materials == number, value, 0.0)
        self._own[name], unknown, given = own, unknown & ~own, getattr(case.initial, name)
        if isinstance(given, Value):
            self._set(field, unknown, given, 0.0)
        elif isinstance(given, Hydrostatic):
            field[unknown] = self.column_p[unknown]
        with together(domain.comm):
            for cell in np.flatnonzero(unknown & (given == "steady"))[:1]:
                place = domain.source.place(("materials", list(case.materials)[materials[cell]]))
                raise InputError(
                    f"{place}: the steady initial temperature does not reach the cell at {point_text(domain.mesh.centres[cell])}, "
                    "which is empty at the start; give this filling initial: {temperature: ...}"
                )

    def _set(self, field: Floats, cells: Bools, value: Value, t: float) -> Bools:
        """A value need make sense only in these cells."""
        sampler, space = self._domain.sampler, self._domain.space
        if value.span and not value.varies_in_time:
            field[cells] = space.uniform(value.span[0])[cells]
        else:
            field[cells] = space.project(lambda sites: sampler.unchecked(value, sites, t))[cells]
        sampler.check(value, space.means(field)[cells], t, lambda: space.mesh.centres[cells])
        return cells

    def at(self, name: str, sites: Sites) -> Floats:
        if name not in self._own:
            return super().at(name, sites)
        values = self._domain.space.values(self.p if name == "pressure" else self.T, sites)
        rows = np.flatnonzero(~self._own[name][sites.cells])
        values[rows] = super().at(name, sites[rows])
        return values
