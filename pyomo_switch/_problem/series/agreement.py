"""Holding what a file says of its times against the problem's clock.

Each is tested at the moment at which the series is first needed. If they part later, as the
clocks change, the rows skip or double a time there, and that is a hole.
"""

import datetime
import itertools
from zoneinfo import ZoneInfo

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem.series.clock import SET_ZONE, Clock
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._tables.times import ONE_DAY, ONE_HOUR, ZERO, Indices, Stamps, Times
from pyomo_switch._tables.zones import fixed_zone


def check_zone(rows: Rows, clock: Clock, begins: float, key: str) -> None:
    """Refuse local times that the file shows not to be those of `horizon.timezone`."""
    times = rows.times
    if not (times and times.is_local and clock.start and clock.unit) or rows.zone(clock):
        return
    now = clock.date_at(begins)
    if clock.timezone is None:
        if _is_odd_day(times, now.date()):
            raise InputError(f"{key}: found too few or too many hours on {now.date()}; {SET_ZONE}.")
        return
    for place, zones in rows.says.zones.items():
        if all(now.astimezone(zone).utcoffset() != now.utcoffset() for zone in zones):
            example = f', such as "{zones[0].key}"' if isinstance(zones[0], ZoneInfo) else ""
            raise InputError(
                f"{key}: found that {place} names another zone than horizon.timezone, "
                f"{clock.timezone}; give the series its own timezone{example}, or "
                f'"{clock.timezone}" if its times are local to that.'
            )
    standard = min(
        now.replace(month=month, day=1).utcoffset() or datetime.timedelta() for month in (1, 7)
    )
    if now.utcoffset() == standard or not rows.source:
        return
    if sign := rows.says.standard_time or _skipped_row(rows, clock, key):
        fixed = fixed_zone(standard.total_seconds() / 3600)
        raise InputError(
            f"{key}: found by {sign} that its times do not keep summer time, as {clock.timezone} "
            f'does; give the series its own timezone: "{fixed}" for standard time, "UTC", or '
            f'"{clock.timezone}" if they do keep it.'
        )


def _is_odd_day(times: Times, date: datetime.date) -> bool:
    """Whether this day's rows are numbered through to an hour short of 24, or beyond it."""
    if times.elapsed is None:
        return False
    own = times.starts - times.elapsed == np.datetime64(date)
    return bool((times.elapsed[own] >= ONE_DAY - 2 * ONE_HOUR).any())


def _skipped_row(rows: Rows, clock: Clock, key: str) -> str | None:
    """A row that has a value in the hour which clocks skip, and so shares its moment."""
    times = rows.times
    assert times is not None
    if times.kind != "dates":
        return None
    kept = ~np.isnan(rows.values) & ~np.isnat(times.starts)
    kept = np.flatnonzero(kept if times.elapsed is None else kept & (times.elapsed == ZERO))
    wall, firsts = np.unique(times.starts[kept], return_index=True)
    shared = np.flatnonzero(np.diff(clock.times_of(wall, None, True, key)) == 0)
    if len(shared) == 0:
        return None
    return f"{rows.name(kept[firsts[shared[0]]])}, in the hour that clocks skip,"


def check_dates_beside(rows: Rows, order: Indices, wall: Stamps, clock: Clock, key: str) -> None:
    """Refuse times of day that were put on other days, at `wall`, than a column beside says."""
    if not rows.says.dates or (rows.repeat and wall[-1] - wall[0] <= ONE_DAY):
        return
    if not any(_agree(days[order].astype("M8[D]"), wall, clock) for _, days in rows.says.dates):
        raise _other_dates(rows, key)


def check_hours_beside_dates(rows: Rows, order: Indices, now: Stamps, key: str) -> None:
    """Hours count from `now`, which must be the first of the dates beside them, or its midnight."""
    firsts = np.array([np.fmin.reduce(days[order]) for _, days in rows.says.dates])
    if not (rows.repeat or now in firsts or now in firsts.astype("M8[D]")):
        raise _other_dates(rows, key)


def _other_dates(rows: Rows, key: str) -> InputError:
    names = ", ".join(map(shown, rows.says.dates[0][0]))
    return InputError(
        f"{key}: found that its times would not be put on the dates in column {names}; name both, "
        f"as in time = [{names}, ...]. For one day that stands for all, set repeat = true."
    )


def _agree(days: Stamps, wall: Stamps, clock: Clock) -> bool:
    dated = ~np.isnat(days)
    days, late = days[dated], (wall - days)[dated]
    if clock.start is None:  # any day will do for the first
        late = late - late[:1] // ONE_DAY * ONE_DAY
    # A trading day may run on past midnight, so only its first row need lie on its date.
    firsts = late[np.append(True, days[1:] != days[:-1])[: len(days)]]
    on_the_day = (firsts >= ZERO) & (firsts < ONE_DAY)
    return bool(on_the_day.all() and (late <= ONE_DAY + firsts.max(initial=ZERO)).all())


def check_shared_zone(named_rows: dict[str, Rows], clock: Clock) -> None:
    """A start with no zone takes each file's times as they stand, so these must have one zone."""
    if clock.start is None or clock.start.tzinfo is not None:
        return
    offsets = {}
    for key, rows in named_rows.items():
        noted = next(iter(rows.says.zones.values()), [])
        if zones := [ZoneInfo(rows.says.zone)] if rows.says.zone else noted:
            offsets[key] = {zone.utcoffset(clock.start) for zone in zones}
    for one, other in itertools.combinations(offsets, 2):
        if not offsets[one] & offsets[other]:
            raise InputError(f"{one} and {other}: found files in two time zones; {SET_ZONE}.")
