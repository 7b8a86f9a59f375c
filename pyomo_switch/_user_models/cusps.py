"""Cusps: where the argument of a root or an absolute value is 0, and there is no slope.

Optima often lie there, as with a cost of size**0.6 or a norm, and Ipopt circles them without
converging. With the argument's variables fixed on the cusp, what is left is smooth.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.core.expr import PowExpression, UnaryFunctionExpression, identify_variables
from pyomo.core.expr.numvalue import is_fixed

from pyomo_switch._user_models.components import operations
from pyomo_switch._user_models.feasibility import evaluate

_NEAR = 1e-4  # an argument this small is taken to be on its way to 0
_REACH = 0.1  # of 1 + |value|: how far a variable may move to get there


def move_onto_cusps(model: Any) -> list[Any]:
    """Move the variables that are near a cusp onto it, and give them."""
    moved = ComponentSet()
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    for node in filter(_has_cusp, operations([part.expr for part in parts], {})):
        argument = node.args[0]
        if abs(evaluate(argument)) <= _NEAR:
            for variable in identify_variables(argument, include_fixed=False):
                if variable not in moved:
                    _minimise_size(argument, variable)
                    moved.add(variable)
    return list(moved)


def _has_cusp(node: Any) -> bool:
    if isinstance(node, PowExpression):
        return is_fixed(node.args[1]) and 0 < pyo.value(node.args[1]) < 1
    return isinstance(node, UnaryFunctionExpression) and node.getname() in ("sqrt", "abs")


def _minimise_size(argument: Any, variable: Any) -> None:
    from scipy.optimize import minimize_scalar  # slow to import

    def size(value: float) -> float:
        variable.set_value(float(value), skip_validation=True)
        return abs(evaluate(argument))

    start, reach = variable.value, _REACH * (1 + abs(variable.value))
    low = start - reach if variable.lb is None else max(variable.lb, start - reach)
    high = start + reach if variable.ub is None else min(variable.ub, start + reach)
    found = minimize_scalar(size, bounds=(low, max(low, high)), options={"xatol": 1e-12}).x
    # The search stops a little short, and a cusp is mostly at a bound or a round number.
    size(min([start, low, high, min(max(round(found, 6), low), high), found], key=size))
