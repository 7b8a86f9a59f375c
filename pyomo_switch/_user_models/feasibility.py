"""How far a model's current values are from keeping its constraints. No solver is asked."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import SumExpression

_ABSOLUTE = 1e-6
_RELATIVE = 1e-9  # of the largest term: small, so that a big M excuses nothing


def evaluate(expression: Any) -> float:
    """Its value, or NaN where it has none."""
    try:
        return float(expression() if callable(expression) else expression)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def worst_violation(model: Any, variables: Iterable[Any]) -> tuple[float, Any]:
    """The largest violation as a multiple of what is tolerated, and what it violates."""
    return max(violations(model, variables), key=lambda pair: pair[0], default=(0.0, None))


def violations(model: Any, variables: Iterable[Any]) -> Iterator[tuple[float, Any]]:
    for variable in variables:
        value = evaluate(variable)
        yield _excess(value, variable.lb, variable.ub, abs(value)), variable
    for row in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        terms = [evaluate(t) for t in (body.args if isinstance(body, SumExpression) else [body])]
        yield _excess(sum(terms), low, high, max(map(abs, terms), default=0.0)), row
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        ordered = sorted(sos.get_items(), key=lambda item: item[1])
        used = [i for i, (v, _) in enumerate(ordered) if not abs(evaluate(v)) <= _ABSOLUTE]
        yield (math.inf if used and used[-1] - used[0] >= sos.level else 0.0), sos


def _excess(value: float, low: float | None, high: float | None, size: float) -> float:
    if not math.isfinite(value):
        return math.inf
    below, above = (0 if low is None else low - value), (0 if high is None else value - high)
    return max(0.0, below, above) / (_ABSOLUTE + _RELATIVE * size)
