"""The rows of a series from columns of a CSV or xlsx file."""

import codecs
import itertools
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem import arrays
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.cells import Cell, is_number, read_numbers
from pyomo_switch._problem.series.columns import (
    Column,
    NoSuchColumn,
    cell_at,
    data_rows,
    find_header,
    label,
)
from pyomo_switch._problem.series.rows import Rows
from pyomo_switch._problem.series.sheets import Sheet, read_sheets
from pyomo_switch._problem.series.spellings import split_range
from pyomo_switch._problem.series.times import Times, read_times

_SAYS_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]| ?[+-] ?0?0?[1-9])", re.IGNORECASE)
_SAMPLE = 1000  # rows that tell the decimal mark of a table, and the kind of its times


def file_rows(table: Mapping[str, Any], date_order: str | None, key: str) -> Rows:
    if not isinstance(table["file"], str | os.PathLike):
        raise InputError(f"{key}.file: found {shown(table['file'])}; expected a path.")
    path = Path(os.path.expanduser(table["file"]))
    time = table.get("time", [])
    wanted = [_column(table["column"], f"{key}.column") if "column" in table else None]
    wanted += [
        _column(each, f"{key}.time")
        for each in (time if isinstance(time, list | tuple) else [time])
    ]
    decimal = table.get("decimal")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f'{key}.decimal: found {shown(decimal)}; expected "." or ",".')
    encoding = _encoding(table.get("encoding"), f"{key}.encoding")
    try:
        sheet, header, positions = _find(read_sheets(path, encoding), table.get("sheet"), wanted)
    except InputError as error:
        raise InputError(f"{key}: {path.name}: {error}") from None
    source = path.name + (f", sheet {shown(sheet.name)}" if sheet.name else "")
    return _Table(sheet, header, positions[0], decimal, source, key).rows(positions[1:], date_order)


def _column(value: Any, key: str) -> Column:
    if isinstance(value, str) and arrays.plain(value):
        return arrays.plain(value)
    if isinstance(value, int | np.integer):
        return arrays.whole(value, key, 1)
    raise InputError(f"{key}: found {shown(value)}; expected a column's name, or its number.")


def _encoding(value: Any, key: str) -> str | None:
    if value is None:
        return None
    try:
        b"text".decode(value, "ignore")
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'{key}: found {shown(value)}; expected an encoding such as "utf-8" or "cp1250".'
        ) from None


def _find(sheets: list[Sheet], name: Any, wanted: list[Column]) -> tuple[Sheet, int, list[int]]:
    """The one sheet that has the columns, with its header and their positions."""
    if name is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        if not names:
            raise InputError("found a text file, which has no sheets; leave out the key sheet.")
        folded = str(name).strip().casefold()
        sheets = [sheet for sheet in sheets if sheet.name.strip().casefold() == folded]
        if not sheets:
            raise InputError(unknown_name("sheet", name, names))
    sheets = [sheet for sheet in sheets if not sheet.hidden] or sheets
    found, failures = [], []
    for sheet in sorted(sheets, key=lambda each: -len(each.rows)):
        try:
            if any(cell != "" for row in sheet.rows for cell in row):
                found.append((sheet, *find_header(sheet, wanted)))
        except NoSuchColumn as error:
            failures.append(f"sheet {shown(sheet.name)}: {error}" if sheet.name else str(error))
    if len(found) > 1:
        listed = ", ".join(shown(sheet.name) for sheet, _, _ in found[:20])
        raise InputError(f"found such a table in the sheets {listed}; say which with sheet.")
    if not found:
        raise InputError(failures[0] if failures else "found nothing in it; expected a table.")
    return found[0]


class _Table:
    """The rows of data under a header, read for the column of values at `position`."""

    def __init__(
        self, sheet: Sheet, header: int, position: int, decimal: str | None, source: str, key: str
    ) -> None:
        self.sheet, self.position, self.decimal = sheet, position, decimal
        self.source, self.key = source, key
        self.names = sheet.rows[header] if header >= 0 else []
        indices = data_rows(sheet, header, position)
        self.body = [sheet.rows[index] for index in indices]
        self.lines = np.array(indices, dtype=np.intp) + 1

    def rows(self, time_positions: list[int], date_order: str | None) -> Rows:
        source = f"{self.source}, {self._name(self.position)}"
        if not self.body:
            raise InputError(f"{self.key}: {source}: found no rows of numbers; expected some.")
        values = self._numbers(self.position)
        bad_values = {
            int(index): _described(cell_at(self.body[index], self.position))
            for index in np.flatnonzero(np.isnan(values))
        }
        for index, fault in self._overlong().items():
            values[index], bad_values[index] = np.nan, fault
        if not time_positions:
            return Rows(values, source=source, lines=self.lines, bad_values=bad_values)
        texts = [
            " ".join(label(cell_at(row, at)) for at in time_positions).strip() for row in self.body
        ]
        times = self._times(texts, time_positions[0], date_order)
        named = self._name(time_positions[0])
        bad_times = {
            int(index): f"{_described(texts[index])} in {named}"
            for index in np.flatnonzero(np.isnan(times.starts))
        }
        in_utc = times.kind == "dates" and _SAYS_UTC.search(
            " ".join(map(self._name, time_positions))
        )
        return Rows(
            values,
            times,
            timezone="UTC" if in_utc else None,
            source=source,
            lines=self.lines,
            bad_values=bad_values,
            bad_times=bad_times,
        )

    def _times(self, texts: list[str], position: int, date_order: str | None) -> Times:
        sample = [text for text in texts[:_SAMPLE] if text]
        # 20241231 is a number too, but is meant as a date.
        numeric = sum(is_number(text) and not split_range(text)[0] for text in sample)
        if 2 * numeric > len(sample):
            return Times("numbers", self._numbers(position))
        return read_times(texts, date_order, self._place(position))

    def _numbers(self, position: int) -> Array:
        return read_numbers(
            [cell_at(row, position) for row in self.body],
            self.decimal,
            itertools.chain.from_iterable(self.body[:_SAMPLE]),
            self.sheet.separator == ",",
            self._place(position),
        )

    def _overlong(self) -> dict[int, str]:
        """Rows with more cells than the header, in which a value may be split or shifted."""
        width = len(self.names)
        if not self.sheet.separator or not width:
            return {}
        return {
            index: f"{len(row)} cells under a header of {width} (put quotes around a cell that "
            f"has {shown(self.sheet.separator)} in it, and give each column a name)"
            for index, row in enumerate(self.body)
            if len(row) > width and any(map(is_number, row[width:]))
        }

    def _name(self, position: int) -> str:
        return f"column {shown(label(cell_at(self.names, position)) or position + 1)}"

    def _place(self, position: int) -> Callable[[int], str]:
        column = f"{self.key}: {self.source}, {self._name(position)}"
        return lambda index: f"{column}, row {self.lines[index]}"


def _described(cell: Cell) -> str:
    return "an empty cell" if cell == "" else shown(cell)
