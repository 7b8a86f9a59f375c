"""A CSV or xlsx file as sheets of cells."""

import csv
import datetime
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_switch._errors import InputError, SwitchError, shown
from pyomo_switch._problem.arrays import plain
from pyomo_switch._problem.encoding import decode
from pyomo_switch._problem.limits import (
    MAX_SERIES_ROWS,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    MAX_WORKBOOK_BYTES,
)
from pyomo_switch._problem.series.cells import Cell, is_number
from pyomo_switch._problem.series.times import as_text, time_of_day_text

_EXPECTED = "a CSV or xlsx file"
_SEPARATORS = "\t;|,"  # the comma last, as it may also be a decimal mark
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE = 300  # lines that tell the separator


class Sheet(NamedTuple):
    name: str  # empty for a CSV file
    rows: list[list[Cell]]  # row i is row i + 1 in a spreadsheet program
    separator: str = ""
    guessed_encoding: bool = False
    hidden: bool = False


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"found a folder or a device; expected {_EXPECTED}.")
        with path.open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, SwitchError):
            raise
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise _too_large(MAX_TABLE_BYTES, "bytes")
    return _parsed(data, encoding)


@functools.lru_cache(maxsize=2)  # by content, so that a forecast written anew is read anew
def _parsed(data: bytes, encoding: str | None) -> list[Sheet]:
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"found an xls file or a workbook with a password; expected {_EXPECTED}.")
    text, guessed = decode(data, _EXPECTED, encoding)
    if declared := _DECLARED.match(text):
        text = text[declared.end() - 1 :]
    separator = declared[1] if declared else _separator(text)
    if text.count(separator) > MAX_TABLE_CELLS:
        raise _too_large(MAX_TABLE_CELLS, "cells")
    return [
        Sheet("", list(_limited(_split(io.StringIO(text), separator), [0])), separator, guessed)
    ]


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


def _limited(rows: Iterable[list[Cell]], cells: list[int]) -> Iterator[list[Cell]]:
    """The rows, up to the limits. `cells` keeps the count from one sheet to the next."""
    for index, row in enumerate(rows):
        cells[0] += len(row) or 1
        if cells[0] > MAX_TABLE_CELLS:
            raise _too_large(MAX_TABLE_CELLS, "cells")
        if index > MAX_SERIES_ROWS and row:
            raise _too_large(MAX_SERIES_ROWS, "rows")
        yield row


def _too_large(limit: int, what: str) -> InputError:
    return InputError(
        f"found more than the limit of {limit:,} {what}; save only the rows and columns needed."
    )


def _workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets, cells = [], [0]
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = _limited(([_cell(each) for each in row] for row in sheet.rows), cells)
                sheets.append(Sheet(sheet.title, list(rows), hidden=sheet.sheet_state != "visible"))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any way
        raise InputError(
            f"found a damaged workbook or another kind of archive ({shown(str(error))}); "
            f"expected {_EXPECTED}."
        ) from None
    return sheets


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
            raise _too_large(MAX_WORKBOOK_BYTES, "bytes once unpacked")
        for member in members:
            # The other methods of zipfile inflate without a bound, and so do XML entities.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(member) as file:
                if b"<!ENTITY" in file.read(member.file_size).replace(b"\0", b""):
                    raise ValueError("XML entities")
                if member.compress_size > member.file_size + 1000 + member.file_size // 100:
                    raise ValueError("wrong sizes")


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value.year == 1900:  # a time from 24:00 on
        value = value - datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.datetime | datetime.timedelta):
        if ".0" not in cell.number_format:  # filling down drifts by milliseconds, unseen
            fraction = getattr(value, "microsecond", None) or getattr(value, "microseconds", 0)
            value += datetime.timedelta(round(fraction / 1e6) / 86_400, 0, -fraction)
        if isinstance(value, datetime.timedelta):
            return time_of_day_text(value)
        return value.isoformat().removesuffix("T00:00:00")
    return as_text(value)
