"""The values of the boundary conditions in a step, facet by facet."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.checks import EXCLUSIVE, FLOW_KEYS, HEAT_KEYS, LOADS, given
from thm3d.case.schema import Boundary
from thm3d.case.values import Value
from thm3d.errors import shown
from thm3d.fem.points import Located
from thm3d.model.latest import latest
from thm3d.model.state import Step
from thm3d.parallel import anywhere, largest, together
from thm3d.problem.domain import Domain
from thm3d.problem.sampler import varies_in_time

_KEYS = {"flow": FLOW_KEYS, "heat": HEAT_KEYS, "mechanics": ("displacement", *LOADS)}
_ANY_STEP = Step()


@dataclass(frozen=True, eq=False)
class Conditions:
    """Of flow or heat. Where nothing is held, what enters is inflow + exchange × (ambient - the field).

    `held` and `exchange` are by facet, and stay the same arrays while they stay equal.
    """

    held: Bools
    exchange: Floats
    given: Floats  # where the temperature is not held, that of entering fluid
    inflow: Floats
    ambient: Floats

    @property
    def admits(self) -> Bools:
        """Where something may enter."""
        return np.asarray(self.held | (self.exchange > 0) | (self.inflow > 0).any(axis=1))


@dataclass(frozen=True, eq=False)
class Pin:
    name: str
    located: Located
    held: Floats  # a projector


@dataclass(frozen=True, eq=False)
class Loading:
    """Changes from the initial state. `held` stays the same array while it stays equal."""

    held: Floats  # projectors
    given: Floats
    traction: Floats
    pins: dict[Pin, Floats]  # those that act, and their displacements
    untouched: Bools  # the outer facets that no entry loads or holds


class Boundaries:
    """Each method takes the initial values at the facets' sites."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._entries, self._facets = domain, domain.case.boundaries, domain.boundary
        self._earlier: dict[str, np.ndarray] = {}
        self._varies = {
            physics: varies_in_time(
                [getattr(e, key) for e in self._entries.values() for key in keys]
            )
            for physics, keys in _KEYS.items()
        }
        self.pins: dict[str, Pin] = {}
        for name, entry in self._entries.items():
            if entry.point:
                located = domain.locator.locate(domain.point(entry.point)[None])
                if not located.found[0]:
                    cause = f"it lies outside the mesh, which spans {domain.mesh.extent}"
                    domain.source.refuse([(("boundaries", name, "point"), cause)])
                held = np.isin(range(domain.mesh.dimension), list(dict(self._components(entry))))
                self.pins[name] = Pin(name, located, np.diag(1.0 * held))
        with together(domain.comm):
            self._refuse_overlaps()

    def _refuse_overlaps(self) -> None:
        facets, source = self._facets, self._domain.source
        for first, second in itertools.combinations(facets.masks, 2):
            a, b = self._entries[first], self._entries[second]
            shared = np.flatnonzero(facets.masks[first] & facets.masks[second])
            both_begun = max(a.start or 0, b.start or 0)
            if len(shared) and a.acts(both_begun) and b.acts(both_begun):
                place = point_text(facets.sites[shared[:1]].points[0].mean(axis=0))
                cause = f"{shown(first)} already sets this on the facet at {place}; entries may overlap only if they set different things, or at different times"
                source.refuse((("boundaries", second, key), cause) for key in _conflicts(a, b))

    def _when(self, physics: str, step: Step) -> tuple[tuple[bool, ...], Step]:
        """Which entries act, and the step if the values depend on it."""
        acting = (
            entry.acts(step.time) and bool(given(entry, *_KEYS[physics]))
            for entry in self._entries.values()
        )
        return tuple(acting), step if self._varies[physics] else _ANY_STEP

    def _unless_equal(self, slot: str, values: np.ndarray) -> np.ndarray:
        """The earlier array if this one equals it, so that no matrix is built again."""
        if anywhere(self._domain.comm, not np.array_equal(self._earlier.get(slot, np.nan), values)):
            self._earlier[slot] = values
        return self._earlier[slot]

    def _each(
        self, key: str, acting: tuple[bool, ...], step: Step
    ) -> Iterator[tuple[str, Boundary, Ints, Callable[[Value], Floats]]]:
        """The entries that give this key, their facets, and how to sample a value there."""
        for name, entry in itertools.compress(self._entries.items(), acting):
            if (value := getattr(entry, key)) is not None and not entry.point:
                t = step.time_for_rate(value) if key.endswith("_inflow") else step.time
                rows = np.flatnonzero(self._facets.masks[name])
                sites = self._facets.sites[rows]
                yield (
                    name,
                    entry,
                    rows,
                    functools.partial(self._domain.sampler.at, sites=sites, t=t),
                )

    def flow(self, step: Step, initial: Floats) -> Conditions:
        return self._flow(*self._when("flow", step), initial)

    def heat(self, step: Step, initial: Floats) -> Conditions:
        return self._heat(*self._when("heat", step), initial)

    def mechanics(self, step: Step, initial: Floats) -> Loading:
        return self._mechanics(*self._when("mechanics", step), initial)

    @latest
    def _flow(self, acting: tuple[bool, ...], step: Step, initial: Floats) -> Conditions:
        return self._scalar(FLOW_KEYS, acting, step, initial)

    @latest
    def _heat(self, acting: tuple[bool, ...], step: Step, initial: Floats) -> Conditions:
        conditions = self._scalar(HEAT_KEYS, acting, step, initial)
        entering = conditions.given.copy()
        for _, entry, rows, sample in self._each("inflow_temperature", acting, step):
            assert entry.inflow_temperature
            entering[rows] = sample(entry.inflow_temperature)
        return replace(conditions, given=entering)

    def _scalar(
        self, keys: tuple[str, ...], acting: tuple[bool, ...], step: Step, initial: Floats
    ) -> Conditions:
        facets, (value_key, inflow_key, exchange_key) = self._facets, keys[:3]
        values, ambient, inflow, exchange = (
            initial.copy(),
            initial.copy(),
            facets.zeros(),
            facets.zeros(),
        )
        held = np.zeros(len(initial), bool)
        for _, entry, rows, sample in self._each(value_key, acting, step):
            held[rows] = True
            if isinstance(value := getattr(entry, value_key), Value):
                values[rows] = sample(value)
        for _, entry, rows, sample in self._each(inflow_key, acting, step):
            inflow[rows] = sample(getattr(entry, inflow_key))
        for _, entry, rows, sample in self._each(exchange_key, acting, step):
            law = getattr(entry, exchange_key)
            exchange[rows] = sample(law.coefficient)
            if isinstance(law.ambient, Value):
                ambient[rows] = sample(law.ambient)
        # Each side of an interior facet takes half.
        shares = np.where(facets.is_outer, 1, 0.5)
        return Conditions(
            self._unless_equal(value_key, held),
            self._unless_equal(exchange_key, facets.means(exchange) * shares),
            values,
            inflow * shares[:, None],
            ambient,
        )

    @latest
    def _mechanics(self, acting: tuple[bool, ...], step: Step, initial: Floats) -> Loading:
        domain, facets, d = self._domain, self._facets, self._domain.mesh.dimension
        normals, in_plane = facets.normals, domain.mesh.plane.in_plane
        held, displacement = self._supports(acting, step)
        if domain.stage:
            displacement -= self._at_filling @ held
            self._warn_of_held_walls(held)
        traction, released = facets.zeros(d), facets.dug.copy()
        untouched = facets.is_outer & ~held.any(axis=(1, 2)) & ~facets.dug
        for key in LOADS:
            for name, entry, rows, sample in self._each(key, acting, step):
                if isinstance(value := getattr(entry, key), tuple):
                    own = np.stack([sample(each) for each in in_plane(value)], axis=-1)
                else:
                    own = -sample(value)[..., None] * normals[rows, None]
                traction[rows] += own
                untouched[rows] = False
                released[rows] |= key.startswith("total")
                self._warn_if_held(name, key, own, held[rows])
        traction[released] -= initial[released]
        pins = {
            self.pins[name]: self._pinned(name, entry, step)
            for name, entry in itertools.compress(self._entries.items(), acting)
            if entry.point
        }
        held = self._unless_equal("displacement", held)
        return Loading(held, displacement, traction - traction @ held, pins, untouched)

    def _supports(self, acting: tuple[bool, ...], step: Step) -> tuple[Floats, Floats]:
        """The projectors on what is held, and the displacements that are given."""
        normals, d = self._facets.normals, self._domain.mesh.dimension
        held, displacement = np.zeros((len(normals), d, d)), self._facets.zeros(d)
        for _, entry, rows, sample in self._each("displacement", acting, step):
            if entry.displacement == "roller":
                held[rows] = normals[rows, :, None] * normals[rows, None]
            for axis, value in self._components(entry):
                held[rows, axis, axis] = 1
                displacement[rows, :, axis] = sample(value) if value else 0
        return held, displacement

    @functools.cached_property
    def _at_filling(self) -> Floats:
        """Where each filling's supports stood when it was put in; it moves by what comes after."""
        stage, given = self._domain.stage, self._facets.zeros(self._domain.mesh.dimension)
        assert stage
        for t in filter(None, stage.fill_times):
            rows = stage.since[self._facets.cells] == t
            given[rows] = self._supports(*self._when("mechanics", Step(t)))[1][rows]
        return given

    def _warn_of_held_walls(self, held: Floats) -> None:
        domain, stage = self._domain, self._domain.stage
        assert stage
        rows = self._facets.dug & held.any(axis=(1, 2)) & ~stage.filled[self._facets.cells]
        for name, mask in self._facets.masks.items() if stage.began > 0 else ():
            if self._entries[name].displacement and anywhere(domain.comm, mask & rows):
                place = domain.source.place(("boundaries", name, "displacement"))
                domain.notes.warn(
                    f"{place}: this holds a wall that digging lays open, and counts from where that rock was at the start, not from where it has moved to",
                    place + " dug",
                )

    def _components(self, entry: Boundary) -> list[tuple[int, Value | None]]:
        """The axes along which the entry gives the displacement; None stands for zero."""
        mesh = self._domain.mesh
        if not isinstance(entry.displacement, tuple):
            return [(axis, None) for axis in range(mesh.dimension) if entry.displacement == "fixed"]
        return [pair for pair in enumerate(mesh.plane.in_plane(entry.displacement)) if pair[1]]

    def _pinned(self, name: str, entry: Boundary, step: Step) -> Floats:
        located, values = self.pins[name].located, np.zeros(self._domain.mesh.dimension)
        for axis, value in self._components(entry):
            if value:
                sampled = self._domain.sampler.at(value, located.sites, step.time)
                values[axis] = located.gather(sampled[:, 0])[0]
        return values

    def _warn_if_held(self, name: str, key: str, traction: Floats, held: Floats) -> None:
        domain = self._domain
        acting, whole = (
            largest(domain.comm, np.abs(each)) for each in (traction - traction @ held, traction)
        )
        if whole > 0 and acting <= 1e-9 * whole:
            place = domain.source.place(("boundaries", name, key))
            domain.notes.warn(
                f"{place}: this load moves nothing, as the displacement along it is held; the support takes all of it",
                place,
            )


def _conflicts(a: Boundary, b: Boundary) -> Iterator[str]:
    for rivals in EXCLUSIVE:
        if given(a, *rivals):
            yield from given(b, *rivals)
    one, other = a.displacement, b.displacement
    if isinstance(one, tuple) and isinstance(other, tuple):
        if any(x is not None and y is not None for x, y in zip(one, other, strict=False)):
            yield "displacement"
    elif one and other and one != other:
        yield "displacement"
