"""What a file says of its own times: in the header, in notes, and in the columns beside them."""

import datetime
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pyomo_switch._errors import shown
from pyomo_switch._tables.cells import Cell, cell_at, filled, is_date, label, mostly, readings
from pyomo_switch._tables.header import Name
from pyomo_switch._tables.limits import MAX_NOTES
from pyomo_switch._tables.spellings import UNITS
from pyomo_switch._tables.table import SAMPLE, Table
from pyomo_switch._tables.times import Stamps, Times, read_times
from pyomo_switch._tables.zones import certain_zone, fixed_zone, zones_in

_BETWEEN_WORDS = re.compile(
    r"(?<=[a-z])(?=[A-Z])|_|(?i:(?<=time)|(?<=hour)(?!s)|(?<=stamp)|(?<=interval)|(?<=period)"
    r"|(?=time|date|hour|interval|zeit|tijd))"
)
_EDGES = {
    "start": re.compile(r"\b(?:start|starting|begin|beginn|beginning|from|von|van)\b"),
    "end": re.compile(
        r"\b(?:end|ending|ended|ende|eind|einde|de fin)\b"
        r"|^(?:to|bis|tot) |(?:^he|\b(?:to|until|bis|tot))(?: ?[(\[]|$)"
    ),
}
# "End" speaks of the times only beside one of these words, or alone: not in "End User Time".
_OF_A_ROW = r"(?:time|date|stamp|hour|interval|period|delivery|mtu|zeit|datum|tijd|heure|utc|local)"
_END_OF_ANOTHER = re.compile(
    rf"^(?!.*(?:{_OF_A_ROW}\w*\W+e(?:i?nd)|\be(?:i?nd)\w*\W+(?:of |the )*{_OF_A_ROW}))"
    r".*(?:[a-z] e(?:i?nd)(?:e|ed|ing)?\b|\be(?:i?nd)(?:e|ed|ing)? [a-z])"
)
_NOTE_OF_ENDS = re.compile(
    r"\b(?:(?:hour|interval|period)[ -]end(?:ing)?|end of (?:the |each )?(?:hour|interval|period))"
    r"\b(?!\W*\d)"
)
_HOURS = re.compile(r"^(?!.*(?:half|quarter)).*\b(?:hours?|hr|hh|he|stunde|uur|heure|h?ora)\b")
_DATE_PARTS = (
    re.compile(r"\b(?:yr|yy|yyyy|year|jahr|jaar|année|anno|año)\b"),
    re.compile(r"\b(?:mo|mm|month|monat|maand|mois|mese|mes)\b"),
    re.compile(r"^(?:dy|dd|day|tag|dag|jour|giorno|día)$"),
)
_ZONE_LABEL = re.compile(
    r"(?:(?:time|zeit|tijd) ?zone|fuseau|zona horaria|fuso orario|tz|(?:utc|gmt) offset)(?! abbr)"
)
_SURELY_A_ZONE = re.compile(r"UTC|GMT|CES?T\b|MES?Z\b|[A-Z][a-z]+/[A-Z]")
_OF_TIMES = re.compile(r"\b(?:time|date|hour|zone|tz|zeit|tijd|heure|hora|utc|gmt|cet)|[/(:]")
_OF_THE_EXPORT = re.compile(  # as in "created 10:08 EST", which says nothing of the rows
    r"(?i:creat|generat|export|print|updat|download|retriev|issued|erstellt).{0,60}?"
    r"\d:\d\d[\d:.]*(?: ?[AP]M)?\W{0,2}[A-Z]{2,4}\b\S*"
)
_PLAIN_ZONE = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])|et/[wce]est", re.IGNORECASE)
_STANDARD_TIME = re.compile(r"\blst\b|\blocal standard time\b")


@dataclass(frozen=True, eq=False)
class Statements:
    """Each is kept with the words by which a message can point to it."""

    zone: str | None = None  # named by the header beyond doubt
    plain_zone: bool = False  # and by a word of its own, above dates
    zones: dict[str, list[datetime.tzinfo]] = field(default_factory=dict)  # each means one of these
    standard_time: str | None = None  # says that there is no summer time, but not where
    unit: str | None = None  # of times that are numbers
    dates: list[tuple[list[Name], Stamps]] = field(default_factory=list)  # beside times of day


def words(text: str, *, fold: bool = True) -> str:
    """The words of "HourUTC", "interval_end" or "STARTTIME", set apart."""
    spaced = " ".join(_BETWEEN_WORDS.sub(" ", text[:500]).split())
    return spaced.casefold() if fold else spaced


def names_hours(title: str) -> bool:
    return _HOURS.search(words(title)) is not None


def date_parts(table: Table, positions: list[int]) -> list[int]:
    """Those of these columns that are named as year, month and day, if all three are."""
    titles = {at: words(table.header.title(at)) for at in positions}
    found = [[at for at in positions if part.search(titles[at])] for part in _DATE_PARTS]
    return [each[0] for each in found] if all(found) else []


def edge_named(table: Table) -> str | None:
    """The edge of a row, "start" or "end", that the header says its times to be."""
    titles = [words(title) for title in _titles(table)]
    edges = [edge for edge, pattern in _EDGES.items() if any(map(pattern.search, titles))]
    return edges[0] if len(edges) == 1 else None


def ends_something_else(table: Table) -> bool:
    """Whether a header's "end" may be that of something other than the row."""
    return any(_END_OF_ANOTHER.search(words(title)) for title in _titles(table))


def note_of_ends(table: Table) -> str | None:
    found = (_NOTE_OF_ENDS.search(words(_text(row))) for row in _notes(table))
    return next((match[0] for match in found if match), None)


def read_statements(table: Table, times: Times) -> Statements:
    title = " ".join(_titles(table))
    if times.kind == "numbers":
        named = re.fullmatch(r"(?:.*[(\[/]|.* in|(?:time|t) )? ?([a-z]+)[)\]]?", words(title))
        unit = UNITS.get(named[1]) if named else None
        in_hours = names_hours(title) and np.nanmax(times.starts, initial=0) <= 25
        return Statements(unit=unit, dates=_dates_beside(table) if in_hours else [])
    if times.kind == "durations":
        return Statements()
    dates = _dates_beside(table) if times.kind == "times of day" else []
    if zone := certain_zone(title, words(title).upper()):
        own = " ".join(label(cell_at(table.header.names, at)) for at in table.time_positions)
        plain = times.kind == "dates" and _PLAIN_ZONE.search(own) is not None
        return Statements(zone, plain, dates=dates)
    header, notes = f"the header {shown(title)}", _notes(table)
    zones = {header: zones_in(title, words(title).upper()), **dict(_zones_beside(table))}
    zones |= dict(_zones_in_notes(notes))
    zones = {place: meant for place, meant in zones.items() if meant}
    said = {header: title} | {f"the note {shown(text)}": text for text in map(_text, notes)}
    standard = next((at for at, text in said.items() if _STANDARD_TIME.search(words(text))), None)
    return Statements(zones=zones, standard_time=standard, dates=dates)


def _titles(table: Table) -> list[str]:
    """What is over each column of times. The name that was asked for may span more lines."""
    titles = map(table.header.title, table.time_positions)
    return [
        max(title, str(name), key=len) if isinstance(name, str) else title
        for title, name in zip(titles, table.request.time, strict=True)
    ]


def _text(row: list[Cell]) -> str:
    return " ".join(map(label, filled(row[:100])))


def _notes(table: Table) -> list[list[Cell]]:
    """The rows above the header, and the lines of text under the table."""
    rows = table.sheet.rows
    above = table.header.index if table.header.names else table.lines[0] - 1
    under = [row for row in rows[table.lines[-1] :][-MAX_NOTES:] if len(filled(row)) == 1]
    return rows[: min(above, MAX_NOTES)] + under


def _zones_in_notes(notes: list[list[Cell]]) -> Iterator[tuple[str, list[datetime.tzinfo]]]:
    for row, under in zip(notes, [*notes[1:], []], strict=False):
        text = _OF_THE_EXPORT.sub("", _text(row))
        if _OF_TIMES.search(words(text)) and not re.search("(?i)offset", text):
            yield f"the note {shown(text)}", zones_in(text, words(text, fold=False))
        if row[:1] == ["LOCATION"] and len(filled(row[9:])) == 1:  # the head of an EPW file
            yield "the line LOCATION", _zone_of(row[8])
        for at, cell in enumerate(row[:100]):
            name, _, value = label(cell).partition(":")
            if _ZONE_LABEL.match(words(name).lstrip("# ")):
                for each in (value.strip(), cell_at(row, at + 1), cell_at(under, at)):
                    if zones := _zone_of(each):
                        yield f"{shown(name)}, which is {shown(label(each))},", zones
                        break


def _zone_of(cell: Cell) -> list[datetime.tzinfo]:
    """The zone in a cell that is said to hold one. A number is an offset in hours or seconds."""
    number = readings(re.sub(r":00$", "", label(cell)))[0]
    if abs(number) <= 14 or (abs(number) <= 14 * 3600 and number % 900 == 0):
        return [fixed_zone(number if abs(number) <= 14 else number / 3600)]
    return zones_in(label(cell), words(label(cell), fold=False))


def _zones_beside(table: Table) -> Iterator[tuple[str, list[datetime.tzinfo]]]:
    for position in table.other_positions:
        title = words(table.header.title(position))
        if _ZONE_LABEL.match(title) or title == "zone":
            cells = list(dict.fromkeys(table.cells(position)))[:SAMPLE]
            if title == "zone":  # mostly a market's, whose names and numbers are no offsets
                cells = [cell for cell in cells if _SURELY_A_ZONE.match(label(cell))]
            zones = [zone for cell in cells for zone in _zone_of(cell)]
            yield f"column {shown(table.name(position))}", zones


def _dates_beside(table: Table) -> list[tuple[list[Name], Stamps]]:
    """The other columns that give dates, in each order of day and month that they could have."""
    others, found = table.other_positions, []
    orders = [table.request.date_order] if table.request.date_order else ["dmy", "mdy"]
    single = [[at] for at in others if mostly(is_date, table.texts(at, SAMPLE))]
    for positions in filter(None, [*single, date_parts(table, others)]):
        texts = list(map(" ".join, zip(*map(table.texts, positions), strict=True)))
        read = [read_times(texts, order, str) for order in orders]
        both = [times.starts for times in read if times.kind == "dates"]
        fewest = min((np.isnat(days).sum() for days in both), default=0)
        names = [table.name(at) for at in positions]
        found += [(names, days) for days in both if np.isnat(days).sum() == fewest]
    return found
