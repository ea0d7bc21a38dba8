import csv

import pytest
from support import assert_same, refusal, solve

import thm3d

SHORT = {"time.end": 0.1}


def test_results_are_replaced_only_on_request_and_other_files_never(tmp_path):
    solve("terzaghi", {"time.end": 0.3}, output=tmp_path)
    mine = [tmp_path / "wells.csv", tmp_path / "solution_steps/notes.h5"]
    for file in mine:
        file.write_text("mine")
    assert "--overwrite" in refusal("terzaghi", SHORT, output=tmp_path)
    assert "probes.far" in refusal(
        "terzaghi", {"output.probes.far": [9, 9, 99]}, output=tmp_path, overwrite=True
    )
    assert len(thm3d.Results(tmp_path).times) == 7
    assert len(solve("terzaghi", SHORT, output=tmp_path, overwrite=True).times) == 3
    assert len(list(tmp_path.glob("solution_steps/0*"))) == 3
    assert [file.read_text() for file in mine] == ["mine", "mine"]


def test_a_users_file_with_one_of_our_names_is_safe(tmp_path):
    (tmp_path / "case.yaml").write_text("mine")
    assert "did not write" in refusal("terzaghi", SHORT, output=tmp_path, overwrite=True)
    assert (tmp_path / "case.yaml").read_text() == "mine"


def test_a_refused_case_leaves_no_folder(tmp_path):
    assert "far" in refusal("terzaghi", {"output.probes.far": [9, 9, 99]}, output=tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_two_runs_cannot_share_a_folder(tmp_path):
    said = []
    solve(
        "terzaghi",
        SHORT,
        output=tmp_path,
        callback=lambda _: said.append(refusal("terzaghi", output=tmp_path, overwrite=True)),
    )
    assert "another run is writing there" in said[0]


def test_an_unwritable_folder_is_found_before_the_solve(tmp_path):
    (tmp_path / "file").touch()
    assert "cannot be written there" in refusal("terzaghi", output=tmp_path / "file/results")


def test_the_resolved_case_runs_as_it_is(tmp_path):
    first = solve("doublet", {"mesh.scale": 5, "time.end": "1 year"})
    assert_same(thm3d.run(first.path / "case.yaml"), first, 1e-12)


def test_output_units():
    units = {"time": "day", "pressure": "MPa", "temperature": "degC", "displacement": "mm"}
    results = solve(
        "flood", {"mesh.box.cells": [4, 2, 2], "time.end": "1 year", "output.units": units}
    )
    probe, table = results.summary["probes"]["flank"], results.table("probes")
    assert results.units("probes")["flank.pressure"] == "MPa"
    assert list(results.times) == list(table["time"]) == [0, 365.25]
    assert table["flank.temperature"] == pytest.approx([100, probe["temperature"] - 273.15])
    assert table["flank.displacement_y"][-1] == pytest.approx(1e3 * probe["displacement"][1])
    assert results.field("pressure").max() == pytest.approx(1, rel=0.01)


def test_names_stay_text_in_tables():
    names = ["=1+1", '@a,"b"', "-é\nx", "'q [m]"]
    results = solve(
        "terzaghi",
        SHORT
        | {
            "output": {
                "probes": {n: [0, 0, 1] for n in names},
                "lines": {n: [[0, 0, 0], [0, 0, 1]] for n in names},
            }
        },
    )
    with (results.path / "probes.csv").open(encoding="utf-8", newline="") as file:
        assert all(heading.startswith("'") for heading in next(csv.reader(file))[1:])
    assert all(f"{name}.pressure" in results.table("probes") for name in names)
    assert set(results.table("lines")["line"]) == set(names)
    assert "\n0,=1+1" not in (results.path / "lines.csv").read_text(encoding="utf-8")
