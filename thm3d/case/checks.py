"""Rules that join several keys of a case, and need no mesh."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel

from thm3d.case import limits
from thm3d.case.borehole_checks import borehole_dimension_mistakes, borehole_mistakes
from thm3d.case.entries import Selection, Timed
from thm3d.case.faults import fault_mistakes
from thm3d.case.fields import Reader, Record
from thm3d.case.inelastic_checks import inelastic_mistakes
from thm3d.case.material_checks import material_mistakes
from thm3d.case.materials import Coefficients, Fluid
from thm3d.case.meshes import Box
from thm3d.case.schema import Hydrostatic, Lithostatic, Settings
from thm3d.case.settings import Time
from thm3d.case.staging_checks import staging_mistakes
from thm3d.case.values import Formula, Grid, MeshField, Table, Value
from thm3d.case.well_checks import well_dimension_mistakes, well_mistakes
from thm3d.case.yamlfile import Keys

Findings = Iterator[tuple[Keys, str]]
_YEAR = 365.25 * 86400
EXCLUSIVE = (
    ("pressure", "fluid_inflow", "leakage"),
    ("temperature", "heat_inflow", "heat_transfer"),
    ("temperature", "inflow_temperature"),
    *itertools.product(("traction", "load"), ("total_traction", "total_load")),
)
_SELECTORS = ("region", "where", "below", "above")
LOADS = ("traction", "load", "total_traction", "total_load")
FLOW_KEYS = ("pressure", "fluid_inflow", "leakage")
HEAT_KEYS = ("temperature", "heat_inflow", "heat_transfer", "inflow_temperature")


def parts(item: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """Everything in a case, with its keys."""
    yield keys, item
    children: Any = ()
    if isinstance(item, BaseModel):
        fields = type(item).model_fields
        children = [((fields[n].alias or n) if n in fields else n, v) for n, v in item]
    elif isinstance(item, dict):
        children = item.items()
    elif isinstance(item, list | tuple):
        children = enumerate(item)
    for key, child in children:
        yield from parts(child, (*keys, key))


def given(record: Record, *names: str) -> list[str]:
    return [name for name in names if getattr(record, name) is not None]


def mistakes(case: Settings) -> Findings:
    for rules in (
        _mesh,
        _form,
        _physics,
        _initial,
        _time,
        _tables,
        _boundaries,
        _sources,
        well_mistakes,
        borehole_mistakes,
        _faults,
        _formulas,
        inelastic_mistakes,
        material_mistakes,
        staging_mistakes,
    ):
        yield from rules(case)
    method = case.discretization
    if (method.total_pressure_degree or 0) > method.degree + 1:
        yield ("discretization", "total_pressure_degree"), "it may be at most degree + 1"
    if len(given(case.output, "every", "times")) > 1:
        yield ("output", "times"), "give either every or times"


def dimension_mistakes(case: Settings, dimension: int) -> Findings:
    """Vectors and points whose length does not suit the mesh."""
    for keys, item in parts(case):
        if not isinstance(item, tuple) or "region" in keys[-1:] or len(item) == dimension:
            continue
        if keys[0] == "boreholes" and keys[2] == "positions" and len(item) == 2:
            continue
        # A 2D model has a 3D stress and a 3D rock, and a mesh file places it in space.
        if len(item) == 3 and (
            case.mesh.file or keys[0] == "materials" or keys[:2] == ("initial", "stress")
        ):
            continue
        yield keys, f"this has {len(item)} components, but the mesh is {dimension}D"
    revolved = case.mesh.axisymmetric
    if revolved and dimension != 2:
        yield ("mesh", "axisymmetric"), "this is for 2D sections, and the mesh is 3D"
    yield from well_dimension_mistakes(case, dimension)
    yield from borehole_dimension_mistakes(case, dimension)


def out_of_plane(case: Settings, axis: int) -> Findings:
    """Loads along the axis that a 2D mesh lacks."""
    for keys, item in parts(case):
        if keys[-1:] == (axis,) and keys[-2] in ("gravity", "displacement", "force", *LOADS):
            vector = next(whole for path, whole in parts(case) if path == keys[:-1])
            if len(vector) == 3 and item and not (isinstance(item, Value) and item.span == (0, 0)):
                yield keys[:-1], "it points out of the plane of this 2D mesh"


def doubts(case: Settings) -> Findings:
    """Values that are possible, but unlikely to be meant."""
    if isinstance(case.time, Time) and max(case.output.times or [0]) > case.time.end * (1 + 1e-9):
        yield ("output", "times"), "some of these lie beyond time.end, and are never reached"
    for name, boundary in case.boundaries.items():
        if (
            boundary.start
            and isinstance(boundary.displacement, str)
            and "mechanics" in case.physics
        ):
            yield (
                ("boundaries", name, "displacement"),
                "when this begins, it moves the boundary back to where it was at the start",
            )
    for keys, item in parts(case):
        if isinstance(item, Value) and item.span and (doubt := item.kind.doubt(*item.span)):
            yield keys, doubt
        if isinstance(item, Value) and item.varies_in_time and case.time == "steady":
            yield keys, "this varies in time, and a steady state takes its value at t = 0"
        if isinstance(item, Value):
            yield from ((keys, doubt) for doubt in item.doubts)
        if isinstance(item, Table) and isinstance(case.time, Time) and not item.dated:
            yield from ((keys, doubt) for doubt in _late_start(item, case.time.end))
        if isinstance(item, Record):
            for name, field in type(item).model_fields.items():
                number = getattr(item, name)
                optional = (getattr(own, "__metadata__", ()) for own in get_args(field.annotation))
                for reader in itertools.chain(field.metadata, *optional):
                    known = isinstance(reader, Reader) and isinstance(number, float)
                    if known and reader.kind and (doubt := reader.kind.doubt(number, number)):
                        yield (*keys, name), doubt


def _late_start(table: Table, end: float) -> Iterator[str]:
    first, last = table.times[[0, -1]]
    remedy = "times count from the start of the run, so subtract the year or day on which it starts"
    if first < last and first >= end:
        yield f"this table starts after time.end, so only its first value is used; {remedy}"
    elif first < last and 1900 * _YEAR <= first and last <= 2200 * _YEAR:
        yield f"this table seems to be in calendar years; {remedy}"


def _mesh(case: Settings) -> Findings:
    mesh = case.mesh
    if len(given(mesh, "box", "voronoi", "geology", "file")) != 1:
        yield ("mesh",), "give exactly one of box, voronoi, geology and file"
    if mesh.box:
        yield from ((("mesh", "box", key), cause) for key, cause in _box(mesh.box))
    if mesh.axisymmetric and mesh.thickness != 1:
        yield ("mesh", "thickness"), "an axisymmetric model is the whole ring; remove this"
    for name in given(mesh, "box", "voronoi", "geology"):
        if mesh.unit != "m":
            yield ("mesh", "unit"), f"this is for mesh files; give the {name}'s size with units"
        if mesh.boundaries:
            yield ("mesh", "boundaries"), "this is for mesh files"
    for key in ("regions", "gap", "merge_nodes"):
        if getattr(mesh, key) and not mesh.file:
            yield ("mesh", key), "this is for mesh files"
    if mesh.scale != 1 and not (mesh.geology or (mesh.file and mesh.file.suffix.lower() == ".geo")):
        yield (
            ("mesh", "scale"),
            "this sets the cell sizes of a .geo file or a geology; see unit for lengths",
        )


def _box(box: Box) -> Iterator[tuple[str, str]]:
    for key in ("size", "cells"):
        if not getattr(box, key) and not all(box.listed):
            yield key, "missing; give size and cells, or the coordinates along every axis"
    if box.cells and len(box.cells) != box.dimension:
        yield "cells", f"give {box.dimension} numbers, as size has"
    elif box.cells and box.growth:
        for ratio, count in zip(box.growth, box.cells, strict=False):
            if (decades := abs(math.log10(ratio)) * (count - 1)) > limits.GRADING_DECADES:
                yield (
                    "growth",
                    f"{ratio:g} makes some cells 1e{decades:.0f} times as long as others",
                )
    if box.z and box.dimension == 2:
        yield "z", "the box is 2D, as size has two numbers"
    for axis, planes in zip("xyz", box.listed, strict=False):
        if planes and any(a >= b for a, b in itertools.pairwise(planes)):
            yield axis, "the coordinates must rise from each to the next"
    if box.shape and (box.shape in ("triangles", "quadrilaterals")) != (box.dimension == 2):
        yield "shape", f"these are no cells of a {box.dimension}D box"


def _physics(case: Settings) -> Findings:
    for key, physics in (("pressure", "flow"), ("temperature", "heat")):
        if getattr(case.prescribed, key) and physics in case.physics:
            yield ("prescribed", key), f"this is solved; leave {physics} out of physics"
        elif getattr(case.prescribed, key) and case.exact:
            yield ("prescribed", key), "an exact solution cannot go with a prescribed field"
    for keys, item in parts(case):
        if isinstance(item, Timed) and item.until is not None and item.until <= (item.start or 0):
            yield (*keys, "until"), "this must be later than from, or the entry never acts"
        elif isinstance(item, Timed) and given(item, "start", "until") and case.time == "steady":
            yield keys, "from and until need steps in time, and this case is steady"


def _form(case: Settings) -> Findings:
    abstract = [name for name, entry in case.materials.items() if isinstance(entry, Coefficients)]
    if abstract and len(abstract) < len(case.materials):
        yield ("materials", abstract[0]), "this is in coefficient form, but others are physical"
    elif abstract and case.fluid:
        yield ("fluid",), "materials in coefficient form already include the fluid; remove this"
    if abstract and case.gravity and any(case.gravity):
        yield ("gravity",), "gravity needs densities, so materials in physical form"
    if case.exact and (not isinstance(case.fluid, Fluid | None) or any(case.gravity or ())):
        yield ("exact",), "an exact solution needs constant fluid properties, and no gravity"
    if case.exact and not all(
        isinstance(v, Formula | None) for v in (case.initial.pressure, case.initial.temperature)
    ):
        yield ("initial",), "with an exact solution, the initial state must be given by expressions"


def _initial(case: Settings) -> Findings:
    for name, form in (("pressure", Hydrostatic), ("stress", Lithostatic)):
        if isinstance(getattr(case.initial, name), form) and not any(case.gravity or ()):
            yield ("initial", name), "this needs gravity, such as gravity: [0, 0, -9.81]"
    if case.initial.temperature == "steady":
        for name, boundary in case.boundaries.items():
            if boundary.temperature == "initial":
                yield (
                    ("boundaries", name, "temperature"),
                    "a steady initial temperature needs a value here",
                )
        if not any(given(b, "temperature", "heat_transfer") for b in case.boundaries.values()):
            yield (
                ("initial", "temperature"),
                "steady needs a boundary with temperature or heat_transfer",
            )


def _time(case: Settings) -> Findings:
    time = case.time
    if time is None and case.physical:
        yield ("time",), "missing; give {end: ..., step: ...} or steady"
    if not isinstance(time, Time):
        return
    if time.step is None and time.tolerance is None:
        yield ("time", "step"), "missing; give a step, or a tolerance to have steps chosen"
    intervals = {("time", "step"): None if time.tolerance else time.step}
    intervals[("time", "max_step")] = time.max_step
    for name in ("every", "checkpoint"):
        if isinstance(interval := getattr(case.output, name), float):
            intervals[("output", name)] = interval
    for keys, interval in intervals.items():
        if interval and time.end / interval > limits.STEPS:
            yield keys, f"this makes {time.end / interval:.3g} steps; the limit is {limits.STEPS:,}"


def _tables(case: Settings) -> Findings:
    """Each row at which a table changes ends a step."""
    ends: set[float] = set()
    for keys, item in parts(case):
        if isinstance(item, Table) and isinstance(case.time, Time) and keys[0] != "boreholes":
            ends.update(t for t in item.changes if 0 < t < case.time.end)
            if len(ends) >= limits.STEPS:
                steps = f"{len(ends) + 1:,} steps; the limit is {limits.STEPS:,}"
                yield keys, f"with this table, the rows force {steps}"
                return


def _boundaries(case: Settings) -> Findings:
    for name, boundary in case.boundaries.items():
        for rivals in EXCLUSIVE:
            if len(both := given(boundary, *rivals)) > 1:
                yield ("boundaries", name, both[1]), f"give either {both[0]} or {both[1]}"
        held = boundary.displacement
        if held == "fixed" or (isinstance(held, tuple) and None not in held):
            for load in given(boundary, *LOADS):
                yield ("boundaries", name, load), "it has no effect where the displacement is given"
        if boundary.interior:
            for key in given(boundary, "displacement", "point", *LOADS):
                yield ("boundaries", name, key), "an interior surface sets only flow and heat"
            if case.mesh.agglomerate:
                yield (
                    ("boundaries", name, "interior"),
                    "mesh.agglomerate would swallow this surface",
                )
            if case.discretization.velocity == "broken" and {"flow", "heat"} <= set(case.physics):
                yield ("boundaries", name, "interior"), "this needs the conservative velocity"
        elif boundary.point:
            for key in given(boundary, *_SELECTORS, *LOADS, *FLOW_KEYS, *HEAT_KEYS):
                yield (
                    ("boundaries", name, key),
                    "a point holds only its displacement; for fluid or heat, use a source or a well",
                )
            if held in (None, "roller"):
                yield ("boundaries", name, "displacement"), "give fixed, or a vector, for the point"


def _sources(case: Settings) -> Findings:
    for name, source in case.sources.named.items():
        keys = ("sources", name)
        if len(given(source, "point", "line")) + bool(given(source, *_SELECTORS)) > 1:
            yield keys, "give one of point, line and region (or where)"
        if not given(source, "heat", "fluid"):
            yield keys, "give its total heat or fluid rate"
        if source.temperature and not source.fluid:
            yield (*keys, "temperature"), "this is the temperature of added fluid; give fluid too"


def _faults(case: Settings) -> Findings:
    for name, fault in case.faults.items():
        keys = ("faults", name)
        for key, cause in fault_mistakes(fault, case.physics, physical=case.physical):
            yield (*keys, key), cause
        carries = fault.aperture and {"flow", "heat"} <= set(case.physics)
        if carries and case.discretization.velocity == "broken":
            yield keys, "a fault that carries heat needs the conservative velocity"
        if case.exact:
            yield keys, "an exact solution cannot go with faults"


def _formulas(case: Settings) -> Findings:
    for keys, item in parts(case):
        if isinstance(item, Selection) and item.where and item.where.varies_in_time:
            yield (*keys, "where"), "a region cannot change in time"
        if isinstance(item, Value) and keys[0] == "exact" and not isinstance(item, Formula):
            yield keys, "an exact solution must be an expression"
        if (
            isinstance(item, Value)
            and item.by_mass
            and "flow" in case.physics
            and keys[0] != "boreholes"
        ):
            if not case.physical:
                yield keys, "a mass rate needs materials in physical form"
            elif isinstance(case.fluid, Fluid) and case.fluid.density is None:
                yield keys, "a mass rate needs fluid.density"
        total = keys[:1] == ("wells",) or (
            keys[:1] == ("sources",) and len(keys) == 3 and keys[1] != "force"
        )
        if isinstance(item, MeshField | Grid) and total and keys[-1] != "where":
            yield keys, "this is one number at each time; give a number, an expression or a table"
