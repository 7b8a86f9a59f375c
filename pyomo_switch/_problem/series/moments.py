"""Written times turned into the problem's time, through midnights and changes of the clocks."""

import numpy as np

from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.layouts import Indices
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._tables.times import Stamps, Times

_DAY, _HOUR, _TICK = np.timedelta64(1, "D"), np.timedelta64(1, "h"), np.timedelta64(1, "us")


def oldest_first(times: Times) -> Indices:
    """The rows that have a time, turned round if they run backwards."""
    order = np.flatnonzero(~np.isnan(times.starts))
    starts = times.starts[order]
    back, forth = (starts[1:] < starts[:-1]).sum(), (starts[1:] > starts[:-1]).sum()
    midnight = times.kind == "times of day"  # explains one step back
    return order[::-1] if back > max(forth, midnight) else order


def moments(
    rows: Rows, order: Indices, clock: Clock, begins: float | None, key: str
) -> tuple[Indices, Array, Array | None]:
    """The rows of `order` that exist on this clock, their starts, and their written ends.

    Times of day are put on the day of `begins`, or without it on the day of time 0.
    """
    times = rows.times
    assert times is not None
    wall = times.starts[order]
    if times.kind in ("numbers", "durations"):
        lengths = wall if times.kind == "numbers" else clock.lengths(wall, key)
        return order, (begins or 0.0) + lengths, None
    offsets = None if times.offsets is None else times.offsets[order]
    if offsets is None:
        wall = _on_a_day(wall, clock, begins, key)
    else:
        local = np.isnat(offsets)
        clock.check_dates(key, with_offset=not local.all(), without_offset=bool(local.any()))
    # Of two rows with one local date, the first is from before the clocks went back.
    earlier = np.zeros(len(wall), dtype=bool)
    earlier[np.unique(wall, return_index=True)[1]] = True
    starts = clock.times_of(wall, offsets, earlier, key)
    # Some tables keep an empty row for the hour that clocks skip.
    skipped = starts >= clock.times_of(wall + _TICK, offsets, earlier, key)
    kept = ~(skipped & np.isnan(rows.values[order])) | skipped.all()
    if times.ends is None:
        return order[kept], starts[kept], None
    wall = wall + (times.ends.starts - times.starts)[order]
    offsets = None if times.ends.offsets is None else times.ends.offsets[order]
    first, second = (clock.times_of(wall, offsets, each, key) for each in (True, False))
    return order[kept], starts[kept], np.where(first > starts, first, second)[kept]


def _on_a_day(since_midnight: Stamps, clock: Clock, begins: float | None, key: str) -> Stamps:
    clock.lengths(_DAY, key)  # refuses a clock with no unit
    # A step back of up to an hour is a change of the clocks; a longer one passes midnight.
    midnights = np.cumsum(np.diff(since_midnight, prepend=since_midnight[0]) < -_HOUR)
    now = np.datetime64(clock.date_at(begins or 0.0).replace(tzinfo=None))
    wall = now.astype("M8[D]") + midnights * _DAY + since_midnight
    began_yesterday = begins is not None and wall[0] > now and wall[-1] - _DAY >= now
    return wall - _DAY if began_yesterday and midnights[-1] else wall
