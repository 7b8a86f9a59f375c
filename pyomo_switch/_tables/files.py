"""The rows of a series from columns of a CSV or xlsx file."""

import codecs
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_switch._characters import plain
from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._tables.delimited import read_delimited
from pyomo_switch._tables.header import Column, NoSuchColumn, find_header
from pyomo_switch._tables.limits import MAX_TABLE_BYTES
from pyomo_switch._tables.sheets import EXPECTED_FILE, Sheet, too_large
from pyomo_switch._tables.table import Readings, Table
from pyomo_switch._tables.workbook import read_workbook


def file_rows(table: Mapping[str, Any], date_order: str | None, key: str) -> Readings:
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
        sheets = _sheets(_read(path), encoding)
        sheet, header, positions = _find(sheets, table.get("sheet"), wanted)
    except InputError as error:
        raise InputError(f"{key}: {path.name}: {error}") from None
    source = path.name + (f", sheet {shown(sheet.name)}" if sheet.name else "")
    return Table(sheet, header, positions[0], decimal, source, key).rows(positions[1:], date_order)


def _column(value: Any, key: str) -> Column:
    if isinstance(value, str) and plain(value):
        return plain(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and value >= 1:
        return int(value)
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


def _read(path: Path) -> bytes:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"found a folder or a device; expected {EXPECTED_FILE}.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise too_large(MAX_TABLE_BYTES, "bytes")
    return data


@functools.lru_cache(maxsize=2)  # by content, so that a forecast written anew is read anew
def _sheets(data: bytes, encoding: str | None) -> list[Sheet]:
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"found an xls file or a workbook with a password; expected {EXPECTED_FILE}."
        )
    return [read_delimited(data, encoding)]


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
