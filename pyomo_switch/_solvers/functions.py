"""Functions that a solver lacks, written with those that it has."""

import math
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import UnaryFunctionExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from pyomo_switch._errors import InputError

# Operators of the .nl format that some solver lacks.
_OPCODES = {
    "floor": 13,
    "ceil": 14,
    "Expr_if": 35,
    "tanh": 37,
    "tan": 38,
    "sinh": 40,
    "cosh": 45,
    "atanh": 47,
    "atan": 49,
    "asinh": 50,
    "asin": 51,
    "acosh": 52,
    "acos": 53,
}
_FORMULAS: dict[str, Callable[[Any], Any]] = {
    "tan": lambda x: pyo.sin(x) / pyo.cos(x),
    "sinh": lambda x: (pyo.exp(x) - pyo.exp(-x)) / 2,
    "cosh": lambda x: (pyo.exp(x) + pyo.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (pyo.exp(2 * x) + 1),
    "asinh": lambda x: pyo.log(x + pyo.sqrt(x**2 + 1)),
    "acosh": lambda x: pyo.log(x + pyo.sqrt(x**2 - 1)),
    "atanh": lambda x: (pyo.log(1 + x) - pyo.log(1 - x)) / 2,
}
# y = f(x) as a new variable: its range, and the equation that has one root there.
_INVERSES: dict[str, tuple[tuple[float, float], Callable[[Any, Any], Any]]] = {
    "asin": ((-math.pi / 2, math.pi / 2), lambda x, y: pyo.sin(y) == x),
    "acos": ((0.0, math.pi), lambda x, y: pyo.cos(y) == x),
    "atan": ((-math.pi / 2, math.pi / 2), lambda x, y: pyo.sin(y) == x * pyo.cos(y)),
}
_CASADI_LACKS = {"asinh", "acosh", "atanh", "Expr_if"}


def lacking(text: str, solver: str, is_executable: bool) -> set[str]:
    """The functions in this .nl text that the solver cannot read."""
    if solver in ("scip", "couenne"):
        lacks = set(_OPCODES)
    else:
        lacks = set() if is_executable else _CASADI_LACKS
    return {name for name in lacks if f"\no{_OPCODES[name]}\n" in text}


def without_functions(model: Any, names: set[str], solver: str) -> tuple[Any, Any]:
    """An equivalent model on the same variables, and the original of each of its constraints."""
    if refused := sorted(names - _FORMULAS.keys() - _INVERSES.keys()):
        raise InputError(
            f"{solver} cannot take the function {refused[0]}; model it with binary variables"
        )
    twin = pyo.ConcreteModel()
    twin.angles = pyo.VarList()
    twin.rows = pyo.ConstraintList()
    twin.objectives = pyo.ObjectiveList()
    rewrite = _Rewriter(twin, names).walk_expression
    originals = pyo.ComponentMap()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        if low is not None or high is not None:
            originals[twin.rows.add((low, rewrite(body), high))] = row
    for objective in model.component_data_objects(pyo.Objective, active=True):
        twin.objectives.add(rewrite(objective.expr), sense=objective.sense)
    for index, sos in enumerate(model.component_data_objects(pyo.SOSConstraint, active=True)):
        items = list(sos.get_items())
        members = ([variable for variable, _ in items], [weight for _, weight in items])
        twin.add_component(
            f"sos{index}", pyo.SOSConstraint(rule=lambda _, m=members: m, sos=sos.level)
        )
    return twin, originals


class _Rewriter(ExpressionReplacementVisitor):
    def __init__(self, twin: Any, names: set[str]) -> None:
        super().__init__(remove_named_expressions=True)
        self._twin, self._names = twin, names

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
        angle = self._twin.angles.add()
        angle.bounds = bounds
        angle.set_value(pyo.value(result, exception=False), skip_validation=True)
        self._twin.rows.add(equation(argument, angle))
        return angle
