"""The rows of a series from lists, arrays and pandas objects."""

import math
import numbers
import sys
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import arrays
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._tables.limits import MAX_SERIES_ROWS
from pyomo_switch._tables.times import Times, as_text, read_times


def is_pandas(value: Any, *kinds: str) -> bool:
    """Whether it is of one of these pandas classes, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, each) for each in kinds))


def listed_rows(values: Any, key: str) -> Rows:
    """One row for each value. None and NaN are holes."""
    entries = _flat(values, key)
    if isinstance(entries, np.ndarray) and entries.dtype.kind in "iufb":
        floats = np.ma.filled(entries.astype(float), np.nan)
    else:
        floats = np.array([_value(entry, key, index) for index, entry in enumerate(entries)])
    infinite = np.isinf(floats)
    bad_values = {int(index): f"{floats[index]}" for index in np.flatnonzero(infinite)}
    return Rows(np.where(infinite, np.nan, floats), bad_values=bad_values)


def with_times(rows: Rows, given: Any, date_order: str | None, key: str) -> Rows:
    if is_pandas(given, "Series"):
        given = sys.modules["pandas"].Index(given)
    entries = given if is_pandas(given, "Index") else _flat(given, key)
    if len(entries) != len(rows.values):
        raise InputError(
            f"{key}: found {len(entries):,} times and {len(rows.values):,} values; expected the "
            "time at which each value begins."
        )
    times = _pandas_times(entries) or _listed_times(entries, date_order, key)
    lost = np.flatnonzero(np.isnan(times.starts)).tolist()
    return replace(rows, times=times, bad_times={index: shown(entries[index]) for index in lost})


def pandas_rows(value: Any, date_order: str | None, key: str) -> Rows:
    """The rows of a pandas Series, with the times of its index unless that just counts them."""
    rows, index = listed_rows(value, key), value.index
    if index.nlevels > 1:
        raise InputError(f"{key}: found an index of {index.nlevels} levels; expected one.")
    if index.dtype.kind not in "iu":
        return with_times(rows, index, date_order, key)
    if (np.diff(index.to_numpy(dtype=float, na_value=np.nan)) != 1).any():
        raise InputError(
            f"{key}: found an index of whole numbers that do not count up by one, so they could "
            "be times or rows left over. For one value a step, give its .to_numpy(); for times, "
            "give it an index of floats."
        )
    return rows


def _flat(values: Any, key: str) -> Any:
    if hasattr(values, "__array__"):
        values = np.asanyarray(values)
        if values.ndim == 2 and 1 in values.shape:
            values = np.asarray(values).ravel()
        if values.ndim != 1:
            raise InputError(f"{key}: found the shape {values.shape}; expected a single column.")
    elif not isinstance(values, list | tuple | range):
        raise InputError(f"{key}: found {shown(values)}; expected a list.")
    if len(values[: MAX_SERIES_ROWS + 1]) > MAX_SERIES_ROWS:
        raise InputError(f"{key}: found more than the limit of {MAX_SERIES_ROWS:,} rows.")
    if len(values) == 0:
        raise InputError(f"{key}: found no values; expected at least one.")
    return values


def _value(entry: Any, key: str, index: int) -> float:
    if isinstance(entry, float | bool | np.bool_ | np.floating | Decimal):
        return float(entry)
    if entry is None or entry is getattr(sys.modules.get("pandas"), "NA", None):
        return math.nan
    return arrays.number(entry, f"{key}, row {index + 1}", infinite=True)


def _listed_times(entries: Any, date_order: str | None, key: str) -> Times:
    def is_number(entry: Any) -> bool:
        if isinstance(entry, str):
            return arrays.is_number_text(entry)
        return isinstance(entry, numbers.Real) and not isinstance(entry, np.timedelta64)

    if all(entry is None or is_number(entry) for entry in entries):
        return Times("numbers", listed_rows(entries, key).values)
    texts = [as_text(entry) for entry in entries]
    return read_times(texts, date_order, lambda index: f"{key}, row {index + 1}")


def _pandas_times(index: Any) -> Times | None:
    if is_pandas(index, "PeriodIndex"):
        starts, ends = (
            _pandas_times(index.to_timestamp()),
            _pandas_times((index + 1).to_timestamp()),
        )
        return replace(starts, ends=ends) if starts else None
    if is_pandas(index, "TimedeltaIndex"):
        return Times("durations", index.round("us").to_numpy().astype("m8[us]"))
    if not is_pandas(index, "DatetimeIndex"):
        return None
    wall = index.tz_localize(None).to_numpy().astype("M8[us]")
    if index.tz is None:
        return Times("dates", wall, np.full(len(wall), "NaT", dtype="m8[us]"))
    return Times("dates", wall, wall - index.tz_convert(None).to_numpy().astype("M8[us]"))
