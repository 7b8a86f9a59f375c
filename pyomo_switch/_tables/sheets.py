"""`Sheet`: the cells of a CSV file or of one sheet of a workbook, and the limits on them."""

from collections.abc import Iterable
from typing import NamedTuple

from pyomo_switch._errors import InputError
from pyomo_switch._tables.cells import Cell
from pyomo_switch._tables.limits import MAX_SERIES_ROWS, MAX_TABLE_CELLS

EXPECTED_FILE = "a CSV or xlsx file"
USE_PANDAS = "read it with pandas and give the problem a pandas Series"


class Sheet(NamedTuple):
    name: str  # empty for a CSV file
    rows: list[list[Cell]]  # row i is row i + 1 in a spreadsheet program
    separator: str = ""
    guessed_encoding: bool = False
    hidden: bool = False


class Collector:
    """Collects the rows of one file's sheets, and stops as soon as they pass a limit."""

    def __init__(self) -> None:
        self._cells = 0

    def count(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_TABLE_CELLS:
            raise too_large(MAX_TABLE_CELLS, "cells")

    def collect(self, rows: Iterable[list[Cell]]) -> list[list[Cell]]:
        collected: list[list[Cell]] = []
        for row in rows:
            self.count(len(row) or 1)
            if len(collected) > MAX_SERIES_ROWS and any(row):
                raise too_large(MAX_SERIES_ROWS, "rows")
            collected.append(row)
        return collected


def too_large(limit: int, what: str) -> InputError:
    return InputError(
        f"found more than the limit of {limit:,} {what}; save only the rows and columns needed."
    )
