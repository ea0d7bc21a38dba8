import errno
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
from support import (
    BRINE,
    ROOT,
    SANDSTONE,
    assert_same,
    box,
    by_place,
    case_file,
    launcher,
    refusal,
    solve,
    solve_on,
)

import thm3d

CASE = {
    "mesh": box(6, 3, 2, size=[600, 300, 40]),
    "fluid": BRINE,
    "gravity": [0, 0, -9.81],
    "materials": {"default": SANDSTONE},
    "initial": {"pressure": {"hydrostatic": {"pressure": "20 MPa"}}, "temperature": "90 degC"},
    "boundaries": {"xmax": {"displacement": "fixed", "pressure": "initial"}},
    "wells": {
        "w": {
            "path": [[110, 140, 40], [130, 160, 0]],
            "radius": 0.1,
            "inject": {"table": [[0, "5 l/s"], ["250 day", "9 l/s"]]},
            "temperature": "30 degC",
        }
    },
    "time": {"end": "900 day", "step": "100 day", "method": "bdf2"},
    "solver": {"tolerance": 1e-10},
    "output": {"probes": {"a": [200, 140, 15]}},
}


def assert_same_run(first, second, share=1e-7):
    assert_same(first, second, share)
    assert first.summary["status"] == second.summary["status"] == "completed"
    assert first.times == pytest.approx(second.times)
    for name in ("probes", "wells", "balance"):
        for (column, values), others in zip(
            first.table(name).items(), second.table(name).values(), strict=True
        ):
            if not column.endswith(("imbalance", "sources")):
                assert values == pytest.approx(
                    others, rel=100 * share, abs=100 * share * abs(others).max()
                ), column
    for index in range(len(first.times)):
        assert first.grid(index).integrate_data()["temperature"] == pytest.approx(
            second.grid(index).integrate_data()["temperature"], rel=share
        )


@pytest.fixture(scope="module")
def straight():
    return solve(CASE)


@pytest.mark.parametrize(
    "mesh",
    [{}, {"mesh.agglomerate": 4, "fluid": "water"}],
    ids=["simplices", "polytopes with water"],
)
def test_a_restart_of_a_restart_on_other_ranks_equals_the_straight_run(tmp_path, mesh):
    first, second, last = (mesh | {"time.end": f"{days} day"} for days in (200, 400, 500))
    solve_on(2, tmp_path, CASE, first, name="run")
    solve_on(3, tmp_path, CASE, second, "--restart", name="run")
    assert_same_run(solve(CASE, last, output=tmp_path / "run", restart=True), solve(CASE, last))


def test_a_restart_keeps_error_control_on_its_path(tmp_path):
    control = {"time": {"end": "2 day", "tolerance": 1e-2, "method": "bdf2"}}
    assert (
        solve(CASE, control, output=tmp_path, callback=lambda now: now["step"] == 5).summary[
            "status"
        ]
        == "interrupted"
    )
    assert_same_run(solve(CASE, control, output=tmp_path, restart=True), solve(CASE, control), 1e-6)


@pytest.mark.parametrize(
    ("ranks", "number", "checkpoint", "kept"),
    [(2, signal.SIGTERM, "true", 3), (1, signal.SIGKILL, 2, 3), (1, signal.SIGKILL, "true", 1)],
    ids=["terminated", "killed after a checkpoint", "killed among quick steps"],
)
def test_a_stopped_run_opens_and_goes_on(tmp_path, straight, ranks, number, checkpoint, kept):
    output, setting = tmp_path / "run", f"--set=output.checkpoint={checkpoint}"
    with subprocess.Popen(
        launcher("run", case_file(tmp_path, CASE), setting, "--output", output, ranks=ranks),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as run:
        for line in run.stdout:
            if line.startswith("step 2"):
                break
        time.sleep(0.01)
        # As a batch system does; one rank is enough.
        workers = [
            child
            for child in psutil.Process(run.pid).children(recursive=True)
            if "thm3d" in child.cmdline()
        ]
        os.kill(workers[-1].pid if workers else run.pid, number)
        said = run.stdout.read()
    stopped = thm3d.Results(output)
    assert stopped.summary["status"] == "interrupted"
    assert kept <= len(stopped.times) < 10
    assert by_place(stopped, "temperature") == pytest.approx(
        by_place(straight, "temperature", len(stopped.times) - 1), abs=1e-4
    )
    if number == signal.SIGTERM:
        assert (run.returncode, said.count("--restart")) == (4, 1)
    assert_same_run(solve(CASE, output=output, restart=True), straight)


def test_a_full_disk_loses_nothing(tmp_path, straight, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "")

    with pytest.raises(thm3d.Interrupted, match="No space left on device"):
        solve(
            CASE,
            output=tmp_path,
            callback=lambda now: (
                now["step"] == 4 and monkeypatch.setattr(os, "posix_fallocate", full)
            ),
        )
    monkeypatch.undo()
    assert len(thm3d.Results(tmp_path).times) == 5
    assert not list(tmp_path.rglob("*.part"))
    assert_same_run(solve(CASE, output=tmp_path, restart=True), straight)


def test_a_checkpoint_of_another_case_is_refused(tmp_path):
    assert "no checkpoint" in refusal(CASE, output=tmp_path, restart=True)
    solve(CASE, {"time.end": "100 day"}, output=tmp_path)
    assert "another mesh" in refusal(
        CASE, {"mesh.box.size": [700, 300, 40]}, output=tmp_path, restart=True
    )
    assert "output.probes" in refusal(
        CASE, {"output.probes.b": [1, 1, 1]}, output=tmp_path, restart=True
    )
    assert "initial state" in refusal(
        CASE, {"initial.temperature": 350}, output=tmp_path, restart=True
    )
    assert "already at" in refusal(CASE, {"time.end": "1 day"}, output=tmp_path, restart=True)
    (tmp_path / "checkpoint.h5").write_bytes(b"\x89HDF")
    assert "not a whole checkpoint" in refusal(CASE, output=tmp_path, restart=True)


def test_the_stored_sample_of_format_1_opens_and_restarts(tmp_path):
    """Never regenerate this sample: it stands for what users have on their disks."""
    folder = shutil.copytree(ROOT / "tests/results/format_1", tmp_path / "old")
    old = thm3d.Results(folder)
    assert list(old.times) == [0, 1, 2]
    # The case is heated evenly, by 3 K a step.
    assert old.grid()["temperature"] == pytest.approx(16)
    assert old.table("probes")["middle.temperature"] == pytest.approx([10, 13, 16])
    longer = thm3d.run(
        thm3d.Case.load(folder / "case.yaml", {"time.end": 4}), output=folder, restart=True
    )
    assert longer.table("probes")["middle.temperature"] == pytest.approx([10, 13, 16, 19, 22])
    assert [longer.field("temperature", i).mean() for i in (1, 4)] == pytest.approx([13, 22])


def continued(sample, tmp_path):
    """Never regenerate a sample of a released format."""
    folder = shutil.copytree(ROOT / "tests/results" / sample, tmp_path / "old")
    case = thm3d.Case.load(folder / "case.yaml", {"time.end": 1.5})
    return thm3d.run(case, output=folder, restart=True), thm3d.run(case)


def test_format_1_goes_on_as_the_release_that_wrote_it_did(tmp_path):
    continued("format_1_source", tmp_path)
    for table in ("probes", "balance"):
        ours, theirs = (
            np.loadtxt(tmp_path / "old" / name, delimiter=",", skiprows=1)
            for name in (f"{table}.csv", f"continued_{table}.csv")
        )
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-7)


def test_format_2_goes_on_like_a_straight_run(tmp_path):
    longer, straight = continued("format_2", tmp_path)
    for table in ("probes", "wells", "balance"):
        for column, values in straight.table(table).items():
            if ".stress_" in column or column.endswith(("_injected", "_produced")):  # newer than it
                assert column not in longer.table(table)
                continue
            # The sample's limiter spread its remainder a little differently.
            rel = 1e-4 if column == "near.temperature" else 1e-6
            assert longer.table(table)[column] == pytest.approx(values, rel=rel, abs=1e-7), column


def test_the_sample_with_a_fault_keeps_its_maps_and_its_slip(tmp_path):
    longer, straight = continued("format_2_faults", tmp_path)
    assert list(longer.faults.times) == [0.75, 1.5]
    for index in range(2):
        assert longer.faults.field("slip", index) == pytest.approx([0.00832323], rel=1e-5)
    assert longer.faults.field("pressure") == pytest.approx(
        straight.faults.field("pressure"), rel=1e-5
    )


def test_the_sample_with_a_filling_keeps_its_lasting_strains_and_its_release(tmp_path):
    longer, straight = continued("format_2_rock", tmp_path)
    assert longer.field("plastic_strain", 0).any()
    for name in ("displacement", "plastic_strain"):
        assert longer.field(name) == pytest.approx(straight.field(name), rel=1e-5, abs=1e-9)
    for key in ("plastic_strain", "creep_strain"):
        ours, theirs = (own.summary["rock"]["default"][key]["max"] for own in (longer, straight))
        assert ours["value"] == pytest.approx(theirs["value"], rel=1e-6)


def test_a_limited_temperature_of_format_1_goes_on_from_what_was_shown(tmp_path):
    folder = shutil.copytree(ROOT / "tests/results/format_1_limited", tmp_path / "short")
    case = thm3d.Case.load(folder / "case.yaml", {"time.end": 0.750001})
    shown = thm3d.run(case, output=folder, restart=True).table("probes")["near.temperature"]
    assert shown[-1] == pytest.approx(shown[-2], abs=1e-3)
    longer, _ = continued("format_1_limited", tmp_path)
    assert max(map(abs, longer.summary["balance"].values())) < 1e-7
    assert longer.summary["range"]["temperature"][0] > 3.9


def test_a_restart_may_not_change_the_physics(tmp_path):
    solve(CASE, {"time.end": "100 day"}, output=tmp_path)
    changed = {"physics": ["flow", "heat"]}
    assert "cannot change physics" in refusal(CASE, changed, output=tmp_path, restart=True)


def test_a_restart_with_a_changed_modulus_equals_the_change_by_a_table(tmp_path):
    modulus, case = (
        "materials.default.young_modulus",
        CASE | {"time": {"end": "200 day", "step": "50 day"}},
    )
    solve(case, {"time.end": "100 day"}, output=tmp_path)
    restarted = solve(case, {modulus: "6 GPa"}, output=tmp_path, restart=True)
    assert_same(
        restarted, solve(case, {modulus: {"table": [[0, "15 GPa"], ["100 day", "6 GPa"]]}}), 1e-7
    )


def test_a_warning_about_the_old_end_does_not_outlast_it(tmp_path):
    def warnings(end, **options):
        changes = {"mesh.box.cells": [4, 2, 2], "time.end": end, "output.times": ["2 year"]}
        return str(solve("flood", changes, output=tmp_path, **options).summary["warnings"])

    assert "never reached" in warnings("1 year")
    assert "never reached" not in warnings("2 year", restart=True)
