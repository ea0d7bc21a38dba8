"""`thm3d study`: one run for each value of some keys, compared in a table and a plot."""

import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from thm3d.case.load import Case, unpack
from thm3d.case.yamlfile import parse_assignment
from thm3d.errors import ConvergenceError, InputError
from thm3d.parallel import Comm, on_root
from thm3d.results.folder import writing
from thm3d.study.text import aligned, write_csv

Row = dict[str, Any]
MOST_RUNS = 1000


def parse_variations(texts: list[str], *, schemes: bool) -> dict[str, list[Any]]:
    variations: dict[str, list[Any]] = {}
    for key, values in (parse_assignment(text, "--vary") for text in texts):
        if key.casefold() in map(str.casefold, variations):
            raise InputError(f"--vary {key}: this key is repeated; give its values in one list")
        variations[key] = values
        if not isinstance(values, list) or not values:
            raise InputError(f"--vary {key}: give a list of values, such as {key}=[1, 2, 4]")
    if schemes:
        variations = {"solver.scheme": ["FHM", "FM-H", "F-H-M"]} | variations
    if not variations:
        raise InputError("give --vary KEY=[V1, V2, ...], --schemes, --refine, --sample or --fit")
    if (runs := math.prod(map(len, variations.values()))) > MOST_RUNS:
        raise InputError(f"--vary: this makes {runs:,} runs; the limit is {MOST_RUNS:,}")
    return variations


def run_study(
    case: Case, variations: dict[str, list[Any]], folder: Path, comm: Comm, *, overwrite: bool
) -> None:
    choices = [
        dict(zip(variations, values, strict=True))
        for values in itertools.product(*variations.values())
    ]
    cases = [case.set(choice) for choice in choices]  # all are checked before any is run
    if on_root(
        comm,
        lambda: (
            not overwrite and any((folder / name).exists() for name in ("study.csv", "study.png"))
        ),
    ):
        raise InputError(
            f"{folder}: it already holds a study; add --overwrite, or choose another folder with --output"
        )
    from thm3d.api import run

    rows, failures = [], []
    for number, (choice, variant) in enumerate(zip(choices, cases, strict=True), 1):
        row: Row = {
            key: value if isinstance(value, str | int | float) else json.dumps(value)
            for key, value in choice.items()
        }
        if comm.rank == 0:
            print(
                f"run {number} of {len(cases)}: "
                + ", ".join(f"{key} = {value}" for key, value in row.items()),
                flush=True,
            )
        try:
            summary = run(
                variant, output=folder / f"run_{number:03d}", comm=comm, overwrite=overwrite
            ).summary
            row |= _measures(summary, variant)
            for warning in summary["warnings"] if comm.rank == 0 else ():
                print(f"warning: {warning}")
        except (ConvergenceError, InputError) as error:
            failures.append(type(error)(f"run {number}: {error}"))
            row["status"] = "refused" if isinstance(error, InputError) else "not_converged"
        rows.append(row)
    last = len(list(variations.values())[-1])
    series = [rows[start : start + last] for start in range(0, len(rows), last)]
    spacings = [_spacings(runs, cases[i * last : (i + 1) * last]) for i, runs in enumerate(series)]
    for runs, spacing in zip(series, spacings, strict=True):
        _add_orders(runs, spacing)
    on_root(
        comm, lambda: _publish(series, spacings, list(variations), folder, unpack(case)[0].physical)
    )
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))


def _measures(summary: dict[str, Any], case: Case) -> Row:
    row: Row = {name: summary[name] for name in ("status", "cells", "dofs", "steps")}
    row |= {
        "h": (summary["volume"] / unpack(case)[0].mesh.thickness / summary["cells"])
        ** (1 / summary["dimension"])
    }
    row |= {
        "iterations": summary["iterations"]["coupling"],
        "linear": summary["iterations"]["linear"],
    }
    row["seconds"] = summary["seconds"]["total"] - summary["seconds"]["compile"]
    if "errors" in summary:
        return row | {
            f"{norm}.{name}": errors[name]
            for norm, errors in summary["errors"].items()
            for name in errors
        }
    row |= {f"norm.{name}": norm for name, norm in summary["norms"].items()}
    for section in ("wells", "boreholes", "probes"):  # the plot has room for the first few
        for name, values in summary.get(section, {}).items():
            row |= {
                f"{name}.{key}": math.hypot(*v) if isinstance(v, list) else v
                for key, v in values.items()
                if v is not None and key not in ("stress", "range")
            }
    return row


def _spacings(runs: list[Row], cases: list[Case]) -> list[float] | None:
    """What is refined from run to run: the mesh, or else the step. A sweep refines neither."""

    def all_differ(values: Iterable[object]) -> bool:
        return len(set(values)) == len(runs) > 1

    times = [unpack(case)[0].time for case in cases]
    if any("h" not in run for run in runs) or len({getattr(t, "end", t) for t in times}) > 1:
        return None
    if all_differ(run["cells"] for run in runs) and all_differ(run["h"] for run in runs):
        return [run["h"] for run in runs]
    if all_differ(times) and all_differ(run["steps"] for run in runs):
        return [1 / run["steps"] for run in runs]
    return None


def _add_orders(runs: list[Row], spacings: list[float] | None) -> None:
    """From the errors where they are known; else from three runs that are refined by one ratio."""
    for column in (
        [column for column in runs[0] if column.startswith(("l2.", "dg.", "norm."))]
        if spacings
        else ()
    ):
        assert spacings
        errors = [run[column] for run in runs]
        ratios = [math.nan, *(a / b for a, b in itertools.pairwise(spacings))]
        if column.startswith("norm."):
            errors = [math.nan, *(abs(a - b) for a, b in itertools.pairwise(errors))]
        for i in range(1, len(runs)):
            even = not column.startswith("norm.") or math.isclose(
                ratios[i], ratios[i - 1], rel_tol=0.1
            )
            if even and errors[i] > 0 and errors[i - 1] > 0:
                runs[i][f"order.{column}"] = math.log(errors[i - 1] / errors[i]) / math.log(
                    ratios[i]
                )


def _publish(
    series: list[list[Row]],
    spacings: list[list[float] | None],
    keys: list[str],
    folder: Path,
    physical: bool,
) -> None:
    rows = [row for runs in series for row in runs]
    columns = list(dict.fromkeys(column for row in rows for column in row))
    write_csv(folder / "study.csv", [columns, *([row.get(c, "") for c in columns] for row in rows)])
    print(
        _table(
            rows,
            [column for column in columns if column != "h" and not column.startswith("order.")],
        )
    )
    if physical:
        print("Values are those at the end, in SI: m, Pa, K and m^3/s.")
    from thm3d.study.figures import sweep_figure

    measures = [
        column
        for column in columns
        if "." in column and column not in keys and not column.startswith("order.")
    ]
    with writing(folder / "study.png"):
        sweep_figure(
            series,
            keys,
            [*measures[:10], "iterations", "seconds"],
            spacings,
        ).savefig(folder / "study.png", dpi=110)
    print(f"wrote {folder / 'study.csv'} and {folder / 'study.png'}")


def _table(rows: list[Row], columns: list[str]) -> str:
    """A line for each measure and a column for each run, with observed orders in brackets."""

    def cell(row: Row, column: str) -> str:
        value, order = row.get(column, ""), row.get(f"order.{column}")
        return (f"{value:.6g}" if isinstance(value, float) else str(value)) + (
            "" if order is None else f" ({order:.2f})"
        )

    blocks = []
    for start in range(0, len(rows), 4):
        lines = [
            [column, *(cell(row, column) for row in rows[start : start + 4])] for column in columns
        ]
        blocks.append(aligned(lines))
    note = (
        "\n\nObserved orders are in brackets."
        if any(key.startswith("order.") for row in rows for key in row)
        else ""
    )
    return "\n" + "\n\n".join(blocks) + note
