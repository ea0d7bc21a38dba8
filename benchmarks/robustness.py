"""Linear iterations for one step of the flood, as the mesh, the machine and the rock change.

The count is of outermost Krylov iterations under FHM, over all Picard steps, at the default tolerance.
"""

import sys
from collections.abc import Iterator
from typing import Any

from benchmarks.common import box, run, table

ROCK = "materials.default"
YEAR = 31557600
Variant = tuple[str, dict[str, Any]]


def step(seconds: float) -> dict[str, Any]:
    return {"time": {"end": seconds, "step": seconds}}


def layered(low: float, high: float) -> dict[str, Any]:
    return {f"{ROCK}.permeability": f"{low} + {high} * (sin(pi * z / 50) > 0)"}


def peclet(number: float) -> dict[str, Any]:
    """Cell Péclet number: heat capacity × Darcy flux × cell size / conductivity."""
    return {f"{ROCK}.thermal_conductivity": 4.186e6 * 5e-7 * 25 / number}


def flat(aspect: int) -> dict[str, Any]:
    rollers = {"boundaries.zmin": {"displacement": "roller"}}
    return {"mesh.box.size": [400, 200, 200 / aspect], **rollers}


def cantilever(slenderness: int) -> dict[str, Any]:
    return {
        "mesh.box": {"size": [200 * slenderness, 200, 200], "cells": [6 * slenderness, 6, 6]},
        "boundaries.xmax": {"pressure": "-1 MPa"},
    }


def stiff_layers(contrast: float) -> dict[str, Any]:
    return {f"{ROCK}.young_modulus": f"5e10 / {contrast}^(sin(pi * z / 50) > 0)"}


def polytopes(n: int, kind: str) -> dict[str, Any]:
    if kind == "voronoi":
        return {"mesh": {"voronoi": {"size": [400, 200, 200], "cells": 2 * n**3}}}
    return box(n) | {"mesh.agglomerate": 12}


VARIANTS: dict[str, list[Variant]] = {
    "cells": [(f"{12 * n**3:,}", box(n)) for n in (8, 16, 24)],
    "ranks": [(str(n), box(16) | {"ranks": n}) for n in (1, 2, 4, 8)],
    "degree": [(str(n), {"discretization.degree": n}) for n in (1, 2, 3)],
    "Poisson's ratio": [(str(v), {f"{ROCK}.poisson_ratio": v}) for v in (0, 0.25, 0.49, 0.4999)],
    "permeability, m²": [
        (str(k), {f"{ROCK}.permeability": k}) for k in (1e-21, 1e-18, 1e-15, 1e-11)
    ],
    "layers, m²": [(f"{a} and {b}", layered(a, b)) for a, b in ((1e-21, 1e-11), (1e-18, 1e-13))],
    "no storage, m²": [
        (str(k), {"fluid.compressibility": 0, f"{ROCK}.permeability": k}) for k in (1e-21, 1e-13)
    ],
    "cell Péclet number": [(f"{n:g}", peclet(n)) for n in (0.1, 1, 100, 1e4)],
    "step": [
        (name, step(s))
        for name, s in (("1 s", 1), ("1 day", 86400), ("1 year", YEAR), ("1000 years", 1000 * YEAR))
    ],
    "width / thickness": [(str(n), flat(n)) for n in (1, 10, 100)],
    "length / thickness of a cantilever": [(str(n), cantilever(n)) for n in (2, 5, 20)],
    "contrast of stiffness in layers": [(str(n), stiff_layers(n)) for n in (1, 30, 1000)],
    "Voronoi cells": [(f"{2 * n**3:,}", polytopes(n, "voronoi")) for n in (6, 10, 14)],
    "agglomerates": [(f"{n**3:,}", polytopes(n, "agglomerate")) for n in (8, 16, 24)],
}


def rows(wanted: list[str]) -> Iterator[list[str]]:
    base = (
        box(8)
        | step(YEAR)
        | {"solver": {"scheme": "FHM", "linear": "fieldsplit"}, "output": {"fields": []}}
    )
    for name, variants in VARIANTS.items():
        if not wanted or name.startswith(tuple(wanted)):
            counts = []
            for _, changes in variants:
                overrides = base | changes
                counts.append(
                    run("flood", overrides, overrides.pop("ranks", 2))["iterations"]["linear"]
                )
            yield [
                name,
                "; ".join(label for label, _ in variants),
                "; ".join(map(str, counts)),
                f"{max(counts) / min(counts):.1f}",
            ]


if __name__ == "__main__":
    table(
        "Linear iterations", ["varied", "values", "iterations", "most / fewest"], rows(sys.argv[1:])
    )
