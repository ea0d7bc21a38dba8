import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import box, case_file, command
from verification import closed_forms

import thm3d
from thm3d import resources
from thm3d.results.folder import lock
from thm3d.study import store

# Sealed, so its pressure is 6 / c0 whatever K is. K is impossible where both a and b are small.
TANK = {
    "physics": ["flow"],
    "constants": {"a": 1, "b": 1},
    "mesh": box(1, 1),
    "materials": {"default": {"c0": "a", "K": "a + b - 1.55"}},
    "sources": {"fluid": {"table": "source.csv"}},
    "time": {"end": 2, "step": 2},
    "output": {"probes": {"=in": [0.3, 0.4]}},
}
DESIGN = ["--sample=constants.a=[0.6, 1.4]", "--sample=constants.b=[0.6, 1.4]", "--samples=10"]


def rows(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def tank(folder, *flags, ranks=1):
    if not (folder / "source.csv").exists():
        (folder / "source.csv").write_text("time,fluid\n0,3\n9,3\n")
    return command("study", case_file(folder, TANK), *DESIGN, *flags, ranks=ranks, cwd=folder)


def test_samples_fail_stop_and_go_on_alike_on_any_ranks(tmp_path):
    done, study = tank(tmp_path, "--seed=3", ranks=2), tmp_path / "case_study"
    samples = rows(study / "samples.csv")
    a, b = (np.array([float(row[f"constants.{name}"]) for row in samples]) for name in "ab")
    assert sorted((a - 0.6) // 0.08) == list(range(10))
    good = a + b > 1.55
    assert [row["status"] == "completed" for row in samples] == good.tolist()
    assert done.returncode == 2 and f"{sum(~good)} of 10 samples failed" in done.stderr
    assert "biased" in done.stderr and "The oil trade calls that P90" in done.stdout
    (own,) = (row for row in rows(study / "percentiles.csv") if row["answer"].startswith("probes"))
    assert float(own["P50"]) == pytest.approx(np.median(6 / a[good]), rel=1e-5)
    assert own["label"] == "'=in: last pressure"
    effects = [float(row["coefficient"]) for row in rows(study / "importance.csv")[-2:]]
    assert effects == pytest.approx([-1, 0], abs=1e-3)
    assert (study / "samples.png").read_bytes().startswith(b"\x89PNG")
    kept = sorted((study / "study_runs").iterdir())
    assert [file.suffix for file in kept] == [".json"] * 10

    # As a kill leaves it: a run that had begun, and one whose file is cut short.
    first, second, *_ = (file for file in kept if '"completed"' in file.read_text())
    first.rename(first.with_suffix(".begun0"))
    second.write_text(second.read_text()[:50])
    before = (study / "percentiles.csv").read_text()
    done = tank(tmp_path, "--seed=3", "--restart")
    assert done.stdout.count(": completed") == 2
    assert (study / "percentiles.csv").read_text() == before

    assert "add --restart" in tank(tmp_path, "--seed=3").stderr
    assert "--seed is not as it was" in tank(tmp_path, "--restart").stderr
    with lock(study):
        assert "another run is writing" in tank(tmp_path, "--seed=3", "--restart").stderr
    (tmp_path / "source.csv").write_text("time,fluid\n0,4\n9,3\n")
    assert "a file that it names" in tank(tmp_path, "--seed=3", "--restart").stderr


def test_a_study_of_format_1_goes_on_and_gives_up_a_run_that_kills_it(tmp_path):
    study = shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "case_study")
    a, b = json.loads((study / "study.json").read_text())["draws"][-1]
    last = {"constants.a": float(f"{a:.10g}"), "constants.b": float(f"{b:.10g}")}
    assert all(store.Store(study).begin(last, attempt) for attempt in range(3))
    done = tank(tmp_path, "--samples=3", "--restart")
    assert "1 of 3 samples are done" in done.stdout and done.returncode == 3
    assert "sample 3: the study was stopped or killed 3 times" in done.stderr
    for row in rows(study / "samples.csv")[:2]:
        assert float(row["probes.=in.pressure"]) == pytest.approx(6 / float(row["constants.a"]))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sample=materials.default.c0={normal: {mean: 1, sd: 2}}"], "cut it with within"),
        (["--sample=materials.default.c1=[1, 2]"], "--sample: materials.default.c1: unknown key"),
        (["--refine"], "only one of"),
        (["--restart"], "no study to go on with"),
    ],
)
def test_a_refused_study_leaves_nothing(tmp_path, flags, words):
    done = tank(tmp_path, *flags)
    assert done.returncode == 2 and words in done.stderr
    assert not (tmp_path / "case_study").exists()


def test_a_study_leaves_the_files_of_others(tmp_path):
    (tmp_path / "samples.csv").write_text("from the laboratory")
    assert "did not write" in tank(tmp_path, "--output=.", "--overwrite").stderr


def test_runs_side_by_side_share_the_memory():
    whole = resources.memory_available(MPI.COMM_SELF)
    with resources.shared(4):
        assert resources.memory_available(MPI.COMM_SELF) == whole / 4


def test_a_fit_finds_the_mobility_behind_terzaghis_curves(tmp_path):
    rng, lines = np.random.default_rng(7), ["time,base.pressure,top.displacement_y"]
    for t in np.linspace(0.5, 8, 30):
        p, u = closed_forms.terzaghi([0, 10], t, closed_forms.TERZAGHI, 10, 1)
        lines.append(f"{t},{p[0] + 0.01 * rng.normal()},{u[1] + 0.01 * rng.normal()}")
    (tmp_path / "gauges.csv").write_text("\n".join(lines))
    column = {
        "physics": ["flow", "mechanics"],
        "mesh": box(1, 6, size=[1, 10]),
        "materials": {"default": {"c0": 0.0625, "alpha": 0.6, "mu": 3, "lambda": 2, "K": 1.2}},
        "boundaries": {"ymax": {"load": 1, "pressure": 0}, "default": {"displacement": "roller"}},
        "time": {"end": 8, "tolerance": 0.02, "max_step": 1, "method": "bdf2"},
        "output": {"probes": {"base": [0.3, 0], "top": [0.3, 10]}},
    }
    flags = ["--fit=materials.default.K=[0.1, 20]", "--measured=gauges.csv", "--output=."]
    done = command("study", case_file(tmp_path, column), *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (row,) = rows(tmp_path / "fit.csv")
    assert 1.4 < float(row["from"]) < 1.5 < float(row["to"]) < 1.6 and row["verdict"] == "fitted"
    assert [float(own["rms"]) for own in rows(tmp_path / "misfit.csv")] == pytest.approx(
        [0.01, 0.01], rel=0.3
    )
    fitted = thm3d.Case.load(tmp_path / "fitted.yaml").to_yaml()
    assert fitted == (tmp_path / "best/case.yaml").read_text()
    assert f"K: {float(row['value']):.10g}" in fitted and "tolerance: 0.02" in fitted
    assert thm3d.Results(tmp_path / "best").fields and (tmp_path / "fit.png").exists()


def test_a_fit_says_what_it_cannot_find(tmp_path):
    """Steady heads know nothing of K, and ask for 3 at the inlet."""
    strip = {
        "physics": ["flow"],
        "mesh": box(2, 1),
        "materials": {"default": {"K": 2}},
        "boundaries": {"xmin": {"pressure": 2}, "xmax": {"pressure": 1}},
        "time": "steady",
        "output": {"probes": {"a": [0.2, 0.5], "b": [0.6, 0.5], "c": [0.9, 0.5]}},
    }
    (tmp_path / "heads.csv").write_text("time,a.pressure,b.pressure,c.pressure\n0,2.61,1.79,1.2\n")
    flags = ["--fit=boundaries.xmin.pressure=[1.5, 2.1]", "--fit=materials.default.K=[1, 3]"]
    done = command(
        "study", case_file(tmp_path, strip), *flags, "--measured=heads.csv", ranks=2, cwd=tmp_path
    )
    found = [(row["verdict"], row["from"]) for row in rows(tmp_path / "case_study/fit.csv")]
    assert found == [("at its upper bound", ""), ("not identifiable", "")]
    assert "warning: materials.default.K is not identifiable" in done.stdout
    assert (tmp_path / "case_study/fitted.yaml").read_text().startswith("# warning: boundaries")
