"""report.html: one page with everything in it, and no script."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from thm3d.report import plots
from thm3d.report.pictures import pictures
from thm3d.results.folder import own, replace_text
from thm3d.results.stored import Results

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
figure { margin: 1rem 0 } img { max-width: 100% } figcaption { color: #555 }
table { border-collapse: collapse } th, td { text-align: left; padding: .15rem 1.5rem .15rem 0; vertical-align: top }
th { font-weight: 500; color: #555 }
pre { background: #f5f5f2; padding: 1rem; overflow-x: auto; font-size: 14px }
.alert { background: #fdecea; border-left: 4px solid #c0392b; padding: .6rem 1rem }
.warning { background: #fff6e0; border-left: 4px solid #d99a00; padding: .4rem 1rem }
"""


def write_report(folder: Path) -> str:
    """Returns what to tell the user."""
    results = Results(folder)
    folder, target = results.path, results.path / "report.html"
    own(folder, [target.name])
    title = escape(results.summary["title"] or folder.resolve().name)
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">"""
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>"
    )
    replace_text(target, "\n".join([head, *_body(results), "</body></html>\n"]))
    return f"wrote {target}"


def _body(results: Results) -> Iterator[str]:
    summary = results.summary
    if summary["status"] != "completed":
        status = escape(summary["status"].replace("_", " "))
        yield f'<p class="alert"><b>This run is {status}.</b> {escape(summary["message"] or "")}. Only the steps before that are shown.</p>'
    yield _table(_facts(summary))
    yield "<h2>Warnings</h2>"
    yield from [f'<p class="warning">{escape(text)}</p>' for text in summary["warnings"]] or [
        "<p>None.</p>"
    ]
    yield from (f"<p>Note: {escape(text)}</p>" for text in summary["notes"])
    if len(results.times):
        unit = summary["field_units"]["time"].replace("case units", "")
        yield f"<h2>Fields at t = {results.times[-1]:.5g} {escape(unit)}</h2>"
        yield from (_image(caption, image) for caption, image in pictures(results))
    tables = [name for name in results.tables if len(results.table(name).get("time", ()))]
    flows = bool(summary.get("balance"))  # without flow and heat, there are only forces
    for name, caption, wanted in (
        ("wells", "Injection is positive; power counts from the reference temperature.", ("",)),
        ("boreholes", "A positive power heats the ground.", ("",)),
        ("probes", "The solution at the probes.", ("",)),
        (
            "surfaces",
            "The worst place on each interior surface.",
            ("slip_tendency_max", "coulomb_stress_change_max"),
        ),
        ("boundaries", "Totals through each boundary entry.", ("_inflow",) if flows else ("",)),
    ):
        if name in tables:
            yield f"<h2>{name.title()}</h2>" + _plot(
                caption, plots.histories(results, name, wanted)
            )
    if "lines" in tables:
        yield "<h2>Lines</h2>"
        yield from (_plot(name, figure) for name, figure in plots.profiles(results))
    if "balance" in tables:
        yield "<h2>Budgets</h2>" + _plot(
            "Totals since the start: what is stored equals the sum of the others.",
            plots.budgets(results),
        )
    if "iterations" in tables:
        yield "<h2>Convergence</h2>" + _plot(
            "Each subproblem is solved until its estimated error meets the tolerance.",
            plots.convergence(results),
        )
    if (case := results.path / "case.yaml").exists():
        yield f"<h2>Inputs</h2><pre>{escape(case.read_text(encoding='utf-8'))}</pre>"


def _facts(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    iterations = summary["iterations"]
    yield "Status", summary["status"].replace("_", " ")
    if "date" in summary:
        yield "Period", f"{summary['start']} to {summary['date']}"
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
    for name, (low, high) in summary.get("range", {}).items():
        yield f"Range of {name} (SI)", f"{low:.6g} to {high:.6g}"
    if "balance" in summary:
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


def _table(rows: Iterable[tuple[str, str]]) -> str:
    return (
        "<table>"
        + "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in rows
        )
        + "</table>"
    )


def _plot(caption: str, figure: Figure) -> str:
    stream = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # a name may hold letters that the font lacks
        figure.savefig(stream, format="png", dpi=100)
    return _image(caption, stream.getvalue())


def _image(caption: str, png: bytes) -> str:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return f'<figure><img alt="{escape(caption)}" src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
