"""Bounds that a model's constraints imply, by Pyomo's feasibility-based tightening."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.errors import PyomoException
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction

from pyomo_switch._budget import Budget
from pyomo_switch._user_models.components import bounds_restored, limits

_PASSES = 3
_MARGIN = 1e-5  # of max(1, |bound|): more than rounding, or than a checked point's tolerance
_WIDEST_ROW = 200  # variables; the work grows as the square, and such a sum says little


def tighten_for_disjunctions(model: Any, budget: Budget) -> None:
    """Tighten the variables in disjuncts, whose bounds decide each M and the hull."""
    disjuncts = model.component_data_objects(
        Disjunct, active=True, descend_into=(pyo.Block, Disjunct)
    )
    rows = (row for d in disjuncts for row in d.component_data_objects(pyo.Constraint, active=True))
    _tighten(model, [variable for variable in _variables(rows) if not variable.is_binary()], budget)


def bound_integers(model: Any, integers: list[Any], budget: Budget) -> None:
    _tighten(model, [variable for variable in integers if None in variable.bounds], budget)


def _tighten(model: Any, variables: list[Any], budget: Budget) -> None:
    if not variables:
        return
    rows = _polynomial_rows(model)
    choices = [
        [_polynomial_rows(disjunct) for disjunct in disjunction.disjuncts if disjunct.active]
        for disjunction in model.component_data_objects(Disjunction, active=True)
    ]
    every_row = rows + [row for choice in choices for option in choice for row in option]
    with _restoring(every_row):
        _propagate(rows, budget)
        for options in choices:
            _keep_what_every_option_implies(options, budget)
        _propagate(rows if choices else [], budget)
        implied = [limits(variable) for variable in variables]
    for variable, (low, high) in zip(variables, implied, strict=True):
        old_low, old_high = limits(variable)
        low, high = low - _MARGIN * max(1, abs(low)), high + _MARGIN * max(1, abs(high))
        if old_low < low <= min(high, old_high):
            variable.setlb(low)
        if max(low, old_low) <= high < old_high:
            variable.setub(high)


def _keep_what_every_option_implies(options: list[list[Any]], budget: Budget) -> None:
    ranges = []
    for rows in options:
        with _restoring(rows) as variables:
            _propagate(rows, budget)
            ranges.append(ComponentMap((variable, limits(variable)) for variable in variables))
    for variable in ranges[0] if ranges else ():
        if all(variable in each for each in ranges):
            lows, highs = zip(*(each[variable] for each in ranges), strict=True)
            variable.bounds = min(lows), max(highs)


def _propagate(rows: list[Any], budget: Budget) -> None:
    for _ in range(_PASSES):
        moved = False
        for row in rows:
            if budget.expired:
                return
            before = [(variable, variable.bounds) for variable in _variables([row])]
            try:
                fbbt(row)
            except (ArithmeticError, ValueError, PyomoException):
                # Whether the model is infeasible is for a solver to prove.
                for variable, bounds in before:
                    variable.bounds = bounds
            moved = moved or any(variable.bounds != bounds for variable, bounds in before)
        if not moved:
            return


def _polynomial_rows(block: Any) -> list[Any]:
    """Only these: Pyomo's intervals take other functions' domains for constraints."""
    rows = block.component_data_objects(pyo.Constraint, active=True)
    return [
        row
        for row in rows
        if row.body.polynomial_degree() in (1, 2) and len(_variables([row])) <= _WIDEST_ROW
    ]


def _variables(rows: Any) -> Any:
    return ComponentSet(v for row in rows for v in identify_variables(row.body, False))


@contextlib.contextmanager
def _restoring(rows: list[Any]) -> Iterator[Any]:
    """Gives their free variables. Pyomo's tightening sets the bounds of fixed ones too."""
    variables = ComponentSet(v for row in rows for v in identify_variables(row.expr))
    with bounds_restored(variables):
        yield [variable for variable in variables if not variable.fixed]
