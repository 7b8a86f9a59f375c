"""`switch.regularize`: relax the integers of any Pyomo model, and add the penalty."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import identify_variables
from pyomo.dae import DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn
from pyomo.util.vars_from_expressions import get_vars_from_components

from pyomo_switch._errors import InputError, unknown_name
from pyomo_switch._formulation.dae import step_length
from pyomo_switch._formulation.digits import WIDEST, Digits
from pyomo_switch._formulation.penalty import add_penalty
from pyomo_switch._problem.arrays import Array, positive
from pyomo_switch._problem.penalties import Psi, read_psi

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


class Regularization:
    """Relaxes `model` in place. Its objective gives way to that of a new block.

    `u` is the vector of its relaxed integers. An unbounded one gets no penalty.
    """

    def __init__(self, model: Any, psi: Psi, weight: float) -> None:
        objective = the_objective(model)
        self.integers = integers = find_integers(model)
        self.psi = psi
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "regularization"), block)
        block.digit, block.expansion = pyo.VarList(domain=pyo.UnitInterval), pyo.ConstraintList()
        self._binaries: list[Any] = []
        self._expansions: list[Digits] = []
        for variable, binary, bounded in zip(
            integers.variables, integers.is_binary, integers.is_bounded, strict=True
        ):
            # Bounds that came from the domain would go with it.
            round_bounds_inwards(variable)
            variable.domain = pyo.UnitInterval if binary else pyo.Reals
            if binary:
                self._binaries.append(variable)
            elif bounded:
                self._expansions.append(Digits(block, variable))
        self._lengths = np.array([step_length(variable) for variable in self._binaries])
        self._roots = None
        given = np.array([variable.value for variable in integers.variables], dtype=float)
        self.u = np.where(np.isfinite(given), given, self.middle)
        terms = [*zip(self._lengths.tolist(), self._binaries, strict=True)]
        terms += [(1.0, digit) for digit in block.digit.values()]
        self._roots = add_penalty(block, ((length, psi, u) for length, u in terms))
        block.weight = pyo.Param(initialize=weight, mutable=True, within=pyo.NonNegativeReals)
        sign = 1 if objective.sense == pyo.minimize else -1
        total = objective.expr + sign * block.weight * block.penalty
        block.objective = pyo.Objective(expr=total, sense=objective.sense)
        objective.deactivate()

    @property
    def middle(self) -> Array:
        return self.integers.normalized(np.full(len(self.integers.variables), 0.5))

    @property
    def extent(self) -> float:
        """The total length of time, or the number of integers, that the penalty sums over."""
        return float(self._lengths.sum() + len(self._expansions)) or 1.0

    @property
    def u(self) -> Array:
        values = [variable.value for variable in self.integers.variables]
        return np.clip(values, self.integers.low, self.integers.high)

    @u.setter
    def u(self, values: Array) -> None:
        for variable, value in zip(self.integers.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        for expansion in self._expansions:
            expansion.initialize()
        if self._roots:
            self._roots.initialize()

    def penalty(self) -> float:
        """At the present values, and exactly zero where the integers are whole."""
        shares = np.clip([variable.value for variable in self._binaries], 0.0, 1.0)
        spelled = (
            min(self._psi(digits).sum() for digits in expansion.spellings())
            for expansion in self._expansions
        )
        return float(self._lengths @ self._psi(shares) + sum(spelled))

    def _psi(self, u: Array) -> Array:
        return np.where((u > 0) & (u < 1), self.psi.values(u), 0.0)


def regularize(model: Any, **options: Any) -> None:
    """The transformation. Its options are `weight` (1) and `penalty` ("quadratic")."""
    for key in options.keys() - {"weight", "penalty"}:
        raise InputError(f"switch.regularize: {unknown_name('option', key, ['weight', 'penalty'])}")
    weight = positive(options.get("weight", 1.0), "weight", or_zero=True)
    psi = read_psi(options.get("penalty", "quadratic"))
    if has_logic(model):
        raise InputError(
            "the model has disjunctions or logical constraints; apply gdp.bigm or gdp.hull first."
        )
    the_objective(model)
    integers = find_integers(model)
    if not integers.variables:
        raise InputError("the model has no free integer variable to relax.")
    integers.require_bounds()
    Regularization(model, psi, weight)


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
    """Else a relaxed integer could rest on a bound of 0.8, which no solution has."""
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
