"""The publication's 2D studies on Voronoi polygons: mesh size, degree and robustness.

Name some of the studies to make only those.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.common import AS_PUBLISHED, PUBLISHED, SCHEMES, Summary, run
from benchmarks.publication import (
    FIELDS,
    NORMS,
    Row,
    energy_differences,
    errors,
    iterations,
    speed_ups,
    tables,
)

REGIMES = {
    "i": "incompressible_2d",
    "ii": "tight_insulating_2d",
    "iii": "insulating_2d",
    "iv": "tight_2d",
}
Cases = Iterator[tuple[str, list[Row]]]


def solve(
    case: str, cells: int, schemes: tuple[str, ...] = SCHEMES, **changes: Any
) -> list[Summary]:
    shared = AS_PUBLISHED | {"mesh.voronoi.cells": cells, "output.fields": []} | changes
    return [run(case, shared | {"solver.scheme": scheme}, 2) for scheme in schemes]


def beside(summary: Summary, theirs: dict[str, Any], i: int) -> Row:
    return errors(summary, theirs, i, "L²", "upT") | errors(summary, theirs, i, "energy", "up")


def orders(coarse: Summary, fine: Summary, norm: str) -> Row:
    ratio = math.log(fine["cells"] / coarse["cells"]) / 2
    before, after = (each["errors"][NORMS[norm]] for each in (coarse, fine))
    return {
        (f"{norm} {letter}, order",): f"{math.log(before[name] / after[name]) / ratio:.2f}"
        for letter, name in FIELDS.items()
    }


def in_size() -> Cases:
    """The errors are those of the default velocity; the publication's adds one of order 2 to T in L²."""
    theirs, found = PUBLISHED["manufactured_2d"], []
    for i, cells in enumerate(theirs["cells"]):
        runs = solve("manufactured_2d", cells)
        found += solve(
            "manufactured_2d", cells, ("F-H-M",), **{"discretization.velocity": "conservative"}
        )
        broken: Row = {("L² T, broken velocity",): f"{runs[0]['errors']['l2']['temperature']:.2e}"}
        costs = iterations(runs, theirs["iterations"]) | speed_ups(runs)
        yield f"{cells:,}", [beside(found[-1], theirs, i) | broken, costs, {}]
    both = orders(found[3], found[-1], "L²") | orders(found[3], found[-1], "energy")
    yield "1,000 to 100,000", [{}, {}, both]


def in_degree() -> Cases:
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
        costs = iterations(runs, theirs["iterations"]) | speed_ups(runs)
        yield str(degree), [beside(tight, theirs, i), costs]


def energy_errors(coarse: Summary, fine: Summary, regime: str) -> Row:
    """Against the publication. A field whose coefficient is 1 has the errors of the first study."""
    usual, robust = PUBLISHED["manufactured_2d"], PUBLISHED["robustness_2d"]
    small = {"ii": "both", "iii": "small_Theta", "iv": "small_K"}.get(regime)
    theirs = usual["dg"] | (robust[small]["dg"] if small else {})
    i = usual["cells"].index(fine["cells"])
    return energy_differences(fine, theirs, i) | orders(coarse, fine, "energy")


def in_regimes() -> Cases:
    for regime, case in REGIMES.items():
        (coarse,), runs = solve(case, 310, ("FHM",)), solve(case, 3100)
        costs = iterations(runs, PUBLISHED["robustness_2d"][regime]["iterations"]) | speed_ups(runs)
        yield f"({regime})", [energy_errors(coarse, runs[0], regime), costs]


def on_the_finest(total_pressure: int) -> Cases:
    for regime in ("ii", "iv"):
        changes = {"discretization.penalty.total_pressure": total_pressure}
        (coarse,), (fine,) = (
            solve(REGIMES[regime], cells, ("FHM",), **changes) for cells in (3100, 100_000)
        )
        row: Row = {("penalty on φ",): str(total_pressure)}
        row |= energy_errors(coarse, fine, regime)
        row["FHM iterations",] = str(fine["iterations"]["coupling"])
        yield f"({regime})", [row]


STUDIES = {
    "size": (["Errors at degree 2", "Costs", "Orders"], "polygons", in_size),
    "degree": (["Errors on 50 polygons", "Costs"], "degree", in_degree),
    "regimes": (["Errors on 3,100 polygons; orders from 310", "Costs"], "regime", in_regimes),
    "finest": (["100,000 polygons; orders from 3,100"], "regime", lambda: on_the_finest(10)),
    "damped": (["The same, with ten times the penalty on φ"], "regime", lambda: on_the_finest(100)),
}

if __name__ == "__main__":
    for titles, label, cases in map(STUDIES.__getitem__, sys.argv[1:] or STUDIES):
        tables(titles, label, cases())
