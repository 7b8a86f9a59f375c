"""Noticing rows that are not one series in order, and the column that tells them apart."""

import itertools
import json
import re

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.cells import cell_at, is_date, is_time, is_wordy, label, mostly
from pyomo_switch._tables.statements import names_hours, words
from pyomo_switch._tables.table import SAMPLE, Table
from pyomo_switch._tables.times import ONE_HOUR, ZERO, Indices, Stamps, Times, read_times

_SOURCE = re.compile(
    r"(?:entity|sensor|station|meter|device|channel|variable|parameter|metric|field|series)"
    r"(?: ?(?:id|name|no))?"
)
_FRACTION = re.compile(r"-?\d+[.,]\d+")
_PAIRS = 200  # of rows with one time, that are compared


def refuse_several_sources(table: Table, times: Times | None) -> None:
    """Sensors that log when they like share no times, so only the header can give them away."""
    for position in table.other_positions:
        title = words(table.header.title(position))
        if _SOURCE.fullmatch(title) or (title == "name" and times and times.kind == "dates"):
            runs = [cell for cell, _ in itertools.groupby(table.cells(position)) if cell != ""]
            undated = times is not None and times.kind == "times of day"
            # One meter may follow another, but they do not take turns.
            if len(runs) > (1 if undated else len(set(runs))) and not _measured(table, position):
                raise InputError(
                    f"{table.place(position)}: found rows of both {shown(label(runs[0]))} and "
                    f"{shown(label(runs[1]))}; {_remedy(table, position)}"
                )


def refuse_restarts(table: Table, times: Times) -> None:
    """Refuse times that go over the same span again, under another header or another name."""
    if times.kind == "times of day":  # these start again each day
        return
    order = times.oldest_first()
    moments = times.instants()[order]
    cuts = np.flatnonzero(moments[1:] < moments[:-1]) + 1
    again = cuts[_overlaps(moments, cuts)] if len(cuts) else cuts
    if len(again) == 0:
        return
    before, after = sorted(order[again[0] - 1 : again[0] + 1].tolist())
    start = f"{table.place(table.time_positions[0], after)}: found that the times start again"
    between = table.sheet.rows[table.lines[before] : table.lines[after] - 1]
    new_table, same_header = any(map(is_wordy, between)), table.header.names in between
    for position in table.other_positions if same_header or not new_table else ():
        cells = np.array(table.cells(position), dtype=object)[order]
        changes = np.flatnonzero(cells[1:] != cells[:-1]) + 1
        if again[0] in changes and np.isin(changes, cuts).all() and not _measured(table, position):
            name = shown(table.name(position))
            raise InputError(f"{start}, where column {name} changes; {_remedy(table, position)}")
    # Exports that were joined with some rows in common have only a hole there.
    if new_table and not (same_header and moments[again[0]] in moments[: again[0]]):
        raise InputError(f"{start}, in a second table; delete one of the tables.")


def refuse_disorder(table: Table) -> None:
    """Refuse to take rows in their order if each column of dates runs backwards or stands still."""
    dated = [at for at in table.other_positions if mostly(is_date, table.texts(at, SAMPLE))]
    faults = [_disorder(table.texts(at, SAMPLE), table.request.date_order) for at in dated]
    if dated and all(faults):
        name = _quoted(table.name(dated[0]))
        raise InputError(
            f"{table.place(dated[0])}: found {faults[0]}; set time = {name}, and leave out every."
        )


def _disorder(texts: list[str], date_order: str | None) -> str | None:
    starts = read_times(texts, date_order or "dmy", str).instants()
    steps = np.diff(starts)
    forth, still, back = (steps > ZERO).sum(), (steps == ZERO).sum(), (steps < ZERO).sum()
    if back > 2 * forth + 1:
        return "the newest row first"
    has_clock = (starts > starts.astype("M8[D]")).any()  # a date alone may have many rows
    return "several rows for each time" if has_clock and 0 < forth < 2 * still else None


def _overlaps(moments: Stamps, cuts: Indices) -> np.ndarray:
    """For each step back, whether the rows after it reach into those before it."""
    firsts, lasts = moments[np.append(0, cuts)], moments[np.append(cuts - 1, -1)]
    overlaps = lasts[1:] >= firsts[:-1]
    if moments.dtype.kind == "M":  # when clocks go back, the same times come twice
        known, counts = np.unique(moments, return_counts=True)
        twice = counts[known.searchsorted(firsts[1:])] > 1
        overlaps &= ~(twice & (lasts[:-1] - firsts[1:] <= ONE_HOUR))
    return overlaps


def about_doubles(table: Table, times: Times) -> str:
    """A sentence on the column in which the rows that share a time differ, if there is one."""
    moments = times.instants()
    order = np.argsort(moments, kind="stable")
    doubled = np.flatnonzero(moments[order][1:] == moments[order][:-1])
    sampled = doubled[:: len(doubled) // _PAIRS + 1]
    pairs = [(table.rows[order[at]], table.rows[order[at + 1]]) for at in sampled]

    def differing(position: int) -> int:
        return sum(cell_at(one, position) != cell_at(other, position) for one, other in pairs)

    found = [at for at in table.other_positions if 2 * differing(at) > len(pairs)]
    found = [at for at in found if not _measured(table, at)]
    if not found:
        return ""
    position = min(found, key=lambda at: (not _is_text(table, at), len(set(table.cells(at)))))
    return f" The rows differ in column {shown(table.name(position))}; {_remedy(table, position)}"


def _is_text(table: Table, position: int) -> bool:
    return mostly(lambda text: text[0].isalpha(), table.texts(position, SAMPLE))


def _measured(table: Table, position: int) -> bool:
    """Whether a column holds values of its own, and not names that come again and again."""
    if _is_part_of_time(table, position) or _is_text(table, position):
        return False
    fractions = mostly(_FRACTION.fullmatch, table.texts(position, SAMPLE))
    return fractions or 2 * len(set(table.cells(position))) > len(table.rows)


def _is_part_of_time(table: Table, position: int) -> bool:
    title = table.header.title(position)
    counts = names_hours(title) or re.search(r"\b(?:minute|period|interval)\b", words(title))
    return bool(counts) or mostly(is_time, table.texts(position, SAMPLE))


def _remedy(table: Table, position: int) -> str:
    texts, name = table.texts(position), table.name(position)
    first = next(filter(None, texts), "")[:80]
    where = f"pick rows with where = {{ {_quoted(str(name))} = {_quoted(first)} }}."
    if not _is_part_of_time(table, position):
        return where
    time = table.request.time
    time = [name, *time] if mostly(is_date, texts) else [*time, name]
    return f"if it is part of the time, set time = {_quoted(time)}, or else {where}"


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
