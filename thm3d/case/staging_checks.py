"""Rules for digging and filling that need no mesh."""

from collections.abc import Iterator

from thm3d.case.materials import Fluid, Rock
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.staging import Staged
from thm3d.case.yamlfile import Keys

Findings = Iterator[tuple[Keys, str]]


def has_stages(case: Settings) -> bool:
    return any(entry.staged for entry in case.materials.values())


def staging_mistakes(case: Settings) -> Findings:
    for name, entry in case.materials.items():
        keys = ("materials", name)
        yield from (((*keys, *own), cause) for own, cause in _entry(entry))
        if entry.staged and not isinstance(case.time, Time):
            yield keys, "from and until need steps in time; give time: {end: ..., step: ...}"
        if entry.staged and case.exact:
            yield keys, "an exact solution cannot go with digging or filling"
        weighs = "mechanics" in case.physics and any(case.gravity or ())
        if isinstance(entry, Rock) and entry.start and weighs:
            yield from _weight(case, keys, entry)
    if all(entry.start for entry in case.materials.values()):
        yield ("materials",), "all of them have from, so nothing is there at the start"


def _entry(entry: Staged) -> Findings:
    for key, value in (("from", entry.start), ("until", entry.until)):
        if value and value.varies_in_time:
            yield (key,), "this is a time itself; it may vary in space, but not in time"
    first, last = (value and value.span for value in (entry.start, entry.until))
    if first and last and last[1] <= first[0]:
        yield ("until",), "this must be later than from, or the material is never there"
    if entry.release is not None and not entry.until:
        yield ("release",), "this is how long digging takes to release the stress; give until too"
    if entry.initial and not entry.start:
        yield (
            ("initial",),
            "this is the state of a filling; give from too, or use the case's initial",
        )
    for key, value in entry.initial or ():
        if value and value.varies_in_time:
            yield ("initial", key), "this may vary in space, but not in time"


def _weight(case: Settings, keys: Keys, entry: Rock) -> Findings:
    cause = "missing; the weight of a filling needs it"
    for key in ("grain_density", "porosity"):
        if getattr(entry, key) is None:
            yield (*keys, key), cause
    if entry.porosity is None or entry.porosity.span == (0, 0):
        return
    if case.fluid is None or (isinstance(case.fluid, Fluid) and case.fluid.density is None):
        yield ("fluid", "density"), cause
    elif case.real_fluid:
        for key in ("pressure", "temperature"):
            if getattr(case.initial, key) is None:
                yield ("initial", key), "missing; the weight of the water in a filling needs it"
