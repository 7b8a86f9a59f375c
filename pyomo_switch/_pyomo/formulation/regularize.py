"""`switch.regularize`: relax the integers of any Pyomo model, and add the penalty."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from pyomo_switch._errors import InputError, unknown_name
from pyomo_switch._problem.arrays import Array, positive
from pyomo_switch._problem.penalties import Psi, read_psi
from pyomo_switch._pyomo.formulation.dae import step_length
from pyomo_switch._pyomo.formulation.digits import Digits
from pyomo_switch._pyomo.formulation.inspection import (
    find_integers,
    has_logic,
    round_bounds_inwards,
    the_objective,
)
from pyomo_switch._pyomo.formulation.penalty import add_penalty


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
            # First, as bounds that come from the domain would be lost with it.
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
        of_digits = (
            min(self._psi(digits).sum() for digits in expansion.representations())
            for expansion in self._expansions
        )
        return float(self._lengths @ self._psi(shares) + sum(of_digits))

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
