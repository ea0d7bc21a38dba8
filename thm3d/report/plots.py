"""Curves from a run's tables."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from thm3d.arrays import Floats
from thm3d.report.style import CURVES, INK, WIDTH, plain, with_unit
from thm3d.results.measured import Comparison
from thm3d.results.stored import Results
from thm3d.results.wording import Wording, number, symbol

_MOST_NAMES, _MOST_AXES = 12, 3  # in one legend, and for one quantity
_VISIBLE = 0.15  # the share of an axis over which a curve must range, to be read on it
_LEVELS = ("temperature", "pressure", "wellhead", "stress")  # whose zero says nothing
_OF_FAULTS = ("slip_tendency_max", "coulomb_stress_change_max", "slip_max", "slipping_area")
# The quantities that are drawn. Those in one text are of a kind, and may share an axis.
_DRAWN = {
    "wells": (
        "temperature wellhead_temperature", "power", "rate", "pressure", "wellhead_pressure",
        "pump_power", "power_unmet",
    ),
    "boreholes": ("inlet_temperature outlet_temperature wall_temperature", "power"),
    "probes": (
        "temperature", "pressure", *(f"displacement_{axis}" for axis in "xyz"),
        *(f"stress_{axis}{axis}" for axis in "xyz"),
    ),
    "faults": (*_OF_FAULTS, "aperture_mean"),
    "surfaces": _OF_FAULTS,
    "boundaries": ("fluid_inflow", "heat_inflow", *(f"force_{axis}" for axis in "xyz")),
}  # fmt: skip
_TITLES = {
    "wells.power": "thermal power into the rock",
    "wells.rate": "rate into the rock",
    "wells.pressure": "pressure at the screen",
    "boreholes.inlet_temperature": "temperature",
    "boreholes.power": "power into the ground",
}


@dataclass(frozen=True, eq=False)
class _Curve:
    column: str
    label: str
    values: Floats
    colour: str
    line: str


def panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 1 if count == 1 else 2 if count in (2, 4) else 3
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, (3.0 if columns < 3 else 2.6) * rows), layout="constrained")
    found = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in found:
        panel.grid(color="#e5e7eb", linewidth=0.6)
        panel.set_prop_cycle(color=CURVES)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, found


def draw(panel: Axes, x: Any, y: Any, label: str, **style: Any) -> None:
    marker = "o" if len(x) < 8 else None
    width = 1.5 if len(x) < 2000 else 0.5
    panel.plot(x, y, marker=marker, markersize=3, linewidth=width, label=plain(label), **style)


def finish(panel: Axes, title: str, unit: str) -> None:
    """Rounding errors are not magnified until they look like a trend."""
    panel.set_title(plain(title[:1].upper() + title[1:]), size=9.5)
    panel.set_ylabel(symbol(unit))
    low, high = panel.get_ylim()
    if panel.get_yscale() == "linear" and high - low < 1e-4 * abs(high):
        panel.set_ylim(low - 0.01 * abs(low), high + 0.01 * abs(high))
    if 0 < len(panel.get_legend_handles_labels()[0]) <= _MOST_NAMES:
        panel.legend(framealpha=0.8, edgecolor="none", handlelength=1.6)


def times(table: dict[str, Any]) -> Any:
    """Dates, if there are any and Matplotlib can draw them."""
    dated = "date" in table and table["date"][-1] < np.datetime64("9000")
    return table["date" if dated else "time"]


def label_time(panel: Axes, table: dict[str, Any], units: dict[str, str]) -> None:
    name = "time" if times(table) is table["time"] else "date"
    panel.set_xlabel(with_unit(name, units[name]))
    if name == "date":
        locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def sharing(curves: Sequence[Floats]) -> list[list[int]]:
    """Curves share an axis if none is flattened by it. One that is flat anyway may lie on any."""
    ends = np.array([[np.nanmin(own), np.nanmax(own)] for own in curves])
    spans = np.ptp(ends, axis=1)
    moves = (spans > 1e-4 * np.abs(ends).max(axis=1)) & (spans > 2e-3 * spans.max())

    def least(group: list[int]) -> float:
        return float(min((spans[i] / np.ptp(ends[group]) for i in group if moves[i]), default=1))

    groups: list[list[int]] = []
    for curve in np.argsort(-spans, kind="stable").tolist():
        best = max(groups, key=lambda group: least([*group, curve]), default=None)
        if best and (least([*best, curve]) >= _VISIBLE or len(groups) == _MOST_AXES):
            best.append(curve)
        else:
            groups.append([curve])
    return sorted(sorted(group) for group in groups)


def _entries(table: dict[str, Any]) -> list[str]:
    return list(dict.fromkeys(column.rpartition(".")[0] for column in table if "." in column))


def _colours(name: str, table: dict[str, Any]) -> dict[str, str]:
    """The coldest well is blue, and the warmest red."""
    entries = _entries(table)
    wells = [own for own in entries if name == "wells" and f"{own}.temperature" in table]
    wells.sort(key=lambda own: table[f"{own}.temperature"].mean())
    order = dict.fromkeys(wells[:1] + wells[-1:] + entries)
    return {entry: CURVES[i % len(CURVES)] for i, entry in enumerate(order)}


def _curves(name: str, table: dict[str, Any], quantities: list[str]) -> Iterator[_Curve]:
    colours = _colours(name, table)
    for entry, (place, quantity) in itertools.product(_entries(table), enumerate(quantities)):
        column, label = f"{entry}.{quantity}", entry
        values = (
            np.where(np.isfinite(table[column]), table[column], np.nan) if column in table else None
        )
        if values is None or np.isnan(values).all():
            continue
        if name == "wells" and "temperature" in quantity:  # that of standing water says little
            rate = np.abs(table[f"{entry}.rate"])
            values = np.where(rate >= 1e-4 * rate.max(), values, np.nan)
        if len(quantities) > 1 and "_" in quantity:
            label += f", {quantity.partition('_')[0]}"
        if name == "boreholes" and len(colours) == 1:
            yield _Curve(column, label, values, CURVES[place], "-")
        else:
            yield _Curve(column, label, values, colours[entry], ("-", "--", ":")[place])


def _kinds(results: Results, name: str, table: dict[str, Any]) -> dict[str, list[_Curve]]:
    """The curves that are worth drawing, by their quantity."""
    kinds = {
        own[0]: list(_curves(name, table, own)) for own in (each.split() for each in _DRAWN[name])
    }
    if doublets := name == "wells" and results.summary.get("doublets"):
        plants = (own for own in kinds["power"] if own.label in doublets)
        kinds["power"] = [replace(own, values=-own.values) for own in plants]
    sizes = {
        key: max((np.nanmax(np.abs(c.values)) for c in own), default=0)
        for key, own in kinds.items()
    }
    moved = max((size for key, size in sizes.items() if key.startswith("displacement")), default=0)
    dropped = {
        key for key, size in sizes.items() if size <= 0.01 * moved * key.startswith("displacement")
    }
    if results.summary.get("balance"):  # forces and stresses are for those who solve nothing else
        dropped |= {key for key in kinds if key.startswith(("force", "stress"))}
    if not any(np.ptp(own.values) for own in kinds.get("aperture_mean", ())):
        dropped.add("aperture_mean")
    return {key: own for key, own in kinds.items() if key not in dropped}


def _held(results: Results, table: dict[str, Any], driver: Floats, y: Floats) -> tuple[Any, Floats]:
    """A row ends its step. Where the driver jumps, the value is drawn over all of that step."""
    x = times(table)
    start = 0 if x is table["time"] else np.datetime64(results.summary["start"][:19])
    rows = np.flatnonzero(np.abs(np.diff(driver, prepend=0)) > 0.04 * np.abs(driver).max())
    return np.insert(x, rows, np.append(start, x)[rows]), np.insert(y, rows, y[rows])


def histories(results: Results, name: str) -> Figure | None:
    """Of a table whose columns are NAME.QUANTITY."""
    table, units, shown = results.table(name), results.units(name), []
    for quantity, curves in _kinds(results, name, table).items():
        level = name in ("wells", "probes") and quantity.startswith(_LEVELS)
        groups = sharing([own.values for own in curves]) if level else [list(range(len(curves)))]
        shown += [(quantity, [curves[i] for i in group]) for group in groups]
    if not shown:
        return None
    figure, axes = panels(len(shown))
    for panel, (quantity, curves) in zip(axes, shown, strict=True):
        for curve in curves:
            x, y, entry = times(table), curve.values, curve.column.rpartition(".")[0]
            if name in ("wells", "boreholes") and "temperature" not in quantity:
                driver = table.get(f"{entry}.rate", y)
                x, y = _held(results, table, driver, y)
            draw(panel, x, y, curve.label, color=curve.colour, linestyle=curve.line)
        words = quantity.replace("coulomb", "Coulomb").split("_")
        if words[-1] in ("max", "mean"):
            words = [words[-1].replace("max", "greatest"), *words[:-1]]
        title = _TITLES.get(f"{name}.{quantity}", " ".join(words))
        if name == "wells" and quantity == "power" and results.summary.get("doublets"):
            title = "thermal power produced"
        finish(panel, title, units[curves[0].column])
        label_time(panel, table, units)
    return figure


def against(results: Results, comparisons: Sequence[Comparison]) -> Figure:
    """Each curve with its measurements."""
    figure, axes = panels(len(comparisons))
    for panel, own in zip(axes, comparisons, strict=True):
        table, units = results.table(own.table), results.units(own.table)
        if (
            own.dates is None
            or not len(table["time"])
            or (own.dates >= np.datetime64("9000")).any()
        ):
            table.pop("date", None)
        draw(panel, times(table), table[own.column], "simulated")
        at: Any = own.times if times(table) is table["time"] else own.dates
        size = 3.5 if len(own.times) < 200 else 1.2
        label = "measured" + f"; misfit {number(own.rms)}" * math.isfinite(own.rms)
        panel.plot(
            at, own.measured, "o", ms=size, color=INK, mfc="none", mew=0.8, label=label, zorder=1.9
        )
        finish(panel, "", own.unit)
        panel.set_title(plain(own.column), size=9.5)
        label_time(panel, table, units)
    return figure


def through_time(
    x: Sequence[Floats],
    label: str,
    curves: dict[tuple[str, str], list[Floats]],
    moments: Sequence[str],
) -> Figure:
    """Profiles at several times, by their names and units. Later ones are darker."""
    figure, axes = panels(len(curves))
    shades = colormaps["YlGnBu"](np.linspace(1, 0.3, len(moments))[::-1])
    for panel, ((name, unit), profiles) in zip(axes, curves.items(), strict=True):
        for own, values, moment, shade in zip(x, profiles, moments, shades, strict=True):
            draw(panel, own, values, moment if panel is axes[0] else "", color=shade)
        finish(panel, name, unit)
        panel.set_xlabel(label)
    return figure


def few(count: int) -> list[int]:
    """The times of a profile."""
    return list(np.unique(np.linspace(0, count - 1, 6).round().astype(int)))


def profiles(results: Results) -> Iterator[tuple[str, Figure]]:
    table, units, words = results.table("lines"), results.units("lines"), Wording(results)
    quantities = [name for name in ("temperature", "pressure") if name in table]
    quantities = quantities or [name for name in table if name.startswith("displacement")]
    for line in dict.fromkeys(table["line"]):
        every = np.unique(table["time"])
        chosen = every[few(len(every))]
        rows = [(table["line"] == line) & (table["time"] == t) for t in chosen]
        curves = {
            (name.replace("_", " "), units[name]): [table[name][own] for own in rows]
            for name in quantities
        }
        moments = [words.heading(t) for t in chosen]
        x, label = (
            [table["distance"][own] for own in rows],
            with_unit("distance", units["distance"]),
        )
        yield str(line), through_time(x, label, curves, moments)


def budgets(results: Results) -> Figure:
    table, units = results.table("balance"), results.units("balance")
    names = [name for name in ("fluid", "heat") if f"{name}_stored" in table]
    figure, axes = panels(len(names) + 1)
    for panel, name in zip(axes, names, strict=False):
        for term in ("stored", "boundaries", "wells", "sources", "digging"):
            if term == "stored" or np.any(table.get(f"{name}_{term}")):
                draw(
                    panel,
                    times(table),
                    table[f"{name}_{term}"],
                    term,
                    linestyle="-" if term == "stored" else "--",
                )
        finish(panel, name, units[f"{name}_stored"])
        draw(axes[-1], times(table), np.maximum(np.abs(table[f"{name}_imbalance"]), 1e-16), name)
    _logarithmic(axes[-1])
    finish(axes[-1], "imbalance over the amount moved", "")
    for panel in axes:
        label_time(panel, table, units)
    return figure


def _logarithmic(panel: Axes) -> None:
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter("{x:.0e}")
    panel.minorticks_off()


def convergence(results: Results) -> Figure:
    table = results.table("iterations")
    figure, (errors, counts) = panels(2)
    last = (table["step"] == table["step"][-1]) & (table["time"] == table["time"][-1])
    for column in (column for column in table if column.endswith("_error")):
        if (rows := last & (table[column] > 0)).any():
            name = column.removesuffix("_error").replace("_", " ")
            draw(errors, table["iteration"][rows], table[column][rows], name)
    _logarithmic(errors)
    for name in dict.fromkeys(table["subproblem"]):
        rows = table["subproblem"] == name
        steps, step = np.unique(table["step"][rows], return_inverse=True)
        draw(counts, steps, np.bincount(step, table["linear_iterations"][rows]), name)
    errors.set_xlabel("iteration of the last step")
    counts.set(xlabel="step", ylim=(0, None))
    for panel, title in (
        (errors, "estimated error, before solving"),
        (counts, "linear iterations"),
    ):
        panel.locator_params(axis="x", integer=True)
        finish(panel, title, "")
    return figure
