"""Permeability and conductivity that follow the state, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import BRINE, ROCK, SANDSTONE, assert_same, box, refusal, solve, solve_on

import thm3d

WATER = {"viscosity": 8e-4}
RISE = 1e7


def slab(permeability, far=None, cells=40, **rest):
    return {
        "physics": ["flow"],
        "mesh": box(cells, 1, size=[100, 7]),
        "fluid": WATER,
        "materials": {"default": {"permeability": permeability}},
        "initial": {"pressure": 2e6},
        "boundaries": {"xmin": {"pressure": 2e6}, "xmax": far or {"pressure": 2e6 + RISE}},
        "time": "steady",
        "output": {"probes": {"middle": [50, 3]}},
    } | rest


def growing(factor, k=3e-15):
    return f"{k} * exp({np.log(factor) / RISE} * (p - 2e6))"


def kirchhoff(factor):
    """The flux through the slab, and the rise in its middle."""
    c = np.log(factor) / RISE
    return 3e-15 / 8e-4 * (factor - 1) / c / 100, np.log((1 + factor) / 2) / c


@pytest.mark.parametrize("linear", ["direct", "fieldsplit"])
@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("factor", [150, 0.02])
def test_kirchhoffs_transform_for_the_permeability(factor, held, linear):
    flux, middle = kirchhoff(factor)
    data = slab(growing(factor), None if held else {"fluid_inflow": flux})
    summary = solve(data, {"solver.linear": linear}).summary
    assert summary["probes"]["middle"]["pressure"] - 2e6 == pytest.approx(middle, rel=5e-3)
    assert summary["boundaries"]["xmax"]["fluid_inflow"] == pytest.approx(7 * flux, rel=5e-3)


@pytest.mark.parametrize(
    "material",
    [
        {"permeability": [growing(5), f"2 * {growing(5)}"]},
        {"permeability": [[growing(5), 0], [0, 1e-16]]},
        {"permeability": {"value": growing(5, 3e-15 / 9.869233e-16), "unit": "mD"}},
        {"bedding": {"dip": "90 deg"}, "permeability": {"along": 1e-13, "across": growing(5)}},
    ],
)
def test_each_form_of_a_tensor_may_follow(material):
    data = slab(0, materials={"default": material})
    found = solve(data).summary["boundaries"]["xmax"]["fluid_inflow"]
    assert found == pytest.approx(7 * kirchhoff(5)[0], rel=1e-3)


def test_the_coefficient_form_and_a_constant_that_takes_the_name():
    data = slab(0, fluid=None, materials={"default": {"K": growing(5, 3e-15 / 8e-4)}})
    found = solve(data).summary["boundaries"]["xmax"]["fluid_inflow"]
    assert found == pytest.approx(7 * kirchhoff(5)[0], rel=1e-3)
    found = solve(data, {"constants.p": 1.2e7}).summary["boundaries"]["xmax"]["fluid_inflow"]
    assert found == pytest.approx(7 * 5 * 3e-15 / 8e-4 * RISE / 100, rel=1e-6)


def conducting(cells, **rest):
    """Θ = 800/T, so that ln T is linear."""
    return {
        "physics": ["heat"],
        "mesh": box(cells, 1, size=[100, 100 / cells]),
        "materials": {"default": SANDSTONE | {"thermal_conductivity": "800 / T"}},
        "boundaries": {"xmin": {"temperature": 280}, "xmax": {"temperature": 900}},
        "time": "steady",
    } | rest


def error_of(results, index=-1):
    x = results.grid(index).points[:, 0]
    return np.sqrt(
        np.mean((results.field("temperature", index) - 280 * (900 / 280) ** (x / 100)) ** 2)
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_a_conductivity_that_follows_the_temperature_keeps_the_order(degree):
    rest = {"discretization": {"degree": degree}, "solver": {"tolerance": 1e-9}}
    coarse, fine = (solve(conducting(cells, **rest)) for cells in (8, 16))
    assert np.log2(error_of(coarse) / error_of(fine)) > degree + 0.75
    found = fine.summary["boundaries"]["xmax"]["heat_inflow"]
    assert found == pytest.approx(800 * np.log(900 / 280) / 16, rel=1e-3)


def test_a_steady_initial_temperature_uses_it_and_is_at_rest():
    time = {"end": 1e10, "step": 5e9}
    results = solve(conducting(16, initial={"temperature": "steady"}, time=time, fluid=BRINE))
    assert error_of(results, 0) < 0.5
    assert np.abs(results.field("temperature") - results.field("temperature", 0)).max() < 1e-4


def column(permeability, **rest):
    """Between rollers and under a constant load, the strain is α Δp / M, and M is 18 GPa."""
    data = slab(0, physics=["flow", "heat", "mechanics"], fluid=BRINE, cells=20)
    data["materials"] = {"default": SANDSTONE | {"permeability": permeability}}
    data["initial"] |= {"temperature": 300, "stress": -2e7}
    data["boundaries"]["xmin"] |= {"displacement": "roller", "temperature": 300}
    data["boundaries"]["default"] = {"displacement": "roller"}
    data["boundaries"]["xmax"] |= {"temperature": 300}
    return data | rest


BY_STRESS = f"3e-15 * exp({np.log(120) / (0.8 * RISE / 1.8)} * (mean_effective_stress + 18.4e6))"
BY_STRAIN = f"3e-15 * exp({np.log(120) / (0.8 * RISE / 18e9)} * volumetric_strain)"


@pytest.mark.parametrize(
    ("law", "scheme", "linear"),
    [
        *(
            (BY_STRESS, s, own)
            for s in ("FHM", "FM-H", "F-H-M")
            for own in ("direct", "fieldsplit")
        ),
        (BY_STRAIN, "F-H-M", "direct"),
    ],
)
def test_a_permeability_that_follows_the_solid(law, scheme, linear):
    summary = solve(column(law, solver={"scheme": scheme, "linear": linear})).summary
    flux, middle = kirchhoff(120)
    assert summary["probes"]["middle"]["pressure"] - 2e6 == pytest.approx(middle, rel=1e-2)
    assert summary["boundaries"]["xmax"]["fluid_inflow"] == pytest.approx(7 * flux, rel=1e-2)


def test_a_steady_flow_that_warms_the_rock_which_lets_it_pass():
    """Flow waits for heat, which is another group: k = k0 (T/300)⁴ along a linear temperature."""
    data = slab("3e-22 * (T / 300)^4", physics=["flow", "heat"], fluid=BRINE)
    data["materials"]["default"]["thermal_conductivity"] = 2.5
    data["initial"]["temperature"] = data["boundaries"]["xmin"]["temperature"] = 300
    data["boundaries"]["xmax"]["temperature"] = 600
    length = solve_ivp(lambda x, _: (1 + x / 100) ** -4, (0, 100), [0], rtol=1e-9).y[0, -1]
    found = solve(data).summary["boundaries"]["xmax"]["fluid_inflow"]
    assert found == pytest.approx(7 * 3e-22 / 8e-4 * RISE / length, rel=2e-3, abs=0)


@pytest.mark.parametrize("control", ["inject", "pressure"])
def test_a_well_feels_the_permeability_at_its_wall(control):
    """Thiem in a square, under Kirchhoff's transform."""
    rate = 2 * np.pi * 100 * kirchhoff(100)[0] / np.log(0.53935 * 1000 / 0.1)
    well = {
        "path": [[500, 500]],
        "radius": 0.1,
        control: rate if control == "inject" else 2e6 + RISE,
    }
    data = slab(growing(100), mesh=box(12, 12, size=[1000, 1000]), wells={"w": well})
    found = solve(data | {"boundaries": {"default": {"pressure": 2e6}}}).summary["wells"]["w"]
    assert [found["rate"], found["pressure"] - 2e6] == pytest.approx([rate, RISE], rel=0.02)


def test_a_well_does_not_feel_the_permeability_along_it():
    well = {"path": [[500, 480, 0], [500, 480, 20]], "radius": 0.1, "inject": 2e-4}
    data = slab([3e-15, 3e-15, growing(100)], mesh=box(4, 4, 1, size=[1000, 1000, 20]), output={})
    data |= {"wells": {"w": well}, "boundaries": {"xmin": {"pressure": 2e6}}}
    plain, following = (solve(data, own) for own in ({"materials.default.permeability": 3e-15}, {}))
    rises = [each.summary["wells"]["w"]["pressure"] - 2e6 for each in (plain, following)]
    assert rises[1] > RISE / 3 and rises[1] == pytest.approx(rises[0], rel=0.02)


def test_the_outputs_show_the_present_porosity_and_permeability():
    fields = {"output.fields": ["pressure", "porosity", "permeability"]}
    results = solve(column(BY_STRAIN), fields)
    far = results.grid().points[:, 0] > 50  # from the steep end, which this mesh does not resolve
    rise = results.field("pressure")[far] - 2e6
    expected = (0.64 / 18e9 + 0.12 / 1e10) * rise
    assert results.field("porosity")[far] - 0.2 == pytest.approx(expected, rel=1e-3)
    expected = 3e-15 * 120 ** (rise / RISE)
    assert results.field("permeability")[far, 0] == pytest.approx(expected, rel=0.1, abs=0)


def test_two_ranks_and_a_restart_agree_with_one(tmp_path):
    data = column(BY_STRESS, time={"end": 300, "step": 100}, solver={"tolerance": 1e-8})
    data["materials"]["default"]["thermal_conductivity"] = "3e7 * (300 / T)^2"
    data["materials"]["plain"] = SANDSTONE | {"where": "x < 10"}
    data["boundaries"]["xmax"]["temperature"] = 330
    solve(data, {"time.end": 200}, output=tmp_path / "on_2")
    assert_same(solve(data), solve_on(2, tmp_path, data, None, "--restart"), 1e-5)


def test_an_impossible_value_counts_only_where_the_run_arrives():
    # The first iterate passes 25 MPa, where this law has no value.
    law = f"{growing(20)} * (p < 2.5e7) - 1e-15 * (p >= 2.5e7)"
    flux, middle = kirchhoff(20)
    found = solve(slab(law, {"fluid_inflow": flux})).summary["probes"]["middle"]["pressure"]
    assert found - 2e6 == pytest.approx(middle, rel=5e-3)
    data = slab("1e-15 * (400 - T) / 100", prescribed={"temperature": "300 + 1.1 * x"})
    data["initial"]["temperature"] = 300
    message = refusal(data)
    assert "default.permeability: with T = 40" in message and "must be above 0; see (9" in message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"materials.default.young_modulus": "1e9 * T"}, "only a material's permeability and"),
        ({"boundaries.xmax.pressure": "2 * plastic_strain"}, "this cannot follow the state"),
        ({"materials.default.permeability": BY_STRAIN}, "volumetric_strain needs mechanics"),
        ({"materials.default.permeability": "1e-17 * T"}, "neither solves nor gives"),
        ({"materials.default.permeability": "1e-15 * mean_stress"}, 'mean "mean_effective_stress"'),
        ({"exact.pressure": "x"}, "needs properties that do not follow"),
    ],
)
def test_what_cannot_follow_is_refused(changes, words):
    assert words in refusal(slab(growing(5)), changes)


def test_a_steady_initial_temperature_cannot_wait_for_the_stress():
    data = column(
        1e-15, materials={"default": ROCK | {"Theta": "exp(mean_effective_stress)"}}, fluid=None
    )
    with pytest.raises(thm3d.InputError, match="is found before the stress"):
        thm3d.Case(data).set({"initial.temperature": "steady"})
