"""Which cells and boxes of inputs to cut, and where. The bound holds whatever is chosen here."""

from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Plan, Start, Steps
from pyomo_switch._core.sizes import sizes
from pyomo_switch._engines.exact.cost_to_go.array_layout import FROM, LEAST, LOSS, MOST, NET, TO
from pyomo_switch._engines.exact.cost_to_go.cell_tables import boxes, halved, least_totals, only
from pyomo_switch._engines.exact.cost_to_go.options import CellOptions
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._problem.arrays import Array


class CellCutter:
    """Lengths are taken on an arcsinh scale around a plan, so that infinite cells can be cut."""

    def __init__(self, steps: Steps, start: Start, plan: Plan | None) -> None:
        self._n, self._last, self._cuts = steps.states, steps.count, 0
        self._path = plan.states if plan else np.tile(start.x, (steps.count + 1, 1))
        wander = sizes(steps, start).largest_move * np.sqrt(steps.count)
        unit = np.maximum(np.ptp(self._path, axis=0), wander)
        self._unit = np.where((unit > 0) & (unit < np.inf), unit, np.abs(start.x) + (start.x == 0))
        self._chosen: dict[int, tuple[Any, Any]] = {}  # by step: cells, and a state for each

    def choose(self, tables: list[Array], ceiling: float, share: float, budget: Budget) -> None:
        """Mark this share of all cells, to be cut in the next round."""
        judged = {}
        for k in range(1, self._last):
            budget.require_time()
            judged[k] = self._judged(k, tables[k], ceiling)
        if judged:
            limit = np.quantile(np.concatenate([need for need, _ in judged.values()]), 1 - share)
            for k, (need, states) in judged.items():
                rows = np.flatnonzero((need >= limit) & (need > 0))
                self._chosen[k] = rows, states[rows]

    def apply(self, k: int, cells: Array, models: Array) -> Array:
        """The cells of step k, cut as marked. `models` are those of the step before."""
        if k == self._last:
            return cells
        if self._chosen:
            return self._cut(k, cells, *self._chosen[k])
        # In the first round, shrink the cells to what is reachable and cut them all.
        low, high = boxes(cells, self._n)
        reached = models[:, 1 : 1 + self._n]
        low[:] = np.maximum(low, reached[..., LEAST].min(axis=0, initial=np.inf))
        high[:] = np.minimum(high, reached[..., MOST].max(axis=0, initial=-np.inf))
        cells = only(cells, (low <= high).all(axis=1))
        for _ in range(TUNING.first_cuts):
            low, high = self._measured(k, cells)
            cells = self._cut(k, cells, np.arange(len(cells)), (high - low).argmax(axis=0))
        return cells

    def _judged(self, k: int, cells: Array, ceiling: float) -> tuple[Array, Any]:
        """How much each cell needs a cut, and across which state."""
        low, high = self._measured(k, cells)
        totals = least_totals(cells)
        dearness = (totals - totals.min()) / (ceiling - totals.min())
        weight = 1 / (np.where(dearness > 0, np.minimum(dearness, 1.0), 0.0) + 0.5)
        share = weight / weight.sum()
        middle, squares = (low + high) / 2, (high - low) ** 2
        # The cells that are left lie in a valley, which is narrowest where the cost bends most.
        spread = ((middle - (middle @ share)[:, None]) ** 2 + squares / 12) @ share
        ends = boxes(cells, self._n)
        wide = 4 * TUNING.narrowest_cell * np.minimum(*map(np.abs, ends)).T <= (ends[1] - ends[0]).T
        size = wide * squares / (spread[:, None] + 1e-24)
        return weight * size.sum(axis=0) * (len(cells) < TUNING.most_cells), size.argmax(axis=0)

    def _measured(self, k: int, cells: Array) -> tuple[Array, Array]:
        """[state, cell]: the ends of the boxes on the arcsinh scale, made finite."""
        centre, unit = self._path[k, :, None], self._unit[:, None]
        ends = (np.ascontiguousarray(end.T) for end in boxes(cells, self._n))
        return _finite(*(np.arcsinh(np.clip((end - centre) / unit, -1e300, 1e300)) for end in ends))

    def _cut(self, k: int, cells: Array, rows: Any, states: Any) -> Array:
        low, high = self._measured(k, cells.take(rows, axis=0))
        middle = (low + high)[states, np.arange(len(rows))] / 2
        places = self._path[k, states] + self._unit[states] * np.sinh(middle)
        low, high = (end[rows, states] for end in boxes(cells))
        room = TUNING.narrowest_cell * np.abs(places)
        inside = (low < places - room) & (places + room < high)
        self._cuts += 1
        return halved(cells, rows[inside], states[inside], places[inside], self._cuts)


def cut_inputs(steps: Steps, start: Start, options: CellOptions, tolerable: float) -> CellOptions:
    """Cuts each box whose width costs its cell more than is `tolerable`.

    An option that is dearer than its cell's best, by more than it loses, costs the cell nothing.
    """
    cheapest = np.full(options.owners.max(initial=0) + 1, np.inf)
    np.minimum.at(cheapest, options.owners, options.totals)
    most = int(TUNING.input_cuts * max(np.isfinite(cheapest).sum(), TUNING.few_cells))
    units, limits = sizes(steps, start).inputs, steps.core.input_limits
    for j, unit in enumerate(units):
        low, high, slope, loss = options.reports[:, j, [FROM, TO, NET, LOSS]].T
        excess = np.nan_to_num(options.totals - cheapest[options.owners])
        need = np.where(high - low < np.inf, np.fmax(loss, 0.0) - excess, np.inf)
        wanted = need > tolerable
        if wanted.sum() > most:
            wanted[np.argpartition(-need, most)[most:]] = False
        wanted |= need == np.inf
        # The best is often at an input's own limit, and the error there falls with the width.
        at_low, at_high = (slope > 0) & (low == limits[0, j]), (slope < 0) & (high == limits[1, j])
        share = 0.5 + (0.5 - TUNING.beside_a_limit) * (1.0 * at_high - at_low)
        first, last = _finite(np.arcsinh(low / unit), np.arcsinh(high / unit))
        places = unit * np.sinh(first + share * (last - first))
        room = TUNING.narrowest_cell * np.abs(places)
        rows = np.flatnonzero(wanted & (low < places - room) & (places + room < high))
        lower, upper = rows, len(options) + np.arange(len(rows))
        options = options.take(np.append(np.arange(len(options)), rows))
        options.reports[lower, j, TO] = options.reports[upper, j, FROM] = places[rows]
        options.reports[np.where(slope[rows] > 0, upper, lower), :, LOSS] = 0.0  # the dearer part
    return options


def _finite(low: Array, high: Array) -> tuple[Array, Array]:
    """Ends on the arcsinh scale, brought in where they are far out."""
    low = np.maximum(low, np.minimum(high, 0) * 2 - 4)
    return low, np.minimum(high, np.maximum(low, 0) * 2 + 4)
