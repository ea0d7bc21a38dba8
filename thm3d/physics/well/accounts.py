"""What is reported of wells and doublets: their state, and their totals since the start."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from thm3d.model.state import Point, Vector
from thm3d.physics.well.controls import demanded_power
from thm3d.physics.well.hydraulics import Inflow
from thm3d.physics.well.well import Hydraulics

Entry = dict[str, float]
_WORDS = {
    "volume": "volume",
    "mass": "mass",
    "heat": "energy",
    "energy": "energy",
    "head": "length",
}


def quantity_of(name: str) -> str:
    """The kind of a result, which sets its unit."""
    words = name.split("_")
    return next((_WORDS[word] for word in words if word in _WORDS), None) or next(
        word for word in words if word in ("rate", "pressure", "temperature", "power")
    )


@dataclass(frozen=True, eq=False)
class Reading:
    """A well at the end of a step."""

    inflow: Inflow
    state: Hydraulics
    temperature: float  # at the screen; the limited one, which all outputs describe
    unlimited: float  # which the heat equation and its budget see
    capacity: float  # the heat that its flow into the rock carries, for each kelvin


class Accounts:
    def __init__(self, readings: Mapping[str, Reading], *, heat: bool) -> None:
        self._readings, self._heat = readings, heat
        # By table, entry and name: the values, and how fast the totals grow.
        self.values: dict[str, dict[str, Entry]] = {"wells": {}}
        self._growths: dict[tuple[str, str, str], float] = {}
        for name, reading in readings.items():
            self.values["wells"][name] = {}
            self._screen(name, reading)
            self._wellhead(name, reading)
        powers: dict[str, float] = {}
        for name, reading in readings.items() if heat else ():
            if (leader := reading.inflow.well.given.leader) is not None:
                powers[leader] = powers.get(leader, 0.0) + self._doublet(leader, name)
        for name, power in powers.items():
            if (inflow := readings[name].inflow).well.given.power:
                unmet = abs(demanded_power(inflow) - power)
                unmet *= unmet > 1e-7 * abs(power)
                self.values["wells"][name]["power_unmet"] = unmet
                self._growths["wells", name, "heat_unmet"] = unmet

    def _either_way(self, table: str, entry: str, name: str, rate: float, way: float) -> None:
        self._growths[table, entry, f"{name}_injected"] = rate if way > 0 else 0.0
        self._growths[table, entry, f"{name}_produced"] = -rate if way < 0 else 0.0

    def _screen(self, name: str, reading: Reading) -> None:
        """The rate is a volume at the well's own state. The power leaves out the work of pressure."""
        well, state, T = reading.inflow.well, reading.state, reading.temperature
        ratio = float(well.fluid.density_ratio(np.array(state.pressure), np.array(T)))
        rate = state.net * well.domain.mesh.thickness / ratio
        self.values["wells"][name] |= {"rate": rate, "pressure": state.pressure}
        self._either_way("wells", name, "volume", rate, state.net)
        if well.fluid.variable:
            self._either_way("wells", name, "mass", well.mass(state.net), state.net)
        if self._heat:
            power = reading.capacity * well.thermal(T)
            self.values["wells"][name] |= {"temperature": T, "power": power}
            booked = reading.capacity * well.thermal(reading.unlimited)
            self._either_way("wells", name, "heat", booked, state.net)

    def _wellhead(self, name: str, reading: Reading) -> None:
        well, state, values = reading.inflow.well, reading.state, self.values["wells"][name]
        if not (well.bore and (profile := state.profile)):
            return
        p, T = float(profile.pressures[0]), float(profile.temperatures[0])
        rate = state.surface * well.domain.mesh.thickness / state.ratio
        values |= {"wellhead_rate": rate, "wellhead_pressure": p}
        self._either_way("wells", name, "wellhead_volume", rate, rate)
        if self._heat:
            power = well.mass(state.surface * float(well.fluid.reference.specific_heat))
            values |= {"wellhead_temperature": T, "wellhead_power": power * well.thermal(T)}
            self._either_way("wells", name, "wellhead_heat", values["wellhead_power"], rate)
        if (pump := well.bore.hole.pump) is None:
            return
        boost, intake, density = profile.boost, well.bore.intake_pressure(profile), profile.density
        if rate > 0:
            intake, pump = well.bore.line_pressure(reading.inflow.step.time), 0
            boost = max(p - intake, 0.0)
        power = boost * abs(profile.rate) / float(density[pump]) / well.bore.hole.efficiency
        values |= {"pump_intake_pressure": intake, "pump_pressure": boost, "pump_power": power}
        values["pump_head"] = boost / float(density[pump]) / well.bore.gravity
        self._growths["wells", name, "pump_energy"] = power

    def _doublet(self, *names: str) -> float:
        """Its power: what the plant adds to the water that it puts back."""
        giver, taker = sorted(names, key=lambda name: self._readings[name].state.surface)
        produced, injected = (self._readings[name].state.surface for name in (giver, taker))
        power = volume = 0.0
        if produced < 0 < injected:
            taken, given = (self.values["wells"][name] for name in (taker, giver))
            volume = taken.get("wellhead_rate", taken["rate"])
            power = taken.get("wellhead_power", taken["power"])
            power -= given.get("wellhead_power", given["power"]) * injected / produced
        entry = "+".join(names)
        self.values.setdefault("doublets", {})[entry] = {"power": power}
        self._growths["doublets", entry, "volume_circulated"] = volume
        self._either_way("doublets", entry, "heat", power, power)
        return power

    def _sums(self, at: Point) -> Iterator[tuple[tuple[str, str, str], float]]:
        """Integrated as the contents are. NaN after a restart from a checkpoint that lacks them."""
        for keys, growth in self._growths.items() if at.step.rate else ():
            name = " ".join(keys)
            past = [own.totals.get(name, np.array(own.time and np.nan)) for own in at.past.states]
            yield keys, float(at.past.combine(past)) + growth / at.step.rate

    def totals(self, at: Point) -> Vector:
        return {" ".join(keys): np.array(total) for keys, total in self._sums(at)}

    def report(self, at: Point) -> dict[str, dict[str, dict[str, float | None]]]:
        report: dict[str, dict[str, dict[str, float | None]]] = {
            table: {name: dict(own) for name, own in entries.items()}
            for table, entries in self.values.items()
        }
        for (table, entry, name), total in self._sums(at):
            report[table][entry][name] = None if np.isnan(total) else total
        return report
