"""Keeps the domain of a function in a disjunct from binding when the disjunct is not chosen.

A big-M row is evaluated either way, so sqrt(x - 2) in it would force x >= 2. The function gets a
new variable as its argument instead, which equals x - 2 only if the disjunct is chosen.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import (
    DivisionExpression,
    Expr_ifExpression,
    PowExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.numvalue import is_constant, is_fixed
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from pyomo_switch._user_models.components import bounds_restored, limits
from pyomo_switch._user_models.reformulation.ranges import value_range

_CLEARANCE = 1e-7  # too little to make a local solver call a disjunct infeasible


@dataclass(frozen=True)
class _Domain:
    low: float
    high: float
    poles: tuple[float, ...]
    ordinary: tuple[float, ...]  # arguments at which the function is of ordinary size

    def holds(self, low: float, high: float) -> bool:
        has_pole = any(low <= pole <= high for pole in self.poles)
        return self.low <= low and high <= self.high and not has_pole

    def resting_range(self, low: float, high: float) -> tuple[float, float]:
        """A part of the range that is clear of the poles: a solver would miss a single point."""

        def room(place: float) -> float:
            return min((abs(place - pole) / 2 for pole in self.poles), default=1.0)

        middle = max((min(max(place, low), high) for place in self.ordinary), key=room)
        return max(low, middle - room(middle)), min(high, middle + room(middle))


_NOT_NEGATIVE = _Domain(0, math.inf, (), (1,))
_POSITIVE = _Domain(0, math.inf, (0,), (1,))
_NOT_ZERO = _Domain(-math.inf, math.inf, (0,), (1, -1))
_DOMAINS = {
    "sqrt": _NOT_NEGATIVE,
    "log": _POSITIVE,
    "log10": _POSITIVE,
    "asin": _Domain(-1, 1, (), (0,)),
    "acos": _Domain(-1, 1, (), (0,)),
    "acosh": _Domain(1, math.inf, (), (2,)),
    "atanh": _Domain(-1, 1, (-1, 1), (0,)),
}


def confine_domains(disjunct: Any) -> Any:
    """Rewrite its constraints. Maps each new variable to a range where its function is finite.

    While the disjunct is off the variable can rest there, so no M need cover more.
    """
    rows = list(disjunct.component_data_objects(pyo.Constraint, active=True))
    confiner = _Confiner(disjunct)
    for row in rows:
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        confined = confiner.walk_expression(body)
        if confiner.block is not None and not is_constant(confined):
            row.set_value((low, confined, high))
    return confiner.resting


@contextlib.contextmanager
def clear_of_bounds(arguments: list[Any]) -> Iterator[None]:
    """Narrow their bounds for a while: on one a slope may be infinite, and Bonmin aborts."""
    with bounds_restored(arguments):
        for variable in arguments:
            low, high = limits(variable)
            room = min(_CLEARANCE, (high - low) / 4)
            variable.bounds = low + room, high - room
        yield


class _Confiner(ExpressionReplacementVisitor):
    def __init__(self, disjunct: Any) -> None:
        super().__init__(remove_named_expressions=True)
        self._disjunct = disjunct
        self.block: Any = None
        self.resting = ComponentMap()

    def beforeChild(self, node: Any, child: Any, index: int) -> Any:
        # A branch that is not taken need not be defined.
        if isinstance(child, Expr_ifExpression) and not is_fixed(child.args[0]):
            return False, child
        if isinstance(node, Expr_ifExpression) and index == (2 if pyo.value(node.args[0]) else 1):
            return False, 0
        return super().beforeChild(node, child, index)

    def exitNode(self, node: Any, data: Any) -> Any:
        result = super().exitNode(node, data)
        if node.is_named_expression_type():
            self.substitute[id(node)] = result  # rewritten once, however often it is used
            return result
        position = int(isinstance(result, DivisionExpression))
        if (domain := _domain(result)) is None:
            return result
        arguments = list(result.args)
        low, high = value_range(arguments[position])
        if domain.holds(low, high):
            return result
        arguments[position] = self._stand_in(arguments[position], domain, low, high)
        return result.create_node_with_local_data(tuple(arguments))

    def _stand_in(self, argument: Any, domain: _Domain, low: float, high: float) -> Any:
        if self.block is None:
            self.block = pyo.Block(concrete=True)
            name = unique_component_name(self._disjunct, "domains")
            self._disjunct.add_component(name, self.block)
            self.block.arguments, self.block.rows = pyo.VarList(), pyo.ConstraintList()
        low, high = max(low, domain.low), min(high, domain.high)
        if low > high or (low == high and low in domain.poles):
            self.block.rows.add(self._disjunct.binary_indicator_var <= 0)  # defined nowhere
            return domain.ordinary[0]
        variable = self.block.arguments.add()
        self.resting[variable] = domain.resting_range(low, high)
        variable.bounds, variable.value = (low, high), sum(self.resting[variable]) / 2
        self.block.rows.add(variable - argument == 0)
        return variable


def _domain(node: Any) -> _Domain | None:
    """The domain of a function's argument, a divisor or a power's base. None if it has no limit."""
    if isinstance(node, DivisionExpression):
        return _NOT_ZERO
    if isinstance(node, PowExpression):
        base, exponent = node.args
        if not is_fixed(exponent):
            return None if is_fixed(base) else _POSITIVE
        power = pyo.value(exponent)
        if float(power).is_integer():
            return _NOT_ZERO if power < 0 else None
        return _POSITIVE if power < 0 else _NOT_NEGATIVE
    if not isinstance(node, UnaryFunctionExpression):
        return None
    if node.getname() == "tan":
        low = max(value_range(node.args[0])[0], -1e9)
        pole = math.pi * (math.ceil(low / math.pi - 0.5) + 0.5)  # the first in its range, if any
        return _Domain(-math.inf, math.inf, (pole,), (pole - math.pi / 2, pole + math.pi / 2))
    return _DOMAINS.get(node.getname())
