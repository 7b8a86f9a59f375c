"""How far a model's current values are from what it requires. No solver is asked."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression, identify_variables
from pyomo.gdp import Disjunct, Disjunction

_ABSOLUTE = 1e-6
_RELATIVE = 1e-9  # of the largest term that a solver can adjust, so a big M excuses nothing
_ROUNDING = 1e-15  # of the largest term of any kind

Violation = tuple[float, Any]  # as a multiple of what is tolerated, and what it violates


@dataclass(frozen=True)
class Point:
    """Values for a model's free variables, checked. The cost is the one to minimise."""

    values: list[float]
    cost: float
    violation: float  # as a multiple of what is tolerated
    worst: Any  # the part of the model that has it

    @property
    def feasible(self) -> bool:
        return self.violation <= 1 and math.isfinite(self.cost)


def evaluate(expression: Any) -> float:
    """Its value, or NaN where it has none."""
    try:
        return float(expression() if callable(expression) else expression)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


class Requirements:
    """A block's constraints, logic and disjunctions as they stand now.

    It keeps their expressions, so a reformulation of the block changes nothing here.
    """

    def __init__(self, block: Any) -> None:
        def active(kind: Any) -> Any:
            return block.component_data_objects(kind, active=True)

        self._indicators = [block.binary_indicator_var] if block.ctype is Disjunct else []
        self._rows = [(r, *r.to_bounded_expression(True)) for r in active(pyo.Constraint)]
        self._sets = list(active(pyo.SOSConstraint))
        self._propositions = [(each, each.expr) for each in active(pyo.LogicalConstraint)]
        self._disjunctions = [
            (each, [(d.binary_indicator_var, Requirements(d)) for d in each.disjuncts])
            for each in active(Disjunction)
        ]

    def rows_in_force(self) -> Iterator[tuple[Any, float | None, Any, float | None]]:
        """Each constraint of the block and of its chosen disjuncts, with its three parts."""
        for part in self._in_force():
            yield from part._rows

    def all_bodies(self) -> Iterator[Any]:
        """Of the constraints of the block and of all its disjuncts, chosen or not."""
        yield from (body for _, _, body, _ in self._rows)
        for _, choices in self._disjunctions:
            for _, part in choices:
                yield from part.all_bodies()

    def violations(self) -> Iterator[Violation]:
        for row, low, body, high in self.rows_in_force():
            yield _row_excess(low, body, high), row
        for part in self._in_force():
            for sos in part._sets:
                yield _unless(_keeps(sos)), sos
            for proposition, expression in part._propositions:
                yield _unless(evaluate(expression) == 1), proposition
            for disjunction, choices in part._disjunctions:
                chosen = sum(indicator.value == 1 for indicator, _ in choices)
                yield _unless(chosen == 1 if disjunction.xor else chosen >= 1), disjunction

    def broken_rows(self) -> list[tuple[float, Any, list[Any]]]:
        """For each, worst first: by how much, its body, and the indicator of its disjunct."""
        broken = [
            (_excess(evaluate(body), low, high), body, part._indicators)
            for part in self._in_force()
            for _, low, body, high in part._rows
            if _row_excess(low, body, high) > 1
        ]
        return sorted(broken, key=lambda each: -each[0])

    def _in_force(self) -> Iterator["Requirements"]:
        yield self
        for _, choices in self._disjunctions:
            for indicator, part in choices:
                if indicator.value == 1:
                    yield from part._in_force()


def bound_violations(variables: Iterable[Any]) -> Iterator[Violation]:
    for variable in variables:
        yield _unless(_excess(evaluate(variable), variable.lb, variable.ub) == 0), variable


def integrality_violations(integers: Iterable[Any]) -> Iterator[Violation]:
    for variable in integers:
        yield _unless(evaluate(variable).is_integer()), variable


def _unless(holds: bool) -> float:
    """The violation of something that has no tolerance."""
    return 0.0 if holds else math.inf


def _keeps(sos: Any) -> bool:
    ordered = sorted(sos.get_items(), key=lambda item: item[1])
    used = [i for i, (v, _) in enumerate(ordered) if not abs(evaluate(v)) <= _ABSOLUTE]
    return not used or used[-1] - used[0] < sos.level


def _row_excess(low: float | None, body: Any, high: float | None) -> float:
    terms = body.args if isinstance(body, SumExpression) else [body]
    values = [evaluate(term) for term in terms]
    excess = _excess(sum(values), low, high)
    if excess in (0, math.inf):
        return excess
    slack = max(
        abs(value) * (_RELATIVE if _is_adjustable(term) else _ROUNDING)
        for term, value in zip(terms, values, strict=True)
    )
    return excess / (_ABSOLUTE + slack)


def _is_adjustable(term: Any) -> bool:
    return any(v.is_continuous() for v in identify_variables(term, include_fixed=False))


def _excess(value: float, low: float | None, high: float | None) -> float:
    if not math.isfinite(value):
        return math.inf
    return max(0.0, 0 if low is None else low - value, 0 if high is None else value - high)
