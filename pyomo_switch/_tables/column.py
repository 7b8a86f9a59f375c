"""`read_column`: the stages of reading a file, one after the other."""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables import mixing
from pyomo_switch._tables.cells import Array, described
from pyomo_switch._tables.files import read_sheets
from pyomo_switch._tables.request import Request
from pyomo_switch._tables.stamps import read_stamps
from pyomo_switch._tables.statements import Statements, read_statements
from pyomo_switch._tables.table import find_table, picked
from pyomo_switch._tables.times import Indices, Times
from pyomo_switch._tables.values import out_of_line, read_numbers, shifted, unread


@dataclass(frozen=True, eq=False)
class Column:
    """Values in the order of their rows. The keys of each mapping are indices of rows."""

    values: Array  # NaN where there is no number
    times: Times | None = None
    at_end: bool = False  # each time is the end of its row
    faults: dict[int, str] = field(default_factory=dict)  # why a row is a hole that nothing fills
    says: Statements = field(default_factory=Statements)
    # The rest is for messages.
    source: str = ""
    lines: Indices | None = None  # the number of each row in its file
    bad_values: dict[int, str] = field(default_factory=dict)  # what stands in place of a number
    bad_times: dict[int, str] = field(default_factory=dict)
    about_doubles: str = ""


def read_column(request: Request) -> Column:
    try:
        table = find_table(read_sheets(request.path, request.encoding), request)
    except InputError as error:
        raise InputError(f"{request.key}: {request.path.name}: {error}") from None
    position = table.positions[0]
    if not table.rows:
        raise InputError(f"{table.place(position)}: found no rows of numbers; expected some.")
    table = picked(table)
    values = read_numbers(table, position)
    blanks, faults = unread(table, values)
    misfits = shifted(table)
    values[list(misfits)] = np.nan
    column = Column(
        values,
        faults=faults | misfits,
        source=f"{table.source}, column {shown(table.name(position))}",
        lines=np.array(table.lines),
        bad_values=blanks,
    )
    if not request.time:
        mixing.refuse_several_sources(table, None)
        mixing.refuse_disorder(table)
        return replace(column, faults=out_of_line(table) | column.faults)
    times, texts, at_end = read_stamps(table, ~np.isnan(values))
    mixing.refuse_several_sources(table, times)
    mixing.refuse_restarts(table, times)
    lost = np.flatnonzero(np.isnan(times.starts)).tolist()
    name = shown(table.name(table.time_positions[0]))
    return replace(
        column,
        times=times,
        at_end=at_end,
        says=read_statements(table, times),
        bad_times={index: f"{described(texts[index])} in column {name}" for index in lost},
        about_doubles=mixing.about_doubles(table, times),
    )
