"""One sweep: a pass from the first step to the last, with a limited number of partial schedules.

Of those in the same cell and rule state, only the most promising goes on.
"""

import math

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Schedule, Start
from pyomo_switch._engines.beam import forward
from pyomo_switch._engines.frontier import (
    Frontier,
    Indices,
    InputLaw,
    ScheduleTree,
    totals,
    trace_back,
)
from pyomo_switch._engines.grouping import hashed, least_of_each
from pyomo_switch._engines.heuristic.cell_search.guide import Guide
from pyomo_switch._engines.heuristic.greedy import input_levels
from pyomo_switch._problem.arrays import Array

_RESULTS = 4  # schedules that a sweep returns


def sweep(
    tree: ScheduleTree,
    start: Start,
    budget: Budget,
    guide: Guide | None,
    width: int,
    focus: float,
    ceilings: Array,
) -> list[tuple[Schedule, Array]]:
    """The best few (schedule, inputs) of one pass that holds `width` schedules at each step.

    Cells are sized so that about (1 + focus) * width are occupied, and the guide drops the
    surplus: with no focus they cover all that is reachable, with more they refine the best part.
    A partial schedule whose cost reaches `ceilings[k]` after k steps is cut off.
    """
    steps = tree.steps
    grid = _Grid(steps.states, (1 + focus) * width)

    def children(k: int, frontier: Frontier) -> Frontier:
        laws = _input_laws(tree, start, guide, k) if steps.inputs else ()
        return tree.children(start, k, frontier, ceilings[k + 1], laws)

    def survivors(k: int, frontier: Frontier) -> Frontier:
        if len(frontier) <= width or k + 1 == steps.count:
            return frontier
        if guide:
            rank = frontier.cost + guide.to_go(k + 1, frontier.x)
        else:  # as if the horizon ended here
            rank = totals(steps, start, frontier.x, frontier.cost)
        rank = np.where(np.isfinite(rank), rank, 1e300)
        return frontier.take(_best_of_cells(frontier, rank, grid, width))

    with np.errstate(all="ignore"):
        beam = forward(tree.root(start), steps.count, children, survivors, budget)
        if not beam.finished:
            return []
        final = totals(steps, start, beam.last.x, beam.last.cost)
    leaves = [leaf for leaf in np.argsort(final)[:_RESULTS].tolist() if final[leaf] < math.inf]
    traced = (trace_back(beam.history, leaf) for leaf in leaves)
    return [(tree.schedule(choices), inputs) for choices, inputs in traced]


def _input_laws(tree: ScheduleTree, start: Start, guide: Guide | None, k: int) -> list[InputLaw]:
    low, high = tree.steps.core.input_limits[:, :, None]
    if guide is not None:
        return [lambda choices, x: np.clip(guide.inputs(k, choices, x), low, high)]
    levels = input_levels(tree.steps, start)
    return [lambda choices, _, v=v: np.tile(v[:, None], len(choices)) for v in levels]  # type: ignore[misc]


class _Grid:
    """Cells that follow the cloud of states, and adapt until about `wanted` are occupied."""

    def __init__(self, states: int, wanted: float) -> None:
        self._wanted, self._dimension = wanted, min(states, 4)
        self._per_spread = wanted ** (1 / self._dimension) / 2

    def best_per_cell(self, frontier: Frontier, rank: Array) -> Indices:
        # Quantiles, since a few escaping trajectories would swamp a variance.
        sample = np.sort(frontier.x[:, :: max(1, len(frontier) // 200)], axis=1)
        tail = sample.shape[1] // 10
        low, high = sample[:, tail, None], sample[:, -1 - tail, None]
        spread = np.maximum(high - low, 1e-9 * np.abs(high) + 1e-300)
        cell = np.clip((frontier.x - low) * (self._per_spread / spread), -1e15, 1e15)
        kept = least_of_each(hashed(np.floor(cell)) + frontier.rule_state, rank)
        change = (self._wanted / len(kept)) ** (1 / self._dimension)
        self._per_spread = min(max(self._per_spread * change, 0.5), 1e6)
        return kept


def _best_of_cells(frontier: Frontier, rank: Array, grid: _Grid, width: int) -> Indices:
    """The best of each cell, and at most `width` of those."""
    kept = grid.best_per_cell(frontier, rank)
    if len(kept) <= width:
        return kept
    rank, rule_state = rank[kept], frontier.rule_state[kept]
    if rule_state.any():
        # The guide does not know what unused switches are worth, so each rule state is ranked
        # against its own best.
        least = np.full(rule_state.max() + 1, np.inf)
        np.minimum.at(least, rule_state, rank)
        rank = rank - least[rule_state]
    return kept[np.argpartition(rank, width)[:width]]
