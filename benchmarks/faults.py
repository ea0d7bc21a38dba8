"""What faults cost: python -m benchmarks.faults [iterations] [network] [cases]."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import thm3d
from benchmarks.common import chosen, run, shipped, table
from thm3d.case.yamlfile import dump_yaml

Case = dict[str, Any]
SIZE = 1000.0
GRANITE = {
    "young_modulus": 4e10,
    "poisson_ratio": 0.25,
    "biot_coefficient": 0.6,
    "porosity": 0.02,
    "permeability": 1e-16,
    "grain_density": 2650,
    "grain_specific_heat": 850,
    "thermal_conductivity": 3,
    "linear_thermal_expansion": 8e-6,
}
BRINE = {
    "density": 1050,
    "viscosity": 4e-4,
    "specific_heat": 4000,
    "compressibility": 4e-10,
    "volumetric_thermal_expansion": 3e-4,
}
# Two faults that cross. One is oblique, and both end inside the rock.
CROSS = "(abs(x - y) < 1e-6 or abs(x - 500) < 1e-6) and abs(y - 500) < 250"


def block(cells: list[int], physics: list[str], fault: Case | None) -> Case:
    """Water crosses it from west to east, and its north side is pushed."""
    return {
        "physics": physics,
        "mesh": {"box": {"size": [SIZE] * len(cells), "cells": cells}},
        "fluid": BRINE,
        "materials": {"default": GRANITE},
        "faults": {"cross": {"where": CROSS} | fault} if fault else {},
        "initial": {"pressure": 2e7, "temperature": 400, "stress": -2.2e7},
        "boundaries": {
            "xmin": {
                "pressure": "2.1e7 + 5e5*sin(y/100)",
                "temperature": 380,
                "displacement": "roller",
            },
            "xmax": {"pressure": "initial"},
            "ymin": {"displacement": "fixed"},
            "ymax": {"load": 2e7},
        },
        "time": "steady" if len(physics) == 1 else {"end": 3e7, "step": 3e7},
        "solver": {"linear": "fieldsplit", "scheme": "FHM"},
        "output": {"fields": [], "checkpoint": False},
    }


def conducting(ratio: float) -> Case:
    """Its transmissivity is this many times that of the whole block."""
    return {"aperture": 0.1, "permeability": ratio * SIZE * GRANITE["permeability"] / 0.1}


ROWS: dict[str, tuple[list[str], Case | None]] = {
    "flow, no fault": (["flow"], None),
    "sealed": (["flow"], conducting(1e-12)),
    "transmissivity 1e-3": (["flow"], conducting(1e-3)),
    "transmissivity 1": (["flow"], conducting(1)),
    "transmissivity 1e3": (["flow"], conducting(1e3)),
    "transmissivity 1e6": (["flow"], conducting(1e6)),
    "mechanics, no fault": (["mechanics"], None),
    "stuck": (["mechanics"], {"friction": 3}),
    "slipping": (["mechanics"], {"friction": 0.5}),
    "all three, no fault": (["flow", "heat", "mechanics"], None),
    "slipping and conducting": (["flow", "heat", "mechanics"], conducting(1) | {"friction": 0.5}),
}


def per_step(case: Case) -> str:
    counts = thm3d.run(thm3d.Case(case)).summary["iterations"]
    return f"{counts['linear'] / counts['coupling']:.1f} ({counts['coupling']})"


def iterations() -> None:
    meshes = [[n, n] for n in (16, 32, 64, 128)] + [[n, n, n] for n in (4, 8, 16, 32)]
    rows = ([name, *(per_step(block(own, *ROWS[name])) for own in meshes)] for name in ROWS)
    header = ["", *(f"{own[0]}{'²³'[len(own) - 2]}" for own in meshes)]
    table("Linear iterations for each Newton step (and those steps)", header, rows)


def fractures(count: int, n: int) -> Iterator[Case]:
    """Rectangles in six sets of the planes that a box of n cells has faces on, each in a plane of its own."""
    random, h = np.random.default_rng(0), SIZE / n
    levels = [random.permutation(np.arange(n // 5, n - n // 5)) for _ in range(6)]
    for i in range(count):
        x, y, z = np.roll(["x", "y", "z"], i)
        a, half = h * levels[i % 6][i // 6], h * random.integers(n // 10, n // 5)
        b, c = h * random.integers(n // 3, n - n // 3, 2)
        plane = f"{x} - {a}" if i % 2 else f"{x} - {y} - {a - SIZE / 2}"
        yield {
            "where": f"abs({plane}) < 1e-6 and max(abs({y} - {b}), abs({z} - {c})) < {half}",
            "aperture": float(10 ** random.uniform(-4.3, -3.5)),
            "friction": 0.6,
            "normal_stiffness": 2e11,
        }


def network(n: int = 44) -> None:
    def row(physics: list[str], count: int) -> list[object]:
        case = block([n] * 3, physics, None) | {"solver": {}}
        case["boundaries"]["ymax"]["load"] = 3e6
        case["faults"] = {f"f{i}": entry for i, entry in enumerate(fractures(count, n))}
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "case.yaml").write_text(dump_yaml(case), encoding="utf-8")
            found = run(str(Path(folder, "case")), {}, ranks=2)
        counts = found["iterations"]
        return [
            " and ".join(physics),
            count,
            counts["coupling"],
            counts["linear"],
            f"{found['time']:.0f}",
            f"{found['peak_memory_bytes'] / 1e9:.1f}",
        ]

    rows = (
        row(physics, count)
        for physics in (["flow", "heat"], ["flow", "heat", "mechanics"])
        for count in (0, 100)
    )
    header = ["physics", "fractures", "sweeps", "linear", "seconds", "GB"]
    table(f"One step of a year on {6 * n**3:,} tetrahedra and two ranks", header, rows)


def cases() -> None:
    shipped("faulted_doublet", "fractures")


if __name__ == "__main__":
    chosen(iterations, network, cases)
