"""The keys of a series that bear on reading its file, checked."""

import codecs
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError, shown
from pyomo_switch._problem import arrays
from pyomo_switch._tables.cells import label
from pyomo_switch._tables.header import Name
from pyomo_switch._tables.request import Request
from pyomo_switch._tables.times import as_text


def file_request(
    table: Mapping[str, Any], date_order: str | None, stamps: str | None, key: str
) -> Request:
    if not isinstance(table["file"], str | os.PathLike):
        raise InputError(f"{key}.file: found {shown(table['file'])}; expected a path.")
    decimal = table.get("decimal")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f'{key}.decimal: found {shown(decimal)}; expected "." or ",".')
    return Request(
        key=key,
        path=Path(os.path.expanduser(table["file"])),
        column=_name(table["column"], f"{key}.column") if "column" in table else None,
        time=[_name(each, f"{key}.time") for each in one_or_more(table.get("time", []))],
        where=_where(table.get("where", {}), f"{key}.where"),
        sheet=str(table["sheet"]) if "sheet" in table else None,
        decimal=decimal,
        encoding=_encoding(table["encoding"], f"{key}.encoding") if "encoding" in table else None,
        date_order=date_order,
        stamps=stamps,
    )


def one_or_more(value: Any) -> list[Any]:
    several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return list(value) if several else [value]


def _name(value: Any, key: str) -> Name:
    if isinstance(value, str) and arrays.plain(value):
        return arrays.plain(value)
    if isinstance(value, int | np.integer):
        return arrays.whole(value, key, 1)
    raise InputError(f"{key}: found {shown(value)}; expected a column's name, or its number.")


def _where(given: Any, key: str) -> dict[Name, list[str]]:
    if not isinstance(given, Mapping) or not all(map(one_or_more, given.values())):
        raise InputError(
            f"{key}: found {shown(given)}; expected columns with the value to pick in each, "
            'such as { zone = "North" }.'
        )
    where = {}
    for name, values in given.items():
        # The keys of TOML are all text, so a column's number comes as its digits.
        is_digits = isinstance(name, str) and name.isdecimal() and len(name) < 4
        plain = (
            each.item() if isinstance(each, np.generic) else each for each in one_or_more(values)
        )
        where[_name(int(name) if is_digits else name, key)] = [
            label(as_text(each)) for each in plain
        ]
    return where


def _encoding(value: Any, key: str) -> str:
    try:
        b"text".decode(value, "ignore")
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'{key}: found {shown(value)}; expected an encoding such as "utf-8" or "cp1250".'
        ) from None
