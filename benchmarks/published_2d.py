"""The publication's 2D studies on Voronoi polygons: mesh size, degree and robustness.

Name some of the studies to make only those.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.common import AS_PUBLISHED, PUBLISHED, SCHEMES, Summary, run, speed_ups, table

REGIMES = {
    "i": "incompressible_2d",
    "ii": "tight_insulating_2d",
    "iii": "insulating_2d",
    "iv": "tight_2d",
}
FIELDS = ("displacement", "pressure", "temperature")
COSTS = ["iterations: FHM, FM-H, F-H-M", "speed-up"]


def solve(
    case: str, cells: int, schemes: tuple[str, ...] = SCHEMES, **changes: Any
) -> list[Summary]:
    shared = AS_PUBLISHED | {"mesh.voronoi.cells": cells, "output.fields": []} | changes
    return [run(case, shared | {"solver.scheme": scheme}, 2) for scheme in schemes]


def beside(summary: Summary, theirs: dict[str, Any], i: int) -> list[str]:
    pairs = (
        ("l2", "displacement"),
        ("l2", "pressure"),
        ("l2", "temperature"),
        ("dg", "displacement"),
        ("dg", "pressure"),
    )
    return [
        f"{summary['errors'][norm][name]:.2e} ({summary['errors'][norm][name] / theirs[norm][name][i] - 1:+.0%})"
        for norm, name in pairs
    ]


def costs(runs: list[Summary], theirs: dict[str, int]) -> list[str]:
    counts = (f"{each['iterations']['coupling']} ({theirs[each['scheme']]})" for each in runs)
    return [", ".join(counts), speed_ups(runs)]


def orders(coarse: Summary, fine: Summary, norm: str) -> str:
    ratio = math.log(fine["cells"] / coarse["cells"]) / 2
    return ", ".join(
        f"{math.log(coarse['errors'][norm][name] / fine['errors'][norm][name]) / ratio:.2f}"
        for name in FIELDS
    )


def in_size() -> Iterator[list[str]]:
    """The errors are those of the default velocity; the publication's adds one of order 2 to T in L²."""
    theirs, found = PUBLISHED["manufactured_2d"], []
    for i, cells in enumerate(theirs["cells"]):
        runs = solve("manufactured_2d", cells)
        found += solve(
            "manufactured_2d", cells, ("F-H-M",), **{"discretization.velocity": "conservative"}
        )
        yield [
            f"{cells:,}",
            *beside(found[-1], theirs, i),
            beside(runs[0], theirs, i)[2],
            *costs(runs, theirs["iterations"]),
        ]
    print(
        f"\nOrders from 1,000 to 100,000 polygons: L² {orders(found[3], found[-1], 'l2')}; energy {orders(found[3], found[-1], 'dg')}."
    )


def in_degree() -> Iterator[list[str]]:
    theirs = PUBLISHED["degree_2d"]
    for i, degree in enumerate(theirs["degree"]):
        runs = solve(
            "manufactured_2d", 50, **{"discretization.degree": degree, "solver.linear": "direct"}
        )
        # The published stop leaves more error than a high degree does.
        (tight,) = solve(
            "manufactured_2d",
            50,
            ("FHM",),
            **{"discretization.degree": degree, "solver": {"linear": "direct", "tolerance": 1e-12}},
        )
        yield [str(degree), *beside(tight, theirs, i), *costs(runs, theirs["iterations"])]


def energy_errors(summary: Summary, regime: str) -> str:
    """Against the publication. A field whose coefficient is 1 has the errors of the first study."""
    usual, robust = PUBLISHED["manufactured_2d"], PUBLISHED["robustness_2d"]
    small = {"ii": "both", "iii": "small_Theta", "iv": "small_K"}.get(regime)
    theirs = usual["dg"] | (robust[small]["dg"] if small else {})
    i = usual["cells"].index(summary["cells"])
    return ", ".join(
        f"{summary['errors']['dg'][name] / theirs[name][i] - 1:+.0%}" for name in FIELDS
    )


def in_regimes() -> Iterator[list[str]]:
    for regime, case in REGIMES.items():
        (coarse,), runs = solve(case, 310, ("FHM",)), solve(case, 3100)
        yield [
            f"({regime})",
            energy_errors(runs[0], regime),
            orders(coarse, runs[0], "dg"),
            *costs(runs, PUBLISHED["robustness_2d"][regime]["iterations"]),
        ]


def on_the_finest(total_pressure: int) -> Iterator[list[str]]:
    for regime in ("ii", "iv"):
        changes = {"discretization.penalty.total_pressure": total_pressure}
        (coarse,), (fine,) = (
            solve(REGIMES[regime], cells, ("FHM",), **changes) for cells in (3100, 100_000)
        )
        yield [
            f"({regime})",
            energy_errors(fine, regime),
            orders(coarse, fine, "dg"),
            str(fine["iterations"]["coupling"]),
        ]


ERRORS = ["L² u", "L² p", "L² T", "energy u", "energy p"]
FINEST = ["regime", "energy errors: u, p, T", "orders from 3,100", "iterations"]
STUDIES = {
    "size": (
        "Degree 2. In brackets: against the publication.",
        ["polygons", *ERRORS, "L² T, `velocity: broken`", *COSTS],
        in_size,
    ),
    "degree": ("50 polygons.", ["degree", *ERRORS, *COSTS], in_degree),
    "regimes": (
        "Robustness, at 3,100 polygons.",
        ["regime", "energy errors: u, p, T", "orders from 310", *COSTS],
        in_regimes,
    ),
    "finest": ("FHM on 100,000 polygons.", FINEST, lambda: on_the_finest(10)),
    "damped": ("The same, with ten times the penalty on φ.", FINEST, lambda: on_the_finest(100)),
}

if __name__ == "__main__":
    for title, header, rows in map(STUDIES.__getitem__, sys.argv[1:] or STUDIES):
        table(title, header, rows())
