"""Text as editors and spreadsheets save it, and as people paste it, made plain."""

import codecs
import re
import unicodedata

from pyomo_switch._errors import InputError

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
PASTED = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
)
_LONGEST_COMPOSED = 20_000  # characters, as many as an expression may have
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Windows itself reads the five unassigned bytes as control characters.
_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}


def plain(text: str) -> str:
    """Text with the minus signs and spaces of word processors made ASCII."""
    return composed(text).translate(PASTED).strip()


def composed(text: str) -> str:
    # A run of accents takes quadratic time, and text this long holds no name.
    return unicodedata.normalize("NFC", text) if len(text) <= _LONGEST_COMPOSED else text


def decode(
    data: bytes, expected: str = "a TOML or JSON text file", encoding: str | None = None
) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed. A byte-order mark wins."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and 10 * data.count(0) > len(data):  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"found invalid {error.encoding} at byte {error.start:,}; expected {expected}."
            ) from None
        text, guessed = data.decode("latin-1").translate(_WINDOWS_1252), True
    if "\0" in text:
        raise InputError(f"found binary data; expected {expected}.")
    return re.sub(r"\r+\n|\r+", _line_end, text).lstrip("\ufeff").rstrip("\x1a"), guessed


def _line_end(match: re.Match[str]) -> str:
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])
