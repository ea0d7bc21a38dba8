import re

import pytest
from support import CASES, solve

import thm3d
from thm3d.case.checks import doubts
from thm3d.case.load import unpack

FLOOD = (CASES / "flood.yaml").read_text()


def load(folder, text, overrides=None):
    (folder / "a.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return thm3d.Case.load(folder / "a.yaml", overrides)


def mistakes(folder, text, overrides=None):
    with pytest.raises(thm3d.InputError) as caught:
        load(folder, text, overrides)
    return str(caught.value).replace(str(folder) + "/", "").splitlines()


@pytest.mark.parametrize(
    "saved",
    [
        FLOOD.encode("utf-8-sig"),
        FLOOD.replace("\n", "\r\n").encode("utf-16"),
        ("# Température\n" + FLOOD).encode("latin-1"),
        FLOOD.replace("materials:", "Materials:")
        .replace("porosity", "POROSITY")
        .replace("backward_euler", "Backward_Euler")
        .replace("fixed", "Fixed")
        .encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    assert load(tmp_path, saved).to_yaml() == load(tmp_path, FLOOD).to_yaml()


def test_all_mistakes_come_at_once_with_lines_and_remedies(tmp_path):
    text = (
        FLOOD.replace("porosity", "porosty")
        .replace("1e-13 m^2", "5 MPa")
        .replace("backward_euler", "bdf")
        .replace("    biot_coefficient: 1\n", "    poisson_ratio: 0.3\n")
    )
    found = mistakes(tmp_path, text)
    assert [re.match(r"a.yaml:(\d+): ([\w.]+)", line).groups() for line in found] == [
        ("9", "materials.default.poisson_ratio"),
        ("6", "materials.default.biot_coefficient"),
        ("10", "materials.default.porosty"),
        ("11", "materials.default.permeability"),
        ("24", "time.method"),
    ]
    for line, says in zip(
        found,
        (
            "repeated",
            "missing",
            'did you mean "porosity"',
            "is a pressure; give an area",
            'did you mean "bdf2"',
        ),
        strict=True,
    ):
        assert says in line


@pytest.mark.parametrize(
    ("overrides", "says"),
    [
        ({"time.step": "1 s"}, "the limit is 1,000,000"),
        ({"initial.temperature": "-300 degC"}, "must be above 0 K"),
        ({"initial.pressure": "hydrostatic"}, "needs gravity"),
        ({"gravity": [0, -9.81]}, "2 components, but the mesh is 3D"),
        ({"fluid": None}, "need a fluid"),
        ({"boundaries.xmin.fluid_inflow": 1}, "either pressure or fluid_inflow"),
        ({"mesh": {"file": "nowhere.msh"}}, 'no file "nowhere.msh"'),
        (
            {"wells.w": {"path": [[0, 0, 0], [0, 0, 1]], "radius": 0.1, "inject": 1}},
            "wells.w.temperature: missing",
        ),
        ({"constants.q": "30 kg/s"}, "a mass rate cannot be a constant"),
        ({"sources.haet": 5}, 'did you mean "heat"'),
    ],
)
def test_rules_between_keys(tmp_path, overrides, says):
    (message,) = mistakes(tmp_path, FLOOD, overrides)
    assert says in message


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 8}]\n" for i in range(12)
)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (BOMB, "aliases expand past"),
        ("a: &a [*a]", "deep"),
        ("a: " + "[" * 5000, "nested more than"),
        ("#" * 1_100_000, "larger than the limit"),
        ("a: !!python/object/apply:os.getcwd []", "tag"),
        ("mesh:\n\tbox: 1", "a.yaml:2: .* tab"),
        ("just words", "not a case"),
    ],
    ids=["aliases", "cycle", "nesting", "size", "tag", "tab", "words"],
)
def test_limits(tmp_path, text, says):
    assert re.search(says, mistakes(tmp_path, text)[0])


def test_set_makes_a_copy_and_leaves_aliases_apart(tmp_path):
    text = FLOOD.replace("  default:\n", "  default: &rock\n").replace(
        "model:", "  other: *rock\nmodel:"
    )
    case = load(tmp_path, text)
    changed = case.set(
        {"materials.other.porosity": 0.05, "mesh.box.cells.0": 7, "solver.petsc.ksp_type": "bcgs"}
    ).to_yaml()
    assert changed.count("porosity: 0.05") == changed.count("porosity: 0.2") == 1
    assert "[7, 10, 10]" in changed
    assert "0.05" not in case.to_yaml()
    assert "other" not in case.set({"materials.other": None}).to_yaml()


def test_implausible_values_get_a_warning():
    changes = {
        "mesh.box.cells": [2, 1, 1],
        "time.end": 1,
        "materials.default.young_modulus": 10,
        "boundaries.xmax.inflow_temperature": 1e5,
        "fluid.viscosity": 1,
    }
    *warnings, consequence = solve("flood", changes).summary["warnings"]
    assert len(warnings) == 3
    assert all("implausible" in warning for warning in warnings)
    assert "has drained" in consequence


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("initial.temperature", {"value": "T0 - 0.03*z", "unit": "degC"}, ["converted again"]),
        ("initial.temperature", "T0 - gradient*z", []),
        ("boundaries.xmax.displacement", [{"value": "z / depth", "unit": "mm"}, 0, 0], []),
        ("boundaries.xmax.pressure", "10 mPa", ["a million is MPa"]),
        ("output.times", ["1 year", "20 year"], ["beyond time.end"]),
        ("initial.stress", {"lithostatic": {"azimuth": 30}}, ["30 rad is implausible"]),
    ],
)
def test_slips_of_unit_get_a_warning(tmp_path, key, value, says):
    constants = {"T0": "30 degC", "depth": "2 km", "gradient": "30 K/km"}
    case = load(tmp_path, FLOOD, {"constants": constants, "gravity": [0, 0, -9.81], key: value})
    found = [doubt for _, doubt in doubts(unpack(case)[0])]
    assert len(found) == len(says)
    assert all(words in doubt for words, doubt in zip(says, found, strict=True))


@pytest.mark.parametrize(
    ("right", "wrong", "says"),
    [
        ("porosity: 0.2", "porosity:0.2", ":10: .* a space after the colon"),
        ("    porosity", "   porosity", ":10: .* indentation"),
        ("title: Ten", "title: Case 1: Ten", ":1: .* in quotes"),
        ("title: Ten", 'title: "C:\\Users" #', ":1: .* backslash"),
        ("step: 1 year", "step: 1,5 year", ':24: "5 year" stands alone.* decimal points'),
        ("step: 1 year", "step:1 year", ":24: .* needs a space"),
        ("pressure: -1 MPa", "pressure: min(1, t)", ":23: .* quote an expression"),
        ("pressure: 1 MPa", "pressure: rates.csv", ":21: .*table: FILE"),
        ("pressure: 1 MPa", "pressure: [[0, 1], [9, 2]]", ":21: .* a table in time"),
        ("output:", "initial.stress: 0\noutput:", ":25: .* dotted keys are for --set"),
    ],
)
def test_slips_of_yaml_name_their_line_and_cure(tmp_path, right, wrong, says):
    assert re.search(says, mistakes(tmp_path, FLOOD.replace(right, wrong))[0])


def test_names_may_stand_alone(tmp_path):
    case = load(tmp_path, FLOOD + "  surfaces: {fault, 2nd: , 4}\n")
    assert list(unpack(case)[0].output.surfaces) == ["fault", "2nd", "4"]
