"""Times of day that are written as whole numbers: hours, minutes, 0930, or periods of a day."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError
from pyomo_switch._tables.cells import Mask
from pyomo_switch._tables.sheets import USE_PANDAS
from pyomo_switch._tables.statements import names_hours, words
from pyomo_switch._tables.table import Table

Numbers = NDArray[np.int64]

_HOUR, _DAY = 60, 1440  # all times here are in minutes
_PERIODS = (60, 30, 15, 10, 5)
_NAMED_PERIODS = {
    15: re.compile(r"quarter|viertel|kwartier"),
    30: re.compile(r"half|settlement period"),
}
_MINUTE = re.compile(r"\b(?:mi|mm|mn|min\w*)\b")


def counted_times(
    table: Table, dates: list[str], columns: dict[int, list[str]], valued: Mask, stamps: str | None
) -> tuple[list[str], bool]:
    """Each row's date and time, and whether the numbers count from 1 and so mark the ends."""
    (position, texts), *finer = columns.items()
    first, *rest = (_numbers(column) for column in columns.values())
    known = np.min([first, *rest], axis=0) >= 0
    if not known.any():
        return texts, False
    digits = max(len(text) for text, is_known in zip(texts, known, strict=True) if is_known)
    if not rest and digits > 2 and (first[known] % 100 < _HOUR).all():  # 930, 0930 or 093000
        padded = [text.zfill(4 if digits <= 4 else 6) for text in texts]
        return _on_the_clock(dates, [re.findall("..", text) for text in padded], known), False
    parts, part = 1, np.ones_like(first)
    if rest:
        marks = _parts_of_an_hour(table, finer[0][0], first[known], rest[0][known], len(rest))
        if marks is None:
            return _on_the_clock(dates, np.transpose([first, *rest]).tolist(), known), False
        parts, part = len(marks), marks.searchsorted(rest[0]) + 1
    lowest, highest = first[known].min(), first[known].max()
    days: dict[str, list[int]] = defaultdict(list)
    for index in np.flatnonzero(known).tolist():
        days[dates[index]].append(index)
    length = _period(table, position, [int(first[rows].max()) for rows in days.values()])
    from_one = bool(lowest > 0) and (highest * length >= _DAY or (length < _HOUR and lowest == 1))
    if lowest > 0 and not from_one and stamps is None:
        raise InputError(
            f"{table.place(position)}: found the numbers {lowest} to {highest}, which could count "
            'from 0 or from 1; set stamps = "end" if 1 is the first of a day, or else "start".'
        )
    at_end, step = from_one or stamps == "end", length // parts
    minutes = first * length + (part - (parts if at_end else 1)) * step
    full = _DAY if at_end and lowest > 0 else _DAY - step  # the last time of a day of 24 hours
    stamped = _on_the_clock(dates, np.transpose(np.divmod(minutes, _HOUR)).tolist(), known)
    for date, rows in days.items():
        own = minutes[rows][valued[rows]]
        if date and len(own) and _counts_through(own, step, full):
            # Some put an hour 25 between 2 and 3. Such a day is left unread, and so is a hole.
            unread = own.max() > full and len(np.unique(np.sign(np.diff(own)))) > 1
            for index in rows:
                time = f"number {first[index]}" if unread else f"+ {minutes[index]} min"
                spare = not valued[index] and minutes[index] > own.max() >= full - _HOUR
                stamped[index] = "" if spare else f"{date} {time}"
    return stamped, bool(from_one)


def _numbers(texts: list[str]) -> Numbers:
    return np.array([int(text) if text.isdecimal() and len(text) < 7 else -1 for text in texts])


def _parts_of_an_hour(
    table: Table, position: int, hours: Numbers, finer: Numbers, columns: int
) -> Numbers | None:
    """What numbers the parts of an hour: 1 to 4, or 15 to 60, or 60 alone. None for a clock's."""
    seen = np.unique(finer)
    in_minutes = _MINUTE.search(words(table.header.title(position))) or not (seen % 5).any()
    if hours.min() > 0 and hours.max() == 24 and seen.tolist() == [0]:
        return seen  # hours from 1, whose minutes say nothing
    if in_minutes and (finer < _HOUR).all() and (hours * _HOUR + finer <= _DAY).all():
        return None
    parts = len(seen)
    marks = np.arange(1, parts + 1) * (_HOUR // parts if in_minutes else 1)
    usual = _HOUR % parts == 0 if in_minutes else parts in (2, 4, 6, 12)
    if columns == 1 and usual and (seen == marks).all():
        return seen
    raise InputError(
        f"{table.place(position)}: found numbers that are neither the minutes nor the parts of "
        f"an hour; leave the column out of time, or {USE_PANDAS}."
    )


def _on_the_clock(dates: list[str], fields: Sequence[Sequence[object]], known: Mask) -> list[str]:
    clocks = (":".join(f"{field:0>2}" for field in row) for row in fields)
    rows = zip(dates, clocks, known.tolist(), strict=True)
    return [f"{date} {clock if is_known else '?'}" for date, clock, is_known in rows]


def _period(table: Table, position: int, highest: list[int]) -> int:
    """The length of what is counted, from the highest number of each day."""
    title = table.header.title(position)
    fitting = {
        length
        for length in _PERIODS
        for number in set(highest)
        if _DAY - _HOUR - length <= number * length <= _DAY + _HOUR
    }
    # For less than a day only the name tells. After year, month and day come hours.
    named = {length for length, name in _NAMED_PERIODS.items() if name.search(words(title))}
    if names_hours(title) or words(title) == "time" or len(table.time_positions) > 3:
        named = named or ({_HOUR} if max(highest) < 24 else set())
    lengths = {length for length in named if length <= min(fitting, default=length)} or fitting
    if len(lengths) == 1 and max(highest) * min(lengths) <= _DAY + _HOUR:
        return min(lengths)
    raise InputError(
        f"{table.place(position)}: found numbers up to {max(highest)} that do not show how many "
        f"periods a day has; expected whole days, all divided alike. Give every in place of time, "
        f"or {USE_PANDAS}."
    )


def _counts_through(minutes: Numbers, step: int, full: int) -> bool:
    """Whether a day's numbers count elapsed time, as 1 to 25 do on the day that clocks go back.

    The other custom keeps to the clock: it skips or doubles a number, and always ends with 24.
    """
    last, distinct = minutes.max(), len(np.unique(minutes))
    unbroken = last == full - _DAY + distinct * step
    return bool(
        last > full
        or (last < full and distinct == len(minutes) and (unbroken or last == full - _HOUR))
    )
