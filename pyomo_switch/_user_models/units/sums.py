"""Pyomo expressions as sums of terms, each a number times a variable or a nonlinear operation."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    StreamBasedExpressionVisitor,
    SumExpression,
    UnaryFunctionExpression,
)

from pyomo_switch._user_models.feasibility import evaluate
from pyomo_switch._user_models.reformulation.ranges import value_range

_DEGREES = {"sqrt": (0.5,), "abs": (1.0,)}


@dataclass(eq=False)
class Sum:
    source: Any  # the expression that it was read from
    constant: float = 0.0
    terms: list[tuple[float, Any]] = field(default_factory=list)  # of a variable or an Operation

    def times(self, factor: float, source: Any) -> "Sum":
        terms = [(factor * coefficient, atom) for coefficient, atom in self.terms]
        return Sum(source, self.constant and factor * self.constant, terms)

    @cached_property
    def continuous_terms(self) -> list[tuple[float, Any]]:
        return [(coefficient, atom) for coefficient, atom in self.terms if atom.is_continuous()]

    @cached_property
    def nearest_zero(self) -> float:
        """The value of least size that the variables' bounds allow."""
        low, high = value_range(self.source)
        nearest = min(max(low, 0.0), high)
        return nearest if math.isfinite(nearest) else 0.0


@dataclass(eq=False)
class Operation:
    node: Any
    arguments: list[Sum]
    # Scaling argument i by s scales the result by s**degrees[i]. None if there is no such rule.
    degrees: tuple[float, ...] | None
    is_shared: bool = False  # it is part of a named expression

    def __post_init__(self) -> None:
        self._is_continuous = any(argument.continuous_terms for argument in self.arguments)

    def is_continuous(self) -> bool:
        """As of a variable: whether it depends on more than integers."""
        return self._is_continuous

    @property
    def function(self) -> str | None:
        is_function = self.arguments and isinstance(self.node, UnaryFunctionExpression)
        return self.node.getname() if is_function else None


class SumReader(StreamBasedExpressionVisitor):
    """Parameters and fixed variables become numbers. A named expression is read once."""

    def __init__(self) -> None:
        super().__init__()
        self.operations: list[Operation] = []  # each comes after those in its arguments
        self._named: dict[int, Sum] = {}

    def read(self, expression: Any) -> Sum:
        return self.walk_expression(expression)

    def initializeWalker(self, expression: Any) -> tuple[bool, Any]:
        return self.beforeChild(None, expression, 0)

    def beforeChild(self, _node: Any, child: Any, _index: int) -> tuple[bool, Any]:
        if id(child) in self._named:
            return False, self._named[id(child)]
        if type(child) not in native_types and child.is_potentially_variable():
            if child.is_expression_type():
                return True, None
            if not child.fixed:
                return False, Sum(child, terms=[(1.0, child)])
        return False, self._constant(child)

    def exitNode(self, node: Any, parts: list[Sum]) -> Sum:
        if node.is_named_expression_type():
            for _, atom in parts[0].terms:
                if isinstance(atom, Operation):
                    atom.is_shared = True
            self._named[id(node)] = parts[0]
            return parts[0]
        if isinstance(node, SumExpression):
            return _added(node, parts)
        if isinstance(node, NegationExpression):
            return parts[0].times(-1.0, node)
        if isinstance(node, Expr_ifExpression) and not parts[0].terms:
            return parts[1 if parts[0].constant else 2]
        if isinstance(node, ProductExpression):
            for factor, other in (parts, parts[::-1]):
                if not factor.terms:
                    return other.times(factor.constant, node)
        if not any(part.terms for part in parts):
            return self._constant(node)
        if isinstance(node, DivisionExpression) and not parts[1].terms and parts[1].constant:
            return parts[0].times(1 / parts[1].constant, node)
        if isinstance(node, PowExpression) and not parts[1].terms and parts[1].constant == 1:
            return parts[0]
        return self._operation(node, parts, _degrees(node, parts))

    def _constant(self, node: Any) -> Sum:
        """One that is no number, as log(0) or a function's text, stays as it is."""
        value = math.nan if isinstance(node, str) else evaluate(node)
        return Sum(node, value) if math.isfinite(value) else self._operation(node, [], None)

    def _operation(self, node: Any, parts: list[Sum], degrees: tuple[float, ...] | None) -> Sum:
        self.operations.append(Operation(node, list(parts), degrees))
        return Sum(node, terms=[(1.0, self.operations[-1])])


def _added(node: Any, parts: list[Sum]) -> Sum:
    merged: dict[int, tuple[float, Any]] = {}
    for part in parts:
        for coefficient, atom in part.terms:
            earlier = merged[id(atom)][0] if id(atom) in merged else 0.0
            merged[id(atom)] = earlier + coefficient, atom
    return Sum(node, sum(part.constant for part in parts), list(merged.values()))


def _degrees(node: Any, parts: list[Sum]) -> tuple[float, ...] | None:
    if isinstance(node, ProductExpression):
        return 1.0, 1.0
    if isinstance(node, DivisionExpression):
        return 1.0, -1.0
    if isinstance(node, PowExpression) and not parts[1].terms:
        return parts[1].constant, 0.0
    return _DEGREES.get(node.getname()) if isinstance(node, UnaryFunctionExpression) else None
