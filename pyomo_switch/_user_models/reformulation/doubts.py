"""Where the model that a global solver sees may lack solutions that the user's model has."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import PowExpression
from pyomo.core.expr.numvalue import is_fixed

from pyomo_switch._user_models.components import operations
from pyomo_switch._user_models.reformulation.ranges import value_range


def doubts(model: Any, unproved_big_ms: list[Any]) -> Iterator[str]:
    """A warning for each reason why no proof about the reformulated `model` counts."""
    for row in unproved_big_ms[:1]:
        yield (
            f"Nothing is proved, as the M of {row.name} comes from a BigM suffix and may cut off "
            "solutions. Bound its variables, or apply gdp.bigm yourself for a proof of that model."
        )
    parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    seen: dict[int, Any] = {}
    for part in parts:
        if any(map(_is_doubtful_power, operations([part.expr], seen))):
            yield (
                f"Nothing is proved, as {part.name} has a variable exponent, and global solvers "
                "ignore a base of 0 or below. Bound the base above 0."
            )
            return


def _is_doubtful_power(node: Any) -> bool:
    """Whether it is x**y where x may not be positive. Solvers read it as exp(y * log(x))."""
    variable_power = isinstance(node, PowExpression) and not is_fixed(node.args[1])
    return variable_power and value_range(node.args[0])[0] <= 0
