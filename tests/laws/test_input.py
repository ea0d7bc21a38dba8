"""What the schema refuses, and what is refused once the values are sampled."""

import re

import numpy as np
import pytest
from laws.points import CLAY, PLASTICITIES, ROCK, solid
from support import ROOT

import thm3d
from thm3d.case.checks import doubts
from thm3d.case.inelastic import CREEP_KEYS, PLASTICITY_KEYS, Creep, Plasticity
from thm3d.case.load import unpack
from thm3d.case.yamlfile import Source, parse_yaml
from thm3d.errors import InputError
from thm3d.laws.solid import CREEP_LAWS, PLASTIC_LAWS, objection

COULOMB = {"model": "mohr_coulomb", "cohesion": "2 MPa", "friction_angle": "30 deg"}
CAM = {"model": "cam_clay"} | CLAY
POWER = {"model": "power_law", "rate": "0.18 1/day", "stress": "1 MPa", "exponent": 5}
HOT = POWER | {"activation_energy": "54 kJ/mol"}
MAXWELL = {"model": "burgers", "viscosity": "4e7 MPa day"}


def read(material, **rest):
    moduli = {"young_modulus": "7 GPa", "poisson_ratio": 0.2}
    case = {
        "physics": ["mechanics"],
        "mesh": {"box": {"size": [1, 1], "cells": [1, 1]}},
        "materials": {"default": moduli | material},
        "time": {"end": 1, "step": 1},
    }
    return unpack(thm3d.Case(case | rest))[0]


def test_the_schema_and_the_registries_agree():
    assert (set(PLASTICITY_KEYS), set(CREEP_KEYS)) == (set(PLASTIC_LAWS), set(CREEP_LAWS))
    for record, models in ((Plasticity, PLASTICITY_KEYS), (Creep, CREEP_KEYS)):
        keys = {key for needed, optional in models.values() for key in needed + optional}
        assert keys == set(record.accepted()) - {"model"}


@pytest.mark.parametrize(
    ("creep", "key", "value"),
    [
        (HOT, "activation_energy", 54e3),
        (HOT | {"activation_energy": "12 kcal/mol"}, "activation_energy", 50208),
        (HOT, "rate", 0.18 / 86400),
        (HOT | {"rate": "2e-3/year"}, "rate", 2e-3 / 31557600),
        (MAXWELL, "viscosity", 4e13 * 86400),
    ],
)
def test_units(creep, key, value):
    case = read({"creep": creep}, initial={"temperature": "30 degC"})
    assert getattr(case.materials["default"].creep, key).span[0] == pytest.approx(value, rel=1e-9)
    assert not list(doubts(case))


@pytest.mark.parametrize(
    ("part", "given", "message"),
    [
        ("plasticity", COULOMB | {"friction_angle": 30}, "1719 deg, .* radians, so give the unit"),
        ("plasticity", COULOMB | {"friction_angle": "90 deg"}, "must be below 90 deg"),
        ("plasticity", COULOMB | {"dilation_angle": 1}, "57.3 deg, above the friction angle of 30"),
        ("plasticity", COULOMB | {"hardening": "-1 GPa"}, "hardening: .* at least 0"),
        ("plasticity", COULOMB | {"cohesion": None}, "cohesion: missing; mohr_coulomb needs"),
        ("plasticity", COULOMB | {"cohesion": "1e6 * (1 + t)"}, "cannot change in time"),
        ("plasticity", COULOMB | {"swelling_slope": 0.01}, "this is for cam_clay"),
        ("plasticity", COULOMB | {"model": None}, "model: missing"),
        ("plasticity", CAM | {"cohesion": 0}, "this is for mohr_coulomb and drucker_prager"),
        ("plasticity", CAM | {"swelling_slope": 0.011}, "must be below compression_slope"),
        ("creep", POWER | {"stress": None}, "stress: missing; power_law needs"),
        ("creep", POWER | {"exponent": 0.5}, "at least 1"),
        ("creep", POWER | {"kelvin_modulus": 1e9}, "this is for burgers"),
        ("creep", HOT, "needs initial.temperature"),
        ("creep", MAXWELL | {"kelvin_modulus": 1e9}, "kelvin_viscosity: missing"),
        ("strength", {"cohesion": 1e6}, "friction_angle: missing"),
        ("strength", {}, "missing; give cohesion"),
    ],
)
def test_a_mistake_has_one_message(part, given, message):
    with pytest.raises(InputError, match=message) as error:
        read({part: given})
    assert str(error.value).count(f"materials.default.{part}") == 1


def test_what_creep_and_plasticity_cannot_go_with():
    with pytest.raises(InputError, match="creep needs steps in time"):
        read({"creep": POWER}, time="steady")
    with pytest.raises(InputError, match="exact solution cannot go with plasticity"):
        read({"plasticity": COULOMB}, exact={"displacement": ["x", "y"]})
    read({"creep": HOT, "thermal_conductivity": 5}, physics=["heat"], time="steady")
    read({"plasticity": COULOMB | {"cohesion": "1e6 * (1 + x)"}}, time="steady")
    read({"strength": {"tensile_strength": 0}})


def test_the_examples_of_the_manual_are_valid():
    page = (ROOT / "docs/laws.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert examples
    for text in examples:
        case = read(parse_yaml(text, Source(""))[0], initial={"temperature": 300})
        assert not list(doubts(case))


def test_an_activation_energy_without_its_unit_is_doubted():
    case = read({"creep": HOT | {"activation_energy": 54}}, initial={"temperature": 300})
    assert [keys[-1] for keys, _ in doubts(case)] == ["activation_energy"]


@pytest.mark.parametrize(
    ("model", "given", "options", "point", "key"),
    [
        ("mohr_coulomb", ROCK | {"dilation_angle": [0.55, 0.1, 0.6]}, {}, 2, "dilation_angle"),
        ("drucker_prager", {"cohesion": [1, 0, 1], "friction_angle": 0}, {}, 1, "cohesion"),
        ("cam_clay", CLAY | {"swelling_slope": [0.002, 0.02, 0.02]}, {}, 1, "swelling_slope"),
        ("cam_clay", CLAY, {"pressure": 0}, 0, "model"),
        ("cam_clay", CLAY, {"pressure": 1e7}, 0, "preconsolidation_pressure"),
        ("cam_clay", CLAY, {"bedded": True}, 0, "model"),
    ],
)
def test_objections_name_the_point_and_the_key(model, given, options, point, key):
    assert objection(solid(3, (model, given), **options))[:2] == (point, f"plasticity.{key}")


def test_sound_rock_meets_no_objection():
    for own in (None, *PLASTICITIES.values()):
        rock = solid(3, own, pressure=CLAY["preconsolidation_pressure"])
        assert objection(rock) is None
        assert objection(rock[np.arange(0)]) is None
