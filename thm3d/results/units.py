"""The units in which results are written."""

import numpy as np
from numpy.typing import ArrayLike

from thm3d.arrays import Floats
from thm3d.case import kinds
from thm3d.case.schema import Settings
from thm3d.case.settings import Time
from thm3d.case.units import parse_unit

_KINDS = {"time": kinds.TIME, "displacement": kinds.LENGTH, "pressure": kinds.PRESSURE}
_KINDS |= {"temperature": kinds.TEMPERATURE, "rate": kinds.RATE, "power": kinds.POWER}
_FIXED = {"length": "m", "volume": "m^3", "energy": "J", "force": "N", "velocity": "m/s", "": ""}
_FIXED |= {"area": "m^2", "moment": "N m", "flow": "m^2/s", "mass": "kg"}


class OutputUnits:
    def __init__(self, case: Settings) -> None:
        self._names = dict(case.output.units) | _FIXED
        self._units = {
            quantity: parse_unit(self._names[quantity], kind) for quantity, kind in _KINDS.items()
        }
        self._physical = case.physical
        self.start = case.time.start if isinstance(case.time, Time) else None

    def name(self, quantity: str) -> str:
        """In coefficient form, the unit is the case's own unless another is asked for."""
        name = str(self._names[quantity])
        asked = quantity in _KINDS and name != _KINDS[quantity].unit
        return name if self._physical or asked or not name else "case units"

    def convert(self, values: ArrayLike, quantity: str) -> Floats:
        unit = self._units.get(quantity)
        values = np.asarray(values, float)
        return (
            values
            if unit is None or (unit.scale, unit.offset) == (1, 0)
            else (values - unit.offset) / unit.scale
        )
