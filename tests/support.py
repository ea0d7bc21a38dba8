"""What many tests share: small cases, and ways to run them."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import ranks as kept
from mpi4py import MPI

import thm3d
from thm3d.case.load import unpack
from thm3d.case.yamlfile import dump_yaml
from thm3d.mesh.build import build_mesh
from thm3d.model.state import Past, Step
from thm3d.notes import Notes
from thm3d.prepare import make_mesh, make_stages

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"
FIELDS = ("displacement", "pressure", "temperature")
ROCK = {
    "a0": 0.2,
    "b0": 0.1,
    "c0": 0.3,
    "alpha": 0.7,
    "beta": 0.4,
    "cf": 0.15,
    "mu": 1.5,
    "lambda": 6,
    "K": 0.8,
    "Theta": 1.3,
}
SANDSTONE = {
    "young_modulus": "15 GPa",
    "poisson_ratio": 0.25,
    "biot_coefficient": 0.8,
    "porosity": 0.2,
    "permeability": "100 mD",
    "grain_density": 2650,
    "grain_specific_heat": 800,
    "thermal_conductivity": 2.5,
    "linear_thermal_expansion": 1e-5,
}
BRINE = {
    "density": 1050,
    "viscosity": 8e-4,
    "specific_heat": 4000,
    "compressibility": 4e-10,
    "volumetric_thermal_expansion": 3e-4,
}
LINEAR = {
    2: {
        "displacement": ["0.3*x + 0.2*y", "0.1*x - 0.4*y + 1"],
        "pressure": "2 + 3*x - y",
        "temperature": "1 - x + 2*y",
    },
    3: {
        "displacement": ["0.3*x + 0.2*z", "0.1*x - 0.4*y", "1 + 0.5*z - 0.2*y"],
        "pressure": "2 + 3*x - z",
        "temperature": "1 - y + 2*z",
    },
}
SMOOTH = {
    2: {
        "displacement": ["sin(2*x + y)", "cos(x - 2*y)"],
        "pressure": "sin(2*x)*exp(y)",
        "temperature": "cos(x + 2*y)",
    },
    3: {
        "displacement": ["sin(2*x + y)", "cos(z - 2*y)", "exp(x*z)"],
        "pressure": "sin(2*x + z)*exp(y)",
        "temperature": "cos(x + 2*y - z)",
    },
}


def box(*cells, size=None):
    return {"box": {"size": size or [1] * len(cells), "cells": list(cells)}}


def plain_mesh(*cells):
    """A small mesh with unequal sides, on one rank."""
    size = [1.3, 0.7, 0.9][: len(cells)]
    case = thm3d.Case({"mesh": box(*cells, size=size), "materials": {"default": ROCK}})
    return build_mesh(*unpack(case), MPI.COMM_SELF, Notes())


def manufactured(mesh, solution, **rest):
    """A case whose boundaries all hold the exact solution."""
    return {
        "mesh": mesh,
        "materials": {"default": ROCK},
        "exact": solution,
        "boundaries": {"default": solution},
        "solver": {"tolerance": 1e-9},
    } | rest


def solve(data, overrides=None, *, folder=".", **options):
    """In this process, on one rank."""
    case = (
        thm3d.Case.load(CASES / f"{data}.yaml")
        if isinstance(data, str)
        else thm3d.Case(data, folder=folder)
    )
    return thm3d.run(case.set(overrides or {}), **options)


@contextlib.contextmanager
def opened(data, folder="."):
    """A case's model, on one rank."""
    case = thm3d.Case(data, folder=folder)
    with make_stages(case, make_mesh(case, MPI.COMM_SELF, Notes()), Notes()) as stages:
        yield stages.problem.model


def trial(model, fields=None, length=1.0):
    """A point of the first step."""
    start = model.start()
    return model.at(Step(length, length, 1 / length), Past((start,)), start.fields | (fields or {}))


def launcher(*arguments, ranks=1):
    return [*kept.mpirun(ranks), sys.executable, "-m", "thm3d", *map(str, arguments)]


def command(*arguments, ranks=1, cwd=".", fresh=False, **options):
    """In ranks that have run others before, unless it is `fresh` or has options for its process."""
    if not fresh and not options:
        return kept.run(list(map(str, arguments)), ranks, str(Path(cwd).resolve()))
    return subprocess.run(
        launcher(*arguments, ranks=ranks),
        capture_output=True,
        text=True,
        timeout=kept.PATIENCE,
        check=False,
        cwd=cwd,
        **options,
    )


def case_file(folder, data):
    if isinstance(data, str):
        return CASES / f"{data}.yaml"
    (folder / "case.yaml").write_text(dump_yaml(data), encoding="utf-8")
    return folder / "case.yaml"


def settings(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in (overrides or {}).items()]


def solve_on(ranks, folder, data, overrides=None, *flags, name=None):
    """Through the command."""
    output = folder / (name or f"on_{ranks}")
    done = command(
        "run",
        case_file(folder, data),
        *settings(overrides),
        "--output",
        output,
        *flags,
        ranks=ranks,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return thm3d.Results(output)


def refusal(data, overrides=None, **options):
    with pytest.raises(thm3d.InputError) as caught:
        solve(data, overrides, **options)
    return str(caught.value)


def assert_exact(results, share=1e-7):
    for name in FIELDS:
        assert results.summary["errors"]["l2"][name] < share * results.summary["norms"][name], name


def by_place(results, name, index=-1):
    """A field's values, in an order that does not depend on the ranks."""
    grid = results.grid(index)
    corners = grid.cell_connectivity
    cells = np.empty(grid.n_points, int)
    cells[corners] = np.repeat(grid["cell"], len(corners) // grid.n_cells)
    places = np.round((grid.points - grid.center) / grid.length, 9)
    return results.field(name, index)[np.lexsort([*places.T, cells])]


def assert_same(first, second, share, names=FIELDS):
    """Point by point, as a share of each field's size."""
    assert first.summary["norms"] == pytest.approx(second.summary["norms"], rel=share)
    for name in names:
        one, other = by_place(first, name), by_place(second, name)
        assert np.linalg.norm(one - other) <= share * np.linalg.norm(other), name
        assert np.abs(one - other).max() <= 10 * share * np.abs(other).max(), name


def orders(coarse, fine, ratio=2):
    errors = coarse.summary["errors"], fine.summary["errors"]
    return {
        (norm, name): np.log(errors[0][norm][name] / errors[1][norm][name]) / np.log(ratio)
        for norm in ("l2", "dg")
        for name in FIELDS
    }


def assert_full_orders(coarse, fine, degree, ratio=2, slack=0.25):
    for (norm, name), order in orders(coarse, fine, ratio).items():
        assert -slack < order - degree - (norm == "l2") < 2 * slack, (norm, name, order)
