"""What a study was made to find out: power, lifetime, pressures, subsidence, margins and peaks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.errors import InputError
from thm3d.results.stored import Results
from thm3d.results.wording import Wording, number

_AT_REST = 1e-4  # of a well's greatest rate
_ONE_WAY = 0.1  # the share of its volume that may pass a producer or an injector the other way
_GREATEST_TENDENCY = 10.0
NEVER = "not within the run"


@dataclass(frozen=True)
class Answer:
    key: str  # the same in every run of a case
    label: str
    value: float | None  # None if it did not happen within the run
    unit: str
    detail: str


def answers(results: Results) -> list[Answer]:
    """Those that apply to the case, in its output units. Every extreme is over all steps."""
    if (status := results.summary["status"]) != "completed":
        raise InputError(
            f"{results.path}: its run is {status.replace('_', ' ')}, so it has no answers"
        )
    own = _Answers(results)
    parts = own.plants, own.wells, own.boreholes, own.faults, own.rock, own.ground, own.fields
    return [answer for part in parts for answer in part()]


def cooled_at(time: Floats, T: Floats, rate: Floats, first: float, drop: float) -> float | None:
    """When produced water first falls by `drop` below `first`, linear within a step.

    A well at rest produces nothing, and one that gives back injected water has to recover first.
    """
    least, limit = _AT_REST * np.abs(rate).max(), first - drop
    rows = np.flatnonzero(rate < -least)
    warm = np.flatnonzero(T[rows] > limit)
    if len(rows) and len(warm) and (rate[: rows[warm[0]]] > least).any():
        rows = rows[warm[0] :]
    for i in np.flatnonzero(T[rows] <= limit)[:1]:
        row = rows[i]
        before, began = T[rows[i - 1]] if i else first, time[row - 1] if row else 0.0
        return float(began + (time[row] - began) * (before - limit) / (before - T[row]))
    return None


def _first_peak(values: Floats) -> int:
    """On a plateau, rounding must not choose the time."""
    high, low = np.nanmax(values), np.nanmin(values)
    return int(np.argmax(values >= high - 1e-4 * (high - low)))


def _sentence(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


class _Answers:
    def __init__(self, results: Results) -> None:
        self._results, self._summary, self._words = results, results.summary, Wording(results)
        self._transient = self._words.transient

    def _table(self, name: str) -> dict[str, Any]:
        return self._results.table(name) if name in self._results.tables else {}

    def _answer(self, key: str, label: str, value: Any, quantity: str, *detail: str) -> Answer:
        """The label of an entry's answer starts with the entry's name."""
        entry = key.rpartition(".")[0]
        label = f"{entry}: {label}" if entry else label[0].upper() + label[1:]
        value = None if value is None else float(value) + 0.0
        return Answer(key, label, value, self._words.unit(quantity), _sentence(*detail))

    def _extreme(
        self, key: str, label: str, time: Floats, values: Floats, quantity: str, *detail: str
    ) -> Answer:
        """The least for a key that ends in _min, and otherwise the greatest."""
        sign = -1 if key.endswith("_min") else 1
        when = self._words.when(time[_first_peak(sign * values)])
        if self._transient and np.nanmax(values) - np.nanmin(values) <= 1e-6 * np.nanmax(
            np.abs(values)
        ):
            when = "throughout"
        return self._answer(key, label, sign * np.nanmax(sign * values), quantity, when, *detail)

    def _output(
        self, prefix: str, time: Floats, power: Floats, heats: dict[str, Any], note: str
    ) -> Iterator[Answer]:
        """`power` and `heats` are taken from the ground, the heats in SI."""
        words, amount = self._words, self._words.amount
        running: Bools = np.abs(power) > _AT_REST * np.abs(power).max()
        known = self._transient and heats["produced"] is not None
        if known:
            mean = words.from_si(heats["produced"] / self._summary["time"], "power")
            course = ""
            if running.any() and power.min() >= 0:
                when = "at the end" if running[-1] else "when it last ran"
                course = f"{amount(power[running][-1], 'power')} {when}"
            label = "mean thermal power"
            yield self._answer(
                f"{prefix}power_mean",
                label,
                mean,
                "power",
                "produced over the whole run",
                course,
                note,
            )
        label = "greatest thermal power" if self._transient else "thermal power produced"
        yield self._extreme(f"{prefix}power_max", label, time, power, "power", note)
        for way, heat in heats.items() if known else ():
            label = {"produced": "heat produced", "injected": "heat stored"}[way]
            energy = words.from_si(heat, "energy")
            yield self._answer(
                f"{prefix}heat_{way}", label, energy, "energy", "over the whole run", note
            )

    def plants(self) -> Iterator[Answer]:
        table, doublets = self._table("wells"), self._summary.get("doublets", {})
        wells = self._summary.get("wells", {})
        for name, own in doublets.items():
            if f"{name}.power" not in table:
                continue
            pair = [
                well for well in wells if name.startswith(f"{well}+") or name.endswith(f"+{well}")
            ]
            heats = (
                {"produced": own["heat_produced"]} if "heat_produced" in own else {"produced": None}
            )
            if any(len(self._roles(table, well)) == 2 for well in pair):
                heats["injected"] = own.get("heat_injected")
            heads = all("wellhead_power" in wells[well] for well in pair)
            note = "between the " + ("wellheads" if heads else "screens")
            yield from self._output(f"{name}.", table["time"], -table[f"{name}.power"], heats, note)
        powers = [table[f"{name}.power"] for name in wells if f"{name}.power" in table]
        paired = [
            w for w in wells if any(d.startswith(f"{w}+") or d.endswith(f"+{w}") for d in doublets)
        ]
        produces = any("produces" in self._roles(table, name) for name in wells if table)
        if powers and produces and len(paired) < len(wells):
            totals = [
                own.get(f"heat_{way}") for own in wells.values() for way in ("produced", "injected")
            ]
            heat = None if None in totals else sum(totals[::2]) - sum(totals[1::2])
            note = "net of all wells, at their screens"
            if (T := self._words.layout.get("reference_temperature")) is not None:
                T = self._words.amount(self._words.from_si(T, "temperature"), "temperature")
                note += f", counted from {T}"
            yield from self._output(
                "", table["time"], -np.sum(powers, axis=0), {"produced": heat}, note
            )

    def _roles(self, table: dict[str, Any], name: str) -> list[str]:
        rate = table[f"{name}.rate"]
        volumes = rate * (np.diff(table["time"], prepend=0) if self._transient else 1)
        ways = {"injects": volumes[rate > 0].sum(), "produces": -volumes[rate < 0].sum()}
        return [way for way, own in ways.items() if own > _ONE_WAY * max(ways.values())]

    def wells(self) -> Iterator[Answer]:
        table, wells = self._table("wells"), self._summary.get("wells", {})
        for name in wells if table else ():
            if self._roles(table, name) == ["produces"] and f"{name}.temperature" in table:
                yield from self._lifetime(table, name)
        for name, own in wells.items() if table else ():
            time, roles = table["time"], self._roles(table, name) or ["injects", "produces"]
            at_head = f"{name}.wellhead_pressure" in table
            column = f"{name}.wellhead_pressure" if at_head else f"{name}.pressure"
            what = "wellhead pressure" if at_head else "pressure at the screen"
            for role, end, word in (("injects", "max", "highest"), ("produces", "min", "lowest")):
                if role in roles:
                    yield self._extreme(
                        f"{column}_{end}", f"{word} {what}", time, table[column], "pressure"
                    )
            if (column := f"{name}.pump_pressure") in table:
                label = "highest pressure across the pump"
                yield self._extreme(f"{column}_max", label, time, table[column], "pressure")
            if own.get("pump_energy") is not None:
                energy = self._words.from_si(own["pump_energy"], "energy")
                label = "energy for the pump"
                yield self._answer(
                    f"{name}.pump_energy", label, energy, "energy", "over the whole run"
                )

    def _lifetime(self, table: dict[str, Any], name: str) -> Iterator[Answer]:
        words, time = self._words, table["time"]
        T, rate = table[f"{name}.temperature"], table[f"{name}.rate"]
        rows = np.flatnonzero(rate < -_AT_REST * np.abs(rate).max())
        if self._transient:
            if (first := self._summary.get("undisturbed", {}).get(name)) is None:
                first, origin = T[rows[0]], "after its first step"
            else:
                first, origin = words.from_si(first, "temperature"), "of the undisturbed rock"
            found = cooled_at(time, T, rate, first, words.from_si(1.0, "temperature_change"))
            since = f"from the {words.amount(first, 'temperature')} {origin}"
            if found is None:
                detail = NEVER, since
            else:
                early = "within its first step, so this is rough" * bool(found < time[rows[0]])
                detail = _sentence(words.when(found) * bool(words.start), since), early
            label = "time to cool by 1" + " K" * words.physical
            yield self._answer(f"{name}.cooled_by_1K", label, found, "time", *detail)
        label = ("last " if self._transient else "") + "production temperature"
        when = words.when(time[rows[-1]])
        yield self._answer(
            f"{name}.temperature_end", label, T[rows[-1]], "temperature", when, "at the screen"
        )

    def boreholes(self) -> Iterator[Answer]:
        table = self._table("boreholes")
        for name, own in self._summary.get("boreholes", {}).items() if table else ():
            time, loop = table["time"], f"{name}.inlet_temperature" in table
            if self._transient:
                label = "net heat taken from the ground" if loop else "heat given to the ground"
                heat = self._words.from_si(-own["heat"] if loop else own["heat"], "energy")
                key = f"{name}.heat_produced" if loop else f"{name}.heat_injected"
                yield self._answer(key, label, heat, "energy", "over the whole run")
            wall = table[f"{name}.wall_temperature"]
            if not loop:
                key, label = f"{name}.wall_temperature_max", "highest wall temperature"
                yield self._extreme(
                    key, label, time, wall, "temperature", "the mean over its length"
                )
                continue
            label = "greatest power taken from the ground"
            yield self._extreme(f"{name}.power_max", label, time, -table[f"{name}.power"], "power")
            ends = [table[f"{name}.{end}_temperature"] for end in ("inlet", "outlet")]
            for key, label, values, note in (
                ("fluid_temperature_min", "lowest fluid temperature", np.minimum(*ends), "at the inlet or outlet"),
                ("fluid_temperature_max", "highest fluid temperature", np.maximum(*ends), "at the inlet or outlet"),
                ("wall_temperature_min", "lowest wall temperature", wall, "the mean over all walls"),
            ):  # fmt: skip
                yield self._extreme(f"{name}.{key}", label, time, values, "temperature", note)

    def faults(self) -> Iterator[Answer]:
        words, faults = self._words, self._summary.get("faults", {})
        table = self._table("faults")
        for name in (name for name in faults if f"{name}.slip_max" in table):
            time, tendency = table["time"], table[f"{name}.slip_tendency_max"]
            slip, slipped = table[f"{name}.slip_max"], table[f"{name}.slipping_area"] > 0
            frictional = slipped.any() or name in words.layout.get("frictional", ())
            verdict = ("it slips" if slipped.any() else "it holds") if frictional else ""
            yield self._tendency(
                name, table, self._place(table, f"{name}.slip_tendency_max", tendency), verdict
            )
            if not frictional:
                continue
            place = self._place(table, f"{name}.slip_max", slip) if slip.any() else ""
            note = "" if slipped.any() else "all of it elastic" if slip.any() else "it holds"
            answer = self._extreme(
                f"{name}.slip_max", "greatest slip", time, slip, "displacement", place, note
            )
            yield answer if slip.any() else Answer(answer.key, answer.label, 0.0, answer.unit, note)
            if self._transient:
                began = time[slipped][0] if slipped.any() else None
                detail = NEVER
                if began is not None:
                    detail = f"in the step that ends {words.when(began)}"
                yield self._answer(
                    f"{name}.first_slip", "time to the first slip", began, "time", detail
                )
        table = self._table("surfaces")
        for name in self._summary.get("surfaces", {}):
            if name not in faults and not np.isnan(table[f"{name}.slip_tendency_max"]).all():
                yield self._tendency(name, table, "on a surface that cannot slip")

    def _place(self, table: dict[str, Any], column: str, values: Floats) -> str:
        columns = (f"{column}_{axis}" for axis in "xyz")
        return self._words.where(
            [table[own][_first_peak(values)] for own in columns if own in table]
        )

    def _tendency(self, name: str, table: dict[str, Any], note: str, verdict: str = "") -> Answer:
        key = f"{name}.slip_tendency_max"
        values = np.minimum(table[key], _GREATEST_TENDENCY)
        notes = [note, "open or nearly so" * bool(np.nanmax(values) == _GREATEST_TENDENCY)]
        if self._transient and table["time"][0] == 0 and _first_peak(values):
            notes.append(f"from {number(values[0])} at the start")
        return self._extreme(
            key, "greatest slip tendency", table["time"], values, "", *notes, verdict
        )

    def _peak(
        self, key: str, label: str, peak: dict[str, Any], quantity: str, *notes: str
    ) -> Answer:
        """`peak` has a value in SI, and may have a time and a place."""
        words, value = self._words, self._words.from_si(peak["value"], quantity)
        when = words.when(words.from_si(peak["time"], "time")) if "time" in peak else ""
        where = words.where(peak["place"]) if "place" in peak else ""
        return self._answer(key, label, value, quantity, when, where, *notes)

    def rock(self) -> Iterator[Answer]:
        for kind in ("shear", "tensile"):
            rock, key = self._summary.get("rock", {}), f"{kind}_margin"
            least = {name: own[key]["min"] for name, own in rock.items() if key in own}
            if least:
                name = min(least, key=lambda name: least[name]["value"])
                verdict = "the rock there has reached its strength" * (least[name]["value"] <= 0)
                label = f"least margin to {kind} failure"
                yield self._peak(
                    f"{key}_min", label, least[name], "pressure", f"in {name}", verdict
                )

    def _departure(
        self, key: str, label: str, peak: dict[str, Any], sign: int, quantity: str, *notes: str
    ) -> Answer:
        """How far something went one way from where it began."""
        if sign * peak["value"] <= 0:
            return self._answer(key, label, 0.0, quantity, "there is none")
        return self._peak(key, label, peak | {"value": sign * peak["value"]}, quantity, *notes)

    def ground(self) -> Iterator[Answer]:
        peaks = self._summary.get("peaks", {})
        for key, end, sign in (("subsidence", "min", -1), ("uplift", "max", 1)):
            if "uplift" in peaks:
                label, peak = f"greatest {key}", peaks["uplift"][end]
                yield self._departure(
                    key, label, peak, sign, "displacement", "at the top of the model"
                )
        if "displacement" in peaks:
            peak = peaks["displacement"]["max"]
            yield self._departure(
                "displacement_max", "greatest displacement", peak, 1, "displacement"
            )

    def fields(self) -> Iterator[Answer]:
        summary, layout = self._summary, self._words.layout
        regions, solved = summary.get("regions", {}), layout.get("physics", ("flow", "heat"))

        def peak(quantity: str, end: str) -> dict[str, Any] | None:
            """Results from before there were peaks have their values."""
            values = [x for own in regions.values() for x in own.get(quantity, ())]
            bare = {"value": (max if end == "max" else min)(values)} if values else None
            return summary["peaks"][quantity][end] if quantity in summary.get("peaks", {}) else bare

        # The mesh does not resolve the last metres round a well or a thin source.
        near = "in the rock, as the mesh resolves it" * bool(
            summary.get("wells") or summary.get("boreholes")
        )
        if "heat" in solved and (hottest := peak("temperature", "max")):
            yield self._peak("temperature_max", "peak temperature", hottest, "temperature", near)
        heated = "heat" in solved and layout.get("sources") and len(regions) > 1
        for name, own in regions.items() if heated else ():
            hottest = {"value": own["temperature"][1]}
            yield self._peak(
                f"{name}.temperature_max",
                "peak temperature",
                hottest,
                "temperature",
                "in this material",
            )
        for physics, name in (("heat", "temperature"), ("flow", "pressure")):
            for way, end, sign in (("rise", "max", 1), ("drop", "min", -1)):
                if physics in solved and (found := peak(f"{name}_change", end)):
                    label = f"greatest {name} {way}"
                    yield self._departure(
                        f"{name}_{way}", label, found, sign, f"{name}_change", near
                    )
