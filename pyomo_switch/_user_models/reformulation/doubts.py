"""Where the model that a global solver sees may lack solutions that the user's model has."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import PowExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from pyomo_switch._user_models.reformulation.ranges import value_range


def doubts(model: Any, unproved_big_ms: list[Any]) -> Iterator[str]:
    """A warning for each reason why no proof about the reformulated `model` counts."""
    for row in unproved_big_ms[:1]:
        yield (
            f"Nothing is proved, as the M of {row.name} comes from a BigM suffix and may cut off "
            "solutions. Bound its variables, or apply gdp.bigm yourself for a proof of that model."
        )
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    powers = _VariablePowers()
    for part in parts:
        if powers.walk_expression(part.expr):
            yield (
                f"Nothing is proved, as {part.name} has a variable exponent, and global solvers "
                "ignore a base of 0 or below. Bound the base above 0."
            )
            return


class _VariablePowers(StreamBasedExpressionVisitor):
    """Finds x**y where x may not be positive. Solvers read it as exp(y * log(x))."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[int] = set()

    def beforeChild(self, _node: Any, child: Any, _index: int) -> tuple[bool, bool]:
        if not hasattr(child, "args") or id(child) in self._seen:
            return False, False
        if child.is_named_expression_type():
            self._seen.add(id(child))
        return True, False

    def exitNode(self, node: Any, data: list[bool]) -> bool:
        variable_power = isinstance(node, PowExpression) and not is_fixed(node.args[1])
        return any(data) or (variable_power and value_range(node.args[0])[0] <= 0)
