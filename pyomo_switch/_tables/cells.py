"""What a table's cells hold: numbers with either decimal mark, times, units, or no value."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.spellings import split_range

Array = NDArray[np.float64]
Cell = str | float  # only a workbook has floats

_CURRENCY = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹]$")
_IN_BRACKETS = re.compile(r"^\((.+)\)$|^([\d.,]+)-$")  # how accounts write negative numbers
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋", "0123456789.,+")
_NO_VALUE = re.compile(r"|-+|\?|#.*|n[./]?[ae]\.?|nan|null|none|missing|[+-]?inf", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*|[^ /$€£%°]*[/$€£%°][^ ]*")
_GROUPING = {".": ", '’", ",": ". '’"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{groups}][0-9]{{2,3}})*[{groups}][0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, groups in _GROUPING.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", groups) for mark, groups in _GROUPING.items()}


def readings(cell: Cell) -> tuple[float, float]:
    """The cell's number with a decimal point, and with a decimal comma; NaN if there is none."""
    if isinstance(cell, float):
        return cell, cell
    if len(cell) > 100:
        return math.nan, math.nan
    if not cell.isascii():
        cell = cell.translate(_FULL_WIDTH)
    if not (cell[:1].isdigit() and cell[-1].isdigit()):
        cell = _CURRENCY.sub(r"\1", _IN_BRACKETS.sub(r"-\1\2", cell.removeprefix("'")))
    return _reading(cell, "."), _reading(cell, ",")


def _reading(text: str, mark: str) -> float:
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan


def is_number(cell: Cell) -> bool:
    point, comma = readings(cell)
    return point == point or comma == comma


def is_data(cell: Cell) -> bool:
    return is_number(cell) or split_range(str(cell))[0] is not None


def says_no_value(cell: Cell) -> bool:
    return _NO_VALUE.fullmatch(str(cell)) is not None


def has_units(row: Sequence[Cell]) -> bool:
    return any(_UNIT.fullmatch(str(cell)) and not says_no_value(cell) for cell in row)


def filled(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if cell != ""]


def cell_at(row: Sequence[Cell], position: int) -> Cell:
    return row[position] if position < len(row) else ""


def label(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def read_numbers(
    cells: Sequence[Cell],
    decimal: str | None,
    others: Iterable[Cell],
    usually_point: bool,
    place: Callable[[int], str],
) -> Array:
    """A column's numbers, NaN where there is none.

    What 1.234 means is told by `decimal`, else by the column, else by the `others` of its table.
    """
    both = np.array([readings(cell) for cell in cells])
    point, comma = np.where(np.isinf(both), np.nan, both).T
    if decimal is None:
        unclear = np.flatnonzero(np.abs(point - comma) > 0).tolist()
        if unclear:
            marks = _marks_shown(cells)
            if not marks and usually_point and all("." in str(cells[row]) for row in unclear):
                marks = {"."}
            marks = marks or _marks_shown(others)
            if len(marks) != 1:
                row = unclear[0]
                raise InputError(
                    f"{place(row)}: found {shown(cells[row])}, which could be {point[row]:g} or "
                    f'{comma[row]:g}; give the series decimal = "." or decimal = ",".'
                )
            point = point if marks == {"."} else np.where(np.isnan(comma), point, comma)
        return np.where(np.isnan(point), comma, point)
    return np.array(point if decimal == "." else comma)


def _marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    pairs = (map(math.isnan, readings(cell)) for cell in set(cells))
    return {"," if no_point else "." for no_point, no_comma in pairs if no_point != no_comma}
