"""Ratios of speed and memory, each from runs made one after the other.

Name some of the measurements to make only those.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import (
    PUBLISHED_PENALTY,
    Summary,
    box,
    command,
    difference,
    predicted,
    run,
    table,
)
from benchmarks.robustness import YEAR, polytopes, step

COLUMN = str(Path(__file__).with_name("terzaghi"))
Rows = Iterator[list[str]]
MESH_SCRIPT = """
import sys, time, thm3d
from mpi4py import MPI
from thm3d.case.load import unpack
from thm3d.mesh.build import build_mesh
from thm3d.notes import Notes
from thm3d.memory import peak_memory
import pyvista
case = thm3d.Case.load(sys.argv[1], {"mesh": {"file": sys.argv[2]}})
start, before = time.perf_counter(), peak_memory()
build_mesh(*unpack(case), MPI.COMM_SELF, Notes())
print(time.perf_counter() - start, peak_memory() - before)
"""


def best_of(count: int, case: str, overrides: dict[str, Any], ranks: int) -> Summary:
    """Short runs suffer most from whatever else the machine does."""
    return min((run(case, overrides, ranks) for _ in range(count)), key=lambda each: each["time"])


def ilu() -> Rows:
    # The published penalty makes φ so stiff that ILU crawls, which would flatter the ratio.
    shared = box(12)
    ours = best_of(3, "geothermal_box", shared, 2)
    theirs = run("geothermal_box", shared | {"solver": {"scheme": "FHM", "linear": "ilu"}}, 2)
    yield [
        "geothermal box, 24×12×12, safe penalty, two ranks: defaults (best of three) against FHM with `ilu`",
        f"{theirs['time'] / ours['time']:.0f} times as fast: {ours['time']:.1f} s against {theirs['time']:.0f} s "
        f"({theirs['iterations']['linear']} ILU iterations); norms differ by {difference(ours, theirs):.0e}",
    ]


def ranks() -> Rows:
    runs = {
        n: best_of(3 if n < 3 else 1, "geothermal_box", PUBLISHED_PENALTY, n) for n in (1, 2, 4, 8)
    }
    yield [
        "geothermal box, 40×20×20: two ranks against one, best of three",
        f"{runs[1]['time'] / runs[2]['time']:.2f} times as fast: {runs[2]['time']:.1f} s against {runs[1]['time']:.1f} s; "
        f"norms differ by {difference(runs[1], runs[2]):.0e}",
    ]
    yield [
        "the same: memory of the largest rank on 1, 2, 4 and 8 ranks",
        ", ".join(f"{each['rank_memory_bytes'] / 1e9:.2f}" for each in runs.values()) + " GB",
    ]
    # One pass reads the blocks of A_e (three a cell, by symmetry), B and the three scalar operators.
    numbers = np.ones(runs[1]["cells"] * (3 * 144 + 5 * 48 + (3 + 3 + 5) * 16))
    passes = []
    for _ in range(5):
        start = time.perf_counter()
        numbers @ numbers
        passes.append(time.perf_counter() - start)
    yield [
        "the same, one rank: in passes over the operator at the memory's bandwidth",
        f"{runs[1]['time'] / min(passes):.0f} passes of {1e3 * min(passes):.0f} ms ({numbers.nbytes / min(passes) / 1e9:.0f} GB/s)",
    ]


def polygons() -> Rows:
    few, many = (run("manufactured_2d", {"mesh.voronoi.cells": n}, 2) for n in (10_000, 100_000))
    yield [
        "2D, degree 2, two ranks: time a cell at 100,000 polygons against 10,000",
        f"{many['time'] / few['time'] / 10:.2f} times: {many['time']:.0f} s against {few['time']:.1f} s",
    ]


def memory() -> Rows:
    cases = {
        "degree 2": ("flood", step(YEAR) | box(12) | {"discretization.degree": 2}),
        "Voronoi cells": ("flood", step(YEAR) | polytopes(12, "voronoi")),
        "agglomerates": ("flood", step(YEAR) | polytopes(24, "agglomerate")),
        "polygons": ("manufactured_2d", {"mesh.voronoi.cells": 30_000}),
        "the doublet": ("doublet", {"time.end": YEAR}),
    }
    yield [
        "memory that `thm3d check` predicts, against the peak",
        "; ".join(
            f"{name} {predicted(*case) / run(*case, 2)['peak_memory_bytes'] - 1:+.0%}"
            for name, case in cases.items()
        ),
    ]


def meshes() -> Rows:
    import pyvista

    found = []
    with tempfile.TemporaryDirectory() as folder:
        for n in (46, 100):
            file = Path(folder, f"{n}.vtu")
            pyvista.ImageData(
                dimensions=[n + 1] * 3
            ).cast_to_structured_grid().cast_to_unstructured_grid().save(file)
            said = subprocess.check_output(
                [sys.executable, "-c", MESH_SCRIPT, command("geothermal_box", {})[-1], str(file)]
            )
            seconds, memory = map(float, said.split())
            found.append(
                f"{1e6 * seconds / n**3:.0f} µs and {memory / n**3 / 1e3:.1f} kB a cell at {n**3:,}"
            )
    yield ["reading and preparing a VTU mesh of hexahedra", "; ".join(found)]


def start() -> Rows:
    def seconds(arguments: list[str], **environment: str) -> float:
        began = time.perf_counter()
        subprocess.run(arguments, capture_output=True, check=False, env=os.environ | environment)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder:
        tiny = [
            *command("flood", box(2) | {"time.end": 1}),
            "--overwrite",
            "--output",
            f"{folder}/results",
        ]
        cold, warm = (seconds(tiny, THM3D_CACHE=folder) for _ in range(2))
    yield [
        "first compilation (3D, degree 1)",
        f"{cold - warm:.0f} s; the same tiny run then takes {warm:.1f} s",
    ]
    yield [
        "`--help`; a refused case file",
        f"{seconds([sys.executable, '-m', 'thm3d', '--help']):.1f} s; {seconds(command('flood', {'time.end': '1 m'})):.1f} s",
    ]


def small() -> Rows:
    found = []
    for output in ({"fields": []}, {}):
        one, many = (
            min(run(COLUMN, {"time.end": 0.02 * n, "output": output})["wall"] for _ in range(5))
            for n in (1, 501)
        )
        found.append((one, 2 * (many - one)))
    yield [
        "Terzaghi's column on 102 cells: the whole command for one step, best of five",
        f"{found[1][0]:.2f} s",
    ]
    yield [
        "each further step; with all fields written each time",
        f"{found[0][1]:.1f} ms; {found[1][1]:.1f} ms",
    ]


def subset() -> Rows:
    whole, fewer = (
        best_of(2, "flood", box(16) | own, 2) for own in ({}, {"physics": ["flow", "heat"]})
    )
    yield [
        "the flood on 49,152 cells, two ranks: flow and heat, against all three",
        f"{fewer['time'] / whole['time']:.2f} of the time: {fewer['time']:.1f} s against {whole['time']:.1f} s",
    ]


MEASUREMENTS = {
    each.__name__: each for each in (small, start, subset, ilu, ranks, polygons, memory, meshes)
}

if __name__ == "__main__":
    table(
        "Speed and memory",
        ["work", "measured"],
        (row for name in sys.argv[1:] or MEASUREMENTS for row in MEASUREMENTS[name]()),
    )
