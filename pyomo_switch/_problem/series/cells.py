"""The numbers in a table's cells, with decimal points or commas and thousands separators."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem.arrays import Array

Cell = str | float  # only a workbook has floats

_CURRENCY = re.compile(r"^([+-]?) ?[$€£¥₹] ?| ?[$€£¥₹]$")
_IN_BRACKETS = re.compile(r"^\((.+)\)$|^([\d.,]+)-$")  # how accounts write negative numbers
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
    if not (cell[:1].isdigit() and cell[-1].isdigit()):
        cell = _CURRENCY.sub(r"\1", _IN_BRACKETS.sub(r"-\1\2", cell.removeprefix("'")))
    return _reading(cell, "."), _reading(cell, ",")


def _reading(text: str, mark: str) -> float:
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan


def is_number(cell: Cell) -> bool:
    point, comma = readings(cell)
    return point == point or comma == comma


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
    point, comma = np.array([readings(cell) for cell in cells]).T
    if decimal is None:
        unclear = np.flatnonzero((point != comma) & ~np.isnan(point) & ~np.isnan(comma))
        if len(unclear):
            marks = _marks_shown(cells)
            if not marks and usually_point and all("." in str(cells[row]) for row in unclear):
                marks = {"."}
            marks = marks or _marks_shown(others)
            if len(marks) != 1:
                row = int(unclear[0])
                raise InputError(
                    f"{place(row)}: found {shown(cells[row])}, which could be {point[row]:g} or "
                    f'{comma[row]:g}; give the series decimal = "." or decimal = ",".'
                )
            point = point if marks == {"."} else np.where(np.isnan(comma), point, comma)
        numbers = np.where(np.isnan(point), comma, point)
    else:
        numbers = point if decimal == "." else comma
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    pairs = (map(math.isnan, readings(cell)) for cell in set(cells))
    return {"," if no_point else "." for no_point, no_comma in pairs if no_point != no_comma}
