"""Written times turned into the problem's time, through midnights and changes of the clocks."""

from typing import Any

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.agreement import check_dates_beside, check_hours_beside_dates
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._tables.times import ONE_DAY, ONE_HOUR, ZERO, Indices, Stamps

_TICK = np.timedelta64(1, "us")


def moments(
    rows: Rows, order: Indices, clock: Clock, begins: float | None, key: str
) -> tuple[Indices, Array, Array | None]:
    """The rows of `order` that exist on this clock, their times, and their written ends.

    Times of day are put on the day of `begins`, or without it on the day of time 0.
    """
    times = rows.times
    assert times is not None
    wall = times.starts[order]
    if times.kind in ("numbers", "durations"):
        lengths = wall if times.kind == "numbers" else clock.lengths(wall, key)
        if rows.says.dates and clock.start and clock.unit:
            check_hours_beside_dates(rows, order, _now(clock, begins), key)
        return order, (begins or 0.0) + lengths, None
    offsets = None if times.offsets is None else times.offsets[order]
    if offsets is None:
        wall = _on_a_day(wall, clock, begins, key)
        check_dates_beside(rows, order, wall, clock, key)
    else:
        local = np.isnat(offsets)
        clock.check_dates(key, with_offset=not local.all(), without_offset=bool(local.any()))
    elapsed = np.full(len(wall), ZERO) if times.elapsed is None else times.elapsed[order]
    wall = wall - elapsed
    # Of two rows with one local date, the first is from before the clocks went back.
    _, firsts, counts = np.unique(wall, return_index=True, return_counts=True)
    earlier = elapsed > ZERO
    earlier[firsts] = True

    def placed(shift: Any) -> Array:
        return clock.times_of(wall + shift, offsets, earlier, key)

    starts = placed(ZERO)
    # Some tables keep an empty row for the hour that clocks skip.
    skipped = starts >= placed(_TICK)
    if rows.at_end:
        skipped |= starts <= placed(-_TICK)
        # Clocks never show the 02:00 at which the first of two hours "ending 02:00" ends.
        twice = firsts[counts > 1]
        hour = clock.lengths(ONE_HOUR, key)
        starts[twice] -= hour * (starts - placed(-_TICK) > hour / 2)[twice]
    kept = ~(skipped & np.isnan(rows.values[order])) | skipped.all()
    starts = starts + clock.lengths(elapsed, key)
    if times.ends is None:
        return order[kept], starts[kept], None
    wall = wall + (times.ends.starts - times.starts)[order]
    offsets = None if times.ends.offsets is None else times.ends.offsets[order]
    first, second = (clock.times_of(wall, offsets, each, key) for each in (True, False))
    return order[kept], starts[kept], np.where(first > starts, first, second)[kept]


def _now(clock: Clock, begins: float | None) -> Any:
    return np.datetime64(clock.date_at(begins or 0.0).replace(tzinfo=None))


def _on_a_day(since_midnight: Stamps, clock: Clock, begins: float | None, key: str) -> Stamps:
    clock.lengths(ONE_DAY, key)  # refuses a clock with no unit
    # A step back of up to an hour is a change of the clocks; a longer one passes midnight.
    midnights = np.cumsum(np.diff(since_midnight, prepend=since_midnight[0]) < -ONE_HOUR)
    now = _now(clock, begins)
    wall = now.astype("M8[D]") + midnights * ONE_DAY + since_midnight
    began_yesterday = begins is not None and wall[0] > now and wall[-1] - ONE_DAY >= now
    return wall - ONE_DAY if began_yesterday and midnights[-1] else wall
