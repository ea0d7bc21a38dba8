"""A fluid whose properties are expressions or tables."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import BRINE, SANDSTONE, assert_same, box, refusal, solve

TABLE = [["20 degC", "1.0 mPa s"], ["50 degC", "0.55 mPa s"], ["100 degC", "0.28 mPa s"]]
OIL = {
    "density": "850 * exp(7e-10 * (p - 5e6) - 6e-4 * (T - 300) - 2e-6 * (T - 300)^2)",
    "viscosity": "5e-3 * exp(-0.02 * (T - 300))",
    "specific_heat": "1900 + 4 * (T - 300)",
}


def slab(fluid, **rest):
    return {
        "physics": ["flow"],
        "mesh": box(20, 1, size=[100, 7]),
        "fluid": fluid,
        "materials": {"default": SANDSTONE | {"permeability": 3e-15}},
        "initial": {"pressure": 2e6, "temperature": 300},
        "boundaries": {"xmin": {"pressure": 2e6}, "xmax": {"pressure": 5e6}},
        "time": "steady",
    } | rest


def test_expressions_that_equal_constants_give_the_constant_fluid():
    still = BRINE | {"compressibility": 0, "volumetric_thermal_expansion": 0}
    same = {
        "density": "1050 + 0 * p * T",
        "viscosity": "8e-4 + 0 * T",
        "specific_heat": "4000 + 0 * T",
    }
    well = {"path": [[30, 3]], "radius": 0.1, "inject": 2e-6, "temperature": 280}
    rest = {"physics": ["flow", "heat"], "time": {"end": 2e7, "step": 1e7}, "wells": {"w": well}}
    rest |= {"model": {"mechanical_heating": False}, "solver": {"tolerance": 1e-8}}
    rest["materials"] = {"default": SANDSTONE | {"porosity": 0.2, "pore_compressibility": 0}}
    assert_same(
        solve(slab(still, **rest)), solve(slab(same, **rest)), 1e-6, ("pressure", "temperature")
    )


@pytest.mark.parametrize("filed", [False, True])
def test_a_table_of_viscosity_along_a_gradient_of_temperature(filed, tmp_path):
    (tmp_path / "mu.csv").write_text("T [degC],viscosity [mPa s]\n20,1.0\n50,0.55\n100,0.28\n")
    fluid = {"viscosity": {"table": "mu.csv" if filed else TABLE}}
    data = slab(fluid, prescribed={"temperature": "293.15 + x"})
    summary = solve(data, folder=tmp_path).summary
    resistance = 1e-3 * (30 * 1.55 / 2 + 50 * 0.83 / 2 + 20 * 0.28)
    found = summary["boundaries"]["xmax"]["fluid_inflow"]
    assert found == pytest.approx(7 * 3e-15 * 3e6 / resistance, rel=1e-3)
    assert any("the table spans 293.15 to 373.15 K" in own for own in summary["warnings"])


def test_a_gas_flows_with_the_square_of_its_pressure_and_rests_in_its_column():
    gas = {"density": "p / (520 * 300)", "viscosity": 1.2e-5}
    summary = solve(slab(gas, output={"probes": {"middle": [50, 3]}})).summary
    assert summary["probes"]["middle"]["pressure"] == pytest.approx(14.5e12**0.5, rel=1e-3)
    data = slab(gas, mesh=box(1, 8, size=[100, 3000]), gravity=[0, -9.81], boundaries={})
    data |= {"time": {"end": 1e6, "step": 1e6}, "output": {"probes": {"foot": [50, 0]}}}
    summary = solve(data, {"initial.pressure": {"hydrostatic": {"pressure": 2e6}}}).summary
    expected = 2e6 * np.exp(9.81 * 3000 / 520 / 300)
    assert summary["probes"]["foot"]["pressure"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("steps", [1, 8])
def test_a_sealed_heated_box_keeps_its_mass_and_its_energy(steps):
    """The density stays 850, and the heat goes into the grains and into the oil's h - p/ρ."""
    rock = SANDSTONE | {"pore_compressibility": 0}
    data = slab(OIL, physics=["flow", "heat"], mesh=box(1, 1), boundaries={}, sources={"heat": 80})
    data |= {"materials": {"default": rock}, "time": {"end": 1e6, "step": 1e6 / steps}}
    data |= {"output": {"probes": {"middle": [0.4, 0.5]}}, "solver": {"tolerance": 1e-8}}
    found = solve(data, {"initial.pressure": 5e6}).summary["probes"]["middle"]

    def rise(warming):
        return (6e-4 * warming + 2e-6 * warming**2) / 7e-10

    def energy(warming):
        share = 1 - (300 + warming) * (6e-4 + 4e-6 * warming)
        squeezed = quad(lambda p: share * np.exp(7e-10 * (rise(warming) - p)), 0, rise(warming))[0]
        oil = 850 * (1900 * warming + 2 * warming**2) + squeezed - rise(warming)
        return 0.8 * 2650 * 800 * warming + 0.2 * oil

    warming = brentq(lambda own: energy(own) - 8e7, 1, 100)
    assert found["temperature"] - 300 == pytest.approx(warming, rel=1e-5)
    assert found["pressure"] - 5e6 == pytest.approx(rise(warming), rel=1e-5)


@pytest.mark.parametrize(
    ("fluid", "words"),
    [
        ({"viscosity": "1e-3 * (1 + x)"}, "cannot vary in space or time"),
        ({"viscosity": "1e-3 * plastic_strain"}, "may use only p and T"),
        ({"viscosity": 1e-3, "specific_heat": "4000 + 1e-6 * p"}, "may use only T"),
        ({"viscosity": 1e-3, "compressibility": "1 / p"}, "this cannot follow the state"),
        (OIL | {"compressibility": 1e-9}, "compressibility: the density follows p"),
        ({"viscosity": {"table": [[20, 1e-3], [90, 3e-4]]}}, "add temperature_unit: degC"),
        ({"viscosity": {"table": TABLE[::-1]}}, "temperatures rise from row to row"),
        ({"viscosity": "1e-3 * (280 - T)"}, "fluid.viscosity: with T = 300 K and p = 2e+06 Pa"),
        (
            {"viscosity": "1e-3 * (1 - 2 * (p > 4e6))"},
            "the value is -0.001, but must be above 0, at (",
        ),
        ({"viscosity": 1e-3, "density": "1000 - 1e-6 * p"}, "it falls as the pressure rises"),
    ],
)
def test_an_impossible_fluid_is_refused(fluid, words):
    assert words in refusal(slab(fluid))
