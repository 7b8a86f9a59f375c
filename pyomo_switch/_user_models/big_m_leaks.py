"""Leaks: answers that a solver accepts only because a big M multiplies its tolerances.

With x <= 1e8 * y, a y of 5e-8 passes for 0 and lets x reach 5. Fixing y takes the M out of the
model, so the cure is to branch on it.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables

from pyomo_switch._user_models.components import assign, bounds_restored, fixed
from pyomo_switch._user_models.feasibility import evaluate
from pyomo_switch._user_models.working_copy import WorkingCopy

# Integers, each with the bounds that hold in this part of the model.
Branch = list[tuple[Any, float | None, float | None]]

_LOOSEST_TOLERANCE = 1e-3  # a row that is broken by more of its M than this has no leak
_NOISE = 1e-6  # in the scaled cost


def branches_at_leak(copy: WorkingCopy) -> list[Branch]:
    """Parts that cover the model, if rounding its integers breaks a row or raises the cost."""
    free = [variable for variable in copy.integers if not variable.fixed]
    unrounded, promised = [variable.value for variable in free], copy.cost.value
    errors = ComponentMap((v, abs(v.value - round(v.value))) for v in free)
    assign(free, list(map(round, unrounded)))
    suspects = next(filter(None, _suspects(copy, errors)), [])
    if not suspects and copy.cost.scale.value * (copy.cost.value - promised) > _NOISE:
        suspects = [variable for variable in free if errors[variable] > 0]
    if not suspects:
        return []
    variable = max(suspects, key=errors.get)
    value, (low, high) = variable.value, variable.bounds
    sides = [(value, value), (low, value - 1), (value + 1, high)]
    return [[(variable, a, b)] for a, b in sides if a is None or b is None or a <= b]


@contextlib.contextmanager
def restricted(branch: Branch) -> Iterator[None]:
    held = [variable for variable, low, high in branch if low is not None and low == high]
    with bounds_restored(variable for variable, _, _ in branch), fixed(held):
        for variable, low, high in branch:
            variable.bounds = low, high
        assign(held, [variable.lb for variable in held])
        yield


def _suspects(copy: WorkingCopy, free: Any) -> Iterator[list[Any]]:
    """For each broken row, the free integers that may be to blame."""
    for excess, body, _ in copy.as_solved.broken_rows():
        integers = [variable for variable in identify_variables(body) if variable in free]
        yield [v for v in integers if _LOOSEST_TOLERANCE * _big_m(body, v) >= excess]
    # A row as written can be undefined, as log(0) is, where its big-M form holds within tolerance.
    for excess, body, indicators in copy.as_written.broken_rows():
        if excess == math.inf:
            yield [v for v in [*identify_variables(body), *indicators] if v in free]


def _big_m(body: Any, integer: Any) -> float:
    """How far one step of the integer moves the row."""
    before, value = evaluate(body), integer.value
    assign([integer], [value - 1 if value == integer.ub else value + 1])
    after = evaluate(body)
    assign([integer], [value])
    return abs(after - before)
