"""Rules that join the keys of wells."""

import itertools
from collections.abc import Iterator

from thm3d.case.materials import Fluid
from thm3d.case.schema import Settings
from thm3d.case.values import Value
from thm3d.case.wellbores import Section, Wellbore
from thm3d.case.wells import Well
from thm3d.case.yamlfile import Keys
from thm3d.errors import choices, shown

Findings = Iterator[tuple[Keys, str]]
_RATES = ("inject", "produce", "rate")
_CONTROLS = (*_RATES, "reinject", "swap", "pressure", "wellhead_pressure")


def _given(well: Well, *names: str) -> list[str]:
    return [name for name in names if getattr(well, name) is not None]


def well_mistakes(case: Settings) -> Findings:
    for name, well in case.wells.items():
        found = (
            _course(case, well),
            _control(case, well),
            _doublet(case, name),
            _temperature(case, name),
            _wellbore(case, well),
        )
        yield from ((("wells", name, *keys), cause) for keys, cause in itertools.chain(*found))


def well_dimension_mistakes(case: Settings, dimension: int) -> Findings:
    revolved = case.mesh.axisymmetric
    plane = dimension == 2 and not revolved
    for name, well in case.wells.items():
        keys, bore = ("wells", name), well.wellbore
        if well.path is None:
            if well.survey and dimension == 2:
                yield (*keys, "survey"), "a survey needs a 3D mesh; give a path"
        elif revolved and len(well.path) == 1:
            yield (*keys, "path"), "give two or more points on the axis"
        elif not revolved and (len(well.path) == 1) != plane:
            yield (*keys, "path"), "give one point in 2D, and two or more in 3D"
        for key in _given(well, "head", "open") if plane else ():
            yield (*keys, key), "in a plane model a well is one point, open over the thickness"
        if bore and plane and bore.depth is None:
            yield (*keys, "wellbore", "depth"), "missing; a plane model has no depths of its own"
        elif bore and not plane and bore.depth is not None:
            yield (*keys, "wellbore", "depth"), "this is for plane models; give the well a head"


def _course(case: Settings, well: Well) -> Findings:
    if len(_given(well, "path", "survey")) != 1:
        yield (), "give either a path or a survey"
    elif well.path and any(a == b for a, b in itertools.pairwise(well.path)):
        yield ("path",), "two neighbouring points are the same"
    elif well.survey or well.head or well.open:
        yield from _depths(well)
    for key in _given(well, "survey_unit", "survey_sheet") if not well.survey else ():
        yield (key,), "this goes with a survey"
    if well.survey and well.open is None:
        yield ("open",), "missing; give the screened intervals, by measured depth or material"
    known = [name.casefold() for name in case.materials]
    for name in (own for own in well.open or () if isinstance(own, str)):
        if name.casefold() not in known:
            remedy = f"give [top, bottom], or a material; {choices(name, case.materials)}"
            yield ("open",), f"{shown(name)} is no material; {remedy}"


def _depths(well: Well) -> Findings:
    if well.path and len({len(point) for point in (well.head, *well.path) if point}) > 1:
        yield ("path",), "give all its points, and the head, as many components"
        return
    try:
        trajectory = well.trajectory()
    except ValueError as error:
        yield ("survey",), str(error)
        return
    for interval in (own for own in well.open or () if not isinstance(own, str)):
        try:
            trajectory.between(*interval)
        except ValueError as error:
            yield ("open",), str(error)


def _signs(value: Value) -> set[int]:
    """Those that it may have."""
    least, most = value.span or (-1, 1)
    return {sign for sign, reached in ((-1, least < 0), (1, most > 0)) if reached}


def _followers(case: Settings, name: str) -> list[Well]:
    return [well for well in case.wells.values() if well.leader == name]


def _ways(case: Settings, name: str) -> set[int]:
    """1 if the well may be told to inject, and -1 if to produce."""
    well = case.wells[name]
    if well.swap in case.wells and case.wells[well.swap].leader is None:
        leader = case.wells[well.swap]
        held = leader.pressure or leader.wellhead_pressure
        return {-1, 1} if held else {-way for way in _ways(case, well.swap)}
    if well.rate:
        return _signs(well.rate)
    if well.inject or well.reinject is not None:
        return {1}
    if well.power and not _given(well, *_CONTROLS):
        swaps = any(own.swap is not None for own in _followers(case, name))
        return _signs(well.power) if swaps else {-1}
    return {-1} if well.produce else set()


def _control(case: Settings, well: Well) -> Findings:
    controls = _given(well, *_CONTROLS)
    idle = any(own and own.span == (1, 1) for own in (well.shut_in, well.closed))
    if len(controls) > 1 or not (controls or well.power or idle):
        yield (), f"give exactly one of {', '.join(_CONTROLS)} and power"
    if well.pressure and well.pressure_limit:
        yield ("pressure_limit",), "a limit goes with a rate, not with a pressure"
    if well.wellhead_pressure and well.wellhead_pressure_limit:
        yield ("wellhead_pressure_limit",), "a limit goes with a rate, not with a pressure"
    if well.rate_limit and set(controls) - {"pressure", "wellhead_pressure"}:
        yield ("rate_limit",), "this goes with a power or a pressure, on the well that has it"
    if well.power and not controls and not well.rate_limit:
        yield ("rate_limit",), "missing; as the wells' temperatures meet, no rate gives the power"
    if well.power and set(controls) - set(_RATES):
        yield ("power",), "give it alone or with a rate, on the well that leads the doublet"
    if well.power and not case.physical:
        yield ("power",), "this needs materials in physical form"
    for key in _given(well, "wellhead_pressure", "wellhead_pressure_limit"):
        if not well.wellbore:
            yield (key,), "this needs a wellbore, such as wellbore: {diameter: 0.2 m}"


def _doublet(case: Settings, name: str) -> Findings:
    well, followers = case.wells[name], _followers(case, name)
    leaders = [other for other, own in case.wells.items() if own.leader is None]
    producers = [other for other in leaders if not case.wells[other].inject]
    if well.reinject is not None and well.reinject not in producers:
        remedy = choices(well.reinject, producers)
        yield ("reinject",), f"{shown(well.reinject)} is no producing well; {remedy}"
    if well.swap is not None and well.swap not in leaders:
        remedy = choices(well.swap, leaders)
        yield ("swap",), f"{shown(well.swap)} is no well with a control of its own; {remedy}"
    elif well.swap is not None and len(_followers(case, well.swap)) > 1:
        yield ("swap",), f"another well takes the water of {shown(well.swap)}; a swap is a pair"
    if well.power and not followers and well.leader is None:
        yield ("power",), f"this needs a second well, with reinject: {name} or swap: {name}"
    for key in _given(well, "pressure_limit", "wellhead_pressure_limit"):
        limit, known = getattr(well, key), not well.rate or well.rate.span
        single = isinstance(limit, Value) and not limit.varies_in_time
        if single and known and len(_ways(case, name)) > 1:
            yield (key,), "this well injects and produces, so give [least, most]"


def _temperature(case: Settings, name: str) -> Findings:
    well = case.wells[name]
    leader = case.wells.get(name if well.leader is None else well.leader, well)
    fed = well.leader is not None or any(own.swap is not None for own in _followers(case, name))
    by_power = fed and bool(leader.power and leader.given_rate)
    own = _given(well, "temperature", "temperature_drop")
    if well.temperature_drop and not fed:
        yield ("temperature_drop",), "this is for a well that injects what another produces"
    elif len(own) > 1:
        yield ("temperature_drop",), "give either temperature or temperature_drop"
    elif own and by_power:
        yield (own[0],), "the power and the rate set this temperature; leave out one of the three"
    if well.temperature_limit and not (by_power or well.temperature_drop):
        yield ("temperature_limit",), "this goes with temperature_drop, or a power at a given rate"
    if "heat" not in case.physics:
        if well.power and not well.given_rate and "flow" in case.physics:
            yield ("power",), "to set the rate, this needs heat among the physics"
    elif 1 in _ways(case, name):
        if by_power and not well.temperature_limit:
            yield ("temperature_limit",), "missing; at a low rate the power needs any temperature"
        elif not own and not by_power:
            yield ("temperature",), "missing; give that of the injected water"


def _wellbore(case: Settings, well: Well) -> Findings:
    bore = well.wellbore
    if not bore or "flow" not in case.physics:
        return
    if not case.physical:
        yield ("wellbore",), "this needs materials in physical form"
    elif isinstance(case.fluid, Fluid) and case.fluid.density is None:
        yield ("wellbore",), "this needs fluid.density"
    if bore.pump and bore.pump.depth and well.wellhead_pressure:
        cause = "with a pump in the well, give a rate, and the pump's line_pressure"
        yield ("wellhead_pressure",), cause
    sections = sorted(bore.sections.items(), key=lambda entry: entry[1].between)
    for (upper, above), (name, below) in itertools.pairwise(sections):
        if below.between[0] < above.between[1] * (1 - 1e-9):
            yield ("wellbore", "sections", name), f"it overlaps {shown(upper)}"
    pipes: dict[Keys, Wellbore | Section] = {(): bore}
    pipes |= {("sections", name): own for name, own in sections}
    for keys, own in pipes.items():
        diameter = own.diameter or bore.diameter
        if (own.hole_diameter or bore.hole_diameter or diameter) < diameter:
            yield ("wellbore", *keys, "hole_diameter"), "it is less than the diameter of the pipe"
        if (bore.roughness if own.roughness is None else own.roughness) > 0.1 * diameter:
            yield ("wellbore", *keys, "roughness"), "it is over a tenth of the diameter"
