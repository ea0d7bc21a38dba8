"""A year of hourly loads on nine boreholes, on one core, against a superposition of finite line sources."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.special import exp1

import thm3d
from benchmarks.common import run, table
from thm3d.arrays import Floats

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from verification import borehole_forms as exact
from verification import exchangers as site

HOURS = np.arange(8760)


def loads() -> Floats:
    """W/m: seasons, days and noise, with the plant off for a fifth of the hours."""
    random = np.random.default_rng(1)
    smooth = -15 - 25 * np.cos(2 * np.pi * HOURS / 8760) - 12 * np.cos(2 * np.pi * HOURS / 24)
    return np.asarray(
        (smooth + random.normal(0, 6, len(HOURS))) * (random.random(len(HOURS)) > 0.2)
    )


def walls(heat: Floats) -> Floats:
    """Finite lines, with the difference between an empty hole and a line for the first hours."""
    ground, times = (site.K, site.CAPACITY), site.HOUR * np.geomspace(1, len(HOURS), 60)
    steps = [
        exact.field(site.PLACES, site.RADIUS, t, 100, 4, *ground)
        + exact.inverted(lambda s: exact.hole(s, site.RADIUS, *ground) / s, t)
        - exp1(site.RADIUS**2 * site.CAPACITY / (4 * site.K * t)) / (4 * np.pi * site.K)
        for t in times
    ]
    hourly = CubicSpline(np.log(times), steps)(np.log(site.HOUR * (HOURS + 1)))
    return np.asarray(site.START + fftconvolve(np.diff(heat, prepend=0), hourly)[: len(HOURS)])


def measure(folder: Path, step: str, pump: str) -> list[object]:
    heat = loads()
    flows = {
        "constant": np.full(len(HOURS), 4.5),
        "on and off": np.where(heat == 0, 0, 4.5),
        "new each hour": 2 + np.abs(heat) / 20,
    }
    rows = np.column_stack([HOURS, 900 * heat, flows[pump]])
    header = "time [h],power [W],flow [kg/s]"
    np.savetxt(folder / "load.csv", rows, "%.10g", ",", header=header, comments="")
    entry = site.NINE | {key: {"table": "load.csv", "column": key} for key in ("power", "flow")}
    case = site.FIELD | {
        "boreholes": {"field": entry | {"grout": {"heat_capacity": 0}}},
        "time": {"end": "365 day", "step": step},
        "output": {"times": ["365 day"]},
    }
    (folder / "case.yaml").write_text(thm3d.Case(case, folder=folder).to_yaml(), encoding="utf-8")
    summary = run(str(folder / "case.yaml"), {}, output=folder / "results")
    errors = thm3d.Results(folder / "results").table("boreholes")["field.wall_temperature"] - walls(
        heat
    )
    return [
        step,
        pump,
        summary["dofs"],
        len(errors),
        f"{summary['wall']:.0f}",
        f"{np.abs(errors).max():.2f}",
    ]


def rows() -> Iterator[list[object]]:
    weekly = [("7 day", pump) for pump in ("constant", "on and off", "new each hour")]
    for step, pump in (*weekly, ("1 day", "constant")):
        with tempfile.TemporaryDirectory() as folder:
            yield measure(Path(folder), step, pump)


if __name__ == "__main__":
    header = ["step", "flow", "unknowns", "rows", "seconds", "largest error at the wall (K)"]
    table("Nine boreholes under hourly loads, on cells of 2 m", header, rows())
