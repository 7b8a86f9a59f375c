"""`Request`: what is asked of a file."""

from dataclasses import dataclass
from pathlib import Path

from pyomo_switch._tables.header import Name


@dataclass(frozen=True)
class Request:
    """The keys of a series that bear on reading its file, checked; docs/series.md has them."""

    key: str  # the series, for messages
    path: Path
    column: Name | None
    time: list[Name]
    where: dict[Name, list[str]]
    sheet: str | None
    decimal: str | None
    encoding: str | None
    date_order: str | None
    stamps: str | None
