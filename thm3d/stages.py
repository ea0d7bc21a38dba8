"""The problems of a run, one for each stage. A case that digs and fills nothing has only one."""

import gc
from dataclasses import replace
from typing import Any

import numpy as np

from thm3d.case.schema import Settings
from thm3d.case.staging_checks import has_stages
from thm3d.case.yamlfile import Source
from thm3d.linalg.petsc import Workspace
from thm3d.mesh.mesh import Mesh
from thm3d.model.state import State
from thm3d.physics.carried import Origin
from thm3d.physics.compose import compose
from thm3d.physics.handover import Handover
from thm3d.problem.domain import Domain
from thm3d.problem.stage import ORIGIN, Ledger, Stage
from thm3d.problem.stage_checks import StageChecks
from thm3d.problem.timetable import Timetable
from thm3d.solvers.clock import reached

_UNTIDY = 5_000  # a collection takes about as long as setting up this many cells


class Stages:
    """`problem` is that of the present stage."""

    def __init__(
        self,
        case: Settings,
        source: Source,
        whole: Mesh,
        workspace: Workspace,
        saved: tuple[dict[str, Any], dict[str, Ledger]] | None = None,
    ) -> None:
        """`saved` is a checkpoint's record of progress and its ledgers, for a restart."""
        self._case, self._source, self._workspace = case, source, workspace
        self.timetable: Timetable | None = None
        self._left_behind = 0  # cells, with at least some hundreds for each old problem
        record, notes = saved and saved[0].get("stage"), workspace.notes
        if saved and bool(record) != has_stages(case):
            cause = "a restart cannot give a case its first from or until, or take away its last"
            source.refuse([(("materials",), cause)])
        if not has_stages(case):
            self.problem = compose(Domain(case, source, whole, notes), workspace)
            return
        now = saved[0]["position"]["times"][0] if saved else ORIGIN
        earlier = now, record["marks"] if record else ()
        self.timetable = timetable = Timetable(case, source, whole, notes, earlier)
        self._refuse_empty_stages(timetable)
        first = timetable.stage(ORIGIN)
        domain = Domain(case, source, first.mesh, notes, first)
        StageChecks(domain, timetable).run()
        self.problem = compose(domain, workspace)
        mechanics = self.problem.mechanics
        overburden = mechanics.prestress.vertical if mechanics else None
        self._origin = Origin.of(domain, self.problem.pores.initial, overburden)
        self._advise(timetable)
        if saved and record:
            self._resume(timetable, record, saved[1], now)

    def _refuse_empty_stages(self, timetable: Timetable) -> None:
        ranks = timetable.whole.comm.size
        for t in (ORIGIN, *timetable.within):
            if (count := timetable.count(t)) < ranks:
                when = "at the start" if t == ORIGIN else f"after t = {t:g} s"
                cause = f"there are {ranks} ranks but only {count} cells; use fewer ranks"
                cause = cause if count else "no cell is there; see from and until"
                self._source.refuse([(("materials",), f"{when} {cause}")])

    def _advise(self, timetable: Timetable) -> None:
        case, notes, place = self._case, self._workspace.notes, self._source.place
        if empty := timetable.whole.global_cell_count - timetable.count(ORIGIN):
            notes.remark(
                f"{place(('materials',))}: {empty:,} cells are empty until they are filled"
            )
        if "mechanics" not in case.physics:
            return
        for name, entry in case.materials.items() if case.initial.pressure else ():
            if entry.start and not (entry.initial and entry.initial.pressure):
                notes.remark(
                    f"{place(('materials', name))}: it is put in at the initial pressure of the ground, under no total stress; initial: {{pressure: ...}} gives it its own"
                )
        digs = any(entry.until for entry in case.materials.values())
        if digs and any(case.gravity or ()) and case.initial.stress is None:
            notes.warn(
                f"{place(('gravity',))}: there is no initial.stress, so digging releases none of the ground's weight; give stress: lithostatic"
            )

    def _resume(
        self, timetable: Timetable, record: dict[str, Any], ledgers: dict[str, Ledger], now: float
    ) -> None:
        before, found = record["digest"], timetable.digest(record["began"], now)
        if len(before) != len(found) or not np.allclose(before, found, rtol=1e-9, atol=0):
            cause = (
                f"a restart cannot change what was dug out or put in before its time, {now:g} s; "
                "where from or until varies in space, the steps and the output times decide that too"
            )
            self._source.refuse([(("materials",), cause)])
        if record["began"] != ORIGIN:
            self._build(replace(timetable.stage(record["began"]), seams=ledgers.get("seams", {})))
            assert self.problem.digging
            self.problem.digging.releases = ledgers.get("releases", {})

    def _build(self, stage: Stage) -> None:
        workspace = self._workspace
        domain = Domain(self._case, self._source, stage.mesh, workspace.notes, stage)
        self.problem = compose(domain, workspace, self._origin)

    @property
    def next(self) -> float | None:
        """When the next stage begins, if that is within the run."""
        stage, timetable = self.problem.domain.stage, self.timetable
        return stage.ends if stage and timetable and stage.ends in timetable.within else None

    def is_due(self, now: float) -> bool:
        return self.next is not None and reached(now, self.next)

    def advance(self, state: State) -> State:
        """Begin the next stage, from this state of the present one."""
        timetable, t = self.timetable, self.next
        assert timetable and t is not None
        handover = Handover(self.problem, state, timetable, t)
        self._left_behind += max(self.problem.domain.mesh.global_cell_count, _UNTIDY // 20)
        self._workspace.close()  # the old stage solves nothing more
        self._build(replace(timetable.stage(t), seams=handover.seams))
        return handover.state(self.problem)

    def tidy(self) -> None:
        """Old problems refer to themselves, so their memory and communicators wait for the collector."""
        if self._left_behind >= _UNTIDY:
            self._left_behind = 0
            gc.collect()
