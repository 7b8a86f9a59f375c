"""The range of an expression over its variables' bounds, by Pyomo's interval arithmetic."""

import math
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.expression_bounds_walker import ExpressionBoundsVisitor
from pyomo.core.expr import UnaryFunctionExpression

# Functions that Pyomo's intervals lack or may fail on, each monotone over the domain given.
_MONOTONE = {
    "asin": (np.arcsin, -1.0, 1.0),
    "acos": (np.arccos, -1.0, 1.0),
    "atan": (np.arctan, -math.inf, math.inf),
    "sinh": (np.sinh, -math.inf, math.inf),
    "cosh": (np.cosh, 0.0, math.inf),  # of the absolute value
    "tanh": (np.tanh, -math.inf, math.inf),
    "asinh": (np.arcsinh, -math.inf, math.inf),
    "acosh": (np.arccosh, 1.0, math.inf),
    "atanh": (np.arctanh, -1.0, 1.0),
    "floor": (np.floor, -math.inf, math.inf),
    "ceil": (np.ceil, -math.inf, math.inf),
}


def value_range(expression: Any, narrowed: Any = ()) -> tuple[float, float]:
    """Limits on its values, infinite where none is known. `narrowed` overrules bounds."""
    intervals = _Intervals(ComponentMap(narrowed), use_fixed_var_values_as_bounds=True)
    try:
        low, high = intervals.walk_expression(expression)
    except (ArithmeticError, TypeError, ValueError, PyomoException):
        return -math.inf, math.inf
    return (low, high) if low <= high else (-math.inf, math.inf)


class _Intervals(ExpressionBoundsVisitor):
    def exitNode(self, node: Any, data: Any) -> Any:
        if not isinstance(node, UnaryFunctionExpression) or node.getname() not in _MONOTONE:
            return super().exitNode(node, data)
        (low, high), (function, start, end) = data[0], _MONOTONE[node.getname()]
        if node.getname() == "cosh":
            low, high = max(low, -high), max(-low, high)
        with np.errstate(all="ignore"):
            return tuple(sorted(function(np.clip([low, high], start, end)).tolist()))
