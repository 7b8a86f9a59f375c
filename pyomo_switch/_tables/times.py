"""The times of a table's rows as they are written, before a clock places them."""

import datetime
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._characters import plain
from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.spellings import (
    DAY,
    SECOND,
    Spelt,
    day_number,
    duration,
    split_range,
)

Indices = NDArray[np.intp]
Stamps = NDArray[Any]  # of datetime64 or timedelta64, in microseconds
NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT, as an integer
ONE_DAY, ONE_HOUR, ZERO = (np.timedelta64(hours, "h") for hours in (24, 1, 0))


@dataclass(frozen=True, eq=False)
class Times:
    """Where each row starts, NaN or NaT if that cannot be read, and where it ends if it says so.

    Dates are local. `offsets` has their offsets from UTC, NaT where none is written. `elapsed` is
    the part of each that is counted on from a local date, whatever the clocks do meanwhile.
    """

    kind: Literal["numbers", "durations", "times of day", "dates"]
    starts: NDArray[Any]
    offsets: Stamps | None = None
    ends: "Times | None" = None
    elapsed: Stamps | None = None

    @property
    def is_local(self) -> bool:
        """Whether they are read off a clock, but do not say in which zone."""
        no_offsets = self.offsets is None or np.isnat(self.offsets).all()
        return self.kind in ("dates", "times of day") and bool(no_offsets)

    def instants(self) -> NDArray[Any]:
        """The starts, less any offsets: what can be compared without a zone."""
        if self.offsets is None:
            return self.starts
        return np.where(np.isnat(self.offsets), self.starts, self.starts - self.offsets)

    def oldest_first(self) -> Indices:
        """The rows that have a time, turned round if they run backwards."""
        order = np.flatnonzero(~np.isnan(self.starts))
        starts = self.starts[order]
        back, forth = (starts[1:] < starts[:-1]).sum(), (starts[1:] > starts[:-1]).sum()
        midnight = self.kind == "times of day"  # explains one step back
        return order[::-1] if back > max(forth, midnight) else order

    def written(self) -> list[Any]:
        """Numbers or text that read back to the same times."""
        if self.elapsed is not None:
            dates = replace(self, starts=self.starts - self.elapsed, elapsed=None).written()
            counted = zip(dates, self.elapsed.tolist(), strict=True)
            return [
                f"{date} + {as_text(more)}" if date and more else date for date, more in counted
            ]
        offsets = [None] * len(self.starts) if self.offsets is None else self.offsets.tolist()
        starts = [self._written(*each) for each in zip(self.starts.tolist(), offsets, strict=True)]
        if self.ends is None:
            return starts
        pairs = zip(starts, self.ends.written(), strict=True)
        return [f"{start} - {end}" if start and end else start for start, end in pairs]

    def _written(self, start: Any, offset: datetime.timedelta | None) -> Any:
        if start is None or start != start:
            return None
        if self.kind == "times of day":
            return time_of_day_text(start)
        if offset is not None:
            start = start.replace(tzinfo=datetime.timezone(offset))
        return start if self.kind == "numbers" else as_text(start)


def time_of_day_text(since_midnight: datetime.timedelta) -> str:
    hours, rest = divmod(since_midnight, datetime.timedelta(hours=1))
    return f"{hours:02}{(datetime.datetime.min + rest).time().isoformat()[2:]}"


def as_text(value: Any) -> str:
    """Any kind of date, time or duration as text, so that one reader serves for all."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = value.astype(f"{value.dtype.char}8[us]").item()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return plain(value) if isinstance(value, str) else "" if value is None else shown(value)


def read_times(texts: Sequence[str], order: str | None, place: Callable[[int], str]) -> Times:
    """A column of dates, times of day or durations. `place` names a row for messages."""
    try:
        return _read_times(tuple(texts), order)
    except _UnclearDate as unclear:
        index = unclear.args[0]
        raise InputError(
            f"{place(index)}: found {shown(texts[index])}, where the day or the month could come "
            'first; write dates as 2024-12-31, or give a series date_order = "dmy" or "mdy".'
        ) from None


class _UnclearDate(Exception):
    """Holds the index of the first row that can be read in two ways."""


@functools.lru_cache(maxsize=2)  # the series of one file share its column of times
def _read_times(texts: tuple[str, ...], order: str | None) -> Times:
    starts, ends = zip(*map(split_range, texts), strict=True)
    if not any(starts):
        return Times("durations", _stamps([duration(text) for text in texts], "m"))
    dated = sum(1 for start in starts if start and start.date)
    if 2 * dated < sum(1 for start in starts if start):
        days: dict[str, int | None] = {"": 0}
    else:
        order = order or _date_order([start.date if start else "" for start in starts])
        dates = {each.date for each in (*starts, *ends) if each and each.date}
        days = {date: day_number(date, order) for date in dates}
    if not any(ends):
        return _times(starts, days)
    completed = [_completed(start, end) for start, end in zip(starts, ends, strict=True)]
    return _times(starts, days, _times(completed, days))


def _completed(start: Spelt | None, end: Spelt | None) -> Spelt | None:
    """An end with no date of its own is on the day of its start, or just past midnight."""
    if start is None or end is None or end.date:
        return end
    clocks_went_back = 0 < start.time - end.time < 3600 * SECOND
    past_midnight = end.time <= start.time and not clocks_went_back
    return Spelt(start.date, end.time + DAY * past_midnight, start.offset)


def _times(
    spelt: Sequence[Spelt | None], days: dict[str, int | None], ends: Times | None = None
) -> Times:
    counts = [
        None if each is None or (day := days.get(each.date)) is None else day * DAY + each.time
        for each in spelt
    ]
    if "" in days:
        return Times("times of day", _stamps(counts, "m"), ends=ends)
    offsets = _stamps([each.offset if each else None for each in spelt], "m")
    elapsed = _stamps([each.elapsed if each else 0 for each in spelt], "m")
    return Times("dates", _stamps(counts, "M"), offsets, ends, elapsed if elapsed.any() else None)


def _stamps(counts: Sequence[int | None], kind: str) -> Stamps:
    filled = [NO_TIME if count is None else count for count in counts]
    return np.array(filled, dtype=np.int64).view(f"{kind}8[us]")


def _date_order(column: list[str]) -> str:
    """Whether the day or the month comes first, where the dates themselves show it."""
    dates = [date for date in dict.fromkeys(column) if date]
    days = {order: [day_number(date, order) for date in dates] for order in ("dmy", "mdy")}
    impossible = {order: found.count(None) for order, found in days.items()}
    if impossible["dmy"] != impossible["mdy"]:
        return min(impossible, key=impossible.__getitem__)
    unclear = [date for date, one, other in zip(dates, *days.values(), strict=True) if one != other]
    if all("." in date for date in unclear):  # no country puts the month first with dots
        return "dmy"
    # Rows a day apart could be a month apart too, but hours run on into the next day.
    if len(column) - column.count("") > len(dates) > 1:
        for order, found in days.items():
            known = [day for day in found if day is not None]
            if len(known) > 1 and (np.abs(np.diff(known)) == 1).all():
                return order
    raise _UnclearDate(column.index(unclear[0]))
