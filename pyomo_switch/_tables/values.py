"""The numbers in a column of a table, and the rows whose value cannot be trusted."""

import itertools
import re

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.body import key_column
from pyomo_switch._tables.cells import (
    ASTRAY,
    UNSAVED,
    Array,
    Cell,
    cell_at,
    described,
    is_number,
    is_time,
    is_word,
    readings,
)
from pyomo_switch._tables.table import SAMPLE, Table

# What loggers and weather services write in place of a value: nines, or the end of a number type.
_CODES = [
    *(sign * float("9" * nines + tail) for sign in (1, -1) for nines in range(3, 10)
      for tail in ("", ".9", ".99", ".999")),
    99.9, -99, -99.9, -99.99, -6999, -7999, -8888, -9900, 32767, -32767, -32768, 65535,
]  # fmt: skip
_HUGE = 1e20  # from here on any number is such a code


def read_numbers(table: Table, position: int) -> Array:
    """A column's numbers, NaN where there is none.

    What 1.234 means is told by `decimal`, else by the column, else by the rest of its table.
    """
    cells, decimal = table.cells(position), table.request.decimal
    both = np.fromiter(map(readings, cells), dtype=(float, 2), count=len(cells))
    point, comma = np.where(np.isinf(both), np.nan, both).T
    if decimal is not None:
        return np.array(point if decimal == "." else comma)
    if unclear := np.flatnonzero(np.abs(point - comma) > 0).tolist():
        marks = _marks_shown(cells)
        if table.sheet.separator == "," and all("." in str(cells[row]) for row in unclear):
            marks = marks or {"."}
        marks = marks or _marks_shown(list(itertools.chain.from_iterable(table.rows[:SAMPLE])))
        if len(marks) != 1:
            row = unclear[0]
            raise InputError(
                f"{table.place(position, row)}: found {shown(cells[row])}, which could be "
                f'{point[row]:g} or {comma[row]:g}; give the series decimal = "." or decimal = ",".'
            )
        point = point if marks == {"."} else np.where(np.isnan(comma), point, comma)
    return np.where(np.isnan(point), comma, point)


def _marks_shown(cells: list[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    pairs = map(readings, set(cells))
    return {"." if a == a else "," for a, b in pairs if (a == a) != (b == b)}


def unread(table: Table, values: Array) -> tuple[dict[int, str], dict[int, str]]:
    """What stands where no number was read: first what means no value, then what means one."""
    blanks, faults = {}, {}
    for index in np.flatnonzero(np.isnan(values)).tolist():
        cell = cell_at(table.rows[index], table.positions[0])
        if cell in (UNSAVED, ASTRAY) or re.match(r"[^#]*\d", str(cell)):
            faults[index] = f"{described(cell)}; expected a number."
        else:
            blanks[index] = described(cell)
    return blanks, faults


def shifted(table: Table) -> dict[int, str]:
    """Rows whose cells do not fit the header, so that a value may be split or in another column."""
    width, separator = table.header.width, table.sheet.separator
    if not separator or not width:
        return {}
    return {
        index: f"{len(row)} cells under a header of {width}; put quotes around a cell that has "
        f"{shown(separator)} in it, and give each column a name."
        for index, row in enumerate(table.rows)
        if len(row) > width and any(map(is_number, row[width:]))
    }


def out_of_line(table: Table) -> dict[int, str]:
    """Rows that may be notes. With no times to go by, one too many or too few shifts the rest."""
    left, keyed = key_column(table.rows)
    if not keyed or left == table.positions[0]:
        return {}
    cells = table.cells(left)
    odd = [index for index, cell in enumerate(cells) if is_word(cell)]
    odd += [0] if len(cells) > 1 and cells[0] == "" and is_time(cells[1]) else []
    return {
        index: f"a row that begins with {described(cells[index])}, unlike the others; delete it "
        "if it is a note, or else begin it as they do."
        for index in odd
    }


def suspected_codes(values: Array) -> dict[int, str]:
    """Usual codes for no value that lie far outside the rest of the column."""
    coded = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
    rest = values[~coded & ~np.isnan(values)]
    low, high = (rest.min(), rest.max()) if len(rest) else (0, np.inf)
    reach = max(high - low, abs(low), abs(high))
    too_high, too_low = values > high + reach, values < (low - reach if low < 0 else 0)
    return {
        index: f"{values[index]:.15g}, a usual code for no value, far from the rest; set missing "
        f"= [{values[index]:.15g}] if it is one, or missing = [] if all numbers are values."
        for index in np.flatnonzero(coded & (too_high | too_low)).tolist()
    }
