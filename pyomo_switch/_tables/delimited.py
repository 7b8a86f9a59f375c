"""A CSV file as a sheet, whichever separator it has."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from pyomo_switch._characters import decode, plain
from pyomo_switch._errors import InputError
from pyomo_switch._tables.cells import Cell, is_number
from pyomo_switch._tables.limits import MAX_TABLE_CELLS
from pyomo_switch._tables.sheets import EXPECTED_FILE, USE_PANDAS, Collector, Sheet, too_large

_SEPARATORS = "\t;|,"  # the comma last, as it may also be a decimal mark
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t ]*\n', re.IGNORECASE)
_NO_TABLE = re.compile(
    r'\s*(?:(?P<JSON>\{\s*"|\[\s*(?:[\[{"]|-?[\d.]+\s*,))|(?P<XML><\?xml)|(?P<HTML><(?:!doc|html|table)))',
    re.IGNORECASE,
)
_SAMPLE = 300  # lines that tell the separator


def read_delimited(data: bytes, encoding: str | None) -> Sheet:
    """Not by pandas, which needs rows of one length and so cannot pass titles and notes."""
    text, guessed = decode(data, EXPECTED_FILE, encoding)
    if other := _NO_TABLE.match(text):
        raise InputError(f"found {other.lastgroup}; expected {EXPECTED_FILE}. Or {USE_PANDAS}.")
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if text.count(separator) > MAX_TABLE_CELLS:  # a single line could fill the memory
        raise too_large(MAX_TABLE_CELLS, "cells")
    rows = Collector().collect(_split(io.StringIO(text), separator))
    return Sheet("", rows, separator, guessed)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[Cell]]:
    count = 0
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            count += 1
            yield [cell.strip() if cell.isascii() else plain(cell) for cell in row]
    except (csv.Error, ValueError):
        raise InputError(
            f"row {count + 1}: found a cell with no end; look there for a quote that is not closed."
        ) from None


def _separator(text: str) -> str:
    """The first separator that sets numbers apart in about as many lines as any does."""
    lines = [line[:2000] for line in itertools.islice(io.StringIO(text), _SAMPLE)]
    tables = {each: [next(_split([line], each)) for line in lines] for each in _SEPARATORS}
    scores = {
        each: sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
        for each, rows in tables.items()
    }
    best = next(each for each in _SEPARATORS if 2 * scores[each] >= max(scores.values()))
    if not any(scores.values()):  # no numbers, or a single column
        return max(",;\t", key=lambda each: sum(len(row) > 1 for row in tables[each]))
    if best == ",":
        # A single column with decimal commas: each line is a number, and the header is one cell.
        filled = [(plain(line), row) for line, row in zip(lines, tables[","], strict=True) if row]
        first = next((i for i, (line, _) in enumerate(filled) if is_number(line)), 0)
        if first and len(filled[first - 1][1]) == 1:
            return ";"
    return best
