"""The ways in which people write one date, time of day or duration."""

import datetime
import functools
import re
from typing import NamedTuple

from pyomo_switch._characters import UNSIGNED

SECOND = 1_000_000  # times are counted in microseconds
DAY = 86_400 * SECOND
SECONDS_IN = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
UNITS = {
    spelling: spellings[0]
    for spellings in (
        ("ms", "msec", "millisecond", "milliseconds"),
        ("s", "sec", "secs", "second", "seconds"),
        ("min", "mins", "minute", "minutes"),
        ("h", "hr", "hrs", "hour", "hours"),
        ("d", "day", "days"),
    )
    for spelling in spellings
}
DATE_ORDERS = ("dmy", "mdy", "ymd")

# How the months begin in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott", "nov",
    "dec|dez|déc|dic",
)  # fmt: skip
# Left out, as each names several zones: BST, CST, CDT, IST.
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2,
    "eet": 2, "eest": 3, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
}  # fmt: skip
_LONGEST = 120
_TIME = re.compile(
    r"(?<![\d:])(\d{1,4})(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:([ap])\.?m\b\.?|uhr|h\b)?(.*)"
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[t :_]?([0-2]\d)(\d\d)?(\d\d)?(z|[+-][\d:]+)?")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?\d)(?::?([0-5]\d))?(?: ?\[.+| [a-z]+)?")
_RANGE = re.compile(
    r" - | to |(?<=^\d\d:\d\d)-(?=\d\d:\d\d$)|(?<=^\d:\d\d)-(?=\d\d?:\d\d$)|/(?=\d{4}-\d\d-|\d{8}t)"
)
_WEEKDAY = re.compile(r"^[^\W\d]+\.?,? (?=.*[^\W\d]{3}|\d+[-./]\d+[-./])")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|t$)|\b(?:of|de|at)\b|[年月日]")
_DURATION = re.compile(rf"([+-]?{UNSIGNED}) ?([a-z]+)")
_LONG_DURATION = re.compile(r"-?\d+ days?,? \+?[\d:.]+|p(?=.)(?:\d+d)?(?:t(?:[\d.]+[hms])+)?")


class Spelt(NamedTuple):
    """A date and time taken apart. Which number is the month is decided for a whole column."""

    date: str
    time: int
    offset: int | None
    elapsed: int = 0  # the part of `time` that is counted on, whatever the clocks do meanwhile


def duration(text: str) -> int | None:
    """The microseconds in text such as "15 min", "0 days 00:15:00" or "PT15M"."""
    if len(text) > _LONGEST:
        return None
    if _LONG_DURATION.fullmatch(text.lower()):
        import pandas as pd

        try:
            return round(pd.Timedelta(text.upper() if text[0] == "p" else text).value / 1000)
        except (ValueError, OverflowError):
            return None
    match = _DURATION.fullmatch(text.lower())
    if match is None or match[2] not in UNITS:
        return None
    length = float(match[1]) * SECONDS_IN[UNITS[match[2]]] * SECOND
    return round(length) if abs(length) < 1e17 else None


def split_range(text: str) -> tuple[Spelt | None, Spelt | None]:
    """The start and, in "00:00 - 01:00", the end. The start is None if the text is no time."""
    if len(text) > _LONGEST:
        return None, None
    text = " ".join(text.lower().split())
    if " + " in text or "/p" in text:
        return _with_duration(text)
    first, *rest = _RANGE.split(text, maxsplit=1)
    start, end = _split(first), _split(rest[0]) if rest else None
    if start and end and not end.date and ":" not in first:  # "01.01.2024 - 13:00"
        return end._replace(date=start.date), None
    return (None, None) if rest and end is None else (start, end)


def _with_duration(text: str) -> tuple[Spelt | None, Spelt | None]:
    """ "2024-10-27 + 25 h" is a moment, and "2024-10-27T00:00/PT1H" is a range."""
    first, joint, rest = re.split(r"( \+ |/(?=p))", text, maxsplit=1)
    start, length = _split(first), duration(rest)
    if start is None or not start.date or length is None or not 0 <= length <= 1000 * DAY:
        return None, None
    later = start._replace(time=start.time + length)
    return (start, later) if joint == "/" else (later._replace(elapsed=length), None)


def _split(text: str) -> Spelt | None:
    if compact := _COMPACT.fullmatch(text):
        date, hour, minute, second, zone = compact.groups()
        text = f"{date} {hour}:{minute or '00'}:{second or '00'}{zone or ''}"
    match = _TIME.search(text)
    if match is None:
        return Spelt(text, 0, None) if _date_fields(text) else None
    date = text[: match.start()].strip(" ,_")
    hour, minute = int(match[1]), int(match[2] or 0)
    second = float((match[3] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (match[4] and hour > 12):
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    time = (hour * 60 + minute) * 60 * SECOND + round(second * SECOND)
    if date and (time > DAY or not _date_fields(date)):
        return None
    if not (zone := match[5].strip(" ()")):
        return Spelt(date, time, None)
    offset = _offset(zone)
    return Spelt(date, time, offset) if date and offset is not None else None


def _offset(zone: str) -> int | None:
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * 3600 * SECOND
    if match := _OFFSET.fullmatch(zone):
        return int(match[1] + "60") * (int(match[2]) * 60 + int(match[3] or 0)) * SECOND
    return None


@functools.lru_cache(maxsize=4096)
def _date_fields(date: str) -> tuple[tuple[int, ...], str] | None:
    """The three numbers of a date, and their order where the spelling itself tells it."""
    date = _FILLER.sub(" ", date).strip()
    words = re.findall(r"[^\W\d_]+", date)
    if words and not (len(words) == 1 and _month(words[0])):
        date = _WEEKDAY.sub("", date)
    date = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", date)
    fields = re.findall(r"[^\W\d_]+|\d+", date)
    if len(fields) != 3 or re.search(r"[^\w ,./-]|\d{5}", date):
        return None
    numbers = tuple(int(field) if field.isdecimal() else _month(field) for field in fields)
    named = [index for index, field in enumerate(fields) if not field.isdecimal()]
    if named not in ([], [0], [1]) or any(numbers[index] == 0 for index in named):
        return None
    if named == [0]:
        return numbers, "mdy"
    if len(fields[0]) == 4:
        return numbers, "ymd"
    return (numbers, "dmy" if named else "") if len(fields[2]) in (2, 4) else None


def _month(word: str) -> int:
    return next((index + 1 for index, names in enumerate(_MONTHS) if re.match(names, word)), 0)


def day_number(date: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. `order` serves where it is unclear."""
    if (fields := _date_fields(date)) is None:
        return None
    parts = dict(zip(fields[1] or order, fields[0], strict=True))
    year = parts["y"] if parts["y"] > 99 else 1970 + (parts["y"] - 70) % 100
    try:
        days = (datetime.date(year, parts["m"], parts["d"]) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
    return days if 1700 <= year <= 2200 else None
