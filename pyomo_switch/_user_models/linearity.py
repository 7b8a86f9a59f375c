"""Which expressions are linear, and which of those an LP solver can be given as they stand."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
)
from pyomo.core.expr.numvalue import is_constant


def is_linear(expression: Any) -> bool:
    return is_constant(expression) or expression.polynomial_degree() in (0, 1)


def are_plainly_linear(expressions: Iterable[Any]) -> bool:
    """False also of 0 * log(x), which is linear, but which Pyomo writes as nonlinear."""
    return all(map(_is_linear_operation, operations(expressions)))


def operations(expressions: Iterable[Any]) -> Iterator[Any]:
    """Each node of the expressions once, but for the insides of linear sums."""
    waiting, seen = list(expressions), {}
    while waiting:
        node = waiting.pop()
        if id(node) not in seen and hasattr(node, "args"):
            seen[id(node)] = node
            waiting += () if isinstance(node, LinearExpression) else node.args
            yield node


def _is_linear_operation(node: Any) -> bool:
    if node.is_named_expression_type() or isinstance(node, SumExpression | NegationExpression):
        return True
    if isinstance(node, ProductExpression):
        return not all(map(_varies, node.args))
    return not _varies(node.args[1] if isinstance(node, DivisionExpression) else node)


def _varies(expression: Any) -> bool:
    return next(iter(identify_variables(expression, include_fixed=False)), None) is not None
