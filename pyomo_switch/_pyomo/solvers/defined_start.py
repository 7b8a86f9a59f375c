"""A start at which a model's functions are defined. A local solver cannot leave any other."""

import math
import random
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import evaluate_expression, identify_variables, replace_expressions

from pyomo_switch._budget import Budget
from pyomo_switch._pyomo.solvers.written import start_of

_ROUNDS = 200
_GROWTH = 1.1  # of the reach, each round: up to about 1e8
_JITTER = 1e-6  # off a point with a value and no slope, as sqrt has at 0


def defined_start(model: Any, variables: list[Any], budget: Budget) -> list[float]:
    """A value for each variable, near its own where it has one. The model is not changed.

    The variables of each undefined expression are drawn again, from an ever wider range.
    """
    rng, free = random.Random(0), ComponentMap()

    def draw(variable: Any, reach: float) -> float:
        low = -math.inf if variable.lb is None else variable.lb
        high = math.inf if variable.ub is None else variable.ub
        centre = min(max(start_of(variable) or 0.0, low), high)
        return rng.uniform(max(low, centre - reach), min(high, centre + reach))

    def is_defined(expression: Any) -> bool:
        numbers = {id(v): free[v] for v in identify_variables(expression) if v in free}
        try:
            return math.isfinite(evaluate_expression(replace_expressions(expression, numbers)))
        except (ArithmeticError, ValueError, TypeError):
            return False

    free.update((v, draw(v, 1.0 if start_of(v) is None else _JITTER)) for v in variables)
    parts = [row.body for row in model.component_data_objects(pyo.Constraint, active=True)]
    parts += [cost.expr for cost in model.component_data_objects(pyo.Objective, active=True)]
    parts = [part for part in parts if part.polynomial_degree() is None]
    for attempt in range(_ROUNDS):
        undefined = [part for part in parts if not is_defined(part)]
        if not undefined or budget.expired:
            break
        for part in undefined:
            moved = [v for v in identify_variables(part) if v in free]
            free.update((v, draw(v, _GROWTH**attempt)) for v in moved)
    return [free[variable] for variable in variables]
