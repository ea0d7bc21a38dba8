import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROCK, assert_same, box, refusal, solve, solve_on

from thm3d.case import kinds
from thm3d.case.values import Context, parse_value
from thm3d.problem.logs import Profile

HEADER = """~Version
 VERS. 2.0 : CWLS log ASCII standard
 WRAP. {wrap} :
~Well
 STRT.F 100 :
 NULL. -1 :
~Curve
 DEPT.F : depth
 RHOB.G/C3 : density
 TEMP.DEGF : temperature
 PHI .PU : porosity
~A DEPT RHOB TEMP PHI
"""
ROWS = ["100 2.5 50 20", "200 2.6 -1 10", "300 -1 68 -999.25", "400 2.7 77 5"]
LAS = HEADER.format(wrap="NO") + "\n".join(ROWS)
LAS_3 = """~Version
 VERS. 3.0 : CWLS log ASCII standard
 WRAP. NO :
 DLM . COMMA :
~Well
 NULL. -1 :
~Log_Definition
 DEPT.F : depth {F}
 LITH. : lithology {S}
 TEMP.DEGF : temperature {F10.4}
~Core_Definition
 CORT.F : top {F}
 PERM.MD : permeability {F}
~Core_Data | Core_Definition
120,35
~Log_Data | Log_Definition
100,"grey, fine sand",50
200,shale,
300,red shale,68
400,,77
~Tops_Definition
 TOPT.F : top {F}
~Tops_Data | Tops_Definition
150
"""


def log(folder, text, kind=kinds.TEMPERATURE, **keys):
    (folder / "a.log").write_text(text)
    raw = {"log": "a.log", "datum": 30} | keys
    return parse_value(raw, kind, Context(folder, physical=True))


@pytest.mark.parametrize(
    "text",
    [
        LAS,
        LAS.lower(),
        LAS.replace("2.0 :", "1.20 :").replace("~Curve", " WELL. WELL NAME : GT-1\n~Curve"),
        LAS_3,
        HEADER.format(wrap="NO") + "\n\n".join(reversed(ROWS)).replace("2.6 -1", "2,6-1"),
        HEADER.format(wrap="YES") + "\n".join(ROWS).replace(" ", "\n"),
        "Well,7\nKB,30\nDepth [ft],TEMP [degF]\n100,50\n200,\n300,68\n350,-999.25\n400,77\n",
        "Teufe (m);GR;Temp (°C)\n121,92;1;25\n91,44;2;20\n30,48;3;10\n",
        "MD m,TVD m,Temp_C\n31,30.48,10\n99,91.44,20\n140,121.92,25\n",
    ],
)
def test_logs_as_loggers_save_them(tmp_path, text):
    found = log(tmp_path, text, column="Temp_C" if "Temp_C" in text else "temp")
    assert found.samples.heights == pytest.approx(30 - 0.3048 * np.array([100, 300, 400]))
    assert found.samples.values == pytest.approx([283.15, 293.15, 298.15])
    assert not found.doubts


def test_the_units_of_curves(tmp_path):
    density = log(tmp_path, LAS, kinds.DENSITY, column="RHOB").samples.values
    assert density == pytest.approx([2500, 2600, 2700])
    porosity = log(tmp_path, LAS, kinds.POROSITY, column="PHI").samples.values
    assert porosity == pytest.approx([0.2, 0.1, 0.05])


def test_a_survey_turns_measured_depths_into_heights(tmp_path):
    (tmp_path / "s.csv").write_text("MD [m],Inc,Azi\n0,60,10\n500,60,10\n")
    found = log(tmp_path, "Depth [m],T [K]\n100,300\n505,310\n", survey="s.csv")
    assert found.samples.heights == pytest.approx([-20, -222.5])


@pytest.mark.parametrize(
    ("text", "keys", "says"),
    [
        (LAS, {}, "name one with column: .*RHOB, TEMP, PHI"),
        (LAS.replace("2.6 ", ""), {"column": "TEMP"}, "a.log:14: 3 values for 4 curves"),
        (LAS, {"column": "TEMP", "datum": None}, "give datum"),
        (LAS, {"column": "RHOB"}, "is a density"),
        ("Depth,T\n-10,1\n-20,2\n", {}, "head the column Elevation"),
        ("z,T\n10,1\n20,2\n", {}, "drop datum"),
        ("Depth,T\n10,1\n30,2\n20,2\n", {}, "a.log:4: the depths turn back"),
        ("Depth,T\n10,1\n30,-999.25\n", {}, "two or more depths"),
        ("Time [s],T\n10,1\n30,2\n", {}, "needs a column Depth"),
    ],
)
def test_doubtful_logs_are_refused(tmp_path, text, keys, says):
    with pytest.raises(ValueError, match=says):
        log(tmp_path, text, **keys)


@settings(max_examples=40)
@given(st.lists(st.floats(-5, 5), min_size=2, max_size=9), st.floats(0, 0.49), st.floats(0.51, 1))
def test_means_are_those_of_the_line_through_the_samples(values, low, high):
    heights = np.linspace(0, 1, len(values)) ** 2
    fine = np.union1d([low, high], heights[(low < heights) & (heights < high)])
    exact = np.trapezoid(np.interp(fine, heights, values), fine) / (high - low)
    found = Profile(heights, np.array(values)).mean(np.array([low]), np.array([high]))
    assert found == pytest.approx(exact, abs=1e-10)


def beds(folder, start, end):
    """Forty beds on two layers of cells."""
    K = 10 ** np.random.default_rng(4).uniform(-2, 1, 40)
    np.savetxt(folder / "k.txt", np.c_[np.arange(40) / 2, K], header="Depth K", comments="")
    value = {"log": str(folder / "k.txt"), "datum": 20, "interpolation": "step"}
    return K, {
        "physics": ["flow"],
        "mesh": box(2, 2, size=[8, 20]),
        "materials": {"default": ROCK | {"K": value}},
        "boundaries": {start: {"pressure": 3}, end: {"pressure": 0}},
        "time": "steady",
    }


def test_thin_beds_conduct_side_by_side_and_in_series(tmp_path):
    K, along = beds(tmp_path, "xmin", "xmax")
    flow = solve(along).summary["boundaries"]["xmin"]["fluid_inflow"]
    assert flow == pytest.approx(3 * 20 / 8 * K.mean(), rel=1e-5)
    _, across = beds(tmp_path, "ymin", "ymax")
    results = solve(across)
    flow = results.summary["boundaries"]["ymin"]["fluid_inflow"]
    assert flow == pytest.approx(3 * 8 / 20 / (1 / K).mean(), rel=1e-5)
    assert_same(solve_on(2, tmp_path, across), results, 1e-5, ["pressure"])


def test_a_noisy_log_gives_the_initial_temperature_and_never_more_than_it_knows(tmp_path):
    depth = np.arange(0, 600, 0.1)
    noise = np.random.default_rng(1).normal(0, 1, len(depth))
    np.savetxt(
        tmp_path / "t.txt", np.c_[depth, 10 + 0.03 * depth + noise], header="MD T", comments=""
    )
    value = {"log": str(tmp_path / "t.txt"), "datum": 1000}
    case = {
        "physics": ["heat"],
        "mesh": box(1, 2, size=[500, 1000]),
        "materials": {"default": ROCK},
        "initial": {"temperature": value},
        "time": {"end": 1, "step": 1},
    }
    assert "runs only from a height of 1000 m to 400.1 m" in refusal(case)
    results = solve(case, {"initial.temperature.outside": "extrapolate"})
    exact = 10 + 0.03 * (1000 - results.points(0)[:, 1])
    # The gradient of the last 120 m is known to 1e-3 K/m, and is followed for 400 m.
    assert np.abs(results.field("temperature", 0) - exact).max() < 0.8
    assert np.abs(results.field("temperature", 0) - exact)[exact < 11].max() < 0.2


@settings(max_examples=60)
@given(st.integers(0, len(LAS)), st.integers(0, 12), st.text('~.:-#, \n"019eA', max_size=3))
def test_a_damaged_log_is_read_or_named(tmp_path_factory, at, cut, text):
    try:
        found = log(
            tmp_path_factory.getbasetemp(), LAS[:at] + text + LAS[at + cut :], column="TEMP"
        )
    except ValueError as error:
        assert "a.log" in str(error)
    else:
        assert np.isfinite(found.samples.values).all() and np.all(
            np.diff(found.samples.heights) <= 0
        )
