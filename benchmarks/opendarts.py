"""A doublet in thm3d and in open-DARTS, each on one core: time, and error in the produced temperature.

    python -m benchmarks.opendarts PYTHON

PYTHON belongs to an environment that has the package open-darts==2.0.0.
"""

import csv
import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from benchmarks.common import curves, run, table

HERE = Path(__file__).parent
# By year, in °C. Both codes converge to these, to within 0.15 K.
CONVERGED = {25: 73.89, 30: 70.14, 40: 65.47, 50: 62.29}
REPEATS = 5
Answer = tuple[float, int, dict[int, float]]  # seconds, cells, and the temperatures
GRADED, OWN, THEIRS = "thm3d, graded hexahedra", "thm3d, its own mesh", "open-DARTS"


def growing(length: float, count: int, doubling: float) -> np.ndarray:
    """Widths that fill a length, and are twice the first one at the distance `doubling`."""
    return np.diff(doubling * np.expm1(np.linspace(0, np.log1p(length / doubling), count + 1)))


def graded(file: Path, n: float, layers: int, aspect: float, doubling: tuple[float, float]) -> None:
    """Cells between the wells are 100 / n m long, and `aspect` times as wide."""
    sizes = 100 / n, aspect * 100 / n
    behind, beside = (
        growing(800 - size / 2, round(own / size * np.log1p((800 - size / 2) / own)), own)
        for size, own in zip(sizes, doubling, strict=True)
    )
    half, seal = growing(50, layers // 2, 25), growing(100, 2, 12)
    x = np.r_[-1200, behind[::-1], np.full(round(8 * n) + 1, sizes[0]), behind]
    y = np.r_[-800, beside[::-1], sizes[1], beside]
    z = np.r_[-150, seal[::-1], [100] if layers == 1 else np.r_[half, half[::-1]], seal]
    grid = pyvista.RectilinearGrid(*(np.cumsum(own).round(6) for own in (x, y, z)))
    grid.cast_to_unstructured_grid().save(file)


def ours(changes: dict[str, Any], *shape: Any) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        if shape:
            graded(file := Path(folder, "mesh.vtu"), *shape)
            changes = changes | {"mesh": {"file": str(file)}, "discretization.degree": 2}
        summary = run(str(HERE / "doublet_box"), changes, output=Path(folder, "results"))
        rows = csv.DictReader(Path(folder, "results/wells.csv").read_text().splitlines())
    produced = {round(float(r["time [year]"]), 6): r["producer.temperature [degC]"] for r in rows}
    return summary["wall"], summary["cells"], {year: float(produced[year]) for year in CONVERGED}


def theirs(python: str, n: int) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [python, HERE / "darts_doublet.py", str(n), "--out", folder]
        subprocess.run(command, check=True, capture_output=True, cwd=folder)
        seconds, record = time.perf_counter() - start, Path(folder, "record.json").read_text()
    found = json.loads(record)
    return seconds, found["cells"], {year: found["produced_degC"][str(year)] for year in CONVERGED}


def loose(years: float) -> dict[str, Any]:
    """The tolerance is a tenth of open-DARTS's."""
    return {"time.step": f"{years} year", "solver.tolerance": 1e-3}


def main(python: str) -> None:
    call = functools.partial
    variants: dict[tuple[str, str], Callable[[], Answer]] = {
        (GRADED, "133 m, 2.5 years"): call(ours, loose(2.5), 0.75, 1, 1.5, (100, 400)),
        (GRADED, "100 m, 2.5 years"): call(ours, loose(2.5), 1, 1, 1.5, (100, 400)),
        (GRADED, "80 m, 1.67 years"): call(ours, loose(5 / 3), 1.25, 2, 1, (100, 150)),
        (GRADED, "67 m, 1.25 years"): call(ours, loose(1.25), 1.5, 2, 1, (60, 150)),
        (OWN, "defaults, 1 year"): call(ours, {}),
        (OWN, "degree 2, scale 2, 1.25 years"): call(
            ours, loose(1.25) | {"discretization.degree": 2, "mesh.scale": 2}
        ),
        **{(THEIRS, f"N = {n}"): call(theirs, python, n) for n in (3, 7, 12, 20)},
    }
    # They take turns, so that a slow spell of the machine hits them all. Long runs are made once.
    best = {key: solve() for key, solve in variants.items()}
    for _ in range(REPEATS - 1):
        for key in (key for key, answer in best.items() if answer[0] < 6):
            best[key] = min(best[key], variants[key](), key=lambda answer: answer[0])
    errors = {
        key: max(abs(found[year] - value) for year, value in CONVERGED.items())
        for key, (_, _, found) in best.items()
    }
    unit = best[THEIRS, "N = 7"][0]
    rows = (
        [*key, f"{cells:,}", f"{seconds:.1f}", f"{seconds / unit:.2f}", f"{errors[key]:.2f}"]
        for key, (seconds, cells, _) in best.items()
    )
    header = [
        "code",
        "cells and steps",
        "cells",
        "seconds",
        "against open-DARTS at N = 7",
        "error, K",
    ]
    table("The largest error at 25, 30, 40 and 50 years", header, rows)
    points = [(key[0], best[key][0], error) for key, error in errors.items()]
    curves("opendarts.png", "seconds on one core", {"error in the produced temperature, K": points})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(sys.argv[1])
