"""A private copy of a user's model, turned into a minimisation without disjunctions."""

import logging
import math
import re
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.block import BlockData
from pyomo.gdp import Disjunct, GDP_Error

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError, shown
from pyomo_switch._formulation.regularize import free_variables, has_logic, the_objective
from pyomo_switch._methods.options import Options
from pyomo_switch._solvers import Outcome, run_solver
from pyomo_switch._user_models.feasibility import evaluate, worst_violation

# Ipopt's own tolerances: on a model that nobody scaled, tighter ones are lost in rounding.
USUAL_IPOPT = {"tol": 1e-8, "compl_inf_tol": 1e-4}
_SCALED_COST = 10.0
_LARGEST_SCALE = 1e7


@dataclass(frozen=True)
class Point:
    """Values for the copy's free variables, checked. The cost is the one to minimise."""

    values: list[float]
    cost: float
    violation: float  # as a multiple of what is tolerated
    worst: Any  # the constraint or variable that has it

    @property
    def feasible(self) -> bool:
        return self.violation <= 1 and math.isfinite(self.cost)


class WorkingCopy:
    def __init__(self, original: Any) -> None:
        if not isinstance(original, BlockData) or original.parent_block() is not None:
            raise InputError(
                f"model: found {shown(original)}; expected a whole Pyomo ConcreteModel."
            )
        if not original.is_constructed():
            raise InputError("model: found an AbstractModel; expected its create_instance().")
        self._original = original
        model, self._copies = clone(original)
        self.model = model
        if has_logic(model):
            _reformulate(model)
        objective = the_objective(model)
        self.sign = 1 if objective.sense == pyo.minimize else -1
        self.variables = free_variables(model)
        self.integers = [variable for variable in self.variables if not variable.is_continuous()]
        for variable in self.variables:
            if variable.value is None:
                variable.set_value(_inside(variable, 0.0), skip_validation=True)
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "minimisation"), block)
        block.scale = pyo.Param(initialize=1.0, mutable=True)
        block.cost = pyo.Expression(expr=self.sign * objective.expr)
        block.objective = pyo.Objective(expr=block.scale * block.cost)
        objective.deactivate()

    @property
    def scale(self) -> float:
        return self.block.scale.value

    def rescale(self, cost: float) -> bool:
        """Bring a cost into the range that solvers' absolute tolerances suit. True if it moved."""
        before = self.scale
        if 0 < abs(cost) < math.inf and not 0.3 <= abs(cost) * before <= 1e4:
            self.block.scale = min(_SCALED_COST / abs(cost), _LARGEST_SCALE)
        return self.scale != before

    def point(self, values: list[float] | None = None) -> Point:
        """The given or current values, moved onto any bound that they pass, and checked."""
        values = values or [variable.value for variable in self.variables]
        values = [_inside(v, value) for v, value in zip(self.variables, values, strict=True)]
        assign(self.variables, values)
        return Point(
            values, evaluate(self.block.cost), *worst_violation(self.model, self.variables)
        )

    def run(self, model: Any, options: Options, budget: Budget) -> tuple[Outcome, float | None]:
        """Solve the copy or its relaxation: the outcome, and what it proved about the cost."""
        assert options.solver is not None
        usual = USUAL_IPOPT if options.solver == "ipopt" else {}
        outcome = run_solver(
            model,
            options.solver,
            budget,
            gap=options.gap,
            options=usual | dict(options.solver_options or {}),
            tee=options.verbose,
        )
        if outcome.proved_infeasible:
            # Couenne says so falsely on stiff models, and here no search can audit it.
            return outcome, None if options.solver == "couenne" else math.inf
        if outcome.bound is None:
            return outcome, None
        return outcome, max(outcome.bound / self.scale, self._floor())

    def load(self, point: Point) -> None:
        """Put the point into the user's model. Nothing else there changes."""
        assign(self.variables, point.values)
        solved = {id(variable) for variable in self.variables}
        inside = {"descend_into": (pyo.Block, Disjunct)}
        for variable in self._original.component_data_objects(pyo.Var, **inside):
            if id(copy := self._copies[id(variable)]) in solved:
                variable.set_value(copy.value, skip_validation=True)
        for boolean in self._original.component_data_objects(pyo.BooleanVar, **inside):
            if id(binary := self._copies[id(boolean)].get_associated_binary()) in solved:
                boolean.set_value(bool(binary.value))

    def _floor(self) -> float:
        """A bound from the variables' ranges alone. It is what proves a cost of zero."""
        try:
            low = compute_bounds_on_expr(self.block.cost.expr)[0]
        except (ArithmeticError, ValueError, PyomoException):
            return -math.inf
        return -math.inf if low is None else low - 1e-12 * abs(low)


def clone(model: Any) -> tuple[Any, dict[Any, Any]]:
    """A copy of the model, and the copy of each of its parts by the id of the original."""

    def matters(record: logging.LogRecord) -> bool:
        """Pyomo cannot copy what a set was filled from, such as a dict's keys, and need not."""
        return not re.search(r"uncopyable field '(_ref|_init_values)'", record.getMessage())

    copies: dict[Any, Any] = {}
    logger = logging.getLogger("pyomo.core")
    logger.addFilter(matters)
    try:
        return model.clone(copies), copies
    finally:
        logger.removeFilter(matters)


def assign(variables: list[Any], values: list[float]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


def _inside(variable: Any, value: float) -> float:
    low, high = variable.bounds
    return min(max(value, -math.inf if low is None else low), math.inf if high is None else high)


def _reformulate(model: Any) -> None:
    try:
        pyo.TransformationFactory("gdp.bigm").apply_to(model)
    except (GDP_Error, ValueError) as error:
        raise InputError(
            f"gdp.bigm failed on the model: {str(error).rstrip('. ')}. Bound the variables in "
            "its disjuncts, or apply a GDP transformation yourself."
        ) from error
