"""`switch.regularize`: relax the binaries of any Pyomo model, and add the penalty."""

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
from pyomo_switch._formulation.penalty import add_penalty
from pyomo_switch._problem.arrays import Array, positive
from pyomo_switch._problem.penalties import Psi, read_psi

_NEARLY_WHOLE = 1e-9  # a bound of 0.3 / 0.1 means 3


@dataclass(frozen=True)
class Binaries:
    """The free binaries of a model, and how its constraints tie them together."""

    variables: list[Any]
    groups: list[list[int]]  # disjoint sets of positions in `variables`, each summing to 1
    coupling: list[Any]  # other constraints that restrict them

    def normalized(self, u: Array) -> Array:
        """Positive `u`, with each group scaled onto its simplex."""
        u = u.copy()
        for group in self.groups:
            u[group] /= u[group].sum()
        return u

    def nearest(self, u: Array) -> Array:
        """The largest entry of each group, and the nearer end for a lone binary."""
        rounded = (u > 0.5).astype(float)
        for group in self.groups:
            rounded[group] = np.arange(len(group)) == u[group].argmax()
        return rounded


class Regularization:
    """Relaxes `model` in place. Its objective gives way to that of a new block."""

    def __init__(self, model: Any, psi: Psi, weight: float) -> None:
        objective = the_objective(model)
        self.binaries, self.psi = find_binaries(model), psi
        variables = self.binaries.variables
        self._lengths = np.array([step_length(variable) for variable in variables])
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "regularization"), block)
        for variable in variables:
            # Bounds that came from the domain would go with it.
            round_bounds_inwards(variable)
            variable.domain = pyo.UnitInterval
        middle = self.middle
        self._roots = None
        given = np.array([variable.value for variable in variables], dtype=float)
        self.u = np.where(np.isfinite(given), given, middle)
        terms = zip(self._lengths.tolist(), [psi] * len(variables), variables, strict=True)
        self._roots = add_penalty(block, terms)
        block.weight = pyo.Param(initialize=weight, mutable=True, within=pyo.NonNegativeReals)
        sign = 1 if objective.sense == pyo.minimize else -1
        total = objective.expr + sign * block.weight * block.penalty
        block.objective = pyo.Objective(expr=total, sense=objective.sense)
        objective.deactivate()

    @property
    def middle(self) -> Array:
        return self.binaries.normalized(np.full(len(self._lengths), 0.5))

    @property
    def extent(self) -> float:
        """The total length of time, or the number of binaries, that the penalty sums over."""
        return float(self._lengths.sum())

    @property
    def u(self) -> Array:
        return np.clip([variable.value for variable in self.binaries.variables], 0.0, 1.0)

    @u.setter
    def u(self, values: Array) -> None:
        for variable, value in zip(self.binaries.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        if self._roots:
            self._roots.initialize()

    def penalty(self, u: Array) -> float:
        """Worked out from u alone, and exactly zero where u is binary."""
        return float(self._lengths @ np.where((u > 0) & (u < 1), self.psi.values(u), 0.0))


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


def find_binaries(model: Any) -> Binaries:
    variables = [variable for variable in free_variables(model) if not variable.is_continuous()]
    # Starts and ties go by position, which must not depend on the order of declaration.
    variables.sort(key=lambda variable: variable.name)
    for variable in variables:
        low, high = _whole_bounds(variable)
        if not variable.is_integer() or low is None or high is None or low < 0 or high > 1:
            raise InputError(
                f"{variable.name} is an integer but not a binary, so the penalty cannot stand in "
                "for it. Fix it, write it as a sum of binaries, or use the method minlp."
            )
    if not variables:
        raise InputError("the model has no free binary variable to relax.")
    position = ComponentMap((variable, i) for i, variable in enumerate(variables))
    groups, coupling = [], []
    grouped: set[int] = set()
    for row in model.component_data_objects(pyo.Constraint, active=True):
        used = list(identify_variables(row.body, include_fixed=False))
        members = [position[variable] for variable in used if variable in position]
        only_binaries = len(members) == len(used)
        if not members or (row.equality and not only_binaries):
            continue  # an equation that gives a state, as in the theorem
        if only_binaries and grouped.isdisjoint(members) and _sums_to_one(row, len(members)):
            groups.append(members)
            grouped.update(members)
        else:
            coupling.append(row)
    return Binaries(variables, groups, coupling)


def _sums_to_one(row: Any, size: int) -> bool:
    terms = generate_standard_repn(row.body, quadratic=False)
    if row.lb is None or row.lb != row.ub or not terms.is_linear():
        return False
    return list(terms.linear_coefs) == [row.lb - terms.constant] * size
