"""`Table`: the one table of a file that has the wanted columns, and the rows picked from it."""

from dataclasses import dataclass, replace

from pyomo_switch._errors import InputError, shown, unknown_name
from pyomo_switch._tables.body import data_rows, table_end
from pyomo_switch._tables.cells import (
    ASTRAY,
    UNSAVED,
    Cell,
    cell_at,
    described,
    filled,
    is_number,
    is_wordy,
    label,
    readings,
)
from pyomo_switch._tables.header import (
    Header,
    Name,
    NoSuchColumn,
    likely_header,
    named_header,
    only_column,
    unknown_column,
)
from pyomo_switch._tables.limits import MAX_NOTES
from pyomo_switch._tables.request import Request
from pyomo_switch._tables.sheets import Sheet

SAMPLE = 1000  # rows that tell what a column holds


@dataclass(frozen=True, eq=False)
class Table:
    request: Request
    sheet: Sheet
    header: Header
    positions: list[int]  # of the values, then of the times, then of the columns of `where`
    rows: list[list[Cell]]
    lines: list[int]  # the number of each row in the file

    @property
    def time_positions(self) -> list[int]:
        return self.positions[1 : 1 + len(self.request.time)]

    @property
    def other_positions(self) -> list[int]:
        return [at for at in range(min(len(self.rows[0]), 200)) if at not in self.positions]

    @property
    def source(self) -> str:
        sheet = f", sheet {shown(self.sheet.name)}" if self.sheet.name else ""
        return self.request.path.name + sheet

    def cells(self, position: int, count: int | None = None) -> list[Cell]:
        return [cell_at(row, position) for row in self.rows[:count]]

    def texts(self, position: int, count: int | None = None) -> list[str]:
        return [label(cell) for cell in self.cells(position, count)]

    def name(self, position: int) -> Name:
        """What the keys of a series can call this column."""
        name = label(cell_at(self.header.names, position))
        return name if name and self.header.matches(name) == [position] else position + 1

    def place(self, position: int, index: int | None = None) -> str:
        """The beginning of a message about a column, or about one of its cells."""
        row = "" if index is None else f", row {self.lines[index]}"
        return f"{self.request.key}: {self.source}, column {shown(self.name(position))}{row}"


def find_table(sheets: list[Sheet], request: Request) -> Table:
    if request.sheet is not None:
        names = [sheet.name for sheet in sheets if sheet.name]
        if not names:
            raise InputError("found a text file, which has no sheets; leave out the key sheet.")
        folded = request.sheet.strip().casefold()
        sheets = [sheet for sheet in sheets if sheet.name.strip().casefold() == folded]
        if not sheets:
            raise InputError(unknown_name("sheet", request.sheet, names))
    sheets = [sheet for sheet in sheets if not sheet.hidden] or sheets
    found, failures = [], []
    for sheet in sorted(sheets, key=lambda each: -len(each.rows)):
        try:
            if any(map(filled, sheet.rows)):
                found.append(_joined(_tables(sheet, request)))
        except NoSuchColumn as error:
            unsaved = any(UNSAVED in row for row in sheet.rows)
            failure = f"{error} It has {described(UNSAVED)}." if unsaved else str(error)
            failures.append(f"sheet {shown(sheet.name)}: {failure}" if sheet.name else failure)
    if len(found) > 1:
        listed = ", ".join(shown(table.sheet.name) for table in found[:20])
        raise InputError(f"found such a table in the sheets {listed}; say which with sheet.")
    if not found:
        raise InputError(failures[0] if failures else "found nothing in it; expected a table.")
    return found[0]


def picked(table: Table) -> Table:
    """The table with only the rows that `where` asks for."""
    first = 1 + len(table.request.time)
    for position, wanted in zip(table.positions[first:], table.request.where.values(), strict=True):
        cells = table.cells(position)
        known = list(dict.fromkeys(cells))
        accepted = {cell for value in wanted for cell in _cells_with(value, known)}
        if not accepted:
            unknown = unknown_name("value", wanted[0], [label(cell)[:80] for cell in known[:1000]])
            raise InputError(f"{table.place(position)}: where has the {unknown}")
        kept = [index for index, cell in enumerate(cells) if cell in accepted]
        table = replace(
            table, rows=[table.rows[at] for at in kept], lines=[table.lines[at] for at in kept]
        )
    return table


def _cells_with(value: str, cells: list[Cell]) -> list[Cell]:
    """Those with this text, or else with it in another letter case, or with this number."""
    if exact := [cell for cell in cells if label(cell) == value]:
        return exact
    number = readings(value)[0]
    if abs(number) < 1e15:  # floats blur a longer serial number
        return [cell for cell in cells if number in readings(cell)]
    return [cell for cell in cells if label(cell).casefold() == value.casefold()]


def _tables(sheet: Sheet, request: Request) -> list[Table]:
    """Each table of the sheet that has the wanted columns."""
    rows, others = sheet.rows, [*request.time, *request.where]
    names = [name for name in (request.column, *others) if isinstance(name, str)]
    header = named_header(rows, names, 0) if names else likely_header(rows)
    if header is None:
        raise unknown_column(sheet, names)
    tables = []
    while header is not None:
        end = table_end(rows, header)
        sample = rows[header.index + 1 : end][:MAX_NOTES]
        by_name = all(not isinstance(name, int) for name in (request.column, *others))
        if sheet.separator == "\t" and by_name and _lined_up_by_tabs(header, sample):
            rows = _closed_up(rows, header, end)
            header, sample = Header(rows, header.index), rows[header.index + 1 : end][:MAX_NOTES]
        positions = [header.position(name) for name in others]
        if request.column is None:
            positions.insert(0, only_column(sample, header, positions))
        else:
            positions.insert(0, header.position(request.column))
        if (width := max(map(len, [*header.lines, *sample]))) <= max(positions):
            raise NoSuchColumn(f"found {width} columns; expected at least {max(positions) + 1}.")
        body = data_rows(rows, header, end, positions[0])
        lines = [index + 1 for index in body]
        tables.append(Table(request, sheet, header, positions, [rows[at] for at in body], lines))
        header = named_header(rows, names, end) if isinstance(request.column, str) else None
    return tables


def _lined_up_by_tabs(header: Header, rows: list[list[Cell]]) -> bool:
    """Whether most rows have a cell for each name, but some of their numbers under none."""
    named = [at for at, name in enumerate(header.names) if name != ""]
    astray = sum(
        len(filled(row)) == len(named)
        and any(at > named[0] and not header.title(at) for at in _with_numbers(row))
        for row in rows
    )
    return 2 * astray > sum(map(any, rows))


def _closed_up(rows: list[list[Cell]], header: Header, end: int) -> list[list[Cell]]:
    """The rows with each run of tabs in the table taken as one."""
    width, closed = len(filled(header.names)), rows.copy()
    for index in range(header.index, end):
        cells = filled(rows[index])
        fits = len(cells) in (0, width) or is_wordy(cells)
        closed[index] = cells if fits else [cells[0], *[ASTRAY] * (width - 1)]
    return closed


def _with_numbers(row: list[Cell]) -> list[int]:
    return [at for at, cell in enumerate(row) if is_number(cell)]


def _joined(tables: list[Table]) -> Table:
    """Tables with times as one, in the columns of the first. `mixing` sees to any overlap."""
    # A single row beside a longer table is a summary, or the present value.
    first, *later = [table for table in tables if len(table.rows) > 1] or tables[:1]
    if not first.request.time:
        if rival := next((each for each in later if len(each.rows) >= len(first.rows)), None):
            raise InputError(
                f"found the column in two tables, in rows {first.header.index + 1} and "
                f"{rival.header.index + 1}; name a column of times with time, or delete one table."
            )
        return first
    for table in later:
        own = {name: at for at, name in enumerate(table.header.names)}
        sources = [own.get(name) for name in first.header.names]
        moved = dict(enumerate(sources)) | dict(zip(first.positions, table.positions, strict=True))
        first.lines.extend(table.lines)
        first.rows.extend(
            ["" if at is None else cell_at(row, at) for at in moved.values()]
            + row[len(table.header.names) :]
            for row in table.rows
        )
    return first
