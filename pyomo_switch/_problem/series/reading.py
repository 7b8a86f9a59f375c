"""`read_series`: every way to give a series."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import arrays
from pyomo_switch._problem.series.clock import Clock, read_zone
from pyomo_switch._problem.series.objects import is_pandas, listed_rows, pandas_rows, with_times
from pyomo_switch._problem.series.placing import place
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._problem.series.series import Series
from pyomo_switch._tables.files import file_rows
from pyomo_switch._tables.spellings import DATE_ORDERS, duration
from pyomo_switch._tables.times import as_text

_FILE_KEYS = ("column", "time", "sheet", "decimal", "encoding")
_TIMED_KEYS = ("timezone", "date_order", "gaps")
_KEYS = ("values", "file", "every", "times", "repeat", *_FILE_KEYS, *_TIMED_KEYS)


def read_series(value: Any, key: str, clock: Clock, *, begins: float = 0.0) -> Series:
    """The series that `value` stands for, on this clock.

    Rows without times, numeric times and durations count from `begins`.
    """
    rows = _rows(value, key)
    rows.values.flags.writeable = False
    return Series(key, clock, begins, rows, place(rows, clock, begins, key))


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
    for name in given:
        if name not in _KEYS:
            raise InputError(f"{key}: {unknown_name('key', name, _KEYS)}")
    table = {name: value for name, value in given.items() if value is not None}
    _check_combination(table, key)
    order = None
    if "date_order" in table:
        order = arrays.choice(table["date_order"], f"{key}.date_order", DATE_ORDERS)
    if "file" in table:
        rows = Rows(**vars(file_rows(table, order, key)))
    elif "times" in table:
        rows = with_times(listed_rows(table["values"], key), table["times"], order, f"{key}.times")
    elif is_pandas(table["values"], "Series", "DataFrame") and "every" not in table:
        rows = pandas_rows(table["values"], order, key)
    else:
        rows = listed_rows(table["values"], key)
    if np.isnan(rows.values).all():
        found = rows.bad_values.get(0, "no value")
        raise InputError(
            f"{rows.place(key)}, {rows.name(0)}: found {found}, and no number in any other row; "
            "expected numbers."
        )
    return _with_options(rows, table, key)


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
    if zone and rows.times and rows.times.kind in ("numbers", "durations"):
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
