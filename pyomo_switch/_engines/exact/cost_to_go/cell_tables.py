"""Tables of cells: one for each step, with the columns that `array_layout` names."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_switch._engines.exact.cost_to_go.array_layout import (
    AHEAD,
    CELL,
    CUT,
    FLOOR,
    HIGH,
    LOW,
    OFFSET,
    ORIGIN,
    PAID,
    RULE,
    STATES,
)
from pyomo_switch._problem.arrays import Array


def covering(low: Array, high: Array, rules: Any, paid: float, ahead: float) -> Array:
    """One cell for each of these rule states, with constant lower bounds."""
    cells = np.zeros((len(rules), CELL))
    cells[:, LOW : LOW + len(low)], cells[:, HIGH : HIGH + len(high)] = low, high
    cells[:, [PAID + OFFSET, PAID + FLOOR]] = paid
    cells[:, [AHEAD + OFFSET, AHEAD + FLOOR]] = ahead
    cells[:, RULE], cells[:, CUT], cells[:, ORIGIN] = rules, -1, np.arange(len(rules))
    return cells


def boxes(cells: Array, states: int = STATES) -> tuple[Array, Array]:
    return cells[:, LOW : LOW + states], cells[:, HIGH : HIGH + states]


def occupied(cells: Array) -> NDArray[np.bool_]:
    """Which cells are not empty."""
    return cells[:, LOW] <= cells[:, HIGH]


def only(cells: Array, kept: Any) -> Array:
    """The `kept` cells. New neighbours are parted by the earliest cut between them."""
    rows = np.flatnonzero(kept)
    if len(rows) == len(cells):
        return cells
    left = cells.take(rows, axis=0)
    if len(rows):
        left[:, CUT] = np.minimum.reduceat(cells[:, CUT], rows)
    return left


def halved(cells: Array, rows: Any, states: Any, places: Array, number: int) -> Array:
    """With each of `rows` cut in two across a state. `number` exceeds that of every earlier cut."""
    copies = np.ones(len(cells), dtype=np.intp)
    copies[rows] = 2
    cells, first = np.repeat(cells, copies, axis=0), rows + np.arange(len(rows))
    cells[first, HIGH + states] = cells[first + 1, LOW + states] = places
    cells[first, CUT] = number
    return cells


def least_totals(cells: Array) -> Array:
    """About the least that a schedule through each cell can cost."""
    both = cells[:, PAID : PAID + STATES + 1] + cells[:, AHEAD : AHEAD + STATES + 1]
    total = both[:, STATES].copy()
    for i in range(STATES):
        slope = both[:, i]
        end = np.where(slope > 0, cells[:, LOW + i], cells[:, HIGH + i])
        total += np.where(slope == 0, 0.0, slope * end)
    return np.fmax(total, cells[:, PAID + FLOOR] + cells[:, AHEAD + FLOOR])


@dataclass(frozen=True, eq=False)
class BoxTree:
    """The arrays of a search tree over the cells of one step; see kernels/box_tree.py."""

    boxes: Array
    branches: NDArray[np.int32]
    roots: NDArray[np.int32]  # [rule state]; -1 where it has no cell
    scratch: NDArray[np.int32]

    @classmethod
    def of(cls, kernels: Any, cells: Array, rule_states: int) -> "BoxTree":
        tree = cls(
            np.empty((2 * len(cells), 2 * STATES)),
            np.empty((len(cells), 2), dtype=np.int32),
            np.full(rule_states, -1, dtype=np.int32),
            np.empty((2, len(cells) + 2), dtype=np.int32),
        )
        kernels.build_tree(cells, tree.boxes, tree.branches, tree.roots, tree.scratch[0])
        return tree

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.boxes, self.branches, self.roots, self.scratch
