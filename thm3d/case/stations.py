"""The columns of a survey, found by the headings that drillers use."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.csvfile import read_sheet
from thm3d.case.kinds import ANGLE, LENGTH
from thm3d.case.markers import about_marker, marked
from thm3d.case.sheet import Sheet
from thm3d.case.units import is_unit_of
from thm3d.errors import shown

# Each is matched against a heading's letters, without its unit and datum. The first has precedence.
_HEADINGS = {
    "md": (
        "md|meas(ured)?dep(th)?|ahd|alonghole(depth)?|bohrteufe|mdepth",
        "dep(t|th)?|teufe|tiefe",
    ),
    "inclination": ("inc(l|lination|linaison)?|neigung|dev(i|iation)?|drift|(hole)?angle",),
    "azimuth": (
        "(az(i|im|m|imuth?)?(gn|grid(north)?)|gridaz(i|im|imuth)?)",
        "(true|hole|h)?az(i|im|m|imuth?)?(tn|true(north)?)?|direction|bearing|richtung",
    ),
    "tvd": ("tvd|(true)?vert(ical)?depth|saigerteufe",),
    "subsea": ("tvdss|sstvd|tvdb?msl|subsea(tvd|depth)?",),
    "elevation": ("elev(ation)?|altitude|height|h(ö|oe)he",),
    "z": ("z(coord(inate)?)?",),
    "east": ("ew|east|dx|xoffset|eastwest", "x(coord(inate)?)?|easting|rechtswert|e"),
    "north": ("ns|north|dy|yoffset|northsouth", "y(coord(inate)?)?|northing|hochwert|n"),
}
_DATUM = re.compile(r"(?i)(?<=[a-z ])[ _]?(b?rkb|b?rt|kb|b?df|gl|md)$")
_UNIT = re.compile(r"(?i)[ _/]+(?:in[ _])?(m|met(?:er|re)s?|(?:us)?ft|feet|deg(?:rees?)?|rad|°)$")
_HEADER = re.compile(
    r"(?i)(?=.*(?<![a-z])(inc|neig|dev|drift|angle|dip))(?=.*(?<![a-z])(h?az|dir|bear|richt))"
    r"(?=.*(md|dep|ahd|teufe|tiefe))|(?=.*\b(x|east))(?=.*\b(y|north))(?=.*\b(z|tvd|elev|dep))"
)


@dataclass(frozen=True)
class Stations:
    """Columns in metres and radians, in order down the hole."""

    name: str
    title: str
    lines: list[int]
    named: dict[str, str]  # the heading that plays each role
    columns: dict[str, Floats]
    unitless: bool  # lengths were taken to be in metres

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> Floats:
        return self.columns[role]

    def mistake(self, row: int | np.integer, cause: str) -> ValueError:
        return ValueError(f"{self.name}:{self.lines[max(0, int(row))]}: {cause}")


def read_stations(path: Path, unit: str | None, page: str | None) -> Stations:
    sheet = with_units(read_sheet(path, header=_HEADER, page=page))
    if len(sheet.lines) > limits.STATIONS:
        raise ValueError(f"{sheet.name} has more than the limit of {limits.STATIONS:,} stations")
    roles = _roles(sheet)
    angles = ("inclination", "azimuth")
    lengths = [index for role, index in roles.items() if role not in angles]
    stated = {sheet.units[index] for index in lengths} - {""}
    bare = [index for index in lengths if sheet.is_bare(index, LENGTH)]
    if bare and not unit and len(stated) > 1:
        raise ValueError(f"{sheet.name}: give the unit of {shown(sheet.headings[bare[0]])} too")
    columns: dict[str, Floats] = {}
    for role, index in roles.items():
        if role in angles:
            columns[role] = _angles(sheet, index, columns.get("inclination"))
        elif "inclination" in roles and role != "md" and np.isnan(sheet.bare_numbers(index)).any():
            continue  # it would only have served as a check
        else:
            shared = unit or (min(stated, default=None) if index in bare else None)
            columns[role] = sheet.column(index, LENGTH, shared)[0]
        for row in np.flatnonzero(marked(written := sheet.bare_numbers(index))):
            cause = about_marker(written[row])
            raise ValueError(f"{sheet.name}:{sheet.lines[row]}: {cause}; remove the row")
    named = {role: shown(sheet.headings[index]) for role, index in roles.items()}
    unitless = bool(bare) and not unit and not stated
    return _checked(Stations(sheet.name, sheet.title, sheet.lines, named, columns, unitless))


def with_units(sheet: Sheet) -> Sheet:
    """Units as drillers write them: "MD ft", "Inc_deg", "mRKB"."""
    headings, units = [], []
    for heading, unit in zip(sheet.headings, sheet.units, strict=True):
        ending = None if unit else _UNIT.search(heading)
        headings.append(heading[: ending.start()] if ending else heading)
        units.append(_plain_unit(ending[1] if ending else unit))
    return replace(sheet, headings=headings, units=units)


def _plain_unit(unit: str) -> str:
    """Without the datum that often follows it."""
    plain = unit.casefold() if is_unit_of(unit, LENGTH) else _DATUM.sub("", unit).casefold()
    known = {"usft": "survey_foot", "ftus": "survey_foot", "dega": "deg", "°": "deg"}
    return known.get(plain, plain if plain in ("m", "ft", "deg", "degrees") else unit)


def roles_of(sheet: Sheet) -> dict[str, int]:
    """The columns whose headings are known."""
    words = [re.sub(r"[\W\d_]", "", heading.casefold()) for heading in sheet.headings]
    roles = {}
    for role, patterns in _HEADINGS.items():
        for pattern in patterns:
            found = [
                index
                for index, word in enumerate(words)
                if re.fullmatch(pattern, word) or re.fullmatch(pattern, _DATUM.sub("", word))
            ]
            if len(found) > 1:
                both = " and ".join(shown(sheet.headings[index]) for index in found[:2])
                raise ValueError(f"{sheet.name}: {both} hold the same thing; keep one of them")
            if found:
                roles[role] = found[0]
                break
    return roles


def _roles(sheet: Sheet) -> dict[str, int]:
    roles = roles_of(sheet)
    if {"md", "inclination", "azimuth"} <= roles.keys():
        return {r: i for r, i in roles.items() if r not in ("z", "elevation", "subsea")}
    roles = {role: index for role, index in roles.items() if role not in ("inclination", "azimuth")}
    heights = roles.keys() & {"tvd", "subsea", "elevation", "z"}
    if {"east", "north"} <= roles.keys() and heights:
        return roles
    found_text = ", ".join(map(shown, filter(None, sheet.headings[:20]))) or "no headings"
    dip = "; a dip counts from the horizontal, so give the inclination from the vertical"
    raise ValueError(
        f"{sheet.name} needs columns MD, Inclination and Azimuth, or x, y and one of z (up) and "
        f"TVD (down); it has {found_text}{dip if 'dip' in found_text.casefold() else ''}"
    )


def _angles(sheet: Sheet, index: int, inclination: Floats | None) -> Floats:
    """In degrees, unless they say otherwise. A vertical hole needs no azimuth."""
    if inclination is not None:
        rows = [
            [*row[:index], "0", *row[index + 1 :]] if not tilt and row[index] in ("", "-") else row
            for row, tilt in zip(sheet.rows, inclination, strict=True)
        ]
        sheet = replace(sheet, rows=rows)
    return sheet.column(index, ANGLE, None if sheet.units[index] else "deg")[0]


def _checked(stations: Stations) -> Stations:
    if "md" not in stations:
        return stations
    if stations["md"][-1] < stations["md"][0] and stations["md"].min() >= 0:
        columns = {role: column[::-1] for role, column in stations.columns.items()}
        stations = replace(stations, lines=stations.lines[::-1], columns=columns)
    for row in np.flatnonzero((stations["md"] < 0) | (stations["md"] > limits.WELL_LENGTH)):
        raise stations.mistake(row, f"a measured depth lies between 0 and {limits.WELL_LENGTH:,} m")
    for row in np.flatnonzero(np.diff(stations["md"]) < 0):
        raise stations.mistake(row + 1, "measured depths must rise from row to row")
    if "inclination" in stations:
        tilt, bearing = np.degrees(stations["inclination"]), np.degrees(stations["azimuth"])
        for row in np.flatnonzero((tilt < 0) | (tilt > 180.001)):
            raise stations.mistake(row, "an inclination lies between 0 (down) and 180 degrees")
        for row in np.flatnonzero(np.abs(bearing) > 360.001):
            raise stations.mistake(row, "an azimuth lies between 0 and 360 degrees")
    return stations
