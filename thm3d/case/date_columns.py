"""The columns of a table that hold dates as text, with the hours or years that stand beside them."""

import re

from thm3d.case.dates import HOUR, is_date
from thm3d.case.separators import LEADING_NUMBER, Rows
from thm3d.case.sheet import DATE_HEADING

YEAR, MONTH = "year|jahr|jaar|année", "month|monat|maand|mois"
HOURS = "time|zeit|uhrzeit|hour|stunde|uur|tijd|heure|h?ora"
_HOUR_HEADING = re.compile(rf"(?i)|t|hh\b.*|(\w+[ _])?({HOURS})([ _].*)?")
_DURATION = re.compile(r"(?i)run|operat|pump|down|up|on\b|elapsed|betrieb|lauf")
_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.[12][0-9]{3}")  # 02.2024, which may be a number too
_ZONE = re.compile(r"(?<![A-Z])(UTC|GMT|CES?T|MES?Z)([-+][0-9:]+)?")
_ZONELESS = re.compile(r"[^:]*:[0-9:.,]+( ?[AaPp][Mm])?")


def date_columns(
    data: Rows, headings: list[str], units: list[str], name: str
) -> dict[int, list[str]]:
    """The cells of each. The first rows and the last tell what a column holds."""
    ends = [row for _, row in (*data[:3], data[-1])]
    found = {i: cells for i in range(len(headings)) if (cells := _cells(data, ends, headings, i))}
    hours = [
        i
        for i, heading in enumerate(headings)
        if _HOUR_HEADING.fullmatch(heading)
        and not _DURATION.match(heading)
        and any(":" in row[i] and HOUR.fullmatch(row[i]) for row in ends)
    ]
    if hours and not found and any(map(DATE_HEADING.fullmatch, headings)):
        raise ValueError(f"{name}:{data[0][0]}: write the dates beside these hours as 2024-02-01")
    for i, cells in found.items():
        beside = [j for j in hours if j > i or len(found) == 1][:1]
        if beside and not any(":" in _day(row[i]) for row in ends):
            pairs = zip(cells, data, strict=True)
            cells[:] = [f"{_day(cell)} {row[beside[0]]}" for cell, (_, row) in pairs]
        if zone := _ZONE.search(" ".join(f"{headings[j]} {units[j]}" for j in (i, *beside))):
            cells[:] = [
                f"{cell} {zone[0]}" if _ZONELESS.fullmatch(cell) else cell for cell in cells
            ]
    return found


def _day(cell: str) -> str:
    """A spreadsheet's plain day has the hour of midnight."""
    return re.sub("[ T]0?0:00(:00)?$", "", cell)


def _cells(data: Rows, ends: list[list[str]], headings: list[str], i: int) -> list[str]:
    """Nothing, if this is no column of dates."""
    named, monthly = DATE_HEADING.fullmatch(headings[i]), re.fullmatch(MONTH, headings[i].lower())
    if (named or monthly) and all(_DOTTED_MONTH.fullmatch(row[i]) for row in ends):
        return [row[i].replace(".", "/") for _, row in data]
    years = [j for j, heading in enumerate(headings) if re.fullmatch(YEAR, heading.lower())]
    if monthly and years and not LEADING_NUMBER.match(ends[0][i]) and not is_date(ends[0][i]):
        return [f"{row[i]} {row[years[0]]}" for _, row in data]
    # What is headed as dates and is no number counts too, so that a message can name it.
    unknown = named and all(row[i] and not LEADING_NUMBER.fullmatch(row[i]) for row in ends)
    if unknown or 2 * sum(is_date(row[i]) for row in ends) >= len(ends):
        return [row[i] for _, row in data]
    return []
