"""Input that looks as if it meant something else."""

from pathlib import Path

import numpy as np
import pytest
from support import CASES

import thm3d
from thm3d.case import expressions, kinds, limits, yamlfile
from thm3d.case.checks import doubts
from thm3d.case.load import unpack
from thm3d.case.values import Context, parse_number, parse_value

HERE = Context(Path())
YEAR, BARREL = 365.25 * 86400, 0.158987295


def table(folder, text, kind=kinds.RATE, **keys):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return parse_value({"table": "a.csv", **keys}, kind, Context(folder, physical=True))


def flood(changes):
    return thm3d.Case.load(CASES / "flood.yaml", changes)


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("30 deg K/km", kinds.TEMPERATURE_GRADIENT, 0.03),
        ("30 degrees Celsius/km", kinds.TEMPERATURE_GRADIENT, 0.03),
        ("20 degrees Celsius", kinds.TEMPERATURE, 293.15),
        ("20 Deg. C", kinds.TEMPERATURE, 293.15),
        ("20 degree_Celsius", kinds.TEMPERATURE, 293.15),
        ("68 degrees Fahrenheit", kinds.TEMPERATURE, 293.15),
        ("300 degrees kelvin", kinds.TEMPERATURE, 300),
        ("300 °K", kinds.TEMPERATURE, 300),
        ("2 W/(m deg K)", kinds.CONDUCTIVITY, 2),
        ("2 W/m°C", kinds.CONDUCTIVITY, 2),
        ("90 degrees", kinds.ANGLE, np.pi / 2),
        ("1 kbbl/s", kinds.RATE, 1e3 * BARREL),
        ("1 MMbbl/s", kinds.RATE, 1e6 * BARREL),
        ("1 Mt/s", kinds.RATE, 1e9),
        ("1 short_ton/s", kinds.RATE, 907.18474),
        ("2 Myr", kinds.TIME, 2e6 * YEAR),
        ("2 kyr", kinds.TIME, 2e3 * YEAR),
        ("2 min", kinds.TIME, 120),
        ("5 pa", kinds.PRESSURE, 5),
    ],
)
def test_degrees_and_prefixes(text, kind, expected):
    assert parse_number(text, kind, HERE) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "kind", "says"),
    [
        ("30 K deg/km", kinds.TEMPERATURE_GRADIENT, "wrong dimension"),
        ("30 deg", kinds.POROSITY, "is an angle"),
        *((f"1 {unit}/d", kinds.RATE, "ambiguous") for unit in "Mbbl mbbl kbarrel Mm3".split()),
        *((f"1 {unit}/yr", kinds.RATE, "ambiguous") for unit in "Mton kton ktons mt mgal".split()),
        *((f"1 {unit}", kinds.TIME, "ambiguous") for unit in "myr myear da".split()),
    ],
)
def test_units_that_people_mean_otherwise(text, kind, says):
    with pytest.raises(ValueError, match=says):
        parse_number(text, kind, HERE)


@pytest.mark.parametrize("name", ["well_A", "well_C", "well_F"])
def test_the_last_letter_of_a_name_is_no_unit(tmp_path, name):
    text = "t [s],well_A,well_C,well_F\n0,300,300,300\n"
    bare = table(tmp_path, text, kinds.TEMPERATURE, column=name)
    assert (bare.values[0], len(bare.doubts)) == (300, 1)
    assert table(tmp_path, text, kinds.TEMPERATURE, column=name, unit="degC").values[0] == 573.15


def test_a_letter_is_a_unit_after_a_quantity_and_else_in_doubt(tmp_path):
    for heading in ("T_C", "temp_in_C", "inlet/C", "inlet_degC"):
        assert table(tmp_path, f"t_d,{heading}\n1,20\n", kinds.TEMPERATURE).values[0] == 293.15
    with pytest.raises(ValueError, match='"well_C" may be a unit, or part of a name'):
        table(tmp_path, "t_d,well_C\n1,20\n", kinds.TEMPERATURE)
    assert table(tmp_path, "t_d,well_C\n1,20\n", kinds.TEMPERATURE, unit="K").values[0] == 20


@pytest.mark.parametrize(
    "rows",
    [
        '0,2.5\n"1,250","1,234,567.5"',
        "0;2,5\n1.250;1.234.567,5",
        "0;2,5\n1 250;1\u202f234\u00a0567,5",
        "0;2.5\n1'250;1’234’567.5",
        "0\t2.5\n1,250\t1,234,567.5 m3/s",
    ],
)
def test_thousands_separators(tmp_path, rows):
    found = table(tmp_path, rows)
    assert (list(found.times), list(found.values)) == ([0, 1250], [2.5, 1234567.5])


@pytest.mark.parametrize(
    "text",
    [
        't,q,remark\n0,1,"start up\nsecond, ""line"""\n5,2,on\n9,3,off',
        '"t\n[s]",q,remark\n0,1,\n5,2,"a\n\n# b\nc"\n9,3,',
        't,q,remark\n0,1,"\n5,2,"\n9,3,"',
        "t,q,remark\n0,1,on\n5,2,on; warm\n9,3,pump; repair",
    ],
    ids=["first row", "header", "ditto marks", "semicolon"],
)
def test_remarks_take_no_rows(tmp_path, text):
    found = table(tmp_path, text)
    assert (list(found.times), list(found.values)) == ([0, 5, 9], [1, 2, 3])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("t,q,remark\n0,1,start\nsecond line\n5,2,on\n9,3,off", "a.csv:3: this text parts"),
        ('t,q,remark\n0,1,"new\n5,2,pipe of 7"\n9,3,off', "a.csv:2: the quote"),
        ('t,q,remark\n0,1,"a\nb"\n5,x,\n9,3,', 'a.csv:4: "x" is not a number'),
        ("t;q\n0;1,5\n5;1.23.4", "a.csv:3: .* not a number"),
        ("10 100,5\n20 100,5", "a.csv:1: .* thousands or columns"),
        ("t,q\n0,1\n5,-999.25\n9,3", "a.csv:3: a value is missing: -999.25"),
        ("t,q\n0,1\n5,-9999\n9,-3", "a.csv:3: a value is missing: -9999"),
        ("t,q\n0,1\n5,1.70141e38", "a.csv:3: a value is missing"),
    ],
)
def test_rows_in_doubt_are_refused_with_their_line(tmp_path, text, says):
    with pytest.raises(ValueError, match=says):
        table(tmp_path, text)


def test_a_number_among_its_like_is_no_marker(tmp_path):
    assert table(tmp_path, "t,q\n0,-900\n5,-999\n9,0").values[1] == -999


@pytest.mark.parametrize(
    ("first", "end", "says"),
    [(2015, 10, ["after time.end"]), (2015, 5000, ["calendar years"]), (2, 10, [])],
)
def test_a_table_that_starts_late_gets_a_warning(first, end, says):
    rows = {"table": [[first, 0], [first + 1, 1e6]], "time_unit": "year"}
    case = flood({"boundaries.xmin.pressure": rows, "time.end": end * YEAR})
    found = [doubt for _, doubt in doubts(unpack(case)[0])]
    assert len(found) == len(says)
    assert all(words in doubt for words, doubt in zip(says, found, strict=True))


@pytest.mark.parametrize("name", ["T", "p"])
def test_most_properties_cannot_follow_the_state(name):
    with pytest.raises(thm3d.InputError, match="this cannot follow the state; only a material's"):
        flood({"materials.default.porosity": f"0.3 - {name}/3e9"})
    assert expressions.parse(name, {name: 4.0}) == 4


def test_the_rows_of_tables_count_as_steps(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 20)
    rows = {"table": [[i, i % 2] for i in range(21)]}
    with pytest.raises(thm3d.InputError, match=r"xmin.pressure: .* force 21 steps"):
        flood({"boundaries.xmin.pressure": rows})
    flood({"boundaries.xmin.pressure": rows, "time.end": 20})


def test_too_many_values_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr(limits, "CASE_VALUES", 10)
    source = yamlfile.Source("a.yaml")
    assert len(yamlfile.parse_yaml("\n".join(f"k{i}: 1" for i in range(9)), source)[0]) == 9
    monkeypatch.setattr(yamlfile.YAML, "compose", None)
    with pytest.raises(thm3d.InputError, match=r"a.yaml:1: a case may hold 10 values"):
        yamlfile.parse_yaml(f"a: {[1] * 9}", source)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1" + " + 3*x - x" * 300, 1201),
        ("*".join("x" * 150), 2.0**150),
        (f"max({', '.join(map(str, range(150)))})", 149),
        ("8 - x - (x - 1) / x / x", 5.75),
    ],
    ids=["sum", "product", "max", "order"],
)
def test_a_long_expression_is_not_a_deep_one(text, expected):
    assert expressions.evaluate(expressions.parse(text, {}), np.full(3, 2.0), 0) == expected
