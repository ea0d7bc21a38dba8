"""The figures of studies."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

_MOST_NAMES = 12  # in one legend


def _plain(text: object) -> str:
    """Matplotlib would read a user's $ as mathematics, and hide a label that starts with _."""
    return " " * str(text).startswith("_") + str(text).replace("$", r"\$")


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


def _legend(panel: Axes) -> None:
    if 0 < len(panel.lines) <= _MOST_NAMES:
        panel.legend(fontsize="small")


def sweep_figure(
    series: list[list[dict[str, Any]]],
    keys: list[str],
    measures: list[str],
    spacings: list[list[float] | None],
) -> Figure:
    """Errors against the spacing where runs are refined; everything else against the last key."""
    figure, panels = _panels(len(measures))
    for panel, measure in zip(panels, measures, strict=True):
        is_error = measure.startswith(("l2.", "dg."))
        for runs, spacing in zip(series, spacings, strict=True):
            values = [run.get(measure, math.nan) for run in runs]
            label = ", ".join(str(runs[0][key]) for key in keys[:-1])
            if is_error and spacing:
                _draw(panel, spacing, values, label)
                panel.set(xscale="log", xlabel="h" if runs[0]["h"] != runs[1]["h"] else "1 / steps")
                panel.tick_params(axis="x", which="minor", labelrotation=45, labelsize="x-small")
            else:
                _draw(panel, range(len(runs)), values, label)
                panel.set_xticks(
                    range(len(runs)), [_plain(run[keys[-1]]) for run in runs], rotation=20
                )
                panel.set_xlabel(_plain(keys[-1]))
            if is_error and any(value > 0 for value in values):
                panel.set_yscale("log")
        panel.set_ylabel(_plain(measure))
    if len(series) > 1:
        _legend(panels[0])
    return figure
