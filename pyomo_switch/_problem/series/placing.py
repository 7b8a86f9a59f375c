"""Rows put on a clock: in order, each with its start and end, and the holes between them."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.layouts import Daily, Even, Indices, Uneven
from pyomo_switch._problem.series.moments import moments, oldest_first
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._problem.series.spacing import row_lengths, usual_distances
from pyomo_switch._problem.series.spellings import SECOND

_DAY = np.timedelta64(1, "D")
EXPECTED_TIME = "expected a number, a time such as 13:30, or a date such as 2024-12-31 13:30"


@dataclass(frozen=True, eq=False)
class Slots:
    """Stretches of time, each with a value or with NaN."""

    layout: Even | Uneven | Daily
    values: Array
    rows: Indices  # the row that each comes from; for a gap, the row before it
    gaps: frozenset[int] = frozenset()
    twins: dict[int, int] = field(default_factory=dict)  # slot: another row with the same time


def place(rows: Rows, clock: Clock, begins: float, key: str) -> Slots:
    if rows.times is None:
        every = rows.every
        width = float(clock.lengths(every, key)) if isinstance(every, np.timedelta64) else every
        size = len(rows.values)
        return Slots(Even(begins, width, size, rows.repeat), rows.values, np.arange(size))
    key = rows.place(key)
    order = oldest_first(rows.times)
    if len(order) == 0:
        raise _unreadable(rows, 0, key)
    if rows.times.kind in ("dates", "times of day"):
        clock = clock.in_zone(rows.timezone, key)
    daily = rows.repeat and rows.times.kind == "times of day"
    # A day that repeats is laid out once, on a clock that never changes.
    frame = Clock(unit=clock.unit) if daily else clock
    order, starts, ends = moments(rows, order, frame, None if daily else begins, key)
    day = float(clock.lengths(_DAY, key)) if daily else 0.0
    daily = daily and starts.max() - starts.min() <= day * (1 + 1e-12)
    edges, values, owners, gaps, twins = _slots(rows, order, starts, ends, day * daily, key)
    layout: Uneven | Daily = Uneven(edges, rows.repeat)
    if daily:
        counts = np.round(edges[:-1] / day * 86_400 * SECOND)
        layout = Daily(counts.astype("m8[us]"), clock)
    return Slots(layout, values, owners, gaps, twins)


def _slots(
    rows: Rows, order: Indices, starts: Array, ends: Array | None, cycle: float, key: str
) -> tuple[Array, Array, Indices, frozenset[int], dict[int, int]]:
    """The edges, and the fields of `Slots`. With a `cycle`, the last row leads to the first."""
    distinct, firsts, groups = np.unique(starts, return_index=True, return_inverse=True)
    doubled = np.flatnonzero(firsts[groups] != np.arange(len(starts)))
    values = rows.values[order[firsts]]
    values[groups[doubled]] = np.nan
    if cycle and distinct[-1] - distinct[0] > cycle * (1 - 1e-12):  # a closing row for 24:00
        distinct, firsts, values = distinct[:-1], firsts[:-1], values[:-1]
    following = np.append(distinct[1:], distinct[0] + cycle if cycle else np.inf)
    if ends is not None and (ends > starts).all():
        stops = np.minimum(ends[firsts], np.maximum(following, distinct))
        # "00:00 - 00:59" names its last minute, and leaves none out.
        near = following - stops <= (np.inf if rows.hold else 0.1) * (stops - distinct)
        stops = np.where(near & np.isfinite(following), following, stops)
    else:
        stops = _stops(rows, distinct, following, key)
    gapped = np.flatnonzero((stops < following) & np.isfinite(following))
    edges = np.append(
        np.insert(distinct, gapped + 1, stops[gapped]), following[-1] if cycle else stops[-1]
    )
    slots = groups[doubled] + gapped.searchsorted(groups[doubled])
    return (
        edges,
        np.insert(values, gapped + 1, np.nan),
        np.insert(order[firsts], gapped + 1, order[firsts][gapped]),
        frozenset((gapped + 1 + np.arange(len(gapped))).tolist()),
        dict(zip(slots[::-1].tolist(), order[doubled][::-1].tolist(), strict=True)),
    )


def _stops(rows: Rows, starts: Array, following: Array, key: str) -> Array:
    """Where rows end that do not say so themselves."""
    assert rows.times is not None
    distances = (following - starts)[np.isfinite(following)]
    usual = None if rows.hold else usual_distances(distances, rows.times.kind == "dates")
    # Among regular rows, one with no time leaves a gap. Among others it could lie anywhere.
    lost = np.flatnonzero(np.isnan(rows.times.starts) & ~np.isnan(rows.values))
    if usual is None and len(lost):
        raise _unreadable(rows, lost[0], key)
    if len(distances) == 0:
        raise InputError(
            f"{key}: found only one time; expected at least two, to tell how long a row lasts. "
            'If dates and times have a column each, name both: time = ["date", "time"].'
        )
    lengths = distances if usual is None else row_lengths(distances, usual)
    count = len(lengths)
    stops = np.where(lengths < distances, starts[:count] + lengths, following[:count])
    return stops if count == len(starts) else np.append(stops, starts[-1] + lengths[-1])


def _unreadable(rows: Rows, index: int, key: str) -> InputError:
    found = rows.bad_times.get(index, "nothing")
    return InputError(f"{key}, {rows.name(index)}: found {found} as its time; {EXPECTED_TIME}.")
