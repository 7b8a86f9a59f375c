"""`read_series`: every way to give a series."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, require_known, shown
from pyomo_switch._problem import arrays
from pyomo_switch._problem.series.agreement import check_shared_zone
from pyomo_switch._problem.series.clock import Clock, read_zone
from pyomo_switch._problem.series.file_keys import file_request, one_or_more
from pyomo_switch._problem.series.objects import is_pandas, listed_rows, pandas_rows, with_times
from pyomo_switch._problem.series.placing import place
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._problem.series.series import Series
from pyomo_switch._tables.column import read_column
from pyomo_switch._tables.spellings import DATE_ORDERS, SECOND, SECONDS_IN, duration
from pyomo_switch._tables.times import ZERO, Times, as_text
from pyomo_switch._tables.values import suspected_codes

_FILE_KEYS = ("column", "time", "where", "sheet", "decimal", "encoding")
_TIMED_KEYS = ("timezone", "date_order", "stamps")
_KEYS = ("values", "file", "every", "times", "repeat", "gaps", "missing", *_FILE_KEYS, *_TIMED_KEYS)
_UNIX_SECONDS = (3e8, 4.2e9)  # from 1979 to 2103


def read_series(value: Any, key: str, clock: Clock, *, begins: float = 0.0) -> Series:
    """The series that `value` stands for, on this clock.

    Rows without times, numeric times and durations count from `begins`.
    """
    rows = _as_meant(_rows(value, key), clock, key)
    rows.values.flags.writeable = False
    return Series(key, clock, begins, rows, place(rows, clock, begins, key))


def check_together(series: Iterable[Series], clock: Clock) -> None:
    """Refuse series that can each be placed, but not beside each other."""
    check_shared_zone({each._key: each._rows for each in series}, clock)


def _as_meant(rows: Rows, clock: Clock, key: str) -> Rows:
    """Numbers are times in the problem's unit, unless they are Unix times or have their own."""
    times = rows.times
    if times is None or times.kind != "numbers":
        return rows
    low, high = np.fmin.reduce(times.starts), np.fmax.reduce(times.starts)
    for in_a_second in (1, 1e3, 1e6, 1e9):
        # As the problem's time, such numbers could reach t = 0 only by repeating.
        fits = _UNIX_SECONDS[0] <= low / in_a_second and high / in_a_second <= _UNIX_SECONDS[1]
        if fits and (clock.start or not rows.repeat):
            dates = np.round(times.starts * (SECOND / in_a_second)).astype("M8[us]")
            return replace(rows, times=Times("dates", dates, np.full(len(dates), ZERO, "m8[us]")))
    if rows.timezone:
        raise InputError(f"{key}: found timezone, but the times are not dates; leave it out.")
    if clock.unit and rows.says.unit not in (None, clock.unit) and max(-low, high) < 1e8:
        lengths = np.round(times.starts * SECONDS_IN[rows.says.unit] * SECOND).astype("m8[us]")
        return replace(rows, times=Times("durations", lengths))
    return rows


def _rows(value: Any, key: str) -> Rows:
    if isinstance(value, Series):
        return value._rows
    if isinstance(value, Mapping):
        return _table_rows(value, key)
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return _table_rows({"values": value}, key)
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value[-1:].isalpha()):
        raise InputError(
            f"{key}: found {shown(value)}; expected a list of numbers, or a table such as "
            '{ file = "day.csv", column = "price", every = 1 }.'
        )
    return Rows(np.array([arrays.number(value, key)]), repeat=True)


def _table_rows(given: Mapping[str, Any], key: str) -> Rows:
    require_known("key", given, _KEYS, key)
    table = {name: value for name, value in given.items() if value is not None}
    _check_combination(table, key)
    order, stamps = (
        arrays.choice(table[name], f"{key}.{name}", options) if name in table else None
        for name, options in (("date_order", DATE_ORDERS), ("stamps", ("start", "end")))
    )
    if "file" in table:
        rows = Rows(**vars(read_column(file_request(table, order, stamps, key))))
    elif "times" in table:
        rows = with_times(listed_rows(table["values"], key), table["times"], order, f"{key}.times")
    elif is_pandas(table["values"], "Series", "DataFrame") and "every" not in table:
        rows = pandas_rows(table["values"], order, key)
    else:
        rows = listed_rows(table["values"], key)
    rows = _without_codes(rows, table, key)
    if np.isnan(rows.values).all():
        raise InputError(
            f"{rows.place(key)}, {rows.name(0)}: found {rows.why_no_value(0)} There is no number "
            "in any other row."
        )
    if stamps == "end" and rows.times and rows.times.ends:
        raise InputError(f"{key}: found stamps, but each row has its start and end; leave it out.")
    return _with_options(replace(rows, at_end=rows.at_end or stamps == "end"), table, key)


def _without_codes(rows: Rows, table: dict[str, Any], key: str) -> Rows:
    """The rows with no value where `missing` says so, and a file's other such codes in doubt."""
    given = one_or_more(table.get("missing", []))
    # A word is no value in any case.
    numeric = [each for each in given if not isinstance(each, str) or re.search(r"\d", each)]
    coded = np.isin(rows.values, [arrays.number(each, f"{key}.missing") for each in numeric])
    found = {at: f"the code {rows.values[at]:.15g}" for at in np.flatnonzero(coded).tolist()}
    values = np.where(coded, np.nan, rows.values)
    trusted = "file" not in table or ("missing" in table and not given)
    faults = rows.faults if trusted else suspected_codes(values) | rows.faults
    return replace(rows, values=values, bad_values=rows.bad_values | found, faults=faults)


def _check_combination(table: dict[str, Any], key: str) -> None:
    if ("values" in table) == ("file" in table):
        found = "both values and file" if "file" in table else "neither values nor file"
        raise InputError(f"{key}: found {found}; expected one of them.")
    if "file" in table and "times" in table:
        raise InputError(f"{key}: found times with a file; name its column of times with time.")
    for name in _FILE_KEYS:
        if name in table and "file" not in table:
            remedy = "list them as times" if name == "time" else "leave it out"
            raise InputError(f"{key}: found {name}, which is for a file; with values, {remedy}.")
    for name in ("time", "times"):
        if name in table and "every" in table:
            raise InputError(f"{key}: found both every and {name}; expected one of them.")


def _with_options(rows: Rows, table: dict[str, Any], key: str) -> Rows:
    for name in _TIMED_KEYS:
        if name in table and rows.times is None:
            raise InputError(
                f"{key}: found {name}, but the rows have no times; give them with "
                f"{'time' if 'file' in table else 'times'}, or leave it out."
            )
    repeat = table.get("repeat", False)
    if not isinstance(repeat, bool | np.bool_):
        raise InputError(f"{key}.repeat: found {shown(repeat)}; expected true or false.")
    zone = read_zone(table["timezone"], f"{key}.timezone") if "timezone" in table else None
    if zone and rows.times and rows.times.kind == "durations":
        raise InputError(f"{key}: found timezone, but the times are not dates; leave it out.")
    every = _every(table["every"], f"{key}.every") if "every" in table else None
    gaps = arrays.choice(table.get("gaps", "refuse"), f"{key}.gaps", ("refuse", "hold"))
    return replace(rows, every=every, repeat=bool(repeat), timezone=zone, hold=gaps == "hold")


def _every(value: Any, key: str) -> float | np.timedelta64:
    is_text = isinstance(value, str) and not arrays.is_number_text(value)
    if not is_text and not isinstance(value, datetime.timedelta | np.timedelta64):
        return arrays.positive(value, key)
    length = duration(as_text(value))
    if length is None or length <= 0:
        raise InputError(
            f'{key}: found {shown(value)}; expected a positive number, or text such as "15 min".'
        )
    return np.timedelta64(length, "us")
