"""The times of a table's rows, and whether they mark where the rows begin or end."""

import re
from dataclasses import replace

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.cells import Mask, is_number, is_time, mostly
from pyomo_switch._tables.joining import joined
from pyomo_switch._tables.statements import edge_named, ends_something_else, note_of_ends
from pyomo_switch._tables.table import Table
from pyomo_switch._tables.times import ONE_DAY, ONE_HOUR, ZERO, Stamps, Times, read_times
from pyomo_switch._tables.values import read_numbers

_END_OF_DAY = re.compile(r"(?<![\d:])24:00")


def read_stamps(table: Table, valued: Mask) -> tuple[Times, list[str], bool]:
    """The times, their texts, and whether each is the end of its row."""
    request, position = table.request, table.time_positions[0]
    named = edge_named(table)
    texts, from_one = joined(table, valued, request.stamps or named)
    # 20241231 is a number too, but is meant as a date.
    if len(request.time) == 1 and mostly(lambda text: is_number(text) and not is_time(text), texts):
        times = Times("numbers", read_numbers(table, position))
    else:
        times = read_times(texts, request.date_order, lambda index: table.place(position, index))
    if times.ends is not None:
        return times, texts, False
    closed = times.kind in ("dates", "times of day") and any(map(_END_OF_DAY.search, texts))
    if times.kind == "dates" and (late := _closing_midnights(table, times.starts)).any():
        times, closed = replace(times, starts=times.starts + late * ONE_DAY), True
    whole_days = times.kind == "dates" and not (_time_of_day(times.starts) > ZERO).any()
    # "End date" may or may not include that day, so there the header settles nothing.
    unsure = whole_days or (named == "end" and ends_something_else(table))
    said = "end" if from_one else None if unsure else named
    if request.stamps and said and request.stamps != said:
        proof = "numbers that count from 1" if from_one else "a header"
        raise InputError(
            f'{table.place(table.time_positions[-1])}: found stamps = "{request.stamps}", but '
            f"{proof} by which each time is the {said} of its row; leave stamps out."
        )
    if edge := request.stamps or said:
        return times, texts, edge == "end"
    if closed and _fills_a_day(times.starts):  # a day from 01:00 to 24:00
        return times, texts, True
    if sign := _sign_of_ends(table, times, named):
        raise InputError(
            f"{table.place(position)}: found {sign}, so each time may be the end of its row; "
            'set stamps = "end" if it is, or stamps = "start".'
        )
    return times, texts, False


def _time_of_day(starts: Stamps) -> Stamps:
    return starts.astype("m8[us]") % ONE_DAY


def _closing_midnights(table: Table, starts: Stamps) -> Mask:
    """The rows in which 00:00 stands for 24:00, as it follows the last hours of its own date."""
    dates, steps = starts.astype("M8[D]"), np.diff(starts)
    late = np.zeros(len(starts), dtype=bool)
    one_date = (dates[2:] == dates[1:-1]) & (dates[2:] == dates[:-2])
    late[2:] = one_date & (steps[1:] <= ONE_HOUR - ONE_DAY) & (steps[:-1] > ZERO)
    closing = late & (starts == dates) & np.append(dates[:-1] != dates[1:], True)
    # A trading day may bear the date of its start or of its end. Times that come again make none.
    others = np.flatnonzero(late & ~closing)
    if len(others) and starts[others[0]] not in starts[: others[0]]:
        raise InputError(
            f"{table.place(table.time_positions[0], others[0])}: found times that run past "
            "midnight under one date; give each row its own date, or give every in place of time."
        )
    return closing


def _fills_a_day(starts: Stamps) -> bool:
    """Whether the times of day are evenly spaced all round the clock, and none begins a day."""
    known = starts[~np.isnat(starts)]
    seen = np.unique(_time_of_day(known))
    even = len(seen) > 3 and (np.diff(seen, append=ONE_DAY) == seen[1]).all()
    return bool(even and _time_of_day(known.min()) > ZERO)


def _sign_of_ends(table: Table, times: Times, named: str | None) -> str | None:
    if named == "end":
        return "a header that speaks of an end"
    if note := note_of_ends(table):
        return f"the note {shown(note)}"
    known = times.starts[~np.isnan(times.starts)]
    if times.kind == "dates" and len(known) and _fills_a_day(known):
        # Hours from 01:00 to 00:00 could also be a day of another zone. Shorter rows cannot.
        step = np.unique(_time_of_day(known))[1]
        if _time_of_day(known.min()) == step < ONE_HOUR and _time_of_day(known.max()) == ZERO:
            return "whole days that begin one row after midnight and end at midnight"
    return None
