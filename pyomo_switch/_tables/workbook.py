"""An xlsx file as sheets, with its date cells written out as ISO text."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.cells import UNSAVED, Cell, cell_at
from pyomo_switch._tables.limits import MAX_WORKBOOK_BYTES
from pyomo_switch._tables.sheets import EXPECTED_FILE, Collector, Sheet, too_large
from pyomo_switch._tables.times import as_text, time_of_day_text

_DAY_ZERO = datetime.datetime(1899, 12, 31)
# openpyxl gives neither of these when it reads row by row, and its other way holds every cell.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+\d+)"([^<>]*)>\s*'  # a cell, with its place and its type
    rb"<(?:\w+:)?f\b[^<]*(?:</[^<]*)?"  # its formula
    rb"(?:<(?:\w+:)?v>([^<]*))?"  # and the value saved for that
)
_NOT_WORKED_OUT = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def read_workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        stale = _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets, collector = [], Collector()
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = collector.collect([_cell(each) for each in row] for row in sheet.rows)
                with sheet._get_source() as source:
                    xml = source.read()
                _mark_unsaved(rows, xml, stale)
                _fill_merged(rows, xml, collector)
                sheets.append(Sheet(sheet.title, rows, hidden=sheet.sheet_state != "visible"))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any way
        raise InputError(
            f"found a damaged workbook or another kind of archive ({shown(str(error))}); "
            f"expected {EXPECTED_FILE}."
        ) from None
    return sheets


def _check_archive(data: bytes) -> bool:
    """Refuse an archive that would swell. True if its formulas are still to be worked out."""
    stale = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
            raise too_large(MAX_WORKBOOK_BYTES, "bytes once unpacked")
        for member in members:
            # The other methods of zipfile inflate without a bound, and so do XML entities.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(member) as file:
                content = file.read(member.file_size).replace(b"\0", b"")
            if b"<!ENTITY" in content:
                raise ValueError("XML entities")
            stale |= member.filename.endswith("workbook.xml") and bool(
                _NOT_WORKED_OUT.search(content)
            )
    return stale


def _mark_unsaved(rows: list[list[Cell]], xml: bytes, stale: bool) -> None:
    """Programs that write formulas but cannot work them out save no value, or a zero."""
    from openpyxl.utils import coordinate_to_tuple

    for cell, attributes, value in _FORMULA.findall(xml) if re.search(rb"[<:]f\b", xml) else ():
        if (stale and value == b"0") or (not value and b't="str"' not in attributes):
            row, column = coordinate_to_tuple(cell.decode())
            rows[row - 1][column - 1] = UNSAVED


def _fill_merged(rows: list[list[Cell]], xml: bytes, collector: Collector) -> None:
    """A merged cell holds for each of its rows, and a number also for each of its columns.

    Words are not spread sideways, where they would make a note look like a header.
    """
    from openpyxl.utils import range_boundaries

    for merged in _MERGED.findall(xml) if b"mergeCell" in xml else ():
        left, top, right, bottom = range_boundaries(merged.decode())
        cell = cell_at(rows[top - 1], left - 1) if top <= len(rows) else ""
        right = right if isinstance(cell, float) else left
        for row in rows[top - 1 : bottom]:
            collector.count(max(right - len(row), 0) + right - left)
            row += [""] * (right - len(row))
            row[left - 1 : right] = [cell] * (right - left + 1)


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, datetime.timedelta):
        value = _DAY_ZERO + value
    if not isinstance(value, datetime.datetime):
        return as_text(value)
    if ".0" not in cell.number_format:  # filling down drifts by milliseconds, which nobody sees
        value = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
    if value.year <= 1900:
        return time_of_day_text(value - _DAY_ZERO)
    return value.isoformat().removesuffix("T00:00:00")
