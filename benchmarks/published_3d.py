"""The publication's 3D manufactured solution: errors, iterations and the gain from splitting."""

from collections.abc import Iterator

from benchmarks.common import AS_PUBLISHED, PUBLISHED, SCHEMES, Summary, run
from benchmarks.publication import Row, energy_differences, errors, iterations, speed_ups, tables

THEIRS = PUBLISHED["manufactured_3d"]
ILU_UP_TO = 6


def solve(n: int, linear: str) -> list[Summary]:
    shared = AS_PUBLISHED | {
        "mesh.box.cells": [n] * 3,
        "solver.linear": linear,
        "output.fields": [],
    }
    return [run("manufactured_3d", shared | {"solver.scheme": scheme}, 2) for scheme in SCHEMES]


def meshes() -> Iterator[tuple[str, list[Row]]]:
    for i, n in enumerate(THEIRS["n"]):
        runs = solve(n, "fieldsplit")
        counts = {scheme: THEIRS["iterations"][scheme][i] for scheme in SCHEMES}
        rows = [
            errors(runs[0], THEIRS, i, "L²", "upT", ".4g")
            | energy_differences(runs[0], THEIRS["dg"], i),
            iterations(runs, counts) | speed_ups(runs),
            speed_ups(solve(n, "ilu")) if n <= ILU_UP_TO else {},
        ]
        yield f"{6 * n**3:,}", rows


if __name__ == "__main__":
    tables(["Errors", "Costs, with `fieldsplit`", "With `ilu`"], "cells", meshes())
