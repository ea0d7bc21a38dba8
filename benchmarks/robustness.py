"""Linear iterations for one step of the flood, as the mesh, the machine and the rock change.

The count is of outermost Krylov iterations under FHM, over all Picard steps, at the default tolerance.
The doublets, of site.yaml, take the default scheme.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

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


def site(shape: str, aspect: float, dip: float) -> dict[str, Any]:
    """A doublet in cells that are 200 m wide, and `aspect` times as wide as thick near the wells."""
    return {"site": (shape, aspect, dip)}


def on_site(folder: str, shape: str, aspect: float, dip: float) -> dict[str, Any]:
    import pyvista

    thin = np.full(9, 200 / aspect)
    depths = np.cumsum([0, 900, 400, 150, *thin, 150, 400])
    levels = depths[6:8].mean() - depths[::-1]  # above the aquifer's middle
    x, y, z = np.meshgrid(*[np.linspace(-2000, 2000, 21)] * 2, levels, indexing="ij")
    east, north = 6e5 + 0.8 * x - 0.6 * y, 5.76e6 + 0.6 * x + 0.8 * y
    heights = z - 3000 + np.tan(np.radians(dip)) * x
    heights[..., -1] = 0  # the ground
    grid = pyvista.StructuredGrid(east, north, heights)
    grid.point_data["above"] = z.ravel("F")
    grid = grid.point_data_to_cell_data().cast_to_unstructured_grid()
    if shape == "prisms":
        wedges = grid.cells.reshape(-1, 9)[:, 1:][:, [0, 2, 1, 4, 6, 5, 0, 3, 2, 4, 7, 6]]
        above = np.repeat(grid["above"], 2)
        grid = pyvista.UnstructuredGrid(
            {pyvista.CellType.WEDGE: wedges.reshape(-1, 6)}, grid.points
        )
        grid["above"] = above
    half = 1.5 * thin[0]
    grid.cell_data["MaterialIDs"] = (np.abs(grid.cell_data.pop("above")) < half).astype(np.int32)
    grid.save(file := Path(folder, "site.vtu"))
    changes: dict[str, Any] = {"mesh": {"file": str(file)}}
    for name, along in (("injector", -510), ("producer", 510)):
        place, middle = (
            [6e5 + 0.8 * along - 18, 5.76e6 + 0.6 * along + 24],
            -3000 + np.tan(np.radians(dip)) * along,
        )
        changes[f"wells.{name}.path"] = [[*place, middle + half], [*place, middle - half]]
    # The aquifer's transmissivity stays the same.
    return changes | {"materials.aquifer.permeability": 1e-11 / half}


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
    **{
        f"doublet on {shape}: width / thickness": [
            (str(n), site(shape, n, 10)) for n in (3, 10, 30, 100)
        ]
        for shape in ("prisms", "hexahedra")
    },
    **{
        f"doublet on {shape}: dip": [(f"{n}°", site(shape, 10, n)) for n in (0, 10, 30)]
        for shape in ("prisms", "hexahedra")
    },
}


def iterations(changes: dict[str, Any]) -> dict[str, int]:
    shared = step(YEAR) | {
        "solver": {"scheme": "FHM", "linear": "fieldsplit"},
        "output": {"fields": []},
    }
    with tempfile.TemporaryDirectory() as folder:
        if "site" in changes:
            case, changes = str(Path(__file__).with_name("site")), on_site(folder, *changes["site"])
        else:
            case, changes = "flood", box(8) | shared | changes
        found: dict[str, int] = run(case, changes, changes.pop("ranks", 2))["iterations"]
    return found


def rows(wanted: list[str]) -> Iterator[list[str]]:
    for name, variants in VARIANTS.items():
        if not wanted or name.startswith(tuple(wanted)):
            found = [iterations(changes) for _, changes in variants]
            counts = [each["linear"] for each in found]
            yield [
                name,
                "; ".join(label for label, _ in variants),
                "; ".join(str(each["coupling"]) for each in found),
                "; ".join(map(str, counts)),
                f"{max(counts) / min(counts):.1f}",
            ]


if __name__ == "__main__":
    table(
        "Linear iterations",
        ["varied", "values", "sweeps", "iterations", "most / fewest"],
        rows(sys.argv[1:]),
    )
