"""The figures of studies."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from thm3d.results.measured import Comparison
from thm3d.results.stored import Results
from thm3d.study.text import with_unit

if TYPE_CHECKING:
    from thm3d.study.sampling import Spread

_MOST_NAMES = 12  # in one legend
_MOST_ANSWERS, _MOST_CURVES = 24, 12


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


def samples_figure(names: list[str], spreads: list["Spread"], failed: int) -> Figure:
    """For each answer, the share of samples below each value; and beside it, what matters."""
    shown, count = spreads[:_MOST_ANSWERS], len(spreads[0].values)
    columns = min(2, len(shown))
    rows = math.ceil(len(shown) / columns)
    height = max(2.3, 0.9 + 0.2 * len(names))
    figure = Figure((7 * columns, height * rows + 0.4), layout="constrained")
    grid = figure.add_gridspec(rows, 2 * columns, width_ratios=[2.2, 1] * columns)
    title = f"{count - failed} samples; P10, P50 and P90 with their 95 % intervals"
    title += f"; {failed} more failed, which biases all this" * bool(failed)
    title += f"; the first {len(shown)} of {len(spreads)} answers" * (len(shown) < len(spreads))
    figure.suptitle(title, fontsize="medium")
    for number, own in enumerate(shown):
        _distribution(figure.add_subplot(grid[2 * number]), own)
        if not (effects := own.importance):
            continue
        panel, places = figure.add_subplot(grid[2 * number + 1]), np.arange(len(names))
        colours = ["C0" if i in effects.clear else "0.75" for i in places]
        panel.barh(places, effects.coefficients, 0.6, xerr=effects.margins, color=colours)
        panel.axvline(0, color="k", linewidth=0.6)
        panel.set_yticks(places, list(map(_plain, names)), fontsize="small")
        panel.set(xlim=(-1.1, 1.1), ylim=(len(names) - 0.4, -0.6), xlabel="rank coefficient")
        panel.set_title(f"explain {effects.explained:.0%}", fontsize="small")
    return figure


def _distribution(panel: Axes, own: "Spread") -> None:
    known = np.isfinite(own.values)
    values = np.sort(own.values[known & ~own.censored])
    least, most = own.values[known].min(), own.values[known].max()
    reached = 100 * np.arange(len(values) + 1) / known.sum()
    panel.step([least, *values, most], [*reached, reached[-1]], where="post")
    for share, each in zip((10, 50, 90), own.percentiles, strict=True):
        ends = np.array([each.low, each.high])
        panel.plot(np.clip(ends, least, most), [share, share], color="C1")
        for end, marker in zip(ends, "<>", strict=True):  # an arrow where there is no bound
            panel.plot(np.clip(end, least, most), share, marker if np.isinf(end) else "|", c="C1")
        if not each.at_least:
            panel.plot(each.value, share, "o", color="C1")
    if own.censored.any():
        later = f"{own.censored.sum() / known.sum():.0%} not within the run"
        panel.text(0.03, 0.75, later, transform=panel.transAxes, fontsize="small")
    if least > 0 and most > 30 * least:
        panel.set_xscale("log")
    else:
        panel.locator_params(axis="x", nbins=5)
    panel.set(ylim=(0, 100), yticks=(10, 50, 90), ylabel="% below")
    panel.set_xlabel(_plain(with_unit(own.label, own.unit)))
    panel.grid(alpha=0.3)


def fit_figure(curves: list[Comparison], best: Results) -> Figure:
    """Each curve through its measurements, above what is left between them."""
    shown = curves[:_MOST_CURVES]
    columns = min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = Figure((5.5 * columns, 4.6 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2.5, 1] * rows)
    for number, own in enumerate(shown):
        row, column = divmod(number, columns)
        above = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
        table = best.table(own.table)
        above.plot(own.times, own.measured, ".", color="0.35", markersize=4, label="measured")
        if len(table["time"]) > 1:
            above.plot(table["time"], table[own.column], color="C1", label="fitted")
        else:
            above.axhline(table[own.column][0], color="C1", label="fitted")
        above.set_ylabel(_plain(with_unit(own.column, own.unit)))
        above.set_title(f"RMS misfit {own.rms:.3g}", fontsize="medium")
        above.tick_params(labelbottom=False)
        above.legend(fontsize="small")
        below.plot(own.times, own.simulated - own.measured, ".", color="0.35", markersize=4)
        below.axhline(0, color="C1")
        below.set_ylabel("fitted - measured")
        below.set_xlabel(with_unit("time", best.units(own.table)["time"]))
        for panel in (above, below):
            panel.grid(alpha=0.3)
    return figure
