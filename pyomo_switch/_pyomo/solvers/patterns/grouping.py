"""From a graph to patterns: split the rows into terms, join those that share work, sort by form.

The terms of a Runge-Kutta step share its stages, so they become the outputs of one use of a
pattern, and the stages are evaluated once for all of them.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers.patterns.data import ZERO, Data
from pyomo_switch._pyomo.solvers.patterns.graph import Node, Operand
from pyomo_switch._pyomo.solvers.patterns.structure import (
    DATUM,
    OBJECTIVE,
    SUM,
    VARIABLE,
    Indices,
    Line,
    Linear,
    Pattern,
    Structure,
)

# A part with fewer nodes is evaluated again by each term that has it. Else a step length that is
# a variable over a number would join all the steps into one formula.
_WORTH_SHARING = 12


class _Term(NamedTuple):
    row: int
    weight: int
    node: Node


class Grouping:
    """Add each row and the objective, then take the `structure`."""

    def __init__(self, data: Data) -> None:
        self.columns: dict[Node, int] = {}
        self._data = data
        self._linear: list[tuple[int, int, int]] = []  # row, column, weight
        self._terms: list[_Term] = []
        self._opened: set[Node] = set()

    def add(self, row: int, weight: int, body: Operand) -> int:
        """Add weight * body to a row. Returns the datum that is its constant part."""
        data, constant, waiting = self._data, ZERO, [(weight, body)]
        while waiting:
            weight, part = waiting.pop()
            if isinstance(part, int):
                constant = data.total(constant, data.product(weight, part))
            elif part.kind == VARIABLE:
                self._linear.append((row, self._column(part), weight))
            elif part.kind == SUM and self._may_open(part):
                weights = (data.product(weight, each) for each in reversed(part.weights))
                waiting += zip(weights, reversed(part.operands), strict=True)
            else:
                self._terms.append(_Term(row, weight, part))
        return constant

    def structure(self, rows: int, budget: Budget) -> Structure:
        uses = defaultdict(list)
        for terms in _sharing_work(self._terms):
            budget.require_time()
            formula = _Formula()
            outputs = tuple(formula.line_of(term.node) for term in terms)
            form = tuple(formula.lines), outputs, tuple(term.row == OBJECTIVE for term in terms)
            columns, weights = list(map(self._column, formula.variables)), [t.weight for t in terms]
            uses[form].append((columns, formula.data, weights, [term.row for term in terms]))
        patterns = [
            Pattern(lines, outputs, *map(_indices, zip(*each, strict=True)))
            for (lines, outputs, _), each in uses.items()
        ]
        table = _indices(self._linear).reshape(-1, 3)
        pairs, entries = np.unique(table[:, :2], axis=0, return_inverse=True)
        linear = Linear(pairs[:, 0], pairs[:, 1], _indices(entries.ravel()), table[:, 2])
        literals = np.where(self._data.is_literal, self._data.values, np.nan)
        return Structure(rows, len(self.columns), linear, patterns, literals)

    def _column(self, variable: Node) -> int:
        return self.columns.setdefault(variable, len(self.columns))

    def _may_open(self, node: Node) -> bool:
        """A sum of sums is opened once: in a chain of them, the terms would double at each link."""
        if node in self._opened:
            return node.size <= max(len(node.operands) + 1, _WORTH_SHARING)
        self._opened.add(node)
        return True


class _Formula:
    """The lines of one use, with its variables and data in the order that the lines take them."""

    def __init__(self) -> None:
        self.lines: list[Line] = []
        self.variables: list[Node] = []
        self.data: list[int] = []
        self._known: dict[Node, int] = {}

    def line_of(self, output: Node) -> int:
        known, waiting = self._known, [output]
        while waiting:
            node = waiting.pop()
            if missing := [o for o in node.operands if _is_operation(o) and o not in known]:
                waiting += [node, *missing]
            elif node not in known:
                lines = [known[o] if o in known else self._leaf(o) for o in node.operands]
                self.data += node.weights
                known[node] = self._line(node.kind, *lines)
        return known[output]

    def _leaf(self, operand: Operand) -> int:
        if isinstance(operand, int):
            self.data.append(operand)
            return self._line(DATUM)
        self.variables.append(operand)
        self._known[operand] = self._line(VARIABLE)
        return self._known[operand]

    def _line(self, kind: str | float, *operands: int) -> int:
        self.lines.append((kind, operands))
        return len(self.lines) - 1


def _is_operation(operand: Operand) -> bool:
    return type(operand) is Node and operand.size > 1


def _sharing_work(terms: list[_Term]) -> list[list[_Term]]:
    """The terms in sets, such that no large node is part of two. It is a union-find."""
    leaders, owners = list(range(len(terms))), dict[Node, int]()

    def leader_of(term: int) -> int:
        while leaders[term] != term:
            leaders[term] = leaders[leaders[term]]
            term = leaders[term]
        return term

    for number, term in enumerate(terms):
        waiting = [term.node]
        while waiting:
            node = waiting.pop()
            if node in owners:
                leaders[leader_of(number)] = leader_of(owners[node])
            elif node.size >= _WORTH_SHARING:
                owners[node] = number
                waiting += filter(_is_operation, node.operands)
    sets = defaultdict(list)
    for number, term in enumerate(terms):
        sets[leader_of(number)].append(term)
    return list(sets.values())


def _indices(table: object) -> Indices:
    return np.array(table, dtype=np.int32)
