"""Numbers, times and places of stored results, in the case's output units and in words."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from thm3d.case import kinds
from thm3d.case.dates import short_date
from thm3d.case.units import Unit, parse_unit
from thm3d.results.stored import Results

_KINDS = {"time": kinds.TIME, "displacement": kinds.LENGTH, "pressure": kinds.PRESSURE}
_KINDS |= {"temperature": kinds.TEMPERATURE, "power": kinds.POWER}
_ENERGIES = {1e3: "MWh", 1e6: "GWh", 1e9: "TWh"}  # by the unit of power; each is 1,000 hours of it
_OWN = "case units"
DAY = 86400.0


def number(value: float, digits: int = 3) -> str:
    """With no exponent, where a reader would write none."""
    if not value or not math.isfinite(value):
        return f"{value + 0.0:g}"
    order = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    if -4 <= order < 7:
        value = round(value, max(digits, 4) - 1 - order) if order > 3 else value
        return f"{value:,.{max(digits - 1 - order, 0)}f}"
    return f"{value:.{digits - 1}e}"


def symbol(unit: str) -> str:
    """As it is printed."""
    for plain, printed in (("deg", "°"), ("^3", "³"), ("^2", "²"), (_OWN, "")):
        unit = unit.replace(plain, printed)
    return {"year": "years", "day": "days", "month": "months", "hour": "hours"}.get(unit, unit)


class Wording:
    def __init__(self, results: Results) -> None:
        summary = results.summary
        self._names: dict[str, str] = dict(summary["field_units"])
        for table in {"wells", "boreholes"} & set(results.tables):
            for name, unit in results.units(table).items():
                if name.endswith(".power"):
                    self._names["power"] = unit
        self._names.setdefault("pressure", self._names.get("stress", "Pa"))
        self.physical = _OWN not in self._names.values()
        self.start = datetime.fromisoformat(summary["start"]) if "start" in summary else None
        self._long = summary.get("time", 0) > 60 * DAY  # so that hours do not matter
        self.layout: dict[str, Any] = summary.get("layout", {})
        self.transient: bool = self.layout.get("transient", summary["steps"] > 1)

    def _unit(self, quantity: str) -> Unit:
        name = self._names.get(quantity, _OWN)
        return Unit() if name == _OWN else parse_unit(name, _KINDS[quantity])

    def unit(self, quantity: str) -> str:
        """Of a kind of quantity, of a change in one (NAME_change), or of "energy"."""
        if quantity == "energy":
            return _ENERGIES.get(self._unit("power").scale, "J") if self.physical else ""
        name = self._names.get(quantity.removesuffix("_change"), "").replace(_OWN, "")
        if quantity == "temperature_change" and name and self._unit("temperature").scale == 1:
            return "K"
        return name

    def from_si(self, value: Any, quantity: str) -> Any:
        if quantity == "energy":
            scale = self._unit("power").scale
            return value / (3.6e6 * scale if self.physical and scale in _ENERGIES else 1)
        unit = self._unit(quantity.removesuffix("_change"))
        return (value - (0 if quantity.endswith("_change") else unit.offset)) / unit.scale

    def to_si(self, value: Any, quantity: str) -> Any:
        unit = self._unit(quantity)
        return value * unit.scale + unit.offset

    def amount(self, value: float, quantity: str) -> str:
        """Of a value in the output units."""
        return f"{number(value, 4 if quantity == 'temperature' else 3)} {symbol(self.unit(quantity))}".strip()

    def moment(self, time: float) -> str:
        """A time in the output units: as a date, if the case has them."""
        seconds = self.to_si(time, "time")
        if self.start:
            text = short_date(self.start, seconds)
            return text.partition(" ")[0] if self._long else text
        if self.physical and seconds:
            for scale, name in ((365.25 * DAY, "years"), (DAY, "days"), (3600, "hours"), (1, "s")):
                if seconds >= scale * (1 - 1e-9) and (
                    self.unit("time") == "s" or time < 0.1 * (1 - 1e-9)
                ):
                    return _counted(seconds / scale, name)
        return _counted(time, symbol(self.unit("time")))

    def when(self, time: float) -> str:
        if not self.transient:
            return ""
        if not time:
            return "at the start"
        return ("on " if self.start else "after " if self.physical else "at t = ") + self.moment(
            time
        )

    def where(self, place: list[float]) -> str:
        """`place` is in the file's axes, or in the mesh's own."""
        axes = self.layout.get("axes", range(3)) if len(place) == 3 else range(2)
        point = np.array(place)[list(axes)]
        size = np.abs(point).max()
        decimals = max(2 - math.floor(math.log10(size)), 0) if size else 0
        return "near (" + ", ".join(f"{x + 0.0:.10g}" for x in point.round(decimals)) + ")"


def _counted(count: float, unit: str) -> str:
    text = f"{float(f'{count:.3g}'):,.10g}"
    return f"{text} {unit.removesuffix('s') if text == '1' and len(unit) > 3 else unit}".strip()
