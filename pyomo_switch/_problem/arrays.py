"""Numbers, vectors and matrices as people type them, checked and made read-only."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._characters import UNSIGNED, composed, plain
from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._problem.limits import MAX_MATRIX_ENTRIES, MAX_NAME_LENGTH

Array = NDArray[np.float64]

_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}|inf(?:inity)?|nan)", re.IGNORECASE)


def is_number_text(text: str) -> bool:
    return _NUMBER.fullmatch(plain(text)) is not None


def number(value: Any, key: str, *, infinite: bool = False) -> float:
    """A finite float (or an infinite one, if allowed) from a number or its text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str) and is_number_text(value):
        value = float(plain(value))
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        comma = isinstance(value, str) and re.fullmatch(r"[+-]?[0-9.]+,[0-9.,]+", plain(value))
        hint = " A comma is ambiguous: use a decimal point and no separators." if comma else ""
        raise InputError(f"{key}: found {shown(value)}; expected a number.{hint}")
    try:
        result = float(value)
    except OverflowError:
        result = math.nan
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{key}: found {shown(value)}; expected a finite number.")
    return result


def positive(value: Any, key: str, *, or_zero: bool = False, infinite: bool = False) -> float:
    result = number(value, key, infinite=infinite)
    if result < 0 or (result == 0 and not or_zero):
        expected = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{key}: found {shown(value)}; expected {expected}.")
    return result


def whole(value: Any, key: str, least: int, most: float = 1e15, unit: str = "") -> int:
    result = number(value, key)
    if result != int(result) or result < least:
        raise InputError(
            f"{key}: found {shown(value)}; expected a whole number{unit}, at least {least}."
        )
    if result > most:
        raise InputError(f"{key}: found {shown(value)}; the limit is {most:,.0f}.")
    return int(result)


def truth(value: Any, key: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and plain(value).casefold() in ("true", "false"):
        return plain(value).casefold() == "true"
    raise InputError(f"{key}: found {shown(value)}; expected true or false.")


def choice(value: Any, key: str, options: Iterable[str]) -> str:
    """One of `options`, given in any letter case."""
    known = list(options)
    if isinstance(value, str) and plain(value).casefold() in known:
        return plain(value).casefold()
    raise InputError(f"{key}: {unknown_name('value', value, known)}")


def name(value: Any, key: str) -> str:
    """A user's name for a mode, state or input; a whole number stands for its digits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        value = shown(int(value))
    text = composed(value).strip() if isinstance(value, str) else ""
    if not 0 < len(text) <= MAX_NAME_LENGTH or any(
        unicodedata.category(letter) in ("Cc", "Cs") for letter in text
    ):
        raise InputError(
            f"{key}: found {shown(value)}; expected a name of 1 to {MAX_NAME_LENGTH} "
            "characters, none of them a control character."
        )
    return text


def listed(value: Any, key: str, expected: str) -> list[Any]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
        return list(value)
    raise InputError(f"{key}: found {shown(value)}; expected {expected}.")


def vector(value: Any, key: str, length: int | None = None) -> Array:
    """A vector, given flat, as a row or as a column."""
    table = _table(value, key)
    if min(table.shape) != 1 or length not in (None, table.size):
        expected = "a vector" if length is None else f"{length} numbers, one per state"
        found = f"{table.size} numbers" if min(table.shape) == 1 else _described(table)
        raise InputError(f"{key}: found {found}; expected {expected}.")
    return frozen(table.ravel())


def matrix(value: Any, key: str, rows: int, columns: int) -> Array:
    table = _table(value, key)
    if columns == 1 and table.shape == (1, rows):
        table = table.T
    if table.shape != (rows, columns):
        raise InputError(f"{key}: found {_described(table)}; expected {rows} x {columns}.")
    return frozen(table)


def frozen(values: Any) -> Array:
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def _described(table: Array) -> str:
    return f"a {table.shape[0]} x {table.shape[1]} matrix"


def _table(value: Any, key: str) -> Array:
    """Any accepted spelling as a finite 2-D array; a flat list is one row."""
    if hasattr(value, "toarray") and math.prod(value.shape) <= MAX_MATRIX_ENTRIES:
        value = value.toarray()
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        numeric = value.dtype.kind in "iuf" and value.ndim <= 2 and value.size > 0
        if numeric and np.isfinite(value).all():
            return np.atleast_2d(value).astype(float)
        value = value.tolist()
    if isinstance(value, str):
        rows: list[Any] = _typed_rows(value, key)
    elif not isinstance(value, list | tuple):
        rows = [[value]]
    elif any(isinstance(row, list | tuple | np.ndarray) for row in value):
        rows = [listed(row, f"{key}, row {i + 1}", "a list") for i, row in enumerate(value)]
    else:
        rows = [value]
    if not rows or not rows[0]:
        raise InputError(f"{key}: found no numbers; expected at least one.")
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{key}: found {len(row)} numbers in row {index + 1} and {len(rows[0])} in "
                "row 1; expected rows of equal length."
            )
    return np.array([[number(entry, key) for entry in row] for row in rows])


def _typed_rows(text: str, key: str) -> list[list[str]]:
    """The rows of "[-3 1; 1 2]", of "[-3 3]'" and of "[[-3, 1], [1, 2]]"."""
    body = plain(text).removesuffix(";").rstrip()
    if len(body) > MAX_MATRIX_ENTRIES:
        raise InputError(f"{key}: found {len(body):,} characters; put so large a matrix in a file.")
    transposed = body.endswith(("]'", "]\u2019"))
    body = body[:-1] if transposed else body
    bracketed = body.startswith("[") and body.endswith("]")
    body = body[1:-1].strip() if bracketed else body
    if body.startswith("[") and body.endswith("]"):
        lines = re.split(r"\][\s,;]*\[", body[1:-1])
    else:
        lines = re.split(r"[;\r\n]", re.sub(r"\.\.\.[ \t]*\r?\n", " ", body))
    rows = []
    for line in filter(None, map(str.strip, lines)):
        tight_comma = re.search(r"[0-9],[0-9]", line)
        by_spaces = any(len(part.split()) > 1 for part in line.split(","))
        if tight_comma and (by_spaces or not bracketed):
            raise InputError(
                f"{key}: found {shown(line)}, where a comma could be a decimal mark or a "
                'separator; expected decimal points, as in "[0.5 1; 2 3]".'
            )
        parts = line.removesuffix(",").split(",")
        rows.append([entry for part in parts for entry in part.split() or [""]])
    if transposed and len({len(row) for row in rows}) == 1:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows
