"""The sheets in a CSV or xlsx file."""

import functools
import os
from pathlib import Path

from pyomo_switch._errors import InputError
from pyomo_switch._tables.delimited import read_delimited
from pyomo_switch._tables.limits import MAX_TABLE_BYTES
from pyomo_switch._tables.sheets import EXPECTED_FILE, USE_PANDAS, Sheet, too_large
from pyomo_switch._tables.workbook import read_workbook


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"found a folder or a device; expected {EXPECTED_FILE}.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise too_large(MAX_TABLE_BYTES, "bytes")
    return _sheets(data, encoding)


@functools.lru_cache(maxsize=2)  # by content, so that a forecast written anew is read anew
def _sheets(data: bytes, encoding: str | None) -> list[Sheet]:
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"found an xls file or a workbook with a password; save it as {EXPECTED_FILE}, "
            f"or {USE_PANDAS}."
        )
    return [read_delimited(data, encoding)]
