"""The times of a table: read from a file's dates or numbers, put in order, and repeated."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.csvfile import read_sheet
from thm3d.case.date_columns import HOURS, MONTH, YEAR
from thm3d.case.dates import NO_START, Calendar, dates_at, needs_order, short_date
from thm3d.case.kinds import TIME, Kind
from thm3d.case.markers import about_marker, marked
from thm3d.case.options import Options, text_of
from thm3d.case.sheet import DATE_HEADING, Sheet
from thm3d.case.workbook import EPOCH
from thm3d.errors import choices, shown

YEARS = range(1900, 2201)  # numbers that may be meant as calendar years
_MONTH = 365.25 * 86400 / 12
_SERIALS = 10_000, 80_000  # Excel's days, from 1927 to 2119
_PARTS = (YEAR, MONTH, "day|tag|dag|jour", "hour|stunde|uur")


@dataclass(frozen=True)
class Times:
    seconds: Floats
    dated: bool
    columns: list[int]  # those among the sheet's numbers that hold times


@dataclass(frozen=True)
class History:
    """The rows of a table, as they are given."""

    times: Floats
    values: Floats
    by_mass: bool
    dated: bool
    doubts: list[str]
    place: Callable[[int], str]  # starts a message about a row


def read_history(raw: Options, kind: Kind, calendar: Calendar, *, physical: bool) -> History:
    sheet = read_sheet(Path(raw["table"]), bulk=True, page=text_of(raw, "sheet"))
    if sheet.order and not raw.get("date_order"):
        calendar = with_order(calendar, sheet.order)
    times = read_times(sheet, calendar, text_of(raw, "time_unit"), text_of(raw, "time_column"))
    column = sheet.chosen(text_of(raw, "column"), times.columns)
    if column in times.columns:
        raise ValueError(
            f"{sheet.name}: column {sheet.position(column)} holds the times; name another"
        )
    used = [] if times.dated else [(times.columns[0], "time_unit", TIME)]
    used.append((column, "unit", kind))
    doubts = [
        sheet.about_bare(index, of, key)
        for index, key, of in used
        if physical and of.unit and not raw.get(key) and sheet.is_bare(index, of)
    ]
    values, by_mass = sheet.column(column, kind, text_of(raw, "unit"))
    for written in (sheet.bare_numbers(index) for index, _, _ in reversed(used)):
        for row in np.flatnonzero(marked(written)).tolist():
            cause = about_marker(written[row])
            raise ValueError(f"{sheet.place(row)}a value is missing: {cause}; remove the row")
    return History(times.seconds, values, by_mass, times.dated, doubts, sheet.place)


def read_times(
    sheet: Sheet, calendar: Calendar, unit: str | None = None, heading: str | None = None
) -> Times:
    """With time.start, dates come before any time since the start that stands beside them."""
    place = sheet.place
    dates = [own for own in sheet.dates if not heading or own[0].casefold() == heading.casefold()]
    if dates and (calendar.start or heading or not sheet.clocks()):
        if len(dates) > 1:
            remedy = choices("", (name for name, _ in dates))
            raise ValueError(
                f"{sheet.name} has several columns of dates; name the one from which each row "
                f"holds with time_column: ({remedy})"
            )
        _refuse_half_converted(sheet, dates[0][1])
        return _with_hours(sheet, calendar.seconds(dates[0][1], place), dates[0][1])
    if calendar.start and not (heading or unit) and (parts := _parts(sheet)):
        numbers = np.column_stack([sheet.bare_numbers(index) for index in parts]).tolist()
        texts = [
            "{:g}-{:g}-{:g} {:g}:00".format(*row, *(1, 1, 0)[len(row) - 1 :]) for row in numbers
        ]
        return Times(calendar.seconds(texts, place), True, parts)
    named = [i for i, own in enumerate(sheet.headings) if DATE_HEADING.fullmatch(own)]
    named = named if calendar.start else []
    index = sheet.index(heading) if heading else [*named, *sheet.clocks(), 0][0]
    if texts := _numbered_dates(sheet, index, calendar, unit):
        found = _with_hours(sheet, calendar.seconds(texts, place), texts, index)
        return replace(found, columns=[index, *found.columns])
    return Times(sheet.column(index, TIME, unit)[0], False, [index])


def _with_hours(sheet: Sheet, seconds: Floats, texts: list[str], own: int = -1) -> Times:
    """Numbers beside the dates may count the time since some start, or the hours of each day."""
    beside = [i for i in (*sheet.clocks(), *_named(sheet, YEAR)) if i != own]
    beside = beside[: len(sheet.headings) - 1 - (own >= 0)]
    for index in [i for i in _named(sheet, HOURS) if i != own][:1]:
        hours = sheet.bare_numbers(index)
        if sheet.units[index] and np.all(np.diff(hours) > 0) and np.all(np.diff(seconds) > 0):
            break
        if any(re.search("[1-9]0?:|:0?[1-9]", text) for text in texts):  # they have their hours
            break
        if hours.min() != 0 or hours.max() >= 24 or np.any(hours % 1):
            raise ValueError(
                f"{sheet.name}: {shown(sheet.headings[index])} may hold the hours of each day; "
                "write those at which each row begins as 13:30, or else rename the column"
            )
        return Times(seconds + 3600 * hours, True, [*beside, index])
    return Times(seconds, True, beside)


def _named(sheet: Sheet, words: str) -> list[int]:
    return [i for i, name in enumerate(sheet.headings) if re.fullmatch(words, name.casefold())]


def _refuse_half_converted(sheet: Sheet, texts: list[str]) -> None:
    """Excel turns foreign dates round where it can, and leaves the others as text."""
    doubtful = [needs_order(text) for text in texts] if sheet.epoch else []
    if any(doubtful) and any(re.match(r"\d{4}-", text) for text in texts):
        row = doubtful.index(True)
        raise ValueError(
            f"{sheet.place(row)}{shown(texts[row])} is text, but other cells hold dates, whose day and "
            "month the spreadsheet may have swapped; check them, and store all of them as dates"
        )


def _parts(sheet: Sheet) -> list[int]:
    """The columns of year, month, day and hour, as far as the file has them."""
    found = []
    for words in _PARTS:
        if not (own := _named(sheet, words)):
            break
        found.append(own[0])
    return found if found and np.isin(sheet.bare_numbers(found[0]), YEARS).all() else []


def _numbered_dates(sheet: Sheet, index: int, calendar: Calendar, unit: str | None) -> list[str]:
    """Dates that are written as numbers: 45323 in a spreadsheet, or 20240201."""
    numbers, asked = sheet.bare_numbers(index), (unit or "").casefold() == "excel"
    if not asked and (unit or not sheet.is_bare(index, TIME)):
        return []
    serial = bool(np.all((_SERIALS[0] < numbers) & (numbers < _SERIALS[1])))
    named = bool(DATE_HEADING.fullmatch(sheet.headings[index]))
    if serial and (asked or (named and (calendar.start or "dat" in sheet.headings[index].lower()))):
        if not calendar.start:
            raise ValueError(f"{sheet.name}: {NO_START}")
        epoch = sheet.epoch or EPOCH
        return [str(epoch + timedelta(seconds=round(86400 * day))) for day in numbers.tolist()]
    if not (asked or (calendar.start and (named or serial or numbers.min() >= YEARS[0]))):
        return []
    digits = r"((?:19|20|21)\d\d)(?:(0[1-9]|1[0-2])(?:([0-3]\d)(?:(\d\d)(\d\d)(\d\d)?)?)?)?"
    matches = [re.fullmatch(digits, f"{number:.15g}") for number in numbers.tolist()]
    if named and not asked and all(matches):
        return [
            f"{m[1]}-{m[2] or 1}-{m[3] or 1} {m[4] or 0}:{m[5] or '00'}:{m[6] or '00'}"
            for m in matches
            if m
        ]
    if named or asked or serial or all(matches) or numbers.min() > 1e9:
        raise ValueError(
            f"{sheet.name}: the numbers in column {index + 1} may be dates or times; write them as "
            "2024-02-01, or give time_unit: excel for a spreadsheet's serial dates, or a unit such "
            "as time_unit: day for times since the start"
        )
    return []


def in_order(rows: History) -> tuple[Floats, Floats]:
    """Exports of dated rows often have the newest first, or a row twice."""
    times, values, dated = rows.times, rows.values, rows.dated
    steps = np.diff(times)
    sign = -1 if dated and times[-1] < times[0] else 1
    twice = dated & (steps == 0) & (np.diff(values) == 0)
    for row in np.flatnonzero((sign * steps <= 0) & ~twice):
        cause = "the times of a table must rise from row to row"
        if dated:
            cause = (
                "is out of order; sort the rows" if steps[row] else "has a value already; keep one"
            )
            cause = f"this date {cause}, or if the clocks went back, give the time zones"
        raise ValueError(f"{rows.place(int(row) + 1)}{cause}")
    kept = np.append(True, ~twice)
    return times[kept][::sign], values[kept][::sign]


def out_of_period(times: Floats, values: Floats, start: datetime, end: float) -> Iterator[str]:
    if times[0] > 0 and (values[0] or times[0] >= end):
        yield (
            f"this table begins on {short_date(start, times[0])}, so its first value holds from "
            "time.start already; if that is not meant, add a row for the start"
        )
    if times[-1] < 0:
        yield f"this table ends on {short_date(start, times[-1])}, so only its last value is used"


def repeated(
    times: Floats, values: Floats, period: float, end: float, start: datetime | None
) -> tuple[Floats, Floats]:
    """The rows of every round that the run meets. With `start`, months are the calendar's."""
    first = math.floor(-times[0] / period) - 2
    count = (end - times[0]) / period + 3 - first
    if count * len(times) > 2 * limits.STEPS:
        raise ValueError(
            f"repeated up to time.end, this table has {count * len(times):.3g} rows; "
            f"the limit is {limits.STEPS:,} steps"
        )
    rounds, months = np.arange(first, first + int(count))[:, None], round(period / _MONTH)
    if start and math.isclose(months * _MONTH, period):
        every, exists = _months_later(start, times, months * rounds)
        closing = _months_later(start, times[:1], np.array([[months]]))[0].item()
    else:
        every, closing = times + period * rounds, times[0] + period
        exists = np.ones(every.shape, bool)
    if math.isclose(times[-1], closing, abs_tol=1e-9 * period) and values[-1] == values[0]:
        exists[:, -1] = False
    elif times[-1] > closing - 1e-9 * period:
        raise ValueError("the rows must end before the first comes round again; see repeat")
    return every[exists], np.broadcast_to(values, every.shape)[exists]


def _months_later(start: datetime, times: Floats, months: np.ndarray) -> tuple[Floats, np.ndarray]:
    """The same days and hours, and which of them exist: 29 February seldom does."""
    own = dates_at(start, times).astype("M8[M]")
    days = (own + months).astype("M8[D]") - own.astype("M8[D]")
    later = times + 86400.0 * days.astype(float)
    return later, dates_at(start, later).astype("M8[M]") == own + months


def with_order(calendar: Calendar, order: str | None) -> Calendar:
    """For one table, which may have an order of its own."""
    key = calendar.order_key if calendar.order and not order else "date_order"
    return replace(calendar, order=order or calendar.order, order_key=key)
