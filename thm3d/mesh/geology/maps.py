"""The files of geologists, as points or grids in metres. Raises ValueError with the cause."""

import re
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.csvfile import read_sheet
from thm3d.case.horizons import Mapped
from thm3d.case.kinds import LENGTH
from thm3d.case.markers import marked
from thm3d.case.rasters import Raster, parse_raster
from thm3d.case.sheet import Sheet
from thm3d.case.text import read_text
from thm3d.case.units import parse_unit
from thm3d.case.workbook import is_workbook
from thm3d.errors import shown

_TRIANGLES = (".stl", ".obj", ".ply", ".vtp", ".vtk", ".vtu")
_END = r"(?![a-z])"
_HEADINGS = {
    "x": re.compile(rf"(?i)(utm.?)?(x|e|east(ing)?|rechtswert){_END}"),
    "y": re.compile(rf"(?i)(utm.?)?(y|n|north(ing)?|hochwert){_END}"),
    "depth": re.compile(r"(?i).*(depth|tvd(?!.?ss)|tiefe|teufe|diepte)"),
    "elevation": re.compile(r"(?i).*(elev|altitude|height|höhe)"),
    "thickness": re.compile(r"(?i).*(thick|isochore|mächtigkeit)"),
    "z": re.compile(rf"(?i)(z|tvd.?ss){_END}"),
    "other": re.compile(rf"(?i)(twt|owt|time|lat(itude)?|lon(g|gitude)?){_END}"),
}


def read_map(path: Path, how: Mapped, holds: str) -> Raster | Floats:
    """A grid, or rows of x, y and a value. `holds` is depth, elevation or thickness."""
    across, up = (parse_unit(unit or "m", LENGTH).scale for unit in (how.xy_unit, how.unit))
    if path.suffix.lower() in _TRIANGLES:
        return _vertices(path) * [across, across, up]
    try:
        text = "" if is_workbook(path) else read_text(path, limits.MAP_BYTES)
        if raster := parse_raster(text):
            return Raster(raster.first * across, raster.spacing * across, raster.values * up)
        if text.lstrip().startswith("GOCAD"):
            return _gocad(text, how, holds)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return _table(read_sheet(path, bulk=True), how, holds)


def read_corners(path: Path) -> Floats:
    sheet = read_sheet(path)
    return np.column_stack([sheet.column(i, LENGTH)[0] for i in _map_columns(sheet, 2)])


def _named(sheet: Sheet, role: str) -> list[int]:
    return [i for i, heading in enumerate(sheet.headings) if _HEADINGS[role].match(heading)]


def _map_columns(sheet: Sheet, width: int) -> list[int]:
    """Those of x and y."""
    x, y = _named(sheet, "x"), _named(sheet, "y")
    if len(x) == len(y) == 1:
        return x + y
    if x or y or len(sheet.headings) != width or _named(sheet, "other"):
        raise ValueError(f"{sheet.name} needs a header with one column x and one column y")
    return [0, 1]


def _table(sheet: Sheet, how: Mapped, holds: str) -> Floats:
    plan = _map_columns(sheet, 3)
    others = [i for i in range(len(sheet.headings)) if i not in plan]
    found = _named(sheet, holds) or _named(sheet, "z") or others
    if len(found) != 1 or found[0] in plan:
        raise ValueError(f"{sheet.name} needs one column beside x and y, or one headed {holds}")
    for role in ("depth", "elevation", "thickness", "other"):
        if role != holds and found[0] in _named(sheet, role):
            heading = shown(sheet.headings[found[0]])
            raise ValueError(f"{sheet.name} has a column {heading}, but the case says {holds}")
    if sheet.bulk is None:
        sheet = sheet.only(sheet.filled(found[0]))
    given = ~marked(sheet.bare_numbers(found[0]))
    units = zip(plan + found, (how.xy_unit, how.xy_unit, how.unit), strict=True)
    rows = np.column_stack([sheet.column(i, LENGTH, unit)[0] for i, unit in units])[given]
    if len(rows) < 3:
        raise ValueError(f"{sheet.name} needs three or more points with a value")
    return rows


def _vertices(path: Path) -> Floats:
    from thm3d.mesh.readers.vtk_file import read_dataset

    try:
        points = np.array(read_dataset(path).points, float)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    if len(points) < 3 or not np.isfinite(points).all():
        raise ValueError(f"{path.name} holds no surface")
    return points


def _gocad(text: str, how: Mapped, holds: str) -> Floats:
    if len(re.findall(r"(?m)^GOCAD ", text)) > 1:
        raise ValueError("it holds several objects; save each in a file of its own")
    sense = re.search(r"(?mi)^ZPOSITIVE +(depth|elevation)", text)
    if sense and sense[1].casefold() != holds:
        raise ValueError(f"it says {sense[0]}, but the case says {holds}")
    named = re.search(r'(?m)^AXIS_UNIT +"?(\w+)"? +"?\w+"? +"?(\w+)', text)
    scales = []
    for own, given in zip(named.groups() if named else "  ", (how.xy_unit, how.unit), strict=True):
        scales.append(parse_unit(own.strip() or given or "m", LENGTH).scale)
        if given and scales[-1] != parse_unit(given, LENGTH).scale:
            raise ValueError(f"it is in {own}, but the case says {given}")
    rows = [line.split()[2:5] for line in re.findall(r"(?m)^ *P?VRTX\s.*", text)]
    try:
        points = np.array(rows, float).reshape(len(rows), 3)
    except ValueError:
        raise ValueError("each VRTX needs a number, x, y and z") from None
    if len(points) < 3 or not np.isfinite(points).all():
        raise ValueError("it needs three or more lines VRTX, with finite numbers")
    return np.asarray(points * np.array(scales)[[0, 0, 1]])
