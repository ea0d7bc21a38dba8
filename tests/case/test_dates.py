import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROCK, box, refusal, solve

import thm3d
from thm3d.case import kinds, limits
from thm3d.case.dates import Calendar, is_date
from thm3d.case.load import unpack
from thm3d.case.values import Context, parse_value
from thm3d.report import plots

DAY = 86400
START = dt.datetime(2024, 1, 1)
DATES = [START, dt.datetime(2024, 2, 1), dt.datetime(2024, 3, 15)]
RATES = [10, 40.125, 0]
seeded = settings(max_examples=60)


def table(folder, rows, start=START, end=1.0, **keys):
    if isinstance(rows, str):
        (folder / "h.csv").write_text(rows)
    context = Context(folder, calendar=Calendar(start), end=end, physical=True)
    name = "h.csv" if isinstance(rows, str) else rows
    return parse_value({"table": name, **keys}, kinds.RATE, context)


def assert_history(found):
    assert found.times.tolist() == [0, 31 * DAY, 74 * DAY]
    assert found.values * 3600 == pytest.approx(RATES)
    assert not found.doubts


@pytest.mark.parametrize(
    "text",
    [
        "Date;Rate [m3/h]\n01.01.2024;10\n01.02.2024;40,1250\n15.03.2024;0\n",
        "date,rate [m3/h]\n3/15/2024,0\n2/1/2024,40.125\n2/1/2024,40.125\n1/1/2024,10\n",
        "rate_m3_h,Day\n10,01-Jan-24\n40.125,01-FEB-24\n0,15-Mar-24\n",
        'Date,q (m3/h)\n"Jan 1, 2024",10\n"February 1st, 2024",40.125\n"Fri, 15 März 2024",0\n',
        "Date,Time,q [m3/h]\n2024-01-01,0:00,10\n2024-01-31,24:00,40.125\n2024-03-15,12:00 AM,0\n",
        "t,q [m3/h]\n2024-01,10\n02/2024,40.125\n2024-03-15T00:00:00.000Z,0\n",
        "Date,q [m3/h]\n45292,10\n45323,40.125\n45366,0\n",
        "Date,q [m3/h]\n20240101,10\n20240201,40.125\n20240315,0\n",
        "Date,q [m3/h]\n2024/01/01,10\n2024/02/01,40.125\n2024/03/15,0\n",
        "Year,Month,Day,q [m3/h]\n2024,1,1,10\n2024,2,1,40.125\n2024,3,15,0\n",
        "Datum;q\nTT.MM.JJ;m3/h\n01.01.24;10\n01.02.24;40,1250\n15.03.24;0\n",
        "date,days,q [m3/h]\n2024-01-01,7,10\n2024-02-01,38,40.125\n2024-03-15,81,0\n",
        "Well,7\nDepth,2100\nDate,q [m3/h]\n2024-01-01,10\n\n2024-02-01,40.125\n2024-03-15,0\n",
        "2024-01-01,10 m3/h\n2024-02-01,40.125 m3/h\n2024-03-15,0\n",
    ],
)
def test_histories_as_operators_save_them(tmp_path, text):
    assert_history(table(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("d,q\n01/01/2024,1\n01/02/2024,2\n01/03/2024,2\n", "csv:3: .*1 February 2024 or 2 January.*date_order"),
        ("d,q\n24/01/15,1\n24/02/15,2\n", "date_order: dmy or ymd"),
        ("d,q\n13/01/2024,1\n01/14/2024,2\n", "csv:3: .*another order"),
        ("d,q\n2024-01-01,1\n2024-02-30,2\n", "csv:3: there is no date"),
        ("d,q\n2024-01-01,\n2024-02-01,2\n2024-03-01,2\n", "csv:2: a value is missing"),
        ("d,q\nsoon,1\n2024-02-01,2\n2024-03-01,2\n", 'csv:2: "soon" is not a date'),
        ("d,q\n2024-01-01,1\n2024-02-01,2\nTotal,3\n", 'csv:4: "Total" is not a date'),
        ("d,q\n2024-01-01,1\n2024-03-01,2\n2024-02-01,2\n", "csv:4: this date is out of order"),
        ("d,q\n2024-10-27 02:00,1\n2024-10-27 02:00,2\n", "csv:3: .*clocks went back"),
        ("d,q\n2024-01-01T00:00+01:00,1\n", "time.start needs one too"),
        ("from,to,q\n2024-01-01,2024-01-20,1\n2024-02-01,2024-02-20,2\n", "time_column"),
        ("d,q\n2024-01-01,1\n2024-02-01,80-\n", "csv:3: .*ends in a minus"),
        ("Date,q\n2024-W01,1\n2024-W02,2\n", 'csv:2: "2024-W01" is not a date'),
        ("Date,Hour,q\n2024-01-01,1,1\n2024-01-02,24,2\n", "may hold the hours"),
        ("time,q\n45292,1\n45323,2\n", "time_unit: excel"),
        ("d,q\n2024-01-01,1\n2024-02-01,-9999\n", "csv:3: .*mark for no data"),
    ],
)  # fmt: skip
def test_doubtful_histories_are_refused(tmp_path, text, says):
    with pytest.raises(ValueError, match=says):
        table(tmp_path, text)


@pytest.mark.parametrize(("order", "days"), [("dmy", 31), ("mdy", 1)])
def test_a_key_settles_day_and_month(tmp_path, order, days):
    found = table(tmp_path, "d,q\n01/01/2024,1\n01/02/2024,2\n", date_order=order)
    assert found.times.tolist() == [0, days * DAY]


def test_a_header_may_settle_it_too(tmp_path):
    found = table(tmp_path, "Date (dd/mm/yyyy),q\n01/01/2024,1\n01/02/2024,2\n")
    assert found.times.tolist() == [0, 31 * DAY]


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Date,Hour,q\n2024-01-01,0,1\n2024-01-01,18,2\n", [0, 18]),
        ("Time,Date,q\n6:00,2024-01-01,1\n18:00,2024-01-01,2\n", [6, 18]),
        ("Date,Run time,q\n2024-01-01,23:10,1\n2024-01-02,4:00,2\n", [0, 24]),
        ("Year,Month,q\n2024,Jan,1\n2024,Feb,2\n", [0, 744]),
        ("Datum;q\n01.2024;1\n02.2024;2,5\n", [0, 744]),
    ],
)
def test_dates_in_several_columns(tmp_path, text, hours):
    assert (table(tmp_path, text).times / 3600).tolist() == hours


def test_a_history_that_misses_the_start_gets_a_warning():
    assert "begins on 2024-03-01" in table(None, [["2024-03-01", 1]], end=1e8).doubts[0]
    assert "ends on 2023-03-01" in table(None, [["2023-03-01", 1]], end=1e8).doubts[0]


def test_zones_carry_a_history_across_the_change_of_clocks(tmp_path):
    start = dt.datetime.fromisoformat("2024-10-27T00:00+01:00")
    text = "d,q\n2024-10-27 02:00 CEST,1\n2024-10-27T02:00+0100,2\n2024-10-27 03:00,3\n"
    assert table(tmp_path, text, start).times.tolist() == [3600, 7200, 10800]
    assert table(tmp_path, "Time (UTC),q\n2024-10-27 00:00,1\n", start).times.tolist() == [3600]


SPELLINGS = ["%Y-%m-%dT%H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p"]
SPELLINGS += ["%d-%b-%y %H:%M:%S", "%A, %B %d, %Y %H:%M", "%y-%m-%d %H:%M"]


@seeded
@given(st.lists(st.integers(0, 500_000), min_size=1, max_size=6), st.sampled_from(SPELLINGS))
def test_dates_are_read_right_or_refused_as_ambiguous(minutes, spelling):
    texts = [(START + dt.timedelta(minutes=own)).strftime(spelling) for own in minutes]
    try:
        assert Calendar(START).seconds(texts).tolist() == [60 * own for own in minutes]
    except ValueError as error:
        assert "date_order" in str(error) and spelling[2] in "/-" and "%b" not in spelling


@seeded
@given(st.text("0123456789-/.: T+JanZ²٣", max_size=24), st.sampled_from(["", "2024-01-01 ", "1/"]))
def test_any_text_is_a_date_or_gets_a_message(text, prefix):
    try:
        Calendar(START).seconds([prefix + text])
    except ValueError as error:
        assert '"' in str(error) or "missing" in str(error)
    else:
        assert is_date(prefix + text)


def workbook(folder, rows, *others, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["Remarks on well", 7])
    for number, own in enumerate((rows, *others), 1):
        sheet = book.create_sheet(f"Well {number}")
        for row in own:
            sheet.append(row)
    book.save(folder / "h.xlsx")
    return folder / "h.xlsx"


def from_book(path, **keys):
    context = Context(path.parent, calendar=Calendar(START))
    return parse_value({"table": path.name, **keys}, kinds.RATE, context)


ROWS = [["Date", "Rate [m3/h]"], *zip(DATES, RATES, strict=True)]


def test_workbooks_in_both_systems_of_dates(tmp_path):
    mac = dt.datetime(1904, 1, 1)
    assert_history(from_book(workbook(tmp_path, [["Rates; 2024"], [], *ROWS])))
    assert_history(from_book(workbook(tmp_path, [[None, *row] for row in ROWS], epoch=mac)))
    serials = [ROWS[0], *([(date - mac).days, rate] for date, rate in ROWS[1:])]
    assert_history(from_book(workbook(tmp_path, serials, epoch=mac)))


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path, ROWS[:3], ROWS)
    assert_history(from_book(path, sheet="well 2"))
    with pytest.raises(ValueError, match="with sheet:; valid: Well 1, Well 2"):
        from_book(path)


def test_formulas_give_their_stored_results(tmp_path):
    path = workbook(tmp_path, [ROWS[0], [START, "=2*5"], *ROWS[2:]])
    with pytest.raises(ValueError, match="no stored results"):
        from_book(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</f><v />", b"</f><v>10</v>"))
    assert_history(from_book(tmp_path / "new.xlsx"))


def test_bad_workbooks_are_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="may have swapped"):
        from_book(workbook(tmp_path, [*ROWS[:3], ["15/03/2024", 0]]))
    path = workbook(tmp_path, ROWS)
    for limit, says in (("WORKBOOK_CELLS", "10 cells"), ("WORKBOOK_BYTES", "unpacks to more")):
        monkeypatch.setattr(limits, limit, 10)
        with pytest.raises(ValueError, match=says):
            from_book(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        from_book(path)


@seeded
@given(st.floats(0, 50), st.floats(-20, 20), st.sampled_from(["step", "linear"]))
def test_a_repeated_table_is_periodic(t, first, interpolation):
    rows = [[first, 1], [first + 2, 5], [first + 3, 2]]
    found = table(None, rows, None, 50, repeat=7, interpolation=interpolation)
    phase = (t - first) % 7
    if interpolation == "linear":
        assert found.at(t) == pytest.approx(np.interp(phase, [0, 2, 3, 7], [1, 5, 2, 1]))
    elif min(abs(phase - edge) for edge in (0, 2, 3, 7)) > 1e-9:
        assert found.at(t) == (1 if phase < 2 else 5 if phase < 3 else 2)


def test_a_dated_table_repeats_by_the_calendar():
    rows = [["2020-02-29", 3], ["2020-04-01", 1], ["2020-10-01", -1]]
    found = table(None, rows, START, 800 * DAY, repeat="1 year")
    changes = [str((START + dt.timedelta(0, t)).date()) for t in found.changes if 0 < t < 800 * DAY]
    assert changes == ["2024-02-29", "2024-04-01", "2024-10-01", "2025-04-01", "2025-10-01"]
    assert found.at(0) == -1
    with pytest.raises(ValueError, match="comes round again"):
        table(None, rows, repeat="6 month")
    with pytest.raises(ValueError, match="the limit is"):
        table(None, [[0, 1], [1, 2]], None, 1e9, repeat=2)


CASE = {
    "physics": ["flow"],
    "mesh": box(2, 2),
    "materials": {"default": ROCK},
    "boundaries": {
        "xmin": {
            "fluid_inflow": {
                "table": [["2024-01-10", 3e-7], ["2024-01-20", 0]],
                "repeat": "1 month",
            },
            "until": "15.03.2024",
        }
    },
    "time": {"start": "2024-01-01", "end": "1 April 2024", "step": "100 day"},
    "output": {"times": ["2024-02-15 12:00"], "lines": {"a": [[0, 0], [1, 1]]}},
}


def test_a_dated_run_lands_on_its_dates_and_names_them(tmp_path):
    solve(CASE, {"time.end": "2024-02-10"}, output=tmp_path)
    results = solve(CASE, output=tmp_path, restart=True)
    balance = results.table("balance")
    days = ["01-10", "01-20", "02-10", "02-15T12", "02-20", "03-10", "03-15", "03-20", "04-01"]
    assert balance["date"].tolist() == [dt.datetime.fromisoformat(f"2024-{day}") for day in days]
    assert balance["fluid_boundaries"][-1] == pytest.approx(25 * DAY * 3e-7)
    assert results.summary["date"] == "2024-04-01 00:00:00"
    assert plots.histories(results, "boundaries").axes[0].get_xlabel() == "date"
    again = thm3d.Case.load(tmp_path / "case.yaml")
    assert unpack(again)[0].time == unpack(thm3d.Case(CASE))[0].time
    changed = refusal(CASE, {"time.start": "2023-12-01"}, output=tmp_path, restart=True)
    assert "time.start: a restart cannot change this" in changed


def test_materials_and_python_objects_take_dates():
    changes = {
        "materials.default.until": dt.date(2024, 1, 3),
        "time.end": np.datetime64("2024-02-01", "ns"),
    }
    changes["materials.rest"] = ROCK | {"where": "x > 0.5"}
    case = unpack(thm3d.Case(CASE).set(changes))[0]
    assert case.materials["default"].until.span == (2 * DAY, 2 * DAY)
    assert case.time.end == 31 * DAY


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"time.start": None}, "a date needs time.start"),
        ({"time.start": "1/2/2024"}, "time.date_order: dmy or mdy"),
        ({"time.end": "2023-10-10"}, "is before time.start"),
        ({"time.end": 2030}, "may be a year or a time"),
    ],
)
def test_dates_that_make_no_sense_are_refused(changes, says):
    assert says in refusal(CASE, changes)
