"""Tables as people save them."""

import datetime
import zipfile

import openpyxl
import pytest
from problem.series_ends import whole

from pyomo_switch import InputError
from pyomo_switch._problem.series import as_table, read_clock, read_series
from pyomo_switch._tables import files, sheets

CLOCK = read_clock("2024-01-05", "h", "Europe/Berlin")
PRICES = [0.21, -0.5, 1234.5]
CLEAN = "hour,price\n0,0.21\n1,-0.5\n2,1234.5\n"
GERMAN = "hour;price\n0;0,21\n1;-0,5\n2;1.234,5\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "day.csv"


def read(path, content=None, clock=CLOCK, **keys):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series({"file": path, "column": "price", **keys}, "series.price", clock)


SAVED = {
    "clean": CLEAN,
    "semicolons": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Prices, 2024\nprice\nSource;exchange\nLatitude;52,5\n\n" + GERMAN,
    "units in the header": CLEAN.replace("price", "Price [€/kWh]"),
    "units under the header": CLEAN.replace("price\n", "price\nh,EUR/kWh\n"),
    "footer": GERMAN + "\nMaximum;1.234,5\nTotal;1.234,21\nExported by the exchange\n",
    "empty rows": CLEAN.replace("\n1", "\n\n,\n1"),
    "notes": CLEAN.replace("\n1", "\n# a comment, 5\nafternoon\nhour,price\nSubtotal,0.21\n1"),
    "quotes": '"hour", "price"\n"0", " 0.21"\n"1", "−0.5"\n"2", "1,234.5"\n',
    "currency": "hour;price\n0;0,21\u00a0€\n1;(€0,5)\n2;1\u202f234,5 €\n",
    "full-width digits": CLEAN.replace("0.21", "０．２１"),
    "empty margins": "".join(f",{line},,\n" for line in CLEAN.split()),
    "old line ends": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": GERMAN.encode("utf-16"),
    "utf-16 with no mark": GERMAN.encode("utf-16-le"),
    "windows-1252": GERMAN.replace("price", "price (€)").encode("cp1252"),
}


@pytest.mark.parametrize("keys", [{}, {"time": "hour"}, {"column": None, "time": "hour"}], ids=str)
@pytest.mark.parametrize("saved", SAVED)
def test_saved_tables_give_the_clean_result(path, saved, keys):
    assert whole(read(path, SAVED[saved], **keys)) == PRICES


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("price\n0,21\n-0,5\n1234,5\n", "price"),
        ("Prices\n\nprice\n[EUR]\n0.21\n\n-0.5\n\n1234.5\n\nthe end\n", None),
        ("0.21\n-0.5\n1234.5\n", None),
        ("0,0.21\n1,-0.5\n2,1234.5\n", 2),
        ("Day-ahead prices\n" + CLEAN, 2),
        ("hour,2024\n0,0.21\n1,-0.5\n2,1234.5\n", "2024"),
        ("level,price\nlow,0.21\naverage,-0.5\nhigh,1234.5\nSum,1234.21\n", "price"),
    ],
)
def test_single_columns_and_columns_by_number(path, content, column):
    assert whole(read(path, content, column=column)) == PRICES


@pytest.mark.parametrize(
    ("content", "keys", "first"),
    [
        ("hour,price\n0,1.234\n", {}, 1.234),
        ("hour;price\n0;1.234\n1;0,5\n", {}, 1234),
        ("hour;price\n0;1,234\n1;0,5\n", {}, 1.234),
        ("hour;price;load\n0;1.234;0.5\n", {}, 1.234),
        ('hour,price\n0,"1,234"\n1,0.5\n', {}, 1234),
        ("hour;price\n0;1.234\n", {"decimal": ","}, 1234),
        ("hour;цена\n0;7\n".encode("cp1251"), {"column": "цена", "encoding": "cp1251"}, 7),
    ],
)
def test_the_table_or_an_option_settles_what_is_unclear(path, content, keys, first):
    assert whole(read(path, content, **keys))[0] == first


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("hour;price\n0;2\n1;1.234\n", {}, "'price', row 3: found '1.234'.*1.234 or 1234.*decimal"),
        ('hour,price\n0,"1,234"\n', {}, "row 2: found '1,234'.*decimal"),
        ("t,price\n01/05/2024,1\n01/06/2024,2\n", {"time": "t"}, "'t', row 2: .*date_order"),
        ("price,price\n1,2\n", {}, "row 1: .*column 1 and .*column 2"),
        ("price (net),price (gross)\n1,2\n", {}, "'price .net.' in column 1"),
        ("A title\n" + CLEAN, {"column": "prise"}, "one of: hour, price. Did you mean 'price'"),
        (CLEAN, {"column": None}, "say which with column: hour, price"),
        (CLEAN, {"column": 3}, "found 2 columns"),
        ("1,2.5\n3,4.5\n", {}, "no header"),
        ("hour,price\n0,1\n1,\n2,3\n", {}, "row 3, at t = 1 .*an empty cell"),
        ("hour,price\n0,n/a\n1,2\n2,3\n", {}, "row 2, at t = 0 .*'n/a'"),
        ("hour,price\n0,1\n1,2\n2,\n", {"repeat": True}, "row 4, at t = 2 .*an empty cell"),
        ("price\n1\n\n3\n4\n", {}, "row 3, at t = 1 .*an empty cell"),
        ("hour,price\n0,1\n1,0,5\n2,3\n", {}, "row 3, .*3 cells under a header of 2"),
        ("hour,price\n0,1\n1,2\n1,3\n2,4\n", {"time": "hour"}, "both row 3 and row 4"),
        ("t,price\n0,1\n1,1\nx,1\n3,1\n4,1\n5,1\n", {"time": "t"}, "row 4, found 'x' in column"),
        ("t,price\n45296,1\n45297,2\n", {"time": "t"}, "save them as dates"),
        ("hour,price\n", {}, "no rows of numbers"),
        ("", {}, "nothing in it"),
        (CLEAN + "\0", {}, "binary data; expected a CSV or xlsx file"),
        ('hour,price\n0,"1\n' + "1,2\n" * 50_000, {}, "row 2: .*quote"),
        (b"\xd0\xcf\x11\xe0", {}, "xls file"),
        (b"PK\x03\x04", {}, "damaged workbook"),
        (CLEAN, {"sheet": "a"}, "no sheets"),
        (None, {}, "cannot read"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_what_is_unclear_or_broken_names_its_place(path, content, keys, message):
    with pytest.raises(InputError, match=f"^series.price: day.csv.*{message}"):
        read(path, content, **keys).means(0, 1, 3)


def test_junk_outside_the_span_is_no_error(path):
    rows = ["2024-01-04 23:00,?", *(f"2024-01-05 0{hour}:00,{hour}" for hour in range(6))]
    rows += ["2024-01-05 06:61,6", "2024-01-05 07:00,7", "2024-01-05 07:00,8"]
    price = read(path, "\n".join(["time,price", *rows]), time="time")
    assert price.at(0, 2, 3).tolist() == [0, 2, 4, 5]


def test_dates_and_times_in_two_columns(path):
    content = "Datum;Uhrzeit;price\n04.01.2024;24:00;1\n05.01.2024;01:00;2\n"
    assert whole(read(path, content, time=["Datum", "Uhrzeit"])) == [1, 2]


@pytest.mark.parametrize(
    ("header", "first"), [("t", 0), ("t (CET/CEST)", 0), ("t (UTC)", -1), ("t [UTC+2]", 1)]
)
def test_a_header_may_name_the_zone(path, header, first):
    rows = "".join(f"2024-01-05 {hour:02}:00,{hour - 5}\n" for hour in range(9))
    price = read(path, f"{header},price\n{rows}", time="t")
    assert price.at(5, 1, 0) == [first]
    assert read_series(as_table(price), "a", CLOCK).at(5, 1, 0) == [first]
    assert read_series(price, "a", read_clock("2024-01-05", "h", None)).at(5, 1, 0) == [0]


def test_a_series_keeps_its_numbers_and_a_new_file_is_read_anew(path):
    old, new = read(path, CLEAN), read(path, CLEAN.replace("0.21", "0.22"))
    path.unlink()
    assert whole(read_series(old, "a", CLOCK)) == as_table(old) == PRICES
    assert whole(new)[0] == 0.22


def workbook(path, **tables):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "times",
    [
        [datetime.datetime(2024, 1, 5) + k * datetime.timedelta(0, 3599.995) for k in range(3)],
        [datetime.time(hour) for hour in range(3)],
        [datetime.timedelta(hours=hour) for hour in range(3)],
        [0, 1, 2],
    ],
)
def test_a_workbook_with_cells_of_time(tmp_path, times):
    rows = [["Prices"], [], ["time", "price"], *zip(times, [0.21, "-0,5", 1234.5], strict=True)]
    assert whole(read(workbook(tmp_path / "a.xlsx", data=rows), time="time")) == PRICES


def test_one_of_several_sheets_must_be_named(tmp_path):
    book = workbook(tmp_path / "a.xlsx", North=[["price"], [1]], South=[["price"], [2]])
    assert whole(read(book, sheet="south")) == [2]
    with pytest.raises(InputError, match="sheets 'North', 'South'; say which with sheet"):
        read(book)
    with pytest.raises(InputError, match="Did you mean 'South'"):
        read(book, sheet="Sout")


@pytest.mark.parametrize(
    ("member", "message"),
    [(lambda: b" " * 50_000_001, "once unpacked"), (lambda: b'<!ENTITY a "b">', "XML entities")],
)
def test_a_workbook_that_would_swell_is_refused(tmp_path, member, message):
    book = workbook(tmp_path / "a.xlsx", data=[["price"], [1]])
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/more.xml", member())
    with pytest.raises(InputError, match=message):
        read(book)


@pytest.mark.parametrize(
    ("module", "limit", "what"),
    [
        (files, "MAX_TABLE_BYTES", "bytes"),
        (sheets, "MAX_TABLE_CELLS", "cells"),
        (sheets, "MAX_SERIES_ROWS", "rows"),
    ],
)
def test_limits_on_size(path, monkeypatch, module, limit, what):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match=f"limit of 3 {what}"):
        read(path, CLEAN + what)
