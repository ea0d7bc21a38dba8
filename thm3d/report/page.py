"""report.html: the answers, the warnings, maps and curves, and last how the solver fared."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from thm3d.report import html, plots
from thm3d.report.edges import fault_profiles, top_profile
from thm3d.report.html import tag
from thm3d.report.maps import Fields
from thm3d.report.model import model_figure
from thm3d.report.style import png, styled
from thm3d.results.answers import NEVER, Answer, answers
from thm3d.results.folder import own, replace_text
from thm3d.results.measured import Comparison, compare
from thm3d.results.stored import Results
from thm3d.results.wording import Wording, number, symbol

# The answers that get a card, by the ends of their keys; the rest are in a table.
_LEADING = (
    "power_mean", "heat_produced", "heat_injected", "cooled_by_1K", "temperature_end", "fluid_temperature_min", "wall_temperature_max",
    "wellhead_pressure_max", "slip_tendency_max", "subsidence", "uplift", "shear_margin_min", "temperature_max",
    "pressure_rise", "slip_max", "pressure_max", "power_max", "displacement_max",
)  # fmt: skip
_MOST_CARDS = 9
_CURVES = {
    "wells": "Temperatures are at the screen, or dashed at the wellhead, while the well flows.",
    "boreholes": "The wall's temperature is the mean over all walls.",
    "faults": "At the worst place on each fault.",
    "surfaces": "At the worst place on each interior surface.",
    "probes": "At the probes. Tension is positive.",
    "boundaries": "Totals through each entry of boundaries.",
}


def write_report(folder: Path, measured: Sequence[Path] = ()) -> str:
    """Returns what to tell the user."""
    results = Results(folder)
    comparisons = [(file.name, each) for file in measured for each in compare(file, results)]
    target = results.path / "report.html"
    own(results.path, [target.name])
    title = results.summary["title"] or results.path.resolve().name
    with styled():
        replace_text(target, html.document(title, _Page(results, comparisons).body()))
    lines = [f"{each.column}: {_misfit(each)}" for _, each in comparisons]
    lines += [f"note: {note}" for _, each in comparisons for note in each.notes]
    if (status := results.summary["status"]) != "completed":
        lines.append(
            f"warning: the run is {status.replace('_', ' ')}, so the report has no answers"
        )
    return "\n".join([*lines, f"wrote {target}"])


def _difference(value: float, unit: str) -> str:
    if not math.isfinite(value):
        return "none"
    return f"{number(value)} {symbol('K' if unit in ('degC', '°C') else unit)}".strip()


def _misfit(each: Comparison) -> str:
    if not math.isfinite(each.rms):
        return "no measurement lies within the run"
    return f"misfit {_difference(each.rms, each.unit)} over {len(each.residuals):,} measurements"


def _shown_value(answer: Answer, never: str) -> str:
    """In the case's unit. SI units that nobody speaks get a familiar one beside them."""
    value, unit = answer.value, answer.unit
    if value is None:
        return never
    level = "temperature_" in answer.key and not answer.key.endswith(("rise", "drop"))
    text = f"{number(value, 4 if level and abs(value) >= 10 else 3)} {symbol(unit)}".strip()
    if unit == "K" and level:
        return f"{text} ({value - 273.15:.1f} °C)"
    for si, scale, name in (("s", 31557600, "years"), ("s", 86400, "days"), ("Pa", 1e6, "MPa"), ("J", 3.6e9, "MWh"), ("W", 1e6, "MW")):  # fmt: skip
        if unit == si and abs(value) >= scale:
            return f"{text} ({number(value / scale)} {name})"
    return text


def _worth_showing(found: list[Answer]) -> list[Answer]:
    """A little warming beside much cooling is mostly the mesh's overshoot, and so is the reverse."""
    values = {answer.key: answer.value or 0 for answer in found}
    rise, drop = values.get("temperature_rise", 0), values.get("temperature_drop", 0)
    dropped = ["temperature_rise", "temperature_max"] * (rise <= 0.2 * drop)
    dropped += ["temperature_drop"] * (drop <= 0.2 * rise)
    dropped += [key for key in ("pressure_rise", "pressure_drop") if not values.get(key)]
    return [answer for answer in found if answer.key not in dropped]


def _leading(found: list[Answer]) -> list[Answer]:
    """Those that get a card."""
    ends = {answer: answer.key.rpartition(".")[2] for answer in found}
    lesser = set()
    if {"power_mean", "fluid_temperature_min"} & set(ends.values()):
        lesser |= {"power_max", "pressure_rise", "temperature_max"}
    if ground := [answer for answer in found if answer.key in ("subsidence", "uplift")]:
        lesser |= {"displacement_max", min(ground, key=lambda answer: answer.value or 0).key}
    chosen = [
        answer
        for end in _LEADING
        for answer in found
        if ends[answer] == end not in lesser and not answer.key.endswith(".temperature_max")
    ]
    for end in ("slip_tendency_max", "slip_max"):  # only the worst fault's
        faults = sorted((own for own in chosen if ends[own] == end), key=lambda own: own.value or 0)
        chosen = [own for own in chosen if own not in faults or (own is faults[-1] and own.value)]
    return chosen[:_MOST_CARDS] if len(found) > 6 else found


class _Page:
    def __init__(self, results: Results, comparisons: list[tuple[str, Comparison]]) -> None:
        self._results, self._summary, self._comparisons = results, results.summary, comparisons
        self._status, self._words = results.summary["status"].replace("_", " "), Wording(results)
        self._stamp = "" if self._status == "completed" else f"This run is {self._status}."
        self._rows = {name: len(results.table(name).get("time", ())) for name in results.tables}

    def _plot(self, caption: str, figure: Figure) -> str:
        if self._stamp:
            figure.suptitle(self._stamp, x=0.01, ha="left", color="#c0392b", weight="bold", size=9)
        return html.figure(caption, png(figure))

    def body(self) -> Iterator[str]:
        summary = self._summary
        yield from self._answers()
        yield '<h2 id="warnings">Warnings</h2>'
        yield from [tag("p", text, "warning") for text in summary["warnings"]] or [
            tag("p", "None.")
        ]
        yield from (tag("p", f"Note: {text}", "quiet") for text in summary["notes"])
        if len(self._results.times):
            yield from self._maps(Fields(self._results, self._stamp))
        yield from self._measurements()
        yield from self._curves()
        yield from self._solver()

    def _told(self, answer: Answer) -> tuple[str, str, str]:
        words = self._words
        end = words.moment(words.from_si(self._summary["time"], "time"))
        never = f"not by {end}" if words.start or not words.physical else f"not in {end}"
        return (
            answer.label,
            _shown_value(answer, never),
            answer.detail.removeprefix(NEVER).removeprefix(", "),
        )

    def _answers(self) -> Iterator[str]:
        summary, words = self._summary, self._words
        if self._stamp:
            cause = (
                f" {summary['message'][:1].upper()}{summary['message'][1:]}."
                if summary["message"]
                else ""
            )
            yield tag(
                "p",
                f"{self._stamp}{cause} It has no answers; only the steps before that are shown.",
                "alert",
            )
            return
        if words.transient:
            end = words.moment(words.from_si(summary["time"], "time"))
            period = f"From {words.moment(0)} to {end}" if words.start else f"Over {end}"
            yield tag("p", period if words.physical else f"Until t = {end}", "quiet")
        if not (found := _worth_showing(answers(self._results))):
            return
        leading = _leading(found)
        yield tag("h2", "Answers")
        if count := len(summary["warnings"]):
            yield f'<p>Read them with the <a href="#warnings">{f"{count} warnings" if count > 1 else "warning"}</a> below.</p>'
        yield html.cards(map(self._told, leading))
        if rest := [self._told(own) for own in found if own not in leading]:
            yield html.table(rest, kind="answers")
        if words.transient:
            yield tag(
                "p", "Extremes are over all time steps, not only those that the maps show.", "quiet"
            )

    def _maps(self, fields: Fields) -> Iterator[str]:
        scene = fields.scene
        caption = "The model as it is at the end." if fields.is_staged else "The model."
        caption += " Wells are projected, and thick where they are open." * any(
            m.kind == "well" and scene.solid for m in scene.marks
        )
        caption += " Triangles are probes." * any(mark.kind == "probe" for mark in scene.marks)
        if scene.marks or scene.faults or len(scene.materials) > 1:
            picture = png(model_figure(scene, fields.views, mesh=False))
            yield tag("h2", "The model") + html.figure(caption, picture)
        films, on_faults = list(fields.films()), list(fields.fault_films())
        yield "<section>" + tag("h2", "Maps and sections") * bool(films)
        if any(len(film.frames) > 1 for film in films + on_faults):
            yield html.slider([fields.moment(t) for t in fields.times])
        yield from (html.figure(film.caption, *film.frames) for film in films)
        if fields.has_free_top and not scene.solid:
            yield self._plot(
                "Subsidence and uplift along the top of the model.", top_profile(fields)
            )
        drawn = [html.figure(film.caption, *film.frames) for film in on_faults]
        if not scene.solid:
            drawn = [
                self._plot(f"Along {name}.", figure) for name, figure in fault_profiles(fields)
            ]
        yield tag("h2", "Faults") * bool(drawn) + "".join(drawn) + "</section>"

    def _measurements(self) -> Iterator[str]:
        if not self._comparisons:
            return
        yield tag("h2", "Against measurements")
        rows = [
            (
                each.column,
                file,
                f"{len(each.residuals):,} of {len(each.times):,}",
                _difference(each.rms, each.unit),
                _difference(each.bias, each.unit),
            )
            for file, each in self._comparisons
        ]
        yield html.table(rows, ("Curve", "File", "Compared", "Misfit", "Bias"), "misfits")
        yield from (
            tag("p", note, "warning") for _, each in self._comparisons for note in each.notes
        )
        caption = "The misfit is the root mean square of simulated less measured values, and the bias their mean."
        every = [each for _, each in self._comparisons]
        for start in range(0, len(every), 6):
            yield self._plot(caption, plots.against(self._results, every[start : start + 6]))

    def _curves(self) -> Iterator[str]:
        results, parts = self._results, []
        for name, caption in _CURVES.items():
            if self._rows.get(name, 0) > 1 and (figure := plots.histories(results, name)):
                parts += [tag("h3", name.title()), self._plot(caption, figure)]
            elif self._rows.get(name) == 1:
                table, units = results.table(name), results.units(name)
                rows = [
                    (column, f"{number(values[0], 4)} {symbol(units[column])}")
                    for column, values in table.items()
                    if "." in column and math.isfinite(values[0])
                ]
                parts += [tag("h3", name.title()), html.table(rows)]
        if self._rows.get("lines"):
            parts.append(tag("h3", "Lines"))
            parts += [
                self._plot(f"Along {name}.", figure) for name, figure in plots.profiles(results)
            ]
        if parts:
            yield tag("h2", "Curves" if self._words.transient else "Values") + "\n".join(parts)

    def _solver(self) -> Iterator[str]:
        results = self._results
        yield tag("h2", "Solver") + html.table(_facts(self._summary))
        if self._rows.get("balance", 0) > 1:
            caption = "Budgets since the start: what is stored equals the sum of the others."
            yield self._plot(caption, plots.budgets(results))
        if self._rows.get("iterations"):
            caption = "Each subproblem is solved until its estimated error meets the tolerance."
            yield self._plot(caption, plots.convergence(results))
        if (case := results.path / "case.yaml").exists():
            text = tag("pre", case.read_text(encoding="utf-8"))
            yield f"<details><summary>The case, with its defaults</summary>{text}</details>"


def _facts(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    iterations = summary["iterations"]
    yield "Status", summary["status"].replace("_", " ")
    yield (
        "Size",
        f"{summary['cells']:,} cells, {summary['dofs']:,} unknowns, {summary['steps']:,} steps",
    )
    yield (
        "Solver",
        f"{summary['scheme']} with {summary['linear_solver']}: {iterations['coupling']:,} iterations, {iterations['linear']:,} linear",
    )
    yield (
        "Cost",
        f"{summary['seconds']['total']:.1f} s and {summary['peak_memory_bytes'] / 1e9:.2f} GB on {summary['ranks']} rank(s)",
    )
    if summary.get("balance"):
        yield (
            "Imbalance",
            ", ".join(f"{name} {share:.1e}" for name, share in summary["balance"].items()),
        )
    for norm, errors in summary.get("errors", {}).items():
        yield f"Errors ({norm})", ", ".join(f"{name} {error:.3e}" for name, error in errors.items())
    yield (
        "Versions",
        ", ".join(f"{name} {version}" for name, version in summary["versions"].items()),
    )
