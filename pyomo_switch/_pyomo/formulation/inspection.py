"""What a user's Pyomo model holds: its objective, free variables, logic and integers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.expr import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn
from pyomo.util.vars_from_expressions import get_vars_from_components

from pyomo_switch._errors import InputError
from pyomo_switch._problem.arrays import Array
from pyomo_switch._pyomo.formulation.digits import WIDEST

_NEARLY_WHOLE = 1e-9  # a bound of 0.3 / 0.1 means 3


@dataclass(frozen=True)
class Integers:
    """The free integers of a model, and how its constraints tie them together."""

    variables: list[Any]
    low: Array  # whole, or infinite
    high: Array
    groups: list[list[int]]  # disjoint sets of binaries' positions, each summing to 1
    coupling: list[Any]  # other constraints that restrict the integers

    @property
    def is_binary(self) -> Any:
        return (self.low >= 0) & (self.high <= 1)

    @property
    def is_bounded(self) -> Any:
        return self.high - self.low <= WIDEST

    def require_bounds(self) -> None:
        for position in np.flatnonzero(~self.is_bounded):
            raise InputError(
                f"the integer {self.variables[position].name} is unbounded, or spans more than "
                f"{WIDEST:.0e}, so no penalty can stand in for it. Bound it or fix it."
            )

    def normalized(self, u: Array) -> Array:
        """`u` within its bounds, with each group scaled onto its simplex. None may be all 0."""
        u = u.copy()
        for group in self.groups:
            u[group] /= u[group].sum()
        return np.clip(u, self.low, self.high)

    def nearest(self, u: Array) -> Array:
        """The largest entry of each group, and the nearest whole number for the rest."""
        rounded = np.round(u) + 0.0  # no -0.0
        for group in self.groups:
            rounded[group] = np.arange(len(group)) == u[group].argmax()
        return rounded


def has_logic(model: Any) -> bool:
    found = model.component_data_objects((Disjunction, pyo.LogicalConstraint), active=True)
    return next(found, None) is not None


def the_objective(model: Any) -> Any:
    """The one active objective of a model that is ready for a solver."""
    for derivative in model.component_objects(DerivativeVar, active=True):
        raise InputError(f"{derivative.name} is not discretized; apply a dae transformation first.")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives; expected one.")
    return objectives[0]


def free_variables(model: Any) -> list[Any]:
    """Those in use, wherever they live: a GDP reformulation leaves some on inactive blocks."""
    kinds = (pyo.Constraint, pyo.Objective)
    found = ComponentSet(get_vars_from_components(model, kinds, include_fixed=False, active=True))
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        found.update(variable for variable in sos.get_variables() if not variable.fixed)
    return list(found)


def round_bounds_inwards(integer: Any) -> None:
    """Make its bounds whole, or once relaxed it could rest on a bound such as 0.8."""
    if integer.is_integer():
        integer.bounds = _whole_bounds(integer)


def _whole_bounds(integer: Any) -> tuple[int | None, int | None]:
    low, high = integer.bounds
    return (
        None if low is None else math.ceil(low - _NEARLY_WHOLE),
        None if high is None else math.floor(high + _NEARLY_WHOLE),
    )


def find_integers(model: Any) -> Integers:
    variables = [variable for variable in free_variables(model) if not variable.is_continuous()]
    # Starts and ties go by position, which must not depend on the order of declaration.
    variables.sort(key=lambda variable: variable.name)
    for variable in variables:
        if not variable.is_integer():
            raise InputError(
                f"the domain of {variable.name} is neither an interval nor a range of integers. "
                "Write it as a choice among binaries."
            )
    bounds = np.array([_whole_bounds(variable) for variable in variables], float).reshape(-1, 2)
    low, high = np.where(np.isnan(bounds), [-math.inf, math.inf], bounds).T
    position = ComponentMap((variable, i) for i, variable in enumerate(variables))
    groups, coupling = [], []
    grouped: set[int] = set()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        used = list(identify_variables(row.body, include_fixed=False))
        members = [position[variable] for variable in used if variable in position]
        only_integers = len(members) == len(used)
        if not members or (row.equality and not only_integers):
            continue  # an equation that gives a state, as in the theorem
        only_binaries = only_integers and low[members].min() >= 0 and high[members].max() <= 1
        if only_binaries and grouped.isdisjoint(members) and _sums_to_one(row, len(members)):
            groups.append(members)
            grouped.update(members)
        else:
            coupling.append(row)
    return Integers(variables, low, high, groups, coupling)


def _sums_to_one(row: Any, size: int) -> bool:
    terms = generate_standard_repn(row.body, quadratic=False)
    if row.lb is None or row.lb != row.ub or not terms.is_linear():
        return False
    return list(terms.linear_coefs) == [row.lb - terms.constant] * size
