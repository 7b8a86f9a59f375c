"""Any number of columns of time joined into one text for each row.

The date is one column, or year, month and day. Whole numbers beside it count the time of
day. A second date, or a second time of day, begins the end of a range.
"""

import itertools
import re

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.cells import Mask, is_date, is_time, mostly
from pyomo_switch._tables.counting import counted_times
from pyomo_switch._tables.sheets import USE_PANDAS
from pyomo_switch._tables.statements import date_parts, names_hours, words
from pyomo_switch._tables.table import Table

_FULL_YEAR = re.compile(r"\d{4}")
_DAY_OF_YEAR = re.compile(r"\b(?:doy|julian|of year)\b")
_RANGE_IN_A_DAY = re.compile(r"(\d\d?)(:\d\d)? ?- ?(\d\d?)(?(2)(:\d\d))")
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")


def joined(table: Table, valued: Mask, stamps: str | None) -> tuple[list[str], bool]:
    """Each row's time, and whether that was counted from 1, so that it is the row's end."""
    columns = {position: _texts(table, position) for position in table.time_positions}
    if len(columns) == 1:
        return columns.popitem()[1], False
    texts, taken = _dates(table, columns)
    rest = {position: column for position, column in columns.items() if position not in taken}
    counts = dict(itertools.takewhile(lambda item: _is_count(item[1]), rest.items()))
    from_one = False
    if counts:
        texts, from_one = counted_times(table, texts, counts, valued, stamps)
    for column in list(rest.values())[len(counts) :]:
        has_clock = mostly(lambda text: ":" in text, texts)
        joint = " - " if mostly(is_time if has_clock else is_date, column) else " "
        texts = [joint.join(filter(None, pair)) for pair in zip(texts, column, strict=True)]
    return texts, from_one


def _texts(table: Table, position: int) -> list[str]:
    texts = table.texts(position)
    if mostly(_RANGE_IN_A_DAY.fullmatch, texts):  # after a date, "-01:00" would be an offset
        return [
            f"{at[1]}{at[2] or ':00'} - {at[3]}{at[4] or ':00'}" if at else text
            for text, at in zip(texts, map(_RANGE_IN_A_DAY.fullmatch, texts), strict=True)
        ]
    if mostly(re.compile(r"\d+\.0").fullmatch, texts):  # whole numbers that were saved as floats
        return [text.removesuffix(".0") for text in texts]
    return texts


def _is_count(column: list[str]) -> bool:
    return mostly(lambda text: text.isdecimal() and not is_date(text), column)


def _dates(table: Table, columns: dict[int, list[str]]) -> tuple[list[str], list[int]]:
    """Each row's date, and the columns that it is taken from."""
    positions, last = list(columns), columns[table.time_positions[-1]]
    if dated := [at for at in positions if mostly(is_date, columns[at])]:
        dates = _filled_down(columns[dated[0]], last)
        if len(dated) == 1 and all(_MIDNIGHT.search(date) for date in dates if date):
            dates = [_MIDNIGHT.sub("", date) for date in dates]
        return dates, dated[:1]
    taken = date_parts(table, positions) or positions[:3]
    if mostly(is_time, columns[taken[0]]) or names_hours(table.header.title(taken[0])):
        return [""] * len(table.rows), []
    parts = [_filled_down(columns[at], last) for at in taken]
    dates = list(map(" ".join, zip(*parts, strict=True)))
    has_year = table.request.date_order or mostly(_FULL_YEAR.search, dates)
    of_the_year = any(_DAY_OF_YEAR.search(words(table.header.title(at))) for at in taken)
    if of_the_year or not (has_year and mostly(is_date, dates)):
        raise InputError(
            f"{table.place(taken[0], 0)}: found no date in {shown(dates[0])}; expected time to "
            "name a date, or year, month and day. For rows that are evenly spaced, give every in "
            f"place of time; otherwise {USE_PANDAS}."
        )
    return dates, taken


def _filled_down(dates: list[str], times: list[str]) -> list[str]:
    """A date that is written once, or was merged over its day, holds for the times under it."""
    if not dates[0]:
        return dates
    filled, latest = [], ""
    for date, time in zip(dates, times, strict=True):
        latest = date or latest
        filled.append(latest if time else date)
    return filled
