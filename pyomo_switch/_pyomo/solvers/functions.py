"""Functions that a solver lacks, written with those that it has."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import UnaryFunctionExpression, identify_variables
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from pyomo_switch._errors import InputError

# Operators of the .nl format that some solver lacks or may misread.
_OPCODES = {
    "floor": 13,
    "ceil": 14,
    "Expr_if": 35,
    "tanh": 37,
    "tan": 38,
    "sinh": 40,
    "exp": 44,
    "cosh": 45,
    "atanh": 47,
    "atan": 49,
    "asinh": 50,
    "asin": 51,
    "acosh": 52,
    "acos": 53,
}
_SHIFT = 1 / math.pi


def _exp(x: Any) -> Any:
    """Couenne cuts off optima where it sees that the argument is always a whole number."""
    if all(variable.is_integer() for variable in identify_variables(x, include_fixed=False)):
        return math.exp(-_SHIFT) * pyo.exp(x + _SHIFT)
    return pyo.exp(x)


_FORMULAS: dict[str, Callable[[Any], Any]] = {
    "exp": _exp,
    "tan": lambda x: pyo.sin(x) / pyo.cos(x),
    "sinh": lambda x: (_exp(x) - _exp(-x)) / 2,
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (_exp(2 * x) + 1),
    "asinh": lambda x: pyo.log(x + pyo.sqrt(x**2 + 1)),
    "atanh": lambda x: (pyo.log(1 + x) - pyo.log(1 - x)) / 2,
}
# y = f(x) as a new variable: its range, and the equation that has one root there.
_INVERSES: dict[str, tuple[tuple[float, float], Callable[[Any, Any], Any]]] = {
    "asin": ((-math.pi / 2, math.pi / 2), lambda x, y: pyo.sin(y) == x),
    "acos": ((0.0, math.pi), lambda x, y: pyo.cos(y) == x),
    "acosh": ((0.0, math.inf), lambda x, y: pyo.exp(y) + pyo.exp(-y) == 2 * x),
    "atan": ((-math.pi / 2, math.pi / 2), lambda x, y: pyo.sin(y) == x * pyo.cos(y)),
}
_CASADI_LACKS = {"asinh", "acosh", "atanh", "Expr_if"}


def lacking(text: str, solver: str, is_executable: bool) -> set[str]:
    """The functions in this .nl text that the solver cannot read, or may misread."""
    if solver in ("scip", "couenne"):
        lacks = set(_OPCODES) - ({"exp"} if solver == "scip" else set())
    else:
        lacks = set() if is_executable else _CASADI_LACKS
    return {name for name in lacks if f"\no{_OPCODES[name]}\n" in text}


def function_rewriter(rewritten: Any, names: set[str], solver: str) -> Callable[[Any], Any]:
    """Takes these functions out of an expression. New variables and rows go to `rewritten`."""
    if refused := sorted(names - _FORMULAS.keys() - _INVERSES.keys()):
        raise InputError(
            f"{solver} cannot take the function {refused[0]}; model it with binary variables"
        )
    return _Rewriter(rewritten, names).walk_expression


class _Rewriter(ExpressionReplacementVisitor):
    def __init__(self, rewritten: Any, names: set[str]) -> None:
        super().__init__(remove_named_expressions=True)
        self._rewritten, self._names = rewritten, names

    def exitNode(self, node: Any, data: Any) -> Any:
        result = super().exitNode(node, data)
        if node.is_named_expression_type():
            self.substitute[id(node)] = result  # rewritten once, however often it is used
            return result
        if not isinstance(result, UnaryFunctionExpression) or result.getname() not in self._names:
            return result
        if result.is_fixed():
            return pyo.value(result)
        name, argument = result.getname(), result.args[0]
        if name in _FORMULAS:
            return _FORMULAS[name](argument)
        bounds, equation = _INVERSES[name]
        angle = self._rewritten.helpers.add()
        angle.bounds = bounds
        angle.set_value(pyo.value(result, exception=False), skip_validation=True)
        self._rewritten.rows.add(equation(argument, angle))
        return angle
