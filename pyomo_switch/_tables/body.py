"""Where a table ends, and which of its rows are data and not notes, totals or empty."""

import itertools
import re

from pyomo_switch._tables.cells import (
    Cell,
    cell_at,
    filled,
    has_units,
    is_data,
    is_time,
    is_word,
    is_wordy,
    says_no_value,
)
from pyomo_switch._tables.header import Header

_SAMPLE = 300  # rows that tell the shape of a table
_COMMENT = re.compile(r"//|#(?![A-Z/0#]+[!?]?$)")  # but #N/A stands for a value
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:total|sum|summe|gesamt|mean|average|avg|mittelwert)\b", re.IGNORECASE
)


def table_end(rows: list[list[Cell]], header: Header) -> int:
    """The index of the next table's header, or else the number of rows.

    A row of words is a header if it is set apart, shares a name with this one, or has rows of
    another form under it. Otherwise it is a note or a row with no value.
    """
    names, last = set(filled(header.names)), None
    for index in range(header.index + 1, len(rows) - 1):
        row = rows[index]
        if not is_wordy(row):
            last = index if filled(row) and (names or not is_word(row[0])) else last
        elif last is not None and row not in header.lines and len(cells := filled(row)) > 1:
            set_apart = len(filled(rows[index - 1])) <= 1 and last < index - 1
            under = rows[index + 1]
            other_form = len(under) == len(row) and _form(under) != _form(rows[last])
            other_form = other_form and not is_wordy(under)
            if (set_apart or other_form or names & set(cells)) and all(
                not says_no_value(cell) or cell in names for cell in cells
            ):
                return index
    return len(rows)


def _form(row: list[Cell]) -> tuple[int, str]:
    """A row's width, and how a time in its first cell is spelt."""
    return len(row), re.sub(r"\w+", "0", str(row[0])) if is_time(row[0]) else ""


def data_rows(rows: list[list[Cell]], header: Header, end: int, position: int) -> list[int]:
    """The indices of the rows that stand for a stretch of time, with a value or without."""
    body = [
        index
        for index in range(header.index + 1, end)
        if (cells := filled(rows[index]))
        and rows[index] != header.names
        and not _COMMENT.match(str(cells[0]))
    ]
    if not body:
        return []
    sample = [rows[index] for index in body[:_SAMPLE]]
    left, keyed = key_column(sample)
    wide = sum(len(filled(row)) > 1 for row in sample)
    single = len(filled(header.names)) <= 1 and 2 * wide < len(sample)

    def only_words(row: list[Cell]) -> bool:
        value = cell_at(row, position)
        return is_wordy(row) and (keyed if value == "" else not says_no_value(value))

    def is_summary(row: list[Cell]) -> bool:
        return _SUMMARY.match(str(cell_at(row, left))) is not None

    def is_footer(row: list[Cell]) -> bool:
        return (keyed and is_word(cell_at(row, left))) or is_summary(row) or only_words(row)

    def is_note(row: list[Cell]) -> bool:
        if keyed and not single and row in header.lines:
            return only_words(row)
        return (keyed and is_summary(row)) or (len(filled(row)) == 1 and only_words(row))

    while body and is_footer(rows[body[-1]]):
        body.pop()
    if (
        body
        and only_words(top := rows[body[0]])
        and (not single or not header.names or has_units(top))
    ):
        del body[0]  # a second line of the header
    if single and body:
        return _with_empty_rows(rows, body)
    head = list(itertools.takewhile(lambda index: is_word(cell_at(rows[index], left)), body))
    if keyed and len({len(filled(rows[index])) for index in body[: len(head) + 1]}) > 1:
        del body[: len(head)]  # notes with numbers in them, which have not the width of the data
    return [index for index in body if not is_note(rows[index])]


def key_column(rows: list[list[Cell]]) -> tuple[int, bool]:
    """The first column, and whether it has numbers or times: then a word there marks no data."""
    sample = [row for row in rows[:_SAMPLE] if filled(row)]
    left = min(row.index(filled(row)[0]) for row in sample)
    return left, 2 * sum(is_data(cell_at(row, left)) for row in sample) >= len(sample)


def _with_empty_rows(rows: list[list[Cell]], body: list[int]) -> list[int]:
    """In a single column an empty row may be a missing value, and skipping it shifts the rest."""
    empty = [index for index in range(body[0], body[-1]) if not filled(rows[index])]
    double_spaced = len(body) > 2 and set(empty) == {index + 1 for index in body[:-1]}
    return body if double_spaced else sorted(body + empty)
