"""Runs the real command, and prints Markdown tables."""

import json
import re
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

CASES = Path(__file__).parent.parent / "cases"
SCHEMES = ("FHM", "FM-H", "F-H-M")
PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text())
# The publication's algorithm, with nothing of ours added.
AS_PUBLISHED = {"solver.acceleration": "none", "solver.stop": "increment"}
PUBLISHED_PENALTY = {
    "discretization.penalty": {"diffusion": [20, 10], "elasticity": [40, 20], "total_pressure": 10}
}
Summary = dict[str, Any]


def command(case: str, overrides: Mapping[str, Any], verb: str = "run") -> list[str]:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]
    return [
        sys.executable,
        "-m",
        "thm3d",
        verb,
        str((CASES / case).with_suffix(".yaml")),
        *settings,
    ]


def run(
    case: str,
    overrides: Mapping[str, Any],
    ranks: int = 1,
    output: Path | None = None,
    source: Path | None = None,
) -> Summary:
    """`source` is another copy of thm3d to run.

    The summary, with "wall" (start-up included) and "time" (the run alone). Neither counts compiling.
    """
    with tempfile.TemporaryDirectory() as folder:
        place = output or Path(folder)
        launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
        start = time.perf_counter()
        done = subprocess.run(
            [*launcher, *command(case, overrides), "--output", str(place)],
            capture_output=True,
            text=True,
            check=False,
            cwd=source,
        )
        wall = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(
                f"{case} with {dict(overrides)} failed:\n{done.stdout[-500:]}{done.stderr}"
            )
        summary: Summary = json.loads((place / "summary.json").read_text())
    compiling = summary["seconds"]["compile"]
    return summary | {"wall": wall - compiling, "time": summary["seconds"]["total"] - compiling}


def predicted(case: str, overrides: Mapping[str, Any]) -> float:
    """The bytes that `thm3d check` expects on two ranks."""
    said = subprocess.check_output(
        ["mpirun", "-n", "2", *command(case, overrides, "check")], text=True
    )
    return 1e9 * float(re.findall(r"memory: about (\S+) GB", said)[0])


def box(n: int) -> dict[str, list[int]]:
    return {"mesh.box.cells": [2 * n, n, n]}


def difference(first: Summary, second: Summary) -> float:
    """The largest relative difference between the norms of two solutions."""
    return max(abs(first["norms"][name] / second["norms"][name] - 1) for name in first["norms"])


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, so a long benchmark shows its progress."""
    print(f"\n{title}\n\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def curves(image: str, x_label: str, panels: Mapping[str, list[tuple[str, float, float]]]) -> None:
    """Error against time, into the docs. Each panel has its points: the curve's name, seconds and error."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure((5.5 * len(panels), 4), layout="constrained")
    for number, (label, points) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(1, len(panels), number, xlabel=x_label, ylabel=label)
        for name in dict.fromkeys(point[0] for point in points):
            own = sorted(point[1:] for point in points if point[0] == name)
            axes.loglog(*zip(*own, strict=True), "o-" if "thm3d" in name else "s--", label=name)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(CASES.parent / "docs/images" / image, dpi=90)


def shipped(*names: str) -> None:
    found = ((name, run(name, {}, ranks=2)) for name in names)
    rows = ([name, own["cells"], own["steps"], f"{own['wall']:.0f}"] for name, own in found)
    table("The shipped cases, on two ranks", ["case", "cells", "steps", "seconds"], rows)


def chosen(*parts: Callable[[], None]) -> None:
    """Run those that the command line names, or all."""
    by_name = {each.__name__: each for each in parts}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
