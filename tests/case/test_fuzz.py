"""Any input gives a value or a clear refusal."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES

import thm3d
from thm3d.case import expressions, kinds
from thm3d.case.csvfile import parse_sheet
from thm3d.case.units import parse_quantity
from thm3d.case.yamlfile import Source, parse_yaml


def made_of(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=12).map("".join)


def paths(data, prefix=""):
    for key, value in enumerate(data) if isinstance(data, list) else data.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from paths(value, f"{prefix}{key}.")


DOUBLET = thm3d.Case.load(CASES / "doublet.yaml")
KEYS = sorted(paths(parse_yaml(DOUBLET.to_yaml(), Source(""))[0]))
WORDS = st.sampled_from(
    [
        "value",
        "unit",
        "table",
        "field",
        "grid",
        "hydrostatic",
        "water",
        "steady",
        "x",
        "1 m",
        "fixed",
        "region",
    ]
)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | WORDS
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=6,
)


@given(
    made_of(
        "1",
        "2.5e3",
        " ",
        "m",
        "Pa",
        "K",
        "degC",
        "°",
        "/",
        "^",
        "²",
        "-",
        "(",
        ")",
        "*",
        "%",
        "dB",
        "9",
    ),
    st.sampled_from(kinds.NAMED),
)
def test_quantities(text, kind):
    try:
        value, unit = parse_quantity(text, kind)
    except ValueError as error:
        assert type(error) is ValueError
        assert '"' in str(error)
    else:
        assert unit.scale > 0
        assert not math.isnan(value)


@given(
    made_of(
        "x",
        "t",
        "2",
        "1e400",
        "(",
        ")",
        "+",
        "^",
        "/",
        "<",
        " and ",
        "not ",
        "sin(",
        "max(",
        ",",
        "[",
        ".",
        "lambda:",
        "'",
    )
)
def test_expressions(text):
    try:
        tree = expressions.parse(text, {})
    except ValueError as error:
        assert type(error) in (ValueError, expressions.NotAnExpression)
    else:
        assert expressions.evaluate(tree, np.ones((2, 3)), 0.5).shape == (2,)


@given(
    made_of(
        "1",
        "2.5",
        "3,5",
        ",",
        ";",
        "\t",
        "\n",
        "\n",
        '"',
        "time",
        " [day]",
        "#",
        " ",
        "1 s",
        "0,1\n",
    )
)
def test_tables(text):
    try:
        sheet = parse_sheet(text, "a.csv")
        columns = [sheet.column(i, kinds.TIME)[0] for i in range(len(sheet.headings))]
    except ValueError as error:
        assert str(error).startswith("a.csv")
    else:
        assert np.isfinite(columns).all()


@given(st.sampled_from(KEYS), VALUES)
def test_any_value_at_any_key(key, value):
    try:
        resolved = DOUBLET.set({key: value}).to_yaml()
    except thm3d.InputError as error:
        assert str(error).startswith((str(CASES / "doublet.yaml"), f"--set {key}"))
    else:
        assert thm3d.Case(parse_yaml(resolved, Source(""))[0]).to_yaml() == resolved


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return Path(tmp_path_factory.mktemp("fuzz"), "a.yaml")


@given(
    st.integers(0, 1100),
    st.integers(0, 20),
    made_of(
        ":",
        " ",
        "\n",
        "- ",
        "{",
        "]",
        "&a ",
        "*a",
        "<<: ",
        "!!int ",
        "? ",
        "---",
        '"',
        "%YAML 1.9\n",
    ),
)
def test_any_damage_to_a_file(scratch, start, length, inserted):
    text = (CASES / "flood.yaml").read_text()
    scratch.write_text(text[:start] + inserted + text[start + length :], encoding="utf-8")
    try:
        assert "materials" in thm3d.Case.load(scratch).to_yaml()
    except thm3d.InputError as error:
        assert str(error).startswith(str(scratch))
