"""Rows put on a clock: in order, each with its start and end, and the holes between them."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.agreement import check_zone
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.layouts import Daily, Even, Indices, Uneven
from pyomo_switch._problem.series.moments import moments
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._problem.series.spacing import events, row_lengths, usual_distances

_MS_IN_A_DAY = 86_400_000
_LATEST = 1e15
NAME_BOTH = ' If dates and times have a column each, name both: time = ["date", "time"].'
EXPECTED_TIME = "expected a number, a time such as 13:30, or a date such as 2024-12-31 13:30"


@dataclass(frozen=True, eq=False)
class Slots:
    """Stretches of time, each with a value or with NaN."""

    layout: Even | Uneven | Daily
    values: Array
    rows: Indices  # the row that each comes from; for a gap, the row before it
    gaps: frozenset[int] = frozenset()
    duplicates: dict[int, int] = field(default_factory=dict)  # slot: another row with the same time


def place(rows: Rows, clock: Clock, begins: float, key: str) -> Slots:
    slots = _laid_out(rows, clock, begins, key)
    if not (rows.faults or rows.hold):
        return slots
    firm = np.isin(slots.rows, list(rows.faults))
    firm[list(slots.duplicates)] = True
    values = np.where(firm, np.nan, slots.values)
    if rows.hold:
        # Rows with no value are held over, but not those at the end, which are yet to be filled.
        index = np.arange(len(values))
        held = np.isnan(values) & ~firm & (index < index[~np.isnan(values)].max(initial=0))
        values = values[np.maximum.accumulate(np.where(held, 0, index))]
    return replace(slots, values=values)


def _laid_out(rows: Rows, clock: Clock, begins: float, key: str) -> Slots:
    if rows.times is None:
        every = rows.every
        width = float(clock.lengths(every, key)) if isinstance(every, np.timedelta64) else every
        size = len(rows.values)
        return Slots(Even(begins, width, size, rows.repeat), rows.values, np.arange(size))
    key = rows.place(key)
    order = rows.times.oldest_first()
    if len(order) == 0:
        raise _unreadable(rows, 0, key)
    if rows.times.kind == "numbers" and np.nanmax(sizes := np.abs(rows.times.starts)) > _LATEST:
        row = rows.name(int(np.nanargmax(sizes)))
        raise InputError(f"{key}, {row}: found a time beyond {_LATEST:g}; check its unit.")
    check_zone(rows, clock, begins, key)
    clock = clock.in_zone(rows.zone(clock), key)
    if rows.repeat and rows.times.kind == "times of day":
        clock.lengths(np.timedelta64(1, "D"), key)  # refuses a clock with no unit
        # The day is laid out once, on a clock that never changes.
        kept, starts, ends = moments(rows, order, Clock(unit="ms"), None, key)
        if starts.max() - starts.min() <= _MS_IN_A_DAY:
            edges, slots = _slots(rows, kept, starts, ends, _MS_IN_A_DAY, key)
            return replace(slots, layout=Daily(np.round(1000 * edges[:-1]).astype("m8[us]"), clock))
    return _slots(rows, *moments(rows, order, clock, begins, key), None, key)[1]


def _slots(
    rows: Rows, order: Indices, starts: Array, ends: Array | None, cycle: float | None, key: str
) -> tuple[Array, Slots]:
    """The edges and the slots. With a `cycle`, the last row leads up to the first one again."""
    assert rows.times is not None
    if rows.at_end:
        beginnings = _beginnings(rows, starts, cycle, key)
        lasting = beginnings < starts  # a daily table may have both 00:00 and 24:00
        order, starts, ends = order[lasting], beginnings[lasting], starts[lasting]
    elif rows.times.kind in ("numbers", "durations"):
        lasting = ~events(starts, rows.values[order])
        order, starts = order[lasting], starts[lasting]
    distinct, firsts, groups = np.unique(starts, return_index=True, return_inverse=True)
    doubled = np.flatnonzero(firsts[groups] != np.arange(len(starts)))
    values = rows.values[order[firsts]]
    values[groups[doubled]] = np.nan
    if cycle and distinct[-1] == distinct[0] + cycle:  # a closing row for 24:00
        distinct, firsts, values = distinct[:-1], firsts[:-1], values[:-1]
    following = np.append(distinct[1:], distinct[0] + cycle if cycle else np.inf)
    if ends is not None and (ends > starts).all():
        stops = _written_stops(distinct, ends[firsts], following, rows.hold)
    else:
        stops = _stops(rows, distinct, following, rows.hold, key)
    before_gaps = np.flatnonzero((stops < following) & np.isfinite(following))
    edges = np.insert(distinct, before_gaps + 1, stops[before_gaps])
    edges = np.append(edges, following[-1] if cycle else stops[-1])
    duplicate_slots = groups[doubled] + before_gaps.searchsorted(groups[doubled])
    return edges, Slots(
        Uneven(edges, rows.repeat),
        values=np.insert(values, before_gaps + 1, np.nan),
        rows=np.insert(order[firsts], before_gaps + 1, order[firsts][before_gaps]),
        gaps=frozenset((before_gaps + 1 + np.arange(len(before_gaps))).tolist()),
        duplicates=dict(
            zip(duplicate_slots[::-1].tolist(), order[doubled][::-1].tolist(), strict=True)
        ),
    )


def _beginnings(rows: Rows, ends: Array, cycle: float | None, key: str) -> Array:
    """Where rows begin whose times are their ends: where they would stop if time ran backwards."""
    mirrored, groups = np.unique(-ends, return_inverse=True)
    following = np.append(mirrored[1:], mirrored[0] + cycle if cycle else np.inf)
    return 0.0 - _stops(rows, mirrored, following, False, key)[groups]


def _written_stops(starts: Array, ends: Array, following: Array, hold: bool) -> Array:
    """A row stops where the next begins if it ends later, or just short, as 00:00 - 00:59 does."""
    joined = following - ends <= (np.inf if hold else 0.1) * (ends - starts)
    return np.where(joined & np.isfinite(following), following, ends)


def _stops(rows: Rows, starts: Array, following: Array, hold: bool, key: str) -> Array:
    """Where rows end that do not say so themselves."""
    assert rows.times is not None
    distances = (following - starts)[np.isfinite(following)]
    usual = None if hold else usual_distances(distances, rows.times.kind == "dates")
    # Among regular rows, one with no time leaves a gap. Among others it could lie anywhere,
    # and in a table that repeats it could shorten the cycle unseen.
    lost = np.flatnonzero(np.isnan(rows.times.starts) & ~np.isnan(rows.values))
    if (usual is None or rows.repeat) and len(lost):
        raise _unreadable(rows, lost[0], key)
    if len(distances) == 0:
        raise InputError(
            f"{key}: found only one time; expected at least two, to tell how long a row lasts."
            f"{rows.about_doubles or NAME_BOTH}"
        )
    lengths = distances if usual is None else row_lengths(distances, usual)
    count = len(lengths)
    stops = np.where(lengths < distances, starts[:count] + lengths, following[:count])
    return stops if count == len(starts) else np.append(stops, starts[-1] + lengths[-1])


def _unreadable(rows: Rows, index: int, key: str) -> InputError:
    found = rows.bad_times.get(index, "nothing")
    return InputError(f"{key}, {rows.name(index)}: found {found} as its time; {EXPECTED_TIME}.")
