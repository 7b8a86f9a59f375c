"""`Clock`: the link between dates and the problem's own time."""

import datetime
import difflib
import numbers
import zoneinfo
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._tables.spellings import SECOND, SECONDS_IN, UNITS
from pyomo_switch._tables.times import Stamps, as_text, read_times

_EPOCH = datetime.datetime(1970, 1, 1)
SET_ZONE = 'set horizon.timezone to a name such as "Europe/Berlin" or "UTC"'


@dataclass(frozen=True)
class Clock:
    """The date of time 0, the unit of time, and the zone of dates that have no offset."""

    start: datetime.datetime | None = None  # has an offset whenever there is a zone
    unit: str | None = None
    timezone: str | None = None

    def time_of(self, value: Any, key: str) -> float:
        """A number as it is; a date as the problem's time since the start."""
        is_number = isinstance(value, numbers.Number) and not isinstance(value, np.timedelta64)
        if is_number or (isinstance(value, str) and arrays.is_number_text(value)):
            return arrays.number(value, key)
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            return arrays.number(value, key)
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return arrays.number(self.lengths(np.timedelta64(value), key), key)
        date = _read_date(value, key, self.timezone, "a number or a date")
        self.check_dates(key, with_offset=bool(date.tzinfo), without_offset=not date.tzinfo)
        assert self.start is not None
        return float(self.lengths(np.timedelta64(date - self.start), key))

    def dates(self, times: ArrayLike) -> list[str] | None:
        """The ISO date of each time; None without a start and a unit."""
        if self.start is None or self.unit is None:
            return None
        return [self.date_at(time).isoformat() for time in np.ravel(times).tolist()]

    def date_at(self, time: float) -> datetime.datetime:
        """The local date of a time. Without a start, time 0 is some midnight."""
        assert self.unit is not None
        try:
            date = (self.start or _EPOCH) + datetime.timedelta(0, time * SECONDS_IN[self.unit])
            return (
                date.astimezone(zoneinfo.ZoneInfo(self.timezone))
                if date.tzinfo and self.timezone
                else date
            )
        except (OverflowError, ValueError):
            raise InputError(
                f"found the time {time:g} {self.unit}, which is beyond the calendar; "
                "check horizon.unit."
            ) from None

    def lengths(self, durations: Any, key: str) -> Array:
        """NumPy durations in the problem's unit."""
        if self.unit is None:
            raise InputError(
                f"{key}: found times of day or durations, which need the unit of the problem's "
                'time; set horizon.unit, for example to "h".'
            )
        return durations / np.timedelta64(round(SECONDS_IN[self.unit] * SECOND), "us")

    def times_of(self, wall: Stamps, offsets: Stamps | None, earlier: Any, key: str) -> Array:
        """The times of dates, local unless they have an offset.

        A local date that comes twice, as clocks go back, is the first where `earlier` is true.
        """
        start = self.start or _EPOCH
        shift = np.timedelta64(start.utcoffset() or datetime.timedelta())
        utc: Stamps = (
            _to_utc(wall, self.timezone, earlier) if self.start and self.timezone else wall - shift
        )
        if offsets is not None:
            utc = np.where(np.isnat(offsets), utc, wall - offsets)
        return self.lengths(utc - (np.datetime64(start.replace(tzinfo=None)) - shift), key)

    def check_dates(self, key: str, *, with_offset: bool, without_offset: bool) -> None:
        """Refuse dates of these kinds if placing them would take a guess."""
        if self.start is None or self.unit is None:
            missing = ["horizon.start, the date of time 0"] * (self.start is None)
            missing += ['horizon.unit, the unit of time, such as "h"'] * (self.unit is None)
            raise InputError(f"{key}: found dates; to place them, set {', and '.join(missing)}.")
        if with_offset and self.start.tzinfo is None:
            raise InputError(
                f"{key}: found dates with an offset or a time zone, but horizon.start has "
                f"neither; give it an offset, or {SET_ZONE}."
            )
        if without_offset and self.start.tzinfo and self.timezone is None:
            raise InputError(
                f"{key}: found dates with no offset, but horizon.start has one; {SET_ZONE}."
            )

    def in_zone(self, timezone: str | None, key: str) -> "Clock":
        """The same times, for a table whose local dates are those of another zone."""
        if timezone is None:
            return self
        self.check_dates(key, with_offset=True, without_offset=False)
        return replace(self, timezone=timezone)


def read_clock(start: Any = None, unit: Any = None, timezone: Any = None) -> Clock:
    """The clock of the keys `horizon.start`, `horizon.unit` and `horizon.timezone`."""
    if unit is not None:
        spelt = arrays.plain(unit).casefold() if isinstance(unit, str) else ""
        if spelt not in UNITS:
            raise InputError(f"horizon.unit: {unknown_name('unit', unit, SECONDS_IN)}")
        unit = UNITS[spelt]
    if timezone is None:
        timezone = _zone_name(getattr(start, "tzinfo", None))
    if timezone is not None:
        timezone = read_zone(timezone, "horizon.timezone")
    if start is not None:
        start = _read_date(start, "horizon.start", timezone, "a date")
    return Clock(start, unit, timezone)


def read_zone(value: Any, key: str) -> str:
    """The IANA name of a zone, from that name in any letter case or from a zone object."""
    name = "UTC" if value is datetime.UTC else _zone_name(value) or as_text(value)
    try:
        return zoneinfo.ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        known = {each.casefold(): each for each in sorted(zoneinfo.available_timezones())}
    folded = name[:100].casefold().replace(" ", "_")
    if folded in known:
        return known[folded]
    near = [each for each in known if each.endswith(f"/{folded}")]
    near = near or difflib.get_close_matches(folded, known, n=1, cutoff=0.8)
    hint = f" Did you mean {known[near[0]]!r}?" if near else ""
    raise InputError(
        f'{key}: found {shown(value)}; expected a time zone such as "Europe/Berlin" or "UTC".{hint}'
    )


def _zone_name(zone: Any) -> str | None:
    return getattr(zone, "key", None) or getattr(zone, "zone", None)  # zoneinfo's, then pytz's


def _read_date(value: Any, key: str, zone: str | None, expected: str) -> datetime.datetime:
    """One date, with a fixed offset if it or the zone gives one."""
    times = read_times([as_text(value)], None, lambda _: key)
    if times.offsets is None or times.ends or np.isnat(times.starts[0]):
        raise InputError(
            f"{key}: found {shown(value)}; expected {expected} such as 2024-12-31T13:30:00."
        )
    date, offset = times.starts[0].item(), times.offsets[0].item()
    if offset is None and zone:
        offset, other = (
            date.replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=fold).utcoffset() for fold in (0, 1)
        )
        if offset != other:
            raise InputError(
                f"{key}: found {date.isoformat()}, which clocks in {zone} "
                f"{'show twice' if offset > other else 'skip'}; add its offset, such as +01:00."
            )
    return date if offset is None else date.replace(tzinfo=datetime.timezone(offset))


def _to_utc(wall: Stamps, zone: str, earlier: Any) -> Stamps:
    """A local date that clocks skip becomes the moment at which they jump."""
    import pandas as pd

    local = pd.DatetimeIndex(wall).tz_localize(
        zoneinfo.ZoneInfo(zone),
        ambiguous=np.full(len(wall), earlier),
        nonexistent="shift_forward",
    )
    return local.tz_convert(None).to_numpy()
