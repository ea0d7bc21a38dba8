"""The flood in thm3d and in OpenGeoSys, each on two cores: time, and error against a converged solution.

    python -m benchmarks.opengeosys PYTHON

PYTHON belongs to an environment that has the packages ogs==6.5.9, numpy and meshio.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import box, curves, run, table

PROBES = [(20, 100, 100), (60, 100, 100), (100, 100, 100), (60, 60, 150), (200, 0, 200)]
Answer = tuple[float, Any, list[float]]  # seconds; (probe, [p, T, ux, uy, uz]); the range of T


def ours(n: int, degree: int) -> Answer:
    output = {
        "every": 10,
        "checkpoint": False,
        "probes": {str(i): point for i, point in enumerate(PROBES)},
    }
    summary = run("flood", box(n) | {"discretization.degree": degree, "output": output}, 2)
    values = [
        [probe["pressure"], probe["temperature"], *probe["displacement"]]
        for probe in summary["probes"].values()
    ]
    return summary["wall"], np.array(values), summary["range"]["temperature"]


def theirs(python: str, n: int, order: int) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        options = [
            "--out",
            folder,
            "--order",
            str(order),
            "--threads",
            "2",
            "--timeout",
            "3000",
            "--max-gb",
            "20",
        ]
        record = json.loads(
            subprocess.check_output(
                [python, Path(__file__).with_name("ogs_flood.py"), str(n), *options]
            )
        )
    values = [[probe["p"], probe["T"], *probe["u"]] for probe in record["probes"]]
    return record["wall_s"], np.array(values), [record["T_min"], record["T_max"]]


def rows(python: str) -> Iterator[list[str]]:
    converged, in_T, in_u = ours(16, 2)[1], [], []

    def row(name: str, n: int, answer: Answer) -> list[str]:
        seconds, values, (low, high) = answer
        errors = np.abs(values - converged)
        displacement = errors[:, 2:].max() / np.abs(converged[:, 2:]).max()
        in_T.append((name, seconds, errors[:, 1].max()))
        in_u.append((name, seconds, 100 * displacement))
        measures = (
            f"{errors[:, 0].max() / 1e3:.2f}",
            f"{errors[:, 1].max():.2f}",
            f"{displacement:.1%}",
        )
        return [
            name,
            f"{2 * n}×{n}×{n}",
            f"{seconds:.1f}",
            *measures,
            f"{low - 273.15:.1f} to {high - 273.15:.1f}",
        ]

    for degree, sizes in ((1, (8, 16)), (2, (4, 8))):
        for n in sizes:
            yield row(f"thm3d, degree {degree}", n, ours(n, degree))
    for order in (1, 2):
        for n in (8, 16):
            yield row(
                f"OpenGeoSys, {('linear', 'quadratic')[order - 1]} u", n, theirs(python, n, order)
            )
    panels = {"error in the temperature, K": in_T, "error in the displacement, %": in_u}
    curves("opengeosys.png", "seconds on two cores", panels)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    header = [
        "code",
        "mesh",
        "seconds",
        "error in p, kPa",
        "error in T, K",
        "error in u",
        "range of T, °C",
    ]
    table(
        "Largest errors at five probes, against thm3d at degree 2 on 32×16×16",
        header,
        rows(sys.argv[1]),
    )
