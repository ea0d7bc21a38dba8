import numpy as np
import pytest
from support import BRINE, SANDSTONE, box, refusal, solve, solve_on

DAY, HEAT = 86400, 1050 * 4000
BORE = {"depth": 1500, "diameter": 0.12, "surface_temperature": "12 degC"}
STORE = {
    "physics": ["flow", "heat"],
    "mesh": box(8, 4, size=[400, 200]) | {"thickness": 30},
    "fluid": BRINE,
    "materials": {"default": SANDSTONE | {"permeability": "1 D"}},
    "initial": {"pressure": "16 MPa", "temperature": "60 degC"},
    "boundaries": {"default": {"pressure": "initial"}},
    "wells": {
        "warm": {
            "path": [[110, 90]],
            "radius": 0.1,
            "rate": {"table": [[0, "10 l/s"], ["60 day", "-8 l/s"]]},
            "temperature": "85 degC",
        },
        "cold": {"path": [[290, 110]], "radius": 0.1, "swap": "warm", "temperature": "35 degC"},
    },
    "time": {"end": "120 day", "step": "30 day", "method": "bdf2"},
    "output": {"fields": []},
}
LOAD = {"table": [[0, "0.9 MW"], ["60 day", "-0.7 MW"]]}
BY_POWER = {"wells.warm.rate": None, "wells.warm.power": LOAD, "wells.warm.rate_limit": "20 l/s"}
BRIEF = {"time": {"end": "60 day", "step": "30 day"}}


def warnings(results):
    return " ".join(results.summary["warnings"])


def test_a_pair_swaps_and_its_totals_are_those_of_the_budget():
    results = solve(STORE)
    table, (warm, cold) = results.table("wells"), results.summary["wells"].values()
    assert table["cold.rate"] == pytest.approx([-0.01, -0.01, 0.008, 0.008], rel=1e-12)
    assert list(table)[1:9] == [
        f"{well}.{name}"
        for well in ("warm", "cold")
        for name in ("rate", "pressure", "temperature", "power")
    ]
    assert (warm["volume_injected"], cold["volume_injected"]) == pytest.approx((51840, 41472))
    assert warm["heat_injected"] == pytest.approx(51840 * HEAT * 25)
    net = sum(own["heat_injected"] - own["heat_produced"] for own in (warm, cold))
    assert net == pytest.approx(results.table("balance")["heat_wells"][-1], rel=1e-9)
    spread = table["warm.temperature"] - table["cold.temperature"]
    assert table["warm+cold.power"] == pytest.approx(table["warm.rate"] * HEAT * spread)
    assert results.summary["doublets"]["warm+cold"]["volume_circulated"] == pytest.approx(93312)
    assert results.units("wells")["warm.heat_produced"] == "J"
    rock = 0.8 * 2650 * 800 + 0.2 * HEAT
    plume = np.sqrt(51840 * HEAT / rock / (np.pi * 30))
    assert f"has spread about {plume:.2g} m, in cells of about 50 m" in warnings(results)


def test_the_limit_of_one_holds_back_both():
    free = solve(STORE, BRIEF).summary["wells"]["cold"]["pressure"]
    least = (free + 16e6) / 2
    wells = solve(STORE, BRIEF | {"wells.cold.pressure_limit": [least, None]}).summary["wells"]
    assert wells["cold"]["pressure"] == pytest.approx(least, rel=1e-9)
    assert wells["warm"]["rate"] == -wells["cold"]["rate"] == pytest.approx(0.005, rel=1e-3)


def test_a_sealed_pair_at_a_limit_keeps_the_mean_pressure():
    sealed = {"physics": ["flow"], "boundaries": {}, "wells.warm.rate": -0.01}
    sealed["wells.cold.pressure_limit"] = 16.1e6
    steady, late = (solve(STORE, sealed | own).summary for own in ({"time": "steady"}, {}))
    assert steady["wells"]["cold"]["pressure"] == pytest.approx(16.1e6)
    assert steady["wells"]["cold"]["rate"] == pytest.approx(late["wells"]["cold"]["rate"], rel=1e-4)
    assert steady["means"]["pressure"] == pytest.approx(16e6)


def test_a_power_sets_the_rate_and_warns_when_it_is_not_met():
    results = solve(STORE, BY_POWER)
    table, totals = results.table("wells"), results.summary["doublets"]["warm+cold"]
    spread = table["warm.temperature"] - table["cold.temperature"]
    assert table["warm.rate"] * HEAT * spread == pytest.approx([9e5, 9e5, -7e5, -7e5], rel=1e-8)
    assert totals["heat_produced"] == pytest.approx(7e5 * 60 * DAY, rel=1e-8)
    assert "power" not in warnings(results)

    short = solve(STORE, BY_POWER | BRIEF | {"wells.warm.rate_limit": "4 l/s"})
    assert short.summary["wells"]["warm"]["rate"] == pytest.approx(0.004)
    unmet = (9e5 - 0.004 * HEAT * 25) * 60 * DAY
    assert short.summary["wells"]["warm"]["heat_unmet"] == pytest.approx(unmet, rel=5e-3)
    assert "its power is not met, by 53.3 %: the rate_limit" in warnings(short)

    useless = solve(STORE, BY_POWER | BRIEF | {"wells.warm.temperature": "55 degC"})
    assert useless.summary["wells"]["warm"]["rate"] == 0
    assert "not met, by 100 %: the produced water" in warnings(useless)

    drop = {"wells.warm.temperature": None, "wells.warm.temperature_drop": "20 K"}
    contrary = solve(STORE, BY_POWER | BRIEF | drop)
    assert contrary.summary["wells"]["warm"]["rate"] == 0
    assert "gives a power of the other sign" in warnings(contrary)


def test_a_power_or_a_drop_sets_the_injected_temperature_within_its_limit():
    common = BRIEF | {"wells.warm.temperature": None, "wells.cold.temperature": None}
    common |= {"wells.warm.rate": "-10 l/s", "wells.cold.temperature_limit": "30 degC"}
    for changes, drop, warning in (
        ({"wells.warm.power": "-0.84 MW"}, 20, None),
        ({"wells.warm.power": "-2 MW"}, 30, "temperature_limit"),
        ({"wells.cold.temperature_drop": "18 K"}, 18, None),
        ({"wells.cold.temperature_drop": "45 K"}, 30, "allows a drop of only 30 K"),
    ):
        results = solve(STORE, common | changes)
        warm, cold = results.summary["wells"].values()
        slack = 0.05 if warning else 1e-7
        assert warm["temperature"] - cold["temperature"] == pytest.approx(drop, abs=slack)
        assert warning in warnings(results) if warning else "wells" not in warnings(results)


SINGLE = STORE | BRIEF | {"wells": {"w": {"path": [[190, 90]], "radius": 0.1, "wellbore": BORE}}}
SINGLE["wells"]["w"]["produce"] = 0.01
INJECTS = {"wells.w.produce": None, "wells.w.inject": "20 kg/s", "wells.w.temperature": "30 degC"}


def test_a_pressure_or_a_limit_at_the_wellhead_gives_the_rate_that_made_it():
    case = SINGLE | {"time": {"end": "30 day", "step": "30 day"}}
    made = solve(case, INJECTS).summary["wells"]["w"]
    for changes in (
        {"wells.w.inject": None, "wells.w.wellhead_pressure": made["wellhead_pressure"]},
        {"wells.w.inject": "35 kg/s", "wells.w.wellhead_pressure_limit": made["wellhead_pressure"]},
    ):
        assert solve(case, INJECTS | changes).summary["wells"]["w"] == pytest.approx(made, rel=1e-5)


def test_a_pump_lifts_real_water_to_the_line():
    """Against CoolProp, in a well so wide and well insulated that friction and cooling hardly count."""
    from CoolProp.CoolProp import PropsSI

    pump = {"depth": 400, "efficiency": 0.6, "line_pressure": "12 bar"}
    bore = BORE | {"diameter": 0.3, "resistance": 100, "pump": pump}
    changes = {"fluid": "water", "initial.pressure": "14 MPa", "wells.w.produce": "12 kg/s"}
    results = solve(SINGLE, changes | {"wells.w.wellbore": bore})
    w, g = results.summary["wells"]["w"], 9.80665

    def water(name, p, T=w["temperature"]):
        return PropsSI(name, "P", p, "T", T, "Water")

    intake = w["pressure"] - g * 1100 * water("D", (w["pressure"] + w["pump_intake_pressure"]) / 2)
    assert w["pump_intake_pressure"] == pytest.approx(intake, abs=3e3)
    density = water("D", 3e6)
    assert w["pump_pressure"] == pytest.approx(12e5 + g * 400 * density - intake, abs=4e3)
    assert w["pump_head"] == pytest.approx(w["pump_pressure"] / density / g, rel=1e-3)
    assert w["pump_power"] == pytest.approx(12 * g * w["pump_head"] / 0.6, rel=1e-9)
    gained = water("H", 12e5, w["wellhead_temperature"]) - water("H", w["pressure"])
    assert gained == pytest.approx(w["pump_power"] / 12 - g * 1500, abs=30)  # of 4200 for a kelvin
    assert w["mass_produced"] == pytest.approx(12 * 60 * DAY)
    assert "vapour" not in warnings(results)


def test_a_pressure_below_the_vapour_pressure_is_warned_of():
    low = {"initial.pressure": "12 MPa", "time.end": "30 day"}
    pump = {"wells.w.wellbore.pump": {"depth": 200, "efficiency": 0.7}}
    assert "falls freely" in warnings(solve(SINGLE, low | INJECTS))
    assert "give it a pump" in warnings(solve(SINGLE, low))
    assert "the pump cavitates" in warnings(solve(SINGLE, low | pump))
    kept = {"wells.w.wellbore.pump.depth": 380, "wells.w.wellbore.pump.intake_limit": "3 bar"}
    results = solve(SINGLE, low | pump | kept)
    assert results.summary["wells"]["w"]["pump_intake_pressure"] == pytest.approx(3e5, rel=1e-6)
    assert -0.01 < results.summary["wells"]["w"]["rate"] < 0 and "vapour" not in warnings(results)


def test_a_store_with_wellbores_goes_on_from_a_restart_on_other_ranks(tmp_path):
    bore = BORE | {"storage": 1e-4, "pump": {"depth": 300, "efficiency": 0.7}}
    changes = BY_POWER | {"wells.warm.wellbore": bore, "wells.cold.wellbore": bore}
    changes |= {"solver.tolerance": 1e-8}
    straight = solve(STORE, changes).table("wells")
    solve(STORE, changes | {"time.end": "90 day"}, output=tmp_path / "on_2")
    restarted = solve_on(2, tmp_path, STORE, changes, "--restart").table("wells")
    assert list(restarted) == list(straight)
    for column, values in straight.items():
        assert restarted[column] == pytest.approx(values, abs=1e-6 * np.abs(values).max()), column
    assert straight["warm+cold.power"] == pytest.approx([9e5, 9e5, -7e5, -7e5], rel=1e-7)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"wells.warm.inject": 1}, "wells.warm: give exactly one of inject, produce, rate"),
        ({"wells.warm.pressure_limit": 2e7}, "injects and produces, so give [least, most]"),
        ({"wells.warm.pressure_limit": [2e7, 1e7]}, "the least is above the most"),
        ({"wells.cold.swap": "hot"}, "is no well with a control of its own"),
        ({"wells.cold.temperature": None}, "wells.cold.temperature: missing"),
        ({"wells.warm.power": 1e5}, "the power and the rate set this temperature"),
        (BY_POWER | {"wells.warm.rate_limit": None}, "rate_limit: missing"),
        (BY_POWER | {"wells.cold": None}, "this needs a second well"),
        ({"wells.warm.wellhead_pressure_limit": [1e5, 1e6]}, "this needs a wellbore"),
        ({"wells.warm.wellbore": {"diameter": 0.2}}, "wellbore.depth: missing"),
        ({"wells.warm.wellbore": {"diameter": 0.2, "depth": 90}}, "surface_temperature: missing"),
        ({"wells.warm.wellbore": BORE | {"pump": {"depth": 1600, "efficiency": 1}}}, "lies below"),
        ({"wells.warm.open": [0, 10]}, "in a plane model"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_mistakes_are_named(changes, says):
    assert says in refusal(STORE, changes)
