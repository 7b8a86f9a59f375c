"""The two passes over the steps: forwards for the cost to come, backwards for the cost to go.

This holds throughout: every schedule that costs less than the ceiling passes through a cell of each
step, whose bounds lie under that schedule's cost to come and cost to go, and takes one of that
cell's options.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._core import Start, limits_of
from pyomo_switch._core.automaton import Automaton
from pyomo_switch._core.intervals import OUTWARD
from pyomo_switch._engines.exact.cost_floors import cost_floors
from pyomo_switch._engines.exact.cost_to_go import array_layout
from pyomo_switch._engines.exact.cost_to_go.array_layout import AHEAD, ORIGIN, PAID, STATES
from pyomo_switch._engines.exact.cost_to_go.cell_tables import BoxTree, covering, occupied, only
from pyomo_switch._engines.exact.cost_to_go.options import CellOptions
from pyomo_switch._engines.exact.cost_to_go.step_tape import record_step, step_data
from pyomo_switch._engines.exact.cost_to_go.tuning import TUNING
from pyomo_switch._engines.toolkit import Toolkit
from pyomo_switch._problem.arrays import Array

_ROUNDING = 1e-12

# (step, its cells, the model of the step before) -> finer cells that cover the same states
Refiner = Callable[[int, Array, Array], Array]


class OutOfMemory(Exception):
    """The cells and their moves would not fit within the limit."""


class Passes:
    """Holds the cells of every step and their options, from one round of passes to the next."""

    def __init__(self, kit: Toolkit, start: Start, budget: Budget, kernels: Any) -> None:
        self._steps = steps = kit.steps
        self._kernels, self._budget, self._memory = kernels, budget, kit.memory_limit
        self.choices = steps.combinations.count
        self._tapes = {}
        for last in (False, True):
            for choice in range(self.choices):
                budget.require_time()
                self._tapes[last, choice] = record_step(steps, choice, last)
        self._data = step_data(steps, start)
        self.automaton = _automaton(kit)
        limits, floors = limits_of(steps, start), cost_floors(steps, start)
        floors = floors - _ROUNDING * np.abs(floors)
        floors[-1] = 0.0  # the last step pays for the end
        rules = np.arange(len(self.automaton.successor))
        first = [self.automaton.state_at(start.held)]
        self.cells = [covering(start.x, start.x, first, 0.0, floors[0])]
        self.cells += [
            covering(limits.lower, limits.upper, rules, -math.inf, each) for each in floors[1:]
        ]
        allowed, inputs = self.automaton.successor >= 0, steps.core.input_limits
        self.options = [CellOptions.every(allowed[first], inputs)]
        self.options += [CellOptions.every(allowed, inputs)] * (steps.count - 1)
        self._links: list[tuple[Array, Any]] = []  # each step's models and moves
        self._moves = np.empty((0, 2), dtype=np.int32)
        self._pieces = np.empty(
            (0, array_layout.RAMPED_PIECE if steps.inputs else array_layout.PIECE)
        )
        self.work = 0  # moves so far
        self.bytes = 0  # the most that the last round held

    def tighten(self, ceiling: float, refine: Refiner) -> float:
        """One round. No schedule costs less than both the ceiling and the result."""
        self._links, self.bytes = [], 0
        held = sum(cells.nbytes for cells in self.cells)
        for k in range(self._steps.count):
            held += self._forward(k, ceiling, refine, held)
            if not len(self.cells[k + 1]):
                return math.inf
        for k in reversed(range(self._steps.count)):
            self._backward(k, ceiling)
        if not all(map(len, self.cells[1:])) or not occupied(self.cells[0])[0]:
            return math.inf
        root = self.cells[0][0]
        terms = [root[AHEAD + array_layout.OFFSET], *(root[AHEAD : AHEAD + STATES] * root[:STATES])]
        return float(
            max(sum(terms) - 2 * OUTWARD * sum(map(abs, terms)), root[AHEAD + array_layout.FLOOR])
        )

    def locate(self, k: int, points: Array, rules: Any) -> Any:
        """For each of the points (one to a row) a cell of step k that holds it, or -1."""
        homes = np.empty(len(points), dtype=np.int32)
        self._kernels.locate(points, rules, *self._tree(self.cells[k]).arguments, homes)
        return homes

    def _tree(self, cells: Array) -> BoxTree:
        return BoxTree.of(self._kernels, cells, len(self.automaton.successor))

    def _reserve(self, size: int) -> None:
        self._budget.require_time()
        self.bytes = max(self.bytes, size)
        if size > self._memory:
            raise OutOfMemory

    def _models(self, k: int, held: int) -> Array:
        """[option, row]: a linear model of step k on each option, with its error."""
        cells, options, last = self.cells[k], self.options[k], k + 1 == self._steps.count
        lanes, m = array_layout.LANES, self._steps.inputs
        shape = (
            len(options),
            len(self._tapes[last, 0].outputs),
            array_layout.ROW + array_layout.PER_INPUT * m,
        )
        self._reserve(held + 8 * math.prod(shape))
        models, undefined = np.empty(shape), np.empty(lanes, dtype=np.int32)
        edges = options.choices.searchsorted(np.arange(self.choices + 1)).tolist()
        for choice, (first, end) in enumerate(itertools.pairwise(edges)):
            tape = self._tapes[last, choice]
            work = np.empty((tape.registers, lanes, array_layout.FORM))
            space = work, np.zeros((tape.registers, lanes, m, 3)), undefined
            program = (tape.operations, tape.numbers, tape.outputs, self._steps.states)
            size = TUNING.operations_at_once // (len(tape.numbers) + 10)
            for part in self._parts(end, size, first):
                given = (self._data[k], cells, options.owners[part], options.reports[part])
                self._kernels.enclose(*program, *given, *space, models[part])
        return models

    def _given(self, k: int, ceiling: float, models: Array, targets: Array) -> tuple[Any, ...]:
        """The first arguments of `push` and `pull`."""
        steps, options, automaton = self._steps, self.options[k], self.automaton
        listed = (self.cells[k], options.owners, options.choices, options.reports, models)
        work = np.empty((2, steps.inputs, 2))
        return steps.states, ceiling, *listed, automaton.successor, automaton.toll, targets, work

    def _forward(self, k: int, ceiling: float, refine: Refiner, held: int) -> int:
        """Set the cost to come after step k. Returns how many more bytes are held."""
        cells, before = self.cells[k], self.cells[k + 1].nbytes
        self.options[k] = options = self.options[k].inherited(cells[:, ORIGIN])
        cells[:, ORIGIN] = np.arange(len(cells))
        models = self._models(k, held)
        targets = refine(k + 1, self.cells[k + 1], models)
        tree, given = self._tree(targets), self._given(k, ceiling, models, targets)
        size_of_options = models.nbytes + options.nbytes
        held += size_of_options + 3 * targets.nbytes
        room = max(len(targets), min(TUNING.moves_at_once, 8 * len(options)))
        width, option, count = self._pieces.shape[1], 0, 0
        of_a_piece = 3 * 8 * width + 48  # as found, copied, and gathered for a fit; and its move
        while option < len(options):
            self._reserve(held + of_a_piece * max(count + room, len(self._moves)))
            if count + room > len(self._moves):
                size = count + room + count // 2
                self._moves = np.resize(self._moves, (size, 2))
                self._pieces = np.resize(self._pieces, (size, width))
            free = (self._moves[count : count + room], self._pieces[count : count + room])
            option, added = self._kernels.push(option, *given, *tree.arguments, *free)
            count += added
        moves = self._moves[:count].copy()
        self._fit(PAID, targets, moves[:, 1].copy())
        kept = occupied(targets)
        moves[:, 1] = (np.cumsum(kept, dtype=np.int32) - 1).take(moves[:, 1])
        self.cells[k + 1] = only(targets, kept)
        self._links.append((models, moves))
        self.work += count
        return size_of_options + moves.nbytes + self.cells[k + 1].nbytes - before

    def _backward(self, k: int, ceiling: float) -> None:
        cells, targets, (models, moves) = self.cells[k], self.cells[k + 1], self._links.pop()
        owners = np.empty(len(moves), dtype=np.int32)
        given, left = self._given(k, ceiling, models, targets), self.options[k].blank()
        for part in self._parts(len(moves), TUNING.moves_at_once):
            found = (left.totals, left.reports, moves[part], owners[part], self._pieces[part])
            self._kernels.pull(*given, *found)
        self.options[k] = left.take(np.flatnonzero(left.totals < math.inf))
        self._fit(AHEAD, cells, owners)
        self.cells[k + 1] = only(targets, occupied(targets))

    def _fit(self, column: int, cells: Array, owners: Any) -> None:
        """Sets the bound in `column` of each cell, under all the pieces that it owns."""
        heads, following = np.full(len(cells), -1, dtype=np.int32), np.empty_like(owners)
        self._kernels.chain(owners, heads, following)
        own = np.empty((len(owners) + 1, array_layout.RAMPED_PIECE + 1))
        size = min(TUNING.cells_at_once, TUNING.moves_at_once * len(cells) // (len(owners) + 1))
        for part in self._parts(len(cells), size):
            lists = (heads[part], following, self._pieces, own)
            self._kernels.fit(self._steps.states, column, cells[part], *lists)

    def _parts(self, count: int, size: int, begin: int = 0) -> Iterator[slice]:
        for first in range(begin, count, size + 1):
            self._budget.require_time()
            yield slice(first, min(first + size + 1, count))


def _automaton(kit: Toolkit) -> Automaton:
    """The rules of as many switches as fit. Leaving out the others only lowers the bound."""
    parts, states = [], 1
    for automaton in kit.automata:
        size, values = automaton.successor.shape
        if states * size > TUNING.most_rule_states:
            automaton = Automaton.free(values)
        parts.append(automaton)
        states *= len(automaton.successor)
    whole = Automaton.together(parts)
    tables = np.ascontiguousarray(whole.successor), np.ascontiguousarray(whole.toll, dtype=float)
    return Automaton(*tables, whole.state_at, whole.longest_future)
