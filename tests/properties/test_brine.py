"""Brine against published tables, against thermodynamics, and in a run."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.integrate import quad, solve_ivp
from support import SANDSTONE, assert_same, box, refusal, solve

import thm3d
from thm3d.case.load import unpack
from thm3d.laws.brine import SALT, brine_table
from thm3d.laws.water import water_table


def at(salinity, p, celsius, name):
    return float(brine_table(salinity).at(np.array(p), np.array(celsius + 273.15), name)[0])


def of_molality(m):
    return m * SALT / (1 + m * SALT)


@pytest.mark.parametrize(
    ("name", "bound", "rows"),
    [
        # Rogers and Pitzer (1982), as the CRC Handbook has them: molality, Pa, degC, value.
        ("density", 1e-3, [(1, 1e5, 0, 1e3 / 0.959525), (5, 1e5, 0, 1e3 / 0.848646)]),
        ("density", 1e-3, [(0.5, 1e5, 50, 1e3 / 0.992668), (4, 1e5, 100, 1e3 / 0.9144)]),
        ("compressibility", 0.03, [(1, 1e5, 20, 0.411e-9), (2, 1e5, 20, 0.371e-9), (4, 1e5, 20, 0.313e-9)]),
        # Pitzer, Peiper and Busey (1984), and Phillips and others (1980), as MOOSE's tests quote them.
        ("density", 2e-3, [(2, 2e7, 50, 1068.52), (2, 2e7, 200, 959.27), (5, 4e7, 200, 1065.58)]),
        ("viscosity", 0.02, [(2, 2e7, 50, 679.8e-6), (2, 2e7, 200, 180e-6), (5, 4e7, 200, 263.1e-6)]),
        # Poradnik fizykochemiczny (1974), at 26 %.
        ("density", 1e-3, [(6.0119, 1e5, 20, 1197.2)]),
    ],
)  # fmt: skip
def test_published_values(name, bound, rows):
    for m, p, celsius, value in rows:
        assert at(of_molality(m), p, celsius, name) == pytest.approx(value, rel=bound)


@pytest.mark.parametrize("salinity", [0.02, 0.1, 0.17, 0.23])
def test_melinders_brine(salinity):
    fluid = f"INCOMP::MNA[{salinity}]"
    for name, key, bound in (("density", "D", 1e-3), ("viscosity", "V", 0.05), ("specific_heat", "C", 0.015)):  # fmt: skip
        for celsius in (1, 20, 39):
            value = PropsSI(key, "T", celsius + 273.15, "P", 1e5, fluid)
            assert at(salinity, 1e5, celsius, name) == pytest.approx(value, rel=bound)
    freezes = PropsSI("T_freeze", "T", 290, "P", 1e5, fluid)
    assert brine_table(salinity).freezing_point == pytest.approx(freezes, abs=0.5)


@pytest.mark.parametrize("salinity", [0.004, 0.11, 0.26])
def test_the_properties_agree_with_each_other(salinity):
    table, random = brine_table(salinity), np.random.default_rng(3)
    p, T = random.uniform(7e6, 1e8, 500), random.uniform(274, 548, 500)
    density, heat, softness, expansion = table.at(
        p, T, "density", "specific_heat", "compressibility", "expansion"
    )

    def slope(name, dp=0, dT=0):
        low, high = (table.at(p + way * dp, T + way * dT, name)[0] for way in (-1, 1))
        return (high - low) / (2 * (dp + dT))

    assert slope("enthalpy", dT=0.25) == pytest.approx(heat, rel=1e-3)
    assert slope("enthalpy", dp=1e6) * density == pytest.approx(1 - T * expansion, abs=1e-3)
    assert slope("density", dp=1e6) == pytest.approx(density * softness, rel=2e-3)
    assert slope("density", dT=0.25) == pytest.approx(-density * expansion, abs=1e-3)


def test_a_trace_of_salt_changes_nothing():
    for name, values in brine_table(1e-12).values.items():
        fresh = water_table().values[name][: len(values)]
        assert np.abs(values - fresh).max() < 1e-5 * np.abs(fresh).max(), name


@pytest.mark.parametrize(
    ("celsius", "p", "cause"),
    [
        (-20, 1e5, "would freeze"),
        (-5, 1e5, "below 0 degC, where its correlations end"),
        (280, 2e7, "above 275 degC"),
        (80, 1.1e8, "above 100 MPa"),
        # Haas (1976) has 1.34 MPa; water boils at 1.55.
        (200, 1.32e6, "would boil"),
        (200, 1.36e6, None),
    ],
)
def test_its_range(celsius, p, cause):
    found = brine_table(0.185).objection(np.array([p]), np.array([celsius + 273.15]))
    assert cause in found[1] if cause else found is None


def plug(salinity, **rest):
    return {
        "physics": ["flow", "heat"],
        "mesh": box(20, 1, size=[100, 7]),
        "fluid": {"brine": {"salinity": salinity}},
        "materials": {"default": SANDSTONE | {"thermal_conductivity": 0.01}},
        "initial": {"pressure": 3e7, "temperature": 350},
        "boundaries": {"xmin": {"pressure": 3e7, "temperature": 350}, "xmax": {"pressure": 1e7}},
        "time": "steady",
        "output": {"probes": {"outlet": [100, 3]}},
    } | rest


@pytest.mark.parametrize(
    "written",
    [
        *(0.1, "10 %", "10%", "10 wt%", "10 Wt.-%", "100 g/kg", "100 ‰", "100000 ppm", "1e5 mg/kg"),
        *("1.9012 mol/kg", "107.07 g/L", "107070 mg/l", "107.07 kg/m3", "1.832 mol/L"),
        {"value": 107.07, "unit": "g/l"},
    ],
    ids=str,
)
def test_salinity_as_laboratories_write_it(written):
    """Brine of 10 % weighs 1070.7 kg/m³ at 20 degC."""
    assert unpack(thm3d.Case(plug(written)))[0].fluid.brine.salinity == pytest.approx(0.1, rel=2e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fluid": "brine"}, "brine needs a salinity"),
        ({"fluid": {"brine": {}}}, "fluid.brine.salinity"),
        ({"fluid": {"brien": {"salinity": 0.1}}}, 'did you mean "brine"'),
        ({"fluid": {"brine": {"salinity": 0.1}, "density": 1100}}, "fluid.density"),
        ({"fluid": {"brine": {"salinity": 35}}}, "a bare number is a mass fraction"),
        ({"fluid": {"brine": {"salinity": "330 g/l"}}}, "not from 0 to 26 %"),
        ({"fluid": {"brine": {"salinity": "-1 mol/kg"}}}, "not from 0 to 26 %"),
        ({"fluid": {"brine": {"salinity": "3,5 %"}}}, "use a decimal point"),
        ({"fluid": {"brine": {"salinity": "3 m"}}}, "give a salinity such as"),
        ({"initial": {"temperature": 350}}, "brine needs it"),
        ({"initial": {"pressure": 3e7, "temperature": "290 degC"}}, "above 275 degC"),
    ],
)
def test_mistakes(changes, cause):
    assert cause in refusal(plug(0.1, **changes))


def test_throttling_warms_it_by_what_its_density_says():
    """dT/dp = -(v - T ∂v/∂T) / c, which does not read the table of enthalpy."""
    table, summary = brine_table(0.2), solve(plug("20 %")).summary

    def warming(p, T):
        cold, warm = (1 / table.at(p, T[0] + way, "density")[0] for way in (-1, 1))
        return (T[0] * (warm - cold) - cold - warm) / 2 / table.at(p, T[0], "specific_heat")[0]

    path = solve_ivp(warming, (3e7, 1e7), [350.0], rtol=1e-9, dense_output=True).sol
    found = summary["probes"]["outlet"]["temperature"]
    assert found - 350 == pytest.approx(path(1e7)[0] - 350, rel=2e-3)
    mobility = quad(lambda p: np.divide(*table.at(p, path(p)[0], "density", "viscosity")), 1e7, 3e7, epsrel=1e-5)  # fmt: skip
    mass = summary["boundaries"]["xmin"]["fluid_inflow"] * table.at(3e7, 350, "density")[0]
    assert mass == pytest.approx(7 * 9.869233e-14 * mobility[0] / 100, rel=1e-3)
    assert not summary["warnings"]


def test_without_salt_it_is_water():
    assert_same(solve(plug(0)), solve(plug(0, fluid="water")), 1e-12, ("pressure", "temperature"))


def test_a_run_that_leaves_the_range_says_so():
    summary = solve(plug(0.1), {"boundaries.xmin.temperature": "285 degC"}).summary
    assert any("the brine would be above 275 degC" in own for own in summary["warnings"])
