"""A private copy of a user's model, turned into a minimisation without disjunctions."""

import contextlib
import functools
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import is_constant

from pyomo_switch._budget import Budget
from pyomo_switch._errors import InputError, shown
from pyomo_switch._formulation.regularize import (
    free_variables,
    has_logic,
    round_bounds_inwards,
    the_objective,
)
from pyomo_switch._methods.options import Options
from pyomo_switch._methods.result import within_gap
from pyomo_switch._methods.scaled_solve import SCALED_COST, wants_rescaling
from pyomo_switch._solvers import Outcome, is_global, run_solver
from pyomo_switch._solvers.scaling import set_factor
from pyomo_switch._user_models import logic
from pyomo_switch._user_models.cost_unit import cost_unit
from pyomo_switch._user_models.domains import off_the_edges
from pyomo_switch._user_models.doubts import doubts
from pyomo_switch._user_models.feasibility import (
    Requirements,
    Violation,
    bound_violations,
    evaluate,
    integrality_violations,
)
from pyomo_switch._user_models.ranges import value_range
from pyomo_switch._user_models.tightening import bound_integers, tighten_for_disjunctions

T = TypeVar("T")

# Ipopt's own tolerances: on a model that nobody scaled, tighter ones are lost in rounding.
USUAL_IPOPT = {"tol": 1e-8, "compl_inf_tol": 1e-4}
RESCALINGS = 3  # solves at most, each with the objective scaled to the last one's cost
# Both in cost units: see cost_unit.py.
_SMALLEST_SIZE = 1e-5
_ABSOLUTE_GAP = 1e-6


@dataclass(frozen=True)
class Point:
    """Values for the copy's free variables, checked. The cost is the one to minimise."""

    values: list[float]
    cost: float
    violation: float  # as a multiple of what is tolerated
    worst: Any  # the part of the model that has it

    @property
    def feasible(self) -> bool:
        return self.violation <= 1 and math.isfinite(self.cost)


class WorkingCopy:
    def __init__(self, original: Any, budget: Budget, hull: bool = False) -> None:
        if not isinstance(original, BlockData) or original.parent_block() is not None:
            raise InputError(
                f"model: found {shown(original)}; expected a whole Pyomo ConcreteModel."
            )
        if not original.is_constructed():
            raise InputError("model: found an AbstractModel; expected its create_instance().")
        self.original, self._linear_solver = original, "highs"
        model, self._copies = clone(original)
        self.model = model
        implied = make_explicit(model)
        self.as_written = Requirements(model)
        self.has_logic = has_logic(model)
        made = logic.Reformulation()
        if self.has_logic:
            tighten_for_disjunctions(model, budget.part(0.1))
            made = logic.reformulate(model, hull)
        self.has_exact_hull = made.has_exact_hull
        self._arguments = made.arguments
        self.as_solved = Requirements(model) if self.has_logic else self.as_written
        booleans = [(b, logic.binary_of(b)) for b in logic.everywhere(model, pyo.BooleanVar)]
        objective = the_objective(model)
        self.sign = 1 if objective.sense == pyo.minimize else -1
        self.variables = free_variables(model)
        self.integers = [variable for variable in self.variables if not variable.is_continuous()]
        self._solved = ComponentSet(self.variables + implied)
        self._booleans = ComponentMap(
            (boolean, binary)
            for boolean, binary in booleans
            if binary is not None and not boolean.fixed
            if binary in self._solved or (binary.fixed and binary.value is not None)
        )
        for variable in self.integers:
            round_bounds_inwards(variable)
            set_factor(model, variable, 1.0)  # nor is it to be scaled once it is relaxed
        for variable in self.variables:
            if variable.value is None or not math.isfinite(variable.value):
                variable.set_value(_inside(variable, 0.0), skip_validation=True)
        self.doubts = list(doubts(model, made.unproved_big_ms))
        self.start = [variable.value for variable in self.variables]
        self.block = block = pyo.Block(concrete=True)
        model.add_component(unique_component_name(model, "minimisation"), block)
        block.scale = pyo.Param(initialize=1.0, mutable=True)
        block.cost = pyo.Expression(expr=self.sign * objective.expr)
        block.objective = pyo.Objective(expr=block.scale * block.cost)
        objective.deactivate()

    @property
    def scale(self) -> float:
        return self.block.scale.value

    @property
    def size(self) -> float:
        """The cost that the objective is scaled for."""
        return SCALED_COST / self.scale

    def aim(self, cost: float) -> None:
        """Scale the objective for a cost of this size."""
        self.block.scale = SCALED_COST / self._size_of(cost)

    def rescale(self, cost: float, bound: float | None, gap: float) -> bool:
        """Aim at the cost if solving again would then do better. True if so."""
        unproved = bound is not None and not self.proves(cost, bound, gap)
        if wanted := wants_rescaling(self._size_of(cost), self.size, unproved):
            self.aim(cost)
        return wanted

    def _size_of(self, cost: float) -> float:
        # Checked first, as the unit takes time to work out and is at most 1.
        if abs(cost) >= _SMALLEST_SIZE:
            return abs(cost)
        return max(abs(cost), _SMALLEST_SIZE * self.cost_unit)

    @functools.cached_property
    def cost_unit(self) -> float:
        return cost_unit(self.block.cost.expr, self.as_written.all_bodies())

    @property
    def absolute_gap(self) -> float:
        return _ABSOLUTE_GAP * self.cost_unit

    def proves(self, cost: float, bound: float | None, gap: float) -> bool:
        """Whether the bound shows the cost optimal. No relative gap can show that of 0."""
        if bound is None or cost == math.inf:
            return False
        near_zero = bound <= 0 and max(abs(cost), -bound) <= _ABSOLUTE_GAP
        return within_gap(cost, bound, gap) or (
            near_zero and max(cost - bound, -bound) <= self.absolute_gap
        )

    @functools.cached_property
    def nonlinear_rows(self) -> list[Any]:
        return [row for row, _, body, _ in self.as_solved.rows_in_force() if not _is_linear(body)]

    @functools.cached_property
    def is_linear(self) -> bool:
        return not self.nonlinear_rows and _is_linear(self.block.cost)

    def by_linear_solver(self, solve: Callable[[str], T]) -> T:
        """Call `solve` with HiGHS's name, or with SCIP's if HiGHS refuses the model.

        It takes no SOS constraints, and Pyomo writes some linear rows as if they were not.
        """
        try:
            return solve(self._linear_solver)
        except InputError:
            if self._linear_solver == "scip":
                raise
            self._linear_solver = "scip"
            return solve("scip")

    def bound_integers(self, budget: Budget) -> None:
        """Give each unbounded integer the bounds that the constraints imply."""
        bound_integers(self.model, self.integers, budget)
        for variable in self.integers:
            round_bounds_inwards(variable)

    @functools.cached_property
    def decisions(self) -> Any:
        """The integers that the user wrote. The rest come from logic, and follow from these."""
        written = [self._copies[id(v)] for v in logic.everywhere(self.original, pyo.Var)]
        booleans = [self._copies[id(b)] for b in logic.everywhere(self.original, pyo.BooleanVar)]
        candidates = ComponentSet([*written, *map(logic.binary_of, booleans)])
        return ComponentSet(variable for variable in self.integers if variable in candidates)

    def take_values(self, values: dict[str, float]) -> None:
        """Those of another copy, by name."""
        self._move_to([values.get(v.name, v.value) for v in self.variables])

    def solution(self) -> Point:
        """The current values with the integers rounded, checked on the model as it was written."""
        values = [v.value if v.is_continuous() else round(v.value) for v in self.variables]
        self._move_to(values)
        return self._checked(integrality_violations(self.integers), self.as_written.violations())

    def relaxed_point(self, values: list[float]) -> Point:
        """The values, checked on the reformulated model with no regard to integrality."""
        self._move_to(values)
        return self._checked(self.as_solved.violations())

    @contextlib.contextmanager
    def chosen_disjuncts_only(self) -> Iterator[None]:
        """Inside, their constraints stand as the user wrote them, and no big-M row does."""
        replaced = []
        self.block.chosen = pyo.ConstraintList()
        if self.has_logic:
            chosen = {row: parts for row, *parts in self.as_written.rows_in_force()}
            replaced = [row for row, *_ in self.as_solved.rows_in_force() if row not in chosen]
            for row, (low, body, high) in chosen.items():
                if not row.active and not is_constant(body):
                    self.block.chosen.add((low, body, high))
        try:
            with deactivated(replaced):
                yield
        finally:
            self.block.del_component("chosen")

    def run(
        self, model: Any, options: Options, budget: Budget, warm: bool = False
    ) -> tuple[Outcome, float | None]:
        """Solve the copy or its relaxation: the outcome, and what it proved about the cost."""
        assert options.solver is not None
        usual = USUAL_IPOPT if options.solver == "ipopt" else {}
        set_factor(model, the_objective(model), 1.0)  # `rescale` sees to that
        with off_the_edges([] if is_global(options.solver) else self._arguments):
            outcome = run_solver(
                model,
                options.solver,
                budget,
                gap=options.gap,
                warm_start=warm,
                options=usual | dict(options.solver_options or {}),
                tee=options.verbose,
            )
        if self.doubts:
            return outcome, None
        if outcome.proved_infeasible:
            # Couenne says so falsely on stiff models, and here no search can audit it.
            return outcome, None if options.solver == "couenne" else math.inf
        if outcome.bound is None:
            return outcome, None
        return outcome, max(outcome.bound / self.scale, self._floor())

    def load(self, point: Point) -> None:
        """Put the point into the user's model. Nothing else there changes."""
        self._move_to(point.values)
        for variable in logic.everywhere(self.original, pyo.Var):
            if (copy := self._copies[id(variable)]) in self._solved:
                variable.set_value(copy.value, skip_validation=True)
        for boolean in logic.everywhere(self.original, pyo.BooleanVar):
            if (copy := self._copies[id(boolean)]) in self._booleans:
                boolean.set_value(copy.value)

    def _move_to(self, values: list[float]) -> None:
        """Take these values, or the bounds that they pass. Booleans follow whole binaries."""
        assign(self.variables, list(map(_inside, self.variables, values)))
        for boolean, binary in self._booleans.items():
            if binary.value in (0, 1):
                boolean.set_value(bool(binary.value))

    def _checked(self, *violations: Iterable[Violation]) -> Point:
        found = chain(bound_violations(self.variables), *violations)
        worst = max(found, key=lambda pair: pair[0], default=(0.0, None))
        return Point([v.value for v in self.variables], evaluate(self.block.cost), *worst)

    def _floor(self) -> float:
        """A bound from the variables' ranges alone. It is what proves a cost of zero."""
        low = value_range(self.block.cost.expr)[0]
        return low - 1e-12 * abs(low) if math.isfinite(low) else -math.inf


def _is_linear(expression: Any) -> bool:
    return is_constant(expression) or expression.polynomial_degree() in (0, 1)


def make_explicit(model: Any) -> list[Any]:
    """Add what a model may leave unsaid. Gives the binaries that fixed Booleans have now fixed."""
    logic.adopt_lone_disjuncts(model)
    if next(model.component_data_objects(pyo.Objective, active=True), None) is None:
        if not (has_logic(model) or free_variables(model)):
            raise InputError("the model has no active objective, and no constraint to meet.")
        model.add_component(unique_component_name(model, "no_cost"), pyo.Objective(expr=0.0))
    return logic.fix_binaries_of_fixed_booleans(model)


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


@contextlib.contextmanager
def deactivated(components: list[Any]) -> Iterator[None]:
    for component in components:
        component.deactivate()
    try:
        yield
    finally:
        for component in components:
            component.activate()


def _inside(variable: Any, value: float) -> float:
    low, high = variable.bounds
    return min(max(value, -math.inf if low is None else low), math.inf if high is None else high)
