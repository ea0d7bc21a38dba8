"""Each answer against a number that is found without it."""

import numpy as np
import pytest
from scipy.special import exp1
from support import BRINE, ROCK, SANDSTONE, box, solve, solve_on

import thm3d
from thm3d.fem.surface_points import headroom
from thm3d.results.answers import answers, cooled_at

UNITS = {"time": "year", "pressure": "MPa", "temperature": "degC", "power": "kW"}


def values(results):
    return {answer.key: answer.value for answer in answers(results)}


def channel(**time):
    """Water at 30 °C goes along 100 m of rock at 80 °C."""
    well = {"radius": 0.1}
    return {
        "physics": ["flow", "heat"],
        "mesh": box(10, 1, size=[100, 10]) | {"thickness": 20},
        "fluid": BRINE | {"volumetric_thermal_expansion": 0},
        "materials": {"default": SANDSTONE},
        "initial": {"pressure": "20 MPa", "temperature": "80 degC"},
        "wells": {
            "out": well | {"path": [[96, 4]], "produce": "0.2 l/s"},
            "back": well | {"path": [[4, 6]], "reinject": "out", "temperature": "30 degC"},
        },
        "time": {"method": "backward_euler"} | time,
        "output": {"units": UNITS, "fields": []},
    }


def test_a_doublet_before_the_cold_water_arrives():
    results = solve(channel(end="0.2 year", step="0.1 year"))
    found, power = values(results), 0.2e-3 * 1050 * 4000 * 50 / 1e3
    assert found["out+back.power_mean"] == pytest.approx(power, rel=1e-3)
    assert found["out+back.power_max"] == pytest.approx(power, rel=1e-3)
    assert found["out+back.heat_produced"] == pytest.approx(power * 0.2 * 8.766, rel=1e-3)
    assert found["out.temperature_end"] == pytest.approx(80, abs=0.05)
    assert found["back.pressure_max"] == results.table("wells")["back.pressure"].max() > 20
    assert found["out.pressure_min"] < 20 and "back.cooled_by_1K" not in found
    late = next(own for own in answers(results) if own.key == "out.cooled_by_1K")
    assert late.value is None and "not within the run" in late.detail


def test_cooling_counts_from_the_undisturbed_rock_and_not_from_the_first_step():
    results = solve(channel(end="4 year", step="2 year"))
    first = results.table("wells")["out.temperature"][0]
    assert first < 75
    assert values(results)["out.cooled_by_1K"] == pytest.approx(2 / (80 - first), rel=1e-6)


@pytest.mark.parametrize(
    ("T", "rate", "expected"),
    [
        ([80, 79.5, 78.5, 70], [-1, -1, -1, -1], 2.5),
        ([82, 83, 80, 76], [-1, -1, -1, -1], 3.25),  # it warms at first
        ([80, 60, 79.5, 77.5], [-1, 0, -1, -1], 3.25),  # it rests
        ([20, 60, 79.5, 78.5], [0.1, -1, -1, -1], 3.5),  # it gives back a test's cold water
        ([80, 80, 79.1, 20], [-1, -1, -1, 0], None),
    ],
)
def test_when_a_producer_has_cooled(T, rate, expected):
    found = cooled_at(np.arange(1.0, 5), np.array(T, float), np.array(rate, float), 80, 1)
    assert found == pytest.approx(expected)


def test_a_column_sinks_and_rises_between_the_written_times(tmp_path):
    """Drained and held at its sides, it shortens by load × height / (λ + 2μ)."""
    case = {
        "physics": ["mechanics"],
        "mesh": box(2, 4, size=[3, 8]),
        "gravity": [0, -9.81],
        "materials": {
            "default": {
                "young_modulus": "3 GPa",
                "poisson_ratio": 0.25,
                "grain_density": 2000,
                "porosity": 0,
                "strength": {"cohesion": "5 MPa", "friction_angle": 0},
            }
        },
        "initial": {"stress": "lithostatic"},
        "boundaries": {
            "ymax": {
                "load": {
                    "table": [[0, 0], [1, 9e6], [2, -1.8e6], [3, 0]],
                    "interpolation": "linear",
                }
            },
            "default": {"displacement": "roller"},
        },
        "time": {"end": 3, "step": 1},
        "output": {"times": [0], "units": {"displacement": "mm", "pressure": "MPa"}},
    }
    results = solve_on(3, tmp_path, case)
    found = values(results)
    assert found["subsidence"] == pytest.approx(9e6 * 8 / 3.6e9 * 1e3, rel=1e-5)
    assert found["uplift"] == pytest.approx(4, rel=1e-5)
    assert found["displacement_max"] == pytest.approx(20, rel=1e-5)
    assert found["shear_margin_min"] == pytest.approx(5 - 9 * (1 - 1 / 3) / 2, rel=1e-4)
    assert results.summary["peaks"]["uplift"]["min"]["time"] == 1


def test_the_floor_of_a_cavern_is_not_the_top():
    ground = [[[0, 0, 5], [9, 0, 6], [0, 9, 5]], [[9, 9, 6], [9, 0, 6], [0, 9, 5]]]
    floors = [[[1, 1, 0], [2, 1, 0], [1, 2, 0]], [[11, 1, 0], [12, 1, 0], [11, 2, 0]]]
    facets = np.array(ground + floors, float)
    found = headroom(facets.mean(axis=1), facets, np.eye(3)[2], 1e-6)
    assert found == pytest.approx([np.inf, np.inf, 5 + 4 / 27, np.inf])


def test_peaks_outlast_a_restart(tmp_path):
    """A sealed body is heated and cooled evenly: a0 dT = b0 dp + heat, and c0 dp = b0 dT."""
    case = {
        "physics": ["flow", "heat"],
        "mesh": box(2, 2),
        "materials": {"default": ROCK},
        "initial": {"temperature": 7},
        "sources": {"all": {"where": "x > -1", "heat": {"table": [[0, 2], [1, -3]]}}},
        "time": {"end": 1, "step": 1, "method": "backward_euler"},
    }
    solve(case, output=tmp_path)
    found = values(solve(case, {"time.end": 2}, output=tmp_path, restart=True))
    rise = 2 / (0.2 - 0.1**2 / 0.3)
    expected = {"temperature_max": 7 + rise, "temperature_rise": rise, "temperature_drop": rise / 2}
    assert found == pytest.approx(
        expected | {"pressure_rise": rise / 3, "pressure_drop": rise / 6}, rel=1e-5
    )


def test_a_run_that_did_not_end_has_no_answers():
    stopped = solve(channel(end="0.2 year", step="0.1 year"), callback=lambda _: True)
    with pytest.raises(thm3d.InputError, match="interrupted, so it has no answers"):
        answers(stopped)


def test_a_borehole_gives_what_is_asked_of_it():
    hole = {"path": [[5, 5]], "radius": 0.07, "resistance": 0.1, "flow": "0.5 l/s"}
    case = {
        "physics": ["heat"],
        "mesh": box(4, 4, size=[10, 10]) | {"thickness": 80},
        "fluid": BRINE,
        "materials": {"default": SANDSTONE},
        "initial": {"temperature": "20 degC"},
        "boreholes": {"loop": hole | {"power": {"table": [[0, "-3 kW"], ["10 day", "1 kW"]]}}},
        "time": {"end": "20 day", "step": "10 day", "method": "backward_euler"},
        "output": {"units": UNITS, "fields": []},
    }
    results = solve(case)
    found, ranges = values(results), results.summary["boreholes"]["loop"]["range"]
    assert found["loop.power_max"] == pytest.approx(3)
    assert found["loop.heat_produced"] == pytest.approx((3 - 1) * 240 / 1e3, rel=0.01)
    assert found["loop.fluid_temperature_min"] == pytest.approx(
        ranges["inlet_temperature"][0] - 273.15
    )
    # The inlet is colder than the wall by R × the power a metre, and half the fluid's warming.
    colder = 0.1 * 3000 / 80 + 3000 / (2 * 0.5 * 4190)
    assert found["loop.wall_temperature_min"] - found[
        "loop.fluid_temperature_min"
    ] == pytest.approx(colder, rel=0.03)


def test_a_fault_slips_once_its_tendency_reaches_its_friction():
    """Simple shear across a level fault: the shear stress is G × (the top's shift - slip) / height."""
    shift = {"table": [[0, 0], [2, 0.016], [3, 0.012]], "interpolation": "linear"}
    case = {
        "physics": ["mechanics"],
        "mesh": box(2, 2, size=[4, 2]),
        "materials": {"default": {"young_modulus": "2.5 GPa", "poisson_ratio": 0.25}},
        "faults": {"joint": {"where": "abs(y - 1) < 0.01", "friction": 0.6}},
        "initial": {"stress": "-10 MPa"},
        "boundaries": {
            "ymin": {"displacement": "fixed"},
            "ymax": {"displacement": [shift, 0]},
            "sides": {"region": ["xmin", "xmax"], "displacement": [None, 0]},
        },
        "time": {"end": 1, "step": 1},
        "output": {"units": {"displacement": "mm"}, "fields": []},
    }
    found = values(solve(case))
    assert (found["joint.slip_tendency_max"], found["joint.first_slip"]) == (
        pytest.approx(0.4),
        None,
    )
    found = values(solve(case, {"time.end": 3}))
    assert found["joint.slip_tendency_max"] == pytest.approx(0.6, rel=1e-4)
    assert (found["joint.slip_max"], found["joint.first_slip"]) == (
        pytest.approx(16 - 12, rel=1e-4),
        2,
    )


def test_real_water_starts_at_the_undisturbed_temperature():
    """Its enthalpy falls with its pressure, and that is no cooling."""
    changes = {"fluid": "water", "wells.back": None, "wells.out.produce": "1 l/s"}
    results = solve(channel(end="1 hour", step="1 hour"), changes)
    first = results.table("wells")["out.temperature"][0] + 273.15
    assert results.summary["means"]["pressure"] < 20e6 - 5e5
    assert results.summary["undisturbed"]["out"] == pytest.approx(first, abs=0.05)


def test_wellheads_and_pumps_follow_from_the_weight_of_the_column():
    """Friction is below 100 Pa. A column of 2.1 km weighs more than the reservoir bears."""
    case, column = channel(end="0.2 year", step="0.1 year"), 1050 * 9.80665 * 2100 / 1e6
    pump = {"depth": 800, "efficiency": 0.6, "line_pressure": "0.7 MPa"}
    bore = {"diameter": 0.2, "surface_temperature": "10 degC", "storage": 0, "pump": pump}
    case["wells"]["out"]["wellbore"] = bore | {"depth": 2100}
    case["wells"]["back"]["wellbore"] = bore | {"depth": 1400}
    case["fluid"]["compressibility"] = 0
    results = solve(case)
    found, wells = values(results), results.table("wells")
    lift, push = column + 0.7 - wells["out.pressure"], wells["back.pressure"] - column * 2 / 3
    assert lift.min() > 2
    assert found["out.wellhead_pressure_min"] == pytest.approx(0.7, rel=1e-3)
    assert found["back.wellhead_pressure_max"] == pytest.approx(push.max(), rel=2e-3)
    for name, rise in (("out", lift), ("back", push - 0.7)):
        kilowatts = 0.2e-3 * rise * 1e6 / 0.6 / 1e3
        assert found[f"{name}.pump_pressure_max"] == pytest.approx(rise.max(), rel=5e-3)
        assert found[f"{name}.pump_energy"] == pytest.approx(kilowatts.sum() * 0.8766, rel=5e-3)


def test_a_store_takes_what_its_rate_carries_and_gives_back_less():
    case = channel(end="0.2 year", step="0.02 year")
    del case["wells"]["out"]["produce"]
    case["wells"]["out"]["rate"] = {"table": [[0, "-0.2 l/s"], ["0.1 year", "0.2 l/s"]]}
    case["wells"]["out"]["temperature"] = "80 degC"
    del case["wells"]["back"]["reinject"]
    case["wells"]["back"] |= {"swap": "out", "temperature": "130 degC"}
    case["mesh"] = box(50, 2, size=[100, 10]) | {"thickness": 20}
    results = solve(case)
    found, wells = values(results), results.table("wells")
    capacity = 0.2e-3 * 1050 * 4000 / 1e3
    back = capacity * (wells["back.temperature"][5:] - 80).sum() * 0.02 * 8.766
    assert found["out+back.heat_injected"] == pytest.approx(capacity * 50 * 0.8766, rel=1e-3)
    assert found["out+back.heat_produced"] == pytest.approx(back, rel=0.02)
    assert 0 < found["out+back.heat_produced"] < found["out+back.heat_injected"]


def test_a_heater_is_hottest_when_it_is_switched_off():
    """The wall follows Kelvin's line source."""
    rock = {
        "thermal_conductivity": 2.3,
        "porosity": 0,
        "grain_density": 2500,
        "grain_specific_heat": 900,
    }
    heat = {"table": [[0, "600 W"], ["1 year", 0]]}
    case = {
        "physics": ["heat"],
        "mesh": box(20, 20, size=[80, 80]) | {"thickness": 4},
        "materials": {"default": rock},
        "initial": {"temperature": "15 degC"},
        "sources": {"can": {"point": [41, 39.5], "heat": heat, "radius": 0.4}},
        "time": {"end": "1.5 year", "step": "0.05 year", "method": "bdf2"},
        "output": {"units": UNITS, "fields": []},
    }
    found = values(solve(case))
    rise = 150 / (4 * np.pi * 2.3) * exp1(0.4**2 * 2500 * 900 / (4 * 2.3 * 31557600))
    assert found["can.wall_temperature_max"] - 15 == pytest.approx(rise, rel=0.02)
    assert found["can.heat_injected"] == pytest.approx(0.6 * 8.766, rel=1e-6)
