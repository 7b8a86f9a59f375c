"""Where the slots of a series lie in time. A slot is a row, or a hole between two rows.

`around(low, high, dt)` gives the edges and the numbers of consecutive slots that cover the times
from `low` to `high`, as far as there are any, and at least one slot.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.limits import MAX_REPEATED_ROWS
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._tables.times import Indices, Stamps


@dataclass(frozen=True, eq=False)
class Even:
    """Slots of one width, by default that of a step."""

    begins: float
    width: float | None
    size: int
    repeat: bool

    def around(self, low: float, high: float, dt: float) -> tuple[Array, Indices]:
        width = self.width or dt
        first, last = (low - self.begins) / width - 1, (high - self.begins) / width + 1
        if not self.repeat:
            first, last = (min(max(each, 0), self.size - 1) for each in (first, last))
        numbers = _counted(first, last, 1)
        return self.begins + width * numbers, numbers[:-1] % self.size


@dataclass(frozen=True, eq=False)
class Uneven:
    """Slots between given edges."""

    edges: Array
    repeat: bool

    def around(self, low: float, high: float, dt: float) -> tuple[Array, Indices]:
        size = len(self.edges) - 1
        if not self.repeat:
            first = min(max(int(self.edges.searchsorted(low)) - 2, 0), size - 1)
            last = min(int(self.edges.searchsorted(high)) + 1, size)
            return self.edges[first : last + 1], np.arange(first, last)
        begins, period = self.edges[0], self.edges[-1] - self.edges[0]
        cycles = _counted((low - begins) / period, (high - begins) / period, size)
        edges = (period * cycles[:, None] + self.edges[:-1]).ravel()[: 1 - size or None]
        return edges, np.arange(len(edges) - 1) % size


@dataclass(frozen=True, eq=False)
class Daily:
    """Slots that begin at the same local times each day, also after the clocks change."""

    starts: Stamps
    clock: Clock

    def around(self, low: float, high: float, dt: float) -> tuple[Array, Indices]:
        first, last = (np.datetime64(self.clock.date_at(each).date()) for each in (low, high))
        days = _counted(-1, (last - first).astype(int), len(self.starts))
        wall = ((first + days)[:, None] + self.starts).ravel()
        edges = self.clock.times_of(wall, None, True, "")
        return edges, np.arange(len(edges) - 1) % len(self.starts)


def _counted(first: float, last: float, rows_in_each: int) -> Indices:
    """The whole numbers from `first`, rounded down, to just above `last`."""
    if not (last - first) * rows_in_each <= MAX_REPEATED_ROWS or abs(last) > 1e15:
        raise InputError(
            f"found that it repeats through more than the limit of {MAX_REPEATED_ROWS:,} rows; "
            "give it longer rows, or check their unit of time."
        )
    return np.arange(math.floor(first), math.floor(last) + 2)
