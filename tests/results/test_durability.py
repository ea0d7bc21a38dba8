"""Disks that lose data, and file systems that lack a feature."""

import errno
import fcntl
import os
import shutil
import xml.etree.ElementTree as xml
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from support import refusal, solve, solve_on

import thm3d
from thm3d.results.folder import spare
from thm3d.results.growing import GrowingText

SHORT, LONGER = {"time.end": 0.1}, {"time.end": 0.15}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return solve_on(2, tmp_path_factory.mktemp("written"), "terzaghi", SHORT).path


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "copy")


def failing(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


def test_zeros_anywhere_in_a_checkpoint_are_refused_or_harmless(written, folder):
    good = solve("terzaghi", LONGER, output=folder, restart=True).summary["norms"]
    whole, refused = (written / "checkpoint.h5").read_bytes(), 0
    starts = range(0, len(whole) - 512, 512 * (len(whole) // 512 // 12))
    for start in starts:
        (folder / "checkpoint.h5").write_bytes(whole[:start] + bytes(512) + whole[start + 512 :])
        try:
            assert solve("terzaghi", LONGER, output=folder, restart=True).summary["norms"] == good
        except thm3d.InputError as error:
            assert "checkpoint.h5: this is not a whole checkpoint" in str(error)
            refused += 1
    assert refused > len(starts) / 2


@pytest.mark.parametrize("damage", ["last value", "array", "time", "checksum", "type"])
def test_damage_that_hdf5_accepts_is_refused(folder, damage):
    with h5py.File(folder / "checkpoint.h5", "r+") as file:
        pressure = file["0/fields/p"][:]
        if damage == "last value":
            file["0/fields/p"][-1, -1] = np.nextafter(pressure[-1, -1], 1)
        elif damage == "time":
            text = file["progress"][:].tobytes().replace(b'"times": [0.1', b'"times": [0.0')
            file["progress"][:] = np.frombuffer(text, np.uint8)
        elif damage == "checksum":
            del file.attrs["checksum"]
        else:
            del file["0/fields/p"]
            if damage == "type":
                file["0/fields/p"] = pressure.view(np.int64)
    assert "not a whole checkpoint" in refusal("terzaghi", LONGER, output=folder, restart=True)


def test_files_reach_the_disk_before_their_names_and_tables_before_the_checkpoint(
    tmp_path, monkeypatch
):
    synced, named, replace = {}, set(), Path.replace

    def on_disk(path):
        return synced.get(path.stat().st_ino) == path.read_bytes()

    def fsync(descriptor):
        if (path := Path(f"/proc/self/fd/{descriptor}")).is_file():
            synced[path.stat().st_ino] = path.read_bytes()

    def renaming(source, target):
        if target.is_relative_to(tmp_path):
            assert on_disk(source), target
            named.add(target.name)
        if target == tmp_path / "checkpoint.h5":
            assert all(map(on_disk, tmp_path.glob("*.csv")))
        return replace(source, target)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(Path, "replace", renaming)
    solve("terzaghi", SHORT, output=tmp_path)
    assert named > {"checkpoint.h5", "0000002.h5", "solution.xdmf", "summary.json"}
    solve("terzaghi", SHORT | {"output.checkpoint": False}, output=tmp_path, overwrite=True)
    assert on_disk(tmp_path / "probes.csv")
    synced.clear()
    solve("terzaghi", SHORT)
    assert not synced, "temporary results waited for the disk"


def test_half_a_row_does_not_run_into_the_next(folder):
    table = folder / "probes.csv"
    rows = table.read_bytes().splitlines(keepends=True)
    table.write_bytes(b"".join(rows[:-1]) + b"0.1")
    probes = solve("terzaghi", LONGER, output=folder, restart=True).table("probes")
    assert list(probes["time"]) == [0, 0.05, 0.15]


@pytest.mark.parametrize(
    "fallocate",
    [lambda descriptor, *_: os.pread(descriptor, 1, 0), failing(errno.EOPNOTSUPP)],
    ids=["emulated by reading, as in glibc", "absent"],
)
def test_a_file_system_without_fallocate_fsync_or_hard_links(tmp_path, monkeypatch, fallocate):
    monkeypatch.setattr(os, "posix_fallocate", fallocate)
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    monkeypatch.setattr(os, "link", failing(errno.EPERM))
    results = solve("terzaghi", LONGER, output=tmp_path)
    assert results.times == pytest.approx([0, 0.05, 0.1, 0.15])
    assert results.field("pressure").max() > 0.5


def test_the_locked_file_is_never_written(tmp_path, monkeypatch):
    """On an SMB share the lock would bar that."""
    locked, flock = [], fcntl.flock
    monkeypatch.setattr(
        fcntl, "flock", lambda file, how: locked.append(Path(file.name)) or flock(file, how)
    )
    solve("terzaghi", SHORT, output=tmp_path)
    assert [path.stat().st_size for path in locked if path.parent == tmp_path] == [0]


def test_a_late_output_costs_what_an_early_one_does(tmp_path, monkeypatch):
    made, element, costs = [], xml.SubElement, []
    monkeypatch.setattr(xml, "SubElement", lambda *a, **k: made.append(0) or element(*a, **k))

    def note(_):
        costs.append((len(made), psutil.Process().io_counters().write_chars))

    changes = {"output.checkpoint": False, "time.end": 0.5}
    results = solve("terzaghi", changes, output=tmp_path, callback=note)
    each = np.diff(costs, axis=0)
    assert each[-1] == pytest.approx(each[3], rel=0.02)
    assert results.times == pytest.approx(np.linspace(0, 0.5, 11))
    assert {path.name for path in tmp_path.glob("*xdmf*")} == {"solution.xdmf"}


def test_a_growing_file_outlasts_a_full_disk_and_a_meddling_user(tmp_path, monkeypatch):
    path = tmp_path / "index"
    path.write_text("of an earlier run")
    text, expected = GrowingText(path, "<", ">"), ""
    meddling = {"d": path.unlink, "g": lambda: path.write_text("x"), "j": spare(path).unlink}
    for letter in "abcdefghijklmnop":
        meddling.get(letter, lambda: None)()
        if letter == "m":
            with monkeypatch.context() as patch, pytest.raises(thm3d.Interrupted):
                patch.setattr(os, "fsync", failing(errno.ENOSPC))
                text.extend(letter)
            assert path.read_text() == f"<{expected}>"
            expected += letter
            continue
        text.extend(letter)
        expected += letter
        assert path.read_text() == f"<{expected}>"
