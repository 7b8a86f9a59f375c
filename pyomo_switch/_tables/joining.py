"""Any number of columns of time joined into one text for each row.

The date comes first, as one column or as year, month and day. Whole numbers after it count the
time of day. A second date, or a second time of day, begins the end of a range.
"""

import itertools
import re

from pyomo_switch._errors import InputError
from pyomo_switch._tables.cells import Mask, is_date, is_time, label, mostly
from pyomo_switch._tables.counting import counted_times
from pyomo_switch._tables.sheets import USE_PANDAS
from pyomo_switch._tables.statements import names_hours, words
from pyomo_switch._tables.table import Table

_DATE_PARTS = (
    re.compile(r"\b(?:yr|yy|yyyy|year|jahr|jaar|année|anno|año)\b"),
    re.compile(r"\b(?:mo|mm|month|monat|maand|mois|mese|mes)\b"),
    re.compile(r"^(?:dy|dd|day|tag|dag|jour|giorno|día)$"),
)
_DAY_OF_YEAR = re.compile(r"\b(?:doy|julian|of year)\b")
_RANGE_IN_A_DAY = re.compile(r"(\d\d?)(:\d\d)? ?- ?(\d\d?)(?(2)(:\d\d))")
_MIDNIGHT = re.compile(r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")


def joined(table: Table, valued: Mask, stamps: str | None) -> tuple[list[str], bool]:
    """Each row's time, and whether that was counted from 1, so that it is the row's end."""
    positions = table.time_positions
    columns = [_texts(table, position) for position in positions]
    if len(columns) == 1:
        return columns[0], False
    texts, used = _dates(table, columns)
    counts = list(itertools.takewhile(_is_count, columns[used:]))
    from_one = False
    if counts:
        numbered = dict(zip(positions[used:], counts, strict=False))
        texts, from_one = counted_times(table, texts, numbered, valued, stamps)
    for column in columns[used + len(counts) :]:
        has_clock = mostly(lambda text: ":" in text, texts)
        joint = " - " if mostly(is_time if has_clock else is_date, column) else " "
        texts = [joint.join(filter(None, pair)) for pair in zip(texts, column, strict=True)]
    return texts, from_one


def _texts(table: Table, position: int) -> list[str]:
    texts = [label(cell) for cell in table.cells(position)]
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


def _dates(table: Table, columns: list[list[str]]) -> tuple[list[str], int]:
    """Each row's date, and the number of columns that it takes."""
    titles = [table.header.title(position) for position in table.time_positions]
    if mostly(is_time, columns[0]):
        dates = _filled_down(columns[0], columns[-1])
        if all(_MIDNIGHT.search(date) for date in dates if date) and not mostly(
            is_date, columns[1]
        ):
            dates = [_MIDNIGHT.sub("", date) for date in dates]
        return dates, 1
    if names_hours(titles[0]) and not any(mostly(is_date, column) for column in columns):
        return [""] * len(table.rows), 0
    names = [words(title) for title in titles[:3]]
    order = [at for part in _DATE_PARTS for at, name in enumerate(names) if part.search(name)]
    parts = [columns[at] for at in order] if sorted(order) == [0, 1, 2] else columns[:3]
    filled = (_filled_down(part, columns[-1]) for part in parts)
    dates = list(map(" ".join, zip(*filled, strict=True)))
    has_year = table.request.date_order or any(len(part[0]) == 4 for part in parts)
    if not (has_year and mostly(is_date, dates)) or any(map(_DAY_OF_YEAR.search, names)):
        raise InputError(
            f"{table.place(table.time_positions[0], 0)}: found no date in {dates[0]!r}; expected "
            "time to name a date first, or year, month and day. For rows that are evenly spaced, "
            f"give every in place of time; otherwise {USE_PANDAS}."
        )
    return dates, 3


def _filled_down(dates: list[str], times: list[str]) -> list[str]:
    """A date that is written once, or was merged over its day, holds for the times under it."""
    if not dates[0]:
        return dates
    filled, latest = [], ""
    for date, time in zip(dates, times, strict=True):
        latest = date or latest
        filled.append(latest if time else date)
    return filled
