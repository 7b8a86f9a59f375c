"""What a table's cells hold: numbers with either decimal mark, times, units, or no value."""

import itertools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import shown
from pyomo_switch._tables.spellings import split_range

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Cell = str | float  # only a workbook has floats

# Cells whose value is lost are marked as a spreadsheet marks its errors.
UNSAVED, ASTRAY = "#UNSAVED!", "#ASTRAY!"
_MARKS = {
    UNSAVED: "a formula with no saved value (have a spreadsheet program work it out and save it)",
    ASTRAY: "a row that tabs do not line up with the header (put one tab between cells)",
}
_SAMPLE = 1000  # cells that tell what a column holds
_PLAIN = re.compile(r"-?[0-9]{1,50}(?:\.[0-9]{1,50})?")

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
    if isinstance(cell, float) or _PLAIN.fullmatch(cell):
        return True
    point, comma = readings(cell)
    return point == point or comma == comma


def is_time(cell: Cell) -> bool:
    return split_range(str(cell))[0] is not None


def is_date(cell: Cell) -> bool:
    start = split_range(str(cell))[0]
    return start is not None and start.date != ""


def is_data(cell: Cell) -> bool:
    return is_number(cell) or is_time(cell)


def is_word(cell: Cell) -> bool:
    return str(cell)[:1].isalpha() and not is_data(cell) and not says_no_value(cell)


def is_wordy(row: Sequence[Cell]) -> bool:
    """Whether a row has something in it, but no number and no time."""
    return not any(map(is_number, reversed(row))) and any(row) and not any(map(is_time, row))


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


def described(cell: Cell) -> str:
    """A cell, or the joined cells of a time, for a message."""
    marked = (text for mark, text in _MARKS.items() if mark in str(cell))
    return next(marked, shown(cell)) if cell != "" else "an empty cell"


def mostly(test: Callable[[str], object], texts: Sequence[str]) -> bool:
    """Whether most of the first texts that are not empty pass the test."""
    sample = list(itertools.islice(filter(None, texts), _SAMPLE))
    return 2 * sum(bool(test(text)) for text in sample) > len(sample)
