"""When each cell of the whole mesh is there, and of which material."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.checks import parts
from thm3d.case.entries import Timed
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.values import Value
from thm3d.case.yamlfile import Source
from thm3d.errors import shown
from thm3d.mesh import selection
from thm3d.mesh.mesh import Mesh
from thm3d.mesh.subset import beyond, by_cell, by_simplex, subset
from thm3d.notes import Notes
from thm3d.parallel import anywhere, largest, reduce, smallest, together, total
from thm3d.problem.cells import at_centres, select_simplices
from thm3d.problem.sampler import Sampler
from thm3d.problem.stage import ORIGIN, Stage, acts_within
from thm3d.solvers.clock import reached
from thm3d.solvers.schedule import CLOSE

ROUNDS = 20  # of a time that varies in space, under error control


@dataclass(frozen=True)
class _Spell:
    """One material's cells, and the times after which each is put in and dug out."""

    cells: Ints
    start: Floats
    until: Floats


class Timetable:
    """A time that varies in space is rounded down to a mark, so that cells go in rounds.

    The cells at each mark are then exactly those that the case asks for at that time.
    """

    def __init__(
        self,
        case: Settings,
        source: Source,
        whole: Mesh,
        notes: Notes,
        earlier: tuple[float, Sequence[float]] = (ORIGIN, ()),
    ) -> None:
        """`earlier` is the time of a restart, and the marks up to it."""
        self._case, self._source, self.whole, self._comm = case, source, whole, whole.comm
        self.sampler = Sampler(case, whole, notes)
        self._given = self._read(notes)
        self._refuse_overlaps()
        self.marks = self._marks(*earlier)
        self._spells = [self._rounded(spell) for spell in self._given]
        self.times = self._distinct(*(t for own in self._spells for t in (own.start, own.until)))

    def _read(self, notes: Notes) -> list[_Spell]:
        entries, spells = self._case.materials, []
        masks = select_simplices(self.sampler, self._source, entries, "materials")
        for name, entry in entries.items():
            cells = np.flatnonzero(by_cell(self.whole, masks[name]))
            if not anywhere(self._comm, masks[name]) and not selection.is_default(name, entry):
                notes.warn(f"{self._source.place(('materials', name))}: this applies to no cell")
            start = self._sample(entry.start, cells, ORIGIN)
            spells.append(_Spell(cells, start, self._sample(entry.until, cells, math.inf)))
        return spells

    def _sample(self, value: Value | None, cells: Ints, default: float) -> Floats:
        if value is None or value.span:
            return np.full(len(cells), value.span[0] if value and value.span else default)
        found = by_cell(self.whole, at_centres(self.sampler, value, check=False))[cells]
        return self.sampler.check(value, found, 0.0, lambda: self.whole.centres[cells])

    def _refuse_overlaps(self) -> None:
        names, spells = list(self._case.materials), self._given

        def refuse(cells: Ints, keys: tuple[str, ...], cause: str) -> None:
            for point in map(point_text, self.whole.centres[cells[:1]]):
                self._source.refuse([(("materials", *keys), f"the cell at {point} {cause}")])

        with together(self._comm):
            taken = np.concatenate([own.cells for own in spells])
            bare = np.setdiff1d(np.arange(self.whole.cell_count), taken)
            refuse(bare, (), "has no material; add an entry for it, or one named default")
            for name, own in zip(names, spells, strict=True):
                cause = "is dug out before it is put in; until must be later than from"
                refuse(own.cells[own.until <= own.start], (name, "until"), cause)
            for (first, a), (second, b) in itertools.combinations(
                zip(names, spells, strict=True), 2
            ):
                cells, i, j = np.intersect1d(a.cells, b.cells, True, return_indices=True)
                begun, ended = (
                    np.maximum(a.start[i], b.start[j]),
                    np.minimum(a.until[i], b.until[j]),
                )
                cause = f"also belongs to {shown(first)}; at any time a cell has at most one material, so see from and until"
                refuse(cells[begun * (1 + CLOSE) < ended], (second,), cause)

    def _marks(self, now: float, before: Sequence[float]) -> list[float]:
        """A time that is one number is always a mark. Rounds that are past stay as they were."""
        time, output = self._case.time, self._case.output
        assert isinstance(time, Time)
        exact, rounds = [0.0, *before], [time.end, *(output.times or ())]
        if not time.tolerance:  # these end steps too
            timed = (item for _, item in parts(self._case) if isinstance(item, Value | Timed))
            rounds += [t for item in timed for t in item.changes]
        for entry, spell in zip(self._case.materials.values(), self._given, strict=True):
            for value, times in ((entry.start, spell.start), (entry.until, spell.until)):
                low, high = smallest(self._comm, times), largest(self._comm, times)
                if value and low == high:
                    exact.append(low)
                elif value and low < high:
                    rounds += self._rounds(time, times, low, high)
        marks = sorted([*exact, *(t for t in rounds if t > max(0, now * (1 + CLOSE)))])
        return [t for last, t in itertools.pairwise([ORIGIN, *marks]) if t > last * (1 + CLOSE)]

    def _rounds(self, time: Time, times: Floats, low: float, high: float) -> list[float]:
        """Error control would find a step for every cell, so it is given a few rounds instead."""
        intervals, marks = [self._case.output.every, None if time.tolerance else time.step], []
        if time.tolerance:
            # Cells in a row differ by rounding alone.
            own = np.unique(times)
            own = own[np.diff(own, prepend=ORIGIN) > CLOSE * own][: ROUNDS + 1]
            distinct = np.array(self._distinct(own))
            marks = distinct[np.diff(distinct, prepend=ORIGIN) > CLOSE * distinct].tolist()
            if len(marks) > ROUNDS:
                length = min((high - low) / ROUNDS, time.max_step or math.inf)
                marks = np.arange(low, min(high, time.end) * (1 - CLOSE), length).tolist()
        for interval in (own for own in intervals if isinstance(own, float)):
            last = min(high, time.end) * (1 + CLOSE) // interval
            marks += (np.arange(low // interval, last + 1) * interval).tolist()
        return marks

    def _rounded(self, spell: _Spell) -> _Spell:
        marks = np.array([ORIGIN, *self.marks, math.inf])
        start, until = (
            marks[np.searchsorted(marks, np.maximum(own, own * (1 + CLOSE)), "right") - 1]
            for own in (spell.start, spell.until)
        )
        there = start < until
        return replace(spell, cells=spell.cells[there], start=start[there], until=until[there])

    def _distinct(self, *times: Floats) -> list[float]:
        """Over all ranks."""
        found = np.unique(np.concatenate(self._comm.allgather(np.unique(np.concatenate(times)))))
        return list(found[np.isfinite(found) & (found != ORIGIN)].tolist())

    @property
    def changes(self) -> list[float]:
        """The times at which steps must end. The releases of an advancing face run into each other."""
        ends = [
            entry.until.span[0] + entry.release
            for entry in self._case.materials.values()
            if entry.release and entry.until and entry.until.span
        ]
        return self.times + ends * ("mechanics" in self._case.physics)

    @property
    def within(self) -> list[float]:
        """The times at which a stage of this run begins."""
        assert isinstance(self._case.time, Time)
        return [t for t in self.times if not reached(t, self._case.time.end)]

    def stages_of(self, entry: Timed) -> list[float]:
        """The beginnings of this run's stages in which the entry acts."""
        assert isinstance(self._case.time, Time)
        spans = itertools.pairwise([ORIGIN, *self.within, self._case.time.end])
        return [began for began, ends in spans if acts_within(entry, began, ends)]

    def after(self, t: float) -> float:
        """When the next stage begins, or else the run ends."""
        assert isinstance(self._case.time, Time)
        return next((own for own in self.within if own > t), self._case.time.end)

    def occupants(self, t: float) -> tuple[Ints, Floats]:
        """Just after this time: each cell's material or -1, and when it was put in."""
        materials, since = np.full(self.whole.cell_count, -1), np.zeros(self.whole.cell_count)
        for number, spell in enumerate(self._spells):
            there = (spell.start <= t) & (t < spell.until)
            materials[spell.cells[there]], since[spell.cells[there]] = number, spell.start[there]
        return materials, since

    def dug(self, t: float) -> Bools:
        """The cells out of which something has been dug, up to and at this time."""
        found = np.zeros(self.whole.cell_count, bool)
        for spell in self._spells:
            found[spell.cells[spell.until <= t]] = True
        return found

    def histories(self) -> Floats:
        """(cell, 3), as the case gives them: equal for cells that come and go together."""
        found = np.zeros((self.whole.cell_count, 3))
        for spell in self._given:
            for column, times in enumerate((spell.start, spell.until)):
                found[spell.cells, column] += np.where(np.isfinite(times), times - ORIGIN, 0)
            found[spell.cells, 2] += spell.start == ORIGIN
        return found

    def digest(self, began: float, now: float) -> list[list[float]]:
        """Sums over what has been dug and filled so far, for a restart to compare."""
        sums = []
        for spell in self._spells:
            weights = 1.5 + np.sin(self.whole.cell_ids[spell.cells])
            for times in (spell.start, spell.until):
                past = (times != ORIGIN) & ((times <= began) | (times * (1 + CLOSE) < now))
                sums.append([past.sum(), weights[past].sum(), weights[past] @ times[past]])
        return [own for own in reduce(self._comm, sums).tolist() if own[0]]

    def count(self, t: float) -> int:
        return int(total(self._comm, self.occupants(t)[0] >= 0))

    def stage(self, began: float) -> Stage:
        whole, (materials, since) = self.whole, self.occupants(began)
        mesh, route = subset(whole, materials >= 0)
        since = by_cell(mesh, route.fetch(by_simplex(whole, since)))
        return Stage(
            began,
            self.after(began),
            mesh,
            whole,
            route,
            route.fetch(by_simplex(whole, materials)).astype(np.int32),
            since,
            self._distinct(since),
            route.fetch(beyond(whole, self.dug(began), False)),
        )
