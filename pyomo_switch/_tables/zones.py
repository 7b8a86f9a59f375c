"""The time zones that a header or a note names."""

import contextlib
import datetime
import re
from zoneinfo import ZoneInfo, available_timezones

# Letters that say "standard" stand for one offset all year. CET and EET are used all year round.
_LETTERS = {
    letters: zones.split()
    for group, zones in {
        "CET CEST MEZ MESZ": "Europe/Brussels",
        "EET EEST": "Europe/Athens",
        "WET": "Europe/Lisbon",
        "BST": "Europe/London",
        "ET EPT EDT": "America/New_York",
        "CT CPT CDT": "America/Chicago",
        "MT MPT MDT": "America/Denver",
        "PT PPT PDT": "America/Los_Angeles",
        "EST": "Etc/GMT+5",
        "CST": "Etc/GMT+6 Asia/Shanghai",
        "MST": "Etc/GMT+7",
        "PST": "Etc/GMT+8",
        "AEST": "Etc/GMT-10",
        "ACST": "Australia/Darwin",
        "AWST": "Australia/Perth",
        "NZST": "Etc/GMT-12",
        "NZDT": "Pacific/Auckland",
        "AEDT": "Australia/Sydney",
        "IST": "Asia/Kolkata Europe/Dublin Asia/Jerusalem",
        "JST KST": "Asia/Tokyo",
        "HKT SGT MYT PHT": "Etc/GMT-8",
        "MSK TRT": "Etc/GMT-3",
        "SAST": "Etc/GMT-2",
        "BRT": "Etc/GMT+3",
        "AKST": "Etc/GMT+9",
        "HST": "Etc/GMT+10",
        "Z": "UTC",
    }.items()
    for letters in group.split()
}
_PAIR = re.compile(r"\b(WET|CET|EET) ?/ ?[WCE]EST\b")
_WORD = re.compile(r"\b[A-Z]{3,4}\b|(?<=\()[A-Z]{1,2}(?=\))")
_SPELT_OUT = re.compile(
    r"\b(?:eastern|central|mountain|pacific)(?: european| standard| daylight| prevailing)? time\b",
    re.IGNORECASE,
)
_UTC = re.compile(r"\b(?:(?i:UTC|GMT)|UT)(?: ?([+-]) ?(\d\d?)(?::?(\d\d))?|0)?\b")
_WINDOWS = re.compile(r"\((?:UTC|GMT)[+\-\d:]*\) ([A-Z].*)")  # (UTC+01:00) Amsterdam, Berlin
_NAME = re.compile(r"\b[A-Z][A-Za-z]+/[A-Z][\w/+-]{1,40}")


def zones_in(written: str, spaced: str) -> list[datetime.tzinfo]:
    """All that a text could mean. `spaced` is the same with its words set apart."""
    if named := _named(written):
        return [named]
    if label := _WINDOWS.search(written):  # its offset is only that of the winter
        cities = {zone: zone.rpartition("/")[2].replace("_", " ") for zone in available_timezones()}
        if zones := sorted(
            zone for zone, city in cities.items() if "/" in zone and city in label[1]
        ):
            return list(map(ZoneInfo, zones))
    initials = ["".join(word[0] for word in name.split()) for name in _SPELT_OUT.findall(spaced)]
    marks = _WORD.findall(spaced) + initials
    lettered = [ZoneInfo(zone) for mark in marks for zone in _LETTERS.get(mark.upper(), [])]
    return [*lettered, *_offsets(spaced)]


def certain_zone(written: str, spaced: str) -> str | None:
    """The zone of a header that leaves no doubt: "time (UTC+1)", "MTU (CET/CEST)", or a name."""
    if pair := _PAIR.search(spaced):
        return _LETTERS[pair[1]][0]
    zones = {named} if (named := _named(written)) else set(_offsets(spaced))
    return getattr(zones.pop(), "key", None) if len(zones) == 1 else None


def fixed_zone(hours: float) -> datetime.tzinfo:
    if hours == int(hours) and -12 <= hours <= 14:  # these names have the opposite sign
        return ZoneInfo(f"Etc/GMT{-int(hours):+}" if hours else "UTC")
    return datetime.timezone(datetime.timedelta(hours=hours))


def _offsets(text: str) -> list[datetime.tzinfo]:
    hours = [
        int(f"{sign}1") * (int(hours or 0) + int(minutes or 0) / 60)
        for sign, hours, minutes in _UTC.findall(text)
    ]
    return [fixed_zone(each) for each in hours if abs(each) < 24]


def _named(text: str) -> ZoneInfo | None:
    for name in _NAME.findall(text):
        with contextlib.suppress(KeyError, ValueError, OSError):  # such as Date/Time
            return ZoneInfo(name)
    return None
