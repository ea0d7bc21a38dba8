"""`thm3d study --refine`: how far a case's answers are from those of a finer space and shorter steps."""

import math
from pathlib import Path
from typing import Any

from thm3d.case.load import Case, unpack
from thm3d.case.settings import Time
from thm3d.errors import InputError
from thm3d.parallel import Comm, on_root
from thm3d.study.text import aligned, write_csv

_TABLE = "errors.csv"


def _variants(case: Case) -> dict[str, tuple[Case, float]]:
    """Each finer case, and the error for each unit of its difference from the given one."""
    settings = unpack(case)[0]
    method, time = settings.discretization, settings.time
    # A degree more works on any mesh, and is so much better that the difference is about the error.
    finer: dict[str, Any] = {"discretization.degree": method.degree + 1}
    if method.total_pressure_degree is not None:
        finer["discretization.total_pressure_degree"] = method.total_pressure_degree + 1
    variants = {"given": (case, 0.0), "space": (case.set(finer), 1.0)}
    if isinstance(time, Time):
        order = 2 if time.method == "bdf2" else 1
        shorter = {
            f"time.{key}": own / 2 for key in ("step", "max_step") if (own := getattr(time, key))
        }
        if time.tolerance:
            shorter["time.tolerance"] = time.tolerance / 2 ** (order + 1)
        variants["time"] = case.set(shorter), 1 / (1 - 0.5**order)  # after Richardson
    return variants


def _answers(summary: dict[str, Any]) -> dict[tuple[str, str, str], float]:
    answers: dict[tuple[str, str, str], float] = {}
    for table in ("probes", "wells", "boreholes", "boundaries"):
        for entry, values in summary.get(table, {}).items():
            for name, value in values.items():
                if value is None or name == "range":  # with none, its cell is not there
                    continue
                parts = enumerate(value, 1) if isinstance(value, list) else [(0, value)]
                answers |= {(table, entry, f"{name} {i}" if i else name): own for i, own in parts}
    for entry, values in summary["faults"].items():
        for name in ("slip", "opening", "slip_tendency"):
            if name in values:
                answers["faults", entry, f"greatest {name}"] = values[name]["max"]
    return answers


def estimate_errors(case: Case, folder: Path, comm: Comm, *, overwrite: bool) -> None:
    settings, variants = unpack(case)[0], _variants(case)
    named = settings.wells, settings.exchangers, settings.boundaries, settings.faults
    if not (settings.output.probes or any(named)):
        raise InputError(
            "--refine compares probes, wells, boundaries and faults, and the case has none"
        )
    if on_root(comm, (folder / _TABLE).exists) and not overwrite:
        raise InputError(
            f"{folder}: it already holds a study; add --overwrite, or choose another folder with --output"
        )
    from thm3d.api import run

    found = {}
    for number, (name, (variant, _)) in enumerate(variants.items(), 1):
        if comm.rank == 0:
            print(
                f"run {number} of {len(variants)}: {'as given' if name == 'given' else 'finer in ' + name}",
                flush=True,
            )
        summary = run(variant, output=folder / name, comm=comm, overwrite=overwrite).summary
        found[name] = _answers(summary)
        for warning in summary["warnings"] if comm.rank == 0 else ():
            print(f"warning: {warning}")
    given = found.pop("given")
    rows: list[list[Any]] = [
        ["table", "entry", "quantity", "value", *(f"error from {name}" for name in found)]
    ]
    for key, value in given.items():
        errors = (
            variants[name][1] * (value - own.get(key, math.nan)) for name, own in found.items()
        )
        rows.append([*key, value, *errors])
    on_root(comm, lambda: _publish(rows, folder / _TABLE))


def _publish(rows: list[list[Any]], path: Path) -> None:
    write_csv(path, rows)
    lines = [
        rows[0],
        *([*row[:3], f"{row[3]:.6g}", *(f"{own:+.2g}" for own in row[4:])] for row in rows[1:]),
    ]
    print(f"\n{aligned(lines)}")
    print(
        f"\nValues are those at the end, in SI; an error is the value less the estimated truth.\nwrote {path}"
    )
