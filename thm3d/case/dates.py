"""Dates as people write them, and the seconds from the start of a run to each."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thm3d.arrays import Floats
from thm3d.errors import shown

ORDERS = ("dmy", "mdy", "ymd")
NO_START = "a date needs time.start, the date at which the run begins"
# English, German, Dutch, French, Italian and Spanish. Any three or more first letters will do.
_MONTHS = (
    "january januar jänner januari janvier gennaio enero",
    "february februar februari février fevrier febbraio febrero",
    "march märz maerz mrz maart mrt mars marzo",
    "april avril aprile abril",
    "may mai mei maggio mayo",
    "june juni juin giugno junio",
    "july juli juillet luglio julio",
    "august augustus août aout agosto",
    "september septembre settembre septiembre",
    "october oktober octobre ottobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre dicembre diciembre",
)
_LETTERS = {"d": "(dd|tt)", "m": "mm", "y": "(yy|jj)+"}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}  # hours
_HOUR = (
    r"(?P<h>\d{1,2})(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?"
)
HOUR = re.compile(_HOUR, re.IGNORECASE | re.ASCII)
_STAMP = re.compile(rf"(?P<day>.+?)(?:(?:,? |t|_|(?<=[a-z]\d{{4}}):){_HOUR})?", re.ASCII)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun|(mo|di|mi|do|fr|sa|so)\b)[a-z]*[.,]* ")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?", re.ASCII)
_MONTHLY = re.compile(r"([12]\d{3})[-/](\d\d?)|(\d\d?)[-/]([12]\d{3})", re.ASCII)
_Readings = dict[
    str, tuple[str, int, int]
]  # year, month and day, by order; "" if there is no doubt


@functools.lru_cache(maxsize=4096)
def _readings(day: str) -> _Readings:
    """Nothing, if this does not have the shape of a date."""
    if match := _NUMERIC.fullmatch(day):
        a, _, b, c = match.groups()
        if len(a) == 4:
            return {"": (a, int(b), int(c))} if len(c) < 4 else {}
        found = {"dmy": (c, int(b), int(a)), "mdy": (c, int(a), int(b))} if len(c) > 1 else {}
        return found | ({"ymd": (a, int(b), int(c))} if len(a) == len(c) == 2 else {})
    if match := _MONTHLY.fullmatch(day):
        return {"": (match[1] or match[4], int(match[2] or match[3]), 1)}
    if match := _WEEKDAY.match(day):
        return _readings(day[match.end() :])
    words = re.findall(r"[0-9]+|[^-/.,' 0-9]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day))
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if len(words) != len(numbers) + 1 or len(numbers) not in (1, 2):
        return {}
    name = next(word for word in words if word not in numbers)
    months = [i for i, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    year, *rest = numbers if len(numbers[0]) == 4 else numbers[::-1]
    yearless = not rest and len(year) == 2 and words[0] != name  # 24-Feb
    if len(name) < 3 or len(months) != 1 or len(year) not in (2, 4) or yearless:
        return {}
    return {"": (year, months[0], int(rest[0]) if rest else 1)}


def _stamp(text: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(" ".join(text.casefold().split())) if 5 < len(text) < 80 else None
    return match if match and _readings(match["day"]) else None


def is_date(text: object) -> bool:
    """Whether it has the shape of one, as 31.02.2024 has."""
    return isinstance(text, str) and _stamp(text) is not None


def needs_order(text: str) -> bool:
    """Whether this date depends on the order of day and month."""
    stamp = _stamp(text)
    return bool(stamp and "" not in _readings(stamp["day"]))


def stated_order(heading: str) -> str | None:
    """From a heading such as "Date (dd/mm/yyyy)"."""
    letters = re.sub(r"[-/. ]", "", heading.casefold())
    found = {order for order in ORDERS if re.search("".join(_LETTERS[c] for c in order), letters)}
    return found.pop() if len(found) == 1 else None


def _moment(stamp: re.Match[str], order: str, near: int) -> datetime | None:
    """None, if there is no such day or hour. A year of two digits is that closest to `near`."""
    readings = _readings(stamp["day"])
    if not (reading := readings.get("") or readings.get(order)):
        return None
    year = int(reading[0])
    year += 100 * round((near - year) / 100) if len(reading[0]) == 2 else 0
    hour, minute = int(stamp["h"] or 0), int(stamp["m"] or 0)
    second = float((stamp["s"] or "0").replace(",", "."))
    if stamp["half"] and hour <= 12:
        hour = hour % 12 + 12 * (stamp["half"] == "p")
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 60:
        return None
    try:
        day = datetime(year, *reading[1:], tzinfo=_zone(stamp["zone"], stamp["offset"]))
        return day + timedelta(0, 3600 * hour + 60 * minute + second)
    except (ValueError, OverflowError):
        return None


@functools.lru_cache(maxsize=64)
def _zone(name: str | None, offset: str | None) -> timezone | None:
    if not offset:
        return timezone(timedelta(hours=_ZONES[name])) if name else None
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return timezone(int(offset[0] + "1") * timedelta(hours=int(hours), minutes=int(minutes)))


@dataclass(frozen=True)
class Calendar:
    """A date with no zone is on the clock of `start`."""

    start: datetime | None = None
    order: str | None = None
    order_key: str = "time.date_order"

    def read(self, texts: Sequence[str], place: Callable[[int], str]) -> list[datetime]:
        """Dates that share one order of day and month. `place` starts a message about a row."""
        stamps = []
        for row, text in enumerate(texts):
            if not (stamp := _stamp(text)):
                cause = f"{shown(text)} is not a date, such as 2024-02-01 or 2024-02-01 13:30"
                raise ValueError(place(row) + (cause if text.strip() else "a date is missing"))
            stamps.append(stamp)
        doubtful = [stamp for stamp in stamps if "" not in _readings(stamp["day"])]
        orders = [self.order] if self.order else list(ORDERS if doubtful else ORDERS[:1])
        near = self.start.year if self.start else 2020
        found: dict[str, list[datetime]] = {}
        for order in orders:
            found[order] = []
            for stamp in stamps:
                if not (moment := _moment(stamp, order, near)):
                    break
                found[order].append(moment)
        whole = {order: own for order, own in found.items() if len(own) == len(stamps)}
        if not whole:
            row = max(map(len, found.values()))
            raise ValueError(place(row) + self._impossible(texts[row], stamps[row]))
        if "dmy" in whole and all("." in stamp["day"] for stamp in doubtful):
            return whole["dmy"]
        return self._agreed(whole, texts, place)

    def _impossible(self, text: str, stamp: re.Match[str]) -> str:
        if not any(_moment(stamp, order, 2020) for order in ORDERS[:2]):
            return f"there is no date {shown(text)}"
        if self.order:
            return f"{shown(text)} is no date in the order {self.order}; see {self.order_key}"
        return f"{shown(text)} has day and month in another order than the dates above it"

    def _agreed(
        self, readings: dict[str, list[datetime]], texts: Sequence[str], place: Callable[[int], str]
    ) -> list[datetime]:
        """Rising dates prove nothing: the first of each month also reads as days of January."""
        if "ymd" in readings and len(readings) > 1:  # rare, so it has to fit the run better
            year = self.start.year if self.start else 2020
            miss = {key: sum(abs(d.year - year) for d in own) for key, own in readings.items()}
            if miss.pop("ymd") >= min(miss.values()) or not self.start:
                del readings["ymd"]
        (order, first), *others = readings.items()
        for other, second in others:
            for row in (row for row in range(len(first)) if first[row] != second[row]):
                one, two = (f"{own[row].day} {own[row]:%B %Y}" for own in (first, second))
                raise ValueError(
                    f"{place(row)}{shown(texts[row])} may be {one} or {two}, so day and month "
                    f"cannot be told apart; give {self.order_key}: {order} or {other}"
                )
        return first

    def seconds(self, texts: Sequence[str], place: Callable[[int], str] = lambda _: "") -> Floats:
        if not (start := self.start):
            raise ValueError(f"{place(0)}{shown(texts[0])}: {NO_START}")
        moments, zone = self.read(texts, place), start.tzinfo or UTC
        for row, moment in enumerate(() if start.tzinfo else moments):
            if moment.utcoffset():
                raise ValueError(
                    f"{place(row)}{shown(texts[row])} has a time zone, so time.start needs one "
                    f"too, as in {start.replace(tzinfo=moment.tzinfo).isoformat()}"
                )
        origins = start.replace(tzinfo=None), start.replace(tzinfo=zone)
        return np.array([(own - origins[bool(own.tzinfo)]).total_seconds() for own in moments])


def read_start(raw: object, order: str | None) -> datetime:
    year = isinstance(raw, int) and 1000 <= raw <= 9999
    return Calendar(None, order).read([f"{raw}-01" if year else str(raw)], lambda _: "")[0]


def dates_at(start: datetime, seconds: ArrayLike) -> NDArray[np.datetime64]:
    """To the second, on the clock of `start`. NumPy's years go on beyond 9999."""
    elapsed = np.clip(np.round(np.asarray(seconds) + start.microsecond / 1e6), -9e18, 9e18)
    return np.asarray(np.datetime64(start.replace(tzinfo=None), "s") + elapsed.astype("m8[s]"))


def date_text(start: datetime, seconds: float) -> str:
    """As a spreadsheet recognises it."""
    return str(dates_at(start, seconds)).replace("T", " ")


def short_date(start: datetime, seconds: float) -> str:
    return date_text(start, seconds).removesuffix(":00").removesuffix(" 00:00")
