"""Rules for boreholes, and for heaters that have a radius."""

import itertools
import math
from collections.abc import Iterator

from thm3d.case import limits
from thm3d.case.boreholes import MOST, Borehole, Pipes
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.yamlfile import Keys

Findings = Iterator[tuple[Keys, str]]
_TOUCHING = 1 + 1e-9
_ONE_NUMBER = "this is one number at each time, so it cannot vary in space"


def borehole_mistakes(case: Settings) -> Findings:
    for name, entry in case.boreholes.items():
        yield from ((("boreholes", name, *keys), cause) for keys, cause in _entry(entry))
        end = case.time.end if isinstance(case.time, Time) else 0.0
        if entry.interval and (rows := end / entry.interval) > limits.STEPS:
            cause = f"this makes {rows:.3g} rows; the limit is {limits.STEPS:,}"
            yield ("boreholes", name, "interval"), cause
    if (count := sum(len(own.offsets) for own in case.boreholes.values())) > MOST:
        yield ("boreholes",), f"there are {count:,} boreholes; the limit is {MOST}"
        return
    for name, source in case.sources.named.items():
        keys = "sources", name, "radius"
        if source.radius and not (source.heat and (source.line or source.point)):
            yield keys, "this is for a heater: give heat, and a line (in a plane model, a point)"
        if source.radius and source.heat and source.heat.varies_in_space:
            yield ("sources", name, "heat"), _ONE_NUMBER
        if source.radius and name in case.boreholes:
            yield keys, "a borehole has this name too, and their results share a table"
    for place in case.exchangers:
        if not case.physical:
            yield place, "boreholes, and heaters with a radius, need materials in physical form"
        if case.exact:
            yield place, "an exact solution cannot go with boreholes, or heaters with a radius"


def _entry(entry: Borehole) -> Findings:
    if (entry.power is None) == (entry.inlet_temperature is None):
        yield (), "give exactly one of power and inlet_temperature"
    for key in ("flow", "power", "inlet_temperature"):
        if (value := getattr(entry, key)) and value.varies_in_space:
            yield (key,), _ONE_NUMBER
    if entry.grid and entry.positions:
        yield ("positions",), "give either grid or positions"
    elif len(entry.offsets) <= MOST:
        pairs = itertools.combinations(((*own, 0.0)[:3] for own in entry.offsets), 2)
        if any(math.dist(*pair) < 2 * entry.radius for pair in pairs):
            yield ("grid" if entry.grid else "positions",), "two of these boreholes overlap"
    if (entry.fluid.antifreeze is None) != (entry.fluid.fraction is None):
        yield ("fluid",), "give both antifreeze and its fraction, or neither for water"
    if entry.resistance is None and entry.pipes is None:
        yield ("resistance",), "missing; give it, or the pipes and grout"
    elif entry.pipes and entry.grout.thermal_conductivity is None:
        yield ("grout", "thermal_conductivity"), "missing; pipes need it"
    if entry.pipes:
        yield from ((("pipes", *keys), cause) for keys, cause in _pipes(entry.pipes, entry.radius))


def _pipes(pipes: Pipes, radius: float) -> Findings:
    for keys, pipe in (((), pipes), (("inner",), pipes.inner)):
        if pipe and pipe.inner_radius <= 0:
            yield (*keys, "thickness"), "this leaves no bore; it must be below half the diameter"
    if pipes.type == "coaxial":
        if pipes.spacing:
            yield ("spacing",), "this is for U-tubes"
        if not pipes.inner:
            yield ("inner",), "missing; give the diameter and thickness of the inner pipe"
        elif pipes.inner.outer_radius >= pipes.inner_radius:
            yield ("inner", "diameter"), "the inner pipe does not fit into the outer one"
    elif pipes.inner or pipes.inlet != "annulus":
        yield ("inner" if pipes.inner else "inlet",), "this is for type: coaxial"
    elif not pipes.spacing:
        yield ("spacing",), "missing; give the distance between the centres of the legs"
    elif pipes.spacing * math.sin(math.pi / pipes.count) * _TOUCHING < pipes.diameter:
        yield ("spacing",), "the pipes overlap; this is the distance between their centres"
    if (pipes.spacing or 0) + pipes.diameter > 2 * radius * _TOUCHING:
        yield (), f"they do not fit into a hole with a radius of {radius:g} m"


def borehole_dimension_mistakes(case: Settings, dimension: int) -> Findings:
    revolved = case.mesh.axisymmetric
    for keys, paths in case.exchangers.items():
        if revolved and (len(paths) > 1 or len(paths[0]) == 1):
            yield keys, "in an axisymmetric model, this must be one line on the axis"
        elif not revolved and (len(paths[0]) == 1) != (dimension == 2):
            yield keys, "with a radius, this is one point in 2D, and a line of two or more in 3D"
        elif any(a == b for a, b in itertools.pairwise(paths[0])):
            yield keys, "two neighbouring points are the same"
