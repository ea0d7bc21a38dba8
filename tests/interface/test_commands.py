import csv
import json
import os
import subprocess
import sys

import jsonschema
import pytest
from support import CASES, command, settings

from thm3d.case.yamlfile import Source, parse_yaml
from thm3d.examples import shipped_cases

REDUCED = {
    "boreholes": {"time.end": "60 day", "boreholes.field.grid.count": [2, 1]},
    "doublet": {"mesh.scale": 3, "time.end": "1.5 year"},
    "faulted_doublet": {"mesh.scale": 4, "time.end": "2 year", "time.method": "backward_euler"},
    "fractures": {"mesh.scale": 4, "time.end": "1 year", "time.method": "backward_euler"},
    "heater": {"mesh.scale": 4, "time": {"end": "60 day", "tolerance": 0.1}},
    "gallery": {
        "mesh.scale": 5,
        "constants.round": "0.5 year",
        "time": {"end": "2 year", "step": "1 year"},
    },
    "cavern": {"mesh.scale": 5, "time": {"end": "1 year", "step": "1 year"}},
    "flood": {"mesh.box.cells": [6, 3, 3]},
    "geothermal_box": {"mesh.box.cells": [8, 4, 4]},
    "manufactured_3d": {"mesh.box.cells": [3, 3, 3]},
    "permit": {"mesh.scale": 4, "time.end": "2024-07-01", "time.method": "backward_euler"},
    "terzaghi": {},
    "storage": {
        "mesh.box.x": [-600, -100, 0, 100, 600],
        "mesh.box.y": [-600, -30, 30, 600],
        "time": {"end": "0.75 year", "step": "0.375 year"},
    },
}


@pytest.mark.parametrize("name", shipped_cases())
def test_each_shipped_case_is_copied_and_runs(tmp_path, name):
    folder = tmp_path / "mes données"
    folder.mkdir()
    assert command("init", name, cwd=folder).returncode == 0
    done = command(
        "run",
        f"{name}.yaml",
        *settings(REDUCED.get(name, {"mesh.voronoi.cells": 40})),
        cwd=folder,
        ranks=2,
        fresh=name == "geothermal_box",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "\r" not in done.stdout
    summary = json.loads((folder / f"{name}_results/summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("completed", 2)
    if summary["steps"] > 1:
        assert max(map(abs, summary["balance"].values())) < 1e-5
    assert sum(summary["seconds"].values()) == pytest.approx(
        2 * summary["seconds"]["total"], rel=0.2
    )


def test_init_lists_and_never_overwrites(tmp_path):
    assert "Thirty years of a geothermal doublet" in command("init").stdout
    (tmp_path / "doublet.geo").write_text("mine")
    assert command("init", "doublet", cwd=tmp_path).returncode == 2
    assert [file.name for file in tmp_path.iterdir()] == ["doublet.geo"]


@pytest.mark.parametrize(
    ("setting", "status", "says"),
    [
        ("materials.default.permeabilty=1", 2, 'did you mean "permeability"'),
        ("boundaries.top.pressure=0", 2, "valid: xmin, xmax"),
        ("materials.default.where=x < 350", 2, "has no material"),
        ("materials.default.porosity=0.2 + (x > 350)", 2, "must be below 1"),
        ("mesh.box.cells=[4000, 2000, 2000]", 2, "GB of memory"),
        ("solver={max_iterations: 1, tolerance: 1e-12}", 3, "did not converge"),
    ],
)
def test_one_message_on_three_ranks(tmp_path, setting, status, says):
    done = command(
        "run",
        CASES / "flood.yaml",
        "--set",
        "mesh.box.cells=[8,2,2]",
        "--set",
        setting,
        "--output",
        tmp_path,
        ranks=3,
        fresh="has no material" in says,
    )
    assert done.returncode == status
    (message,) = done.stderr.splitlines()
    assert says in message


def test_help_and_refusals_do_not_load_dolfinx(tmp_path):
    for arguments in (["--help"], ["run", CASES / "flood.yaml", "--set", "time.end=1 m"]):
        imports = command(
            *arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}, cwd=tmp_path
        ).stderr
        assert "typer" in imports
        assert "dolfinx" not in imports


def test_a_mismatched_launcher_is_detected(tmp_path):
    done = command(
        "run",
        CASES / "terzaghi.yaml",
        env=os.environ | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"},
        cwd=tmp_path,
    )
    assert done.returncode == 2
    assert "started 4 processes, but each is rank 0" in done.stderr


def test_check_shows_groups_quality_coefficients_and_memory():
    said = command("check", CASES / "doublet.yaml", "--set", "mesh.scale=4", ranks=2).stdout
    for words in (
        "cells    reservoir (2)",
        "interior fault (4)",
        "area 2.54275e+06",
        "quality",
        "mu = 8.197e+09",
        "memory: about",
        "is valid",
    ):
        assert words in said


def test_check_tries_the_boundaries():
    free = command(
        "check", CASES / "terzaghi.yaml", "--set", "boundaries={zmin: {displacement: roller}}"
    )
    assert "3 rigid motions free" in free.stdout
    wrong = command("check", CASES / "terzaghi.yaml", "--set", "boundaries.zmax.load=log(-z)")
    assert wrong.returncode == 2
    assert "boundaries.zmax.load" in wrong.stderr


def test_the_schema_accepts_the_shipped_cases_and_no_misspelling():
    validator = jsonschema.Draft202012Validator(json.loads(command("schema").stdout))
    for path in shipped_cases().values():
        data = parse_yaml(path.read_text(encoding="utf-8"), Source(""))[0]
        validator.validate(data)
        assert not validator.is_valid(data | {"solver": {"sheme": "FHM"}})


def test_shell_completion():
    words = {"_THM3D_COMPLETE": "complete_bash", "COMP_WORDS": "thm3d init dou", "COMP_CWORD": "2"}
    assert command(env=os.environ | words).stdout.split() == ["doublet"]


def test_a_study_reports_orders_for_each_scheme(tmp_path):
    arguments = (
        "study",
        CASES / "manufactured_2d.yaml",
        "--schemes",
        "--vary",
        "mesh.voronoi.cells=[100, 400]",
        "--output",
        tmp_path,
    )
    done = command(*arguments, ranks=2)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert [row["solver.scheme"] for row in rows[::2]] == ["FHM", "FM-H", "F-H-M"]
    assert [float(row["order.l2.pressure"]) for row in rows[1::2]] == pytest.approx(
        [3] * 3, abs=0.25
    )
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")
    assert command(*arguments).returncode == 2


def test_a_study_without_an_exact_solution_finds_the_order_in_time(tmp_path):
    assert (
        command(
            "study",
            CASES / "terzaghi.yaml",
            "--vary",
            "time.step=[0.1, 0.05, 0.025]",
            "--output",
            tmp_path,
        ).returncode
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    assert float(rows[2]["order.norm.pressure"]) == pytest.approx(1, abs=0.1)


def test_each_kind_of_processor_has_its_own_compiled_code(tmp_path, monkeypatch):
    from thm3d import compiler

    monkeypatch.setenv("THM3D_CACHE", str(tmp_path))
    for processor in ("old", "new", "old"):
        monkeypatch.setattr(compiler, "processor", lambda name=processor: name)
        assert compiler.load("key", lambda: "int answer(void) { return 7; }").answer() == 7
    assert len(list(tmp_path.glob("*.so"))) == 2


def test_a_read_only_home_still_compiles(tmp_path):
    script = "from thm3d.cache import cache_folder; print(cache_folder())"
    home = {"HOME": "/proc/none", "TMPDIR": str(tmp_path), "XDG_CACHE_HOME": "", "THM3D_CACHE": ""}
    assert subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | home, text=True
    ).startswith(str(tmp_path))


def test_a_sweep_has_no_orders(tmp_path):
    arguments = ("study", CASES / "terzaghi.yaml", "--output", tmp_path, "--overwrite")
    for sweep in ("time.end=[0.1, 0.2, 0.4]", "mesh.box.size.2=[10, 20, 40]"):
        assert command(*arguments, "--set", "time.end=0.1", "--vary", sweep).returncode == 0
        assert "order" not in (tmp_path / "study.csv").read_text()


def test_a_study_refuses_a_repeated_key(tmp_path):
    twice = ("--vary", "time.end=[1]", "--vary", "time.end=[2]")
    done = command("study", CASES / "terzaghi.yaml", *twice, cwd=tmp_path)
    assert (done.returncode, "is repeated" in done.stderr) == (2, True)
