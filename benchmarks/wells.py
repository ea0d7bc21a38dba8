"""Wells against closed forms, on cells about 100 m wide: python -m benchmarks.wells [COUNT [FIRST]].

Each kind of well is drawn COUNT times, with another angle, thickness, place, mesh and degree.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from CoolProp.CoolProp import PropsSI

import thm3d
from benchmarks.common import table

BOUND = 0.05
K, RATE, RADIUS, WIDTH = 3e-10, 2e-3, 0.1, 900
SQUARE = 0.539353 * WIDTH  # the radius of the circle that is equivalent for a well in the middle
SIDES = ["xmin", "xmax", "ymin", "ymax"]
Case = dict[str, Any]
Random = np.random.Generator


def slant_log(h: float, angle: float, stretch: float = 1) -> float:
    """ln(R/r) + skin, for a well that crosses a layer. `stretch` is √(k_h / k_v)."""
    run = h * np.tan(angle)
    if h < RADIUS:  # an elliptic hole in a sheet
        return np.log(2 * SQUARE / (RADIUS + RADIUS / np.cos(angle) + run / 2))
    length = np.hypot(run, stretch * h)
    radius, h = RADIUS * (1 + stretch * np.hypot(run, h) / length) / 2, stretch * h
    degrees = np.degrees(np.arctan(run / h))
    if degrees < 60 and h > 40 * radius:  # Cinco-Ley
        skin = (degrees / 41) ** 2.06 + (degrees / 56) ** 1.865 * np.log10(h / radius / 100)
        return np.log(SQUARE / radius) - skin
    return np.log(4 * SQUARE / length) + h / length * np.log(
        np.sqrt(length * h) / 4 / radius
    )  # Besson


def joshi_log(h: float, length: float, height: float = 0.5, stretch: float = 1) -> float:
    """Joshi's sum of the flow in plan and in section. The second is that of a line between two planes."""
    section = stretch * h / (np.pi * RADIUS * (1 + stretch) * np.sin(np.pi * height))
    return np.log(4 * SQUARE / length) + stretch * h / length * np.log(max(section, 1))


def line_log(h: float, length: float, height: float, stretch: float) -> float:
    """What Joshi approximates: sources along the well, with their images, that make one pressure."""
    h, count = stretch * h, int(5 * length / h) + 20
    ends = length / 2 * np.cos(np.linspace(np.pi, 0, 31))
    levels = 2 * h * (np.arange(-count, count + 1)[:, None] + [0, height]).ravel()
    gaps = np.hypot(levels, RADIUS * (1 + stretch) / 2)
    offsets = ends - (ends[1:, None] + ends[:-1, None]) / 2
    logs = h / 2 * np.diff(np.arcsinh(offsets[..., None] / gaps).sum(axis=2)) / np.diff(ends)
    return 1 / np.linalg.solve(logs, np.ones(30)).sum() + np.log(SQUARE / (4 * count + 2) / h)


def strip_log(well: Any, source: Any) -> float:
    """2π k p / q at the wall of a well, from a source in a strip that is held at x = 0 and WIDTH."""
    dy = np.cosh(np.pi * (well[1] - source[1]) / WIDTH)
    near, far = (dy - np.cos(np.pi * (well[0] + s * source[0]) / WIDTH) for s in (-1, 1))
    return np.log(far / max(near, (np.pi * RADIUS / WIDTH) ** 2 / 2)) / 2


def between_log(well: Any, width: float, below: float, above: float) -> float:
    """In a part of that strip whose edges, y = 0 and `width`, mirror these shares of a source."""
    found, y = strip_log(well, well), well[1]
    for order in range(12):
        images = [
            (below, -y - 2 * order * width),
            (above, 2 * (order + 1) * width - y),
            (below * above, y + 2 * (order + 1) * width),
            (below * above, y - 2 * (order + 1) * width),
        ]
        found += (below * above) ** order * sum(
            s * strip_log(well, (well[0], v)) for s, v in images
        )
    return found


def between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def heading(rng: Random) -> Any:
    bearing = rng.uniform(0, 2 * np.pi)
    return np.array([np.cos(bearing), np.sin(bearing), 0])


def centre(rng: Random, z: float) -> Any:
    return np.append(WIDTH / 2 + rng.uniform(-30, 30, 2), z)


def flow(mesh: Case, materials: Case, path: Any, degree: int = 1, held: Any = SIDES) -> Case:
    return {
        "physics": ["flow"],
        "mesh": mesh,
        "discretization": {"degree": degree},
        "materials": materials,
        "boundaries": {"far": {"region": held, "pressure": 0}},
        "wells": {"w": {"path": np.array(path).tolist(), "radius": RADIUS, "inject": RATE}},
        "solver": {"linear": "direct"},
        "time": "steady",
    }


def block(rng: Random, levels: Any) -> Case:
    cells = [*rng.integers(6, 13, 2).tolist(), 1]
    shape = str(rng.choice(["tetrahedra", "hexahedra"]))
    return {
        "box": {
            "size": [WIDTH, WIDTH, 1],
            "cells": cells,
            "z": list(map(float, levels)),
            "shape": shape,
        }
    }


def layer(rng: Random, h: float, path: Any, stretch: float = 1) -> Case:
    """From z = 0 to h, one to three cells thick, alone or between seals."""
    levels, sealed = np.linspace(0, h, rng.integers(2, 5)), rng.random() < 0.5
    own = {"K": [K, K, K / stretch**2], "where": f"z > 0 and z < {h}"}
    mesh = block(rng, [-30, *levels, h + 45] if sealed else levels)
    degree = 2 if len(levels) == 2 and rng.random() < 0.5 else 1
    return flow(mesh, {"default": {"K": 1e-10 * K}, "layer": own}, path, degree)


def sheet(rng: Random, **lines: Any) -> Case:
    shape = str(rng.choice(["triangles", "quadrilaterals"] + ["voronoi"] * (not lines)))
    if shape == "voronoi":
        return {"voronoi": {"size": [WIDTH, WIDTH], "cells": int(rng.integers(60, 150))}}
    cells = rng.integers(6, 16, 2).tolist()
    return {"box": {"size": [WIDTH, WIDTH], "cells": cells, "shape": shape, **lines}}


def error(case: Case, log: float, h: float = 1) -> float:
    found = thm3d.run(thm3d.Case(case)).summary["wells"]["w"]["pressure"]
    return found / (RATE * log / (2 * np.pi * K * h)) - 1


def thiem(rng: Random) -> float:
    well, degree = rng.uniform(150, WIDTH - 150, 2), int(rng.integers(1, 4))
    case = flow(sheet(rng), {"default": {"K": K}}, [well], degree)
    return error(case, between_log(well, WIDTH, -1, -1))


def crossing(rng: Random, h: float, degrees: float, stretch: float = 1) -> float:
    angle, middle = np.radians(degrees), centre(rng, h / 2)
    half = (np.tan(angle) * heading(rng) + [0, 0, 1]) * h / 2
    case = layer(rng, h, [middle + half, middle - half], stretch)
    return error(case, slant_log(h, angle, stretch), h)


def slanted(rng: Random) -> float:
    return crossing(rng, between(rng, 1, 80), rng.uniform(0, 60), rng.choice([1, 3]))


def shallow(rng: Random) -> float:
    degrees = rng.uniform(60, 89)
    h = between(rng, 1, min(60, 350 / np.tan(np.radians(degrees))))
    return crossing(rng, h, degrees, rng.choice([1, 3]))


def across_fracture(rng: Random) -> float:
    return crossing(rng, between(rng, 1e-3, 0.02), rng.uniform(0, 88))


def along(
    rng: Random, h: float, stretch: float = 1, log: Callable[..., float] = joshi_log
) -> float:
    length, height = rng.uniform(max(100, 2 * stretch * h), 400), rng.uniform(0.2, 0.8)
    middle, half = centre(rng, height * h), heading(rng) * length / 2
    case = layer(rng, h, [middle + half, middle - half], stretch)
    return error(case, log(h, length, height, stretch), h)


def along_layer(rng: Random, log: Callable[..., float] = joshi_log) -> float:
    return along(rng, between(rng, 1, 50), rng.choice([1, 3]), log)


def along_fracture(rng: Random) -> float:
    return along(rng, between(rng, 1e-3, 0.2))


def beside_boundary(rng: Random) -> float:
    well, sign = [rng.uniform(300, 600), between(rng, 1, 150)], rng.choice([-1, 1])
    held = [side for side in SIDES if side != "ymin" or sign < 0]
    case = flow(sheet(rng), {"default": {"K": K}}, [well], int(rng.integers(1, 3)), held)
    return error(case, between_log(well, WIDTH, sign, -1))


def beside_rock(rng: Random) -> float:
    """The other half of the square is up to a thousand times tighter or more open, or behind a thin seal."""
    well, contrast, half = (
        [rng.uniform(300, 600), between(rng, 1, 100)],
        between(rng, 1e-3, 1e3),
        WIDTH / 2,
    )
    lines, other = np.linspace(0, WIDTH, 2 * rng.integers(4, 7) + 1), f"y < {half}"
    if rng.random() < 0.3:
        behind, contrast = half - between(rng, 0.01, 5), 1e-10
        lines, other = np.sort(np.append(lines, behind)), f"{other} and y > {behind}"
    materials = {"default": {"K": K}, "other": {"K": contrast * K, "where": other}}
    case = flow(sheet(rng, y=lines.tolist()), materials, [[well[0], half + well[1]]])
    mirrored = (1 - contrast) / (1 + contrast)
    sealed, held = (between_log(well, half, sign, -1) for sign in (1, -1))
    return error(case, ((1 + mirrored) * sealed + (1 - mirrored) * held) / 2)


def shares(rng: Random) -> float:
    """Of the thinner of two aquifers, which conduct about as much as each other."""
    thick, thin, angle = rng.uniform(8, 25), between(rng, 1, 4), np.radians(rng.uniform(0, 75))
    ratio, top = between(rng, 0.3, 3), thin + 10 + thick
    materials = {
        "default": {"K": 1e-10 * K},
        "thick": {"K": K, "where": f"z > {thin + 10}"},
        "thin": {"K": ratio * K * thick / thin, "where": f"z < {thin}"},
    }
    middle, half = centre(rng, top / 2), (np.tan(angle) * heading(rng) + [0, 0, 1]) * top / 2
    case = flow(block(rng, [0, thin, thin + 10, top]), materials, [middle + half, middle - half])
    far = case["boundaries"]["far"]
    case["boundaries"] = {
        "thin": far | {"where": f"z < {thin}"},
        "rest": far | {"where": f"z > {thin}"},
    }
    found = -thm3d.run(thm3d.Case(case)).summary["boundaries"]["thin"]["fluid_inflow"] / RATE
    return found * (1 + slant_log(thin, angle) / slant_log(thick, angle) / ratio) - 1


def cold_error(
    rng: Random, case: Case, rate: float, volume: float, inner: float, outer: float
) -> float:
    """Once `volume` is cold. `inner` and `outer` are k p / (μ q) behind its front and before it."""
    cold, hot = rng.uniform(285, 320), rng.uniform(350, 420)
    seconds = volume * (0.2 * 4.1e6 + 0.8 * 2650 * 800) / (rate * 4150)
    rock = {"porosity": 0.2, "permeability": 1e-13, "pore_compressibility": 0}
    rock |= {"grain_density": 2650, "grain_specific_heat": 800, "thermal_conductivity": 2.5}
    case["boundaries"]["far"]["pressure"] = "initial"
    case["wells"]["w"] |= {"inject": f"{rate} kg/s", "temperature": cold}
    case |= {
        "physics": ["flow", "heat"],
        "fluid": "water",
        "materials": {"default": rock},
        "initial": {"pressure": 2e7, "temperature": hot},
        "time": {"end": seconds, "step": seconds / 6},
    }
    viscosities = [
        PropsSI("V", "T", T, "P", 2e7, "Water") / PropsSI("D", "T", T, "P", 2e7, "Water")
        for T in (cold, hot)
    ]
    found = thm3d.run(thm3d.Case(case)).summary["wells"]["w"]["pressure"] - 2e7
    return found / (rate * np.dot([inner, outer], viscosities) / 1e-13) - 1


def two_zones(rng: Random) -> float:
    front, case = between(rng, 2, 60), flow(sheet(rng), {}, [centre(rng, 0)[:2]])
    logs = np.log([front / RADIUS, SQUARE / front]) / (2 * np.pi)
    return cold_error(rng, case, 0.2, np.pi * front**2, *logs)


def two_zones_along(rng: Random) -> float:
    """A section across a long well in a layer. Beyond the layer's thickness, flow is linear."""
    h = between(rng, 1, 10)
    front, cells = between(rng, h, 60), [int(rng.integers(6, 16)), 1]
    mesh = {"box": {"size": [WIDTH, h], "cells": cells}}
    case = flow(mesh, {}, [[WIDTH / 2, h / 2]], held=SIDES[:2])
    inner = np.log(h / (2 * np.pi * RADIUS)) / (2 * np.pi) + front / (2 * h)
    return cold_error(rng, case, 0.003 * h, 2 * front * h, inner, (WIDTH / 2 - front) / (2 * h))


KINDS: dict[str, Callable[[Random], float]] = {
    "vertical, anywhere in a square (Thiem)": thiem,
    "at 0° to 60°, through 1 to 80 m (Cinco-Ley, Besson)": slanted,
    "at 60° to 89°, through 1 to 60 m (Besson)": shallow,
    "at 0° to 88°, through 1 to 20 mm (an elliptic hole)": across_fracture,
    "along a layer of 1 to 50 m (Joshi)": along_layer,
    "the same wells (a line of sources at one pressure)": functools.partial(
        along_layer, log=line_log
    ),
    "along a layer of 1 to 200 mm (Joshi)": along_fracture,
    "1 to 150 m from a sealed or held boundary (images)": beside_boundary,
    "1 to 100 m from other rock or a thin seal (images)": beside_rock,
    "the share of the thinner of two aquifers, at 0° to 75°": shares,
    "cold water, with its front at 2 to 60 m (two zones)": two_zones,
    "the same, along a layer of 1 to 10 m": two_zones_along,
}


def rows(count: int = 20, first: int = 0) -> Iterator[list[object]]:
    for name, kind in KINDS.items():
        errors = np.array([kind(np.random.default_rng(first + seed)) for seed in range(count)])
        span = (f"{100 * own:+.1f}" for own in (errors.min(), errors.max()))
        yield [name, *span, f"{np.sum(np.abs(errors) <= BOUND)} of {count}"]


if __name__ == "__main__":
    header = ["well", "least error, %", "greatest error, %", f"within {100 * BOUND:.0f} %"]
    table("Wells against closed forms", header, rows(*map(int, sys.argv[1:])))
