"""The smallest cost that means something in a model, from which its absolute gap is taken.

A fixed absolute gap would call every point optimal in a model whose costs are all 1e-9.
"""

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.expr import SumExpression, identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_switch._user_models.components import assign, clipped, limits
from pyomo_switch._user_models.feasibility import evaluate

_ROUNDING = 1e-12  # a change below this share of a term's value may be noise


def cost_unit(cost: Any, bodies: Iterable[Any]) -> float:
    """The least that one step of one variable changes the cost by, and at most 1.

    A step is 1, or the variable's range if that is less. A continuous variable may merely stand
    for a cost that a constraint defines, so steps of that constraint's variables count too.
    """
    rows = [(body, list(identify_variables(body, include_fixed=False))) for body in bodies]
    least, reached = 1.0, _changes(cost)
    while reached:
        least = min(least, *reached.values())
        carriers = ComponentMap((v, size) for v, size in reached.items() if v.is_continuous())
        touched = [body for body, used in rows if any(v in carriers for v in used)]
        rows = [(body, used) for body, used in rows if not any(v in carriers for v in used)]
        reached = ComponentMap()
        for changes in map(_changes, touched):
            rates = [carriers[v] / size for v, size in changes.items() if v in carriers]
            for variable, size in changes.items() if rates else ():
                if variable not in carriers:
                    reached[variable] = min(reached.get(variable, math.inf), min(rates) * size)
    return least


def _changes(expression: Any) -> Any:
    """For each variable, the least by which a step of it changes a term of the expression."""
    terms = generate_standard_repn(expression, quadratic=False)
    linear = zip(terms.linear_vars, terms.linear_coefs, strict=True)
    found = [(variable, abs(slope) * _step(variable)) for variable, slope in linear]
    if (rest := terms.nonlinear_expr) is not None:
        for term in rest.args if isinstance(rest, SumExpression) else [rest]:
            variables = identify_variables(term, include_fixed=False)
            found += [(variable, _probe(term, variable)) for variable in variables]
    changes = ComponentMap()
    for variable, size in found:
        if 0 < size < changes.get(variable, math.inf):
            changes[variable] = size
    return changes


def _step(variable: Any) -> float:
    low, high = limits(variable)
    return min(1.0, high - low)


def _probe(term: Any, variable: Any) -> float:
    """The larger change of a step either way, with the other variables a step from their values.

    At their values a factor may be 0, which would hide the term.
    """
    variables = list(identify_variables(term, include_fixed=False))
    before = [each.value for each in variables]
    for each in variables:
        if each is not variable and not each.value:
            each.set_value(_step(each) * (-1 if each.ub == 0 else 1), skip_validation=True)
    middle, values = variable.value or 0.0, []
    for value in (middle - _step(variable), middle, middle + _step(variable)):
        assign([variable], [clipped(variable, value)])
        values.append(evaluate(term))
    assign(variables, before)
    values = [value for value in values if math.isfinite(value)] or [0.0]
    change = max(values) - min(values)
    return change if change > _ROUNDING * max(map(abs, values)) else 0.0
