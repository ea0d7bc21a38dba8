"""What quick steps put off must not change what a run leaves behind."""

import errno
import json
import math
from pathlib import Path

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from support import solve, solve_on

import thm3d
from thm3d.results import recorder, restart
from thm3d.results.hdf import rows_file
from thm3d.solvers.stepping import Stepper

SHORT = {"time.end": 0.3}
# It has no value after the third step.
FAILING = SHORT | {"boundaries.zmax.load": "sqrt(0.17 - t)"}


def left_behind(folder):
    """Every table and index, and all that the checkpoint holds."""
    found = {
        path.name: path.read_bytes() for path in (*folder.glob("*.csv"), *folder.glob("*.xdmf"))
    }
    with h5py.File(folder / "checkpoint.h5") as file:
        return found, json.loads(file["progress"][:].tobytes())  # with the arrays' checksums


def waiting(monkeypatch, seconds):
    monkeypatch.setattr(recorder, "_FLUSH_SECONDS", seconds)
    monkeypatch.setattr(restart, "_OWED_SECONDS", seconds)


@pytest.mark.parametrize("ending", ["completed", "bad input", "not converged"])
@pytest.mark.parametrize("every", [{}, {"output.every": 2}], ids=["each step", "every second step"])
def test_a_run_leaves_the_same_however_long_it_waits(tmp_path, monkeypatch, ending, every):
    attempt = Stepper._attempt

    def failing(stepper, end):
        if stepper.clock.position.steps == 3:
            raise thm3d.ConvergenceError("it diverges")
        return attempt(stepper, end)

    if ending == "not converged":
        monkeypatch.setattr(Stepper, "_attempt", failing)
    for name, seconds in (("never", -1), ("always", math.inf)):
        waiting(monkeypatch, seconds)
        if ending == "completed":
            solve("terzaghi", SHORT | every, output=tmp_path / name)
            continue
        with pytest.raises(thm3d.InputError if ending == "bad input" else thm3d.ConvergenceError):
            changes = FAILING if ending == "bad input" else SHORT
            solve("terzaghi", changes | every, output=tmp_path / name)
    files, progress = left_behind(tmp_path / "always")
    assert (files, progress) == left_behind(tmp_path / "never")
    assert progress["position"]["steps"] == (6 if ending == "completed" else 2 if every else 3)


def test_quick_steps_share_a_checkpoint(tmp_path, monkeypatch):
    waiting(monkeypatch, math.inf)
    steps, write = [], restart.write_checkpoint
    monkeypatch.setattr(
        restart, "write_checkpoint", lambda *a: steps.append(a[4]["position"]["steps"]) or write(*a)
    )
    solve("terzaghi", SHORT, output=tmp_path)
    assert steps == [0, 6]


def test_a_callback_finds_its_step_on_the_disk(tmp_path, monkeypatch):
    waiting(monkeypatch, math.inf)

    def look(now):
        results = thm3d.Results(tmp_path)
        assert len(results.times) == len(results.table("probes")["time"]) == now["step"] + 1
        assert left_behind(tmp_path)[1]["position"]["steps"] == now["step"]

    solve("terzaghi", SHORT, output=tmp_path, callback=look)


def test_a_slow_step_does_not_hold_back_the_quick_ones(tmp_path, monkeypatch):
    waiting(monkeypatch, math.inf)
    attempt, seen = Stepper._attempt, []

    def slow(stepper, end):
        if stepper.clock.position.steps == 3:
            monkeypatch.setattr(recorder, "_FLUSH_SECONDS", -1)
        found = attempt(stepper, end)
        seen.append(len(thm3d.Results(tmp_path).times))
        return found

    monkeypatch.setattr(Stepper, "_attempt", slow)
    solve("terzaghi", SHORT, output=tmp_path)
    assert seen == [1, 1, 1, 4, 5, 6]


def test_two_ranks_that_fail_keep_their_last_step(tmp_path):
    with pytest.raises(AssertionError, match="load"):
        solve_on(2, tmp_path, "terzaghi", FAILING, name="run")
    assert left_behind(tmp_path / "run")[1]["position"]["steps"] == 3
    assert thm3d.Results(tmp_path / "run").times == pytest.approx([0, 0.05, 0.1, 0.15])


def test_files_from_one_image_have_their_own_times_and_rows(tmp_path):
    files = [(0.0, 4), (0.1, 4), (3e9, 5), (1 / 3, 4)]
    for number, (time, rows) in enumerate(files):
        layout = {"a": ((rows, 3), "f4"), "b": ((rows, 1), "f8")}
        with rows_file(MPI.COMM_SELF, tmp_path / f"{number}.h5", layout, {"time": time}) as append:
            for name, (shape, _) in layout.items():
                append(name, np.full(shape, number))
    for number, (time, rows) in enumerate(files):
        with h5py.File(tmp_path / f"{number}.h5") as file:
            assert dict(file.attrs) == {"format": 1, "time": time}
            assert file["a"][:].tolist() == [[number] * 3] * rows
            assert file["b"][:].tolist() == [[number]] * rows


def test_rows_that_once_could_not_be_written_are_not_lost_to_a_restart(tmp_path, monkeypatch):
    opened, calls = Path.open, []

    def full_once(path, *given, **options):
        if path.name == "balance.csv" and given == ("ab",) and calls.append(0) is None:
            if len(calls) == 3:
                raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, *given, **options)

    monkeypatch.setattr(recorder, "_FLUSH_SECONDS", -1)
    monkeypatch.setattr(restart, "_OWED_SECONDS", math.inf)
    monkeypatch.setattr(Path, "open", full_once)
    with pytest.raises(thm3d.Thm3dError, match="No space left"):
        solve("terzaghi", SHORT, output=tmp_path)
    results = solve("terzaghi", SHORT, output=tmp_path, restart=True)
    assert results.table("balance")["time"] == pytest.approx(0.05 * np.arange(1, 7))
