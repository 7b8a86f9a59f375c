"""Tables as markets, meters and weather services lay them out."""

import datetime
import pickle
import re
import tomllib
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import pyomo_switch as ps
from pyomo_switch._problem.series import as_table, read_clock, read_series

LAYOUTS = Path(__file__).parent / "layouts"
CASES = tomllib.loads((LAYOUTS / "cases.toml").read_text(encoding="utf-8"))
BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"


def problem_with(horizon, **series):
    modes = [ps.Mode(rhs=["s"]), ps.Mode(rhs=["-s"])]
    return ps.Problem(
        modes=modes, states=["x"], x0=[0], horizon=horizon, series=series, cost={"terminal": "x"}
    )


def on_steps(problem):
    return problem.series["s"].means(0, problem.dt, problem.steps).tolist()


@pytest.mark.parametrize("name", CASES)
def test_a_layout_is_read_right_or_refused_with_a_remedy_that_works(name):
    case = CASES[name]
    horizon, series = case["horizon"], case["series"] | {"file": LAYOUTS / case["series"]["file"]}
    if "refusal" in case:
        with pytest.raises(ps.InputError) as refusal:
            problem_with(horizon, s=series)
        assert case["refusal"] in str(refusal.value)
    if "values" in case:
        remedy = case.get("remedy", {})
        horizon, series = horizon | remedy.get("horizon", {}), series | remedy.get("series", {})
        problem = problem_with(horizon, s=series)
        copies = [problem.replace(x0=[1]), pickle.loads(pickle.dumps(problem))]
        copies.append(problem_with(horizon, s=as_table(problem.series["s"])))
        for each in (problem, *copies):
            assert on_steps(each) == pytest.approx(case["values"])


def rows(form, hours=range(6)):
    """A row for each hour `h`, in which `n` is the next hour."""
    return "".join(form.format(h=hour, n=hour + 1) + "\n" for hour in hours)


@pytest.fixture
def read(tmp_path):
    def read(content, start="2025-06-17", zone=BERLIN, steps=3, **keys):
        (tmp_path / "a.csv").write_text(content, encoding="utf-8")
        table = {"file": tmp_path / "a.csv", "column": "v", **keys}
        return read_series(table, "s", read_clock(start, "h", zone)).means(0, 1, steps).tolist()

    return read


HOURLY = rows("2025-06-17 {h:02}:00,{h}")
UTC_HOURLY = "2025-06-16 22:00,0\n2025-06-16 23:00,1\n2025-06-17 00:00,2\n2025-06-17 01:00,3\n"
DAY = range(24)
DAILY = "2025-06-17,9\n2025-06-18,8\n"

# In each of these the first three hours have the values 0, 1 and 2.
READ = {
    "a timedelta as text": (",v\n" + rows("0 days {h:02}:00:00,{h}"), 1),
    "Unix seconds": ("t,v\n1750111200,0\n1750114800,1\n1750118400,2\n", "t"),
    "Unix milliseconds": ("t,v\n1750111200000,0\n1750114800000,1\n1750118400000,2\n", "t"),
    "numbers with a unit": ("time [s],v\n0,0\n3600,1\n7200,2\n", "time"),
    "an event at the start": ("t,v\n0,9\n0,0\n1,1\n2,2\n3,2\n3,2\n", "t"),
    "a start and a duration": ("t,v\n" + rows("2025-06-17T{h:02}:00+02:00/PT1H,{h}"), "t"),
    "ranges of hours": ("t,v\n" + rows("{h:02}-{n:02},{h}"), "t"),
    "hours ending": ("Hour Ending,v\n" + rows("{n},{h}"), 1),
    "ending in a second line": ("Hour,v\nEnding,EUR\n" + rows("{n},{h}"), "Hour"),
    "an end alone": ("valid_to,v\n" + rows("2025-06-17 {n}:00,{h}"), 1),
    "a part of a day ending": ("d,HE,v\n" + rows("2025-06-17,{n},{h}"), ["d", "HE"]),
    "hours from 1": ("d,h,v\n" + rows("20250617,{n},{h}", DAY), ["d", "h"]),
    "01:00 to 24:00": ("d,t,v\n" + rows("17.06.2025,{n}:00,{h}", DAY), ["d", "t"]),
    "01:00 to 00:00": ("t,v\n" + rows("17.06.2025 {n}:00,{h}", DAY).replace("24:", "0:"), "t"),
    "the date last": ("t,d,v\n" + rows("{h}:00,2025-06-17,{h}"), ["t", "d"]),
    "a date with its midnight": ("d,hour,v\n" + rows("2025-06-17 00:00:00,{h}.0,{h}"), [1, 2]),
    "day first": ("Day,Month,Year,Hour,v\n" + rows("17,6,2025,{h},{h}"), [1, 2, 3, 4]),
    "minute 60": ("a,b,c,d,e,v\n" + rows("2025,6,17,{n},60,{h}", DAY), [1, 2, 3, 4, 5]),
    "to the last minute": ("d,a,b,v\n" + rows("2025-06-17,{h}:00,{h}:59,{h}"), [1, 2, 3]),
    "a date beside that agrees": ("d,t,v\n" + rows("17/06/2025,{h}:00,{h}"), "t"),
    "a zone in a second line": ("t,v\nUTC,EUR\n" + UTC_HOURLY, "t"),
    "letters that agree": ("t (CET),v\n" + HOURLY, "t"),
    "an offset that agrees": ("UTC offset,+02:00\nt,v\n" + HOURLY, "t"),
    "the zone of the export": ("Created 2025-06-20 10:08 EST\nt,v\n" + HOURLY, "t"),
    "a header of three lines": ("logger,7\nt,v\nTS,degC\n,Avg\n" + HOURLY, []),
    "another table under it": ("t,v\n" + HOURLY + "day,max\n" + DAILY, "t"),
    "a far table": ("t,a\n" + rows("{h},9", range(400)) + "\nt,v\n" + HOURLY, "t"),
    "columns that move": ("t,v,a\n0,0,7\n1,1,7\nt,a,v\n2,7,2\n3,7,3\n", "t"),
    "a note between rows": ("t,v\n0,0\nNote,new sensor\n1,1\n2,2\n", "t"),
    "a row out of place": ("t,v\n" + HOURLY.replace(",1\n", ",1\n2025-06-19 09:00,9\n"), "t"),
    "one meter after another": ("meter,t,v\na,0,0\na,1,1\nb,2,2\n", "t"),
}


@pytest.mark.parametrize("name", READ)
def test_what_is_read_as_it_stands(read, name):
    content, time = READ[name]
    assert read(content, time=time) == [0, 1, 2]


GROUPS = "t,DE,,FR,\n,buy,sell,buy,sell\n" + rows("{h},9,9,{h},9")
LONG = "t,area,v\n" + rows("2025-06-17 {h}:00,7,{h}\n2025-06-17 {h}:00,8,9")
ENDS = rows("2025-06-17 {n}:00,{h}")
IN_TURNS = "sensor,t,v\na,0,0\nb,0.2,9\na,1,1\nb,1.7,9\na,2,2\n"
FROM_ONE = "d,hour,v\n" + rows("2025-06-17,{n},{h}")
TRADING_DAY = "t,v\n" + rows("2025-06-17 {h}:00,{h}", [22, 23, 0, 1, 2])
TO_UTC, TO_END = {"timezone": "UTC"}, {"stamps": "end"}

# The table, its keys, part of the refusal, and the keys with which it gives 0, 1 and 2.
REFUSED = {
    "a note of a zone": ("# times in utc\nt,v\n" + UTC_HOURLY, {}, 'such as "UTC"', TO_UTC),
    "a note under it": ("t,v\n" + UTC_HOURLY + "All times are GMT\n", {}, "note 'All", TO_UTC),
    "a column of zones": ("t,v,tz\n" + UTC_HOURLY.replace("\n", ",UTC\n"), {}, "'tz'", TO_UTC),
    "an offset": ("UTC offset,+00:00\nt,v\n" + UTC_HOURLY, {}, "'UTC offset'", TO_UTC),
    "an EPW head": ("LOCATION,A,-,B,C,1,50,10,0.0,9\nt,v\n" + UTC_HOURLY, {}, "LOCATION", TO_UTC),
    "standard time": ("t (LST),v\n" + UTC_HOURLY, {}, "do not keep summer time", TO_UTC),
    "a note of it": ("Local standard time\nt,v\n" + UTC_HOURLY, {}, "by the note", TO_UTC),
    "a skipped hour": (
        "t,v\n" + rows("2025-03-30 {h}:00,9") + UTC_HOURLY,
        {},
        "row 4, in the hour that clocks skip",
        TO_UTC,
    ),
    "a note of ends": ("Means at end of period\nt,v\n" + ENDS, {}, 'stamps = "end"', TO_END),
    "a late start": ("t,v\n" + ENDS, {}, 'stamps = "end"', TO_END),
    "from 0 or 1": (FROM_ONE, {"time": ["d", "hour"]}, "from 0 or from 1", TO_END),
    "against the header": ("end,v\n" + ENDS, {"time": 1, "stamps": "start"}, "leave", TO_END),
    "hours of another date": (
        "d,t,v\n" + rows("2025-06-16,{h}:00,9", DAY) + rows("2025-06-17,{h}:00,{h}"),
        {},
        "dates in column 'd'",
        {"time": ["d", "t"]},
    ),
    "hours from another start": (
        "d,hour,v\n2025-06-17,0,9\n" + rows("2025-06-17,{n},{h}"),
        {"time": "hour", "start": "2025-06-17 01:00"},
        "dates in column 'd'",
        {"time": ["d", "hour"]},
    ),
    "one day for all": (
        "Year,Month,Day,t,v\n" + rows("2020,1,2,{h}:00,{h}", DAY),
        {},
        "repeat = true",
        {"repeat": True},
    ),
    "a date alone": (
        "d,hour,v\n" + rows("2025-06-17,{h},{h}"),
        {"time": "d"},
        r'time = \["d", "hour"\]',
        {"time": ["d", "hour"]},
    ),
    "no year": (
        "Month,Day,Hour,v\n" + rows("6,17,{h},{h}"),
        {"time": [1, 2, 3]},
        "give every",
        {"time": None, "every": 1},
    ),
    "two areas": (LONG, {}, 'where = { "area" = "7" }', {"where": {"area": 7}}),
    "two areas by number": (LONG, {"where": {"2": 9}}, "one of: 7, 8", {"where": {"2": "7.0"}}),
    "two areas in order": (LONG, {"time": None}, 'time = "t"', {"time": "t", "where": {2: 7}}),
    "sensors in turns": (IN_TURNS, {}, '"sensor" = "a"', {"where": {"Sensor": "A"}}),
    "tariffs in turns": (
        "name,t,v\nlow,2025-06-17 0:00,0\nhigh,2025-06-17 1:00,1\nlow,2025-06-17 2:00,2\n",
        {},
        "where",
        {"where": {"name": ["low", "high"]}},
    ),
    "newest first": (
        "t,v\n" + rows("2025-06-17 {h}:00,{h}", range(5, -1, -1)),
        {"time": None},
        'newest row first; set time = "t"',
        {"time": "t"},
    ),
    "a name in two groups": (GROUPS, {"column": "buy"}, "'FR buy'", {"column": "FR buy"}),
    "a group of two": (GROUPS, {"column": "FR"}, "'FR buy'", {"column": "FR buy"}),
    "two tables": ("t,v\n" + HOURLY + "\nt,v,a\n" + DAILY, {}, "second table", None),
    "two tables in order": ("v,a\n1,1\n2,2\n\nb,v\n3,3\n4,4\n", {"time": None}, "two tables", None),
    "a row that may be a note": ("t,v\nID,77\n0,0\n1,1\n", {"time": None}, "'ID'", None),
    "a trading day": (TRADING_DAY, {}, "past midnight under one date", None),
    "an hour and its end": (
        "d,a,b,v\n" + rows("2025-06-17,{h},{n},{h}", DAY),
        {"time": [1, 2, 3]},
        "leave the column out",
        {"time": [1, 2]},
    ),
    "a part of a day's periods": (FROM_ONE.replace("hour", "p"), {"time": [1, 2]}, "periods", None),
    "ranges and stamps": ("t,v\n" + rows("{h}-{n},{h}"), TO_END, "leave it", {"stamps": None}),
    "tabs and an empty cell": ("t\t\tv\ta\n0\t0\t7\n1\t7\n2\t2\t7\n", {}, "one tab", None),
    "a late header": ("a note\n" * 300 + "t,v\n" + HOURLY, {}, "row 301: .* 300 rows", None),
    "spaces": ("t v\n0 0\n1 1\n", {}, "pandas Series", None),
    "XML": ('<?xml version="1.0"?>\n<feed/>', {}, "found XML.*pandas Series", None),
    "no table for where": (LONG, {"where": "area"}, "s.where: found 'area'", None),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_refused_and_what_mends_it(read, name):
    content, keys, message, remedy = REFUSED[name]
    keys = {"time": "t", **keys}
    with pytest.raises(ps.InputError, match=message):
        read(content, **keys)
    if remedy:
        assert read(content, **keys | remedy) == [0, 1, 2]


@pytest.mark.parametrize(
    ("day", "zone", "numbers"),
    [
        ("2025-03-09", CHICAGO, [1, 2, *range(4, 25)]),
        ("2025-11-02", CHICAGO, [1, 2, *range(2, 25)]),
        ("2025-03-30", BERLIN, range(1, 24)),
        ("2025-10-26", BERLIN, range(1, 26)),
    ],
)
def test_numbered_hours_on_the_days_that_clocks_change(read, day, zone, numbers):
    content = "d,HE,v\n" + "".join(f"{day},{n},{value}\n" for value, n in enumerate(numbers))
    keys = {"time": ["d", "HE"], "start": day, "steps": len(numbers)}
    assert read(content, zone=zone, **keys) == list(range(len(numbers)))
    with pytest.raises(ps.InputError, match=r"horizon\.timezone"):
        read(content, zone=None, **keys | {"steps": 23})


def test_an_hour_25_out_of_its_place_leaves_its_day_unread(read):
    days = rows("2025-11-01,{n},1", DAY) + rows("2025-11-02,{n},1", [0, 1, 24, *range(2, 24)])
    keys = {"time": [1, 2], "start": "2025-11-01", "zone": CHICAGO}
    assert read("d,h,v\n" + days, steps=24, **keys) == [1] * 24
    with pytest.raises(ps.InputError, match="row 26, found '2025-11-02 number 1'"):
        read("d,h,v\n" + days, steps=25, **keys)


def test_whole_days_of_short_rows_that_end_at_midnight_need_stamps(read):
    ends = pd.date_range("2025-06-16 00:30", "2025-06-18", freq="30min")
    content = "t,v\n" + "".join(f"{end},{index // 2 - 24}\n" for index, end in enumerate(ends))
    with pytest.raises(ps.InputError, match="end at midnight"):
        read(content, time="t")
    assert read(content, time="t", stamps="end") == [0, 1, 2]
    assert read(content, time="t", stamps="start") == [-0.5, 0.5, 1.5]


def test_the_24th_minute_is_not_the_end_of_a_day(read):
    starts = pd.date_range("2025-06-16 12:00", "2025-06-17 12:00", freq="12min")
    content = "t,v\n" + "".join(f"{start},{start.hour}\n" for start in starts)
    assert read(content, time="t") == pytest.approx([0, 1, 2])


def test_hours_may_count_from_the_first_date_beside_them(read):
    content = "hour,t,v\n" + rows("{h},2025-06-17 1{h}:00,{h}")
    assert read(content, start="2025-06-17 10:00", time="hour") == [0, 1, 2]


@pytest.mark.parametrize("code", [-999, -99.9, 9999, 999.9, -32768, 1e36])
def test_a_usual_code_is_refused_until_it_is_explained(read, code):
    content = f"t,v\n0,12\n1,{code}\n2,-3\n"
    assert read(content, time="t", steps=1) == [12]
    for keys in ({}, {"gaps": "hold"}, {"missing": [7]}):
        with pytest.raises(ps.InputError, match=r"row 3, .*set missing = \["):
            read(content, time="t", **keys)
    with pytest.raises(ps.InputError, match=r'the code .*gaps = "hold"'):
        read(content, missing=code)
    assert read(content, missing=[code, "n/a"], gaps="hold") == [12, 12, -3]
    assert read(content, missing=[]) == [12, code, -3]


def test_a_number_among_its_like_is_no_code(read):
    assert read("v\n1001\n999\n1003\n") == [1001, 999, 1003]


@pytest.mark.parametrize("cells", [("1", "2 kW", "3"), ("", "2", "3"), ("1", "2", "")], ids=str)
def test_what_is_not_held_over(read, cells):
    content = "t,v\n" + "".join(f"{time},{cell}\n" for time, cell in enumerate(cells))
    with pytest.raises(ps.InputError, match="expected a number"):
        read(content, time="t", gaps="hold")


def test_files_of_two_zones_need_the_horizons(tmp_path):
    (tmp_path / "a.csv").write_text("t (CET/CEST),v\n" + HOURLY)
    (tmp_path / "b.csv").write_text("t (UTC),v\n" + UTC_HOURLY)
    s, other = ({"file": tmp_path / name, "time": "t"} for name in ("a.csv", "b.csv"))
    horizon = {"steps": 3, "dt": 1, "unit": "h", "start": "2025-06-17"}
    with pytest.raises(ps.InputError, match=r"series.s and series.other: .*horizon.timezone"):
        problem_with(horizon, s=s, other=other)
    assert on_steps(problem_with(horizon | {"timezone": BERLIN}, s=other, other=s)) == [0, 1, 2]


@pytest.mark.parametrize(("name", "stored"), [("t (UTC)", "UTC"), ("TimeUTC", None)])
def test_the_zone_stands_in_a_stored_run_as_it_always_has(tmp_path, name, stored):
    (tmp_path / "a.csv").write_text(f"{name},v\n" + HOURLY)
    clock = read_clock("2025-06-17", "h", "UTC")
    table = as_table(read_series({"file": tmp_path / "a.csv", "time": 1}, "s", clock))
    assert (table.pop("timezone", None), list(table)) == (stored, ["values", "times"])


def test_a_controller_takes_a_forecast_with_these_keys(tmp_path):
    content = "t,area,v\n" + rows("2025-06-17 {n}:00,a,5\n2025-06-17 {n}:00,b,-5")
    (tmp_path / "a.csv").write_text(content.replace("2:00,b,-5", "2:00,b,-999"))
    forecast = {"file": tmp_path / "a.csv", "time": "t", "stamps": "end"}
    forecast |= {"missing": [-999], "gaps": "hold"}
    problem = problem_with({"steps": 3, "dt": 1, "unit": "h", "start": "2025-06-17"}, s=1)
    for area, mode in (("a", "2"), ("b", "1")):
        controller = ps.Controller(problem, method="enumerate")
        assert controller.step([0], series={"s": forecast | {"where": {"area": area}}}) == mode


def test_merged_values_hold_for_all_their_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in [["t", "buy", "v"], [0, 4], [1], ["A note"], [2, 5, 6]]:
        book.active.append(row)
    book.active.merge_cells("B2:C3")
    book.active.merge_cells("A4:C4")
    book.save(tmp_path / "a.xlsx")
    price = read_series({"file": tmp_path / "a.xlsx", "column": "v"}, "s", read_clock())
    assert price.means(0, 1, 3).tolist() == [4, 4, 6]


@pytest.mark.parametrize("worked_out", [False, True])
def test_a_formulas_zero_counts_only_once_it_was_worked_out(tmp_path, worked_out):
    book = openpyxl.Workbook()
    for row in [["t", "v"], [datetime.time(0), 1], [datetime.time(1), "=B2-1"]]:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = not worked_out
    book.save(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name)))
    table = {"file": tmp_path / "b.xlsx", "time": "t", "gaps": "hold"}
    price = read_series(table, "s", read_clock(None, "h"))
    if worked_out:
        assert price.means(0, 1, 2).tolist() == [1, 0]
    else:
        with pytest.raises(ps.InputError, match=r"row 3, .*formula with no saved value"):
            price.means(0, 1, 2)


def two_june_hours(tmp_path, head, row="2025-06-17 {0:02}:00,{0}", **keys):
    """Each row's value is its hour as written. The horizon begins at 10:00 in Berlin."""
    path = tmp_path / "prices.csv"
    path.write_text("\n".join([head, *map(row.format, range(6, 14))]), encoding="utf-8")
    horizon = {"steps": 2, "dt": 1, "unit": "h", "start": "2025-06-17 10:00", "timezone": BERLIN}
    return on_steps(problem_with(horizon, s={"file": path, "column": "price", "time": 1, **keys}))


@pytest.mark.parametrize("name", ["Zeitzone von", "Tijdzone", "Fuseau horaire", "zone"])
def test_a_column_of_zones_counts_under_its_usual_names(name, tmp_path):
    table = (tmp_path, f"time,price,{name}", "2025-06-17 {0:02}:00,{0},UTC")
    with pytest.raises(ps.InputError, match="timezone"):
        two_june_hours(*table)
    assert two_june_hours(*table, timezone="UTC") == [8, 9]


@pytest.mark.parametrize("zone", ["DK1", "3", "EST"])
def test_a_zone_of_a_market_is_no_time_zone(zone, tmp_path):
    row = "2025-06-17 {0:02}:00,{0}," + zone
    assert two_june_hours(tmp_path, "time,price,zone", row) == [10, 11]


def test_a_zone_as_windows_names_it_keeps_summer_time(tmp_path):
    head = "Zeitzone: (UTC+01:00) Amsterdam, Berlin, Bern\n\ntime,price"
    assert two_june_hours(tmp_path, head) == [10, 11]


@pytest.mark.parametrize("header", ["End User Time", "Delivery time (week ending)"])
def test_an_end_of_something_else_shifts_no_row(header, tmp_path):
    with pytest.raises(ps.InputError, match="stamps"):
        two_june_hours(tmp_path, f"{header},price")
    assert two_june_hours(tmp_path, f"{header},price", stamps="start") == [10, 11]


@pytest.mark.parametrize("header", ["End", "Delivery End (CET)", "End of interval", "EndTime"])
def test_an_end_of_the_row_does(header, tmp_path):
    assert two_june_hours(tmp_path, f"{header},price") == [11, 12]
