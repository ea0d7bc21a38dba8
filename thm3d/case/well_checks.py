"""Rules that join the keys of wells."""

from collections.abc import Iterator

from thm3d.case.schema import Settings
from thm3d.case.wells import Well
from thm3d.case.yamlfile import Keys
from thm3d.errors import choices, shown

Findings = Iterator[tuple[Keys, str]]


def _given(well: Well, *names: str) -> list[str]:
    return [name for name in names if getattr(well, name) is not None]


def well_mistakes(case: Settings) -> Findings:
    for name, well in case.wells.items():
        keys = ("wells", name)
        if len(_given(well, "inject", "produce", "reinject", "pressure")) != 1:
            yield keys, "give exactly one of inject, produce, reinject and pressure"
        if _given(well, "inject", "reinject") and not well.temperature and "heat" in case.physics:
            yield (*keys, "temperature"), "missing; give that of the injected water"
        if well.pressure and well.pressure_limit:
            yield (*keys, "pressure_limit"), "a limit goes with a rate, not with a pressure"
        if any(a == b for a, b in zip(well.path, well.path[1:], strict=False)):
            yield (*keys, "path"), "two neighbouring points are the same"
        producers = [other for other, w in case.wells.items() if _given(w, "produce", "pressure")]
        if well.reinject is not None and well.reinject not in producers:
            remedy = choices(well.reinject, producers)
            yield (*keys, "reinject"), f"{shown(well.reinject)} is no producing well; {remedy}"


def well_dimension_mistakes(case: Settings, dimension: int) -> Findings:
    revolved = case.mesh.axisymmetric
    for name, well in case.wells.items():
        if revolved and len(well.path) == 1:
            yield ("wells", name, "path"), "give two or more points on the axis"
        elif not revolved and (len(well.path) == 1) != (dimension == 2):
            yield ("wells", name, "path"), "give one point in 2D, and two or more in 3D"
