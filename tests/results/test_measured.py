import shutil

import numpy as np
import pytest
from support import BRINE, SANDSTONE, box, solve

import thm3d
from thm3d.results.measured import compare, sampled

# A sealed tank: its mean pressure follows the volume that was pumped.
TANK = {
    "physics": ["flow"],
    "mesh": box(2, 2, size=[100, 100]),
    "fluid": BRINE,
    "materials": {"default": SANDSTONE},
    "initial": {"pressure": "10 MPa"},
    "wells": {"w": {"path": [[40, 30]], "radius": 0.1, "inject": {"table": [[0, 0.002], ["2 day", 0.005]], "unit": "l/s"}}},
    "time": {"start": "2024-03-01", "end": "4 day", "step": "1 day"},
    "output": {"fields": [], "probes": {"w": [70, 70], "far": [90, 10]}, "units": {"time": "day", "pressure": "MPa", "rate": "l/s"}},
}  # fmt: skip


@pytest.fixture(scope="module")
def tank():
    return solve(TANK)


def compared(results, folder, text):
    (folder / "data.csv").write_text(text, encoding="utf-8")
    return compare(folder / "data.csv", results)


def test_units_dates_gaps_and_a_switch(tank, tmp_path):
    rate, volume, far = compared(
        tank,
        tmp_path,
        "Datum;W.Rate [m3/h];w.volume_injected [l];far.pressure (bar)\n"
        "03.03.2024 06:00;0,0216;;\n01.03.2024 12:00;0,0108;86,4;n/a\n01.03.2024 00:00;;0;101\n"
        "03.03.2024 00:00;0,0108;-9999;\n04.03.2024 12:00;;993,6;\n09.03.2024 00:00;0,5;;100\n",
    )
    assert (rate.table, rate.column, rate.unit) == ("wells", "w.rate", "l/s")
    assert rate.times == pytest.approx([0.5, 2, 2.25, 8])
    assert rate.dates[2] == np.datetime64("2024-03-03T06:00")
    assert rate.simulated == pytest.approx([0.002, 0.002, 0.005, np.nan], nan_ok=True)
    assert (rate.rms, rate.bias) == pytest.approx((0.001, -0.001))
    assert "1 of 4 measurements are left out" in rate.notes[0]
    assert "2 of 4 measurements lie within the first step" in rate.notes[1]
    assert volume.simulated == pytest.approx([0, 0.0864, 0.9936])
    assert volume.rms < 1e-9 and not volume.notes
    assert far.residuals == pytest.approx([-0.1])


def test_results_that_lost_their_case_say_so(tank, tmp_path):
    moved = shutil.copytree(tank.path, tmp_path / "moved")
    (moved / "case.yaml").unlink()
    (rate,) = compared(thm3d.Results(moved), tmp_path, "time [h],w.rate [l/s]\n24,0.002\n96,0.005")
    assert rate.rms < 1e-12 and "jumps are taken as ramps" in rate.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time [d],far.presure [bar]\n1,2\n2,3", 'did you mean "far.pressure"'),
        ("time [d],w.pressure [bar]\n1,2\n2,3", "wells.w.pressure or probes.w.pressure"),
        ("time [d],far.pressure\n1,2\n2,3", 'give the unit of "far.pressure"'),
        ("time,far.pressure [bar]\n1,2\n2,3", "give the unit of its times"),
        ("time [d],far.pressure [K]\n1,2\n2,3", "is a temperature"),
        ("time [d],w.rate [kg/s]\n1,2\n2,3", "by mass"),
        ("time [d],far.pressure [bar]\n1,2\n2,high", "data.csv:3"),
        ("time [d],far.pressure [bar],probes.far.pressure [bar]\n1,2,2\n2,3,3", "two columns"),
    ],
)
def test_refusals(tank, tmp_path, text, words):
    with pytest.raises(thm3d.InputError) as caught:
        compared(tank, tmp_path, text)
    assert words in str(caught.value)


def test_a_curve_is_never_extended():
    at = np.array([-1, 0, 0.5, 1.5, 2 + 1e-12, 2.5, 3 + 1e-12, 3.1])
    values, held = sampled(at, np.array([1.0, 2, 3]), np.array([4.0, 6, 20]), [2.0])
    assert values == pytest.approx([np.nan, np.nan, 4, 5, 6, 20, 20, np.nan], nan_ok=True)
    assert at[held].tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    "times", [["time [d]", *"1234"], ["date", *(f"2024-03-0{i}" for i in "2345")]]
)
def test_values_keep_their_columns_among_many_gaps(tank, tmp_path, times):
    cells = ["w.rate [l/s]\tfar.pressure [MPa]", "\t7.5", "\t", "2.5\t", "\t"]
    rate, far = compared(tank, tmp_path, "\n".join(map("\t".join, zip(times, cells, strict=True))))
    assert [*rate.times, *rate.measured, *far.times, *far.measured] == pytest.approx(
        [3, 2.5, 1, 7.5]
    )
