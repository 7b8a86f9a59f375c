"""Finding a table's header under titles and notes, and the wanted columns in it."""

import re
from collections import Counter
from collections.abc import Sequence

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._tables.cells import (
    Cell,
    cell_at,
    filled,
    has_units,
    is_data,
    is_number,
    label,
    says_no_value,
)
from pyomo_switch._tables.sheets import Sheet

Column = str | int | None  # a name, a position from 1, or the only column that is left

_HEADER_WITHIN = 300  # rows
_UNIT_AT_END = re.compile(r" ?[(\[].*| in .*|(?:,| /) .*| [^ ]*[/$€£%°][^ ]*$")


class NoSuchColumn(InputError):
    """Another sheet may have it."""


def find_header(sheet: Sheet, wanted: Sequence[Column]) -> tuple[int, list[int]]:
    """The index of the header, -1 if there is none, and the position of each wanted column."""
    names = [name for name in wanted if isinstance(name, str)]
    rows = sheet.rows[:_HEADER_WITHIN]
    header = _named_header(rows, names) if names else _likely_header(rows)
    if header is None:
        row = rows[likely] if (likely := _likely_header(rows)) >= 0 else []
        missing = next(name for name in names if not _matches(row, name))
        hint = "" if row else " The table has no header; give the column's number, from 1."
        if sheet.guessed_encoding:
            hint += " The file was read as Windows-1252; if that is wrong, give its encoding."
        known = [label(cell)[:80] for cell in filled(row)[:1000]]
        raise NoSuchColumn(unknown_name("column", missing, known) + hint)
    given = [_position(rows, header, each) for each in wanted if each is not None]
    if wanted[0] is None:
        given.insert(0, _only_column(rows, header, given))
    return header, given


def _named_header(rows: list[list[Cell]], names: list[str]) -> int | None:
    """The last row with these names before data come under them, as a title may have them too."""
    header, position = None, 0
    for index, row in enumerate(rows):
        if header is not None and is_data(cell_at(row, position)):
            break
        if all(found := [_matches(row, name) for name in names]):
            header, position = index, found[0][0]
    return header


def _likely_header(rows: list[list[Cell]]) -> int:
    """The row of words above the data, for when no name points to it; -1 if there is none."""
    shapes = [tuple(at for at, cell in enumerate(row) if is_data(cell)) for row in rows]
    counts = Counter(filter(None, shapes))
    if not counts:
        return max(range(len(rows)), key=lambda index: len(filled(rows[index])), default=-1)
    shape = max(counts, key=lambda each: (counts[each], len(each)))
    above = [
        index
        for index in range(shapes.index(shape))
        if not says_no_value(cell_at(rows[index], shape[-1]))
        and not any(is_data(cell) for cell in rows[index][: shape[0] + 1])
    ]
    if len(above) > 1 and above[-2] == above[-1] - 1 and has_units(rows[above[-1]]):
        return above[-2]
    return above[-1] if above else -1


def _matches(row: Sequence[Cell], name: str) -> list[int]:
    """The cells with this name, or else with it in another letter case, or else with a unit."""
    labels = [label(cell)[:300] for cell in row]
    name = label(name)
    if exact := [index for index, each in enumerate(labels) if each == name]:
        return exact
    name, labels = name.casefold(), [each.casefold().lstrip("# ") for each in labels]
    return [index for index, each in enumerate(labels) if each == name] or [
        index for index, each in enumerate(labels) if _UNIT_AT_END.sub("", each) == name
    ]


def _position(rows: list[list[Cell]], header: int, column: str | int) -> int:
    if isinstance(column, int):
        width = max(map(len, rows), default=0)
        if column > width:
            raise NoSuchColumn(f"found {width} columns; expected at least {column}.")
        return column - 1
    first, *others = _matches(rows[header], column)
    if others:
        both = (f"{shown(rows[header][each])} in column {each + 1}" for each in (first, others[0]))
        raise InputError(
            f"row {header + 1}: found {' and '.join(both)}; expected one column "
            f"{shown(column)}. Rename one, or give its number in place of its name."
        )
    return first


def _only_column(rows: list[list[Cell]], header: int, taken: list[int]) -> int:
    numeric = {at for row in rows[header + 1 :] for at, cell in enumerate(row) if is_number(cell)}
    if len(left := sorted(numeric - set(taken))) == 1:
        return left[0]
    names = [label(cell_at(rows[header], at)) if header >= 0 else str(at + 1) for at in left[:20]]
    raise NoSuchColumn(
        f"found {len(left)} columns of numbers; say which with column: {', '.join(names)}."
        if left
        else "found no column of numbers; expected one."
    )
