import gc
import json
import subprocess
import sys

import psutil
import pytest
from support import CASES, solve

import thm3d
from thm3d.cache import cache_folder

TINY = {"mesh.box.cells": [6, 3, 3], "time.end": "1 year", "solver.linear": "fieldsplit"}


def test_the_public_names():
    assert sorted(thm3d.__all__) == [
        "Case",
        "ConvergenceError",
        "InputError",
        "Interrupted",
        "Results",
        "Thm3dError",
        "run",
    ]
    assert all(getattr(thm3d, name).__doc__ for name in thm3d.__all__)


def test_a_hundred_runs_neither_recompile_nor_leak():
    case, process, held = thm3d.Case.load(CASES / "flood.yaml", TINY), psutil.Process(), []
    for number in range(100):
        results = thm3d.run(
            case.set(
                {
                    "materials.default.permeability": (1 + number) * 1e-14,
                    "boundaries.xmin.pressure": f"{number + 1}e4 + z",
                }
            )
        )
        assert number == 0 or results.summary["seconds"]["compile"] == 0
        folder = results.path
        del results
        assert not folder.exists()
        if number in (19, 99):
            gc.collect()
            held.append((process.memory_info().rss, process.num_fds()))
    assert held[1][0] - held[0][0] < 15e6
    assert held[1][1] == held[0][1]


def test_memory_does_not_grow_with_the_steps():
    process, held = psutil.Process(), []
    solve(
        "doublet",
        {"mesh.scale": 5, "time.step": "0.25 year", "time.end": "10 year"},
        callback=lambda _: held.append(process.memory_info().rss),
    )
    assert max(held[-10:]) - max(held[:10]) < 30 * 55e3  # bytes a step


def test_a_callback_sees_each_step_and_can_stop_the_run():
    seen = []
    results = solve(
        "terzaghi",
        callback=lambda now: seen.append(now["probes"]["base"]["pressure"]) or now["step"] == 3,
    )
    assert (results.summary["status"], results.summary["steps"]) == ("interrupted", 3)
    assert seen == pytest.approx(results.table("probes")["base.pressure"][1:])


SPLIT = """
import json, sys, thm3d
from mpi4py import MPI
colour = MPI.COMM_WORLD.rank // 2
case = thm3d.Case.load(sys.argv[1], {"boundaries.zmax.load": 1 + colour, "solver.linear": "fieldsplit"})
found = MPI.COMM_WORLD.gather(thm3d.run(case, comm=MPI.COMM_WORLD.Split(colour)).summary["probes"]["base"]["pressure"])
if found:
    print(json.dumps(found))
"""


def test_runs_on_separate_communicators():
    said = subprocess.check_output(
        ["mpirun", "-n", "3", sys.executable, "-c", SPLIT, CASES / "terzaghi.yaml"], timeout=300
    )
    assert json.loads(said) == pytest.approx([0.447878, 0.447878, 2 * 0.447878], rel=2e-3)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    case = thm3d.Case.load(CASES / "terzaghi.yaml", {"time.end": 0.05})
    monkeypatch.setenv("THM3D_CACHE", str(cache_folder()))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    thm3d.run(case, output="~/first")
    assert thm3d.Results("~/first").path == tmp_path / "first"
    assert thm3d.Case.load("~/first/case.yaml").to_yaml() == case.to_yaml()
    assert not (tmp_path / "~").exists()


def test_wrong_arguments_name_the_right_ones():
    case = thm3d.Case.load(CASES / "terzaghi.yaml", {"time.end": 0.05})
    for call, says in (
        (lambda: thm3d.Case("terzaghi.yaml"), "Case.load"),
        (lambda: case.set("time.end=1"), "as a dictionary"),
        (lambda: thm3d.run({"title": "a"}), "takes a Case"),
        (lambda: thm3d.run(case).field("pressure", 0.05), "not a time"),
    ):
        with pytest.raises(thm3d.InputError, match=says):
            call()
