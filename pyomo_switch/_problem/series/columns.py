"""Finding a table in a sheet: its header, its columns, and its rows among titles and notes."""

import re
from collections.abc import Sequence

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem.series.cells import Cell, is_number
from pyomo_switch._problem.series.sheets import Sheet
from pyomo_switch._problem.series.spellings import split_range

Column = str | int | None  # a name, a position from 1, or the only column that is left

_HEADER_WITHIN = 300  # rows
_UNIT = re.compile(r" ?[(\[].*| in .*|(?:,| /) .*| [^ ]*[/$€£%°][^ ]*$")
_NO_VALUE = re.compile(r"|-+|\?|#.*|n[./]?[ae]\.?|nan|null|none|missing|[+-]?inf", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:total|sum|summe|gesamt|mean|average|avg|mittelwert)\b", re.IGNORECASE
)


class NoSuchColumn(InputError):
    """Another sheet may have it."""


def cell_at(row: Sequence[Cell], position: int) -> Cell:
    return row[position] if position < len(row) else ""


def label(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def find_header(sheet: Sheet, wanted: Sequence[Column]) -> tuple[int, list[int]]:
    """The index of the header, -1 if there is none, and the position of each wanted column."""
    names = [name for name in wanted if isinstance(name, str)]
    rows = sheet.rows[:_HEADER_WITHIN]
    header = None if names else _likely_header(rows)
    for index, row in enumerate(rows if names else []):
        if all(_matches(row, name) for name in names):
            header = index  # a title may have the column's name too, so look on until data come
        elif header is not None and sum(map(_is_data, row)) > (
            len(_filled(rows[header])) < len(_filled(row))
        ):
            break
    if header is None:
        row = rows[likely] if (likely := _likely_header(rows)) >= 0 else []
        missing = next(name for name in names if not _matches(row, name))
        hint = "" if row else " The table has no header; give the column's number, from 1."
        if sheet.guessed_encoding:
            hint += " The file was read as Windows-1252; if that is wrong, give its encoding."
        raise NoSuchColumn(unknown_name("column", missing, map(label, _filled(row))) + hint)
    given = [_position(rows, header, each) for each in wanted if each is not None]
    if wanted[0] is None:
        given.insert(0, _only_column(rows, header, given))
    return header, given


def _filled(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def _is_data(cell: Cell) -> bool:
    return is_number(cell) or split_range(str(cell))[0] is not None


def _likely_header(rows: list[list[Cell]]) -> int:
    """The widest row of words in the block that leads to the longest run of data."""
    best, longest, header, run = -1, -1, -1, 0
    for index, row in enumerate(rows):
        if any(map(_is_data, row)):
            run += 1
        elif row := _filled(row):
            same_block = not run and header >= 0
            if same_block and (len(row) < len(_filled(rows[header])) or _is_units(row)):
                continue
            if run and header >= 0 and len(row) <= 1 and len(_filled(rows[index - 1])) != 2:
                continue
            if not run or len(row) > 1 or not _NO_VALUE.fullmatch(str(row[0])):
                header, run = index, 0
        if run > longest or (longest == 0 == run):
            best, longest = header, run
    return best


def _is_units(cells: Sequence[Cell]) -> bool:
    return any(re.fullmatch(r"[(\[].*|[^ ]*[/$€£%°][^ ]*", str(cell)) for cell in cells)


def _matches(row: Sequence[Cell], name: str) -> list[int]:
    """The cells with this name, or else with it in another letter case, or else with a unit."""
    labels = [label(cell)[:300] for cell in row]
    name = label(name)
    if exact := [index for index, each in enumerate(labels) if each == name]:
        return exact
    name, labels = name.casefold(), [each.casefold().lstrip("# ") for each in labels]
    return [index for index, each in enumerate(labels) if each == name] or [
        index for index, each in enumerate(labels) if _UNIT.sub("", each) == name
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


def data_rows(sheet: Sheet, header: int, position: int) -> list[int]:
    """The indices of the rows that stand for a stretch of time, whether they have a value or not."""
    rows, names = sheet.rows, sheet.rows[header] if header >= 0 else []
    body = [
        index
        for index in range(header + 1, len(rows))
        if (filled := _filled(rows[index]))
        and rows[index] != names
        and not _is_remark(str(filled[0]))
    ]
    if not body:
        return []
    sample = [rows[index] for index in body[:_HEADER_WITHIN]]
    left = min(row.index(_filled(row)[0]) for row in sample)
    single = len(_filled(names)) <= 1 and all(len(_filled(row)) == 1 for row in sample)
    # Where the first column has numbers or times, a row with words there is a note or a footer.
    keyed = 2 * sum(_is_data(cell_at(row, left)) for row in sample) >= len(sample)

    def only_words(index: int) -> bool:
        value = cell_at(rows[index], position)
        if is_number(value) or any(map(_is_data, rows[index])):
            return False
        return keyed if value == "" else not _NO_VALUE.fullmatch(str(value))

    def is_footer(index: int) -> bool:
        first = str(cell_at(rows[index], left))
        titled = (
            keyed and first[:1].isalpha() and not _is_data(first) and not _NO_VALUE.fullmatch(first)
        )
        return titled or only_words(index)

    while body and is_footer(body[-1]):
        body.pop()
    if body and only_words(body[0]) and (not single or header < 0 or _is_units(rows[body[0]])):
        del body[0]  # a second line of the header, with units
    if single:
        return _with_empty_cells(rows, body)
    return [index for index in body if len(_filled(rows[index])) > 1 or not only_words(index)]


def _is_remark(first: str) -> bool:
    is_error = re.fullmatch(r"#[A-Z/0#]+[!?]?", first)  # such as #N/A
    return bool(_SUMMARY.match(first)) or (first.startswith(("#", "//")) and not is_error)


def _with_empty_cells(rows: list[list[Cell]], body: list[int]) -> list[int]:
    """In a single column an empty row may be a missing value, and skipping it shifts the rest."""
    if not body:
        return body
    empty = [index for index in range(body[0], body[-1]) if not _filled(rows[index])]
    double_spaced = len(body) > 2 and set(empty) == {index + 1 for index in body[:-1]}
    return body if double_spaced else sorted(body + empty)
