"""Telling a table's rows of data from the empty rows, notes and footers among them."""

import re

from pyomo_switch._tables.cells import (
    Cell,
    cell_at,
    filled,
    has_units,
    is_data,
    says_no_value,
)
from pyomo_switch._tables.sheets import Sheet

_SAMPLE = 300  # rows that tell the shape of a table
_COMMENT = re.compile(r"//|#(?![A-Z/0#]+[!?]?$)")  # but #N/A stands for a value
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:total|sum|summe|gesamt|mean|average|avg|mittelwert)\b", re.IGNORECASE
)


def data_rows(sheet: Sheet, header: int, position: int) -> list[int]:
    """The indices of the rows that stand for a stretch of time, with a value or without."""
    rows, names = sheet.rows, sheet.rows[header] if header >= 0 else []
    body = [
        index
        for index in range(header + 1, len(rows))
        if (cells := filled(rows[index]))
        and rows[index] != names
        and not _COMMENT.match(str(cells[0]))
    ]
    if not body:
        return []
    sample = [rows[index] for index in body[:_SAMPLE]]
    left = min(row.index(filled(row)[0]) for row in sample)
    single = len(filled(names)) <= 1 and 2 * sum(len(filled(row)) > 1 for row in sample) < len(
        sample
    )
    # Where the first column has numbers or times, a row with words there is not one of the data.
    keyed = 2 * sum(is_data(cell_at(row, left)) for row in sample) >= len(sample)

    def only_words(row: list[Cell]) -> bool:
        value = cell_at(row, position)
        return (keyed if value == "" else not says_no_value(value)) and not any(map(is_data, row))

    def is_summary(row: list[Cell]) -> bool:
        return _SUMMARY.match(str(cell_at(row, left))) is not None

    def is_footer(row: list[Cell]) -> bool:
        first = str(cell_at(row, left))
        is_word = first[:1].isalpha() and not is_data(first) and not says_no_value(first)
        return (keyed and is_word) or is_summary(row) or only_words(row)

    def is_note(row: list[Cell]) -> bool:
        return (keyed and is_summary(row)) or (len(filled(row)) == 1 and only_words(row))

    while body and is_footer(rows[body[-1]]):
        body.pop()
    if body and only_words(top := rows[body[0]]) and (not single or header < 0 or has_units(top)):
        del body[0]  # a second line of the header
    if single and body:
        return _with_empty_rows(rows, body)
    return [index for index in body if not is_note(rows[index])]


def _with_empty_rows(rows: list[list[Cell]], body: list[int]) -> list[int]:
    """In a single column an empty row may be a missing value, and skipping it shifts the rest."""
    empty = [index for index in range(body[0], body[-1]) if not filled(rows[index])]
    double_spaced = len(body) > 2 and set(empty) == {index + 1 for index in body[:-1]}
    return body if double_spaced else sorted(body + empty)
