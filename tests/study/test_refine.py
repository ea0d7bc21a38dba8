import csv

import pytest
from support import CASES, command
from verification import closed_forms


def test_the_estimated_errors_add_up_to_the_true_one(tmp_path):
    changes = ["--set", "mesh.box.cells=[1,1,4]", "--set", "time={end: 6, step: 1}"]
    done = command("study", CASES / "terzaghi.yaml", "--refine", *changes, "--output", tmp_path)
    assert done.returncode == 0, done.stderr
    rows = csv.DictReader((tmp_path / "errors.csv").read_text().splitlines())
    (row,) = (row for row in rows if (row["entry"], row["quantity"]) == ("base", "pressure"))
    true = float(row["value"]) - closed_forms.terzaghi(0, 6, closed_forms.TERZAGHI, 10, 1)[0]
    assert float(row["error from space"]) + float(row["error from time"]) == pytest.approx(
        true, rel=0.2
    )
    assert "error from time" in done.stdout
