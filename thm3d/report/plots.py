"""Plots of a run's tables."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from thm3d.results.stored import Results

_MOST_NAMES = 12  # in one legend


def _plain(text: object) -> str:
    """Matplotlib would read a user's $ as mathematics, and hide a label that starts with _."""
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")


def _label(name: str, unit: str) -> str:
    return _plain(name.replace("_", " ") + (f" [{unit}]" if unit and unit != "case units" else ""))


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((4.2 * columns, 3.1 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure, panels


def _draw(panel: Axes, x: Any, y: Any, label: str) -> None:
    panel.plot(x, y, marker="o" if len(x) < 25 else None, markersize=3, label=_plain(label))


def _times(table: dict[str, Any]) -> Any:
    """Dates, if there are any and Matplotlib can draw them."""
    dated = "date" in table and table["date"][-1] < np.datetime64("9000")
    return table["date" if dated else "time"]


def _label_time(panel: Axes, table: dict[str, Any], units: dict[str, str]) -> None:
    name = "time" if _times(table) is table["time"] else "date"
    panel.set_xlabel(_label(name, units[name]))
    if name == "date":
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _legend(panel: Axes) -> None:
    if 0 < len(panel.lines) <= _MOST_NAMES:
        panel.legend(fontsize="small")


def histories(results: Results, name: str, wanted: Sequence[str] = ("",)) -> Figure:
    """A table whose columns are NAME.QUANTITY: a panel for each quantity, a curve for each name."""
    table, units = results.table(name), results.units(name)
    curves: dict[str, list[str]] = {}
    for column in (column for column in table if "." in column and column.endswith(tuple(wanted))):
        curves.setdefault(column.rpartition(".")[2], []).append(column)
    figure, panels = _panels(len(curves))
    names = dict.fromkeys(column.rpartition(".")[0] for own in curves.values() for column in own)
    for panel, (quantity, columns) in zip(panels, curves.items(), strict=True):
        # Each name keeps its colour, and its place in the legend, where it lacks a quantity.
        for entry in names:
            values = table.get(f"{entry}.{quantity}")
            if values is None:
                panel.plot([], [], label=_plain(entry))
            else:
                _draw(panel, _times(table), values, entry)
        panel.set_ylabel(_label(quantity, units[columns[0]]))
        _label_time(panel, table, units)
    _legend(panels[0])
    return figure


def profiles(results: Results) -> Iterator[tuple[str, Figure]]:
    table, units = results.table("lines"), results.units("lines")
    for line in dict.fromkeys(table["line"]):
        quantities = [name for name in ("pressure", "temperature") if name in table]
        quantities = quantities or [name for name in table if name.startswith("displacement")]
        figure, panels = _panels(len(quantities))
        times = np.unique(table["time"])
        for t in times[np.unique(np.linspace(0, len(times) - 1, 6).round().astype(int))]:
            rows = (table["line"] == line) & (table["time"] == t)
            when = _label(f"t = {t:.4g}", units["time"])
            if "date" in table:
                when = str(np.datetime_as_string(table["date"][table["time"] == t][0], "auto"))
                when = when.replace("T", " ")
            for panel, quantity in zip(panels, quantities, strict=True):
                _draw(panel, table["distance"][rows], table[quantity][rows], when)
                panel.set(
                    xlabel=_label("distance", units["distance"]),
                    ylabel=_label(quantity, units[quantity]),
                )
        _legend(panels[0])
        yield str(line), figure


def budgets(results: Results) -> Figure:
    table, units = results.table("balance"), results.units("balance")
    names = [name for name in ("fluid", "heat") if f"{name}_stored" in table]
    figure, panels = _panels(len(names) + 1)
    for panel, name in zip(panels, names, strict=False):
        for term in ("stored", "boundaries", "wells", "sources", "digging"):
            if f"{name}_{term}" in table:
                _draw(panel, _times(table), table[f"{name}_{term}"], term)
        panel.set_ylabel(_label(name, units[f"{name}_stored"]))
        _draw(
            panels[-1], _times(table), np.maximum(np.abs(table[f"{name}_imbalance"]), 1e-16), name
        )
    panels[-1].set(yscale="log", ylabel="imbalance / amount moved")
    for panel in panels:
        _label_time(panel, table, units)
        _legend(panel)
    return figure


def convergence(results: Results) -> Figure:
    table = results.table("iterations")
    figure, (errors, counts) = _panels(2)
    last = (table["step"] == table["step"][-1]) & (table["time"] == table["time"][-1])
    for column in (column for column in table if column.endswith("_error")):
        rows = last & (table[column] > 0)
        if rows.any():
            _draw(
                errors,
                table["iteration"][rows],
                table[column][rows],
                _label(column.removesuffix("_error"), ""),
            )
    errors.set(
        yscale="log", xlabel="iteration of the last step", ylabel="estimated error, before solving"
    )
    for name in dict.fromkeys(table["subproblem"]):
        rows = table["subproblem"] == name
        steps, step = np.unique(table["step"][rows], return_inverse=True)
        _draw(counts, steps, np.bincount(step, table["linear_iterations"][rows]), name)
    counts.set(xlabel="step", ylabel="linear iterations", ylim=(0, None))
    for panel in (errors, counts):
        panel.locator_params(axis="x", integer=True)
        _legend(panel)
    return figure
