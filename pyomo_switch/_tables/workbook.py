"""An xlsx file as sheets, with its date cells written out as ISO text."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from pyomo_switch._errors import InputError, shown
from pyomo_switch._tables.cells import Cell
from pyomo_switch._tables.limits import MAX_WORKBOOK_BYTES
from pyomo_switch._tables.sheets import EXPECTED_FILE, Collector, Sheet, too_large
from pyomo_switch._tables.times import as_text, time_of_day_text

_DAY_ZERO = datetime.datetime(1899, 12, 31)


def read_workbook(data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        _check_archive(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets, collector = [], Collector()
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = collector.collect([_cell(each) for each in row] for row in sheet.rows)
                sheets.append(Sheet(sheet.title, rows, hidden=sheet.sheet_state != "visible"))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any way
        raise InputError(
            f"found a damaged workbook or another kind of archive ({shown(str(error))}); "
            f"expected {EXPECTED_FILE}."
        ) from None
    return sheets


def _check_archive(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
            raise too_large(MAX_WORKBOOK_BYTES, "bytes once unpacked")
        for member in members:
            # The other methods of zipfile inflate without a bound, and so do XML entities.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("unusual compression")
            with archive.open(member) as file:
                if b"<!ENTITY" in file.read(member.file_size).replace(b"\0", b""):
                    raise ValueError("XML entities")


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
