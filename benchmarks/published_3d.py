"""The publication's 3D manufactured solution: errors, iterations and the gain from splitting."""

from collections.abc import Iterator

from benchmarks.common import AS_PUBLISHED, PUBLISHED, SCHEMES, Summary, run, speed_ups, table

THEIRS = PUBLISHED["manufactured_3d"]
FIELDS = ("displacement", "pressure", "temperature")
ILU_UP_TO = 6


def solve(n: int, linear: str) -> list[Summary]:
    shared = AS_PUBLISHED | {
        "mesh.box.cells": [n] * 3,
        "solver.linear": linear,
        "output.fields": [],
    }
    return [run("manufactured_3d", shared | {"solver.scheme": scheme}, 2) for scheme in SCHEMES]


def rows() -> Iterator[list[str]]:
    for i, n in enumerate(THEIRS["n"]):
        runs = solve(n, "fieldsplit")
        errors = runs[0]["errors"]
        yield [
            f"{6 * n**3:,}",
            *(
                f"{errors['l2'][name]:.4g} ({errors['l2'][name] / THEIRS['l2'][name][i] - 1:+.1%})"
                for name in FIELDS
            ),
            ", ".join(f"{errors['dg'][name] / THEIRS['dg'][name][i] - 1:+.0%}" for name in FIELDS),
            ", ".join(
                f"{each['iterations']['coupling']} ({THEIRS['iterations'][s][i]})"
                for s, each in zip(SCHEMES, runs, strict=True)
            ),
            speed_ups(runs),
            speed_ups(solve(n, "ilu")) if n <= ILU_UP_TO else "",
        ]


if __name__ == "__main__":
    header = [
        "cells",
        "L² u",
        "L² p",
        "L² T",
        "energy u, p, T",
        "iterations: FHM, FM-H, F-H-M",
        "speed-up, `fieldsplit`",
        "speed-up, `ilu`",
    ]
    table(
        "In brackets: against the publication. Speed-ups are of FM-H and F-H-M over FHM.",
        header,
        rows(),
    )
