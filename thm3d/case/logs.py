"""A log against depth, as values against elevation."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.csvfile import read_sheet
from thm3d.case.kinds import LENGTH, Kind
from thm3d.case.lasfile import logged_unit, read_las
from thm3d.case.options import Options, text_of
from thm3d.case.sheet import Sheet
from thm3d.case.stations import roles_of, with_units
from thm3d.case.survey import Trajectory, read_descent
from thm3d.case.units import is_unit_of
from thm3d.errors import shown

_HEADER = re.compile(r"(?i)[#\W]*(md|dept|depth|tvd|tvdss|teufe|tiefe)(?![a-z]).*[;,\t ].*[a-z]")
_DEPTHS = ("elevation", "subsea", "tvd", "z", "md")  # in the order of preference


@dataclass(frozen=True, eq=False)
class Samples:
    heights: Floats  # falling
    values: Floats
    gaps: Floats  # (gap, 2): the heights above and below each run of missing values
    doubts: list[str]


def read_log(raw: Options, kind: Kind, datum: float | None, *, physical: bool) -> Samples:
    """Raises ValueError with the cause."""
    path, survey = Path(raw["log"]), None
    if raw.get("survey"):
        keys = text_of(raw, "survey_unit"), text_of(raw, "survey_sheet")
        survey = read_descent(Path(raw["survey"]), datum or 0.0, *keys)
    las = read_las(path)
    sheet = with_units(las or read_sheet(path, header=_HEADER, page=text_of(raw, "sheet")))
    role, depth, column = _columns(sheet, raw, indexed=bool(las))
    units = list(map(logged_unit, sheet.units))
    units[depth] = "ft" if units[depth].casefold() == "f" else units[depth]
    filled = sheet.filled(column)
    sheet = replace(sheet, units=units).only(filled)
    depths = _depths(sheet, depth, text_of(raw, "depth_unit"))
    values = sheet.column(column, kind, text_of(raw, "unit"))[0]
    doubts = [
        sheet.about_bare(index, of, key)
        for index, of, key in ((depth, LENGTH, "depth_unit"), (column, kind, "unit"))
        if physical and of.unit and not raw.get(key) and sheet.is_bare(index, of)
    ]
    doubts += survey.doubts if survey else ()
    heights = _heights(depths, role, datum, survey, f"{sheet.name}: {shown(sheet.headings[depth])}")
    skipped = np.flatnonzero(np.diff(filled) > 1)
    gaps = -np.sort(-np.column_stack([heights[skipped], heights[skipped + 1]]), axis=1)
    down = 1 if (depths[-1] > depths[0]) != (role in ("elevation", "z")) else -1
    heights, values = heights[::down], values[::down]
    kept = heights <= np.minimum.accumulate(heights)
    if not kept.all():
        doubts.append(
            f"the well climbs again, so {np.sum(~kept):,} rows of {sheet.name} are not used"
        )
    if not np.ptp(heights[kept]):
        raise ValueError(f"the well does not descend where {sheet.name} was logged")
    return Samples(heights[kept], values[kept], gaps, doubts)


def _depths(sheet: Sheet, index: int, unit: str | None) -> Floats:
    for row in np.setdiff1d(np.arange(len(sheet.rows)), sheet.filled(index)).tolist():
        raise ValueError(f"{sheet.place(row)}a depth is missing; remove the row")
    depths = sheet.column(index, LENGTH, unit)[0]
    if len(np.unique(depths)) < 2:
        raise ValueError(f"{sheet.name} needs values at two or more depths")
    sign = 1 if depths[-1] > depths[0] else -1
    for row in np.flatnonzero(sign * np.diff(depths) < 0).tolist():
        raise ValueError(f"{sheet.place(row + 1)}the depths turn back; keep one pass of the log")
    return depths


def _columns(sheet: Sheet, raw: Options, *, indexed: bool) -> tuple[str, int, int]:
    """The kind of depth, its column, and that of the values."""
    name = text_of(raw, "column")
    wanted = None if name is None else sheet.index(name)
    roles = {r: index for r, index in roles_of(sheet).items() if r in _DEPTHS and index != wanted}
    if not roles and (indexed or not sheet.headings[0] or is_unit_of(sheet.units[0], LENGTH)):
        roles = {"md": 0}
    preferred = _DEPTHS if raw.get("datum") is None else ("tvd", *_DEPTHS)
    role = next((r for r in (("md",) if raw.get("survey") else preferred) if r in roles), None)
    if role is None or roles[role] == wanted:
        need = (
            "MD or Depth, along the survey" if raw.get("survey") else "Depth, MD, TVD or Elevation"
        )
        raise ValueError(f"{sheet.name} needs a column {need}, beside that of the values")
    return role, roles[role], sheet.chosen(name, roles.values())


def _heights(
    depths: Floats, role: str, datum: float | None, survey: Trajectory | None, column: str
) -> Floats:
    if role in ("elevation", "z", "subsea") and datum is not None:
        raise ValueError(f"{column} counts from z = 0; drop datum, or head the column Depth")
    if role in ("elevation", "z"):
        return depths
    if np.median(depths) < 0:
        raise ValueError(
            f"{column} is negative, but a depth is positive downwards; if it is a height, "
            "head the column Elevation"
        )
    if role == "subsea":
        return -depths
    if datum is None:
        raise ValueError(f"{column} is a depth; give datum, the z in the mesh from which it counts")
    if not survey:
        return datum - depths
    # A survey ends some way above the bit, and so above the deepest reading.
    last, beyond = survey.depths[-1], np.maximum(depths - survey.depths[-1], 0)
    if beyond.max() > 0.02 * last:
        raise ValueError(f"{column} reaches {depths.max():.6g} m, but the survey only {last:.6g} m")
    slope = (np.diff(survey.points[:, 2]) / np.diff(survey.depths))[-1]
    return np.asarray(survey.at(depths)[:, 2] + slope * beyond)
