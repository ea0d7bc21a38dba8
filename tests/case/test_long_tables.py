"""Long tables take a quick way, which must read what the careful one does."""

import numpy as np
import pytest
from support import refusal

from thm3d.case import csvfile, limits


def written(folder, row, last="", count=1500):
    rows = (row.format(i, 1 + i % 2) for i in range(count))
    heading = "time [s]" + next(mark for mark in ";\t, " if mark in row) + "p [Pa]"
    (folder / "long.csv").write_text("\n".join(["# logger 7", heading, *rows, last]))
    return folder / "long.csv"


def outcome(path, **options):
    try:
        sheet = csvfile.read_sheet(path, **options)
    except ValueError as error:
        return str(error), False
    numbers = np.nan_to_num([sheet.bare_numbers(i) for i in range(2)], nan=-7)
    return (sheet.headings, sheet.units, sheet.lines, numbers.tolist()), sheet.bulk is not None


@pytest.mark.parametrize(
    ("row", "last", "quick"),
    [
        ("{},{}.5", "", True),
        ("{};{},5", "", True),
        ("{}\t{},25e-3", "", True),
        ("{}  {}.5", "", True),
        ("{},{}.5", "1500,2 kPa", False),
        ("{},{}.5", "1500,", False),
        ("{},{}.5", "1500,2,5", False),
        ("{},{}.5", "\n1500,2", False),
        ("{};{},5", "1500;2.5", False),
        ("{};{}", "1500;2.500", False),
        ("{}\t{}", "1500\t2,500", False),
    ],
)
def test_both_ways_agree(tmp_path, row, last, quick):
    path = written(tmp_path, row, last)
    assert outcome(path, bulk=True) == (outcome(path)[0], quick)


def test_too_many_rows_are_refused_without_reading_each(tmp_path, monkeypatch):
    read, careful = [], csvfile._split
    monkeypatch.setattr(csvfile, "_split", lambda *given: read.append(1) or careful(*given))
    table = {"table": str(written(tmp_path, "{},{}.5", count=limits.STEPS + 100))}
    assert "force 1,000,100 steps" in refusal("flood", {"boundaries.xmin.pressure": table})
    assert len(read) < 5000
