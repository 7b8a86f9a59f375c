"""Finding a table's header under titles and notes, and the wanted columns in it."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._tables.cells import (
    Cell,
    cell_at,
    filled,
    has_units,
    is_data,
    is_number,
    is_wordy,
    label,
    says_no_value,
)
from pyomo_switch._tables.limits import MAX_NOTES
from pyomo_switch._tables.sheets import USE_PANDAS, Sheet

Name = str | int  # of a column: its name, or its number from 1

_MORE_LINES = 2  # that a header may have above, and under, the line by which it was found
_UNIT_AT_END = re.compile(r" ?[(\[].*| in .*|(?:,| /) .*| [^ ]*[/$€£%°][^ ]*$")


class NoSuchColumn(InputError):
    """Another sheet may have it."""


class Header:
    """The row at `index`, -1 if there is none, with the lines of words next to it."""

    def __init__(self, rows: list[list[Cell]], index: int) -> None:
        self.index, self.names = index, rows[index] if index >= 0 else []
        above = rows[max(index - _MORE_LINES, 0) : max(index, 0)]
        above = list(itertools.takewhile(is_wordy, above[::-1]))[::-1]
        under = rows[index + 1 : index + 1 + _MORE_LINES] if index >= 0 else []
        self.lines = [*above, self.names, *itertools.takewhile(is_wordy, under)]
        self._spread = [*map(_spread, self.lines, self.lines[1:]), self.lines[-1]]
        self._own = len(above)
        self.width = max(map(len, self.lines[self._own :]))

    def title(self, position: int) -> str:
        """A column's name and what is under it. The lines above could as well be notes."""
        return _stacked(self.lines[self._own :], position)

    def matches(self, name: str) -> list[int]:
        """The columns with this name in the header's own line, else in another, else in several."""
        lines, width = self._spread, max(map(len, self.lines))
        stacks = (
            [_stacked(lines[top : bottom + 1], at) for at in range(width)]
            for top, bottom in itertools.combinations(range(len(lines)), 2)
        )
        candidates: Iterable[Sequence[Cell]]
        candidates = itertools.chain([lines[self._own]], lines[::-1], stacks)
        return next(filter(None, (_matches(line, name) for line in candidates)), [])

    def position(self, name: Name) -> int:
        if isinstance(name, int):
            return name - 1
        first, *others = self.matches(name)
        if not others:
            return first
        lines = self._spread[-2:]
        one, other = (shown(_stacked(lines, at)) for at in (first, others[0]))
        raise InputError(
            f"row {self.index + 1}: found {one} in column {first + 1} and {other} in column "
            f"{others[0] + 1}; expected one column {shown(name)}. "
            f"{'Rename one' if one == other else 'Give its whole name'}, or give its number."
        )


def named_header(rows: list[list[Cell]], names: list[str], start: int) -> Header | None:
    """The first header from row `start` on that has all the names, if it can in a single line."""
    wordy = []
    found, position, notes = None, 0, 0
    for index in range(start, len(rows)):
        row = rows[index]
        if found is not None and is_data(cell_at(row, position)):
            break
        if only_words := is_wordy(row):
            wordy.append(index)
        # A title may have the names too, so the last row before the data counts.
        if (only_words or index < MAX_NOTES) and all(at := [_matches(row, n) for n in names]):
            found, position = index, at[0][0]
            if notes >= MAX_NOTES:
                raise InputError(
                    f"row {index + 1}: found the header under more than the limit of "
                    f"{MAX_NOTES} rows of notes; delete them."
                )
        notes = notes + 1 if only_words or not filled(row) else 0
    if found is not None:
        return Header(rows, found)
    headers = (Header(rows, index) for index in wordy[:MAX_NOTES] if len(filled(rows[index])) > 1)
    return next((each for each in headers if all(map(each.matches, names))), None)


def likely_header(rows: list[list[Cell]]) -> Header:
    """The row of words above the data, for when no name points to it."""
    rows = rows[:MAX_NOTES]
    shapes = [tuple(at for at, cell in enumerate(row) if is_data(cell)) for row in rows]
    counts = Counter(filter(None, shapes))
    if not counts:
        return Header(rows, max(range(len(rows)), key=lambda index: len(filled(rows[index]))))
    shape = max(counts, key=lambda each: (counts[each], len(each)))
    first = shapes.index(shape)
    above = [
        index
        for index in range(first)
        if not says_no_value(cell_at(rows[index], shape[-1]))
        and not any(is_data(cell) for cell in rows[index][: shape[0] + 1])
        and not (shapes[index] and len(filled(rows[index])) > len(rows[first]))
    ]
    if len(above) > 1 and above[-2] == above[-1] - 1 and has_units(rows[above[-1]]):
        return Header(rows, above[-2])
    return Header(rows, above[-1] if above else -1)


def only_column(rows: list[list[Cell]], header: Header, taken: list[int]) -> int:
    """The one column of numbers that is left."""
    numeric = {at for row in rows for at, cell in enumerate(row) if is_number(cell)}
    if len(left := sorted(numeric - set(taken))) == 1:
        return left[0]
    names = [label(cell_at(header.names, at)) or str(at + 1) for at in left[:20]]
    raise NoSuchColumn(
        f"found {len(left)} columns of numbers; say which with column: {', '.join(names)}."
        if left
        else f"found no column of numbers; expected one. For another layout, {USE_PANDAS}."
    )


def unknown_column(sheet: Sheet, names: list[str]) -> NoSuchColumn:
    header = likely_header(sheet.rows)
    missing = next((name for name in names if not header.matches(name)), names[0])
    hint = "" if header.names else " The table has no header; give the column's number, from 1."
    if sheet.guessed_encoding:
        hint += " The file was read as Windows-1252; if that is wrong, give its encoding."
    known = [label(cell)[:80] for cell in filled(header.names)[:1000]]
    if len(known) < 2 or any(_matches(row, missing) for row in sheet.rows[:MAX_NOTES]):
        hint += f" If spaces set the columns apart, or the table lies on its side, {USE_PANDAS}."
    return NoSuchColumn(unknown_name("column", missing, known) + hint)


def _spread(line: list[Cell], under: list[Cell]) -> list[Cell]:
    """The line with the name of a group of columns over each of them."""
    spread = [cell_at(line, at) for at in range(max(len(line), len(under)))]
    for at in range(1, len(under)):
        if spread[at] == "" and under[at] != "" and under[at - 1] not in ("", spread[at - 1]):
            spread[at] = spread[at - 1]
    return spread


def _stacked(lines: Sequence[list[Cell]], position: int) -> str:
    return " ".join(filter(None, dict.fromkeys(label(cell_at(line, position)) for line in lines)))


def _matches(row: Sequence[Cell], name: str) -> list[int]:
    """The cells with this name, or else with it in another letter case, or else with a unit."""
    labels = [label(cell)[:300] for cell in row]
    name = label(name)
    if exact := [index for index, each in enumerate(labels) if each == name]:
        return exact
    name, labels = name.casefold(), [each.casefold().lstrip("# ") for each in labels]
    return [index for index, each in enumerate(labels) if each == name] or [
        index for index, each in enumerate(labels) if _UNIT_AT_END.sub("", each) == name
    ]
