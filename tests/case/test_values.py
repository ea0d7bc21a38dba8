from pathlib import Path

import numpy as np
import pytest

from thm3d.case import expressions, kinds
from thm3d.case.csvfile import parse_sheet
from thm3d.case.values import Context, parse_number, parse_value

HERE = Context(Path(), {"depth": 250.0})


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("10 GPa", kinds.MODULUS, 1e10),
        ("10MPa", kinds.PRESSURE, 1e7),
        ("2 GPA", kinds.PRESSURE, 2e9),
        ("5 mD", kinds.PERMEABILITY, 5 * 9.869233e-16),
        ("2 D", kinds.PERMEABILITY, 2 * 9.869233e-13),
        ("1E-15 m²", kinds.PERMEABILITY, 1e-15),
        ("3 µm2", kinds.PERMEABILITY, 3e-12),
        ("40 degC", kinds.TEMPERATURE, 313.15),
        ("−5 °C", kinds.TEMPERATURE, 268.15),
        ("1 mPa s", kinds.VISCOSITY, 1e-3),
        ("1 mPa·s", kinds.VISCOSITY, 1e-3),
        ("30 l/s", kinds.RATE, 0.03),
        ("360 m³/h", kinds.RATE, 0.1),
        ("10 year", kinds.TIME, 10 * 365.25 * 86400),
        ("2 Days", kinds.TIME, 172800),
        ("1e-5 1/°C", kinds.EXPANSION, 1e-5),
        ("1e-5/K", kinds.EXPANSION, 1e-5),
        ("2.5 W/(m K)", kinds.CONDUCTIVITY, 2.5),
        ("0.8 kJ kg⁻¹ K⁻¹", kinds.SPECIFIC_HEAT, 800),
        ("2.5 W/mK", kinds.CONDUCTIVITY, 2.5),
        ("800 J/kg K", kinds.SPECIFIC_HEAT, 800),
        ("2 mPas", kinds.VISCOSITY, 2e-3),
        ("2.5 W/m-K", kinds.CONDUCTIVITY, 2.5),
        ("80 C", kinds.TEMPERATURE, 353.15),
        ("80 degrees C", kinds.TEMPERATURE, 353.15),
        ("–5 MPa", kinds.PRESSURE, -5e6),
        ("1.5 × 10⁻¹⁵ m²", kinds.PERMEABILITY, 1.5e-15),
        ("2*10^6 Pa", kinds.PRESSURE, 2e6),
        ("12 Months", kinds.TIME, 365.25 * 86400),
        ("1 bbl/s", kinds.RATE, 0.1589873),
        ("30 °C/km", kinds.TEMPERATURE_GRADIENT, 0.03),
        ("20 %", kinds.POROSITY, 0.2),
        ("30°", kinds.ANGLE, np.pi / 6),
        ("2^3 + depth", kinds.LENGTH, 258),
        ({"value": "depth / 10", "unit": "degC"}, kinds.TEMPERATURE, 298.15),
    ],
)
def test_quantities(text, kind, expected):
    assert parse_number(text, kind, HERE) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("text", "kind", "says"),
    [
        ("5 MPa", kinds.PERMEABILITY, '"5 MPa" is a pressure; give an area'),
        ("5 mpa", kinds.PRESSURE, "could be mPa or MPa"),
        ("1,5 MPa", kinds.PRESSURE, "decimal point"),
        ("1,5", kinds.PRESSURE, "decimal point"),
        ("1 000 m", kinds.LENGTH, "thousands separators"),
        ("30 ton/h", kinds.RATE, "ambiguous; write t or"),
        ("1 ma", kinds.TIME, "ambiguous; write Ma"),
        ("10 MPa + 1e4*z", kinds.PRESSURE, "value: EXPRESSION"),
        ("5 blips", kinds.PRESSURE, "is not known"),
        (0.5, kinds.POISSON_RATIO, "must be below 0.5"),
        ("1/0", kinds.LENGTH, "not a finite number"),
        ("9^9^9^9", kinds.LENGTH, "not a finite number"),
        ("dept", kinds.LENGTH, 'did you mean "depth"'),
        ("x.real", kinds.LENGTH, "may hold only"),
        ("__import__('os')", kinds.LENGTH, "is no function"),
        ("-" * 200 + "1", kinds.LENGTH, "nested"),
        ("1+" * 3000 + "1", kinds.LENGTH, "characters"),
        ({"table": [[1, 2], [1, 3]]}, kinds.LENGTH, "must rise"),
        ({"table": [[0, "1 l/s"], [1, "1 kg/s"]]}, kinds.RATE, "mixes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(text, kind, says):
    with pytest.raises(ValueError, match=says):
        parse_value(text, kind, HERE)


def test_expressions():
    tree = expressions.parse(
        "-x^2 + max(y, 1, z) * (0 < t <= 2 and not x > 5) + erf(0) + abs(-pi)", {}
    )
    points = np.array([[3.0, 4, 2], [6, 4, 2]])
    assert expressions.evaluate(tree, points, 1.0) == pytest.approx([-9 + 4 + np.pi, -36 + np.pi])


PLAIN = "time [day],rate [l/s]\n0,1.5\n10,2.25\n20.5,0\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        ("Förderrate, Bohrung 1\n\n" + PLAIN.replace("10,", ",\n10,") + ",,\n").encode("latin-1"),
        PLAIN.upper().encode(),
        b'sep=;\n"Time (d)";"Rate (m\xb3/h)";\n0;5,4;\n1E1;8,1;\n20,5;0;\n',
        b"time,rate\nday,l/s\n0,1.5\n10,2.25\n20.5,0\n",
        b",time [day],rate [l/s]\n0,0,1.5\n1,10,2.25\n2,20.5,0\n",
        b"time [day],rate [l/s],comment\n0,1.5,\n10,2.25,\n20.5,0,\n",
        b"time [day]  rate [l/s]\n0  1.5\n10 2.25\n20.5 0\n",
        b"rate_l/s,Time (d)\n1.5,0\n2.25,10\n0,20.5\n",
        b"Well 1,2024\ntime [day],,rate [l/s],remark\n0,,1.5,start\n10,,2.25\n20.5,,0,shut\n",
        b"# time [day], rate [l/s]\n0,1.5\n10,2.25\n20.5,0\n",
        b"# Well 1\n# time [day] rate [l/s]\n0 1.5\n# a remark\n10 2.25\n20.5 0\n",
        b"t/d,rate/l/s\n0,1.5\n10,2.25\n20.5,0\n",
        b"elapsed_d,rate l/s\n0,1.5\n10,2.25\n20.5,0\n",
        b"time [day],rate (measured) [l/s]\n0,1.5\n10,2.25\n20.5,0\n",
        b"t_days,q_m3_h\n0,5.4\n10,8.1\n20.5,0\n",
        b"Time (d) since start,rate (l/s) measured\n0,1.5\n10,2.25\n20.5,0\n",
        b"rate [l/s],Zeit [d]\n1.5,0\n2.25,10\n0,20.5\n",
        b"date;days;rate [l/s]\n01.01.2024;0;1,5\n11.01.2024;10;2,25\n21.01.2024;20,5;0\n",
        b"0 day,1.5 l/s\n10 day,2.25 l/s\n20.5 day,0",
        b"time,rate\n[day],[l/s]\n0,1.5\n10,2.25\n20.5,0\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, data):
    (tmp_path / "débit 1.csv").write_bytes(data)
    table = parse_value({"table": "débit 1.csv"}, kinds.RATE, Context(tmp_path))
    assert table.times == pytest.approx(np.array([0, 10, 20.5]) * 86400)
    assert table.values == pytest.approx([1.5e-3, 2.25e-3, 0])


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("t,q\n0,1,5\n10,2,5\n", "a.csv:2: 3 values, not 2; decimal commas need ;"),
        ("t;q\n0;1,5\n1.25;2\n", "a.csv:2: .* ambiguous"),
        ("t;q\n0;1,500\n1,000;2\n", "decimals or thousands"),
        ("t,q\n0,1\n5,n/a\n", "a.csv:3: .* not a number"),
        ("t,q\n0,n/a\n5,1\n", "a.csv:2: .* not a number"),
        ("t [day],q [MPa]\n0,1\n", "column 2: .* is a pressure"),
        ("t [day],q\nn/a,1\n5,1\n", "a.csv:2: .* not a number"),
        ("t,q\n#DIV/0!,1\n5,1\n", "a.csv:2: .* not a number"),
        ("t,q\n0,1\n#N/A,2\n5,1\n", "a.csv:3: .* not a number"),
        ("t,q\n0,\n1,2\n5,1\n", "a.csv:2: a value is missing"),
        ("t;q\n0;1\n1.000;2\n", "a.csv:3: .* decimals or thousands"),
        ("t;q\n0;1\n1;2\nend of data\n", "a.csv:4: "),
        ("date,q\n2024-01-01,1\n2024-02-01,2\n", "a date needs time.start"),
        ("date;q;T\n01.01.2024;1;30\n01.02.2024;2;31\n", "a date needs time.start"),
        ("", "no rows"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, says):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=says):
        parse_value({"table": "a.csv"}, kinds.RATE, Context(tmp_path))


def test_the_axes_of_a_grid_keep_their_names_beside_a_unit():
    sheet = parse_sheet("y_km,X in m,k\n1,2,3\n", "a.csv")
    assert [sheet.column(sheet.index(axis), kinds.LENGTH)[0][0] for axis in "xy"] == [2, 1000]


@pytest.mark.parametrize(
    ("header", "keys", "doubts"),
    [("Tage,rate_lps", {}, 2), ("Tage,rate_lps", {"unit": "l/s"}, 1), ("t [s],q [m3/s]", {}, 0)],
)
def test_columns_with_no_known_unit_get_a_warning(tmp_path, header, keys, doubts):
    (tmp_path / "a.csv").write_text(f"{header}\n0,1\n1,2\n")
    table = parse_value({"table": "a.csv", **keys}, kinds.RATE, Context(tmp_path, physical=True))
    assert len(table.doubts) == doubts
