"""`Series`: values over time, and their means and values on a grid of steps."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._problem.series.clock import Clock
from pyomo_switch._problem.series.coverage import Shortfall
from pyomo_switch._problem.series.layouts import Indices
from pyomo_switch._problem.series.placing import Slots
from pyomo_switch._problem.series.rows import Rows

# A grid point this near to the edge of a row lies on it: 3 * 0.1 is not 0.3 in floats.
_OF_A_STEP, _OF_THE_TIME = 1e-6, 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Numbers over the problem's time: what `problem.series[name]` gives."""

    _key: str
    _clock: Clock
    _begins: float
    _rows: Rows
    _slots: Slots
    _margins: tuple[float, float] = (0.0, 0.0)

    def means(self, t0: float, dt: float, count: int) -> Array:
        """The mean over each of `count` steps of length `dt` from `t0`."""
        grid, edges, values, under = self._on_grid(t0, dt, count)
        if (grid[1:] <= edges[under[:-1] + 1]).all():
            return values[under[:-1]]
        # Cut at every edge and grid point. A step in one piece has the weight 1 exactly.
        cuts = np.concatenate([grid, edges[under[0] + 1 : under[-1] + 1]])
        cuts.sort(kind="stable")
        cuts = cuts[np.append(True, cuts[1:] > cuts[:-1])]
        firsts = cuts.searchsorted(grid)
        steps = (grid[1:] - grid[:-1]).repeat(firsts[1:] - firsts[:-1])
        pieces = values[edges.searchsorted(cuts[:-1], "right") - 1]
        return np.add.reduceat(pieces * ((cuts[1:] - cuts[:-1]) / steps), firsts[:-1])

    def at(self, t0: float, dt: float, count: int) -> Array:
        """The value that begins at each of the `count + 1` grid points, or ends at the last."""
        _, _, values, under = self._on_grid(t0, dt, count)
        if under[-1] == len(values) or math.isnan(values[under[-1]]):
            under[-1] -= 1
        return values[under]

    def _with_margins(self, first: float, last: float) -> "Series":
        """Leaves out this share of a step at the beginning of a grid, and at its end."""
        return self if (first, last) == self._margins else replace(self, _margins=(first, last))

    def __repr__(self) -> str:
        values, rows = self._rows.values, self._rows
        first = ", ".join(f"{value:g}" for value in values[:3]) + ", ..." * (len(values) > 3)
        every = "one a step" if rows.every is None else f"every {rows.every}"
        spacing = f"with {rows.times.kind}" if rows.times else every
        return f"Series([{first}], {len(values):,} {spacing}{', repeating' * rows.repeat})"

    def _on_grid(self, t0: float, dt: float, count: int) -> tuple[Array, Array, Array, Indices]:
        """The grid, the edges and values of the slots around it, and the slot under each point."""
        grid = t0 + dt * np.arange(count + 1.0)
        grid[0] += self._margins[0] * dt
        grid[-1] -= self._margins[1] * dt
        t0, end = float(grid[0]), float(grid[-1])
        rounding = _OF_THE_TIME * (abs(t0) + abs(end) + abs(self._begins))
        slack = _OF_A_STEP * dt + rounding
        try:
            if not dt > 4 * rounding:
                raise InputError(f"found steps of {dt:g} at t = {t0:g}; expected longer steps.")
            edges, slots = self._slots.layout.around(t0 - slack, end + slack, dt)
        except InputError as error:
            raise InputError(f"{self._key}: {error}") from None
        if t0 + slack < edges[0]:
            raise self._shortfall().late(edges[0], t0)
        if end - slack > edges[-1]:
            raise self._shortfall().early(edges[-1], end)
        under = edges.searchsorted(grid + slack, "right") - 1
        below = edges[under]
        grid = np.where(grid - slack <= below, below, grid)
        values = self._slots.values[slots]
        first, stop = under[0], under[-1] + (grid[-1] > below[-1])
        if count == 0 and (first == len(values) or np.isnan(values[first])):
            # A single point may take the value that ends there.
            first = max(min(first, stop - 1), 0)
            stop = first + 1
        if (holes := np.isnan(values[first:stop])).any():
            hole = first + int(holes.argmax())
            raise self._shortfall().hole(int(slots[hole]), edges[hole], edges[hole + 1])
        return grid, edges, values, under

    def _shortfall(self) -> Shortfall:
        return Shortfall(self._key, self._rows, self._slots, self._clock)


def as_table(series: Series) -> list[Any] | dict[str, Any]:
    """Plain values that read back to this series, given the same clock and `begins`."""
    return series._rows.as_table(series._clock)
