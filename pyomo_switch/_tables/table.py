"""The values and times in the columns of a table that has been found in a sheet."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.body import data_rows
from pyomo_switch._tables.cells import Array, Cell, cell_at, is_number, label, read_numbers
from pyomo_switch._tables.sheets import Sheet
from pyomo_switch._tables.spellings import named_zone, split_range
from pyomo_switch._tables.times import Times, read_times

_SAMPLE = 1000  # rows that tell the decimal mark of a table, and the kind of its times


@dataclass(frozen=True, eq=False)
class Readings:
    values: Array
    times: Times | None = None
    header_zone: str | None = None
    source: str = ""
    lines: NDArray[np.intp] | None = None
    bad_values: dict[int, str] = field(default_factory=dict)
    bad_times: dict[int, str] = field(default_factory=dict)


class Table:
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

    def rows(self, time_positions: list[int], date_order: str | None) -> Readings:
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
            return Readings(values, source=source, lines=self.lines, bad_values=bad_values)
        texts = [
            " ".join(label(cell_at(row, at)) for at in time_positions).strip() for row in self.body
        ]
        times = self._times(texts, time_positions[0], date_order)
        named = self._name(time_positions[0])
        bad_times = {
            int(index): f"{_described(texts[index])} in {named}"
            for index in np.flatnonzero(np.isnan(times.starts))
        }
        zone = named_zone(" ".join(map(self._name, time_positions)))
        return Readings(
            values,
            times,
            header_zone=zone if times.kind == "dates" else None,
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
